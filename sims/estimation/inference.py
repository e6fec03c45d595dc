"""Any estimator's confidence regions for the targets, from an estimation. Arrays are (..., t)."""

from functools import cached_property
from typing import cast

import numpy as np

from estimators.averaging.combined import pick
from estimators.averaging.pair import Focus, Pair
from estimators.averaging.rules import Rule
from estimators.failures import Note, Unavailable
from estimators.inference import weak_instruments
from estimators.inference.distributions import Normal
from estimators.inference.intervals import Interval, Region, percentile
from estimators.models.sample import Sample
from estimators.numerics.linalg import Array, finite
from estimators.numerics.search import ON_EDGE
from sims.estimation.combining import Combining
from sims.estimation.estimation import Covariance, Estimation
from sims.estimation.intervals import INTERVALS, AfterChoice
from sims.estimation.member_pairs import rule_pairs, true_covariance
from sims.estimation.options import arguments_of


def confidence_region(
    estimation: Estimation, name: str, level: float, focus: Focus, interval: str | None = None
) -> Region:
    """The region that the estimator's option `interval` names, or another. It may be in pieces."""
    method = estimation.estimator_set.methods[name]
    if isinstance(method, Combining):
        after = AfterChoiceOnSamples(method, estimation, name, focus)
        return Region.of(INTERVALS[interval or method.interval].function(after, level))
    interval = interval or method.interval_kind
    if interval == "anderson_rubin":
        return _anderson_rubin(estimation, name, level, focus)
    if interval == "bootstrap":
        return Region.of(percentile(estimation.resampled_targets(name, focus), level))
    if given := estimation.fit(name).interval:
        if level != estimation.spec.level:
            raise Unavailable("the plug-in's own interval has the study's level; remove this measure's `confidence`")
        return Region.of(_at_targets(given, estimation.estimator_set.spec_of(name).target_rows(focus)))
    return Region.of(estimation.uncertainty(name, focus).about(estimation.targets(name, focus), level))


def _at_targets(interval: Interval, rows: Array | None) -> Interval:
    """A plug-in's own interval serves targets that are its coefficients."""
    if rows is None or not np.isin(rows, (0, 1)).all() or (rows.sum(axis=1) != 1).any():
        raise Unavailable("the plug-in's interval is for its coefficients; let `focus` be some of those")
    return interval[0][..., rows.argmax(axis=1)], interval[1][..., rows.argmax(axis=1)]


def _anderson_rubin(estimation: Estimation, name: str, level: float, focus: Focus) -> Region:
    method, spec = estimation.estimator_set.methods[name], estimation.estimator_set.spec_of(name)
    sample, rows = cast(Sample, estimation.sample_of(name)), spec.target_rows(focus)
    [column] = set(range(len(spec.columns))) - set(sample.exogenous)
    if rows is None or rows.shape[0] != 1 or rows[0, column] <= 0 or np.delete(rows[0], column).any():
        raise Unavailable(
            f"an Anderson–Rubin interval is for the endogenous regressor; set `focus: {spec.columns[column]}`"
        )
    moments = weak_instruments.partialled(sample.moments(method.suspects(spec)), dict(sample.exogenous))
    region = weak_instruments.anderson_rubin(moments, method.error_kind(spec), level)
    return Region(region.low * rows[0, column], region.high * rows[0, column])


def rests_on_one_unit(estimation: Estimation, name: str, focus: Focus, interval: str | None = None) -> Array:
    """Which targets have no interval, because that needs a standard error which the data cannot estimate."""
    method = estimation.estimator_set.methods[name]
    interval = interval or method.interval_kind
    if method.members:
        outer = estimation.estimator_set.outer_members(name)
        needed = [outer[place] for place in INTERVALS[str(interval)].own_errors]
    else:
        needed = [] if interval == "anderson_rubin" or method.plugin else [name]
    lone = np.zeros(1, dtype=bool)
    for each in needed:
        lone = lone | estimation.uncertainty(each, focus).rests_on_one_unit
    return lone


def failed_resamples(estimation: Estimation, name: str) -> list[Note]:
    """The warning for samples whose bootstrap interval, if that is the estimator's, lacks some resamples."""
    if estimation.estimator_set.methods[name].interval_kind != "bootstrap":
        return []
    message = "it failed on some resamples, which its interval leaves out; if they are over a tenth, there is none"
    return [Note(message, ~finite(estimation.resampled_targets(name, estimation.spec.focus), 2), fatal=False)]


def on_edge(estimation: Estimation, name: str) -> Array:
    """In which samples the estimate lies on the edge of Θ. That of a selection is the chosen member's."""
    method = estimation.estimator_set.methods[name]
    if isinstance(method, Combining) and method.selects:
        choice = estimation.selected(name).choice
        return pick(choice, lambda place: on_edge(estimation, method.members[place])[..., None])[..., 0]
    return estimation.fit(name).flagged(ON_EDGE)


class AfterChoiceOnSamples(AfterChoice):
    """An average or a selection on a batch of samples. What is costly is computed only if its interval asks."""

    def __init__(self, method: Combining, estimation: Estimation, name: str, focus: Focus) -> None:
        self._method, self._estimation, self._name, self._focus = method, estimation, name, focus
        self._robust, self._last = estimation.estimator_set.outer_members(name)
        self.weight, self.seeds = estimation.combined(name).weight, estimation.seeds
        self.rule_options = arguments_of(method)
        self.draws, self.points, self.invalid_unshifted = method.draws, method.points, method.invalid_unshifted

    @property
    def rule(self) -> Rule:  # type: ignore[override]
        return self._method.rule_of_pair

    @cached_property
    def pair(self) -> Pair:  # type: ignore[override]
        return rule_pairs(self._method, self._estimation, self._method.members[-1:])[0]

    @cached_property
    def true_pair(self) -> Pair:  # type: ignore[override]
        return self._method.chosen_pair(self._estimation, self._name, self._focus)

    @property
    def estimates(self) -> Array:
        return self._estimation.targets(self._name, self._focus)

    @property
    def resampled(self) -> Array:
        return self._estimation.resampled_targets(self._name, self._focus)

    @property
    def naive_errors(self) -> Array:
        return self._estimation.standard_errors(self._name, self._focus)

    @cached_property
    def _covariance(self) -> Covariance:
        return true_covariance(self._method, self._estimation.estimator_set, self._robust, self._last)

    @property
    def outer_pair(self) -> Pair:
        return self._estimation.pair(self._robust, self._last, self._covariance, self._focus)

    def with_curvature(self, changes: Array) -> Array:
        if self._focus.function is None:
            return changes
        cov = self._estimation.joint(self._robust, self._last, self._covariance).joint.robust
        return self._focus.with_curvature(changes, self._estimation.coefficients(self._robust), cov)

    def own_errors(self, place: int) -> tuple[Array, Normal]:
        member = (self._robust, self._last)[place]
        if not self._estimation.fit(member).has_cov:
            return super().own_errors(place)
        uncertainty = self._estimation.uncertainty(member, self._focus)
        return uncertainty.errors, uncertainty.distribution
