"""A formula's parts as columns of numbers, by formulaic."""

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula
from formulaic.transforms import TRANSFORMS

from estimators.numerics.linalg import Array
from sims.applied.compiling.formula import FormulaParts, names_in, with_factors
from sims.errors import InputError

CONSTANT = "Intercept"
_ALONG_ROWS = re.compile(r"\blag\s*\(|\.(shift|diff|pct_change|cum\w+|rolling|expanding|ewm|roll)\s*\(")


@dataclass(frozen=True)
class Column:
    """`term` is the formula's term that it comes from. It is an `effect` if that holds categories alone."""

    name: str
    term: str
    effect: bool
    values: Array


@contextmanager
def _evaluating(text: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            yield
    except Exception as error:
        reason = re.sub(r"\x1b\[[\d;]*m", "", str(error)).split("\n")[0]
        raise InputError(
            f"cannot evaluate `{text}`: {reason} Put `backticks` round names with spaces or symbols."
        ) from None


def _terms(text: str) -> list[Any]:
    """As in linearmodels, there is a constant only where the formula has a 1."""
    with _evaluating(text):
        return list(Formula(f"0 + {text or 0}", _ordering="none"))


def with_lags(parts: FormulaParts, values: pd.DataFrame) -> tuple[FormulaParts, pd.DataFrame]:
    """Whatever reads other rows becomes a column of its own, so that it sees the rows that are left out later."""
    made: dict[str, Array] = {}

    def column(code: str) -> str:
        if not _ALONG_ROWS.search(code):
            return code
        with _evaluating(code):
            matrix = Formula(f"0 + {code}").get_model_matrix(values, na_action="ignore", context={})
        if code.startswith("C(") or matrix.shape[1] != 1:
            raise InputError(f"`{code}` must be one numeric column; add the lagged categories to the data first")
        made[name := str(matrix.columns[0]).replace("`", "")] = np.asarray(matrix, dtype=float)[:, 0]
        return f"`{name}`"

    parts = parts.changed(lambda text: with_factors(text, column))
    return parts, values.assign(**made) if made else values


class Evaluator:
    """On some rows of `values`. `labels` holds the columns as C() must see them."""

    def __init__(self, values: pd.DataFrame, labels: Mapping[str, pd.Series]) -> None:
        self._values = values.apply(_as_levels) if any(dtype != np.dtype(float) for dtype in values.dtypes) else values
        self._labels = labels

    def _categories(self, data: Any, *arguments: Any, **options: Any) -> Any:
        name = getattr(data, "name", "")
        if name in self._labels and data.equals(self._values[name]):
            data = _as_levels(self._labels[name].loc[data.index])
        return TRANSFORMS["C"](data, *arguments, **options)

    def _is_effect(self, term: Any) -> bool:
        def categorical(code: str) -> bool:
            return code == "1" or code.startswith("C(") or (code in self._values and self._values[code].dtype != float)

        return all(categorical(factor.expr) for factor in term.factors)

    def _columns(self, text: str, terms: Sequence[Any], given: Sequence[Any] = ()) -> list[Column]:
        """Categories are coded against the `given` terms. The constant goes before any that could take its place."""
        ordered = [*given, *(term for term in terms if term not in given)]
        if any(self._is_effect(term) and str(term) != "1" for term in ordered):
            ordered.sort(key=lambda term: str(term) != "1")
        with _evaluating(text):
            formula = Formula(ordered, _ordering="none")
            matrix = formula.get_model_matrix(self._values, na_action="ignore", context={"C": self._categories})
            return (
                [
                    Column(
                        str(matrix.columns[i]).replace("`", ""),
                        str(term),
                        self._is_effect(term),
                        np.asarray(matrix.iloc[:, i], dtype=float),
                    )
                    for term, places in matrix.model_spec.term_indices.items()
                    if term not in given
                    for i in places
                ]
                if ordered
                else []
            )

    def outcome(self, text: str) -> Column:
        columns = self._columns(text, _terms(text))
        if len(columns) != 1:
            raise InputError(f"the outcome `{text}` must be one numeric column, not {len(columns)}")
        return columns[0]

    def columns(self, text: str, beside: str = "") -> list[Column]:
        """The columns that the text adds to those of `beside`. Only terms that can change their coding are built again."""
        terms, earlier = _terms(text), _terms(beside)
        used = {factor.expr for term in terms for factor in term.factors}
        given = [term for term in earlier if used & {factor.expr for factor in term.factors}]
        if any(map(self._is_effect, earlier)):
            given = list(dict.fromkeys([*_terms("1"), *given]))
        return self._columns(text, terms, given) if terms else []


def _as_levels(column: pd.Series) -> pd.Series:
    """Without categories that no row has, and in NumPy's types."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    return column.astype(column.dtype.numpy_dtype) if column.dtype in ("Int64", "boolean") else column


def repeated_term(first: str, second: str) -> str | None:
    return next((str(term) for term in _terms(first) if term in _terms(second) and str(term) != "1"), None)


def treated_as_exogenous(parts: FormulaParts) -> list[str]:
    """Notes on terms that hold an endogenous variable but are not instrumented."""

    def variables(term: Any) -> set[str]:
        return {
            name for factor in term.factors for name in (names_in(factor.expr) if "(" in factor.expr else [factor.expr])
        }

    endogenous = {
        name for term in _terms(parts.endogenous) if len(variables(term)) == 1 for name in variables(term)
    } - {"1"}
    return [
        f"`{term}` was taken to be {role}, although it holds the endogenous `{min(held)}`. {remedy}"
        for text, role, remedy in (
            (parts.exogenous, "exogenous", "To instrument it, put it inside the brackets."),
            (parts.instruments, "a valid instrument", "If it is in doubt, make it a suspect."),
        )
        for term in _terms(text)
        if (held := variables(term) & endogenous)
    ]
