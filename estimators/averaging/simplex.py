"""Weights for more than two estimators: each rule minimises a quadratic over the simplex."""

import numpy as np

from estimators.averaging.candidates import Candidates
from estimators.numerics.linalg import Array, dot, eigh, finite, gram, join_columns, matvec, square_root

#: Up to so many weights are solved for at once.
_AT_ONCE = 32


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


def _by_working_sets(root: Array, linear: Array) -> Array:
    """The `minimum` for one sample with many candidates, of which few get any weight: Wolfe (1976).

    Each round solves for those that have a weight, and for those that promise the steepest descent.
    """
    weights, least = np.zeros(len(root)), np.inf
    slopes = dot(root, root) / 2 + linear
    while True:
        some = np.argsort(np.where(weights > 0, -np.inf, slopes))[: np.count_nonzero(weights) + _AT_ONCE // 2]
        found = minimum(gram(root[some].T)[None], linear[some])[0]
        mixture = found @ root[some]
        value, slopes = mixture @ mixture + 2 * found @ linear[some], root @ mixture + linear
        if not value < least:
            return weights
        weights, least = np.zeros(len(root)), value
        weights[some] = found
        if slopes.argmin() in some:
            return weights


def least_squares(root: Array, linear: Array | None = None) -> Array:
    """The `minimum` whose quadratic is AA′, for the `root` A (..., candidates, ·)."""
    if root.shape[-2] <= _AT_ONCE:
        return minimum(gram(root.mT), linear)
    linear = np.broadcast_to(0.0 if linear is None else linear, root.shape[:-1])
    weights = np.full(root.shape[:-1], np.nan)
    for item in map(tuple, np.argwhere(finite(root, 2) & finite(linear, 1))):
        weights[item] = _by_working_sets(root[item], linear[item])
    return weights


def general(candidates: Candidates) -> Array:
    """Shi's (2.2) for several: Ψⱼₗ = tr Υ Cov(θⱼ, θₗ) + Dⱼ′ΥDₗ, with Dⱼ = θⱼ − θ₁."""
    estimates = candidates.focus.value(candidates.coefficients)
    gaps = estimates - estimates[..., :1, :]
    loss_root = np.eye(gaps.shape[-1]) if candidates.loss is None else square_root(candidates.loss)[0]
    return least_squares(join_columns([candidates.cov().root_of_traces(loss_root), gaps @ loss_root]))


def mallows(candidates: Candidates) -> Array:
    """Hansen (2007): the least ‖Σwⱼeⱼ‖² + 2σ̂²Σwⱼkⱼ, with σ̂² from the largest model."""
    residuals = candidates.members.residuals
    left = np.broadcast_to(candidates.members.residual_df, residuals.shape[:-1])
    variance = np.take_along_axis(dot(residuals, residuals) / left, left.argmin(axis=-1)[..., None], axis=-1)
    return least_squares(residuals, variance * (residuals.shape[-1] - left))


def jackknife(candidates: Candidates) -> Array:
    """Hansen and Racine (2012): the least sum of squared leave-one-out residuals."""
    return least_squares(candidates.members.residuals / (1 - candidates.members.leverages))
