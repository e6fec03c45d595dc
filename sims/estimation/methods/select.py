"""Selecting among candidates by a criterion."""

from collections.abc import Callable, Mapping
from operator import attrgetter
from typing import ClassVar, Literal

import numpy as np

from estimators.averaging import criteria, rules
from estimators.averaging.combined import SelectedFit, pick
from estimators.averaging.pair import Focus, Joint, Pair
from estimators.averaging.rules import Shrinkage
from estimators.fitting.fit import Fit
from estimators.inference.intervals import root_of
from estimators.numerics.linalg import Array
from sims.config.schema import Names
from sims.estimation.combining import Combining
from sims.estimation.covariances import Efficient
from sims.estimation.estimation import Estimation
from sims.estimation.estimator_set import EstimatorSet
from sims.estimation.intervals import INTERVALS
from sims.estimation.rules import SELECTION_RULES, RuleEntry
from sims.plugins import Plugins


class Select(Combining):
    """The candidate with the lowest criterion. The first is the valid one."""

    other_usage: ClassVar[str] = "average, robust: a, efficient: b"
    among: Names
    omega: Literal["valid", "own"] = "valid"
    valid_bias: Literal["estimated", "zero"] = "estimated"

    @classmethod
    def rules(cls, plugins: Plugins) -> Mapping[str, RuleEntry]:
        return SELECTION_RULES

    @property
    def members(self) -> list[str]:
        return self.among

    @property
    def errors_need_every_fit(self) -> bool:
        """One sample needs only the chosen one's, but a batch of them may choose every member."""
        return self.interval == "conservative"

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
        if INTERVALS[self.interval].shares_residuals:
            return root_of(self.chosen_pair(on, name, focus).joint.mixed_variances(on.selected(name).weight))
        return self.fits_of_members(on).chosen_errors(on.selected(name).choice, focus)

    def chosen_pair(self, on: Estimation, name: str, focus: Focus) -> Pair:
        """Where the valid candidate is chosen, the other has no weight, and the second stands for it."""
        if len(self.among) == 2:
            return super().chosen_pair(on, name, focus)
        choice = np.maximum(on.selected(name).choice, 1)

        def picked(part: Callable[[Pair], Array], core: int) -> Array:
            return pick(choice, lambda place: part(self.true_pair(on, self.among[place], focus)), core)

        def joint() -> Joint:
            return Joint(*(picked(attrgetter(f"joint.{part}"), 2) for part in ("robust", "efficient", "cross")))

        return Pair(picked(attrgetter("robust"), 1), picked(attrgetter("efficient"), 1), joint)

    def on_edge(self, on: Estimation, name: str) -> Array:
        def flags(place: int) -> Array:
            return on.estimator_set.methods[self.among[place]].on_edge(on, self.among[place])[..., None]

        return pick(on.selected(name).choice, flags)[..., 0]


ENTRIES = {"select": Select}
