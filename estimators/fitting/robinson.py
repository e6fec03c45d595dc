"""Robinson's (1988) estimator of a partially linear model: least squares on what kernel regressions leave."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from estimators.failures import failure
from estimators.fitting.fit import Errors, LinearFit
from estimators.fitting.least_squares import LeastSquaresFit
from estimators.models.hat import orthonormal
from estimators.models.rows import Rows
from estimators.numerics.linalg import Array, dot, join_columns, missing_with

#: Pairs of rows whose kernel weights are held at a time.
_PAIRS = 50_000
#: Cross-validation tries these multiples of n^(−1/(d + 4)), the rate of a kernel regression on d variables.
_MULTIPLES = 2 ** np.arange(-2, 1.5, 0.5)
#: The bandwidth that predicts best leaves a bias in the coefficients that their errors do not show.
_UNDERSMOOTHING = 0.5
#: A weight of e to this power is nothing beside 1, and far smaller numbers are slow to multiply.
_FAINTEST = -100.0


class Roles(NamedTuple):
    """The places of the columns that enter `linear`ly, whose first few are `reported`, and of the kernel's variables."""

    linear: Sequence[int]
    smooth: Sequence[int]
    reported: int


def _kernel_rows(z: Array, bandwidth: float) -> Iterator[tuple[slice, Array]]:
    """Some rows i at a time, with K((zᵢ − zⱼ) / h) for all j, (cells or 1, rows, n), for z (cells or 1, n, d).

    K is the Gaussian product, scaled so that K(0) would be 1. But it is 0 for a row with itself.
    """
    z, n = z / bandwidth, z.shape[-2]
    halves, ones, step = -dot(z, z)[..., None] / 2, np.ones((len(z), n, 1)), max(1, _PAIRS // (n * len(z)))
    # One product of these gives −‖zᵢ − zⱼ‖² / 2.
    left, right = np.concatenate([z, halves, ones], axis=-1), np.concatenate([z, ones, halves], axis=-1).mT
    for some in (slice(start, start + step) for start in range(0, n, step)):
        kernel = left[:, some] @ right
        np.exp(np.maximum(kernel, _FAINTEST, out=kernel), out=kernel)
        kernel[:, np.arange(kernel.shape[1]), np.arange(n)[some]] = 0
        yield some, kernel


def _cross_validated(values: Array, z: Array, weights: Array, has_copies: bool) -> Array:
    """The bandwidth (cells,) with the least leave-one-out squared errors of the whole model."""
    (n, d), terms = z.shape[-2:], join_columns([values, np.ones_like(weights)]) * weights
    bandwidths, labels = _MULTIPLES * n ** (-1 / (d + 4)), np.arange(n)
    if has_copies:  # a row's copy would predict it perfectly
        labels = np.unique(np.hstack([values[0], z[0]]), axis=0, return_inverse=True)[1].ravel()
    sums = np.empty((len(bandwidths), *terms.shape))
    for place, bandwidth in enumerate(bandwidths):
        for some, kernel in _kernel_rows(z, bandwidth):
            sums[place, :, some] = (kernel * (labels[some, None] != labels) if has_copies else kernel) @ terms
    left = (values - sums[..., :-1] / sums[..., -1:]) * np.sqrt(weights)
    trials = LeastSquaresFit(left[..., 0], left[..., 1:])
    squares = missing_with(trials.residual_squares, dot(trials.params, trials.params))
    return np.asarray(bandwidths[np.where(np.isfinite(squares), squares, np.inf).argmin(axis=0)])


def _smoothed(values: Array, z: Array, weights: Array, bandwidth: float) -> tuple[Array, Array, Array]:
    """Mv, M′WMv and the diagonal of M, for the `values` v (cells, n, c) and the rows' `weights` W (cells or 1, n, 1).

    M takes values to what Nadaraya and Watson's means leave of them.
    """
    terms = np.concatenate([values, np.ones_like(values[..., :1])], axis=-1) * weights
    left, spread, share = np.empty(values.shape), np.zeros(values.shape), np.empty((*values.shape[:-1], 1))
    for some, kernel in _kernel_rows(z, bandwidth):
        sums, own = kernel @ terms, weights[:, some]
        others, totals = sums[..., -1:], sums[..., -1:] + own
        left[:, some], share[:, some] = (values[:, some] * others - sums[..., :-1]) / totals, others / totals
        spread += kernel.mT @ (left[:, some] * own / totals)
    return left, (left * share - spread) * weights, share


def robinson(
    y: Array, x: Array, columns: Roles, bandwidth: float | None, errors: Errors, rows: Rows, has_copies: bool
) -> LinearFit:
    """The fit of y (..., n) on x (..., n, k), which have been multiplied by the root of the rows' weights.

    The `bandwidth` is in standard deviations. Without one, each sample takes half of its cross-validated one.
    `has_copies` is true of a resample.
    """
    weights = np.ones((1, 1, rows.n, 1)) * (1 if rows.weights is None else rows.weights[..., None])
    values = join_columns([y[..., None], x[..., list(columns.linear)]]) / np.sqrt(weights)
    z, shares = x[..., list(columns.smooth)] / np.sqrt(weights), weights / weights.sum(axis=-2, keepdims=True)
    z = z - shares.mT @ z
    z = z / np.sqrt(shares.mT @ z**2)
    batch, roots = np.broadcast_shapes(values.shape[:2], z.shape[:2]), np.sqrt(weights)
    values = np.broadcast_to(values, (*batch, *values.shape[2:]))
    z, weights = (np.broadcast_to(each, (len(each), batch[1], *each.shape[2:])) for each in (z, weights))
    left, through, share = np.empty(values.shape), np.empty(values.shape), np.empty((*batch, rows.n, 1))
    bandwidths = np.full(batch, bandwidth or np.nan, dtype=float)
    for each in range(batch[1]):
        sample = values[:, each], z[:, each], weights[:, each]
        if bandwidth is None:
            bandwidths[:, each] = _UNDERSMOOTHING * _cross_validated(*sample, has_copies)
        for chosen in np.unique(bandwidths[:, each]):
            cells = bandwidths[:, each] == chosen
            own_values, own_z, own_weights = (part[cells] if len(part) > 1 else part for part in sample)
            left[cells, each], through[cells, each], share[cells, each] = _smoothed(
                own_values, own_z, own_weights, chosen
            )
    step = LeastSquaresFit((left * roots)[..., 0], left[..., 1:] * roots)
    failed = failure(step.params, "singular fit: the regressors are collinear, or a kernel's variable is constant")
    fit = LinearFit(step.params[..., : columns.reported], rows, errors, [failed])
    # The estimate is linear in y, through the kernel's means too, which gives its weights: Speckman (1988). As in HC2,
    # they are raised for the part that a row has in its own mean.
    root = step.factorisation[0]
    fit.influence_weights = through[..., 1:] @ (root @ root.mT)[..., : columns.reported] / (roots * np.sqrt(share))
    # The leverages are the linear terms' own, which tell when a dummy fits one row or cluster.
    fit.basis = orthonormal(join_columns([roots, values[..., 1:] * roots]))
    fit.residuals, fit.plain_residuals, fit.diagnostics = step.residuals, False, {"bandwidth": bandwidths}
    return fit
