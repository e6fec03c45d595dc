"""`lag`, `fill` and `where` in a formula, which mean what they do in YAML.

Each becomes a column of the data before any row is left out, so that a lag reaches every row and only its result need
be present.
"""

import ast

import numpy as np
import pandas as pd

from dgp import series
from dgp.functions import FUNCTIONS
from estimators.numerics.linalg import Array
from sims.applied.compiling.order import note_lags, require_one_row_a_period
from sims.applied.compiling.terms import Evaluator, evaluating
from sims.applied.reading.dataset import Dataset
from sims.applied.reading.python_code import as_code, columns_in, python_tree
from sims.errors import InputError, argument

#: The methods of pandas and NumPy that read other rows.
_ALONG_ROWS = {"shift", "diff", "pct_change", "rolling", "expanding", "ewm", "roll"}
_ALONG_ROWS |= {"cumsum", "cumprod", "cummax", "cummin", "cumcount"}
_USAGE = {"lag": "lag(x), lag(x, 2) or lag(x, 2, group)", "fill": "fill(x, 0)", "where": "where(test, a, b)"}


class AsColumns(ast.NodeTransformer):
    """A function from a formula's factor to one whose `lag`, `fill` and `where` are columns, which it adds to the data."""

    def __init__(self, data: Dataset) -> None:
        self._data = data
        #: Whether some lag runs along the panel's units, for want of a group of its own.
        self.lags_by_unit = False

    def __call__(self, factor: str) -> str:
        if factor.startswith("`") or not factor.endswith((")", "}")):
            return factor
        braced = factor.startswith("{")
        with evaluating(factor):
            tree = python_tree(factor[1:-1] if braced else factor)
            written = as_code(tree)
            tree = self._with_pandas_methods(self.visit(tree))
        if as_code(tree) == written:
            return factor
        return f"{{{as_code(tree)}}}" if braced and not isinstance(tree, ast.Name) else as_code(tree)

    def _values(self, tree: ast.expr, spread_missing: bool = True) -> Array:
        """The expression's values (n,) on all rows."""
        values, code = self._data.values, as_code(tree)
        if not (names := list({name.id for name in columns_in(tree)})):
            return np.full(len(values), float(ast.literal_eval(tree)))
        columns = Evaluator(values[names], {}).columns(f"I({code})")
        if len(columns) != 1 or "[" in columns[0].name.rpartition(")")[2]:
            raise InputError(f"`{code}` must be one numeric column here; add what you need to the data first")
        missing = values[names].isna().any(axis=1).to_numpy()
        return np.where(missing & spread_missing, np.nan, columns[0].values)

    def _column(self, tree: ast.expr, values: Array) -> ast.Name:
        name = as_code(tree).replace("`", "")
        self._data.values = self._data.values.assign(**{name: pd.Series(values, self._data.values.index)})
        return ast.Name(name)

    def _groups(self, group: ast.expr) -> Array:
        """Each row's group (n,), from a column's name, with or without C()."""
        name = next((each.id for each in columns_in(group)), "")
        written = as_code(ast.Name(name))
        if name not in self._data.labels or as_code(group) not in (written, f"C({written})"):
            raise InputError(f"the group of a lag is a column, not `{as_code(group)}`; add that to the data first")
        return self._data.groups(name)

    def _lag(self, x: ast.expr, steps: ast.expr | None = None, group: ast.expr | None = None) -> Array:
        if not isinstance(count := 1 if steps is None else ast.literal_eval(steps), int):
            raise InputError(f"a lag is a whole number of periods, not {count}")
        data = self._data
        groups = data.units if group is None else self._groups(group)
        require_one_row_a_period(data, groups)
        note_lags(data, groups, ungrouped=group is None)
        self.lags_by_unit |= group is None
        periods = series.position(groups) if data.periods is None else data.periods
        return series.lag_by_period(self._values(x), periods, groups, count)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        if not isinstance(node.func, ast.Name) or (name := node.func.id) not in _USAGE:
            return node
        arguments = [*node.args, *(each.value for each in node.keywords)]
        takes = (1, 2, 3) if name == "lag" else (FUNCTIONS[name].arrays,)
        if len(arguments) not in takes or any(each.arg != "offset" for each in node.keywords):
            raise InputError(f"cannot read `{as_code(node)}`; write it as {_USAGE[name]}")
        if name == "lag":
            return self._column(node, self._lag(*arguments))
        return self._column(node, FUNCTIONS[name].apply(*(self._values(each)[None, None] for each in arguments))[0, 0])

    def _with_pandas_methods(self, tree: ast.expr) -> ast.expr:
        """The expression as a column, if it has a method such as x.shift(), which counts rows as in pandas."""
        methods = {part.attr for part in ast.walk(tree) if isinstance(part, ast.Attribute)}
        if not methods & _ALONG_ROWS:
            return tree
        code, unit = as_code(tree), self._data.source.unit
        if unit and "groupby" not in methods:
            raise InputError(f"`{code}` would cross the units of `{unit}`; write it with lag(), as in x - lag(x)")
        require_one_row_a_period(self._data, self._data.units)
        self.lags_by_unit |= "groupby" not in methods
        self._data.notes.append(
            f"`{code}` counts rows, as in pandas. Only lag() follows the periods of "
            f"{argument('time')} and {argument('unit')}."
        )
        return self._column(tree, self._values(tree, spread_missing=False))
