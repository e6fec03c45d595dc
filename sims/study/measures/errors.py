"""The moments of the error, and the mean loss."""

from functools import partial
from typing import Annotated, Any, cast

import numpy as np
from pydantic import Field

from estimators.numerics.linalg import Array
from sims.config.schema import Number
from sims.study.measure import AnyKind, Kind, Options, View
from sims.study.outcome import Outcome
from sims.study.statistics import MEAN, RATIO, Feature, OfMeans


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


def error(view: View[Any]) -> list[Array]:
    """The estimate less the truth (cells, replications) for the view's target, as a measure's only feature."""
    return [view.at_target(view.own.error)]


def _loss(view: View[Any], outcome: Outcome) -> Array:
    return outcome.loss if view.target is None else view.at_target(outcome.error) ** 2


def _own_loss(view: View[LossOptions]) -> list[Array]:
    return [_loss(view, view.own)]


def _losses(view: View[LossOptions]) -> list[Array]:
    return [_loss(view, view.own), _loss(view, view.base)]


def _capped(view: View[TruncatedOptions], outcome: Outcome) -> Array:
    """Cheng, Liao and Shi (3.11), divided by n so that it has the MSE's units."""
    return np.minimum(_loss(view, outcome), view.options.at / outcome.n)


def _errors_and_loss(view: View[Any]) -> list[Feature]:
    return [
        view.own.weighted_error if view.target is None else view.at_target(view.own.error),
        _loss(view, view.own),
    ]


def _squared_bias(means: Array, count: Array) -> Array:
    return cast(Array, sum(means[:-1] ** 2))


def _variance(means: Array, count: Array) -> Array:
    variance = (means[-1] - _squared_bias(means, count)) * count / np.where(count > 1, count - 1, np.nan)
    return np.where(variance.real < 0, 0, variance)


_of_loss = partial(Kind, options=LossOptions, scope="whole")
ENTRIES: dict[str, AnyKind] = {
    "bias": Kind("mean error", error, MEAN, Options),
    "variance": Kind("variance of the error", _errors_and_loss, OfMeans(_variance), Options),
    "sd": Kind("standard deviation of the error", _errors_and_loss, OfMeans(_variance).root(), Options),
    "mse": _of_loss("mean loss", _own_loss, MEAN),
    "rmse": _of_loss("root of the mean loss", _own_loss, MEAN.root()),
    "squared_bias": _of_loss("the loss at the mean error", _errors_and_loss, OfMeans(_squared_bias)),
    "total_variance": _of_loss("the variance's part of the mean loss", _errors_and_loss, OfMeans(_variance)),
    "relative_mse": _of_loss("MSE over the baseline's", _losses, RATIO, relative=True),
    "relative_rmse": _of_loss("RMSE over the baseline's", _losses, RATIO.root(), relative=True),
    "mse_difference": _of_loss("MSE less the baseline's", _losses, OfMeans(lambda m, _: m[0] - m[1]), relative=True),
    "truncated_mse": Kind(
        "mean of min(loss, at/n)", lambda view: [_capped(view, view.own)], MEAN, TruncatedOptions, "whole"
    ),
    "relative_truncated_mse": Kind(
        "truncated MSE over the baseline's",
        lambda view: [_capped(view, view.own), _capped(view, view.base)],
        RATIO,
        TruncatedOptions,
        "whole",
        relative=True,
    ),
}
