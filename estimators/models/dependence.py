"""Which observations are independent. Each kind is one linear operation on scores, which every covariance goes through."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np
import scipy

from estimators.numerics.linalg import Array


@dataclass(frozen=True)
class Resample:
    """The rows of one bootstrap sample. `copies` numbers the drawn units, so that two copies of one count as two."""

    rows: Array
    copies: Array | None = None


class Dependence:
    """Independent observations, and the base of the other kinds."""

    independent = True
    #: The square of the factor by which `units` raises the scores' sum.
    inflation = 1

    def units(self, scores: Array) -> Array:
        """Scores (..., n, m) as rows whose Gram matrix estimates the covariance of their sum."""
        return scores

    def per_observation(self, weights: Array) -> Array:
        """Weights (..., units) as those of the observations: the transpose of `units`."""
        return weights

    def count(self, n: int) -> int:
        """The highest rank that a covariance can have."""
        return n

    def small_sample(self, n: int, terms: Array) -> Array:
        """HC1's factor on the covariance."""
        return np.asarray(n / (n - terms))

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
        self._members = scipy.sparse.csr_array((np.ones(len(labels)), (self.codes, np.arange(len(labels)))))

    def units(self, scores: Array) -> Array:
        by_observation = np.moveaxis(scores, -2, 0)
        sums: Array = self._members @ by_observation.reshape(len(self.codes), -1)
        return np.moveaxis(sums.reshape(len(self._sizes), *by_observation.shape[1:]), 0, -2)

    def per_observation(self, weights: Array) -> Array:
        return weights[..., self.codes]

    def count(self, n: int) -> int:
        return len(self._sizes)

    def small_sample(self, n: int, terms: Array) -> Array:
        """Stata's."""
        return np.asarray(len(self._sizes) / (len(self._sizes) - 1) * (n - 1) / (n - terms))

    def on(self, rows: Array, copies: Array | None = None) -> "Clusters":
        return Clusters(self.codes[rows] + (0 if copies is None else copies * len(self._sizes)))

    def same_as(self, other: Dependence) -> bool:
        return isinstance(other, Clusters) and np.array_equal(self.codes, other.codes)

    def resamples(self, generator: np.random.Generator, n: int, count: int) -> Iterator[Resample]:
        for _ in range(count):
            drawn = self._members[generator.integers(len(self._sizes), size=len(self._sizes))]
            yield Resample(drawn.indices, np.repeat(np.arange(len(self._sizes)), np.diff(drawn.indptr)))


class Serial(Dependence):
    """Newey and West's (1987) Bartlett kernel. It is the Gram matrix of the sums over windows of `lags` + 1 rows."""

    independent = False

    def __init__(self, lags: int) -> None:
        self.lags, self.inflation = lags, lags + 1

    @staticmethod
    def usual_lags(n: int) -> int:
        """The rule of thumb of Newey and West (1994)."""
        return int(4 * (n / 100) ** (2 / 9))

    def _windows(self, values: Array) -> Array:
        """Along the last axis: the sums over every window that holds a value."""
        sums = np.cumsum(np.pad(values, [(0, 0)] * (values.ndim - 1) + [(self.lags + 1, self.lags)]), axis=-1)
        return cast(Array, (sums[..., self.lags + 1 :] - sums[..., : -self.lags - 1]) / np.sqrt(self.lags + 1))

    def units(self, scores: Array) -> Array:
        return self._windows(scores.mT).mT

    def per_observation(self, weights: Array) -> Array:
        return self._windows(weights)[..., self.lags : weights.shape[-1]]

    def same_as(self, other: Dependence) -> bool:
        return isinstance(other, Serial) and other.lags == self.lags

    def resamples(self, generator: np.random.Generator, n: int, count: int) -> Iterator[Resample]:
        """Circular blocks of `lags` + 1 rows, whose variance is the same kernel's."""
        for _ in range(count):
            starts = generator.integers(n, size=-(-n // (self.lags + 1)))
            yield Resample((starts[:, None] + np.arange(self.lags + 1)).ravel()[:n] % n)
