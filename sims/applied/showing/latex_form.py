"""A fit as the cells of one table for a paper: the coefficients, and then the diagnostics as rows."""

from collections.abc import Iterator
from numbers import Integral

import numpy as np
import pandas as pd

from sims.applied.showing.choices import Row, as_cells, choice_rows
from sims.applied.showing.contents import (
    ResultContents,
    folded_dummies,
    heading_of,
    interval_pieces,
    left_out,
    printed_coefficients,
    printed_name,
)
from sims.errors import InputError, argument
from sims.report.latex import latex_in_one
from sims.report.layout import TableLayout, number
from sims.text import some_of

_DIGITS, _MOST_DIGITS = 3, 12


def check_digits(digits: object) -> None:
    """Refuse what is no number of decimals."""
    is_whole = isinstance(digits, Integral) and not isinstance(digits, bool)
    if digits is not None and not (is_whole and digits in range(_MOST_DIGITS + 1)):
        raise InputError(f"{argument('digits')} takes a whole number from 0 to {_MOST_DIGITS}, not {digits!r}")


def _value(value: float, digits: int) -> str:
    if np.isinf(value):
        return "-∞" if value < 0 else "∞"
    return "" if np.isnan(value) else number(value, digits)


def _p_value(value: float, digits: int) -> str:
    least = 10.0**-digits
    return f"<{_value(least, digits)}" if value < least else _value(value, digits)


def _interval(pieces: list[tuple[float, float]] | None, digits: int) -> str:
    if pieces is None:
        return ""
    return " ∪ ".join(f"[{_value(low, digits)}, {_value(high, digits)}]" for low, high in pieces) or "empty"


def _digits_needed(result: ResultContents, name: str) -> int:
    """The decimals that show two digits of a coefficient's standard errors, or of its estimates if it has none."""
    sizes = result.std_errors.loc[name] if result.std_errors.loc[name].notna().any() else result.params.loc[name].abs()
    smallest = sizes[sizes > 0].min()
    if not np.isfinite(smallest):
        return _DIGITS
    return int(np.clip(1 - np.floor(np.log10(smallest)), _DIGITS, _MOST_DIGITS))


def _coefficient_rows(result: ResultContents, name: str, digits: int | None) -> list[list[str]]:
    digits = _digits_needed(result, name) if digits is None else digits
    return [
        [printed_name(result, name), *(_value(value, digits) for value in result.params.loc[name])],
        ["", *(f"({_value(error, digits)})" if np.isfinite(error) else "" for error in result.std_errors.loc[name])],
        ["", *(_interval(interval_pieces(result, name, each), digits) for each in result.params)],
    ]


def _tests(label: str, tests: pd.DataFrame, digits: int) -> Iterator[Row]:
    """The three rows of a test, from `tests`, which has a row for each estimator."""
    tests = tests.dropna()
    yield label, {name: _value(value, digits) for name, value in tests["statistic"].items()}
    yield "  df", {name: _value(value, 0) for name, value in tests["df"].items()}
    yield "  p-value", {name: _p_value(value, max(digits, 2)) for name, value in tests["p_value"].items()}


def _first_stages(result: ResultContents, digits: int) -> Iterator[Row]:
    """A regressor that is its own instrument has no first stage."""
    for key, label in (("f_stat", "First-stage F"), ("conditional_f", "Conditional F")):
        if key not in result.first_stage:
            continue
        by_regressor = result.first_stage[key].groupby(level=1, sort=False)
        for regressor, values in by_regressor:
            finite = values[np.isfinite(values)].droplevel(1)
            cells = {name: _value(value, digits) for name, value in finite.items()}
            yield label if len(by_regressor) == 1 else f"{label}, {regressor}", cells


def _diagnostics(result: ResultContents, digits: int) -> Iterator[Row]:
    for label, counts in result._counts.items():
        yield label, {name: f"{count:,}" for name, count in counts.items()}
    for key in dict.fromkeys(key for values in result.diagnostics.values() for key in values):
        values = {name: each[key] for name, each in result.diagnostics.items() if key in each}
        decimals = 0 if all(value.is_integer() for value in values.values()) else digits
        yield key[:1].upper() + key[1:], {name: _value(value, decimals) for name, value in values.items()}
    yield from choice_rows(result, digits)
    biases = {name: bounds.breakdown for name, bounds in result._bias_bounds.items()}
    yield "Overturning bias", {name: _value(bias, digits) for name, bias in biases.items() if bias is not None}
    if len(result.j_tests):
        yield from _tests("J", result.j_tests, digits)
    robust_ones = dict.fromkeys(robust for robust, _ in result.hausman_tests.index)
    for robust in robust_ones:
        label = "Hausman" if len(robust_ones) == 1 else f"Hausman, against {heading_of(result, robust)}"
        yield from _tests(label, result.hausman_tests.xs(robust), digits)
    yield from _first_stages(result, digits)


def _not_shown(result: ResultContents, controls: bool) -> Iterator[str]:
    if controls or not result.targets:
        yield from (
            f"The {len(names):,} dummies of {term} are not shown." for term, names in folded_dummies(result).items()
        )
    elif hidden := left_out(result, controls):
        yield f"Not shown: {some_of([printed_name(result, name) for name in hidden])}."


def as_latex(result: ResultContents, digits: int | None, controls: bool) -> str:
    """The table for a paper. The fit's notes are for the author, so they go above it as comments."""
    check_digits(digits)
    rows = [row for name in printed_coefficients(result, controls) for row in _coefficient_rows(result, name, digits)]
    footer = as_cells(result, _diagnostics(result, _DIGITS if digits is None else digits))
    header = [heading_of(result, name) for name in result.params]
    key = f"Standard errors are in parentheses and {100 * result.level:g}% intervals in brackets."
    if any(bounds.breakdown is not None for bounds in result._bias_bounds.values()):
        key += " The overturning bias is the least bound on the bias at which the shortest valid interval reaches 0."
    note = " ".join([key, *_not_shown(result, controls), result._table_note])
    table = TableLayout(result._caption, note, [""], [header], [row for row in rows if any(row[1:])] + footer)
    return latex_in_one(table, len(footer), result.notes)
