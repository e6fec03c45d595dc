"""`where`: a condition on the rows, in the syntax of pandas' `eval`."""

import ast
import operator
import re
from collections.abc import Iterator
from contextlib import suppress
from copy import deepcopy
from itertools import pairwise
from typing import Any

import pandas as pd

from dgp.errors import suggest
from sims.applied.reading.files import column_name
from sims.applied.reading.python_code import QUOTED, columns_in, compared_in, python_tree
from sims.applied.reading.times import date_readings, span_of
from sims.errors import InputError, argument

_ORDERS: dict[type, Any] = {ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge}
_COMPARISONS = _ORDERS | {ast.Eq: operator.eq, ast.NotEq: operator.ne}
_MIRRORS: dict[type, type[ast.cmpop]] = {ast.Lt: ast.Gt, ast.Gt: ast.Lt, ast.LtE: ast.GtE, ast.GtE: ast.LtE}
_WORDS = {"&": " and ", "|": " or "}


def _holds_text(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype) and not pd.api.types.is_numeric_dtype(column.cat.categories)


def _nullable(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.astype("string" if _holds_text(column) else "Float64")
    return column.astype("Float64") if column.dtype == float else column


def _check_kinds(column: pd.Series, test: ast.cmpop, other: ast.expr) -> None:
    """A number never equals text, so such a comparison would keep all rows, or none, in silence."""
    for constant in (part.value for part in ast.walk(other) if isinstance(part, ast.Constant)):
        if column.dtype == float and isinstance(constant, str):
            raise InputError(
                f"{argument('where')}: `{column.name}` holds numbers; compare it with a number, without quotes"
            )
        if _holds_text(column) and not isinstance(constant, str):
            raise InputError(f"{argument('where')}: `{column.name}` holds text; put {constant!r} in quotes")
        if _holds_text(column) and isinstance(test, ast.Eq | ast.NotEq) and constant not in column.cat.categories:
            known = map(str, column.cat.categories)
            raise InputError(
                f"{argument('where')}: `{column.name}` is never {constant!r}. {suggest(str(constant), known)}"
            )


def _as_dates(side: object) -> dict[str, Any]:
    """A column or a constant as dates, under each order of day and month that suits it."""
    if isinstance(side, str):
        return {order: dates[0] for order, dates in date_readings([side]).items()}
    if not isinstance(side, pd.Series) or not (_holds_text(side) or side.dtype.kind == "M"):
        return {}
    if side.dtype.kind == "M":
        return dict.fromkeys(date_readings(["2000"]), pd.to_datetime(side.astype(object)).dt.tz_localize(None))
    texts = side.dropna().astype(str).unique().tolist()
    readings = date_readings(texts).items()
    return {
        order: pd.to_datetime(side.astype(str).map(dict(zip(texts, dates, strict=True)))) for order, dates in readings
    }


def _any_missing(columns: list[pd.Series]) -> pd.Series:
    return pd.concat(columns, axis=1).isna().any(axis=1)


def _mirrored(test: ast.cmpop) -> ast.cmpop:
    return _MIRRORS.get(type(test), type(test))()


def _doubts(column: pd.Series, test: ast.cmpop, other: ast.expr) -> Iterator[str]:
    """Notes on a comparison of the column with texts that may not select what was meant."""
    for text in (part.value for part in ast.walk(other) if isinstance(part, ast.Constant)):
        if not isinstance(text, str):
            continue
        if isinstance(test, ast.In | ast.NotIn) and _holds_text(column) and text not in column.cat.categories:
            yield f"{argument('where')}: `{column.name}` is never {text!r}."
        if not isinstance(test, ast.Lt | ast.GtE) and (span := span_of(text)):
            dates = next(iter(_as_dates(column).values()), None)
            if dates is not None and ((dates > span.start_time) & (dates <= span.end_time)).any():
                yield (
                    f"{argument('where')}: {text!r} stands for its first instant, as in pandas, and `{column.name}` has later times "
                    "within it. To take a whole period, use only < and >=."
                )


class _Evaluation(ast.NodeTransformer):
    """Of one condition on some `values`. Comparisons that pandas would get wrong become columns of their own."""

    def __init__(self, values: pd.DataFrame, notes: list[str]) -> None:
        self._values, self._made, self._notes = values, dict[str, pd.Series](), notes

    def of(self, tree: ast.expr) -> Any:
        return self._evaluated(self.visit(deepcopy(tree)))

    def _evaluated(self, tree: ast.expr) -> Any:
        for name in columns_in(tree):
            name.id = name.id if name.id in self._made else self._column(_nullable(self._values[name.id])).id
        return pd.DataFrame(self._made, index=self._values.index).eval(ast.unparse(tree), engine="python")

    def _column(self, values: pd.Series) -> ast.Name:
        self._made[name := f"column_{len(self._made)}_"] = values
        return ast.Name(name)

    def _side(self, tree: ast.expr) -> object:
        if isinstance(tree, ast.Name):
            return self._values[tree.id]
        return tree.value if isinstance(tree, ast.Constant) else None

    def _in_order(self, left: Any, test: ast.cmpop, right: Any) -> pd.Series | None:
        """For ordered categories and for dates, which as text would be in alphabetical order."""
        compare, columns = _COMPARISONS[type(test)], [side for side in (left, right) if isinstance(side, pd.Series)]
        if not columns:
            return None
        missing = _any_missing(columns)
        with suppress(TypeError):
            if _holds_text(columns[0]) and columns[0].cat.ordered:
                return compare(left, right).astype("boolean").mask(missing)
        first, second = _as_dates(left), _as_dates(right)
        answers = [compare(first[order], second[order]) for order in first if order in second]
        if answers and answers[0].equals(answers[-1]):
            return answers[0].astype("boolean").mask(missing)
        if answers or (_holds_text(columns[0]) and (first or second)) or type(test) not in _ORDERS:
            raise InputError(
                f"{argument('where')}: cannot tell the order of the dates in this comparison with `{columns[0].name}`; write them "
                "with the year first, as in 2005-07-01"
            )
        return None

    def _comparison(self, left: ast.expr, test: ast.cmpop, right: ast.expr) -> ast.expr:
        for column, other in ((left, right), (right, left)):
            if isinstance(column, ast.Name):
                _check_kinds(self._values[column.id], test, other)
                self._notes += _doubts(self._values[column.id], test if column is left else _mirrored(test), other)
        sides = self._side(left), self._side(right)
        # pandas takes no date to equal a text.
        dated = any(isinstance(side, pd.Series) and side.dtype.kind == "M" for side in sides)
        if isinstance(right, ast.List | ast.Tuple) and type(test) not in _ORDERS:
            if dated:
                either = ast.BoolOp(ast.Or(), [self._comparison(left, ast.Eq(), each) for each in right.elts])
                return either if isinstance(test, ast.In | ast.Eq) else ast.UnaryOp(ast.Not(), either)
            values = self.of(left)
            among = values.isin(ast.literal_eval(right)).astype("boolean").mask(values.isna())
            return self._column(among if isinstance(test, ast.In | ast.Eq) else ~among)
        if type(test) in (_COMPARISONS if dated else _ORDERS) and all(side is not None for side in sides):
            answer = self._in_order(sides[0], test, sides[1])
            if answer is not None:
                return self._column(answer)
        plain = ast.Compare(self.visit(deepcopy(left)), [test], [self.visit(deepcopy(right))])
        if not (columns := [side for side in sides if isinstance(side, pd.Series)]):
            return plain
        # pandas takes a missing text or date to differ from everything.
        return self._column(self._evaluated(plain).astype("boolean").mask(_any_missing(columns)))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        if isinstance(node.op, ast.Not | ast.Invert) and isinstance(column := self._side(node.operand), pd.Series):
            return self._column(column.astype("boolean") ^ True)
        return ast.UnaryOp(node.op, self.visit(node.operand))

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        sides = pairwise([node.left, *node.comparators])
        parts = [self._comparison(left, test, right) for test, (left, right) in zip(node.ops, sides, strict=True)]
        return parts[0] if len(parts) == 1 else ast.BoolOp(ast.And(), parts)


class Condition:
    """A condition with the `names` of its columns. A comparison with a missing value is neither true nor false."""

    def __init__(self, text: str) -> None:
        self.text = column_name(text)
        in_words = re.sub(f"{QUOTED}|[&|]", lambda found: _WORDS.get(found[0], found[0]), self.text)
        try:
            self._tree = python_tree(in_words)
        except SyntaxError:
            raise InputError(
                f"{argument('where')}: cannot read `{text}`; write it as in year >= 2000 and region != 'West', with == for equality"
            ) from None
        self.names, self.compared = [name.id for name in columns_in(self._tree)], compared_in(self._tree)

    def holds(self, values: pd.DataFrame, notes: list[str]) -> pd.Series:
        """Whether it is true in each row. Doubts about what it means are added to the `notes`."""
        try:
            return _Evaluation(values, notes).of(self._tree).astype("boolean").fillna(False).astype(bool)
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"{argument('where')}: `{self.text}` is not true or false in each row ({error}); mend it"
            ) from None
