"""What every estimator returns. Whatever costs a pass over the data is computed on first use."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, cast

import numpy as np

from estimators.linalg import Array, dot, finite, gram
from estimators.sample import Clusters, independent

Errors = Literal["classical", "hc0", "hc1", "hc2", "hc3"]


class Unavailable(Exception):
    """An estimator, rule or interval was asked for something that it cannot give. The message says why."""


@dataclass(frozen=True)
class Note:
    """Something that happened in the samples where `where` is true. A fatal note explains a missing estimate."""

    message: str
    where: Array
    fatal: bool = True


def failure(params: Array, message: str) -> Note:
    return Note(message, ~finite(params, 1))


class Fit:
    """Estimates (..., k), NaN where the estimator failed. Covariances are those of the estimates, not of √n times them."""

    def __init__(self, params: Array, notes: Iterable[Note] = ()) -> None:
        self.params = params
        self.notes = list(notes)

    @cached_property
    def influence(self) -> Array:
        """(..., units, k): rows whose sum approximates the estimation error."""
        raise Unavailable("it has no influence function; use `covariance: bootstrap`")

    @cached_property
    def cov(self) -> Array:
        return gram(self.influence)

    @cached_property
    def j_stat(self) -> Array:
        raise Unavailable("it has no J statistic; use 2sls, gmm, cue, el or et")

    @property
    def j_df(self) -> int:
        raise Unavailable("it has no J statistic; use 2sls, gmm, cue, el or et")


class LinearFit(Fit):
    """An estimator whose error is, to first order, Σᵢ rowsᵢ·uᵢ."""

    errors: Errors = "hc0"
    clusters: Clusters | None = None

    @cached_property
    def rows(self) -> Array:
        raise NotImplementedError

    @cached_property
    def residuals(self) -> Array:
        raise NotImplementedError

    @cached_property
    def leverage(self) -> Array:
        raise Unavailable(f"{self.errors} errors need leverages, which only ols and series have")

    @property
    def terms(self) -> int | Array:
        return int(self.params.shape[-1])

    @cached_property
    def scaled_residuals(self) -> Array:
        """Residuals with the small-sample factor of their error type (MacKinnon and White's HC1 to HC3)."""
        n = self.residuals.shape[-1]
        if self.errors == "hc0":
            return self.residuals
        if self.errors in ("classical", "hc1"):
            return cast(Array, self.residuals * np.sqrt(n / (n - np.asarray(self.terms)))[..., None])
        return cast(Array, self.residuals / (1 - self.leverage) ** (0.5 if self.errors == "hc2" else 1))

    def influence_at(self, residuals: Array) -> Array:
        if self.errors == "classical":
            residuals = np.sqrt(dot(residuals, residuals) / residuals.shape[-1])[..., None]
        return independent(self.rows * residuals[..., None], self.clusters)

    @cached_property
    def influence(self) -> Array:
        return self.influence_at(self.scaled_residuals)
