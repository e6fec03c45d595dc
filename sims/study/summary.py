"""Tallies as tables: the summary, the failures and the kept draws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from estimators.numerics.linalg import Array
from runners.grid import Grid
from runners.tally import Draws, Events, Tally
from sims.study.group import Group
from sims.study.power import SizeAdjustedPower, null_cells, with_nulls
from sims.study.sampling import DRAW_COLUMNS, SampleGroup

#: The dot keeps it apart from axes, whose names cannot hold one.
FOLD_COLUMN = "mcse.folds"
FAILURE_COLUMNS = ["estimator", "cell", "kind", "message", "count", "first_replication"]


@dataclass(frozen=True)
class Tables:
    """The results of a group or a study: the summary, the failures and warnings, and any kept draws.

    `with_folds` is the summary and, unless that is large, a column that tells how the errors of its rows go together.
    """

    with_folds: pd.DataFrame
    failures: pd.DataFrame
    draws: pd.DataFrame | None

    @property
    def summary(self) -> pd.DataFrame:
        return self.with_folds.drop(columns=FOLD_COLUMN, errors="ignore")


def _frame(grid: Grid, cells: Array, columns: Mapping[str, object]) -> pd.DataFrame:
    axes = {name: pd.Series(labels).array.take(grid.codes(name, cells)) for name, labels in grid.labels.items()}
    return pd.DataFrame(axes | dict(columns), index=cells)


def _summary(group: Group, tally: Tally | None) -> pd.DataFrame:
    count, rows = len(group.cells), group.rows
    numbers = np.ones((3, count, len(rows)))
    if tally is not None:
        for i, row in enumerate(rows):
            numbers[:, :, i] = row.measure.finish(tally[row.key])
    value, mcse, used = numbers.reshape(3, -1)
    names = {"estimator": [row.estimator for row in rows], "target": [row.target for row in rows]}
    names["measure"] = [row.measure.name for row in rows]
    columns = {key: pd.Series(labels).array.take(np.tile(np.arange(len(rows)), count)) for key, labels in names.items()}
    reps = used.astype(int)
    columns |= {"value": value, "mcse": mcse, "reps": reps, "failed": group.study.config.replications - reps}
    if tally is not None and group.keeps_folds and rows:
        folds = np.stack([row.measure.folds(tally[row.key]) for row in rows], axis=1)
        columns[FOLD_COLUMN] = list(folds.reshape(count * len(rows), -1).astype(np.float16))
    return _frame(group.study.grid, np.repeat(group.cells, len(rows)), columns)


def _failures(group: Group, tally: Tally) -> pd.DataFrame:
    rows = [
        (cell, key[1], group.study.grid.describe(cell), key[2], key[3], count, int(first) + 1)
        for key, record in sorted(tally.items())
        if isinstance(record, Events)
        for cell, count, first in zip(group.cells, record.count, record.first, strict=True)
        if count
    ]
    return pd.DataFrame(rows, columns=["index", *FAILURE_COLUMNS]).set_index("index")


def _draws(group: Group, tally: Tally) -> list[pd.DataFrame]:
    frames = []
    kept = group.study.config.report.keep_draws
    targets = group.targets.names if isinstance(group, SampleGroup) else []
    for name, (j, target) in product([name for name in group.estimators if name in kept], enumerate(targets)):
        if isinstance(record := tally["draws", name, str(j)], Draws):
            replications = record.values.shape[-1]
            columns = {
                "estimator": name,
                "target": target,
                "replication": np.tile(np.arange(replications) + 1, len(group.cells)),
            }
            # The prefix keeps these apart from axes, whose names cannot hold a dot.
            columns |= {f"draw.{name}": record.values[:, i].ravel() for i, name in enumerate(DRAW_COLUMNS)}
            frames.append(_frame(group.study.grid, np.repeat(group.cells, replications), columns))
    return frames


def _in_grid_order(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(frames).sort_index(kind="stable").reset_index(drop=True)


def compares_cells(group: Group) -> bool:
    """Whether its tables must wait for the other groups, because a measure needs a cell that may lie in those."""
    return any(isinstance(measure.statistic, SizeAdjustedPower) for measure in group.measures)


def with_null_cells(tallies: Mapping[Group, Tally]) -> dict[Group, Tally]:
    """The tallies of all a study's groups, in which size-adjusted power has the draws of each cell's null."""
    found = {group: dict(tally) for group, tally in tallies.items()}
    for key, row in {key: row for group in tallies for key, row in group.tallied.items()}.items():
        if isinstance(power := row.measure.statistic, SizeAdjustedPower):
            groups = [group for group in tallies if key in group.tallied]
            nulls = null_cells(groups[0].study.grid, power.null_cell)
            records = with_nulls([tallies[group][key] for group in groups], [group.cells for group in groups], nulls)
            for group, record in zip(groups, records, strict=True):
                found[group][key] = record
    return found


def group_tables(group: Group, tally: Tally) -> Tables:
    """A group's tables from its tally, indexed by the cells' numbers in the grid."""
    draws = _draws(group, tally)
    return Tables(_summary(group, tally), _failures(group, tally), pd.concat(draws) if draws else None)


def joined(parts: Sequence[Tables]) -> Tables:
    """A study's tables from those of its groups, in the grid's order."""
    draws = [part.draws for part in parts if part.draws is not None]
    failures = [part.failures for part in parts if len(part.failures)] or [parts[0].failures]
    summary = _in_grid_order([part.with_folds for part in parts])
    return Tables(summary, _in_grid_order(failures), _in_grid_order(draws) if draws else None)


def skeleton(groups: Sequence[Group]) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """A summary and draws with every kind of row and no results, on which exhibits can be tried before simulating."""
    draws = []
    for group in (group for group in groups if isinstance(group, SampleGroup)):
        one = Draws(np.ones((len(group.cells), len(DRAW_COLUMNS), 1)))
        kept = group.study.config.report.keep_draws
        draws += _draws(group, {("draws", name, str(j)): one for name in kept for j in range(len(group.targets.names))})
    return _in_grid_order([_summary(group, None) for group in groups]), _in_grid_order(draws) if draws else None
