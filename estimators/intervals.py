"""Confidence intervals after averaging or selection. Each function returns the lower and upper ends (..., t)."""

import numpy as np
from scipy import special

from estimators.linalg import Array, diagonal
from estimators.pair import Pair

Interval = tuple[Array, Array]


def standard_error(cov: Array) -> Array:
    return np.sqrt(np.maximum(diagonal(cov), 0))


def normal(estimate: Array, error: Array, level: float) -> Interval:
    half = special.ndtri((1 + level) / 2) * error
    return estimate - half, estimate + half


def conservative(pair: Pair, weight: Array, level: float) -> Interval:
    """Tian, Section 3.2, with half of 1 − level spent on the region for each target's bias.

    The simulated variable is normal, so its quantiles and their extremes over the region have a closed form. Less its
    estimated bias, any average is the robust estimate, whose own interval this one contains: it is valid for any rule.
    """
    errors = standard_error(pair.joint.mixed(weight)) + np.abs(weight[..., None]) * standard_error(
        pair.joint.difference
    )
    return normal(pair.robust, errors, (1 + level) / 2)
