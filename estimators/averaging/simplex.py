"""Weights for more than two estimators: each rule minimises a quadratic over the simplex."""

from collections.abc import Sequence

import numpy as np

from estimators.averaging.candidates import Candidates
from estimators.failures import Unavailable
from estimators.fitting.fit import LinearFit
from estimators.numerics.linalg import Array, eigh, finite, gram, matvec


def minimum(quadratic: Array, linear: Array | None = None) -> Array:
    """The w ≥ 0 with sum 1 that minimises w′·quadratic·w + 2·linear′w.

    On the simplex that is ‖Aw‖² and a constant. Non-negative least squares on [A; 1′] then gives w, up to its scale.
    """
    from scipy.optimize import nnls  # slow to load

    count = quadratic.shape[-1]
    centring, centre = np.eye(count) - 1 / count, np.full(count, 1 / count)
    values, vectors = eigh(centring @ quadratic @ centring)
    scale = np.where(values[..., -1:] > 0, values[..., -1:], 1.0)
    roots = np.sqrt(np.maximum(values / scale, 1e-13))
    slope = matvec(centring, quadratic @ centre + (0 if linear is None else linear)) / scale
    system = roots[..., None] * (vectors.mT @ centring) + (matvec(vectors.mT, slope) / roots)[..., None]
    scales = np.linalg.norm(system, axis=-2).min(axis=-1)[..., None, None] + 1e-6
    system = np.concatenate([system, scales * np.ones(count)], axis=-2)
    sides, found = scales[..., 0] * (np.arange(count + 1) == count), np.full((*system.shape[:-2], count), np.nan)
    for item in map(tuple, np.argwhere(finite(system, 2))):
        found[item] = nnls(system[item], sides[item], maxiter=50 * count)[0]
    return np.asarray(found / found.sum(axis=-1, keepdims=True))


def general(candidates: Candidates) -> Array:
    """Shi's (2.2) for several: Ψⱼₗ = tr Υ Cov(θⱼ, θₗ) + Dⱼ′ΥDₗ, with Dⱼ = θⱼ − θ₁."""
    estimates = candidates.focus.value(candidates.coefficients)
    gaps = estimates - estimates[..., :1, :]
    loss = np.eye(gaps.shape[-1]) if candidates.loss is None else candidates.loss
    return minimum(candidates.cov().traces(loss) + gaps @ loss @ gaps.mT)


def _least_squares(candidates: Candidates) -> list[LinearFit]:
    fits = [fit for fit in candidates.members.fits if isinstance(fit, LinearFit)]
    if len(fits) < max(len(candidates.members.fits), 1):
        raise Unavailable("this rule needs the residuals of least squares; use `general`")
    return fits


def _side_by_side(arrays: Sequence[Array]) -> Array:
    return np.stack(np.broadcast_arrays(*arrays), axis=-1)


def _by_row(residuals: Sequence[Array]) -> Array:
    """The residuals side by side. They are NaN if the members' rows differ, as when one has failed for lack of them."""
    if len({each.shape[-1] for each in residuals}) > 1:
        residuals = [each[..., :1] * np.nan for each in residuals]
    return _side_by_side(residuals)


def mallows(candidates: Candidates) -> Array:
    """Hansen (2007): the least ‖Σwⱼeⱼ‖² + 2σ̂²Σwⱼkⱼ, with σ̂² from the largest model."""
    fits = _least_squares(candidates)
    residuals = _by_row([fit.residuals for fit in fits])
    products = gram(residuals)
    left = np.broadcast_to(_side_by_side([fit.rows.residual_df(fit.terms) for fit in fits]), products.shape[:-1])
    terms, variances = fits[0].rows.n - left, np.diagonal(products, axis1=-2, axis2=-1) / left
    return minimum(products, np.take_along_axis(variances, terms.argmax(axis=-1)[..., None], axis=-1) * terms)


def jackknife(candidates: Candidates) -> Array:
    """Hansen and Racine (2012): the least sum of squared leave-one-out residuals."""
    return minimum(gram(_by_row([fit.residuals / (1 - fit.leverage) for fit in _least_squares(candidates)])))
