"""Inference that does not need strong instruments, and a measure of their strength."""

from typing import cast

import numpy as np
from scipy import special

from estimators.fitting.fit import Errors, variance_factor
from estimators.fitting.least_squares import LeastSquaresFit
from estimators.inference.intervals import Region
from estimators.inference.uncertainty import Uncertainty
from estimators.models.linear_moments import LinearMoments
from estimators.models.moments import quadratic_terms
from estimators.numerics.columns import combined, cross
from estimators.numerics.linalg import Array, dot, eigh, finite, inverse, matvec, triangular, whiten


def partialled(moments: LinearMoments, exogenous: dict[int, int]) -> LinearMoments:
    """The endogenous regressors and the excluded instruments, less their fit on the exogenous regressors."""
    x = np.delete(moments.x, list(exogenous), axis=-1)
    arrays = [moments.y[..., None], x, np.delete(moments.z, list(exogenous.values()), axis=-1)]
    q = triangular(moments.x[..., list(exogenous)])[0] if exogenous else None
    if q is not None:
        arrays = [array - combined(q, cross(q, array)) for array in arrays]
    return LinearMoments(arrays[0][..., 0], arrays[1], arrays[2], moments.rows.partialling(len(exogenous), q))


def _variance_terms(moments: LinearMoments, residuals: Array, errors: Errors) -> tuple[Array, ...]:
    """The terms of Ω at the tested value, as a quadratic in its distance from the value that leaves these residuals."""
    z, x = moments.z, moments.x
    if errors != "classical":
        terms = quadratic_terms(*(moments.dependence.units(z * each) for each in (residuals[..., None], x)))
        # At the tested value no coefficient is estimated but those that were partialled out.
        return tuple(term * variance_factor(errors, moments.rows, 0)[..., None, None] for term in terms)
    left = [each - combined(z, inverse(moments.zz) @ cross(z, each)) for each in (residuals[..., None], x)]
    return tuple(term * moments.zz / moments.rows.residual_df(moments.count) for term in quadratic_terms(*left))


def _critical_value(moments: LinearMoments, errors: Errors, level: float) -> float:
    """The χ² quantile. Under G clusters the statistic cannot exceed G, and for equal ones it is G times a beta variable."""
    count, clusters = moments.z.shape[-1], moments.rows.units
    if errors in ("adjusted", "hc2") and not moments.dependence.units_are_rows and count < clusters < moments.rows.n:
        return float(clusters * special.betaincinv(count / 2, (clusters - count) / 2, level))
    return float(special.chdtri(count, 1 - level))


def anderson_rubin(moments: LinearMoments, errors: Errors, level: float) -> Region:
    """The values of the one coefficient at which g′Ω⁻¹g lies below the χ² quantile: Anderson and Rubin (1949).

    With robust errors, Ω is taken at the tested value, as in Stock and Wright (2000). The set can be unbounded, in
    several pieces, or empty. Its ends are the real roots of det(c·Ω − gg′), a quadratic eigenvalue problem.
    """
    x, count = moments.x[..., 0], moments.z.shape[-1]
    origin = (dot(x, moments.y) / dot(x, x))[..., None]
    residuals = moments.residuals(origin)
    unit = np.sqrt(dot(residuals, residuals) / dot(x, x))[..., None]
    sums = moments.total(origin)[..., None, :], moments.zx.mT
    critical = _critical_value(moments, errors, level)
    variance = _variance_terms(moments, residuals, errors)
    # The set is where a − 2tb + t²c is positive semidefinite, for the value origin + unit·t. Whitening keeps that.
    a, b, c = (critical * term - square for term, square in zip(variance, quadratic_terms(*sums), strict=True))
    a, b, c = (
        whiten(variance[0], whiten(variance[0], term * unit[..., None] ** power).mT)
        for power, term in enumerate((a, b, c))
    )
    usable = finite(a + b + c, 2)[..., None]
    roots = _real_roots(*(np.where(usable[..., None], term, np.eye(count)) for term in (a, b, c)))
    edges = np.pad(roots, [(0, 0)] * (roots.ndim - 1) + [(1, 1)], constant_values=(-np.inf, np.inf))
    # Angles give every stretch a middle, the unbounded ones too.
    t = np.tan((np.arctan(edges[..., :-1]) + np.arctan(edges[..., 1:])) / 2)[..., None, None]
    inside = eigh(a[..., None, :, :] + t * (t * c[..., None, :, :] - 2 * b[..., None, :, :]))[0][..., 0] >= 0
    inside &= edges[..., :-1] < edges[..., 1:]
    ends = (
        np.where(inside, origin + unit * end, empty)
        for end, empty in ((edges[..., :-1], np.inf), (edges[..., 1:], -np.inf))
    )
    return Region(*(np.where(usable, end, np.nan)[..., None, :] for end in ends))


def _real_roots(a: Array, b: Array, c: Array) -> Array:
    """The roots of det(a − 2tb + t²c), in order, with +∞ in the place of complex ones."""
    count = a.shape[-1]
    top = np.broadcast_to(np.eye(count, 2 * count, count), (*a.shape[:-1], 2 * count))
    companion = np.concatenate([top, np.linalg.pinv(c, hermitian=True) @ np.concatenate([-a, 2 * b], axis=-1)], axis=-2)
    roots = np.linalg.eigvals(companion)
    return np.sort(np.where(roots.imag == 0, roots.real, np.inf), axis=-1)


def _first_stage_wald(x: Array, moments: LinearMoments, errors: Errors) -> Array:
    """The Wald statistic of the regression of x (..., n) on the instruments."""
    stage = LeastSquaresFit(x, moments.z, None, errors, moments.rows)
    cov = Uncertainty(stage, stage.rows, np.eye(moments.count)).cov
    white = whiten(cov, stage.params[..., None])[..., 0]
    return np.where(dot(stage.residuals, stage.residuals) < 1e-16 * dot(x, x), np.inf, dot(white, white))


def first_stage(moments: LinearMoments, column: int, errors: Errors) -> tuple[Array, Array]:
    """The excluded instruments' F statistic and partial R², for one regressor of `partialled` moments."""
    x, sums = moments.x[..., column], moments.zx[..., column]
    explained = dot(sums, matvec(inverse(moments.zz), sums))
    return _first_stage_wald(x, moments, errors) / moments.count, np.minimum(explained / dot(x, x), 1)


def conditional_f(moments: LinearMoments, column: int, errors: Errors) -> Array:
    """Sanderson and Windmeijer (2016): the F of what the instruments explain of one regressor, given the others."""
    own, others = moments.x[..., column], np.delete(moments.x, column, axis=-1)
    if others.shape[-1]:
        own = own - matvec(others, LinearMoments(own, others, moments.z).two_stage.params)
    return cast(Array, _first_stage_wald(own, moments, errors) / (moments.overidentification + 1))
