"""Standard errors, confidence intervals and regions. An interval is its lower and its upper ends, each (..., t)."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from scipy import special

from estimators.averaging.pair import NEGLIGIBLE, Pair
from estimators.failures import Unavailable
from estimators.inference.distributions import Normal
from estimators.numerics.linalg import Array, diagonal

Interval = tuple[Array, Array]


@dataclass(frozen=True)
class Region:
    """Each target's union of the pieces `low` to `high` (..., t, pieces). An unused piece runs from +∞ to −∞."""

    low: Array
    high: Array

    @classmethod
    def of(cls, interval: Interval) -> "Region":
        """An interval as a region of one piece."""
        return cls(interval[0][..., None], interval[1][..., None])

    @cached_property
    def failed(self) -> Array:
        return np.asarray((np.isnan(self.low) | np.isnan(self.high)).any(axis=-1))

    @property
    def hull(self) -> Interval:
        return self.low.min(axis=-1), self.high.max(axis=-1)

    @cached_property
    def length(self) -> Array:
        return cast(Array, np.maximum(self.high - self.low, 0).sum(axis=-1))

    def of_target(self, target: int) -> "Region":
        """The region of one target, whose ends are (..., pieces)."""
        return Region(self.low[..., target, :], self.high[..., target, :])

    def covers(self, values: Array) -> Array:
        """1 where the region holds `values` (..., t), 0 where it does not, and NaN where it failed."""
        inside = (self.low <= values[..., None]) & (values[..., None] <= self.high)
        return np.where(self.failed, np.nan, inside.any(axis=-1))


def standard_error(cov: Array) -> Array:
    """The standard errors (..., t) from a covariance (..., t, t)."""
    return root_of(diagonal(cov))


def root_of(variances: Array) -> Array:
    """The square roots of variances (..., t).

    NaN for a negative variance, unless that is rounding in a variance of zero.
    """
    if not (variances < 0).any():
        return np.sqrt(variances)
    rounding = (variances < 0) & (variances > -1e-12 * variances.max(axis=-1, keepdims=True))
    return np.sqrt(np.where(rounding, 0, np.where(variances < 0, np.nan, variances)))


def normal(estimate: Array, error: Array, level: float) -> Interval:
    """The normal interval at the confidence `level`, from estimates and their standard errors (..., t)."""
    half = special.ndtri((1 + level) / 2) * error
    return estimate - half, estimate + half


def tail_split(pair: Pair, errors: Array, distribution: Normal, level: float) -> Interval:
    """An interval with exact coverage at every bias, which is shorter than the robust one where the two estimates agree.

    It inverts a test that gives the share 1 − ε of α to one tail and ε to the other: Pratt (1963), Yu and Hoff (2018).
    The tail is picked by the sign of T + r(θ₁ − θ)/σ, which is independent of θ₁. Here T = D / sd(D), −r is the
    correlation of θ₁ with D, and ε = (2 − |r|) / 4. `errors` σ (..., t) and the `distribution` are the robust estimator's own.
    """
    variance, noise = diagonal(pair.joint.robust), diagonal(pair.joint.difference)
    gain = variance - diagonal(pair.joint.cross)
    # Where the difference tells nothing, r is 0 and this is the robust interval.
    tells = (noise > NEGLIGIBLE * variance) & (np.abs(gain) > 0) & np.isfinite(pair.difference)
    r = np.where(tells, np.clip(gain / np.sqrt(np.where(tells, variance * noise, 1)), -1, 1), 0)
    t_over_r = np.where(tells, pair.difference / np.sqrt(np.where(tells, noise, 1)) / np.where(tells, r, 1), 0)
    share = (2 - np.abs(r)) / 4
    near, far = distribution.quantile((1 - level) * (1 - share)), distribution.quantile((1 - level) * share)
    return pair.robust - errors * np.clip(-t_over_r, near, far), pair.robust + errors * np.clip(t_over_r, near, far)


def conservative(pair: Pair, weight: Array, level: float) -> Interval:
    """The conservative interval: Tian, Section 3.2, with half of 1 − level spent on the region for each target's bias.

    The simulated variable is normal, so its quantiles and their extremes over the region have a closed form. Less its
    estimated bias, any average is the robust estimate, whose own interval this one contains: it is valid for any rule.
    """
    # The difference of two identical estimators has a variance of zero, which rounding can tip either way.
    noise = np.sqrt(np.maximum(diagonal(pair.joint.difference), 0))
    errors = root_of(pair.joint.mixed_variances(weight)) + np.abs(weight[..., None]) * noise
    return normal(pair.robust, errors, (1 + level) / 2)


def percentile(resampled: Array, level: float) -> Interval:
    """Efron's (1979) interval from estimates (..., resamples, t). Its ends have the ranks (B + 1)α/2 from either side.

    B counts the resamples that have an estimate. If over a tenth have none, there is no interval.
    """
    tail, wanted = (1 - level) / 2, resampled.shape[-2]
    if (wanted + 1) * tail < 1 - 1e-9:
        raise Unavailable(
            f"a {100 * level:g}% bootstrap interval needs {1 / tail - 1:.0f} or more `resamples`; raise them"
        )
    is_known = np.isfinite(resampled)
    ordered, count = np.sort(np.where(is_known, resampled, np.nan), axis=-2), is_known.sum(axis=-2, keepdims=True)

    def quantile(probability: float) -> Array:
        rank = np.clip((count + 1) * probability - 1, 0, np.maximum(count - 1, 0))
        low, high = (np.take_along_axis(ordered, end(rank).astype(int), axis=-2) for end in (np.floor, np.ceil))
        return np.where(count >= 0.9 * wanted, low + rank % 1 * (high - low), np.nan)[..., 0, :]

    return quantile(tail), quantile(1 - tail)
