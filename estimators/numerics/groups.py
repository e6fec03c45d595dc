"""Sums of columns (..., n, k) within groups of rows."""

from functools import cached_property

import numpy as np
import scipy

from estimators.numerics.linalg import Array
from estimators.speed import accelerated


class Groups:
    """Rows whose `codes` (n,) number their groups from 0."""

    def __init__(self, codes: Array) -> None:
        self.codes, self.sizes = codes, np.bincount(codes)
        self.count = len(self.sizes)

    @cached_property
    def members(self) -> "scipy.sparse.csr_array":
        """(groups, n): 1 where a row belongs to a group."""
        return scipy.sparse.csr_array((np.ones(len(self.codes)), (self.codes, np.arange(len(self.codes)))))

    @accelerated
    def sums(self, columns: Array) -> Array:
        """The sums (..., groups, k) of the columns within each group."""
        sums: Array = (self.members @ columns.mT.reshape(-1, len(self.codes)).T).T
        return sums.reshape(*columns.shape[:-2], columns.shape[-1], self.count).mT

    @cached_property
    def places_by_size(self) -> list[Array]:
        """For each size of group: the rows (groups, size) of the groups that have it."""
        order, starts = np.argsort(self.codes, kind="stable"), np.cumsum(self.sizes) - self.sizes
        return [order[starts[self.sizes == size, None] + np.arange(size)] for size in np.unique(self.sizes)]

    def shares(self, weights: Array | None) -> Array:
        """Each row's share (..., n) of the `weights` (..., n) of its group. Without them, all rows weigh the same."""
        if weights is None:
            return np.asarray(1 / self.sizes[self.codes])
        totals = self.sums(weights[..., None])
        return np.asarray(weights / self.spread(np.where(totals == 0, 1, totals))[..., 0])

    def spread(self, values: Array) -> Array:
        """(..., n, k): for each row, its group's `values` (..., groups, k)."""
        return values.mT.take(self.codes, axis=-1).mT
