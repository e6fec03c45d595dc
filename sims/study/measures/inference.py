"""How standard errors, intervals and tests behave."""

from functools import partial
from typing import Any

import numpy as np

from estimators.numerics.linalg import Array
from sims.config.schema import Number
from sims.study.measure import AnyKind, Kind, Options, View
from sims.study.outcome import Outcome
from sims.study.statistics import MEAN, MEAN_SIZE, OfMeans


class RejectionOptions(Options):
    """The options of `rejection_rate`."""

    value: Number | None = None
    """The value tested; the truth by default."""


def _bounded_and_not(length: Array) -> list[Array]:
    """An unbounded interval is no failure, so it is counted apart, and makes the mean infinite."""
    return [np.where(np.isinf(length), 0, length), np.isinf(length)]


def _length(view: View[Any], outcome: Outcome) -> Array:
    return view.at_target(outcome.region.length)


def _covers(view: View[Any], value: float | None = None) -> Array:
    assert view.target is not None
    return view.own.region.of_target(view.target).covers(
        view.at_target(view.own.truth) if value is None else np.array(value)
    )


def _unbounded(view: View[Options]) -> list[Array]:
    length = _length(view, view.own)
    return [np.where(np.isnan(length), np.nan, np.isinf(length))]


def _rejects(view: View[RejectionOptions]) -> list[Array]:
    return [1 - _covers(view, view.options.value)]


_LENGTH = OfMeans(lambda means, _: np.where(means[1].real > 0, np.inf, means[0]), sizes=(0,))
_mean = partial(Kind, statistic=MEAN, options=Options, needs="intervals")
ENTRIES: dict[str, AnyKind] = {
    "coverage": _mean("share of intervals that hold the truth", lambda view: [_covers(view)], share=True),
    "rejection_rate": Kind(
        "share of intervals that exclude `value`", _rejects, MEAN, RejectionOptions, share=True, needs="intervals"
    ),
    "interval_length": _mean(
        "mean length of the interval", lambda view: _bounded_and_not(_length(view, view.own)), statistic=_LENGTH
    ),
    "relative_length": _mean(
        "mean of the interval's length over the baseline's",
        lambda view: _bounded_and_not(_length(view, view.own) / _length(view, view.base)),
        statistic=_LENGTH,
        relative=True,
    ),
    "unbounded_share": _mean("share of intervals that are unbounded", _unbounded, share=True),
    "mean_standard_error": _mean(
        "mean of the estimated standard error",
        lambda view: [view.own.masked(view.at_target(view.own.standard_error))],
        statistic=MEAN_SIZE,
        needs="errors",
    ),
    "j_rejection_rate": _mean(
        "share of samples in which the J test rejects",
        lambda view: [view.own.j_rejects],
        scope="whole",
        of="overidentified",
        needs="estimates",
        share=True,
    ),
}
