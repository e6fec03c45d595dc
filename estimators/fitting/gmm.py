"""Two-stage least squares and two-step GMM."""

from collections.abc import Callable
from functools import cached_property, singledispatch
from typing import cast

import numpy as np

from estimators.failures import Note, failure
from estimators.fitting.fit import Errors, Fit, LinearFit, variance_factor
from estimators.models.linear_moments import LinearMoments
from estimators.models.moments import MomentConditions, linear_minimum
from estimators.numerics.columns import combined
from estimators.numerics.linalg import Array, diagonal, dot, finite, inverse, join_columns, pseudo_inverse, solve

SINGULAR_FIT = "singular fit: the instruments, their moments or the fitted regressors are collinear"
SINGULAR_MOMENTS = "singular fit: the moments' covariance is singular"
_UPDATE_FAILED = "a step of iterated GMM failed, as it does when the moments' covariance becomes singular"
_MOST_UPDATES = 500
#: Beyond so many products of one replication's columns, its resamples are better fitted as samples.
_MOST_PRODUCTS = 5_000_000
#: Residuals that are this much smaller than the outcome hold nothing but rounding.
_ROUNDING = 1e-13


def sensitivity(slope: Array, omega: Array) -> Array:
    """Ω⁻¹G(G′Ω⁻¹G)⁻¹, (..., m, k), which turns an observation's moments into its influence."""
    weighted = solve(omega, slope)
    return np.asarray(weighted @ inverse(slope.mT @ weighted))


class MomentFit(LinearFit):
    """Estimates (..., k) that weight linear moments by the inverse of `omega`, with the minimum `objective` (...)."""

    def __init__(self, params: Array, moments: LinearMoments, objective: Array, errors: Errors = "hc0") -> None:
        super().__init__(params, moments.rows, errors)
        #: The estimate at which `omega` is taken, and whether it is centred.
        self.weighting = params, False
        self.moments, self.objective = moments, objective

    @property
    def weighted_moments(self) -> LinearMoments:
        return self.moments

    @cached_property
    def omega(self) -> Array:
        return self.moments.omega(*self.weighting)

    @cached_property
    def influence_factors(self) -> tuple[Array, Array]:
        return self.moments.z, sensitivity(self.moments.zx, self.omega)

    @cached_property
    def residuals(self) -> Array:
        return self.moments.residuals(self.params)

    @cached_property
    def j_stat(self) -> Array:
        return self._corrected(self.objective)

    def _corrected(self, statistic: Array) -> Array:
        """A J statistic whose Ω has the errors' small-sample factor."""
        return cast(Array, statistic / variance_factor(self.errors, self.rows, self.terms))

    @property
    def j_df(self) -> int:
        return self.moments.overidentification


class TwoStageFit(MomentFit):
    """2SLS, or an estimator that shares its J test."""

    #: Whether it is 2SLS on instruments that are data, and not estimates which a resample would have to repeat.
    has_given_instruments = False

    def reweighted(self, replication: int, counts: Callable[[], Array]) -> Array | None:
        """The estimates on resamples, whose cross-products come from one product with the rows' counts."""
        if not self.has_given_instruments:
            return None
        moments, k = self.moments, self.moments.x.shape[-1]
        parts = [each[:, min(replication, each.shape[1] - 1)] for each in (moments.x, moments.y[..., None], moments.z)]
        every = join_columns(parts).mT
        if every.size * moments.count > _MOST_PRODUCTS:
            return None
        pairs = (every[:, k + 1 :, None] * every[:, None]).reshape(-1, moments.n)
        # The resamples run fastest in memory, so that they are factored many at a time.
        sums = np.moveaxis((pairs @ counts().T).reshape(len(every), moments.count, every.shape[1], -1), -1, 1)
        return linear_minimum(sums[..., :k], sums[..., k], sums[..., k + 1 :]).params

    @cached_property
    def j_stat(self) -> Array:
        """Sargan's statistic with classical errors; otherwise Hansen's, from uncentred Ω at these residuals."""
        if self.errors == "classical":
            return cast(Array, self.objective * self.rows.residual_df(0) / self.residual_squares)
        return self._corrected(self.moments.step_at(self.all_params, False, self.all_params).objective)


def fitted_regressors(moments: LinearMoments) -> Array:
    """The first stage. With more instruments than observations a generalised inverse projects, and usually fits x exactly."""
    if moments.count > moments.n:
        return combined(moments.z, pseudo_inverse(moments.zz) @ moments.zx)
    return combined(moments.z, solve(moments.zz, moments.zx))


def two_stage(moments: LinearMoments, errors: Errors = "hc0", has_given_instruments: bool = False) -> MomentFit:
    """Two-stage least squares: (X′PX)⁻¹X′Py, where P projects on the instruments."""
    if moments.count > moments.n:
        return series_iv(moments, errors)
    minimum = moments.two_stage
    fit = TwoStageFit(minimum.params, moments, minimum.objective, errors)
    fit.omega, fit.notes = moments.zz, [failure(fit.params, SINGULAR_FIT)]
    fit.has_given_instruments = has_given_instruments
    return fit


def series_iv(moments: LinearMoments, errors: Errors = "hc0") -> MomentFit:
    """Newey's estimator, as in Section 7 of Chen, Jacho-Chávez and Linton: IV with a series estimate of E[x | z].

    The instruments are the series' basis. Under homoskedasticity this optimal instrument gives the 2SLS estimate.
    """
    return two_stage(moments.with_instruments(fitted_regressors(moments)), errors)


@singledispatch
def two_step_gmm(moments: MomentConditions, preliminary: Array, centred: bool = True, starts: int = 0) -> Fit:
    """Efficient GMM with Ω at the preliminary estimate. `starts` is for moments that need a search."""
    assert isinstance(moments, LinearMoments)
    minimum = moments.step_at(preliminary, centred, preliminary)
    params = minimum.params
    if not np.isfinite(minimum.objective).all():
        # Without noise Ω is zero or mere rounding, and every weighting gives the preliminary estimate.
        residuals = moments.residuals(preliminary)
        is_exact = dot(residuals, residuals) <= _ROUNDING**2 * dot(moments.y, moments.y)
        params = np.where(is_exact[..., None], preliminary, params)
    fit = MomentFit(params, moments, minimum.objective)
    fit.weighting, fit.notes = (preliminary, centred), [failure(fit.params, SINGULAR_FIT)]
    return fit


def iterated(moments: MomentConditions, fit: Fit, centred: bool) -> Fit:
    """Hansen, Heaton and Yaron (1996): Ω is updated until the estimate moves by under 10⁻⁷ standard errors."""
    params, errors = fit.params, np.sqrt(diagonal(fit.cov))
    moving = finite(params, 1)
    for _ in range(_MOST_UPDATES):
        if not moving.any():
            break
        again = two_step_gmm(moments, params, centred).params
        # A sample that has settled keeps its estimate, so that it does not depend on the others in the batch.
        moving &= ~(np.abs(again - params) <= 1e-7 * errors).all(axis=-1)
        params = np.where(moving[..., None], again, params)
        moving &= finite(params, 1)
    last = two_step_gmm(moments, np.where(moving[..., None], np.nan, params), centred)
    earlier = [note for note in fit.notes if note.fatal]
    last.notes[:0] = [Note("iterating GMM did not settle", moving), *earlier, failure(params, _UPDATE_FAILED)]
    return last
