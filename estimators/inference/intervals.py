"""Standard errors, confidence intervals and regions. An interval is its lower and its upper ends, each (..., t)."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from scipy import special

from estimators.averaging.pair import Pair
from estimators.numerics.linalg import Array, diagonal

Interval = tuple[Array, Array]


@dataclass(frozen=True)
class Region:
    """For each target, the union of the pieces `low` to `high` (..., t, pieces). An unused piece runs from +∞ to −∞."""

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


def student(estimate: Array, error: Array, level: float, df: Array) -> Interval:
    """The same with Student's quantiles, on `df` degrees of freedom: one number, or one for each sample (...)."""
    half = special.stdtrit(df, (1 + level) / 2)[..., None] * error
    return estimate - half, estimate + half


def conservative(pair: Pair, weight: Array, level: float) -> Interval:
    """The conservative interval: Tian, Section 3.2, with half of 1 − level spent on the region for each target's bias.

    The simulated variable is normal, so its quantiles and their extremes over the region have a closed form. Less its
    estimated bias, any average is the robust estimate, whose own interval this one contains: it is valid for any rule.
    """
    # The difference of two identical estimators has a variance of zero, which rounding can tip either way.
    noise = np.sqrt(np.maximum(diagonal(pair.joint.difference), 0))
    errors = root_of(pair.joint.mixed_variances(weight)) + np.abs(weight[..., None]) * noise
    return normal(pair.robust, errors, (1 + level) / 2)
