"""From the targets and their joint covariance to the result: the weight, the risk, the test and the intervals."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from dgp.errors import suggest
from estimators.averaging.extremes import FEW_CALLS, POINTS, LimitRisk
from estimators.averaging.hausman import HausmanTest
from estimators.averaging.pair import Pair
from estimators.averaging.regret import RiskCurve
from estimators.averaging.rules import Rule, weigh
from estimators.inference import intervals
from estimators.inference.distributions import Normal, Student
from estimators.numerics.linalg import Array, square_root
from sims.applied.combining.joining import NamedTargets
from sims.applied.combining.matrices import FoundCovariance
from sims.applied.combining.result import Combination, Curves
from sims.applied.combining.rule import ChosenRule
from sims.errors import InputError, argument
from sims.estimation.intervals import INTERVALS, AfterChoice


class Bounds(NamedTuple):
    """Of the risk, as in a `Combination`."""

    max_gain: float | None = None
    max_loss: float | None = None
    regret: float = np.nan
    curves: Curves = None


def check_interval(kind: str, chosen: ChosenRule, size: int) -> None:
    """Refuse an interval that cannot be had for so many targets, before any resampling."""
    offered = [name for name, entry in INTERVALS.items() if not entry.shares_residuals]
    if kind not in offered:
        raise InputError(f"unknown interval `{kind}`. {suggest(str(kind), offered)}")
    if INTERVALS[kind].for_one_target and size > 1:
        raise InputError(
            f"a {kind.replace('_', '-')} interval is for one target; name one with {argument('focus')}, or use the default"
        )
    if kind == "two_step" and size > 1 and chosen.is_slow:
        raise InputError(
            f"two-step intervals for several targets would call {chosen.name} millions of times; register it with "
            "batched=True, or use the default ones"
        )


@dataclass(frozen=True)
class Weighing:
    """The `chosen` rule on the `targets`, under a given `loss` or its own. `nobs` is the sample size, if it is known."""

    targets: NamedTargets
    found: FoundCovariance
    chosen: ChosenRule
    loss: Array | None
    nobs: int | None

    @property
    def size(self) -> int:
        return len(self.targets.labels)

    @cached_property
    def _given_pair(self) -> Pair:
        """A batch of one. Without n the criteria work on the estimates' own scale, and a plug-in that reads it gets NaN."""
        robust, efficient = (values[None] for values in self.targets.values)
        n, found = self.nobs or (cast(int, np.nan) if self.chosen.plugin else 1), self.found
        return Pair(
            robust, efficient, lambda: found.joint, self.loss, n, resolution=found.resolution, clusters=found.clusters
        )

    @cached_property
    def test(self) -> HausmanTest:
        return HausmanTest.of(self._given_pair)

    @cached_property
    def pair(self) -> Pair:
        """Under the rule's loss."""
        pair = self.chosen.method.under_own_loss(self._given_pair)
        if pair.loss is not None:  # one that reads the difference has the batch's axis
            pair = pair.with_loss(pair.loss.reshape(self.size, self.size), pair.dimension)
        if not pair.robust_risk > 0 or (pair.gain < 0 and pair.covariance_gain <= 0):
            raise InputError(
                "the efficient estimate is the noisier one, and at this covariance there is no variance to gain from it; "
                "check that the two are not swapped, or use the robust estimate alone"
            )
        return pair

    @cached_property
    def weight(self) -> float:
        return self.chosen.weight(self.pair)

    @property
    def estimate(self) -> Array:
        return np.asarray(self.pair.robust + self.weight * self.pair.difference)

    @cached_property
    def _rule(self) -> Rule | None:
        return self.chosen.for_simulation(self.pair)

    @property
    def _ignores_covariance(self) -> bool:
        """Whether the rule takes C to be V₂ although it is not."""
        is_efficient = self.found.hausman or np.array_equal(self.found.joint.cross, self.found.joint.efficient)
        return self.chosen.method.takes_gain_by_efficiency and not is_efficient

    @property
    def guarantee(self) -> bool:
        """Whether a theorem covers this rule with this covariance, and its condition holds."""
        method = self.chosen.method
        return method.entry.can_dominate and not self._ignores_covariance and bool(method.dominance(self.pair).holds)

    @cached_property
    def bounds(self) -> Bounds:
        """The rule keeps the pair's resolution, while the bias may lie in any direction that has a variance."""
        rule, pair = self._rule, self.pair
        if rule is None:
            return Bounds()

        def weight(drawn: Pair) -> Array:
            return weigh(rule, pair.redrawn(drawn.robust, drawn.efficient))

        if self.size == 1:
            curve = RiskCurve.of(weight, pair.joint)
            return Bounds(curve.max_gain, curve.max_loss, curve.regret, curve)
        limit = LimitRisk(
            weight, pair.joint, pair.joint, pair.loss, points=FEW_CALLS if self.chosen.is_slow else POINTS
        )
        best, worst = limit.extremes
        if np.isnan(best.change + worst.change):
            return Bounds()
        return Bounds(abs(best.change), 0.0 if self.guarantee else worst.change, curves=limit)

    def interval(self, kind: str, level: float) -> intervals.Interval:
        """The lower and upper ends, each (1, t)."""
        if INTERVALS[kind].simulates_rule and self._rule is None:
            raise InputError(
                f"a {kind} interval needs a rule of the estimates' difference alone; remove {argument('interval')}"
            )
        return INTERVALS[kind].function(_GivenEstimates(self, self._rule or self.chosen.function), level)

    def _risk_in_words(self) -> str:
        if estimated := self.chosen.method.loss:
            rank = int(square_root(cast(Array, self.pair.loss))[1])
            words = f"The risk weights the targets' errors by the inverse {estimated}, which is free of units."
            if rank < self.size:
                words += f" It covers {rank} of {self.size} directions, and ignores errors in the others."
            return words
        return f"The risk is {'the sum of the MSEs' if self.loss is None else 'the expected loss under the matrix that was given'}."

    def _notes(self) -> Iterator[str]:
        if self.size > 1:
            yield self._risk_in_words()
        if self._ignores_covariance:
            yield "This weight assumes Hausman's covariance in place of the one that was found; `general` without options does not."
        if self.chosen.method.entry.depends_on_n:
            scale = (
                f"√n times the error, with n = {self.nobs:,}" if self.nobs else "the error itself, as n is not known"
            )
            yield f"The loss of {self.chosen.name} is that of {scale}. The risk above is still the MSE."
        if self.found.resolution and self.test.df < self.size:
            yield f"The test covers {self.test.df} of {self.size} directions; the others vary too little to tell from noise."
        yield from (*self.found.notes, *self.targets.shared.notes)

    def _labelled(self, values: Array) -> Any:
        return values.item() if self.targets.shared.is_number else pd.Series(values.ravel(), self.targets.labels)

    def result(self, kind: str, level: float) -> Combination:
        """With this kind of interval."""
        pair, joint, labels = self.pair, self.found.joint, self.targets.labels
        estimate, dominance = self.estimate, self.chosen.method.dominance(pair)
        low, high = self.interval(kind, level)
        return Combination(
            estimate=self._labelled(estimate),
            weight=self.weight,
            interval=(self._labelled(low), self._labelled(high)),
            level=level,
            max_gain=self.bounds.max_gain,
            max_loss=self.bounds.max_loss,
            cov=joint.cross.item() if self.targets.shared.is_number else pd.DataFrame(joint.cross, labels, labels),
            hausman=self.found.hausman,
            rule=self.chosen.name,
            interval_kind=kind,
            regret=self.bounds.regret,
            robust=(self._labelled(pair.robust), self._labelled(intervals.standard_error(joint.robust))),
            efficient=(self._labelled(pair.efficient), self._labelled(intervals.standard_error(joint.efficient))),
            test=self.test,
            dominance=bool(dominance.holds),
            gain_ratio=float(dominance.trace / dominance.top),
            guarantee=self.guarantee,
            resamples=self.found.resamples,
            failed=self.found.failed,
            notes=(*self._notes(), INTERVALS[kind].about.format(users="", robust="robust")),
            _curves=self.bounds.curves,
        )


class _GivenEstimates(AfterChoice):
    """A combination as its interval sees it."""

    def __init__(self, weighing: Weighing, rule: Rule) -> None:
        self.pair = self.true_pair = weighing.pair
        self.rule, self.weight, self.seeds = rule, np.array([weighing.weight]), np.zeros(1)
        method = weighing.chosen.method
        self.draws, self.points, self.invalid_unshifted = method.draws, method.points, False
        self._targets, self._robust_cov = weighing.targets, weighing.found.robust_cov
        self._df, self._clusters = weighing.found.df, weighing.found.clusters

    @property
    def robust_errors(self) -> tuple[Array, Normal]:
        """A bootstrap of G clusters has (G − 1) / G of the variance."""
        errors, normal = super().robust_errors
        return errors / np.sqrt(1 - 1 / self._clusters), normal if np.isinf(self._df) else Student(np.array([self._df]))

    def with_curvature(self, changes: Array) -> Array:
        focus, at = self._targets.focus, self._targets.shared.params[0]
        return changes if focus.function is None else focus.with_curvature(changes, at, self._robust_cov)
