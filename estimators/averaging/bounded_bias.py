"""The fixed weight with the shortest interval, for a bounded bias: Armstrong and Kolesár (2021)."""

from functools import lru_cache

import numpy as np
from scipy import special

from estimators.averaging.pair import Pair
from estimators.failures import Unavailable
from estimators.numerics.linalg import Array, missing_with

#: Biases, in standard errors. Beyond the last, an interval misses on one side only.
_BIASES = np.linspace(0, 6, 6001)
_HALVINGS = 32


@lru_cache(maxsize=16)
def _critical_excess(level: float) -> Array:
    """cv(t) − t at each of `_BIASES`. The square of |N(t, 1)| is a noncentral χ²."""
    return np.asarray(np.sqrt(special.chndtrix(level, 1, _BIASES**2)) - _BIASES)


def critical_value(bias: Array, level: float) -> Array:
    """cv(t), the quantile of |N(t, 1)| at the `level`. It is convex, so interpolation errs upwards, by under 10⁻⁶."""
    return np.asarray(bias + np.interp(bias, _BIASES, _critical_excess(level)))


def bias_at(critical: float, level: float) -> float:
    """The t whose cv(t) is this, or 0 if cv(0) exceeds it."""
    excess = _critical_excess(level)
    return max(critical - float(np.interp(critical, _BIASES + excess, excess)), 0.0)


def shortest_weight(pair: Pair, max_bias: Array | float, level: float) -> Array:
    """The w (...) between 0 and a / b that minimises s(w)·cv(|w|·`max_bias` / s(w)), where s is the standard error.

    That length is convex in w, so its slope is bisected. The slope of cv is tanh(t·cv).
    """
    variance, noise = pair.joint.robust[..., 0, 0], pair.joint.difference[..., 0, 0]
    gain = variance - pair.joint.cross[..., 0, 0]
    with np.errstate(all="ignore"):
        best = np.where(pair.covariance_gain == 0, 0.0, np.abs(gain) / noise)
        low, step = 0 * best * max_bias, best
        for _ in range(_HALVINGS):
            step = step / 2
            trial = low + step
            error = np.sqrt(variance - 2 * trial * np.abs(gain) + trial**2 * noise)
            bias = trial * max_bias / error
            critical = critical_value(bias, level)
            rise = np.tanh(bias * critical)
            slope = (trial * noise - np.abs(gain)) / error * (critical - bias * rise) + max_bias * rise
            low = np.where(slope < 0, trial, low)
    return np.asarray(np.sign(gain) * low)


def bounded_bias(pair: Pair, max_bias: float, confidence: float | None = None) -> Array:
    """The weight with the shortest interval that covers if the efficient estimate's bias is at most `max_bias`.

    `confidence` is that interval's level. A study, a fit and a combination fill in their own.
    """
    if pair.robust.shape[-1] > 1:
        raise Unavailable("bounded_bias is defined for one coefficient; set `focus`, or use `bounded_loss`")
    return missing_with(shortest_weight(pair, max_bias, confidence or 0.95), pair.distance)
