"""How standard errors, intervals and tests behave."""

from functools import partial
from typing import Any

from estimators.linalg import Array, missing_with
from sims.config.schema import Number
from sims.study.measure import AnyKind, Kind, Options, View
from sims.study.outcome import Outcome
from sims.study.statistics import MEAN


class RejectionOptions(Options):
    value: Number | None = None
    """The value tested; the truth by default."""


def _length(view: View[Any], outcome: Outcome) -> Array:
    return view.at_target(outcome.interval[1]) - view.at_target(outcome.interval[0])


def _covers(view: View[Any], value: float | None = None) -> Array:
    low, high = map(view.at_target, view.own.interval)
    tested = view.at_target(view.own.truth) if value is None else value
    return missing_with((low <= tested) & (tested <= high), high - low)


def _rejects(view: View[RejectionOptions]) -> list[Array]:
    return [1 - _covers(view, view.options.value)]


_mean = partial(Kind, statistic=MEAN, options=Options, needs="intervals")
ENTRIES: dict[str, AnyKind] = {
    "coverage": _mean("share of intervals that hold the truth", lambda view: [_covers(view)], share=True),
    "rejection_rate": Kind(
        "share of intervals that exclude `value`", _rejects, MEAN, RejectionOptions, share=True, needs="intervals"
    ),
    "interval_length": _mean("mean length of the interval", lambda view: [_length(view, view.own)]),
    "relative_length": _mean(
        "mean of the interval's length over the baseline's",
        lambda view: [_length(view, view.own) / _length(view, view.base)],
        relative=True,
    ),
    "mean_standard_error": _mean(
        "mean of the estimated standard error", lambda view: [view.own.masked(view.at_target(view.own.standard_error))]
    ),
    "j_rejection_rate": _mean(
        "share of samples in which the J test rejects",
        lambda view: [view.own.j_rejects],
        scope="whole",
        of="overidentified",
        needs="residuals",
        share=True,
    ),
}
