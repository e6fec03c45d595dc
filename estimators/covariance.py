"""Estimates of the joint covariance of two estimators."""

from collections.abc import Callable

import numpy as np

from estimators.fit import Fit, LinearFit, Unavailable, sandwich
from estimators.gmm import MomentFit, minimise
from estimators.least_squares import LeastSquaresFit
from estimators.linalg import Array, gram
from estimators.pair import Joint

#: Shao's c₀, at the value that Shi uses.
_SMALLEST_CAP = 0.05


def _sandwiches(robust: LinearFit, efficient: LinearFit, residuals_of: LinearFit, size: int) -> Joint:
    first, second = (robust, robust), (efficient, residuals_of)
    return Joint(robust.cov[..., :size, :size], sandwich(second, second, size), sandwich(first, second, size))


def by_influence(robust: Fit, efficient: Fit, size: int) -> Joint:
    """Each estimator's influence function at its own residuals, for the first `size` coefficients."""
    if isinstance(robust, LinearFit) and isinstance(efficient, LinearFit):
        return _sandwiches(robust, efficient, efficient, size)
    first, second = robust.influence[..., :size], efficient.influence[..., :size]
    return Joint(gram(first), gram(second), first.mT @ second)


def at_robust_residuals(robust: Fit, efficient: Fit, size: int) -> Joint:
    """Both influence functions at the robust estimator's residuals, which misspecification does not inflate."""
    if not isinstance(robust, LinearFit) or not isinstance(efficient, LinearFit):
        raise Unavailable("`covariance: robust_residuals` needs two built-in estimators; use influence or bootstrap")
    if any(isinstance(fit, LeastSquaresFit) and fit.weighted for fit in (robust, efficient)):
        raise Unavailable("a weighted fit cannot share residuals; use `covariance: influence`")
    return _sandwiches(robust, efficient, robust, size)


def under_efficiency(robust: MomentFit, efficient: MomentFit, at: Array, centred: bool) -> tuple[Joint, Array]:
    """Σₖ = (Gₖ′Ωₖ⁻¹Gₖ)⁻¹ and C = Σ₂: Cheng, Liao and Shi (4.4) and (4.5). Also the bias estimate −U⁻¹τ̂/√n.

    Ω₁ is taken at the robust estimate and Ω₂ at `at`; Tian's (7) puts the latter at the efficient estimate. τ̂ is that
    of Tian's Theorem 3.1, so the bias estimate is the GMM step away from the robust estimate.
    """
    first = minimise(robust.moments, robust.moments.omega(robust.params, centred))
    second = minimise(efficient.moments, efficient.moments.omega(at, centred))
    return Joint(first.bread, second.bread, second.bread), second.params - robust.params


def truncated_bootstrap(estimates: Array, resampled: Array, truncation: float) -> Joint:
    """Shao's truncated bootstrap covariance: Shi, Section 2.2, with ν = `truncation`.

    `estimates` is (..., 2k), robust then efficient, and `resampled` is (..., resamples, 2k).
    """
    cap = np.maximum(truncation * np.abs(estimates), _SMALLEST_CAP)[..., None, :]
    steps = np.clip(resampled - estimates[..., None, :], -cap, cap)
    cov = gram(steps - steps.mean(axis=-2, keepdims=True)) / steps.shape[-2]
    k = estimates.shape[-1] // 2
    return Joint(cov[..., :k, :k], cov[..., k:, k:], cov[..., :k, k:])


def bootstrap(
    fits: tuple[Fit, Fit], refit: Callable[[int, int, Array], Array], size: int, n: int, seeds: Array, resamples: int
) -> tuple[Array, Array]:
    """Both fits (cells, replications, k) side by side, on the samples and on their resamples of observations.

    `refit(which, replication, rows)` serves estimators that have no quicker way.
    """

    def side_by_side(arrays: list[Array]) -> Array:
        return np.concatenate(np.broadcast_arrays(*(array[..., :size] for array in arrays)), axis=-1)

    resampled = []
    for replication, seed in enumerate(seeds):
        rows = np.random.default_rng([int(seed), 1]).integers(n, size=(resamples, n))
        counts = np.stack([np.bincount(drawn, minlength=n) for drawn in rows])
        both = [
            fit.resample(replication, counts) if isinstance(fit, LeastSquaresFit) else refit(which, replication, rows)
            for which, fit in enumerate(fits)
        ]
        resampled.append(side_by_side(both))
    return side_by_side([fit.params for fit in fits]), np.stack(resampled, axis=1)
