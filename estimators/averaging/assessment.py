"""What a rule can gain and lose on one pair of estimates, and whether a theorem rules out a loss."""

from dataclasses import dataclass

import numpy as np

from estimators.averaging.adaptive import oracle_risk
from estimators.averaging.dominance import Dominance
from estimators.averaging.extremes import BIASES, LimitRisk
from estimators.averaging.pair import Joint, Pair, weighted_trace
from estimators.numerics.linalg import Array


@dataclass(frozen=True)
class Assessment:
    """A rule's risk on one pair, against the robust estimate's. Its extremes are searched for when first asked for.

    Attributes
    ----------
    targets : how many the pair has.
    dominance, gain_ratio : whether the dominance condition holds at the pair's covariances, and tr(A)/ρmax(A).
    guarantee : whether it holds, and a theorem covers this rule with this covariance.
    limit : the risk at every bias. None unless the rule is known to depend on the difference of the estimates alone,
        and the covariances are finite.
    has_no_loss : whether the estimated loss is zero, because no direction gains.
    """

    targets: int
    dominance: bool = False
    gain_ratio: float = np.nan
    guarantee: bool = False
    limit: LimitRisk | None = None
    has_no_loss: bool = False

    @classmethod
    def of(cls, pair: Pair, terms: Dominance, has_theorem: bool, limit: LimitRisk | None) -> "Assessment":
        """The assessment of one sample's pair, from the `terms` of the dominance condition that goes with the rule."""
        holds = bool(terms.holds.item())
        return cls(pair.robust.shape[-1], holds, (terms.trace / terms.top).item(), holds and has_theorem, limit)

    @property
    def _bounds(self) -> tuple[float, float] | tuple[None, None]:
        if self.limit is None:
            return None, None
        best, worst = self.limit.extremes
        if np.isnan(best.change + worst.change):
            return None, None
        return abs(best.change), 0.0 if self.guarantee else worst.change

    @property
    def max_gain(self) -> float | None:
        """The most by which the risk can fall, as a share of the robust estimate's."""
        return self._bounds[0]

    @property
    def max_loss(self) -> float | None:
        """The most by which the risk can rise, as a share of the robust estimate's. It may be infinite."""
        return self._bounds[1]

    @property
    def efficient_gain(self) -> float | None:
        """The share of the robust estimate's risk that the efficient one saves where it has no bias."""
        if self.limit is None:
            return None
        true, loss = self.limit.true, self.limit.pair.loss
        return 1 - (weighted_trace(true.efficient, loss) / weighted_trace(true.robust, loss)).item()

    @property
    def regret(self) -> float:
        """The largest ratio of one target's MSE to the oracle's: Armstrong, Kline and Sun. NaN for several targets."""
        if self.limit is None or self.max_loss is None or self.targets > 1:
            return np.nan
        oracle = oracle_risks(self.limit.true)
        if oracle.min() <= 1e-14:  # perfectly correlated estimates, without a bias
            return np.inf
        # The oracle's MSE is at most 1, and the highest risk may lie between the grid's biases.
        return max(float((self.limit.risks_by_size / oracle).max()), 1 + self.max_loss)


def oracle_risks(joint: Joint) -> Array:
    """The MSE of an oracle who knows that one target's bias is at most each of `BIASES`, over the robust variance."""
    gaps = np.sqrt(joint.difference.item()) * BIASES[:, None]
    return np.asarray(oracle_risk(Pair(0 * gaps, gaps, joint)) / joint.robust.item())
