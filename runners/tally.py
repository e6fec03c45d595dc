"""What a block of replications leaves behind. Each kind has cells on its first axis and merges with later blocks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Self, cast

import numpy as np

from runners.grid import Array


def _accumulate(head: Array, tail: Array, count: Array, mean: Array, comoment: Array) -> None:
    split, replications = head.shape[1:]
    features = mean.shape[1]
    centred, unusable = np.empty((features, replications)), np.empty(replications)
    for cell in range(len(count)):
        first, second, used = head[cell % len(head)], tail[cell % len(tail)], replications
        for i in range(features):
            row, total = first[i] if i < split else second[i - split], 0.0
            for r in range(replications):
                total += row[r]
            centre = mean[cell, i] = total / replications
            for r in range(replications):
                centred[i, r] = row[r] - centre
        if not np.isfinite(mean[cell].sum()):
            unusable[:] = 0
            for i in range(features):
                for r in range(replications):
                    centred[i, r] = first[i, r] if i < split else second[i - split, r]
                    if not unusable[r] and not np.isfinite(centred[i, r]):
                        unusable[r], used = 1, used - 1
            for i in range(features):
                total = 0.0
                for r in range(replications):
                    total += 0.0 if unusable[r] else centred[i, r]
                mean[cell, i] = total / max(used, 1)
                for r in range(replications):
                    centred[i, r] = 0.0 if unusable[r] else centred[i, r] - mean[cell, i]
        count[cell], place = used, 0
        for i in range(features):
            for j in range(i + 1):
                total = 0.0
                for r in range(replications):
                    total += centred[i, r] * centred[j, r]
                comoment[cell, place] = total
                place += 1


@cache
def _compiled() -> Callable[..., None]:
    import numba  # slow to load, and reports do without

    jit = partial(numba.njit, fastmath={"contract", "reassoc"})
    try:
        return cast(Callable[..., None], jit(cache=True)(_accumulate))
    except RuntimeError:  # there is no writable folder for the cache
        return cast(Callable[..., None], jit()(_accumulate))


@dataclass(frozen=True)
class Record:
    """Arrays whose first axis is the cells."""

    def arrays(self) -> list[Array]:
        return list(vars(self).values())

    def take(self, cells: Array) -> Self:
        return type(self)(*(array[cells] for array in self.arrays()))

    def for_cells(self, count: int) -> Self:
        """A record with one row holds for every cell."""
        return self if len(self.arrays()[0]) == count else self.take(np.zeros(count, dtype=int))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*(part.arrays() for part in parts), strict=True)))

    def merge(self, later: Any) -> Self:
        raise NotImplementedError


@dataclass(frozen=True)
class Moments(Record):
    """Count, means and centred cross-products (the lower triangle) of some features. Its size is fixed."""

    count: Array
    mean: Array
    comoment: Array

    @classmethod
    def of(cls, head: Array, tail: Array | None = None) -> "Moments":
        """From one or two arrays (cells or 1, features, replications), which need not be copied into one.

        A replication counts only if all its features are finite.
        """
        tail = head[:, :0] if tail is None else tail
        cells, features = max(len(head), len(tail)), head.shape[1] + tail.shape[1]
        moments = cls(np.empty(cells), np.empty((cells, features)), np.empty((cells, features * (features + 1) // 2)))
        _compiled()(*(np.require(part, float, ["C", "W"]) for part in (head, tail)), *moments.arrays())
        return moments

    def merge(self, later: "Moments") -> "Moments":
        """The pairwise update of Chan, Golub and LeVeque."""
        count, step = self.count + later.count, later.mean - self.mean
        share = (later.count / np.maximum(count, 1))[:, None]
        rows, columns = np.tril_indices(step.shape[1])
        between = step[:, rows] * step[:, columns] * (share * self.count[:, None])
        return Moments(count, self.mean + share * step, self.comoment + later.comoment + between)

    def covariance(self) -> Array:
        """The features' sample covariance (cells, features, features)."""
        rows, columns = np.tril_indices(self.mean.shape[1])
        cov = np.empty((len(self.mean), self.mean.shape[1], self.mean.shape[1]))
        degrees = np.where(self.count > 1, self.count - 1, np.nan)
        cov[:, rows, columns] = cov[:, columns, rows] = self.comoment / degrees[:, None]
        return cov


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
        count = happened.sum(axis=-1)
        return cls(count, np.where(count > 0, start + happened.argmax(axis=-1), np.inf))

    def either(self, other: Any) -> "Events":
        """Of two counts of one event in the same replications."""
        return Events(np.maximum(self.count, other.count), np.minimum(self.first, other.first))

    def merge(self, later: "Events") -> "Events":
        return Events(self.count + later.count, np.minimum(self.first, later.first))


NO_EVENTS = Events(np.zeros(1, dtype=int), np.full(1, np.inf))
KINDS: dict[str, type[Record]] = {kind.__name__: kind for kind in (Moments, Draws, Events)}
Tally = dict[tuple[str, ...], Record]


def merge(earlier: Tally, later: Tally) -> Tally:
    return earlier | {key: earlier[key].merge(record) if key in earlier else record for key, record in later.items()}


def join_cells(parts: Sequence[tuple[int, Tally]]) -> Tally:
    """Tallies of consecutive cells, each with its number of cells. Only events can be absent from a part."""
    joined: Tally = {}
    for key in dict.fromkeys(key for _, tally in parts for key in tally):
        records = [tally.get(key, NO_EVENTS).for_cells(cells) for cells, tally in parts]
        joined[key] = records[0].join(records)
    return joined
