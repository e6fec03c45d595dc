"""A fit as the cells of one table for a paper: the coefficients, and then the diagnostics as rows."""

from collections.abc import Iterator, Mapping
from numbers import Integral

import numpy as np
import pandas as pd

from sims.applied.showing.contents import ResultContents, interval_pieces, printed_coefficients, printed_name
from sims.errors import InputError, argument
from sims.report.latex import latex_in_one
from sims.report.layout import TableLayout, number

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


#: A row's label, and its cell for each estimator that has one.
Diagnostic = tuple[str, Mapping[str, str]]


def _tests(label: str, tests: pd.DataFrame, digits: int) -> Iterator[Diagnostic]:
    """The three rows of a test, from `tests`, which has a row for each estimator."""
    tests = tests.dropna()
    yield label, {name: _value(value, digits) for name, value in tests["statistic"].items()}
    yield "  df", {name: _value(value, 0) for name, value in tests["df"].items()}
    yield "  p-value", {name: _p_value(value, max(digits, 2)) for name, value in tests["p_value"].items()}


def _combinations(result: ResultContents, digits: int) -> Iterator[Diagnostic]:
    """An average of two has a row for the efficient member, and one of more has a row for each."""
    weights: dict[str, dict[str, str]] = {}
    for name, members in result.combinations.items():
        if name in result._choices:
            continue
        for member in list(members)[1:] if len(members) == 2 else members:
            weights.setdefault(member, {})[name] = _value(members[member], digits)
    yield from ((f"Weight on {member}", weights[member]) for member in result.params if member in weights)
    yield "Selected", result._choices


def _first_stages(result: ResultContents, digits: int) -> Iterator[Diagnostic]:
    """A regressor that is its own instrument has no first stage."""
    for key, label in (("f_stat", "First-stage F"), ("conditional_f", "Conditional F")):
        if key not in result.first_stage:
            continue
        by_regressor = result.first_stage[key].groupby(level=1, sort=False)
        for regressor, values in by_regressor:
            finite = values[np.isfinite(values)].droplevel(1)
            cells = {name: _value(value, digits) for name, value in finite.items()}
            yield label if len(by_regressor) == 1 else f"{label}, {regressor}", cells


def _diagnostics(result: ResultContents, digits: int) -> Iterator[Diagnostic]:
    for label, counts in result._counts.items():
        yield label, {name: f"{count:,}" for name, count in counts.items()}
    for key in dict.fromkeys(key for values in result.diagnostics.values() for key in values):
        values = {name: each[key] for name, each in result.diagnostics.items() if key in each}
        decimals = 0 if all(value.is_integer() for value in values.values()) else digits
        yield key[:1].upper() + key[1:], {name: _value(value, decimals) for name, value in values.items()}
    yield from _combinations(result, digits)
    if len(result.j_tests):
        yield from _tests("J", result.j_tests, digits)
    by_robust = result.hausman_tests.groupby(level="robust", sort=False)
    for robust, tests in by_robust:
        yield from _tests(
            "Hausman" if len(by_robust) == 1 else f"Hausman, against {robust}", tests.droplevel("robust"), digits
        )
    yield from _first_stages(result, digits)


def as_latex(result: ResultContents, digits: int | None) -> str:
    """The table for a paper. The fit's notes are for the author, so they go above it as comments."""
    check_digits(digits)
    estimators = list(result.params.columns)
    rows = [row for name in printed_coefficients(result) for row in _coefficient_rows(result, name, digits)]
    diagnostics = [
        [label, *(cells.get(name, "") for name in estimators)]
        for label, cells in _diagnostics(result, _DIGITS if digits is None else digits)
    ]
    body, footer = ([row for row in part if any(row[1:])] for part in (rows, diagnostics))
    table = TableLayout(result._caption, result._table_note, [""], [estimators], body + footer)
    return latex_in_one(table, len(footer), result.notes)
