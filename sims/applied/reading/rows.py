"""Which rows of a data set are used, and in which order."""

import ast
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from dgp.errors import suggest
from sims.applied.reading.columns import Columns
from sims.applied.reading.files import column_name
from sims.errors import InputError


class Condition:
    """`--where`, in the syntax of pandas' `eval`. A comparison with a missing value is neither true nor false."""

    def __init__(self, text: str) -> None:
        self.text, self._quoted = column_name(text), list[str]()
        self._plain = re.sub(r"`([^`]+)`", self._stand_in, self.text)
        try:
            self._tree = ast.parse(self._plain.replace("&", " and ").replace("|", " or ").strip(), mode="eval")
        except SyntaxError:
            raise InputError(
                f"--where: cannot read `{text}`; write it as in year >= 2000 and region != 'West', with == for equality"
            ) from None
        called = {id(node.func) for node in ast.walk(self._tree) if isinstance(node, ast.Call)}
        self._symbols = [
            node.id for node in ast.walk(self._tree) if isinstance(node, ast.Name) and id(node) not in called
        ]

    def _stand_in(self, match: re.Match[str]) -> str:
        self._quoted.append(match[1])
        return f"quoted_{len(self._quoted) - 1}_"

    def _column(self, symbol: str) -> str:
        return self._quoted[int(found[1])] if (found := re.fullmatch(r"quoted_(\d+)_", symbol)) else symbol

    @property
    def names(self) -> list[str]:
        return [self._column(symbol) for symbol in self._symbols]

    def _check_kinds(self, values: pd.DataFrame) -> None:
        """A number never equals text, so such a comparison would keep all rows, or none, in silence."""
        for node in (
            node for node in ast.walk(self._tree) if isinstance(node, ast.Compare) and isinstance(node.left, ast.Name)
        ):
            column = values[self._column(ast.unparse(node.left))]
            holds_text = isinstance(column.dtype, pd.CategoricalDtype) and not pd.api.types.is_numeric_dtype(
                column.cat.categories
            )
            for constant in (part.value for part in ast.walk(node.comparators[0]) if isinstance(part, ast.Constant)):
                if column.dtype == float and isinstance(constant, str):
                    raise InputError(
                        f"--where: `{column.name}` holds numbers; compare it with a number, without quotes"
                    )
                if holds_text and not isinstance(constant, str):
                    raise InputError(f"--where: `{column.name}` holds text; put {constant!r} in quotes")
                if holds_text and isinstance(node.ops[0], ast.Eq | ast.NotEq) and constant not in column.cat.categories:
                    raise InputError(
                        f"--where: `{column.name}` is never {constant!r}. {suggest(str(constant), column.cat.categories)}"
                    )

    def holds(self, values: pd.DataFrame) -> pd.Series:
        self._check_kinds(values)
        scope = {symbol: _nullable(values[self._column(symbol)]) for symbol in self._symbols}
        try:
            found = pd.DataFrame(scope, index=values.index).eval(self._plain, engine="python")
            return found.astype("boolean").fillna(False).astype(bool)
        except Exception as error:
            raise InputError(f"--where: `{self.text}` is not true or false in each row ({error}); mend it") from None


def _nullable(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.astype("Float64" if pd.api.types.is_numeric_dtype(column.cat.categories) else "string")
    return column.astype("Float64") if column.dtype == float else column


def _time_order(times: pd.Series) -> pd.Index:
    """The rows that have a time, in its order. Text must start with the year, as 2001-03 and 2001q1 do."""
    keys = times.dropna()
    if (
        isinstance(keys.dtype, pd.CategoricalDtype)
        and not keys.cat.ordered
        and not pd.api.types.is_numeric_dtype(keys.cat.categories)
    ):
        if len(odd := keys[~keys.astype(str).str.fullmatch(r"\d{4}(?:[-/ :TqQmMwW.]{1,2}\d{1,2})*")]):
            raise InputError(
                f"--time: the order of `{odd.iloc[0]}` is not plain; give numbers, or dates that start with the year"
            )
        keys = keys.astype(str).map(lambda text: tuple(map(int, re.findall(r"\d+", text))))
    if len(twice := keys.index[keys.duplicated()]):
        raise InputError(
            f"--time: `{times.name}` is {times[twice[0]]} in several rows, so the data are not one series; for a panel, use --cluster"
        )
    return keys.sort_values().index


class Rows:
    """`values` has every row, in the order of time, so that lags can reach those that are not used. `used` marks these."""

    def __init__(self, columns: Columns, where: Condition | None, time: str | None) -> None:
        self.values, self._time = columns.values[~columns.blank] if columns.blank.any() else columns.values, time
        wanted = where.holds(self.values) if where else pd.Series(True, self.values.index)
        self._wanted, self.notes = int(wanted.sum()), list[str]()
        if where:
            if not self._wanted:
                raise InputError(f"--where: no row satisfies `{where.text}`; check it")
            self.notes.append(f"{len(wanted) - self._wanted:,} rows do not satisfy `{where.text}` and are left out.")
        if time:
            self.values = self.values.loc[_time_order(self.values[time])]
        self.used = wanted[self.values.index] if time else wanted

    @property
    def dropped(self) -> int:
        """For a missing value."""
        return self._wanted - int(self.used.sum())

    def require(self, names: Iterable[str]) -> None:
        """Leaves out the rows that lack one of these."""
        absent = self.values[list(names)].isna()
        if not (complete := self.used & ~absent.any(axis=1)).any():
            raise InputError(
                f"no row has all of {', '.join(absent)}; `{absent[self.used].sum().idxmax()}` is missing most often"
            )
        self.used = complete
        for name in (name for name in absent if self.values[name].dtype == float):
            if len(rows := self.values.index[self.used & np.isinf(self.values[name])]):
                raise InputError(
                    f"`{name}` is infinite in {len(rows)} rows, first in data row {rows[0] + 1}; correct or drop them"
                )

    def leave_out(self, rows: pd.Index, reason: str) -> None:
        if len(rows) == self.used.sum():
            raise InputError(f"no row is left, because {reason} in all of them; mend that term")
        if len(rows):
            self.used[rows] = False
            self.notes.append(
                f"{len(rows):,} row{'s are' if len(rows) > 1 else ' is'} left out because {reason}, first data row {rows[0] + 1}."
            )

    def notes_on_order(self, lags: bool, hac: bool) -> list[str]:
        order = f"the order of `{self._time}`" if self._time else "the file's order (see --time)"
        notes = [f"Lags follow {order}, and cross any groups that the formula does not name."] * lags
        notes += ["The HAC errors take the rows in the file's order; --time COL sorts them."] * (hac and not self._time)
        steps = np.diff(np.flatnonzero(self.used))
        if self._time and self.values[self._time].dtype == float:
            steps = np.diff(self.values[self._time][self.used])
        if (lags or hac) and len(steps) and steps.max() > 1.5 * steps.min():
            notes.append("The series has gaps, and the rows on either side of one are taken to be neighbours.")
        return notes
