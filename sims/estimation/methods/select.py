"""Selecting among candidates by a criterion."""

from collections.abc import Mapping
from functools import cache
from typing import ClassVar, Literal

import numpy as np

from dgp.errors import DesignError
from estimators.averaging import criteria, rules
from estimators.averaging.combined import SelectedFit, pick
from estimators.averaging.pair import Focus, Pair
from estimators.averaging.rules import Shrinkage
from estimators.fitting.fit import Fit
from estimators.inference import intervals
from estimators.inference.fixed_length import fixed_length
from estimators.numerics.linalg import Array, missing_with
from sims.config.schema import Names
from sims.estimation.combining import Combining
from sims.estimation.covariances import Efficient
from sims.estimation.estimation import Estimation
from sims.estimation.estimator_set import EstimatorSet
from sims.estimation.rules import SELECTION_RULES, RuleEntry
from sims.plugins import Plugins


class Select(Combining):
    """The candidate with the lowest criterion. The first is the valid one."""

    other_usage: ClassVar[str] = "average, robust: a, efficient: b"
    among: Names
    omega: Literal["valid", "own"] = "valid"
    valid_bias: Literal["estimated", "zero"] = "estimated"
    interval: Literal["naive", "fixed_length", "conservative"] = "naive"

    @classmethod
    def rules(cls, plugins: Plugins) -> Mapping[str, RuleEntry]:
        return SELECTION_RULES

    @property
    def members(self) -> list[str]:
        return self.among

    @property
    def errors_need_every_fit(self) -> bool:
        """One sample needs only the chosen one's, but a batch of them may choose every member."""
        return self.interval != "naive"

    def check(self, name: str, estimator_set: EstimatorSet) -> None:
        super().check(name, estimator_set)
        if self.interval == "fixed_length" and len(self.among) > 2:
            raise DesignError("`interval: fixed_length` needs a choice between two; use conservative")

    def idle_options(self, name: str, estimator_set: EstimatorSet) -> dict[str, str]:
        idle = super().idle_options(name, estimator_set)
        valid, *others = self.among
        if self.entry.reads_fits or not any(
            self.covariance_of(estimator_set, valid, each).estimates_bias for each in others
        ):
            idle |= dict.fromkeys(("omega", "valid_bias"), "`covariance: efficient`, and a criterion of the risk")
        return idle

    def efficient_covariance(self) -> Efficient:
        return Efficient(self.omega)

    def _scores(self, pairs: list[Pair]) -> tuple[Array, Array]:
        return criteria.choose(lambda pair: rules.weigh(self.function, pair), pairs)

    def weight_of(self, pair: Pair) -> Shrinkage | Array:
        if self.entry.takes_all_at_once:
            return super().weight_of(pair)
        pair = self.under_own_loss(pair)
        return self._scores([pair.robust_alone(), pair])[1].astype(float)

    def _pairs(self, on: Estimation) -> list[Pair]:
        """Each candidate with the valid one, which comes first."""
        valid, *others = self.among
        if self.valid_bias == "estimated" and self.covariance_of(on.estimator_set, valid, others[0]).estimates_bias:
            # As printed, Tian's (1) scores the valid candidate by its τ̂ too, which for GEL is not zero in a finite sample.
            *pairs, of_valid = self.pairs(on, [*others, valid])
            return [of_valid, *pairs]
        pairs = self.pairs(on, others)
        return [pairs[0].robust_alone(on.fit(valid)), *pairs]

    def run(self, on: Estimation, name: str) -> Fit:
        if self.entry.many:
            scores = self.entry.many(self.candidates(on, self.simplex_covariance, on.spec.focus))
            choice, last = scores.argmin(axis=0), self.last_pair(on)
        else:
            pairs = self._pairs(on)
            (scores, choice), last = self._scores(pairs), pairs[-1]
        fit = SelectedFit(self.fits_of_members(on).chosen_coefficients(choice), scores, choice, last)
        fit.notes = self.failures(on, fit)
        return fit

    def standard_errors(self, on: Estimation, name: str, focus: Focus) -> Array:
        return self.fits_of_members(on).chosen_errors(on.selected(name).choice, focus)

    def confidence_interval(self, on: Estimation, name: str, level: float, focus: Focus) -> intervals.Interval:
        if self.interval == "naive":
            return super().confidence_interval(on, name, level, focus)
        fit = on.selected(name)
        if self.interval == "fixed_length":
            true_joint = self.true_pair(on, self.among[1], focus).joint
            return fixed_length(self.weight_of, fit.pair, focus.value(fit.params), true_joint, level)

        @cache
        def ends(place: int) -> intervals.Interval:
            weight = missing_with(np.array(float(place > 0)), fit.weight)
            return intervals.conservative(self.true_pair(on, self.among[max(place, 1)], focus), weight, level)

        return pick(fit.choice, lambda place: ends(place)[0]), pick(fit.choice, lambda place: ends(place)[1])

    def on_edge(self, on: Estimation, name: str) -> Array:
        def flags(place: int) -> Array:
            return on.estimator_set.methods[self.among[place]].on_edge(on, self.among[place])[..., None]

        return pick(on.selected(name).choice, flags)[..., 0]


ENTRIES = {"select": Select}
