"""Selecting among candidates by a criterion."""

from collections.abc import Mapping
from itertools import combinations
from typing import ClassVar, Literal

import numpy as np

from dgp.errors import DesignError
from estimators.averaging import criteria, rules
from estimators.averaging.combined import SelectedFit, pick
from estimators.averaging.pair import Focus, Pair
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

MOST_SUBSET_BLOCKS = 8


class Select(Combining):
    """The candidate with the lowest criterion. The first is the valid one."""

    other_usage: ClassVar[str] = "average, robust: a, efficient: b"
    tests_robust_member: ClassVar[bool] = True
    among: Names
    base: str | None = None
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
    def joins(self) -> list[str]:
        return [*self.among, *filter(None, [self.base])]

    def expanded(self, name: str, estimator_set: EstimatorSet) -> EstimatorSet:
        """`among: subsets` is the base estimator with every subset of the suspect blocks, the empty one first."""
        if self.among != ["subsets"]:
            return estimator_set
        if (
            self.base is None
            or self.base not in estimator_set.methods
            or estimator_set.methods[self.base].with_suspects([]) is None
        ):
            raise DesignError(
                "`among: subsets` needs `base`: an IV estimator of this study that uses no suspect instrument"
            )
        base, blocks = estimator_set.methods[self.base], estimator_set.spec_of(self.base).blocks
        if not 1 <= len(blocks) <= MOST_SUBSET_BLOCKS:
            raise DesignError(f"subsets need 1 to {MOST_SUBSET_BLOCKS} suspect blocks, not {len(blocks)}; regroup them")
        subsets = [list(subset) for size in range(1, len(blocks) + 1) for subset in combinations(blocks, size)]
        made = {" + ".join([self.base, *subset]): base.with_suspects(subset) or base for subset in subsets}
        if clash := [label for label in made if label in estimator_set.shown]:
            raise DesignError(f"the name `{clash[0]}` is needed for a subset; rename that estimator")
        methods = {**estimator_set.methods, **made, name: self.model_copy(update={"among": [self.base, *made]})}
        own = dict.fromkeys(made, estimator_set.own[self.base]) if self.base in estimator_set.own else {}
        return EstimatorSet(estimator_set.spec, methods, {**estimator_set.own, **own}, estimator_set.hidden | set(made))

    def check(self, name: str, estimator_set: EstimatorSet) -> None:
        super().check(name, estimator_set)
        if self.interval == "fixed_length" and len(self.among) > 2:
            raise DesignError("`interval: fixed_length` needs a choice between two; use conservative")

    def idle_options(self, name: str, estimator_set: EstimatorSet) -> dict[str, str]:
        idle = super().idle_options(name, estimator_set)
        if not estimator_set.hidden & set(self.among):
            idle["base"] = "`among: subsets`"
        valid, *others = self.among
        if self.entry.uses_j or not any(
            self.covariance_of(estimator_set, valid, each).estimates_bias for each in others
        ):
            idle |= dict.fromkeys(("omega", "valid_bias"), "`covariance: efficient`, and a criterion of the risk")
        return idle

    def efficient_covariance(self) -> Efficient:
        return Efficient(self.omega)

    def _scores(self, pairs: list[Pair]) -> tuple[Array, Array]:
        return criteria.choose(lambda pair: rules.weigh(self.function, pair), pairs)

    def weight_of(self, pair: Pair) -> Array:
        pair = self.under_own_loss(pair)
        return self._scores([pair.robust_alone(), pair])[1].astype(float)

    def run(self, on: Estimation, name: str) -> Fit:
        valid, *others = self.among
        pairs = [self.pair(on, other) for other in others]
        # As printed, (1) scores the valid candidate by its τ̂ too, which for GEL is not zero in a finite sample.
        by_tau = (
            self.covariance_of(on.estimator_set, valid, others[0]).estimates_bias and self.valid_bias == "estimated"
        )
        scores, choice = self._scores(
            [self.pair(on, valid) if by_tau else pairs[0].robust_alone(on.fit(valid)), *pairs]
        )
        fit = SelectedFit([on.coefficients(other) for other in self.among], scores, choice, pairs[-1])
        fit.notes = self.failures(on, fit)
        return fit

    def standard_errors(self, on: Estimation, name: str, focus: Focus) -> Array:
        return pick(on.selected(name).choice, [on.standard_errors(other, focus) for other in self.among])

    def confidence_interval(self, on: Estimation, name: str, level: float, focus: Focus) -> intervals.Interval:
        if self.interval == "naive":
            return super().confidence_interval(on, name, level, focus)
        fit, true_pairs = on.selected(name), [self.true_pair(on, other, focus) for other in self.among[1:]]
        if self.interval == "fixed_length":
            return fixed_length(self.weight_of, fit.pair, focus.value(fit.params), true_pairs[0].joint, level)
        nothing, whole = (missing_with(np.array(share), fit.weight) for share in (0.0, 1.0))
        ends = [
            intervals.conservative(true_pairs[0], nothing, level),
            *(intervals.conservative(true_pair, whole, level) for true_pair in true_pairs),
        ]
        return pick(fit.choice, [low for low, _ in ends]), pick(fit.choice, [high for _, high in ends])

    def on_edge(self, on: Estimation, name: str) -> Array:
        flags = [on.estimator_set.methods[other].on_edge(on, other)[..., None] for other in self.among]
        return pick(on.selected(name).choice, flags)[..., 0]


ENTRIES = {"select": Select}
