"""Averaging a robust and an efficient estimator."""

from collections.abc import Callable, Mapping
from functools import partial

from dgp.errors import DesignError
from estimators.averaging import rules
from estimators.averaging.combined import AveragedFit, CombinedFit
from estimators.averaging.pair import Focus, Pair
from estimators.averaging.rules import Shrinkage
from estimators.inference import intervals
from estimators.numerics.linalg import Array
from sims.estimation.combining import Combining
from sims.estimation.estimation import Estimation
from sims.estimation.estimator_set import EstimatorSet
from sims.estimation.member_pairs import (
    candidates,
    covariance_of_all,
    failure_notes,
    interval_pair,
    of_all_members,
    rule_covariance,
    rule_pairs,
    true_covariance,
)
from sims.estimation.options import arguments_of
from sims.estimation.plugin_rules import plugin_rule
from sims.estimation.rules import AVERAGING_RULES, RuleEntry
from sims.estimation.specification import Specification
from sims.plugins import Plugins


class Average(Combining):
    """A weighted average of a robust and one or more efficient estimators."""

    robust: str = ""
    efficient: str = ""

    @classmethod
    def rules(cls, plugins: Plugins) -> Mapping[str, RuleEntry]:
        return AVERAGING_RULES | {name: plugin_rule(each) for (kind, name), each in plugins.items() if kind == "rule"}

    @property
    def members(self) -> list[str]:
        return self.among or [name for name in (self.robust, self.efficient) if name]

    @property
    def function(self) -> Callable[[Pair], Shrinkage | Array]:
        """Listed under `among`, two estimators get weights on the simplex too."""
        clipped = {"clip": True} if self.among and self.entry.many else {}
        return partial(self.entry.function, **arguments_of(self) | clipped)

    def check(self, spec: Specification) -> None:
        if bool(self.among) == bool(self.robust or self.efficient) or bool(self.robust) != bool(self.efficient):
            raise DesignError("give `robust` and `efficient`, or else `among`")

    def can_dominate(self, estimator_set: EstimatorSet) -> bool:
        """Whether a theorem covers this average, given its condition on tr(A). Shi's needs the true covariance alone."""
        if not self.entry.can_dominate or self.on_simplex:
            return False
        robust, efficient = self.members
        covariance = rule_covariance(self, estimator_set, robust, efficient)
        if self.takes_gain_by_efficiency:
            return covariance.kind == "efficient" and estimator_set.attain_bound(robust, efficient)
        return covariance == true_covariance(self, estimator_set, robust, efficient)

    def combine(self, estimation: Estimation) -> CombinedFit:
        fit: CombinedFit
        if self.on_simplex:
            members = candidates(self, estimation, covariance_of_all(self), estimation.spec.focus)
            fit = members.averaged(of_all_members(self, estimation, members))
        else:
            [pair] = rule_pairs(self, estimation, self.members[1:])
            start, end = map(estimation.coefficients, self.members)
            fit = AveragedFit(start, end, rules.weigh(self.function, pair), pair)
        fit.notes = failure_notes(self, estimation, fit)
        return fit

    def chosen_pair(self, estimation: Estimation, name: str, focus: Focus) -> Pair:
        if (shares := estimation.combined(name).shares) is not None:
            return candidates(self, estimation, covariance_of_all(self).for_inference(), focus).pair(shares)
        return interval_pair(self, estimation, focus)

    def naive_errors(self, estimation: Estimation, name: str, focus: Focus) -> Array:
        joint = self.chosen_pair(estimation, name, focus).joint
        return intervals.root_of(joint.mixed_variances(estimation.combined(name).weight))


ENTRIES = {"average": Average}
