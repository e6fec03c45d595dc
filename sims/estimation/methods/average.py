"""Averaging a robust and an efficient estimator."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import ClassVar

import numpy as np

from dgp.errors import DesignError
from estimators.averaging import rules
from estimators.averaging.combined import AveragedFit, CombinedFit
from estimators.averaging.pair import Focus, Pair
from estimators.averaging.rules import Shrinkage
from estimators.fitting.fit import Fit
from estimators.inference import intervals
from estimators.numerics.linalg import Array
from sims.estimation.combining import Combining
from sims.estimation.estimation import Estimation
from sims.estimation.estimator_set import EstimatorSet
from sims.estimation.options import arguments_of
from sims.estimation.plugin_entries import plugin_rule
from sims.estimation.rules import AVERAGING_RULES, RuleEntry
from sims.plugins import Plugins


class Average(Combining):
    """A weighted average of a robust and one or more efficient estimators."""

    other_usage: ClassVar[str] = "select, among: [a, b]"
    robust: str = ""
    efficient: str = ""

    @classmethod
    def rules(cls, plugins: Plugins) -> Mapping[str, RuleEntry]:
        return AVERAGING_RULES | {name: plugin_rule(each) for (kind, name), each in plugins.items() if kind == "rule"}

    @property
    def members(self) -> list[str]:
        return self.among or [name for name in (self.robust, self.efficient) if name]

    @property
    def on_simplex(self) -> bool:
        return len(self.members) > 2 or self.entry.takes_all_at_once

    @property
    def function(self) -> Callable[[Pair], Shrinkage | Array]:
        """Listed under `among`, two estimators get weights on the simplex too."""
        clipped = {"clip": True} if self.among and self.entry.many else {}
        return partial(self.entry.function, **arguments_of(self) | clipped)

    def check(self, name: str, estimator_set: EstimatorSet) -> None:
        if bool(self.among) == bool(self.robust or self.efficient) or bool(self.robust) != bool(self.efficient):
            raise DesignError("give `robust` and `efficient`, or else `among`")
        super().check(name, estimator_set)
        if self.on_simplex:
            self._check_simplex(estimator_set)

    def _check_simplex(self, estimator_set: EstimatorSet) -> None:
        if self.entry.many is None:
            able = ", ".join(name for name, entry in AVERAGING_RULES.items() if entry.many)
            raise DesignError(f"{self.rule} joins two estimators; for more, use one of {able}")
        if options := [key for key, value in arguments_of(self).items() if value and key != "clip"]:
            raise DesignError(f"`{options[0]}` is defined for two estimators; remove it")

    def can_dominate(self, estimator_set: EstimatorSet) -> bool:
        """Whether a theorem covers this average, given its condition on tr(A). Shi's needs the true covariance alone."""
        if not self.entry.can_dominate or self.on_simplex:
            return False
        robust, efficient = self.members
        own = self.covariance_of(estimator_set, robust, efficient)
        if self.takes_gain_by_efficiency:
            return own.assumes_efficiency and estimator_set.attain_bound(robust, efficient)
        return own == self.true_covariance(estimator_set, robust, efficient)

    def run(self, on: Estimation, name: str) -> Fit:
        fit: CombinedFit
        if self.on_simplex:
            assert self.entry.many
            candidates = self.candidates(on, self.simplex_covariance, on.spec.focus)
            fit = candidates.averaged(self.entry.many(candidates))
        else:
            pair, (start, end) = self.last_pair(on), map(on.coefficients, self.members)
            fit = AveragedFit(start, end, rules.weigh(self.function, pair), pair)
        fit.notes = self.failures(on, fit)
        return fit

    def chosen_pair(self, on: Estimation, name: str, focus: Focus) -> Pair:
        if (shares := on.combined(name).shares) is not None:
            return self.candidates(on, self.simplex_covariance.for_inference(), focus).pair(shares)
        return super().chosen_pair(on, name, focus)

    def _average_of_targets(self, on: Estimation, name: str, focus: Focus) -> Array:
        robust, efficient = (focus.value(on.coefficients(member)) for member in self.members)
        return np.asarray(robust + on.combined(name).weight[..., None] * (efficient - robust))

    def estimates(self, on: Estimation, name: str, focus: Focus) -> Array:
        """The focus of the averaged coefficients. A bound on the target's bias holds only if targets are averaged."""
        if self.entry.keeps_a_bias and focus.function:
            return self._average_of_targets(on, name, focus)
        return super().estimates(on, name, focus)

    def standard_errors(self, on: Estimation, name: str, focus: Focus) -> Array:
        return intervals.root_of(self.chosen_pair(on, name, focus).joint.mixed_variances(on.combined(name).weight))


ENTRIES = {"average": Average}
