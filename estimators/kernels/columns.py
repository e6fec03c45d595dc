"""The kernels of `numerics/columns.py` and `Groups.sums`. For a few columns, BLAS spends longer copying than multiplying.

Each array (items, columns, n) comes with the place in it of every item. A sample is summed alone, so that its last bits
do not depend on the others in its batch.
"""

import math
from collections.abc import Callable

import numpy as np

from estimators.kernels.arrays import by_item, for_reading
from estimators.kernels.compiling import exact_kernel, inlined, kernel
from estimators.numerics.groups import Groups
from estimators.numerics.linalg import Array

#: Beyond this many pairs of columns, BLAS is quicker.
_MOST_PAIRS = 64


@inlined
def cross_of(left: Array, right: Array, u: Array | None, v: Array | None, out: Array, lower: bool) -> None:
    """Fills `out` with Σ uv·left·right′, or its `lower` triangle. Two columns meet two, so each number read serves twice."""
    for i in range(0, len(left), 2):
        for j in range(0, i + 1 if lower else len(right), 2):
            next_i, next_j = min(i + 1, len(left) - 1), min(j + 1, len(right) - 1)
            ac = ad = bc = bd = 0.0
            for s in range(left.shape[1]):
                a, b, c, d = left[i, s], left[next_i, s], right[j, s], right[next_j, s]
                if u is not None:
                    a, b = a * u[s], b * u[s]
                if v is not None:
                    c, d = c * v[s], d * v[s]
                ac += a * c
                ad += a * d
                bc += b * c
                bd += b * d
            out[i, j], out[i, next_j], out[next_i, j], out[next_i, next_j] = ac, ad, bc, bd


@kernel
def _cross_each(left: Array, left_of: Array, right: Array, right_of: Array, out: Array) -> None:
    """Fills `out` (items, a, b) with the columns' inner products."""
    for item in range(len(out)):
        cross_of(left[left_of[item]], right[right_of[item]], None, None, out[item], False)


@kernel
def _weighted_cross_each(
    left: Array, left_of: Array, right: Array, right_of: Array, u: Array, u_of: Array, v: Array, v_of: Array, out: Array
) -> None:
    """Fills `out` with those products, the left rows times u and the right ones times v."""
    for item in range(len(out)):
        cross_of(left[left_of[item]], right[right_of[item]], u[u_of[item]], v[v_of[item]], out[item], False)


@inlined
def combine(out: Array, weights: Array, columns: Array) -> None:
    """Fills `out` with Σ weights[i]·columns[i], two columns at a time."""
    for i in range(0, len(weights), 2):
        next_i = min(i + 1, len(weights) - 1)
        first, second = weights[i], weights[next_i] if next_i > i else 0.0
        for s in range(len(out)):
            out[s] = first * columns[i, s] + second * columns[next_i, s] + (out[s] if i else 0.0)


@kernel
def _combine_each(columns: Array, columns_of: Array, matrices: Array, matrix_of: Array, out: Array) -> None:
    """Fills `out` (items, k, n) with the combinations of the columns that `matrices` (·, columns, k) give."""
    for item in range(len(out)):
        for j in range(out.shape[1]):
            combine(out[item, j], matrices[matrix_of[item], :, j], columns[columns_of[item]])


@exact_kernel
def _residuals_each(ys: Array, y_of: Array, xs: Array, x_of: Array, thetas: Array, theta_of: Array, out: Array) -> None:
    """Fills `out` (items, n) with y − x′θ, two columns at a time."""
    for item in range(len(out)):
        y, x, theta, u = ys[y_of[item]], xs[x_of[item]], thetas[theta_of[item]], out[item]
        for i in range(0, len(x), 2):
            next_i = min(i + 1, len(x) - 1)
            first, second = theta[i], theta[next_i] if next_i > i else 0.0
            for s in range(len(u)):
                u[s] = (u[s] if i else y[s]) - (first * x[i, s] + second * x[next_i, s])


@kernel
def _run_sums(columns: Array, edges: Array, groups: Array, out: Array) -> None:
    """Adds `columns` (·, n) into `out` (·, groups). Neighbouring rows between two `edges` belong to one of the `groups`."""
    for column in range(len(columns)):
        for run in range(len(groups)):
            total = 0.0
            for s in range(edges[run], edges[run + 1]):
                total += columns[column, s]
            out[column, groups[run]] += total


def _is_narrow(pairs: int) -> bool:
    return 0 < pairs <= _MOST_PAIRS


def _filled(fill: Callable[..., None], shape: tuple[int, ...], *arrays: tuple[Array, int]) -> Array:
    batch, items = by_item(*arrays)
    out = np.empty((math.prod(batch), *shape))
    fill(*items, out)
    return out.reshape(*batch, *shape)


def cross(left: Array, right: Array) -> Array | None:
    """left′·right."""
    a, b = left.shape[-1], right.shape[-1]
    return _filled(_cross_each, (a, b), (left.mT, 2), (right.mT, 2)) if min(a, b) > 1 and _is_narrow(a * b) else None


def weighted_cross(left: Array, u: Array, right: Array, v: Array) -> Array | None:
    """Σᵢ uᵢvᵢ·leftᵢ·rightᵢ′."""
    a, b = left.shape[-1], right.shape[-1]
    if not _is_narrow(a * b):
        return None
    return _filled(_weighted_cross_each, (a, b), (left.mT, 2), (right.mT, 2), (u, 1), (v, 1))


def combined(columns: Array, matrix: Array) -> Array | None:
    """columns·matrix."""
    (m, k), n = matrix.shape[-2:], columns.shape[-2]
    return _filled(_combine_each, (k, n), (columns.mT, 2), (matrix, 2)).mT if _is_narrow(m * k) else None


def residuals(y: Array, x: Array, theta: Array) -> Array | None:
    """y − x′θ."""
    return _filled(_residuals_each, y.shape[-1:], (y, 1), (x.mT, 2), (theta, 1)) if _is_narrow(x.shape[-1]) else None


def sums(groups: Groups, columns: Array) -> Array:
    """The sums within groups, taken a run of neighbouring rows at a time."""
    starts, flat = (
        np.flatnonzero(np.diff(groups.codes, prepend=-1)),
        for_reading(columns.mT).reshape(-1, len(groups.codes)),
    )
    out = np.zeros((len(flat), groups.count))
    _run_sums(flat, np.append(starts, len(groups.codes)).astype(np.uint64), groups.codes[starts].astype(np.uint64), out)
    return out.reshape(*columns.shape[:-2], columns.shape[-1], groups.count).mT
