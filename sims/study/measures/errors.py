"""The moments of the error, and the mean loss."""

from functools import partial
from typing import Annotated, Literal, cast

import numpy as np
from pydantic import Field
from scipy import special

from estimators.numerics.linalg import Array
from sims.config.schema import Number
from sims.study.measure import Measure
from sims.study.outcome import Outcome
from sims.study.statistics import MEAN, MEAN_SIZE, RATIO, OfMeans, TruncatedRatio

#: ζ, the cap on n times the squared error.
_Cap = Annotated[Number, Field(gt=0)]


def _loss(outcome: Outcome, target: int | None) -> list[Array]:
    return [outcome.loss if target is None else outcome.error[..., target] ** 2]


def _losses(outcome: Outcome, baseline: Outcome, target: int | None) -> list[Array]:
    return _loss(outcome, target) + _loss(baseline, target)


def _capped_loss(outcome: Outcome, target: int | None, at: _Cap = 1000) -> list[Array]:
    """Cheng, Liao and Shi (3.11), divided by n so that it has the MSE's units."""
    return [np.minimum(loss, at / outcome.n) for loss in _loss(outcome, target)]


def _capped_losses(
    outcome: Outcome, baseline: Outcome, target: int | None, at: _Cap | Literal["auto"] = 1000
) -> list[Array]:
    """`auto` caps at 100 times the baseline's median loss, which the statistic does once it has every replication."""
    if at == "auto":
        return _losses(outcome, baseline, target)
    return _capped_loss(outcome, target, at) + _capped_loss(baseline, target, at)


def _errors_and_loss(outcome: Outcome, target: int | None) -> list[Array]:
    return [outcome.weighted_error if target is None else outcome.error[..., target], *_loss(outcome, target)]


def _estimates(outcome: Outcome, target: int) -> list[Array]:
    return [outcome.estimate[..., target], *_loss(outcome, target)]


def _loss_differences(outcome: Outcome, baseline: Outcome, target: int | None) -> list[Array]:
    own, other = _losses(outcome, baseline, target)
    return [own - other, (own - other) ** 2, own, other]


def _p_value(means: Array, count: Array) -> Array:
    """One-sided, from the t statistic of the mean difference, as in Diebold and Mariano (1995)."""
    variance = (means[1] - means[0] ** 2) / np.where(count > 1, count - 1, np.nan)
    return cast(Array, special.ndtr(means[0] / np.sqrt(variance)))


def _squared_bias(means: Array, count: Array) -> Array:
    return cast(Array, sum(means[:-1] ** 2))


def _variance(means: Array, count: Array) -> Array:
    variance = (means[-1] - _squared_bias(means, count)) * count / np.where(count > 1, count - 1, np.nan)
    return np.where(variance.real < 0, 0, variance)


#: The loss comes last among the features.
_VARIANCE = OfMeans(_variance, sizes=(-1,))
_of_loss = partial(Measure, scope="whole", of_loss=True)
ENTRIES = {
    "mean_estimate": Measure("mean estimate", _estimates, OfMeans(MEAN.formula, sizes=(-1,)), needs_truth=False),
    "bias": Measure("mean error", _errors_and_loss, OfMeans(MEAN.formula, sizes=(-1,))),
    "variance": Measure("variance of the error", _errors_and_loss, _VARIANCE, needs_truth=False),
    "sd": Measure("standard deviation of the error", _errors_and_loss, _VARIANCE.root(), needs_truth=False),
    "mse": _of_loss("mean loss", _loss, MEAN_SIZE),
    "rmse": _of_loss("root of the mean loss", _loss, MEAN_SIZE.root()),
    "squared_bias": _of_loss("the loss at the mean error", _errors_and_loss, OfMeans(_squared_bias, sizes=(-1,))),
    "total_variance": _of_loss("the variance's part of the mean loss", _errors_and_loss, _VARIANCE, needs_truth=False),
    "relative_mse": _of_loss("MSE over the baseline's", _losses, RATIO, relative=True),
    "relative_rmse": _of_loss("RMSE over the baseline's", _losses, RATIO.root(), relative=True),
    "mse_difference": _of_loss(
        "MSE less the baseline's", _losses, OfMeans(lambda m, _: m[0] - m[1], sizes=(0, 1)), relative=True
    ),
    "paired_test": _of_loss(
        "p-value of a paired test that the MSE is lower than the baseline's",
        _loss_differences,
        OfMeans(_p_value, sizes=(2, 3)),
        relative=True,
        of="others",
    ),
    "truncated_mse": _of_loss("mean of min(loss, at/n)", _capped_loss),
    "relative_truncated_mse": _of_loss(
        "truncated MSE over the baseline's",
        _capped_losses,
        statistic_from=lambda at: TruncatedRatio() if at == "auto" else RATIO,
        relative=True,
    ),
}
