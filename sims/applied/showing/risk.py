"""What an average of two can gain and lose in this sample's limit experiment, and whether a theorem bounds that."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from estimators.averaging.extremes import LimitRisk
from estimators.numerics.linalg import finite
from sims.applied.fitting.fitted import Fitted
from sims.applied.words import DOMINANCE, no_dominance
from sims.estimation.member_pairs import true_pair
from sims.estimation.methods.average import Average


@dataclass(frozen=True)
class AverageRisk:
    """Its text is a sentence of the summary. The extremes are searched for when it is first asked for.

    Attributes
    ----------
    holds, ratio : whether the dominance condition holds in this sample, and tr(A)/ρmax(A).
    guaranteed : whether it holds, and a theorem covers this rule with this covariance.
    limit : None for a rule that is not known to depend on the difference of the estimates alone, and where the true
        covariance is not finite.
    label : what comes before the sentence.
    has_no_loss : whether the estimated loss is zero, because no direction gains.
    targets : how many there are.
    """

    holds: bool
    ratio: float
    guaranteed: bool
    limit: LimitRisk | None
    label: str = ""
    has_no_loss: bool = False
    targets: int | None = None

    @classmethod
    def of(cls, fitted: Fitted, name: str, label: str = "") -> "AverageRisk":
        """Of the average with this name."""
        on, average = fitted.on, cast(Average, fitted.on.estimator_set.methods[name])
        pair, entry, limit = on.combined(name).pair, average.entry, None
        dominance = average.dominance(pair)
        if not (entry.reads_fits or entry.is_test) and not pair.robust_risk.item():
            return cls(False, np.nan, False, None, label, has_no_loss=True)
        if not (entry.reads_fits or entry.plugin):
            true = true_pair(average, on, average.members[1], on.spec.focus).joint
            is_usable = finite(true.difference, 2).all() and (pair.robust_risk > 0).all()
            limit = LimitRisk.of(average.function, pair, true) if is_usable else None
        holds, ratio = bool(dominance.holds.item()), (dominance.trace / dominance.top).item()
        return cls(
            holds, ratio, holds and average.can_dominate(on.estimator_set), limit, label, targets=pair.robust.shape[-1]
        )

    @property
    def max_gain(self) -> float | None:
        return None if self.limit is None else abs(self.limit.extremes[0].change)

    @property
    def max_loss(self) -> float | None:
        if self.limit is None:
            return None
        return 0.0 if self.guaranteed else self.limit.extremes[1].change

    def __str__(self) -> str:
        if self.has_no_loss:
            return f"{self.label}Nothing is gained at the estimated covariances, so the loss `gain` is zero and gives no weight."
        holds = f"{DOMINANCE} holds in this sample (ratio {self.ratio:.2f})"
        if self.guaranteed:
            promise = "If it holds in the population, averaging cannot raise the asymptotic risk"
            at_best = "" if self.max_gain is None else f"; at best it lowers it by {self.max_gain:.1%}"
            return f"{self.label}{holds}. {promise}{at_best}."
        condition = no_dominance(self.targets)
        if self.holds:
            condition = f"{holds}, but no theorem covers this rule with this covariance."
        if self.max_loss is None:
            return f"{self.label}This average can raise the risk as well as lower it. {condition}"
        rise = "can raise it without limit" if np.isinf(self.max_loss) else f"raises it by at most {self.max_loss:.1%}"
        bounds = f"averaging lowers the asymptotic risk by at most {self.max_gain:.1%} and {rise}"
        return f"{self.label}At the estimated covariances and over every bias, {bounds}. {condition}"
