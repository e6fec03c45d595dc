"""Windmeijer's (2005) covariance of two-step GMM, which allows for its estimated weighting."""

from typing import cast

from estimators.fitting.fit import Fit
from estimators.models.linear_moments import LinearMoments
from estimators.models.moments import MomentConditions
from estimators.models.nonlinear_moments import NonlinearMoments, Point
from estimators.numerics.linalg import Array, gram, inverse, matvec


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

    def take(point: Point, lam: Array) -> tuple[Array]:
        return (cast(Array, point.curvature(lam)),)

    return moments.evaluated(theta, take, multiplier)[0]


def second_step_terms(moments: MomentConditions, first: Array, second: Array, centred: bool) -> tuple[Array, Array]:
    """V₂ = (G′Ω⁻¹G)⁻¹, and the derivative D of the `second` step's estimate by the `first` step's. Both are (..., k, k).

    The second step solves G′λ = 0, with λ = Ω(θ₁)⁻¹Σgᵢ(θ₂). So column j of D is the inverse Hessian of its objective
    times G′Ω⁻¹(∂Ω/∂θ₁ⱼ)λ, and Ω = U′U, for the independent units' scores U.
    """

    def centre(rows: Array) -> Array:
        return rows - rows.mean(axis=-2, keepdims=True) if centred else rows

    dependence, (slope, level) = moments.dependence, moments.tangent(second)
    units = dependence.units(centre(moments.scores(first)))
    weighting = inverse(gram(units))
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
        v2 = v2 * moments.rows.small_sample(second.shape[-1])  # V₁ has this factor already
    return cast(Array, v2 + d @ v2 + v2 @ d.mT + d @ first.cov @ d.mT)
