"""Size-adjusted power, for which each cell takes its critical value from the draws of another."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dgp.errors import DesignError, suggest
from estimators.fitting.quantile import hall_sheather
from estimators.numerics.linalg import Array
from runners.grid import Grid, label_of
from runners.tally import Draws, Record, sums_by_fold
from sims.config.axes import but_for_rounding
from sims.study.statistics import Estimated, Statistic


def null_cells(grid: Grid, null_cell: Mapping[str, object]) -> Array:
    """For each cell of the grid, the cell that has these values on some axes, and is otherwise the same."""
    cells = np.arange(grid.size)
    for axis, value in null_cell.items():
        if axis not in grid.values:
            raise DesignError(f"`null_cell` names `{axis}`, which is no axis. {suggest(axis, grid.values)}")
        values = grid.values[axis]
        places = [place for place, each in enumerate(values) if each == but_for_rounding(value, values)]
        if not places:
            known = ", ".join(str(label_of(each)) for each in values)
            raise DesignError(f"the `null_cell` needs {axis} = {value}, but the grid has only {known}; add it there")
        if len(places) > 1:
            raise DesignError(f"{axis} = {value} in several cells that vary together; give the axis a key of its own")
        cells = grid.moved(cells, axis, places[0])
    return cells


@dataclass(frozen=True)
class SizeAdjustedPower(Statistic):
    """The share of the first feature above the second's quantile at `confidence`. `with_nulls` takes that from the `null_cell`.

    A replication's influence is its own rejection, less its null's times the slope of the power by the size. So the error
    allows for the estimated critical value (Lloyd, 2005), and for draws that the two cells share.
    """

    null_cell: Mapping[str, object]
    confidence: float = 0.95
    keeps_draws = True

    def record(self, features: Sequence[Array], start: int | None = None) -> Record:
        return Draws(*features)

    def _of_cell(self, own: Array, null: Array) -> tuple[float, Array, int]:
        """The power, each replication's part in its error, and the replications that it counts."""
        has_own, has_null = np.isfinite(own), np.isfinite(null)
        if not has_own.any() or has_null.sum() * (1 - self.confidence) < 1 - 1e-9:
            return np.nan, np.full(len(own), np.nan), int(has_own.sum())
        reach = hall_sheather(self.confidence, int(has_null.sum()))
        quantiles = np.quantile(null[has_null], self.confidence + reach * np.array([-1, 0, 1]))
        powers, sizes = ((each[np.isfinite(each), None] > quantiles).mean(axis=0) for each in (own, null))
        slope = (powers[0] - powers[2]) / (sizes[0] - sizes[2])
        of_own = has_own * ((own > quantiles[1]) - powers[1]) / has_own.sum()
        of_null = has_null * ((null > quantiles[1]) - sizes[1]) / has_null.sum()
        return powers[1], of_own - slope * of_null, int(has_own.sum())

    def _of_cells(self, record: Record) -> list[Array]:
        assert isinstance(record, Draws)
        return [np.array(part) for part in zip(*(self._of_cell(*cell) for cell in record.values), strict=True)]

    def finish(self, record: Record) -> Estimated:
        power, parts, count = self._of_cells(record)
        return power, np.linalg.norm(parts, axis=1), count

    def by_fold(self, record: Record) -> Array:
        return sums_by_fold(self._of_cells(record)[1])


def with_nulls(records: Sequence[Record], cells: Sequence[Array], nulls: Array) -> list[Record]:
    """Each group's draws, with the second feature of every cell replaced by that of its cell among the `nulls`.

    It is NaN where no group has that cell.
    """
    draws = [record.values for record in records if isinstance(record, Draws)]
    of_grid = np.full((len(nulls), draws[0].shape[-1]), np.nan)
    for values, own in zip(draws, cells, strict=True):
        of_grid[own] = values[:, 1]
    return [
        Draws(np.stack([values[:, 0], of_grid[nulls[own]]], axis=1)) for values, own in zip(draws, cells, strict=True)
    ]
