"""For one target: a rule's MSE at every bias, beside that of Armstrong, Kline and Sun's oracle."""

from typing import NamedTuple

import numpy as np

from estimators.averaging import limit
from estimators.averaging.adaptive import oracle_risk
from estimators.averaging.extremes import FAR, Change, LimitRisk, has_no_bound
from estimators.averaging.pair import Joint, Pair
from estimators.averaging.rules import Rule, weigh
from estimators.numerics.linalg import Array

#: Sizes of the efficient estimate's bias, in standard errors of the difference.
BIASES = np.concatenate([np.linspace(0, 5, 251), np.linspace(5.25, 15, 40), np.geomspace(16, 1e6, 90)])
#: Points of the integral. A weight that jumps needs more.
_SMOOTH, _JUMPING = 2000, 20_000


def _highest(change: Change, sign: int, risks: Array) -> float:
    """For biases of this sign. The far ones lie wide apart, so a peak among them is looked for more closely."""
    if has_no_bound(change(sign * FAR[:, None])):
        return np.inf
    biases = BIASES
    for _ in range(3 if BIASES[risks.argmax()] >= 15 else 0):
        low, high = biases.take([risks.argmax() - 1, risks.argmax() + 1], mode="clip")
        biases = np.linspace(low, high, 21)
        risks = 1 + change(sign * biases[:, None])
    return float(risks.max())


class RiskCurve(NamedTuple):
    """MSEs over the robust variance at each of `BIASES`. The rule's `own` are (2, biases), for either sign of the bias.

    `highest` is its largest MSE, also between those biases.
    """

    own: Array
    oracle: Array
    efficient: Array
    highest: float

    @classmethod
    def of(cls, rule: Rule, joint: Joint) -> "RiskCurve":
        """For covariances (1, 1)."""
        noise, variance = np.sqrt(joint.difference.item()), joint.robust.item()
        nearby = Pair(np.zeros(1), noise * np.linspace(-20, 20, 4001)[:, None], lambda: joint)
        jumps = np.abs(np.diff(np.broadcast_to(weigh(rule, nearby), nearby.distance.shape))).max() > 0.1
        change = LimitRisk(rule, joint, joint).change(_JUMPING if jumps else _SMOOTH)
        own = 1 + np.array([change(sign * BIASES[:, None]) for sign in (-1, 1)])
        gaps = noise * BIASES[:, None]
        return cls(
            own,
            oracle_risk(Pair(0 * gaps, gaps, lambda: joint)) / variance,
            limit.risk(joint.efficient, gaps, None) / variance,
            max(_highest(change, sign, risks) for sign, risks in zip((-1, 1), own, strict=True)),
        )

    @property
    def worse(self) -> Array:
        """The rule's MSE at the worse sign of each bias."""
        return np.asarray(self.own.max(axis=0))

    @property
    def max_gain(self) -> float:
        return max(1 - float(self.own.min()), 0.0)

    @property
    def max_loss(self) -> float:
        return max(self.highest - 1, 0.0)

    @property
    def regret(self) -> float:
        """The largest ratio to the oracle's MSE. That is 0 without a bias if the estimates are perfectly correlated."""
        if self.oracle.min() <= 1e-14:
            return np.inf
        # The oracle's MSE is at most 1.
        return max(float((self.worse / self.oracle).max()), self.highest)
