"""Which observations are independent. Each kind is one linear operation on scores, which every covariance goes through."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from estimators.linalg import Array


@dataclass(frozen=True)
class Resample:
    """The rows of one bootstrap sample. `copies` numbers the drawn units, so that two copies of one count as two."""

    rows: Array
    copies: Array | None = None


class Dependence:
    """Independent observations, and the base of the other kinds."""

    independent = True

    def units(self, scores: Array) -> Array:
        """Scores (..., n, m) as rows whose Gram matrix estimates the covariance of their sum."""
        return scores

    def per_observation(self, weights: Array) -> Array:
        """Weights (..., units) as those of the observations: the transpose of `units`."""
        return weights

    def count(self, n: int) -> int:
        """The highest rank that a covariance can have."""
        return n

    def on(self, rows: Array, copies: Array | None = None) -> "Dependence":
        """The same dependence among some of the rows, or among the rows of a resample."""
        return self

    def same_as(self, other: "Dependence") -> bool:
        return other.independent

    def resamples(self, generator: np.random.Generator, n: int, count: int) -> Iterator[Resample]:
        return (Resample(generator.integers(n, size=n)) for _ in range(count))


INDEPENDENT = Dependence()


class Clusters(Dependence):
    """One label per observation, shared by the whole batch."""

    independent = False

    def __init__(self, labels: Array) -> None:
        self.codes = np.unique(labels, return_inverse=True)[1]
        self._sizes = np.bincount(self.codes)
        self._members = sparse.csr_array((np.ones(len(labels)), (self.codes, np.arange(len(labels)))))

    def units(self, scores: Array) -> Array:
        by_observation = np.moveaxis(scores, -2, 0)
        sums: Array = self._members @ by_observation.reshape(len(self.codes), -1)
        return np.moveaxis(sums.reshape(len(self._sizes), *by_observation.shape[1:]), 0, -2)

    def per_observation(self, weights: Array) -> Array:
        return weights[..., self.codes]

    def count(self, n: int) -> int:
        return len(self._sizes)

    def on(self, rows: Array, copies: Array | None = None) -> "Clusters":
        return Clusters(self.codes[rows] + (0 if copies is None else copies * len(self._sizes)))

    def same_as(self, other: Dependence) -> bool:
        return isinstance(other, Clusters) and np.array_equal(self.codes, other.codes)

    def resamples(self, generator: np.random.Generator, n: int, count: int) -> Iterator[Resample]:
        for _ in range(count):
            drawn = self._members[generator.integers(len(self._sizes), size=len(self._sizes))]
            yield Resample(drawn.indices, np.repeat(np.arange(len(self._sizes)), np.diff(drawn.indptr)))
