"""A data set as typed columns, in the order of time, with the rows that are still in use."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from estimators.numerics.linalg import Array
from sims.applied.reading.condition import Condition
from sims.applied.reading.times import periods_of
from sims.errors import InputError, argument, counted
from sims.tabular.cells import is_empty
from sims.tabular.columns import Columns, Uses
from sims.tabular.files import read_table
from sims.tabular.table import Table
from sims.tabular.totals import row_of_totals


@dataclass(frozen=True)
class DataSource:
    """The data, how to read them, which rows to take, and the columns that give a row's time and its panel's unit."""

    data: object
    encoding: str | None
    decimal: str | None
    sheet: str | None
    missing: Sequence[object]
    where: Condition | None
    time: str | None
    unit: str | None

    @property
    def names(self) -> list[str]:
        return [*(self.where.names if self.where else ()), *filter(None, (self.time, self.unit))]

    def table(self, wanted: Sequence[str]) -> Table:
        """Every column, as it was stored. The `wanted` ones help to find the header."""
        return read_table(self.data, [*wanted, *self.names], self.encoding, self.sheet)


def group_codes(labels: pd.Series) -> Array:
    """The labels (n,) numbered in their own order, so that the order of the rows decides nothing. NaN where missing."""
    codes = pd.factorize(labels, sort=True)[0]
    return np.where(codes < 0, np.nan, codes)


class Dataset:
    """The columns that a fit uses.

    Attributes
    ----------
    index : the user's own, over all rows of the data. Everything else here knows a row by its place in that, from 0.
    values, labels : as `Columns` has them, for all n rows with a time and a unit, so that a lag can reach any of them.
    used : (n,), true for the rows that have not been left out.
    units, periods : (n,), each row's unit, which is 0 without a panel, and its period, if there is a time.
    step : the length of a period in words, if the times are evenly spaced.
    incomplete : how many rows have been left out for a missing value.
    """

    def __init__(self, table: Table, uses: Uses, source: DataSource) -> None:
        where, labels = source.where, [*uses.labels, *filter(None, [source.unit])]
        compared = [*uses.compared, *(where.compared if where else ())]
        uses = replace(uses, labels=labels, either=[*uses.either, *source.names], compared=compared)
        columns = Columns(table, uses, source.decimal, source.missing)
        self.source, self.index, self.labels, self.notes = source, table.cells.index, columns.labels, columns.notes
        cells, self.values = table.cells, columns.values
        if not table.is_typed and (empty := is_empty(cells)).any():
            cells, self.values = cells[~empty], self.values[~empty]
        if not len(self.values):
            raise InputError("the data have no rows, or only empty ones; check how they were selected")
        self.used = np.ones(len(self.values), dtype=bool)
        if where:
            self.used &= where.holds(self.values, columns.dates, self.notes).to_numpy()
            if not self.used.any():
                raise InputError(f"{argument('where')}: no row satisfies `{where.text}`; check it")
            self.notes.append(f"The condition `{where.text}` leaves out {counted((~self.used).sum(), 'row')}.")
        if (row := row_of_totals(cells, self.values)) is not None and row in self.values.index[self.used]:
            raise InputError(f"{table.place(row)} holds the totals of other rows; remove all such rows")
        self._wanted, self.incomplete = int(self.used.sum()), 0

        placed = list(filter(None, (source.time, source.unit)))
        self.require(placed)
        if placed:
            self._take(np.flatnonzero(self.values[placed].notna().all(axis=1)))
        self.periods: Array | None = None
        self.step: str | None = None
        if source.time:
            times = columns.dates.get(source.time, columns.values[source.time])
            periods, self.step = periods_of(times[self.values.index])
            self._take(order := np.lexsort([self.units, periods]))
            self.periods = periods[order]

    def _take(self, places: Array) -> None:
        self.values, self.used = self.values.iloc[places], self.used[places]

    @property
    def units(self) -> Array:
        return self.groups(self.source.unit) if self.source.unit else np.zeros(len(self.values))

    def groups(self, name: str) -> Array:
        """The `group_codes` (n,) of the column with this name."""
        return group_codes(self.labels[name].loc[self.values.index])

    @property
    def dropped(self) -> int:
        """How many of the rows that `where` asks for have been left out, for whatever reason."""
        return self._wanted - int(self.used.sum())

    def first_row(self, rows: Array) -> int:
        """The number in the file of the first of these rows (n,)."""
        return int(self.values.index[rows].min()) + 1

    def leave_out(self, rows: Array, reason: str | None, incomplete: bool = True) -> None:
        """Leave out any of these rows (n,) that are still used. A `reason` makes a note."""
        if not (count := int((rows := rows & self.used).sum())):
            return
        if count == self.used.sum():
            raise InputError(f"no row is left, because {reason or 'a value is missing'} in all the others; mend that")
        self.used, self.incomplete = self.used & ~rows, self.incomplete + count * incomplete
        if reason:
            rows_are = f"{count:,} rows are" if count > 1 else "1 row is"
            self.notes.append(f"{rows_are} left out because {reason}, first data row {self.first_row(rows)}.")

    def require(self, names: Iterable[str], among: Array | None = None) -> None:
        """Leave out the rows, of all or of those `among`, that lack a value in one of these columns."""
        absent = self.values[list(dict.fromkeys(names))].isna()
        rows = absent.any(axis=1).to_numpy() & (True if among is None else among)
        if not (self.used & ~rows).any():
            raise InputError(
                f"no row has all of {', '.join(absent)}; `{absent[self.used].sum().idxmax()}` is missing most often"
            )
        self.leave_out(rows, None)

    def refuse_infinite(self, rows: Array) -> None:
        """Refuse an infinite cell in one of these rows (n,): it is a fault in the data, not a missing value."""
        for name, column in self.values.items():
            if column.dtype == float and (infinite := rows & self.used & np.isinf(column.to_numpy())).any():
                raise InputError(
                    f"`{name}` is infinite in {infinite.sum()} rows, first in data row {self.first_row(infinite)}; "
                    "correct or drop them"
                )
