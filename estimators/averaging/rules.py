"""Rules that weight a pair: the weight is the efficient estimate's share."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import cast

import numpy as np
from scipy import special

from estimators.averaging.hausman import hausman_accepts
from estimators.averaging.pair import NEGLIGIBLE, Pair
from estimators.failures import Unavailable
from estimators.fitting.fit import Fit
from estimators.numerics.linalg import Array, diagonal, missing_with, square_root, whiten


@dataclass(frozen=True)
class Shrinkage:
    """The weight gain / (base + max(0, distance − allowance)), which every smooth rule of the papers is a case of."""

    gain: Array
    base: Array | float
    allowance: Array | None = None
    clip: bool = False

    def weight(self, distance: Array) -> Array:
        """The efficient estimate's weight (...) at `distance` (...), the loss of the estimates' difference."""
        excess = distance if self.allowance is None else np.maximum(distance - self.allowance, 0)
        # The tiny term makes 0/0, two identical estimators, a weight of 0.
        weight = self.gain / (excess + (self.base + 1e-300))
        return cast(Array, np.clip(weight, 0, 1) if self.clip else weight)


Rule = Callable[[Pair], Shrinkage | Array]


def weigh(rule: Rule, pair: Pair) -> Array:
    """The weight (...) that the rule gives the pair's efficient estimate."""
    outcome = rule(pair)
    return outcome.weight(pair.distance) if isinstance(outcome, Shrinkage) else outcome


def _dimension(pair: Pair) -> int:
    return pair.dimension or int(pair.robust.shape[-1] if pair.loss is None else square_root(pair.loss)[1].max())


def for_one_target(pair: Pair, name: str) -> None:
    """Refuse the rule `name` if the pair's loss covers more than one direction."""
    if _dimension(pair) > 1:
        raise Unavailable(f"{name} is defined for one coefficient; set `focus`, or use `general`, a rule for vectors")


def fixed(pair: Pair, weight: float) -> Array:
    """The weight that is given, whatever the data."""
    return missing_with(np.array(weight), pair.difference.sum(axis=-1))


def empirical_optimal(pair: Pair) -> Shrinkage:
    """Cheng, Liao and Shi (4.7), which is Shi (2.3). An estimated gain below zero gives the weight 0."""
    gain = np.maximum(pair.gain, 0)
    return Shrinkage(gain, gain)


def james_stein(pair: Pair, assume_efficient: bool = False, clip: bool = True) -> Shrinkage:
    """(tr A − 2ρmax(A)) / q, for A = Υ(V₁ − C). Unclipped, it is Green and Strawderman's (1991) estimator.

    With `assume_efficient`, C is taken to be V₂: Cheng, Liao and Shi (6.1) and (6.2).
    """
    if _dimension(pair) < 3:
        raise Unavailable(
            f"james_stein needs a loss over at least 3 coefficients, and this one covers {_dimension(pair)}: "
            "tr(A) − 2ρmax(A) is never positive, so it would always return the robust estimate"
        )
    gain, top = (pair.gain, pair.top_gain) if assume_efficient else (pair.covariance_gain, pair.top_covariance_gain)
    return Shrinkage(gain - 2 * top, 0.0, clip=clip)


def general(pair: Pair, assume_efficient: bool = False, require_gain: bool = False, clip: bool = True) -> Shrinkage:
    """Shi (2.2); (2.3) with `assume_efficient`; (3.23) with `require_gain`. As printed, it has no `clip` to [0, 1]."""
    gain, base = (pair.gain, pair.gain) if assume_efficient else (pair.covariance_gain, pair.noise)
    if require_gain:
        # The gap is positive semidefinite, up to rounding, just where this has a Cholesky factor.
        robust = pair.joint.robust
        gap = robust * (1 + NEGLIGIBLE * np.eye(robust.shape[-1])) - pair.joint.efficient
        gain = gain * np.isfinite(whiten(gap, diagonal(robust)[..., None])[..., -1, 0])
    return Shrinkage(gain, base, clip=clip)


def empirical_mse(pair: Pair, lambda_: float = 0.0, clip: bool = True) -> Shrinkage:
    """De Chaisemartin and D'Haultfœuille (2.3), and their pre-test family of Section 3.1 for λ > 0.

    It is Shi's weight for one target, and serves estimators of different rates unchanged (their Theorem 3.2).
    """
    for_one_target(pair, "empirical_mse")
    plain = general(pair)
    return Shrinkage(plain.gain, plain.base, lambda_ * pair.noise if lambda_ else None, clip)


def minimum_variance(pair: Pair, clip: bool = True) -> Array:
    """Chen, Jacho-Chávez and Linton (5.1) for two estimators and a scalar weight. It takes both to be unbiased."""
    return general(pair, clip=clip).weight(missing_with(np.zeros(()), pair.distance))


def inverse_variance(pair: Pair) -> Array:
    """Chen, Jacho-Chávez and Linton (5.1) with the covariance between the estimators ignored."""
    return missing_with(pair.robust_risk / (pair.robust_risk + pair.efficient_risk), pair.distance)


@cache
def _critical_value(df: int, level: float) -> float:
    return float(special.chdtri(df, level))


def j_accepts(fit: Fit, level: float) -> Array:
    """1 where the fit's J test does not reject at the significance `level`, 0 where it does, and NaN without a J."""
    return missing_with(fit.j_stat <= _critical_value(fit.j_df, level), fit.j_stat)


def j_pretest(pair: Pair, level: float = 0.05) -> Array:
    """Cheng, Liao and Shi (1.6): the efficient estimate unless its J test rejects."""
    fit = pair.efficient_fit or Fit(pair.efficient)
    if fit.j_df < 1:
        raise Unavailable("j_pretest needs an overidentified efficient estimator; give it `use_suspect: true`")
    return j_accepts(fit, level)


def hausman_pretest(pair: Pair, level: float = 0.05) -> Array:
    """The efficient estimate unless Hausman's test of the targets' difference rejects."""
    return hausman_accepts(pair, level)
