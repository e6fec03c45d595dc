"""Least squares."""

from collections.abc import Mapping
from typing import ClassVar

from estimators.fit import Errors, Fit
from estimators.least_squares import LeastSquaresFit
from estimators.sample import Sample
from sims.estimation.layout import Layout
from sims.estimation.method import OnSample


class Ols(OnSample):
    """Least squares, weighted if `weights` gives an expression."""

    literal: ClassVar[tuple[str, ...]] = ("weights",)
    errors: Errors = "hc0"
    weights: str | None = None

    @property
    def expressions(self) -> Mapping[str, str]:
        return {"weights": self.weights} if self.weights else {}

    def fit(self, sample: Sample, layout: Layout) -> Fit:
        weights = sample.variables[self.weights] if self.weights else None
        return LeastSquaresFit(sample.y_mixture or sample.y, sample.x, None, self.errors, sample.dependence, weights)


ENTRIES = {"ols": Ols}
