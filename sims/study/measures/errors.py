"""The moments of the error, and the mean loss."""

from functools import partial
from typing import Annotated, Any, Literal, cast

import numpy as np
from pydantic import Field

from estimators.numerics.linalg import Array
from sims.config.schema import Number
from sims.study.measure import AnyKind, Kind, Options, View
from sims.study.outcome import Outcome
from sims.study.statistics import MEAN, MEAN_SIZE, RATIO, OfMeans, Statistic, TruncatedRatio


class LossOptions(Options):
    """The options of a measure of the loss. With `per_coefficient` it is of each target's squared error instead."""

    per_coefficient: bool = False

    @property
    def splits_loss(self) -> bool:
        return self.per_coefficient


class TruncatedOptions(LossOptions):
    """The options of a truncated MSE."""

    at: Annotated[Number, Field(gt=0)] = 1000
    """ζ, the cap on n times the squared error."""


class RelativeTruncatedOptions(LossOptions):
    """The options of a ratio of truncated MSEs."""

    at: Annotated[Number, Field(gt=0)] | Literal["auto"] = 1000
    """ζ, the cap on n times the squared error. `auto` caps the loss at 100 times the baseline's median, in any units."""


def error(view: View[Any]) -> list[Array]:
    """The estimate less the truth (cells, replications) for the view's target, as a measure's only feature."""
    return [view.at_target(view.own.error)]


def _loss(view: View[Any], outcome: Outcome) -> Array:
    return outcome.loss if view.target is None else view.at_target(outcome.error) ** 2


def _own_loss(view: View[LossOptions]) -> list[Array]:
    return [_loss(view, view.own)]


def _losses(view: View[LossOptions]) -> list[Array]:
    return [_loss(view, view.own), _loss(view, view.base)]


def _capped(view: View[Any], outcome: Outcome) -> Array:
    """Cheng, Liao and Shi (3.11), divided by n so that it has the MSE's units."""
    return np.asarray(np.minimum(_loss(view, outcome), view.options.at / outcome.n))


def _capped_losses(view: View[Any]) -> list[Array]:
    """`auto` needs every replication's loss before it can cap them."""
    loss = _loss if view.options.at == "auto" else _capped
    return [loss(view, view.own), loss(view, view.base)]


def _truncated_ratio(options: Any) -> Statistic:
    return TruncatedRatio() if options.at == "auto" else RATIO


def _errors_and_loss(view: View[Any]) -> list[Array]:
    return [
        view.own.weighted_error if view.target is None else view.at_target(view.own.error),
        _loss(view, view.own),
    ]


def _squared_bias(means: Array, count: Array) -> Array:
    return cast(Array, sum(means[:-1] ** 2))


def _variance(means: Array, count: Array) -> Array:
    variance = (means[-1] - _squared_bias(means, count)) * count / np.where(count > 1, count - 1, np.nan)
    return np.where(variance.real < 0, 0, variance)


#: The loss comes last among their features.
_VARIANCE = OfMeans(_variance, sizes=(-1,))
_of_loss = partial(Kind, options=LossOptions, scope="whole", of_loss=True)
ENTRIES: dict[str, AnyKind] = {
    "bias": Kind("mean error", _errors_and_loss, OfMeans(MEAN.formula, sizes=(-1,)), Options),
    "variance": Kind("variance of the error", _errors_and_loss, _VARIANCE, Options),
    "sd": Kind("standard deviation of the error", _errors_and_loss, _VARIANCE.root(), Options),
    "mse": _of_loss("mean loss", _own_loss, MEAN_SIZE),
    "rmse": _of_loss("root of the mean loss", _own_loss, MEAN_SIZE.root()),
    "squared_bias": _of_loss("the loss at the mean error", _errors_and_loss, OfMeans(_squared_bias, sizes=(-1,))),
    "total_variance": _of_loss("the variance's part of the mean loss", _errors_and_loss, _VARIANCE),
    "relative_mse": _of_loss("MSE over the baseline's", _losses, RATIO, relative=True),
    "relative_rmse": _of_loss("RMSE over the baseline's", _losses, RATIO.root(), relative=True),
    "mse_difference": _of_loss(
        "MSE less the baseline's", _losses, OfMeans(lambda m, _: m[0] - m[1], sizes=(0, 1)), relative=True
    ),
    "truncated_mse": _of_loss(
        "mean of min(loss, at/n)", lambda view: [_capped(view, view.own)], MEAN, options=TruncatedOptions
    ),
    "relative_truncated_mse": _of_loss(
        "truncated MSE over the baseline's",
        _capped_losses,
        _truncated_ratio,
        options=RelativeTruncatedOptions,
        relative=True,
    ),
}
