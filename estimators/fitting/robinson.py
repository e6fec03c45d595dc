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
_MULTIPLES = 2 ** np.arange(-3, 1.5, 0.5)
#: A weight of e to this power is nothing beside 1, and far smaller numbers are slow to multiply.
_FAINTEST = -100.0


class Columns(NamedTuple):
    """The places of the columns that enter `linear`ly, whose first few are `reported`, and of the kernel's variables."""

    linear: Sequence[int]
    smooth: Sequence[int]
    reported: int


class _LastStep(LeastSquaresFit):
    """To first order the kernel steps add nothing to the influence, so the errors are those of least squares."""

    plain_residuals = False

    def reweighted(self, replication: int, counts: Array) -> None:
        """A resample must repeat the kernel steps."""


def kernel_means(values: Array, z: Array, bandwidths: Array, weights: Array, labels: Array) -> Array:
    """Nadaraya and Watson's means (bandwidths, cells, n, c) of `values` (cells, n, c) given z (cells or 1, n, d).

    The kernel is the Gaussian product, times the `weights` (cells or 1, n). A row's mean leaves out the rows with its
    own label (n,).
    """
    n, sums = z.shape[-2], join_columns([values, np.ones((z.shape[-2], 1))]) * weights[..., None]
    means, step = np.empty((len(bandwidths), *values.shape)), max(1, _PAIRS // (n * len(z)))
    for some in (slice(start, start + step) for start in range(0, n, step)):
        distances = np.where(labels[some, None] == labels, np.inf, np.zeros((len(z), 1, 1)))
        for column in np.moveaxis(z, -1, 0):
            distances += (column[:, some, None] - column[:, None]) ** 2
        # The nearest row gets the weight 1, so that a lone row's weights do not all vanish.
        distances -= distances.min(axis=-1, keepdims=True)
        for place, bandwidth in enumerate(bandwidths):
            totals = np.exp(np.maximum(distances * (-0.5 / bandwidth**2), _FAINTEST)) @ sums
            means[place, :, some] = totals[..., :-1] / totals[..., -1:]
    return means


def _what_is_left(values: Array, z: Array, bandwidths: Array, weights: Array, has_copies: bool) -> Array:
    """The values less their kernel means, (bandwidths, cells, replications, n, c). z is standardised first."""
    centred = z - (z * weights[..., None]).sum(axis=-2, keepdims=True) / weights.sum(axis=-1)[..., None, None]
    variances = (centred**2 * weights[..., None]).sum(axis=-2, keepdims=True) / weights.sum(axis=-1)[..., None, None]
    z, batch = centred / np.sqrt(variances), np.broadcast_shapes(values.shape[:2], centred.shape[:2])
    values = np.broadcast_to(values, (*batch, *values.shape[2:]))
    z, weights = (np.broadcast_to(each, (len(each), batch[1], *each.shape[2:])) for each in (z, weights))
    left = np.empty((len(bandwidths), *values.shape))
    for each in range(batch[1]):
        labels = np.arange(z.shape[-2])
        if has_copies:  # a row's copy would predict it perfectly
            labels = np.unique(np.hstack([values[0, each], z[0, each]]), axis=0, return_inverse=True)[1].ravel()
        means = kernel_means(values[:, each], z[:, each], bandwidths, weights[:, each], labels)
        left[:, :, each] = values[:, each] - means
    return left


def robinson(
    y: Array, x: Array, columns: Columns, bandwidth: float | None, errors: Errors, rows: Rows, has_copies: bool
) -> LinearFit:
    """The fit of y (..., n) on x (..., n, k), which have been multiplied by the root of the rows' weights.

    The `bandwidth` is in standard deviations. Without one, each sample takes that with the least squared residuals,
    which are leave-one-out errors. `has_copies` is true of a resample.
    """
    weights = np.ones((1, 1, rows.n)) * (1 if rows.weights is None else rows.weights)
    roots = np.sqrt(weights)[..., None]
    bandwidths = np.array([bandwidth]) if bandwidth else _MULTIPLES * rows.n ** (-1 / (len(columns.smooth) + 4))
    values = join_columns([y[..., None], x[..., list(columns.linear)]]) / roots
    left = _what_is_left(values, x[..., list(columns.smooth)] / roots, bandwidths, weights, has_copies) * roots
    trials = [LeastSquaresFit(each[..., 0], each[..., 1:]) for each in left]
    squares = np.stack([missing_with(each.residual_squares, dot(each.params, each.params)) for each in trials])
    choice = np.where(np.isfinite(squares), squares, np.inf).argmin(axis=0)
    chosen = np.take_along_axis(left, choice[None, ..., None, None], axis=0)[0]
    fit = _LastStep(chosen[..., 0], chosen[..., 1:], np.eye(len(columns.linear))[: columns.reported], errors, rows)
    fit.notes = [failure(fit.params, "singular fit: the regressors are collinear, or a kernel's variable is constant")]
    fit.diagnostics = {"bandwidth": bandwidths[choice]}
    return fit
