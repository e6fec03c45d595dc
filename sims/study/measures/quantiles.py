"""Quantiles of the error, which exist even for an estimator with no moments."""

import numpy as np

from estimators.numerics.linalg import Array
from sims.estimation.options import Level
from sims.study.measure import Measure
from sims.study.outcome import Outcome
from sims.study.statistics import MEDIAN, Quantiles


def _error(outcome: Outcome, target: int) -> list[Array]:
    return [outcome.error[..., target]]


def _error_for_quantile(outcome: Outcome, target: int, at: Level = 0.5) -> list[Array]:
    """The probability `at` is for the statistic."""
    return _error(outcome, target)


ENTRIES = {
    "median_bias": Measure("median error", _error, MEDIAN),
    "median_absolute_error": Measure(
        "median of |error|", lambda outcome, target: [np.abs(outcome.error[..., target])], MEDIAN
    ),
    "quantile": Measure(
        "the error's quantile at `at`", _error_for_quantile, statistic_from=lambda at: Quantiles({at: 1})
    ),
    "iqr": Measure(
        "the error's 75% quantile less its 25% one", _error, Quantiles({0.25: -1, 0.75: 1}), needs_truth=False
    ),
    "decile_range": Measure(
        "the error's 90% quantile less its 10% one", _error, Quantiles({0.1: -1, 0.9: 1}), needs_truth=False
    ),
}
