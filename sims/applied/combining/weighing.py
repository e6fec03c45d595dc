"""A rule on two given estimates: its weight, its interval and its assessment."""

from functools import cached_property
from typing import cast

import numpy as np

from dgp.errors import suggest
from estimators.averaging.assessment import Assessment
from estimators.averaging.extremes import FEW_CALLS, POINTS, LimitRisk
from estimators.averaging.hausman import HausmanTest
from estimators.averaging.pair import Pair
from estimators.averaging.rules import weigh
from estimators.inference.distributions import Normal, Student
from estimators.inference.intervals import Interval
from estimators.numerics.linalg import Array
from sims.applied.combining.joining import NamedTargets
from sims.applied.combining.matrices import FoundCovariance
from sims.applied.combining.rule import as_rule_of_difference, is_slow
from sims.errors import InputError, argument
from sims.estimation.combining import Combining
from sims.estimation.intervals import INTERVALS, AfterChoice
from sims.estimation.options import arguments_of
from sims.estimation.plugin_calls import recording
from sims.plugins import Plugin


def check_interval(kind: str, size: int, method: Combining, plugin: Plugin | None) -> None:
    """Refuse an interval that cannot be had for so many targets, before any resampling."""
    offered = [name for name, entry in INTERVALS.items() if not entry.shares_residuals and name != "bootstrap"]
    if kind not in offered:
        raise InputError(f"unknown interval `{kind}`. {suggest(str(kind), offered)}")
    if kind == "bounded_bias" != method.entry.interval:
        raise InputError(f"a bounded-bias interval needs {argument('rule', kind)}, with its option max_bias")
    if INTERVALS[kind].for_one_target and size > 1 and kind != method.entry.interval:
        raise InputError(
            f"a {kind.replace('_', '-')} interval is for one target; name one with {argument('focus')}, or use the default"
        )
    if kind == "two_step" and size > 1 and plugin and is_slow(plugin):
        raise InputError(
            f"two-step intervals for several targets would call {plugin.name} millions of times; register it with "
            "batched=True, or use the default ones"
        )


class Weighing(AfterChoice):
    """The rule of a study's `method` on the `targets`, as a batch of one pair.

    `plugin` is the rule's code, if a user wrote it. `loss` is a given matrix, which an estimated loss replaces.
    """

    def __init__(
        self,
        targets: NamedTargets,
        covariance: FoundCovariance,
        method: Combining,
        plugin: Plugin | None = None,
        loss: Array | None = None,
    ) -> None:
        self.targets, self.covariance, self.method, self._plugin = targets, covariance, method, plugin
        self.seeds, self.draws, self.points, self.invalid_unshifted = np.zeros(1), method.draws, method.points, False
        self.pair = self.true_pair = self._pair(loss)
        self.rule, self.rule_options = method.rule_of_pair, arguments_of(method)
        self.weight = self._weight()
        simulated = as_rule_of_difference(self.rule, self.pair) if plugin else self.rule
        self._is_of_difference, self.rule = simulated is not None, simulated or self.rule

    def _pair(self, loss: Array | None) -> Pair:
        """The two estimates under the rule's loss."""
        robust, efficient = (values[None] for values in self.targets.values)
        # Without n the criteria work on the estimates' own scale, and a plug-in that reads it gets NaN.
        n = self.targets.shared.nobs or (cast(int, np.nan) if self._plugin else 1)
        found = self.covariance
        pair = Pair(robust, efficient, found.joint, loss, n, resolution=found.resolution, clusters=found.clusters)
        pair = self.method.under_own_loss(pair)
        if pair.loss is not None:  # one that reads the difference has the batch's axis
            pair = pair.with_loss(pair.loss.reshape(robust.size, robust.size), pair.dimension)
        if not pair.robust_risk > 0 or (pair.gain < 0 and pair.covariance_gain <= 0):
            raise InputError(
                "the efficient estimate is the noisier one, and at this covariance there is no variance to gain from it; "
                "check that the two are not swapped, or use the robust estimate alone"
            )
        return pair

    def _weight(self) -> Array:
        with recording() as notes:
            weight = np.ravel(weigh(self.rule, self.pair))
        if np.isfinite(weight).all():
            return weight
        cause = next((note.message for note in notes if note.fatal), "it is not finite")
        unknown_n = ". `pair.n` is NaN here, as the inputs do not tell the sample size" * bool(np.isnan(self.pair.n))
        raise InputError(f"{self.method.rule} gives no weight for these estimates: {cause}{unknown_n}")

    @cached_property
    def test(self) -> HausmanTest:
        return HausmanTest.of(self.pair)

    @property
    def ignores_covariance(self) -> bool:
        """Whether the rule takes C to be V₂ although it is not."""
        is_efficient = self.covariance.hausman or np.array_equal(self.pair.joint.cross, self.pair.joint.efficient)
        return self.method.takes_gain_by_efficiency and not is_efficient

    def assessment(self) -> Assessment:
        """The rule's best and worst risk at these covariances, and its guarantee."""
        plain = self.pair.redrawn(self.pair.robust, self.pair.efficient)  # a result can pickle this one
        points = FEW_CALLS if is_slow(self._plugin) else POINTS
        limit = LimitRisk(self.rule, plain, plain.joint, points) if self._is_of_difference else None
        has_theorem = self.method.entry.can_dominate and not self.ignores_covariance
        return Assessment.of(self.pair, self.method.dominance(self.pair), has_theorem, limit)

    def interval(self, kind: str, level: float) -> Interval:
        """The lower and upper ends, each (1, t)."""
        if INTERVALS[kind].simulates_rule and not self._is_of_difference:
            raise InputError(
                f"a {kind} interval needs a rule of the estimates' difference alone; remove {argument('interval')}"
            )
        return INTERVALS[kind].function(self, level)

    def own_errors(self, place: int) -> tuple[Array, Normal]:
        """An estimate's errors and their distribution. A bootstrap of G clusters has (G − 1) / G of the variance."""
        errors, normal = super().own_errors(place)
        clusters, df = self.covariance.clusters, self.covariance.df
        return errors / np.sqrt(1 - 1 / clusters), normal if np.isinf(df) else Student(np.array([df]))

    def with_curvature(self, changes: Array) -> Array:
        focus, at = self.targets.focus, self.targets.shared.params[0]
        return changes if focus.function is None else focus.with_curvature(changes, at, self.covariance.robust_cov)
