"""Estimates of the joint covariance of two estimators."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from estimators.averaging.pair import Joint
from estimators.failures import Unavailable
from estimators.fitting.fit import Fit, LinearFit
from estimators.models.rows import Rows
from estimators.numerics.linalg import Array, gram, join_columns

#: Shao's c₀, at the value that Shi uses.
_SMALLEST_CAP = 0.05


def _sandwiches(robust: LinearFit, efficient: LinearFit, residuals_of: LinearFit, size: int) -> Joint:
    second = efficient, residuals_of
    is_its_own = residuals_of is efficient and size == efficient.params.shape[-1]
    own = efficient.sandwich_cov if is_its_own else efficient.sandwich(residuals_of, second, size)
    return Joint(robust.sandwich_cov[..., :size, :size], own, robust.sandwich(robust, second, size))


def of_one_kind(fits: Sequence[Fit]) -> list[Fit]:
    """The fits, with robust errors in the place of classical ones unless all are classical.

    Classical errors put a constant in the place of each residual, and that has no covariance with a true residual.
    """
    if all(fit.errors == "classical" for fit in fits):
        return list(fits)
    return [fit.with_errors("hc1") if fit.errors == "classical" else fit for fit in fits]


def error_correlations(fits: Sequence[LinearFit], residuals: Array) -> Array:
    """The correlations (..., fits, fits) of the models' errors, from `residuals` (..., n, fits) that are 0 in unused rows.

    The products are divided by the smaller degrees of freedom, which is unbiased when one model nests the other.
    """
    shares = np.stack(
        np.broadcast_arrays(*(fit.rows.residual_df(fit.terms) / fit.rows.counted for fit in fits)), axis=-1
    )
    spreads = join_columns([fit.scaled_residuals[..., :1, None] for fit in fits])
    counts = np.maximum(gram((residuals != 0).astype(float)), 1)
    covariance = gram(residuals) / counts / np.minimum(shares[..., None], shares[..., None, :])
    return cast(Array, np.clip(covariance / gram(spreads), -1, 1))


def lost_to_effects(fit: Fit, rows: Rows) -> Array:
    """What the fit's errors allow for the effects (...), on these rows: nothing, hc1's count, or what they take."""
    if not isinstance(fit, LinearFit) or fit.errors in ("hc0", "hc3"):
        return np.ones(())
    return np.asarray(rows.lost_to_effects) if fit.errors in ("hc1", "classical") else rows.shrinkage


def larger_of_each_two(factors: Sequence[Array]) -> Array:
    """The larger of each two fits' factors (...), as a matrix (..., fits, fits)."""
    stacked = np.stack(np.broadcast_arrays(*factors), axis=-1)
    return np.asarray(np.maximum(stacked[..., None], stacked[..., None, :]))


def lost_by_both(fits: Sequence[Fit], own: Sequence[Rows], jointly: Sequence[Rows]) -> Array:
    """What the product of each two fits' influence still lacks for their effects, (..., fits, fits).

    Each has its `own` rows, and the same under the dependence that they have `jointly`. Each residual has the root of
    its own model's factor, but their product has shrunk by the larger joint one.
    """
    given = np.stack(np.broadcast_arrays(*map(lost_to_effects, fits, own)), axis=-1)
    needed = larger_of_each_two(list(map(lost_to_effects, fits, jointly)))
    return cast(Array, needed / np.sqrt(given[..., None] * given[..., None, :]))


def by_influence(robust: Fit, efficient: Fit, size: int) -> Joint:
    """Each estimator's influence function at its own residuals, for the first `size` coefficients."""
    robust, efficient = of_one_kind([robust, efficient])
    if isinstance(robust, LinearFit) and isinstance(efficient, LinearFit):
        return _sandwiches(robust, efficient, efficient, size)
    return Joint.of_influence(robust.influence[..., :size], efficient.influence[..., :size])


def at_robust_residuals(robust: Fit, efficient: Fit, size: int) -> Joint:
    """Both influence functions at the robust estimator's residuals, which misspecification does not inflate."""
    if not isinstance(robust, LinearFit) or not isinstance(efficient, LinearFit):
        second = efficient.dependence.units(efficient.contributions_at(robust.params))
        return Joint.of_influence(robust.influence[..., :size], second[..., :size])
    if not (robust.plain_residuals and efficient.plain_residuals):
        raise Unavailable("a weighted fit cannot share residuals; use `covariance: influence`")
    return _sandwiches(robust, efficient, robust, size)


def under_efficiency(robust: Fit, efficient: Fit, at: Array, centred: bool) -> tuple[Joint, Array]:
    """Σₖ = (Gₖ′Ωₖ⁻¹Gₖ)⁻¹ and C = Σ₂: Cheng, Liao and Shi (4.4) and (4.5). Also the bias estimate −U⁻¹τ̂/√n.

    Ω₁ is taken at the robust estimate and Ω₂ at `at`; Tian's (7) puts the latter at the efficient estimate. τ̂ is that
    of Tian's Theorem 3.1, so the bias estimate is the GMM step away from the robust estimate.
    """
    valid, every, start = robust.weighted_moments, efficient.weighted_moments, robust.all_params
    first, second = valid.step_at(start, centred, start), every.step_at(at, centred, start)
    variances = [first.bread, second.bread]
    if isinstance(robust, LinearFit) and robust.rows.effects:
        lost = np.maximum(lost_to_effects(robust, robust.rows), lost_to_effects(efficient, robust.rows))
        variances = [variance * lost[..., None, None] for variance in variances]
    return Joint(variances[0], variances[1], variances[1]), second.params - start


def truncation_cap(estimates: Array, resampled: Array, truncation: float | None) -> Array:
    """How far (..., 1, k) a resample's estimates may lie from the sample's: Shi, Section 2.2, with ν = `truncation`.

    `estimates` is (..., k) and `resampled` is (..., resamples, k). Without ν, the cap
    is ten times the median distance from the estimate, which neither the units nor the origin affect.
    """
    if truncation is None:
        return cast(Array, 10 * np.median(np.abs(resampled - estimates[..., None, :]), axis=-2, keepdims=True))
    return np.maximum(truncation * np.abs(estimates), _SMALLEST_CAP)[..., None, :]


def truncated_root(estimates: Array, resampled: Array, truncation: float | None) -> Array:
    """The root (..., resamples, k) of Shao's bootstrap covariance, whose resamples are cut at `truncation_cap`."""
    cap = truncation_cap(estimates, resampled, truncation)
    steps = np.clip(resampled - estimates[..., None, :], -cap, cap)
    return cast(Array, (steps - steps.mean(axis=-2, keepdims=True)) / np.sqrt(steps.shape[-2]))
