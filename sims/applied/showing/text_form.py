"""A fit's summary as plain text, and as HTML for Jupyter."""

import textwrap

import numpy as np
import pandas as pd

from sims.applied.showing.contents import (
    ResultContents,
    folded_dummies,
    interval_pieces,
    printed_coefficients,
    printed_name,
    significant_digits,
)
from sims.report import layout
from sims.report.layout import TableLayout


def _interval(pieces: list[tuple[float, float]] | None, digits: int) -> str:
    return (
        ""
        if pieces is None
        else " ∪ ".join(f"[{low:.{digits}g}, {high:.{digits}g}]" for low, high in pieces) or "empty"
    )


def summary_rows(result: ResultContents) -> list[list[str]]:
    """Three rows for each coefficient: its estimates, standard errors and intervals."""
    rows = []
    for name in printed_coefficients(result):
        digits = significant_digits(result, name, 4)
        estimates = ["" if np.isnan(value) else f"{value:.{max(digits, 6)}g}" for value in result.params.loc[name]]
        rows.append([printed_name(result, name), *estimates])
        rows.append(["", *(f"({value:.4g})" if np.isfinite(value) else "" for value in result.std_errors.loc[name])])
        rows.append(["", *(_interval(interval_pieces(result, name, each), digits) for each in result.params)])
    return rows


def summary_sentences(result: ResultContents) -> list[str]:
    """The sentences below the table: how to read it, the findings and the notes."""
    # An interval without a p-value does not come from a standard error.
    has_others = result.interval_kinds or (result.lower.notna() & result.p_values.isna()).any(axis=None)
    centred = ", centred on it unless said below" if has_others else ", centred on it"
    key = f"Under each estimate: (standard error) and [{100 * result.level:g}% interval]{centred}."
    folded = [
        f"{term}: {len(names):,} dummies are not shown; the CSV and JSON forms have them."
        for term, names in folded_dummies(result).items()
    ]
    counted = [
        f"{label} is named after the column that it multiplies. `focus`, CSV and JSON count instead, and call it {name}."
        for name, label in result._labels.items()
        if name in result.params.index
    ]
    return [key, *counted[:1], *folded, *map(str, result._findings), *result.notes]


def _summary_table(result: ResultContents) -> TableLayout:
    note = "\n".join(summary_sentences(result))
    return TableLayout(result._heading, note, [""], [list(result.params.columns)], summary_rows(result))


def as_text(result: ResultContents) -> str:
    """The heading, the table in aligned columns, and the sentences."""
    table = _summary_table(result)
    lines = [table.title, "", *map(str.rstrip, layout.text_lines(table, gap=3, stub_left=True)), "", table.note]
    if result.singles is not None:
        lines += ["", "Single estimators:", textwrap.indent(result.singles.to_string(), "  ")]
    return "\n".join(lines)


def html_with_singles(table: TableLayout, singles: pd.DataFrame | None) -> str:
    """The table as HTML, and below it the single estimates of an average, if there are any."""
    return layout.as_html(table, "" if singles is None else f"<p>Single estimators:</p>{singles.to_html(border=0)}")


def as_html(result: ResultContents) -> str:
    """The summary as HTML."""
    return html_with_singles(_summary_table(result), result.singles)
