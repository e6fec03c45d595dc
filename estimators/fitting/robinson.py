"""Robinson's (1988) estimator of a partially linear model: least squares on what kernel regressions leave."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from estimators.failures import failure
from estimators.fitting.fit import Errors, LinearFit
from estimators.fitting.least_squares import LeastSquaresFit
from estimators.models.rows import Rows
from estimators.numerics.linalg import Array, dot, join_columns, missing_with

#: Pairs of rows whose kernel weights are held at a time.
_PAIRS = 100_000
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


def kernel_sums(values: Array, z: Array, bandwidths: Array, labels: Array) -> Array:
    """Σⱼ K((zᵢ − zⱼ) / h)·valuesⱼ, (bandwidths, cells, n, c), for `values` (cells, n, c) and z (cells or 1, n, d).

    K is the Gaussian product, with K(0) = 1. A row's sum leaves out the rows with its own label (n,).
    """
    n = z.shape[-2]
    sums, step = np.empty((len(bandwidths), *values.shape)), max(1, _PAIRS // (n * len(z)))
    for some in (slice(start, start + step) for start in range(0, n, step)):
        distances = np.where(labels[some, None] == labels, np.inf, np.zeros((len(z), 1, 1)))
        for column in np.moveaxis(z, -1, 0):
            distances += (column[:, some, None] - column[:, None]) ** 2
        for place, bandwidth in enumerate(bandwidths):
            sums[place, :, some] = np.exp(np.maximum(distances * (-0.5 / bandwidth**2), _FAINTEST)) @ values
    return sums


def _less_others(values: Array, z: Array, weights: Array, bandwidths: Array, labels: Array) -> tuple[Array, Array]:
    """The values less Nadaraya and Watson's means of the other rows, and those rows' total weight in the kernel."""
    sums = kernel_sums(join_columns([values, np.ones_like(weights)]) * weights, z, bandwidths, labels)
    return values - sums[..., :-1] / sums[..., -1:], sums[..., -1:]


def _cross_validated(values: Array, z: Array, weights: Array, has_copies: bool) -> Array:
    """The bandwidth (cells,) with the least leave-one-out squared errors of the whole model."""
    n, d = z.shape[-2:]
    bandwidths, labels = _MULTIPLES * n ** (-1 / (d + 4)), np.arange(n)
    if has_copies:  # a row's copy would predict it perfectly
        labels = np.unique(np.hstack([values[0], z[0]]), axis=0, return_inverse=True)[1].ravel()
    left = _less_others(values, z, weights, bandwidths, labels)[0] * np.sqrt(weights)
    trials = LeastSquaresFit(left[..., 0], left[..., 1:])
    squares = missing_with(trials.residual_squares, dot(trials.params, trials.params))
    return np.asarray(bandwidths[np.where(np.isfinite(squares), squares, np.inf).argmin(axis=0)])


def _at_bandwidth(values: Array, z: Array, weights: Array, bandwidth: Array) -> tuple[Array, Array, Array]:
    """The coefficients (cells, k), influence weights (cells, n, k) and residuals (cells, n), with y first in `values`.

    The estimate is linear in y, through the kernel's means too, which gives those weights: Speckman (1988). As in HC2,
    they are raised for the part that a row has in its own mean.
    """
    rows, roots = np.arange(z.shape[-2]), np.sqrt(weights)
    [left], [others] = _less_others(values, z, weights, bandwidth[None], rows)
    share = others / (others + weights)
    step = LeastSquaresFit((left * share * roots)[..., 0], left[..., 1:] * share * roots)
    direct = step.influence_weights * roots
    [through_means] = kernel_sums(direct / (others + weights), z, bandwidth[None], rows)
    return step.params, (direct * share - through_means * weights) / (roots * np.sqrt(share)), step.residuals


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
    batch, k = np.broadcast_shapes(values.shape[:2], z.shape[:2]), len(columns.linear)
    values = np.broadcast_to(values, (*batch, *values.shape[2:]))
    z, weights = (np.broadcast_to(each, (len(each), batch[1], *each.shape[2:])) for each in (z, weights))
    params, influence, residuals = np.empty((*batch, k)), np.empty((*batch, rows.n, k)), np.empty((*batch, rows.n))
    bandwidths = np.full(batch, bandwidth or np.nan, dtype=float)
    for each in range(batch[1]):
        sample = values[:, each], z[:, each], weights[:, each]
        if bandwidth is None:
            bandwidths[:, each] = _UNDERSMOOTHING * _cross_validated(*sample, has_copies)
        for chosen in np.unique(bandwidths[:, each]):
            cells = bandwidths[:, each] == chosen
            own_values, own_z, own_weights = (part[cells] if len(part) > 1 else part for part in sample)
            found = _at_bandwidth(own_values, own_z, own_weights, chosen)
            params[cells, each], influence[cells, each], residuals[cells, each] = found
    failed = failure(params, "singular fit: the regressors are collinear, or a kernel's variable is constant")
    fit = LinearFit(params[..., : columns.reported], rows, errors, [failed])
    fit.influence_weights, fit.residuals, fit.plain_residuals = influence[..., : columns.reported], residuals, False
    fit.diagnostics = {"bandwidth": bandwidths}
    return fit
