"""A fit's summary as plain text, and as HTML for Jupyter: the estimates, the diagnostics, and the notes that apply."""

import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np

from sims.applied.showing.choices import as_cells, choice_rows
from sims.applied.showing.contents import (
    WEAK,
    ResultContents,
    folded_dummies,
    heading_of,
    interval_pieces,
    left_out,
    members_of,
    printed_coefficients,
    printed_name,
    significant_digits,
)
from sims.errors import as_typed, counted
from sims.report import layout
from sims.report.layout import TableLayout

_MOST_TESTS = 8


def _interval(pieces: list[tuple[float, float]] | None, digits: int) -> str:
    if pieces is None:
        return ""
    return " ∪ ".join(f"[{low:.{digits}g}, {high:.{digits}g}]" for low, high in pieces) or "empty"


def _coefficient_rows(result: ResultContents, name: str) -> list[list[str]]:
    digits = significant_digits(result, name, 4)
    estimates = ["" if np.isnan(value) else f"{value:.{digits}g}" for value in result.params.loc[name]]
    errors = [f"({value:.4g})" if np.isfinite(value) else "" for value in result.std_errors.loc[name]]
    intervals = [_interval(interval_pieces(result, name, each), digits) for each in result.params]
    below = [["  standard error", *errors], [f"  {100 * result.level:g}% interval", *intervals]]
    return [[printed_name(result, name), *estimates], *(row for row in below if any(row[1:]))]


def _estimates(result: ResultContents, controls: bool) -> TableLayout:
    rows = [row for name in printed_coefficients(result, controls) for row in _coefficient_rows(result, name)]
    header = [heading_of(result, name) for name in result.params]
    return TableLayout(result._heading, "", [""], [header], rows + as_cells(result, choice_rows(result, 3)))


def _test(result: ResultContents, label: str, test: Any) -> list[str]:
    if np.isnan(test["statistic"]):
        return [label, "not available"]
    p_value = f"{test['p_value']:.3f}" if test["p_value"] >= 0.001 else "<0.001"
    verdict = f"rejects at {100 * (1 - result.level):.3g}%" * int(test["p_value"] < 1 - result.level)
    return [label, f"{test['statistic']:.3f}", f"{test['df']:.0f}", p_value, verdict]


def _tests(result: ResultContents) -> Iterator[list[str]]:
    """Where many subsets would drown the rest, only the estimators that are shown get Hausman's test."""
    for (robust, efficient), test in result.hausman_tests.iterrows():
        if len(result.hausman_tests) <= _MOST_TESTS or efficient in result.params:
            yield _test(result, f"Hausman, {heading_of(result, efficient)} against {heading_of(result, robust)}", test)
    for name, test in result.j_tests.iterrows():
        if test["df"]:
            yield _test(result, f"Overidentification (J), {heading_of(result, name)}", test)


def _first_stages(result: ResultContents) -> Iterator[list[str]]:
    """A regressor that is its own instrument has none. Of several regressors, the conditional F tells the strength."""
    for (name, regressor), stage in result.first_stage.iterrows():
        is_joint = len(result.first_stage.loc[name]) > 1
        label, value = ("Conditional F", stage["conditional_f"]) if is_joint else ("First-stage F", stage["f_stat"])
        if not np.isinf(stage["f_stat"]):
            shown = "not available" if np.isnan(value) else f"{value:.2f}"
            yield [f"{label} of {regressor}, {heading_of(result, name)}", shown, "", "", "weak" * int(value < WEAK)]
    for name, sets in result._anderson_rubin_sets.items():
        for regressor, pieces in sets.items():
            label = f"Anderson–Rubin {100 * result.level:g}% set, {heading_of(result, name)}"
            if regressor not in result._weak.get(name, {}):
                yield [
                    label,
                    _interval(pieces, 4) or "not available",
                    "",
                    "",
                    "rejects the instruments" * (pieces == []),
                ]


def _other_numbers(result: ResultContents) -> Iterator[list[str]]:
    for name, found in result.diagnostics.items():
        for key, value in found.items():
            yield [f"{key[:1].upper()}{key[1:]}, {heading_of(result, name)}", f"{value:g}"]


def _breakdowns(result: ResultContents) -> Iterator[list[str]]:
    """One row for each pair of members whose interval excludes 0 without a bias."""
    by_members = {tuple(members_of(result, name)): bounds for name, bounds in result._bias_bounds.items()}
    for (robust, efficient), bounds in by_members.items():
        if (bias := bounds.breakdown) is None:
            continue
        low, high = np.ravel(bounds.interval(np.zeros(1), 0))
        remark = "the data show a larger one" if bias < bounds.least_bound else ""
        if np.isfinite(bias) and not low <= 0 <= high:
            remark = f"{robust} alone stays significant"
        yield [
            f"Bias of {efficient} that overturns significance",
            f"{bias:.4g}" if np.isfinite(bias) else "no limit",
            "",
            "",
            remark,
        ]


def _diagnostics(result: ResultContents) -> TableLayout:
    """The table of diagnostics, without the columns that are empty."""
    header = ["Diagnostics", "value", "df", "p-value", ""]
    found = (*_tests(result), *_first_stages(result), *_breakdowns(result), *_other_numbers(result))
    rows = [row + [""] * (len(header) - len(row)) for row in found]
    used = [place for place in range(1, len(header)) if any(row[place] for row in rows)]
    kept = [[row[0], *(row[place] for place in used)] for row in rows]
    return TableLayout("", "", header[:1], [[header[place] for place in used]], kept)


def _notes(result: ResultContents, controls: bool) -> Iterator[str]:
    if result.targets and not controls:
        if hidden := left_out(result, controls):
            remedy = as_typed("--show-controls", "summary(controls=True)")
            yield f"Not shown: {counted(len(hidden), 'other coefficient')}; see {remedy}."
    else:
        for term, names in folded_dummies(result).items():
            yield f"{term}: {len(names):,} dummies are not shown; the CSV and JSON forms have them."
    if name := next((each for each in printed_coefficients(result, controls) if each in result._labels), None):
        yield (
            f"{result._labels[name]} is named after the column that it multiplies. `focus`, CSV and JSON count instead, "
            f"and call it {name}."
        )
    yield from result._sentences
    yield from result.notes


def as_text(result: ResultContents, controls: bool = False) -> str:
    """The heading, the tables in aligned columns, and the notes."""
    parts = [result._heading]
    for table in (_estimates(result, controls), _diagnostics(result)):
        lines = layout.text_lines(table, gap=3, stub_left=True) if table.rows else []
        parts.append("\n".join(map(str.rstrip, lines)))
    parts.append("\n".join(_notes(result, controls)))
    if result.singles is not None:
        parts.append(f"Single estimators:\n{textwrap.indent(result.singles.to_string(), '  ')}")
    return "\n\n".join(filter(None, parts))


def as_html(result: ResultContents, controls: bool = False) -> str:
    """The summary as HTML."""
    diagnostics = _diagnostics(result)
    below = layout.html_grid(diagnostics) * bool(diagnostics.rows)
    below += layout.html_paragraph("\n".join(_notes(result, controls)))
    if result.singles is not None:
        below += f"<p>Single estimators:</p>{result.singles.to_html(border=0)}"
    return layout.as_html(_estimates(result, controls), below)
