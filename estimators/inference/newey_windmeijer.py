"""Newey and Windmeijer's (2009) covariance of CUE, which allows for many moments.

EL and ET have the same limit, and take CUE's covariance. With their own objectives the formula is far too small where the
moments are many, and at their own estimates CUE's Hessian need not be positive definite.
"""

from functools import partial

import numpy as np

from estimators.fitting.fit import Errors, Fit, LinearFit, variance_factor
from estimators.fitting.gel import Box, gel
from estimators.fitting.gel_objective import Family, Profile
from estimators.models.linear_function import LinearFunction
from estimators.models.linear_moments import LinearMoments
from estimators.models.nonlinear_moments import NonlinearMoments, Point, Space
from estimators.numerics.columns import combined
from estimators.numerics.linalg import Array, dot, gram, inverse, matvec, solve, whiten


def _sensitivity(moments: NonlinearMoments, params: Array) -> Array:
    """−Ω⁻¹DH⁻¹, (..., m, k), for the Hessian H of CUE's objective and the Jacobian D with CUE's weights 1 + λ′gᵢ."""
    dependence, profile = moments.dependence, Profile(moments.function, "cue", moments.dependence)

    def take(point: Point) -> tuple[Array]:
        local, units = profile.near(point, None), dependence.units(point.scores)
        assert local.state is not None
        weights = dependence.per_observation(1 + matvec(units, local.state)) / np.sqrt(dependence.inflation)
        return (-solve(gram(units), point.jacobian(weights)) @ inverse(gram(local.columns) + local.extra),)

    return moments.evaluated(params, take)[0]


def _corrected_fit(fit: Fit, moments: LinearMoments | NonlinearMoments, family: Family, bounds: Box | None) -> Fit:
    """What a GEL fit's adjusted errors start from: CUE's fit, with the influence whose sandwich is H⁻¹D′Ω⁻¹DH⁻¹."""
    if family != "cue":
        fit = gel(moments, "cue", bounds)
    if isinstance(moments, NonlinearMoments):
        return fit.with_contributions(combined(moments.scores(fit.params), _sensitivity(moments, fit.params)))
    assert isinstance(fit, LinearFit)
    anywhere = Space(fit.params, np.array(-np.inf), np.array(np.inf))
    searched = NonlinearMoments(LinearFunction(moments, fit.params.shape[:-1]), anywhere, moments.dependence)
    return fit.with_influence(combined(moments.z, _sensitivity(searched, fit.params)), fit.residuals)


def _score_statistic(fit: Fit, moments: LinearMoments | NonlinearMoments) -> Array:
    """g′Ω⁻¹g at the estimate, which is CUE's objective: Smith (1997)."""
    white = whiten(moments.omega(fit.params), moments.scores(fit.params).sum(axis=-2)[..., None])[..., 0]
    return dot(white, white)


def with_errors(
    found: Fit, errors: Errors, moments: LinearMoments | NonlinearMoments, family: Family, bounds: Box | None
) -> Fit:
    """A GEL fit with these errors. The adjusted ones bring the score test, since the GEL ratio rejects far too often."""
    fit = found.with_errors(errors)
    if not moments.overidentification:
        return fit
    fit.correction = partial(_corrected_fit, found, moments, family, bounds)
    if errors == "adjusted" and family != "cue":
        factor = variance_factor(errors, fit.rows, fit.terms) if isinstance(fit, LinearFit) else 1
        fit.j_stat = _score_statistic(fit, moments) / factor
    return fit
