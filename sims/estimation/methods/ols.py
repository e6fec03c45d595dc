"""Least squares."""

from collections.abc import Mapping
from typing import ClassVar

from estimators.failures import Unavailable
from estimators.fitting.fit import Errors, Fit
from estimators.fitting.least_squares import LeastSquaresFit
from estimators.models.sample import Sample
from sims.estimation.method import Invariance, Method, Offers, OwnInterval
from sims.estimation.specification import Specification


class Ols(Method):
    """Least squares, weighted if `weights` gives an expression."""

    literal: ClassVar[tuple[str, ...]] = ("weights",)
    errors: Errors = "adjusted"
    weights: str | None = None
    interval: OwnInterval = "adjusted"

    @property
    def expressions(self) -> Mapping[str, str]:
        return {"weights": self.weights} if self.weights else {}

    @property
    def offers(self) -> Offers:
        return Offers() if self.weights else Offers(ignores_zeros=True, least_squares=True, factors="regressors")

    @property
    def invariance(self) -> Invariance:
        return Invariance.SAME_COLUMNS if self.weights else Invariance.ANY_BASIS

    def fit(self, sample: Sample, spec: Specification) -> Fit:
        if self.weights and sample.rows.absorbed:
            raise Unavailable(
                "the effects must be absorbed with the same weights; move `weights` to this estimator's `model`"
            )
        y, weights = sample.y_mixture or sample.y, sample.variables[self.weights] if self.weights else None
        return LeastSquaresFit(y, sample.x, None, self.errors, sample.rows, weights)


ENTRIES = {"ols": Ols}
