"""What a block of replications leaves behind. Each kind has cells on its first axis and merges with later blocks."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np

from runners.grid import Array

#: Replication r lies in fold r mod FOLDS. Sums by fold tell how far the errors of two cells go together.
FOLDS = 50


@dataclass(frozen=True)
class Record:
    """Arrays whose first axis is the cells."""

    def arrays(self) -> list[Array]:
        """The fields, in the order in which the constructor takes them."""
        return list(vars(self).values())

    def take(self, cells: Array) -> Self:
        """The record of the cells at these positions."""
        return type(self)(*(array[cells] for array in self.arrays()))

    def for_cells(self, count: int) -> Self:
        """The record for `count` cells. One with a single row holds for every cell."""
        return self if len(self.arrays()[0]) == count else self.take(np.zeros(count, dtype=int))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """One record with the cells of all the parts, in order."""
        if len(parts) == 1:
            return parts[0]
        return cls(*map(np.concatenate, zip(*(part.arrays() for part in parts), strict=True)))

    def merge(self, later: Any) -> Self:
        """The record of these replications and of `later` ones, in the same cells."""
        raise NotImplementedError


_lower_triangle = cache(np.tril_indices)


def _side_by_side(parts: Sequence[Array]) -> Array:
    cells = max(map(len, parts))
    return np.concatenate(
        [part if len(part) == cells else part.repeat(cells, 0) for part in parts], axis=1, dtype=float
    )


@dataclass(frozen=True)
class Moments(Record):
    """Count, means and centred cross-products (the lower triangle) of some features. Its size is fixed."""

    count: Array
    mean: Array
    comoment: Array

    @classmethod
    def of(cls, *parts: Array) -> "Moments":
        """The moments of features given as arrays (cells or 1, features, replications).

        A replication counts only if all its features are finite.
        """
        values = _side_by_side(parts)
        usable = np.isfinite(values).all(axis=1, keepdims=True)
        count = usable.sum(axis=-1, dtype=float)
        mean = np.where(usable, values, 0).sum(axis=-1) / np.maximum(count, 1)
        # A second pass makes the mean of a constant exact, and so its variance zero.
        mean += np.where(usable, values - mean[..., None], 0).sum(axis=-1) / np.maximum(count, 1)
        centred = np.where(usable, values - mean[..., None], 0)
        rows = [(centred[:, : i + 1] * centred[:, i, None]).sum(axis=-1) for i in range(mean.shape[1])]
        return cls(count[:, 0], mean, np.concatenate(rows, axis=1))

    def merge(self, later: "Moments") -> "Moments":
        """The pairwise update of Chan, Golub and LeVeque."""
        count, step = self.count + later.count, later.mean - self.mean
        share = (later.count / np.maximum(count, 1))[:, None]
        rows, columns = _lower_triangle(step.shape[1])
        between = step[:, rows] * step[:, columns] * (share * self.count[:, None])
        return Moments(count, self.mean + share * step, self.comoment + later.comoment + between)

    def covariance(self) -> Array:
        """The features' sample covariance (cells, features, features)."""
        rows, columns = _lower_triangle(self.mean.shape[1])
        cov = np.empty((len(self.mean), self.mean.shape[1], self.mean.shape[1]))
        degrees = np.where(self.count > 1, self.count - 1, np.nan)
        cov[:, rows, columns] = cov[:, columns, rows] = self.comoment / degrees[:, None]
        return cov


def sums_by_fold(values: Array, start: int = 0) -> Array:
    """The sums (..., folds) of values (..., replications), of which the first has the number `start`."""
    before = start % FOLDS
    after = -(before + values.shape[-1]) % FOLDS
    if before or after:
        padded = np.zeros((*values.shape[:-1], before + values.shape[-1] + after))
        padded[..., before : before + values.shape[-1]] = values
        values = padded
    return np.asarray(values.reshape(*values.shape[:-1], -1, FOLDS).sum(axis=-2, dtype=float))


@dataclass(frozen=True)
class FoldedMoments(Moments):
    """`Moments`, with each fold's count (cells, folds) and sums (cells, features, folds)."""

    fold_counts: Array
    fold_sums: Array

    @classmethod
    def adding_to(cls, moments: Moments, parts: Sequence[Array], start: int) -> "FoldedMoments":
        """The `moments` with the sums by fold of the features that made them, whose first replication is number `start`."""
        values = _side_by_side(parts)
        usable = np.asarray(np.isfinite(values).all(axis=1))
        if not usable.all():
            values = np.where(usable[:, None], values, 0)
        counts, sums = sums_by_fold(usable, start), sums_by_fold(values, start)
        return cls(moments.count, moments.mean, moments.comoment, counts, sums)

    def merge(self, later: Any) -> "FoldedMoments":
        whole = super().merge(later)
        counts, sums = self.fold_counts + later.fold_counts, self.fold_sums + later.fold_sums
        return FoldedMoments(whole.count, whole.mean, whole.comoment, counts, sums)


@dataclass(frozen=True)
class Draws(Record):
    """Every replication's values (cells, features, replications), for measures that need them."""

    values: Array

    def merge(self, later: "Draws") -> "Draws":
        return Draws(np.concatenate([self.values, later.values], axis=-1))


@dataclass(frozen=True)
class Events(Record):
    """How often something happened, and the first replication in which it did (infinite if in none)."""

    count: Array
    first: Array

    @classmethod
    def of(cls, happened: Array, start: int) -> "Events":
        """The events in `happened` (cells, replications), whose first replication has the number `start`."""
        count = happened.sum(axis=-1)
        return cls(count, np.where(count > 0, start + happened.argmax(axis=-1), np.inf))

    def either(self, other: Any) -> "Events":
        """The larger count and the earlier first, of two counts of one event in the same replications."""
        return Events(np.maximum(self.count, other.count), np.minimum(self.first, other.first))

    def merge(self, later: "Events") -> "Events":
        return Events(self.count + later.count, np.minimum(self.first, later.first))


NO_EVENTS = Events(np.zeros(1, dtype=int), np.full(1, np.inf))
KINDS: dict[str, type[Record]] = {kind.__name__: kind for kind in (Moments, FoldedMoments, Draws, Events)}
Tally = dict[tuple[str, ...], Record]


def merge(earlier: Tally, later: Tally) -> Tally:
    """The tally of two runs of replications in the same cells. A key that only one has is kept as it is."""
    return earlier | {key: earlier[key].merge(record) if key in earlier else record for key, record in later.items()}


def join_cells(parts: Sequence[tuple[int, Tally]]) -> Tally:
    """One tally from those of consecutive cells, each with its number of cells. A part can lack only events."""
    joined: Tally = {}
    for key in dict.fromkeys(key for _, tally in parts for key in tally):
        records = [tally.get(key, NO_EVENTS).for_cells(cells) for cells, tally in parts]
        joined[key] = records[0].join(records)
    return joined
