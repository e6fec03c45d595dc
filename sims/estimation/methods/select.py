"""Selecting among candidates by a criterion."""

from collections.abc import Callable, Mapping
from functools import partial
from operator import attrgetter
from typing import ClassVar, Literal

import numpy as np

from estimators.averaging import criteria, rules
from estimators.averaging.combined import SelectedFit, pick
from estimators.averaging.pair import Focus, Joint, Pair
from estimators.inference.intervals import root_of
from estimators.numerics.linalg import Array
from sims.config.schema import Names
from sims.estimation.combining import Combining
from sims.estimation.estimation import Estimation
from sims.estimation.intervals import INTERVALS
from sims.estimation.member_fits import factored_family, member_fits
from sims.estimation.member_pairs import (
    candidates,
    covariance_of_all,
    failure_notes,
    interval_pair,
    of_all_members,
    rule_covariance,
    rule_pairs,
    true_pair,
)
from sims.estimation.plugin_rules import plugin_rule
from sims.estimation.rules import SELECTION_RULES, RuleEntry
from sims.plugins import Plugins


class Select(Combining):
    """The candidate with the lowest criterion. The first is the valid one."""

    selects: ClassVar[bool] = True
    among: Names
    omega: Literal["valid", "own"] = "valid"
    valid_bias: Literal["estimated", "zero"] = "estimated"

    @classmethod
    def rules(cls, plugins: Plugins) -> Mapping[str, RuleEntry]:
        added = {name: plugin_rule(each) for (kind, name), each in plugins.items() if kind == "rule"}
        return SELECTION_RULES | {name: entry for name, entry in added.items() if entry.takes_all_at_once}

    @property
    def members(self) -> list[str]:
        return self.among

    def _pairs(self, estimation: Estimation) -> list[Pair]:
        """Each candidate with the valid one, which comes first."""
        valid, *others = self.among
        covariance = rule_covariance(self, estimation.estimator_set, valid, others[0])
        if self.valid_bias == "estimated" and covariance.estimates_bias:
            # As printed, Tian's (1) scores the valid candidate by its τ̂ too, which for GEL is not zero in a finite sample.
            *pairs, of_valid = rule_pairs(self, estimation, [*others, valid])
            return [of_valid, *pairs]
        pairs = rule_pairs(self, estimation, others)
        return [pairs[0].robust_alone(estimation.fit(valid)), *pairs]

    def combine(self, estimation: Estimation) -> SelectedFit:
        if self.entry.many or factored_family(self, estimation.estimator_set):
            members = candidates(self, estimation, covariance_of_all(self), estimation.spec.focus)
            if self.entry.many:
                scores = of_all_members(self, estimation, members)
            else:
                scores = rules.weigh(self.function, members.each_with_robust())
            choice, pairs = scores.argmin(axis=0), rule_pairs(self, estimation, self.among[-1:])
        else:
            pairs = self._pairs(estimation)
            scores, choice = criteria.choose(partial(rules.weigh, self.function), pairs)
        fit = SelectedFit(member_fits(self, estimation).chosen_coefficients(choice), scores, choice, pairs[-1])
        fit.notes = failure_notes(self, estimation, fit)
        return fit

    def naive_errors(self, estimation: Estimation, name: str, focus: Focus) -> Array:
        fit = estimation.selected(name)
        if INTERVALS[self.interval].shares_residuals:
            return root_of(interval_pair(self, estimation, focus).joint.mixed_variances(fit.weight))
        return member_fits(self, estimation).chosen_errors(fit.choice, focus)

    def chosen_pair(self, estimation: Estimation, name: str, focus: Focus) -> Pair:
        """Where the valid candidate is chosen, the other has no weight, and the second stands for it."""
        if len(self.among) == 2:
            return interval_pair(self, estimation, focus)
        choice = np.maximum(estimation.selected(name).choice, 1)

        def picked(part: Callable[[Pair], Array], core: int) -> Array:
            return pick(choice, lambda place: part(true_pair(self, estimation, self.among[place], focus)), core)

        def joint() -> Joint:
            return Joint(*(picked(attrgetter(f"joint.{part}"), 2) for part in ("robust", "efficient", "cross")))

        return Pair(picked(attrgetter("robust"), 1), picked(attrgetter("efficient"), 1), joint)


ENTRIES = {"select": Select}
