"""The intervals after averaging or selection, as entries. Studies, `fit` and `combine` all take them from here."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from estimators.averaging.pair import Pair
from estimators.averaging.rules import Rule
from estimators.failures import Unavailable
from estimators.inference import intervals
from estimators.inference.bias_bounds import BiasBounds
from estimators.inference.distributions import Normal
from estimators.inference.fixed_length import fixed_length
from estimators.inference.intervals import Interval
from estimators.inference.two_step import two_step_interval
from estimators.numerics.linalg import Array


class AfterChoice:
    """What an interval may ask of an average or a selection. Arrays are of the targets.

    Attributes
    ----------
    pair, rule : what the rule saw, and the rule as a function of such a pair.
    true_pair : the robust estimate and what the rule moved it towards, with a covariance that is right for inference.
    weight : the latter's share.
    rule_options : the values of the rule's own options.
    seeds, draws, points, invalid_unshifted : for an interval that is simulated.
    """

    pair: Pair
    rule: Rule
    true_pair: Pair
    weight: Array
    rule_options: Mapping[str, Any]
    seeds: Array
    draws: int
    points: int
    invalid_unshifted: bool

    @property
    def estimates(self) -> Array:
        return self.averaged_targets

    @property
    def averaged_targets(self) -> Array:
        """The estimates, unless those are a nonlinear focus of averaged coefficients."""
        return np.asarray(self.true_pair.robust + self.weight[..., None] * self.true_pair.difference)

    @property
    def resampled(self) -> Array:
        """The estimates (..., resamples, t) on resamples of the rows."""
        raise Unavailable("`interval: bootstrap` needs samples, and there are only two estimates here; use tail_split")

    @property
    def naive_errors(self) -> Array:
        """Standard errors that take the weight as fixed."""
        return intervals.root_of(self.true_pair.joint.mixed_variances(self.weight))

    @property
    def outer_pair(self) -> Pair:
        """The robust estimate with the last member, whatever the rule has chosen."""
        return self.true_pair

    def own_errors(self, place: int) -> tuple[Array, Normal]:
        """The own standard errors of the robust member (0) or the last (1), and the distribution that goes with them."""
        joint = self.outer_pair.joint
        return intervals.standard_error((joint.robust, joint.efficient)[place]), Normal()

    def bias_bounds(self, level: float) -> BiasBounds:
        """The one target's intervals under a bound on the bias. Without any weight, that is the robust member's own."""
        joint, tail = self.outer_pair.joint, (1 - level) / 2

        def widening(place: int, cov: Array) -> Array:
            errors, distribution = self.own_errors(place)
            normal = intervals.standard_error(cov) * Normal().quantile(tail)
            return np.where(normal > 0, errors * distribution.quantile(tail) / np.where(normal > 0, normal, 1), 1)

        return BiasBounds(self.pair, self.outer_pair, (widening(0, joint.robust), widening(1, joint.efficient)), level)

    def with_curvature(self, changes: Array) -> Array:
        """What first-order `changes` from the robust estimate come to, if the one target is nonlinear."""
        return changes


@dataclass(frozen=True)
class IntervalEntry:
    """`function(after, level)` gives the lower and upper ends.

    Attributes
    ----------
    about : a sentence on it, in which {users} are the estimators that have it and {robust} is their robust member.
    is_valid : it covers whatever the bias.
    own_errors : the places of the members whose own errors it rests on.
    simulates_rule : it needs a rule of two estimates' difference alone.
    for_one_target : it cannot serve several.
    shares_residuals : its covariance is at the robust estimator's residuals.
    options : those of the estimator that only this interval reads.
    """

    function: Callable[[AfterChoice, float], Interval]
    about: str
    is_valid: bool = True
    own_errors: tuple[int, ...] = ()
    simulates_rule: bool = False
    for_one_target: bool = False
    shares_residuals: bool = False
    options: tuple[str, ...] = ()

    @property
    def is_for_the_focus(self) -> bool:
        """Whether it serves only the targets that the rule has weighed, and only a rule for a pair."""
        return self.simulates_rule or self.for_one_target


def _tail_split(after: AfterChoice, level: float) -> Interval:
    return intervals.tail_split(after.outer_pair, *after.own_errors(0), level)


def _conservative(after: AfterChoice, level: float) -> Interval:
    return intervals.conservative(after.true_pair, after.weight, level)


def _two_step(after: AfterChoice, level: float) -> Interval:
    settings = after.seeds, after.draws, after.points, not after.invalid_unshifted
    return two_step_interval(after.rule, after.pair, after.outer_pair.joint, level, *settings)


def _fixed_length(after: AfterChoice, level: float) -> Interval:
    """Under a large bias the interval misses on one side only, so a nonlinear target's skewness must shorten neither."""
    low, high = fixed_length(after.rule, after.pair, after.averaged_targets, after.outer_pair.joint, level)
    robust = after.outer_pair.robust
    curved_low, curved_high = (robust + after.with_curvature(end - robust) for end in (low, high))
    return np.where(curved_low < low, curved_low, low), np.where(curved_high > high, curved_high, high)


def _bounded_bias(after: AfterChoice, level: float) -> Interval:
    return after.bias_bounds(level).interval(after.weight, after.rule_options["max_bias"])


def _naive(after: AfterChoice, level: float) -> Interval:
    return intervals.normal(after.estimates, after.naive_errors, level)


_ALLOW = "intervals{users} hold whatever the bias"
_NAIVE = "Naive intervals{users} are centred on their estimate and take the weight as fixed."
DEFAULT_INTERVAL = "tail_split"
INTERVALS = {
    "tail_split": IntervalEntry(
        _tail_split, f"Tail-split {_ALLOW}, and lie about the {{robust}} estimate.", own_errors=(0,)
    ),
    "conservative": IntervalEntry(_conservative, f"Conservative {_ALLOW}, and are centred on the {{robust}} estimate."),
    "two_step": IntervalEntry(
        _two_step,
        f"Two-step {_ALLOW}, and lie about the {{robust}} estimate.",
        simulates_rule=True,
        options=("draws", "points"),
    ),
    "fixed_length": IntervalEntry(
        _fixed_length,
        f"Fixed-length {_ALLOW}, and are centred on the average of the target's two estimates.",
        simulates_rule=True,
        for_one_target=True,
    ),
    "bounded_bias": IntervalEntry(
        _bounded_bias,
        "Bounded-bias intervals{users} are centred on their estimate, and hold only if the bias is within its bound.",
        is_valid=False,
        own_errors=(0, 1),
        for_one_target=True,
    ),
    "bootstrap": IntervalEntry(
        lambda after, level: intervals.percentile(after.resampled, level),
        "Bootstrap intervals{users} repeat every step, but are not valid after averaging or selection.",
        is_valid=False,
    ),
    "naive": IntervalEntry(_naive, _NAIVE, is_valid=False),
    "naive_robust": IntervalEntry(_naive, _NAIVE, is_valid=False, shares_residuals=True),
}
# The type of the option `interval`.
if TYPE_CHECKING:
    IntervalName = str
else:
    IntervalName = Literal[tuple(INTERVALS)]
