"""A formula's parts as columns of numbers, by formulaic."""

import ast
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic import Formula
from formulaic.transforms import TRANSFORMS

from dgp.functions import FUNCTIONS
from dgp.syntax import PARSING
from estimators.numerics.linalg import Array
from runners.memory import shortage
from runners.threads import about_data, caught_warnings
from sims.applied.compiling.request import Origin
from sims.applied.reading.python_code import as_code, columns_in, compared_in, python_tree
from sims.errors import InputError, argument
from sims.tabular.columns import Uses

CONSTANT = "Intercept"
#: formulaic's bases, and the argument after the variable, which gives their number of columns.
_BASES = {"poly": "degree", "bs": "df", "cr": "df", "cs": "df", "cc": "df"}


class MadeColumn(NamedTuple):
    """One column (n,) of a term."""

    name: str
    values: Array
    origin: Origin


def _unknown_function(name: str) -> str:
    remedy = "add what you need to the data as a column"
    if callable(getattr(np, name, None)):
        remedy = f"for NumPy's, write np.{name}"
    elif name in FUNCTIONS:
        remedy = f"a YAML file has it, so give one with {argument('model')}, or {remedy}"
    return f"a formula has no function `{name}`; {remedy}"


@contextmanager
def evaluating(text: str) -> Iterator[None]:
    """Turns whatever this part of a formula raises into bad input."""
    try:
        with caught_warnings() as caught, PARSING, np.errstate(all="ignore"):
            yield
        # C() checks its levels itself, because formulaic warns of a missing value too.
        if doubts := [each for each in about_data(caught) if not each.startswith("DataMismatch")]:
            raise InputError(
                f"cannot evaluate `{text}` safely ({doubts[0]}); make that term a column of the data first"
            )
    except (InputError, MemoryError):
        raise
    except Exception as error:
        reason = re.sub(r"\x1b\[[\d;]*m", "", str(error)).split("\n")[0]
        # formulaic wraps the error of a factor in one of its own.
        if isinstance(cause := error.__cause__, InputError):
            raise cause from None
        if isinstance(cause, NameError) and cause.name:
            raise InputError(f"cannot evaluate `{text}`: {_unknown_function(cause.name)}") from None
        raise InputError(
            f"cannot evaluate `{text}`: {reason.rstrip('.')}. Put `backticks` round names with spaces or symbols."
        ) from None


@lru_cache(maxsize=64)
def _terms(text: str) -> tuple[Any, ...]:
    """The terms of one part of a formula. There is a constant only where the text has a 1."""
    with evaluating(text):
        return tuple(Formula(f"0 + {text or 0}", _ordering="none"))


def _variables(term: Any) -> Iterator[ast.expr]:
    """The tree of each factor that is no number."""
    for factor in term.factors:
        if factor.eval_method.value == "lookup":
            yield ast.Name(factor.expr)
        elif factor.eval_method.value == "python":
            with evaluating(factor.expr):
                tree = python_tree(factor.expr)
            yield tree


def uses_of(texts: Iterable[str]) -> Uses:
    """The columns in these parts of a formula. The argument of C(), and the group of a lag, are labels."""
    trees = [tree for text in texts for term in _terms(text) for tree in _variables(term)]
    labels: list[ast.expr] = []
    for part in (part for tree in trees for part in ast.walk(tree)):
        if isinstance(part, ast.Call) and isinstance(part.func, ast.Name):
            labels += {"C": part.args[:1], "lag": part.args[2:]}.get(part.func.id, [])
    names = [name for tree in trees for name in columns_in(tree)]
    return Uses(
        [name.id for name in names if name not in labels],
        [name.id for name in names if name in labels],
        compared=[name for tree in trees for name in compared_in(tree)],
    )


class Evaluator:
    """Makes a formula's columns from some rows of `values`. `labels` holds the columns as C() must see them."""

    def __init__(self, values: pd.DataFrame, labels: Mapping[str, pd.Series]) -> None:
        self._values = values.apply(_as_levels) if any(dtype != np.dtype(float) for dtype in values.dtypes) else values
        self._labels = labels

    def _categories(self, data: Any, *arguments: Any, **options: Any) -> Any:
        name = getattr(data, "name", "")
        if name in self._labels and data.equals(self._values[name]):
            data = _as_levels(self._labels[name].loc[data.index])
        listed = options.get("levels")
        if listed is not None and (
            others := [each for each in pd.Series(data).dropna().unique() if each not in listed]
        ):
            raise InputError(
                f"C() meets the value `{others[0]}`, which its `levels` do not list; add it, or leave its rows out with "
                f"{argument('where')}"
            )
        return TRANSFORMS["C"](data, *arguments, **options)

    def _is_effect(self, term: Any) -> bool:
        def categorical(code: str) -> bool:
            return code == "1" or code.startswith("C(") or (code in self._values and self._values[code].dtype != float)

        return all(categorical(factor.expr) for factor in term.factors)

    def _least_columns(self, factor: ast.expr) -> int:
        """A lower bound on a factor's number of columns, found without making them."""
        call = factor if isinstance(factor, ast.Call) else ast.Call(ast.Name(""), [factor], [])
        function, variable = getattr(call.func, "id", None), getattr(next(iter(call.args), None), "id", None)
        if function in _BASES:
            sizes = [*call.args[1:2], *(each.value for each in call.keywords if each.arg == _BASES[function])]
            return max(
                [1, *(each.value for each in sizes if isinstance(each, ast.Constant) and isinstance(each.value, int))]
            )
        if variable in self._values and (function == "C" or (function == "" and self._values[variable].dtype != float)):
            return max(int(self._values[variable].nunique()) - 1, 1)
        return 1

    def _check_size(self, terms: Sequence[Any]) -> None:
        counts = {str(term): math.prod(map(self._least_columns, _variables(term))) for term in terms}
        # formulaic holds each column twice while it builds the matrix.
        if lacking := shortage(2 * len(self._values) * sum(counts.values())):
            term = max(counts, key=counts.__getitem__)
            raise InputError(
                f"`{term}` makes {counts[term]:,} or more columns, which {lacking}; use fewer, or "
                f"{argument('absorb')} for fixed effects"
            )

    def _matrix(self, terms: Sequence[Any], na_action: str) -> Any:
        formula = Formula(list(terms), _ordering="none")
        return formula.get_model_matrix(self._values, na_action=na_action, context={"C": self._categories})

    def _hidden_missing(self, term: Any, is_categorical: bool) -> Array:
        """The rows (n,) in which a part of the term is missing, but a comparison or dummies would make that a 0."""
        parts: list[ast.expr] = []
        for factor in _variables(term):
            for node in ast.walk(factor):
                parts += [node.left, *node.comparators] if isinstance(node, ast.Compare) else []
            if is_categorical and isinstance(factor, ast.Call):
                parts.append(factor.args[0] if getattr(factor.func, "id", None) == "C" else factor)
        missing = np.zeros(len(self._values), dtype=bool)
        for part in (part for part in parts if isinstance(part, ast.Call | ast.BinOp) and columns_in(part)):
            missing |= ~self._values.index.isin(self._matrix(_terms(f"I({as_code(part)})"), "drop").index)
        return missing

    def _columns(self, text: str, terms: Sequence[Any], given: Sequence[Any] = ()) -> list[MadeColumn]:
        """The terms' columns, with categories coded against the `given` terms. The constant goes before any categories."""
        ordered = [*given, *(term for term in terms if term not in given)]
        if any(self._is_effect(term) and str(term) != "1" for term in ordered):
            ordered.sort(key=lambda term: str(term) != "1")
        if not ordered:
            return []
        self._check_size(ordered)
        with evaluating(text):
            matrix, columns = self._matrix(ordered, "ignore"), []
            for term, places in matrix.model_spec.term_indices.items():
                variables = frozenset(name.id for tree in _variables(term) for name in columns_in(tree))
                origin = Origin(str(term).replace("`", ""), self._is_effect(term), variables)
                names = {i: str(matrix.columns[i]).replace("`", "") for i in places if term not in given}
                missing = self._hidden_missing(term, any(name != origin.term for name in names.values()))
                for i, name in names.items():
                    values = np.asarray(matrix.iloc[:, i], dtype=float)
                    columns.append(
                        MadeColumn(name, np.where(missing, np.nan, values) if missing.any() else values, origin)
                    )
            return columns

    def outcome(self, text: str) -> MadeColumn:
        """The outcome's one column."""
        columns = self._columns(text, _terms(text))
        if len(columns) != 1:
            raise InputError(f"the outcome `{text}` must be one numeric column, not {len(columns)}")
        return columns[0]

    def columns(self, text: str, beside: str = "") -> list[MadeColumn]:
        """The columns that the text adds to those of `beside`. Only terms that can change their coding are built again."""
        terms, earlier = _terms(text), _terms(beside)
        used = {factor.expr for term in terms for factor in term.factors}
        given = [term for term in earlier if used & {factor.expr for factor in term.factors}]
        if any(map(self._is_effect, earlier)):
            given = list(dict.fromkeys([*_terms("1"), *given]))
        return self._columns(text, terms, given) if terms else []


def _as_levels(column: pd.Series) -> pd.Series:
    """The column without categories that no row has, and in NumPy's types."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    return column.astype(column.dtype.numpy_dtype) if column.dtype in ("Int64", "boolean") else column


def repeated_term(first: str, second: str) -> str | None:
    """A term that two parts of a formula both hold."""
    return next((str(term) for term in _terms(first) if term in _terms(second) and str(term) != "1"), None)
