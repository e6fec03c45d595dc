"""Criteria for selecting among candidates. Each scores the efficient side of a pair; the lowest score wins.

The robust side is the valid estimator, which is scored as a pair with itself. Risks are on Tian's √n scale.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import cast

import numpy as np
from scipy import special

from estimators.averaging.pair import Pair, quadratic_form
from estimators.averaging.rules import Rule, weigh
from estimators.failures import Unavailable
from estimators.numerics.linalg import Array, missing_with

Criterion = Callable[[Pair], Array]


def fmsc(pair: Pair, positive_part: bool = False) -> Array:
    """Tian (1): an unbiased estimate of the asymptotic MSE. For several targets it estimates the weighted sum."""
    squared_bias = (quadratic_form(pair.bias, pair.loss) if pair.estimate_bias else pair.distance) - pair.noise
    if positive_part:
        squared_bias = np.maximum(squared_bias, 0)
    return cast(Array, pair.n * (squared_bias + pair.efficient_risk))


def _scalar(pair: Pair, name: str) -> tuple[Array, Array, Array]:
    """κ′τ̂, κ′Ûκ and κ′Υ̂κ."""
    if pair.robust.shape[-1] != 1:
        raise Unavailable(f"{name} is defined for one target; set `focus`, or use fmsc, aic or bic")
    joint = pair.joint
    return (
        np.sqrt(pair.n) * pair.bias[..., 0],
        pair.n * joint.efficient[..., 0, 0],
        pair.n * joint.difference[..., 0, 0],
    )


def absolute_moment(mean: Array, variance: Array, p: float) -> Array:
    """E|N(mean, variance)|ᵖ. Kummer's function covers the odd and the even case of Tian's Appendix A."""
    centred = (2 * variance) ** (p / 2) * special.gamma((p + 1) / 2) / np.sqrt(np.pi)
    square = mean**2 / (2 * variance)
    if p == 1:  # the folded normal's mean, which is many times quicker
        shifted = centred * np.exp(-square) + np.abs(mean) * special.erf(np.sqrt(square))
    else:
        shifted = centred * special.hyp1f1(-p / 2, 0.5, -square)
    return np.where(variance == 0, np.abs(mean) ** p, shifted)


def lp(pair: Pair, p: float = 2.0) -> Array:
    """The plug-in estimate of the asymptotic Lₚ risk."""
    bias, variance, _ = _scalar(pair, "a plug-in risk (fmac, lp)")
    return absolute_moment(bias, variance, p)


def fmac(pair: Pair) -> Array:
    """Tian (3): the plug-in mean absolute error."""
    return lp(pair, 1.0)


def fmlc(pair: Pair, c: float = 1.0) -> Array:
    """Tian (2): an unbiased estimate of the asymptotic linex risk with asymmetry c."""
    bias, variance, bias_variance = _scalar(pair, "fmlc")
    return cast(Array, np.exp(c**2 * (variance - bias_variance) / 2 + c * bias) - c * bias - 1)


def choose(criterion: Criterion, pairs: Sequence[Pair]) -> tuple[Array, Array]:
    """The scores (candidates, ...), NaN where a candidate failed, and the winner's index. Ties go to the earlier one."""
    scores = np.stack(np.broadcast_arrays(*(missing_with(criterion(pair), pair.distance) for pair in pairs)))
    return scores, np.argmin(scores, axis=0)


def chooses_efficient(criterion: Rule, pair: Pair) -> Array:
    """1 where the criterion scores the pair's efficient estimate below the robust one, and else 0."""
    return choose(partial(weigh, criterion), [pair.robust_alone(), pair])[1].astype(float)
