"""Windmeijer's (2005) covariance of two-step GMM, which allows for its estimated weighting."""

from collections.abc import Callable
from typing import cast

import numpy as np

from estimators.fitting.fit import Fit, LinearFit
from estimators.fitting.many import ManyInstrumentFit
from estimators.models.linear_moments import LinearMoments
from estimators.models.moments import MomentConditions
from estimators.models.nonlinear_moments import NonlinearMoments
from estimators.numerics.columns import combined
from estimators.numerics.linalg import Array, gram, inverse, matvec, pseudo_inverse


def _slopes(moments: MomentConditions, theta: Array, weights: Array, multiplier: Array) -> list[Array]:
    """Σᵢ wᵢ·∂gᵢ/∂θ, (..., m, k), and λ′∂gᵢ/∂θ, (..., n, k)."""
    if isinstance(moments, LinearMoments):
        z, x = moments.z, moments.x
        return [-z.mT @ (weights[..., None] * x), -matvec(z, multiplier)[..., None] * x]
    return cast(NonlinearMoments, moments).evaluated(
        theta, lambda point, w, lam: (point.jacobian(w), point.along(lam)), weights, multiplier
    )


def _curvature(moments: MomentConditions, theta: Array, multiplier: Array) -> Array | float:
    """Σᵢ ∂²λ′gᵢ/∂θ∂θ′, (..., k, k)."""
    if not isinstance(moments, NonlinearMoments) or moments.function.is_linear:
        return 0.0
    return moments.evaluated(theta, lambda point, lam: (point.curvature(lam),), multiplier)[0]


def second_step_terms(
    moments: MomentConditions, first: Array, second: Array, centred: bool, invert: Callable[[Array], Array] = inverse
) -> tuple[Array, Array]:
    """V₂ = (G′Ω⁻¹G)⁻¹, and the derivative D of the `second` step's estimate by the `first` step's. Both are (..., k, k).

    The second step solves G′λ = 0, with λ = Ω(θ₁)⁻¹Σgᵢ(θ₂). So column j of D is the inverse Hessian of its objective
    times G′Ω⁻¹(∂Ω/∂θ₁ⱼ)λ, and Ω = U′U, for the independent units' scores U.
    """

    def centre(rows: Array) -> Array:
        return moments.less_mean(rows) if centred else rows

    dependence, (slope, level) = moments.dependence, moments.tangent(second)
    units = dependence.units(centre(moments.scores(first)))
    weighting = invert(gram(units))
    multiplier = matvec(weighting, level - matvec(slope, second))
    weights = centre(dependence.per_observation(matvec(units, multiplier))[..., None])[..., 0]
    weighted_jacobian, along = _slopes(moments, first, weights, multiplier)
    change = weighted_jacobian + units.mT @ dependence.units(centre(along))
    information = slope.mT @ weighting @ slope
    hessian = information + _curvature(moments, second, multiplier)
    return inverse(information), -inverse(hessian) @ slope.mT @ weighting @ change


def corrected_cov(moments: MomentConditions, first: Fit, second: Array, centred: bool) -> Array:
    """V₂ + DV₂ + V₂D′ + DV₁D′, where V₁ is the `first` step's sandwich."""
    v2, d = second_step_terms(moments, first.params, second, centred)
    if isinstance(moments, LinearMoments) and first.errors == "hc1":
        v2 = v2 * moments.rows.small_sample(second.shape[-1])[..., None, None]  # V₁ has this factor already
    return cast(Array, v2 + d @ v2 + v2 @ d.mT + d @ first.cov @ d.mT)


def corrected_fit(moments: MomentConditions, first: Fit, second: Fit, centred: bool) -> Fit:
    """The `second` step with the influence ψ₂ + Dψ₁, both at the `first` step's estimate.

    With uncentred Ω, its sandwich is Windmeijer's covariance.
    """
    d = second_step_terms(moments, first.params, second.params, centred)[1]
    if isinstance(first, LinearFit) and isinstance(second, LinearFit):
        return second.with_influence(second.influence_weights + first.weights_to(d.mT), first.residuals)
    return second.with_contributions(second.contributions_at(first.params) + first.contributions_to(d.mT))


def corrected_iterated_fit(moments: MomentConditions, last: Fit, centred: bool) -> Fit:
    """Iterated GMM with the influence (I − D)⁻¹ψ, since it is its own first step."""
    d = second_step_terms(moments, last.params, last.params, centred)[1]
    matrix = np.linalg.inv(np.eye(d.shape[-1]) - d).mT
    if isinstance(last, LinearFit):
        return last.with_influence(last.weights_to(matrix), last.residuals)
    return last.with_contributions(last.contributions_to(matrix))


def corrected_average_fit(fit: ManyInstrumentFit) -> Fit:
    """The corrected average of many estimators. With optimal weights at 2SLS's residuals, it is a second step of GMM."""
    moments, first, places = fit.single_moments, fit.first_step, fit.endogenous
    d = second_step_terms(moments, first.params[..., places], fit.params[..., places], False, pseudo_inverse)[1]
    weights = fit.influence_weights[..., places] + combined(first.influence_weights[..., places], d.mT)
    return fit.with_influence(fit.with_exogenous_weights(weights), first.residuals)
