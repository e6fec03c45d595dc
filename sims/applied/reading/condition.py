"""`where`: a condition on the rows, in the syntax of pandas' `eval`."""

import ast
import operator
import re
from collections.abc import Mapping
from copy import deepcopy
from functools import reduce
from typing import Any

import pandas as pd

from dgp.errors import suggest
from sims.applied.reading.python_code import QUOTED, columns_in, compared_in, python_tree
from sims.applied.reading.times import date_readings, span_of
from sims.errors import InputError, argument
from sims.tabular.table import column_name

_ORDERS: dict[type, Any] = {ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge}
_MIRRORS: dict[type, type] = {ast.Lt: ast.Gt, ast.Gt: ast.Lt, ast.LtE: ast.GtE, ast.GtE: ast.LtE}
_WORDS = {"&": " and ", "|": " or "}


def _refusal(cause: str) -> InputError:
    return InputError(f"{argument('where')}: {cause}")


def _nullable(column: pd.Series) -> pd.Series:
    """The column in a type that knows a missing value, as plain floats do not."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.astype("Float64" if pd.api.types.is_numeric_dtype(column.cat.categories) else "string")
    return column.astype("Float64") if column.dtype == float else column


class _Evaluation(ast.NodeTransformer):
    """The evaluation of a condition on some `values`. Each comparison becomes a column, which is missing where a side is."""

    def __init__(self, values: pd.DataFrame, dates: Mapping[str, pd.Series], notes: list[str]) -> None:
        self._values, self._dates, self._notes, self._made = values, dates, notes, dict[str, pd.Series]()

    def of(self, tree: ast.expr) -> Any:
        if isinstance(tree, ast.Constant | ast.List | ast.Tuple):
            return ast.literal_eval(tree)
        tree = self.visit(deepcopy(tree))
        return pd.DataFrame(self._made, self._values.index).eval(ast.unparse(tree), engine="python")

    def _column(self, values: pd.Series) -> ast.Name:
        self._made[name := f"column_{len(self._made)}_"] = values
        return ast.Name(name)

    def _as_dates(self, left: pd.Series, test: type, right: Any) -> pd.Series | None:
        """The comparison as dates, or None if neither side has any. It must not turn on the order of day and month."""
        first, second = date_readings(left), date_readings(pd.Series(right, left.index))
        pairs = [(first[order], second[order]) for order in first if order in second]
        answers = [_ORDERS.get(test, operator.eq)(*pair) for pair in pairs]
        if not first and (not second or test not in _ORDERS):
            return None
        if not answers or not answers[0].equals(answers[-1]):
            raise _refusal(
                f"the dates of `{left.name}` are in doubt here; write all with the year first, as in 2005-07-01"
            )
        if isinstance(right, str) and test not in (ast.Lt, ast.GtE) and right[:4].isdecimal():
            span = span_of(right)
            if pairs[0][0].between(span.start_time, span.end_time, inclusive="right").any():
                self._notes.append(
                    f"{argument('where')}: {right!r} stands for its first instant, as in pandas, and `{left.name}` has later times "
                    "within it. To take a whole period, use only < and >=."
                )
        return answers[0]

    def _holds(self, left: pd.Series, test: type, right: Any, is_listed: bool) -> pd.Series:
        """Where an order or an equality holds. A number against text is refused, as it would keep all rows or none."""
        compare, is_constant = _ORDERS.get(test, operator.eq), not isinstance(right, pd.Series)
        if isinstance(right, str) and left.name in self._dates:
            left = self._dates[str(left.name)].loc[left.index]
        if pd.api.types.is_numeric_dtype(_nullable(left)):
            if isinstance(right, str):
                raise _refusal(f"`{left.name}` holds numbers; compare it with a number, without quotes")
            return compare(_nullable(left), right if is_constant else _nullable(right))
        if is_constant and not isinstance(right, str):
            raise _refusal(f"`{left.name}` holds text or dates; put {right!r} in quotes")
        if test in _ORDERS and isinstance(left.dtype, pd.CategoricalDtype) and left.cat.ordered:
            return compare(left, right)
        levels = [str(each) for each in left.dropna().unique()]
        is_level = is_constant and test not in _ORDERS and right in levels
        if not is_level and (dated := self._as_dates(left, test, right)) is not None:
            return dated
        if is_constant and test not in _ORDERS and not is_level:
            if not is_listed:
                raise _refusal(f"`{left.name}` is never {right!r}. {suggest(right, levels)}")
            self._notes.append(f"{argument('where')}: `{left.name}` is never {right!r}.")
        return compare(left.astype("string"), right if is_constant else _nullable(right))

    def _comparison(self, first: ast.expr, test: type, second: ast.expr) -> pd.Series:
        left, right = (
            self._values[side.id] if isinstance(side, ast.Name) else self.of(side) for side in (first, second)
        )
        if not isinstance(left, pd.Series):
            left, test, right, first = right, _MIRRORS.get(test, test), left, second
        is_listed, left = isinstance(right, list | tuple), left.rename(getattr(first, "id", ast.unparse(first)))
        parts = [self._holds(left, test, each, is_listed) for each in (right if is_listed else [right])]
        missing = left.isna() | (isinstance(right, pd.Series) and right.isna())
        holds = reduce(operator.or_, parts).astype("boolean").mask(missing)
        return ~holds if test in (ast.NotEq, ast.NotIn) else holds

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        tests = zip([node.left, *node.comparators], map(type, node.ops), node.comparators, strict=False)
        return self._column(reduce(operator.and_, (self._comparison(*each) for each in tests)))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        if isinstance(node.op, ast.Not | ast.Invert):
            return self._column(~self.of(node.operand).astype("boolean"))
        return ast.UnaryOp(node.op, self.visit(node.operand))

    def visit_Call(self, node: ast.Call) -> ast.AST:
        function = node.func if isinstance(node.func, ast.Name) else self.visit(node.func)
        return ast.Call(function, [self.visit(each) for each in node.args], node.keywords)

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return self._column(_nullable(self._values[node.id]))


class Condition:
    """A condition with the `names` of its columns. A comparison with a missing value is neither true nor false."""

    def __init__(self, text: str) -> None:
        self.text = column_name(text)
        in_words = re.sub(f"{QUOTED}|[&|]", lambda found: _WORDS.get(found[0], found[0]), self.text)
        try:
            self._tree = python_tree(in_words)
        except SyntaxError:
            raise _refusal(
                f"cannot read `{text}`; write it as in year >= 2000 and region != 'West', with == for equality"
            ) from None
        self.names, self.compared = [name.id for name in columns_in(self._tree)], compared_in(self._tree)

    def holds(self, values: pd.DataFrame, dates: Mapping[str, pd.Series], notes: list[str]) -> pd.Series:
        """Whether it is true in each row. `dates` are what some numbers stand for. Doubts are added to the `notes`."""
        try:
            return _Evaluation(values, dates, notes).of(self._tree).astype("boolean").fillna(False).astype(bool)
        except InputError:
            raise
        except Exception as error:
            raise _refusal(f"`{self.text}` is not true or false in each row ({error}); mend it") from None
