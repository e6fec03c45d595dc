"""Quantiles of the error, which exist even for an estimator with no moments."""

import numpy as np

from sims.estimation.options import Level
from sims.study.measure import AnyKind, Kind, Options
from sims.study.measures.errors import error
from sims.study.statistics import MEDIAN, Quantiles


class QuantileOptions(Options):
    """The options of `quantile`."""

    at: Level = 0.5
    """The probability."""


ENTRIES: dict[str, AnyKind] = {
    "median_bias": Kind("median error", error, MEDIAN, Options),
    "median_absolute_error": Kind("median of |error|", lambda view: [np.abs(error(view)[0])], MEDIAN, Options),
    "quantile": Kind(
        "the error's quantile at `at`", error, lambda options: Quantiles({options.at: 1}), QuantileOptions
    ),
    "iqr": Kind("the error's 75% quantile less its 25% one", error, Quantiles({0.25: -1, 0.75: 1}), Options),
    "decile_range": Kind("the error's 90% quantile less its 10% one", error, Quantiles({0.1: -1, 0.9: 1}), Options),
}
