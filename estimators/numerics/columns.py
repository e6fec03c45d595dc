"""Passes over the columns (..., n, k) of a batch of samples.

For a few columns BLAS spends longer copying than multiplying, so those go to kernels. Results keep each column
contiguous, as `join_columns` does.
"""

import math

import numpy as np

from estimators.kernels.columns import combine_each, cross_each, residuals_each, scores_each, weighted_cross_each
from estimators.kernels.switch import kernels_wanted
from estimators.numerics.linalg import Array, batch_shape, flatten, matvec

#: Beyond this many pairs of columns, BLAS is quicker.
_MOST_PAIRS = 64


def _is_narrow(a: int, b: int) -> bool:
    return 0 < a * b <= _MOST_PAIRS and kernels_wanted()


def cross(left: Array, right: Array) -> Array:
    """left′·right, (..., a, b)."""
    a, b = left.shape[-1], right.shape[-1]
    if min(a, b) == 1 or not _is_narrow(a, b):
        return left.mT @ right
    batch = batch_shape(left.shape[:-2], right.shape[:-2])
    out = np.empty((math.prod(batch), a, b))
    cross_each(*flatten(left.mT, batch, 2), *flatten(right.mT, batch, 2), out)
    return out.reshape(*batch, a, b)


def weighted_cross(left: Array, u: Array, right: Array, v: Array) -> Array:
    """Σᵢ uᵢvᵢ·leftᵢ·rightᵢ′, (..., a, b), for u and v (..., n): the filling of a sandwich."""
    a, b = left.shape[-1], right.shape[-1]
    if not _is_narrow(a, b):
        scores = left * u[..., None]
        return cross(scores, scores if right is left and v is u else right * v[..., None])
    batch = batch_shape(left.shape[:-2], right.shape[:-2], u.shape[:-1], v.shape[:-1])
    out = np.empty((math.prod(batch), a, b))
    columns = *flatten(left.mT, batch, 2), *flatten(right.mT, batch, 2)
    weighted_cross_each(*columns, *flatten(u, batch, 1), *flatten(v, batch, 1), out)
    return out.reshape(*batch, a, b)


def combined(columns: Array, matrix: Array) -> Array:
    """columns·matrix, (..., n, k)."""
    (m, k), n = matrix.shape[-2:], columns.shape[-2]
    if not _is_narrow(m, k):
        return (matrix.mT @ columns.mT).mT
    batch = batch_shape(columns.shape[:-2], matrix.shape[:-2])
    out = np.empty((math.prod(batch), k, n))
    combine_each(*flatten(columns.mT, batch, 2), *flatten(matrix, batch, 2), out)
    return out.reshape(*batch, k, n).mT


def residuals(y: Array, x: Array, theta: Array) -> Array:
    """y − x′θ, (..., n)."""
    if not _is_narrow(x.shape[-1], 1):
        return y - matvec(x, theta)
    batch = batch_shape(y.shape[:-1], x.shape[:-2], theta.shape[:-1])
    out = np.empty((math.prod(batch), y.shape[-1]))
    residuals_each(*flatten(y, batch, 1), *flatten(x.mT, batch, 2), *flatten(theta, batch, 1), out)
    return out.reshape(*batch, y.shape[-1])


def scores(columns: Array, matrix: Array, y: Array, x: Array, theta: Array) -> Array:
    """columns·matrix, with each row times its residual y − x′θ: (..., n, k)."""
    (m, k), n = matrix.shape[-2:], columns.shape[-2]
    if not (_is_narrow(m, k) and _is_narrow(x.shape[-1], 1)):
        return combined(columns, matrix) * residuals(y, x, theta)[..., None]
    batch = batch_shape(columns.shape[:-2], matrix.shape[:-2], y.shape[:-1], x.shape[:-2], theta.shape[:-1])
    out = np.empty((math.prod(batch), k, n))
    regression = *flatten(y, batch, 1), *flatten(x.mT, batch, 2), *flatten(theta, batch, 1)
    scores_each(*flatten(columns.mT, batch, 2), *flatten(matrix, batch, 2), *regression, out)
    return out.reshape(*batch, k, n).mT
