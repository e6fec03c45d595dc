"""Two-stage least squares and two-step GMM."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, cast

import numpy as np

from estimators.fit import Errors, LinearFit, failure
from estimators.linalg import Array, dot, gram, inverse, join_columns, matvec, pseudo_inverse, triangular, whiten
from estimators.sample import LinearMoments, Sample

FirstStep = Literal["identity", "2sls"]
SINGULAR_FIT = "singular fit: the instruments, their moments or the fitted regressors are collinear"


@dataclass(frozen=True)
class Minimum:
    """The minimiser of g(θ)′Ω⁻¹g(θ), the minimum, and (G′Ω⁻¹G)⁻¹."""

    params: Array
    objective: Array
    bread: Array


def minimise(moments: LinearMoments, omega: Array) -> Minimum:
    """Cheng, Liao and Shi (1.2) and (1.4) for linear moments."""
    white = whiten(omega, join_columns([moments.zx, moments.zy[..., None]]))
    slope, level = white[..., :-1], white[..., -1]
    bread = inverse(gram(slope))
    params = matvec(bread, matvec(slope.mT, level))
    rest = level - matvec(slope, params)
    # One step of refinement wins back what the normal equations lose on collinear regressors.
    return Minimum(params + matvec(bread, matvec(slope.mT, rest)), dot(rest, rest), bread)


class MomentFit(LinearFit):
    """An estimator that weights its moments by the inverse of `omega`."""

    def __init__(self, params: Array, moments: LinearMoments, objective: Array) -> None:
        super().__init__(params)
        self.moments, self.clusters, self.objective = moments, moments.clusters, objective

    @cached_property
    def omega(self) -> Array:
        return self.moments.omega(self.params)

    @cached_property
    def rows(self) -> Array:
        weighted = inverse(self.omega) @ self.moments.zx
        return cast(Array, self.moments.z @ (weighted @ inverse(self.moments.zx.mT @ weighted)))

    @cached_property
    def residuals(self) -> Array:
        return self.moments.residuals(self.params)

    @cached_property
    def j_stat(self) -> Array:
        return self.objective

    @property
    def j_df(self) -> int:
        return self.moments.overidentification


class TwoStageFit(MomentFit):
    @cached_property
    def j_stat(self) -> Array:
        """Sargan's statistic with classical errors; otherwise Hansen's, from uncentred Ω at these residuals."""
        if self.errors == "classical":
            return cast(Array, self.objective * self.moments.n / dot(self.residuals, self.residuals))
        return minimise(self.moments, self.moments.omega(self.params)).objective


def fitted_regressors(moments: LinearMoments) -> Array:
    """The first stage. With more instruments than observations a generalised inverse projects, and usually fits x exactly."""
    invert = pseudo_inverse if moments.z.shape[-1] > moments.n else inverse
    return cast(Array, moments.z @ (invert(moments.zz) @ moments.zx))


def _weighted(fit: MomentFit, omega: Array) -> MomentFit:
    fit.omega = omega
    fit.notes.append(failure(fit.params, SINGULAR_FIT))
    return fit


def two_stage(moments: LinearMoments, errors: Errors = "hc0") -> MomentFit:
    if moments.z.shape[-1] > moments.n:
        return series_iv(moments, errors)
    minimum = minimise(moments, moments.zz)
    fit = TwoStageFit(minimum.params, moments, minimum.objective)
    fit.errors = errors
    return _weighted(fit, moments.zz)


def series_iv(moments: LinearMoments, errors: Errors = "hc0") -> MomentFit:
    """Newey's estimator, as in Section 7 of Chen, Jacho-Chávez and Linton: IV with a series estimate of E[x | z].

    The instruments are the series' basis. Under homoskedasticity this optimal instrument gives the 2SLS estimate.
    """
    return two_stage(LinearMoments(moments.y, moments.x, fitted_regressors(moments), moments.clusters), errors)


def first_step(sample: Sample, kind: FirstStep, suspects: tuple[int, ...] = ()) -> Array:
    """A preliminary estimate; `identity` is Cheng, Liao and Shi (B.5)."""
    moments = sample.moments(suspects)
    if kind == "2sls":
        return minimise(moments, moments.zz).params
    system = join_columns([moments.zx, moments.zy[..., None]])
    if sample.raw_units is not None:
        used = [*range(sample.z.shape[-1]), *(sample.z.shape[-1] + column for column in suspects)]
        system = sample.raw_units[np.ix_(used, used)].T @ system
    # Unweighted moments can differ in scale by many orders; QR copes with that when the largest rows come first.
    order = np.argsort(-np.abs(system[..., :-1]).max(axis=-1), axis=-1)
    system = np.take_along_axis(system, order[..., None], axis=-2)
    q, r_inverse = triangular(system[..., :-1], tolerance=0.0)
    return matvec(r_inverse, matvec(q.mT, system[..., -1]))


def two_step(moments: LinearMoments, preliminary: Array, centred: bool = True) -> MomentFit:
    """Efficient GMM with Ω at the preliminary estimate."""
    omega = moments.omega(preliminary, centred)
    minimum = minimise(moments, omega)
    return _weighted(MomentFit(minimum.params, moments, minimum.objective), omega)
