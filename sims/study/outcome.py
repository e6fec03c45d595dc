"""One estimator's results in a batch (cells, replications), as the measures see them."""

from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from estimators.averaging.combined import CombinedFit
from estimators.averaging.dominance import Dominance
from estimators.averaging.pair import Pair
from estimators.averaging.rules import j_accepts
from estimators.failures import Note, Unavailable
from estimators.inference.intervals import Region
from estimators.inference.uncertainty import ONE_UNIT
from estimators.numerics.linalg import Array, dot, matvec, missing_with, square_root
from sims.estimation.combining import Combining
from sims.estimation.estimation import Estimation
from sims.estimation.inference import confidence_region, failed_resamples, on_edge, rests_on_one_unit

_RISK_ONLY = (
    "a limit experiment gives risks, weights and intervals only; use mse, relative_mse, mean_weight or coverage"
)


class Outcome:
    """Arrays with targets have them last. Everything is NaN where the estimator failed."""

    loss: Array
    weight: Array
    pair: Pair
    n: int | Array = 1
    #: Without a truth in the study, `truth` is 0.
    has_truth = True
    exact_loss: Array | None = None

    @cached_property
    def error(self) -> Array:
        raise Unavailable(_RISK_ONLY)

    @cached_property
    def weighted_error(self) -> Array:
        """The error, scaled so that its squares sum to the loss. The replications come last."""
        return self.error.mT

    @cached_property
    def estimate(self) -> Array:
        raise Unavailable(_RISK_ONLY)

    @cached_property
    def truth(self) -> Array:
        raise Unavailable(_RISK_ONLY)

    @cached_property
    def region(self) -> Region:
        raise Unavailable(_RISK_ONLY)

    @cached_property
    def standard_error(self) -> Array:
        raise Unavailable(_RISK_ONLY)

    @cached_property
    def on_edge(self) -> Array:
        raise Unavailable(_RISK_ONLY)

    @cached_property
    def j_rejects(self) -> Array:
        raise Unavailable(_RISK_ONLY)

    @cached_property
    def missed_minimum(self) -> Array:
        raise Unavailable(_RISK_ONLY)

    @cached_property
    def dominance(self) -> Dominance:
        """The terms of the condition that goes with its rule."""
        raise NotImplementedError

    def member_weight(self, place: int) -> Array:
        """(cells, replications), of the member at this place."""
        return self.weight if place else 1 - self.weight

    def diagnostic(self, name: str) -> Array:
        """The number (cells, replications) that the estimator returned under this name."""
        raise Unavailable(_RISK_ONLY)

    def at_level(self, confidence: float | None) -> "Outcome":
        """The outcome with intervals and tests at this level. None is the study's."""
        return self

    def masked(self, values: Array) -> Array:
        """The values (cells, replications), with NaN where the estimator failed."""
        return missing_with(values, self.loss)


class RiskOutcome(Outcome):
    """An estimator's results in a limit experiment, in which each replication is an integral."""

    def __init__(self, loss: Array, weight: Array, pair: Pair, method: Combining | None) -> None:
        self.loss, self.weight, self.pair, self._method = loss, weight, pair, method

    @cached_property
    def dominance(self) -> Dominance:
        assert self._method
        return self._method.dominance(self._method.under_own_loss(self.pair))


class SampleOutcome(Outcome):
    """An estimator's results on a batch of samples, against the targets' `truth` (cells, replications or 1, t)."""

    def __init__(
        self, estimation: Estimation, name: str, truth: Array, confidence: float, has_truth: bool = True
    ) -> None:
        self.has_truth = has_truth
        self._estimation, self._name, self._confidence = estimation, name, confidence
        self._fit, self._at_levels = estimation.fit(name), dict[float, SampleOutcome]()
        self.truth, self.n, self.has_errors = truth, estimation.n, self._fit.has_cov
        interval = estimation.estimator_set.methods[name].interval_kind
        self.has_interval = self.has_errors or interval == "bootstrap" or self._fit.interval is not None
        self.weighted_error, self.loss = self._weighted_error_and_loss()
        self.failed = None if np.isfinite(self.loss.sum()) else ~np.isfinite(self.loss)
        if self.failed is not None:
            self.loss[self.failed] = np.nan
        if isinstance(self._fit, CombinedFit):
            self.weight, self.pair = self.masked(self._fit.weight), self._fit.pair

    def at_level(self, confidence: float | None) -> "SampleOutcome":
        if confidence is None or confidence == self._confidence:
            return self
        if confidence not in self._at_levels:
            self._at_levels[confidence] = type(self)(
                self._estimation, self._name, self.truth, confidence, self.has_truth
            )
        return self._at_levels[confidence]

    @cached_property
    def estimate(self) -> Array:
        return np.asarray(self.error + self.truth)

    @cached_property
    def _estimates(self) -> Array:
        return self._estimation.targets(self._name, self._estimation.spec.focus)

    @cached_property
    def _errors(self) -> Array:
        return np.asarray(self._estimates - self.truth)

    def _weighted_error_and_loss(self) -> tuple[Array, Array]:
        loss = self._estimation.spec.loss
        weighted = self._errors if loss is None else matvec(square_root(loss)[0].T, self._errors)
        return weighted.mT, dot(weighted, weighted)

    @cached_property
    def error(self) -> Array:
        return self._errors if self.failed is None else missing_with(self._errors, self.loss[..., None])

    def masked(self, values: Array) -> Array:
        return values if self.failed is None else super().masked(values)

    @cached_property
    def region(self) -> Region:
        region = confidence_region(self._estimation, self._name, self._confidence, self._estimation.spec.focus)
        if self.failed is None:
            return region
        return Region(*(missing_with(end, self.loss[..., None, None]) for end in (region.low, region.high)))

    @cached_property
    def standard_error(self) -> Array:
        return self._estimation.standard_errors(self._name)

    @cached_property
    def on_edge(self) -> Array:
        flags = on_edge(self._estimation, self._name)
        return missing_with(flags, self.loss)

    @cached_property
    def dominance(self) -> Dominance:
        return cast(Combining, self._estimation.estimator_set.methods[self._name]).dominance(self.pair)

    @cached_property
    def j_rejects(self) -> Array:
        return self.masked(1 - j_accepts(self._fit, 1 - self._confidence))

    @cached_property
    def missed_minimum(self) -> Array:
        return missing_with(self._fit.missed_minimum, self.loss)

    def member_weight(self, place: int) -> Array:
        return self.masked(cast(CombinedFit, self._fit).member_weight(place))

    def diagnostic(self, name: str) -> Array:
        return missing_with(self._fit.diagnostics.get(name, np.full(1, np.nan)), self.loss)

    def interval_notes(self) -> list[Note]:
        """Why some samples have an estimate but no interval."""
        estimation, name = self._estimation, self._name
        if resampling := failed_resamples(estimation, name):
            blank = Note("the interval is blank: too many resamples failed", self._no_interval)
            return [blank, *(replace(note, where=note.where & np.isfinite(self.loss)) for note in resampling)]
        if not self._no_interval.any():
            return []
        is_lone = rests_on_one_unit(estimation, name, estimation.spec.focus).any(axis=-1)
        return [
            Note(f"the interval is blank: {ONE_UNIT}", self._no_interval & is_lone),
            Note("the interval could not be computed: a variance is negative or missing", self._no_interval & ~is_lone),
        ]

    @cached_property
    def _no_interval(self) -> Array:
        return np.asarray(self.region.failed.any(axis=-1) & np.isfinite(self.loss))

    def notes(self, faults: list[Note]) -> list[Note]:
        """Warnings, and one reason for each failure."""
        notes = [note for note in self._fit.notes if not note.fatal]
        if (left := self.failed) is not None:
            for note in (
                *faults,
                *(note for note in self._fit.notes if note.fatal),
                Note("the estimate is not finite", left),
            ):
                notes.append(Note(note.message, note.where & left))
                left = left & ~note.where
        return notes
