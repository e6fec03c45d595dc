"""Monte Carlo errors of numbers that are calculated from several rows of a summary, which share their draws.

A row's folds hold each fold's part of its error, as a vector of length 1. The product of two such vectors is the
correlation of two rows. A row without them counts as independent of the others.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from estimators.numerics.linalg import Array, dot
from runners.tally import FOLDS
from sims.study.summary import FOLD_COLUMN

#: Folds are stored to three digits, so this share of each error's variance counts as the row's own.
_UNRESOLVED = 1e-6


@dataclass(frozen=True)
class MonteCarloErrors:
    """The errors of some rows: the part (rows, folds) that they can share, and the size (rows,) of the rest."""

    shared: Array
    separate: Array

    @classmethod
    def from_rows(cls, rows: pd.DataFrame, prefix: str = "") -> "MonteCarloErrors":
        """The errors that the rows hold in their columns of standard errors and folds, whose names start with `prefix`."""
        mcse, folds = rows[prefix + "mcse"].to_numpy(dtype=float), rows[prefix + FOLD_COLUMN]
        known = np.flatnonzero(folds.notna())
        if not len(known):
            return cls(np.zeros((len(rows), 1)), mcse)
        shared = np.zeros((len(rows), FOLDS))
        shared[known] = np.stack(folds.iloc[known].tolist())
        length = np.sqrt(dot(shared, shared))
        separate_share = np.where(length > 0.999, _UNRESOLVED, 1 - length**2)
        scale = mcse * np.sqrt(1 - separate_share) / np.where(length > 0, length, 1)
        return cls(shared * scale[:, None], mcse * np.sqrt(separate_share))

    def times(self, factors: Array | float) -> "MonteCarloErrors":
        """The error of each row's value times its factor."""
        return MonteCarloErrors(self.shared * np.reshape(factors, (-1, 1)), self.separate * np.abs(factors))

    def columns(self) -> dict[str, Any]:
        """The standard errors and their folds, as columns of a selection."""
        mcse = np.sqrt(dot(self.shared, self.shared) + self.separate**2)
        if self.shared.shape[1] == 1:
            return {"mcse": mcse, FOLD_COLUMN: np.full(len(mcse), np.nan)}
        return {"mcse": mcse, FOLD_COLUMN: list(self.shared / np.where(mcse > 0, mcse, 1)[:, None])}


def errors_of_sum(parts: Sequence[MonteCarloErrors]) -> MonteCarloErrors:
    """The error of the sum of several values in each row. What cannot be seen to be shared is taken to be independent."""
    width = max(part.shared.shape[1] for part in parts)
    shared = sum(np.broadcast_to(part.shared, (len(part.separate), width)) for part in parts)
    return MonteCarloErrors(np.asarray(shared), np.sqrt(sum(part.separate**2 for part in parts)))


def errors_of_means(rows: MonteCarloErrors, groups: Array) -> MonteCarloErrors:
    """The error of each group's mean. What cannot be seen to be shared gets the safe bound, the mean of its errors."""
    sums = pd.DataFrame(np.column_stack([rows.shared, rows.separate])).groupby(groups)
    means = sums.mean().mask(sums.count().lt(sums.size(), axis=0)).to_numpy()
    return MonteCarloErrors(means[:, :-1], means[:, -1])
