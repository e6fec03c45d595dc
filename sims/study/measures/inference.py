"""How standard errors, intervals and tests behave."""

from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from estimators.numerics.linalg import Array
from sims.config.schema import Number
from sims.study.measure import Measure
from sims.study.outcome import Outcome
from sims.study.power import SizeAdjustedPower
from sims.study.statistics import MEAN_SIZE, OfMeans

_Cell = Annotated[dict[str, Any], Field(min_length=1)]


def _covers(outcome: Outcome, target: int) -> list[Array]:
    return [outcome.region.of_target(target).covers(outcome.truth[..., target])]


def _rejects(outcome: Outcome, target: int, value: Number | None = None) -> list[Array]:
    """The `value` that is tested is the truth by default."""
    tested = outcome.truth[..., target] if value is None else np.array(value)
    return [1 - outcome.region.of_target(target).covers(tested)]


def _t_statistics(outcome: Outcome, target: int, value: Number, null_cell: _Cell) -> list[Array]:
    """|t| against `value`, and |t| under the null: against the truth or, if none is given, `value` again."""
    error, null = outcome.standard_error[..., target], outcome.truth[..., target] if outcome.has_truth else value
    statistics = [np.abs(outcome.estimate[..., target] - each) / error for each in (value, null)]
    return [np.stack(np.broadcast_arrays(*statistics), axis=1)]


def _size(confidence: float, options: Mapping[str, object]) -> float | None:
    """At another `value` than the truth a rejection rate is a power, which has no nominal level."""
    return round(1 - confidence, 12) if options.get("value") is None else None


def _bounded_and_not(length: Array) -> list[Array]:
    """An unbounded interval is no failure, so it is counted apart, and makes the mean infinite."""
    return [np.where(np.isinf(length), 0, length), np.isinf(length)]


def _length(outcome: Outcome, target: int) -> list[Array]:
    return _bounded_and_not(outcome.region.length[..., target])


def _relative_length(outcome: Outcome, baseline: Outcome, target: int) -> list[Array]:
    return _bounded_and_not(outcome.region.length[..., target] / baseline.region.length[..., target])


def _unbounded(outcome: Outcome, target: int) -> list[Array]:
    length = outcome.region.length[..., target]
    return [np.where(np.isnan(length), np.nan, np.isinf(length))]


def _standard_error(outcome: Outcome, target: int) -> list[Array]:
    return [outcome.masked(outcome.standard_error[..., target])]


_LENGTH = OfMeans(lambda means, _: np.where(means[1].real > 0, np.inf, means[0]), sizes=(0,))
_of_intervals = partial(Measure, needs="intervals", has_level=True, needs_truth=False)
ENTRIES = {
    "coverage": _of_intervals(
        "share of intervals that hold the truth",
        _covers,
        share=True,
        needs_truth=True,
        nominal=lambda confidence, _: confidence,
    ),
    "rejection_rate": _of_intervals(
        "share of intervals that exclude `value`",
        _rejects,
        share=True,
        nominal=_size,
        needs_truth=lambda value: value is None,
    ),
    "size_adjusted_power": Measure(
        "share of |t| against `value` above its critical value in the `null_cell`",
        _t_statistics,
        statistic_from=lambda value, null_cell: SizeAdjustedPower(null_cell),
        share=True,
        needs="errors",
        needs_truth=False,
        has_level=True,
    ),
    "interval_length": _of_intervals("mean length of the interval", _length, _LENGTH),
    "relative_length": _of_intervals(
        "mean of the interval's length over the baseline's", _relative_length, _LENGTH, relative=True
    ),
    "unbounded_share": _of_intervals("share of intervals that are unbounded", _unbounded, share=True),
    "mean_standard_error": Measure(
        "mean of the estimated standard error", _standard_error, MEAN_SIZE, needs="errors", needs_truth=False
    ),
    "j_rejection_rate": Measure(
        "share of samples in which the J test rejects",
        lambda outcome, _: [outcome.j_rejects],
        scope="whole",
        of="overidentified",
        share=True,
        needs_truth=False,
        has_level=True,
        nominal=_size,
    ),
}
