"""Which observations are independent. Each kind is one linear operation on scores, which every covariance goes through."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from estimators.numerics.columns import cross, weighted_cross
from estimators.numerics.groups import Groups
from estimators.numerics.linalg import Array, dot

#: Of a bootstrap's resamples, which are drawn with one call.
_ROWS_AT_A_TIME = 100_000

#: From so many units of a panel on, `hac: auto` clusters its errors by them.
_ENOUGH_UNITS = 5


def codes_of(labels: Array) -> Array:
    """The distinct labels (n,) numbered from 0, in their order."""
    if len(labels) and 0 <= labels.min() <= labels.max() < 4 * len(labels) and not (labels % 1).any():
        whole = labels.astype(int)  # counting is far quicker than sorting
        return cast(Array, (np.cumsum(np.bincount(whole) > 0) - 1)[whole])
    return np.unique(labels, return_inverse=True)[1]


def is_nested(codes: Array, within: Array) -> bool:
    """Whether each level of `codes` lies in one level of `within`."""
    outer = np.zeros(codes.max() + 1, dtype=within.dtype)
    outer[codes] = within
    return bool((outer[codes] == within).all())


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

    @property
    def units_are_rows(self) -> bool:
        """Whether each row is independent after all, as in clusters of one row."""
        return self.inflation == 1

    @property
    def for_errors(self) -> "Dependence":
        """The form that the adjusted errors take. This one serves Ω, the tests and the joint covariances."""
        return self

    def within_levels(self, left: Array, right: Array, levels: Array) -> Array:
        """Σ Kᵢⱼ·leftᵢ·rightⱼ over the rows (..., n) that share one of the `levels` (n,). K is a covariance's weight of a pair."""
        return dot(left, right)

    def units(self, scores: Array) -> Array:
        """Scores (..., n, m) as rows whose Gram matrix estimates the covariance of their sum."""
        return scores

    def cross(self, left: Array, u: Array, right: Array, v: Array) -> Array:
        """The covariance (..., a, b) of Σᵢ leftᵢuᵢ and Σᵢ rightᵢvᵢ, for columns (..., n, ·) and residuals (..., n)."""
        if self.independent:
            return weighted_cross(left, u, right, v)
        first = self.units(left * u[..., None])
        return cross(first, first if right is left and v is u else self.units(right * v[..., None]))

    def per_observation(self, weights: Array) -> Array:
        """Weights (..., units) as those of the observations: the transpose of `units`."""
        return weights

    def count(self, n: int) -> int:
        """The highest rank that a covariance can have."""
        return n

    def among(self, rows: Array, copies: Array | None = None) -> "Dependence":
        """The dependence among some of the rows, or among the rows of a resample."""
        return self

    def same_as(self, other: "Dependence") -> bool:
        """Whether samples with these two can share a batch."""
        return other.independent

    def allows_for(self, other: "Dependence") -> bool:
        """Whether errors of this kind stay right if the same rows have the other dependence."""
        if isinstance(other, Clusters):
            return other.count(len(other.codes)) == len(other.codes)
        return other.inflation == 1

    def resamples(self, generator: np.random.Generator, n: int, count: int) -> Iterator[Resample]:
        """`count` bootstrap samples of n rows, which keep the dependence."""
        step = max(1, _ROWS_AT_A_TIME // n)
        for start in range(0, count, step):
            yield from map(Resample, generator.integers(n, size=(min(step, count - start), n)))


INDEPENDENT = Dependence()


class Clusters(Dependence):
    """Rows that are dependent within clusters. `labels` (n,) are the same for the whole batch, as are any `periods` (n,)."""

    independent = False

    def __init__(self, labels: Array, periods: Array | None = None) -> None:
        self.codes, self.periods = codes_of(labels), periods
        self.groups = Groups(self.codes)

    @property
    def units_are_rows(self) -> bool:
        return self.groups.count == len(self.codes)

    def within_levels(self, left: Array, right: Array, levels: Array) -> Array:
        cells = Groups(codes_of(levels * self.groups.count + self.codes))
        return dot(cells.sums(left[..., None])[..., 0], cells.sums(right[..., None])[..., 0])

    def units(self, scores: Array) -> Array:
        return self.groups.sums(scores)

    def per_observation(self, weights: Array) -> Array:
        return weights[..., self.codes]

    def count(self, n: int) -> int:
        return self.groups.count

    def among(self, rows: Array, copies: Array | None = None) -> "Clusters":
        labels = self.codes[rows] + (0 if copies is None else copies * self.groups.count)
        return Clusters(labels, None if self.periods is None else self.periods[rows])

    @cached_property
    def neighbours(self) -> tuple[Array, Array]:
        """The rows that have the next period in their cluster, and the rows of that period."""
        assert self.periods is not None
        order = np.lexsort([self.periods, self.codes])
        follows = (np.diff(self.codes[order]) == 0) & (np.diff(self.periods[order]) == 1)
        return order[:-1][follows], order[1:][follows]

    def same_as(self, other: Dependence) -> bool:
        if not isinstance(other, Clusters) or not np.array_equal(self.codes, other.codes):
            return False
        return self.periods is None or other.periods is None or np.array_equal(self.periods, other.periods)

    def allows_for(self, other: Dependence) -> bool:
        groups = other.panel if isinstance(other, Serial) else other
        return super().allows_for(other) or (isinstance(groups, Clusters) and is_nested(groups.codes, self.codes))

    @cached_property
    def effective_count(self) -> float:
        """How many equal clusters would be as informative: Kish's (1965) formula, on their sizes."""
        sizes = np.bincount(self.codes).astype(float)
        return float(sizes.sum() ** 2 / (sizes @ sizes))

    def resamples(self, generator: np.random.Generator, n: int, count: int) -> Iterator[Resample]:
        for _ in range(count):
            drawn = self.groups.members[generator.integers(self.groups.count, size=self.groups.count)]
            yield Resample(drawn.indices, np.repeat(np.arange(self.groups.count), np.diff(drawn.indptr)))


class Serial(Dependence):
    """Newey and West's (1987) Bartlett kernel. It is the Gram matrix of the sums over windows of `lags` + 1 rows.

    In a `panel`, each unit's rows are a series of their own, and no window holds two units. The adjusted errors take
    `error_lags`, if those are given.
    """

    independent = False

    def __init__(self, lags: int, panel: Clusters | None = None, error_lags: int | None = None) -> None:
        self.lags, self.inflation, self.panel, self._error_lags = lags, lags + 1, panel, error_lags
        #: Each row's place when the units follow each other, with `lags` empty places between them.
        self._places = None
        if panel is not None:
            self._places = np.argsort(np.argsort(panel.codes, kind="stable")) + lags * panel.codes

    @staticmethod
    def usual_lags(n: int) -> int:
        """The rule of thumb of Newey and West (1994)."""
        return int(4 * (n / 100) ** (2 / 9))

    @classmethod
    def automatic(cls, length: int, panel: Clusters | None) -> "Serial":
        """The kernel for a series of this length. Its errors get the window 1.3√n of Lazarus, Lewis, Stock and Watson (2018).

        A window so long would make Ω too noisy to invert, so J and the weighting keep the usual one.
        """
        return cls(cls.usual_lags(length), panel, min(math.ceil(1.3 * math.sqrt(length)), length) - 1)

    @cached_property
    def for_errors(self) -> Dependence:
        """The form that the adjusted errors take: the wider window, or the clusters of a panel with enough units."""
        if self._error_lags is None:
            return self
        if self.panel is not None and self.panel.codes.max() + 1 >= _ENOUGH_UNITS:
            return self.panel
        return Serial(self._error_lags, self.panel)

    def within_levels(self, left: Array, right: Array, levels: Array) -> Array:
        places = np.arange(len(levels)) if self._places is None else self._places
        order, total = np.lexsort([places, levels]), dot(left, right)
        for step in range(1, min(self.lags + 1, np.bincount(levels).max())):
            early, late = order[:-step], order[step:]
            kernel = np.maximum(1 - (places[late] - places[early]) / self.inflation, 0) * (
                levels[early] == levels[late]
            )
            total = total + dot(left[..., early] * right[..., late] + left[..., late] * right[..., early], kernel)
        return total

    def _windows(self, values: Array) -> Array:
        """The sums along the last axis, over every window that holds a value."""
        sums = np.cumsum(np.pad(values, [(0, 0)] * (values.ndim - 1) + [(self.lags + 1, self.lags)]), axis=-1)
        return cast(Array, (sums[..., self.lags + 1 :] - sums[..., : -self.lags - 1]) / np.sqrt(self.lags + 1))

    def units(self, scores: Array) -> Array:
        series = scores.mT
        if self._places is not None:
            series = np.zeros((*series.shape[:-1], self._places.max() + 1))
            series[..., self._places] = scores.mT
        return self._windows(series).mT

    def per_observation(self, weights: Array) -> Array:
        series = self._windows(weights)[..., self.lags : weights.shape[-1]]
        return series if self._places is None else series[..., self._places]

    def among(self, rows: Array, copies: Array | None = None) -> "Serial":
        return self if self.panel is None else Serial(self.lags, self.panel.among(rows, copies), self._error_lags)

    def _has_panel_of(self, other: "Serial") -> bool:
        return (self.panel or INDEPENDENT).same_as(other.panel or INDEPENDENT)

    def same_as(self, other: Dependence) -> bool:
        return isinstance(other, Serial) and other.lags == self.lags and self._has_panel_of(other)

    def allows_for(self, other: Dependence) -> bool:
        if super().allows_for(other):
            return True
        return isinstance(other, Serial) and other.lags <= self.lags and self._has_panel_of(other)

    def resamples(self, generator: np.random.Generator, n: int, count: int) -> Iterator[Resample]:
        """Circular blocks of `lags` + 1 rows, whose variance is the same kernel's; in a panel, whole units."""
        if self.panel is not None:
            yield from self.panel.resamples(generator, n, count)
            return
        for _ in range(count):
            starts = generator.integers(n, size=-(-n // (self.lags + 1)))
            yield Resample((starts[:, None] + np.arange(self.lags + 1)).ravel()[:n] % n)
