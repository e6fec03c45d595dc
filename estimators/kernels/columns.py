"""Single passes over a few long columns (items, columns, n). Plain twins: the NumPy forms in `numerics/columns.py`.

Each array comes with the place in it of every item. A sample is summed alone, so that its last bits do not depend on
the others in its batch.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators.kernels.compiling import exact_kernel, inner_kernel, kernel

Array = NDArray[Any]


@inner_kernel
def _cross(left: Array, right: Array, u: Array | None, v: Array | None, out: Array) -> None:
    """Two columns by two at a time, so that each number read serves twice. An odd last column is taken twice."""
    for i in range(0, len(left), 2):
        for j in range(0, len(right), 2):
            next_i, next_j = min(i + 1, len(left) - 1), min(j + 1, len(right) - 1)
            ac = ad = bc = bd = 0.0
            for s in range(left.shape[1]):
                a, b, c, d = left[i, s], left[next_i, s], right[j, s], right[next_j, s]
                if u is not None and v is not None:
                    a, b, c, d = a * u[s], b * u[s], c * v[s], d * v[s]
                ac += a * c
                ad += a * d
                bc += b * c
                bd += b * d
            out[i, j], out[i, next_j], out[next_i, j], out[next_i, next_j] = ac, ad, bc, bd


@kernel
def cross_each(left: Array, left_of: Array, right: Array, right_of: Array, out: Array) -> None:
    """Fills `out` (items, a, b) with the columns' inner products."""
    for item in range(len(out)):
        _cross(left[left_of[item]], right[right_of[item]], None, None, out[item])


@kernel
def weighted_cross_each(
    left: Array, left_of: Array, right: Array, right_of: Array, u: Array, u_of: Array, v: Array, v_of: Array, out: Array
) -> None:
    """Likewise, with the left rows times u and the right ones times v."""
    for item in range(len(out)):
        _cross(left[left_of[item]], right[right_of[item]], u[u_of[item]], v[v_of[item]], out[item])


@inner_kernel
def _combine(columns: Array, matrix: Array, u: Array | None, out: Array) -> None:
    """Two columns at a time. With u, each row is multiplied by it."""
    for j in range(len(out)):
        for i in range(0, len(columns), 2):
            next_i = min(i + 1, len(columns) - 1)
            first, second = matrix[i, j], matrix[next_i, j] if next_i > i else 0.0
            for s in range(columns.shape[1]):
                term = first * columns[i, s] + second * columns[next_i, s]
                out[j, s] = (term if u is None else term * u[s]) + (out[j, s] if i else 0.0)


@kernel
def combine_each(columns: Array, columns_of: Array, matrices: Array, matrix_of: Array, out: Array) -> None:
    """Fills `out` (items, k, n) with the combinations of the columns that `matrices` (·, columns, k) give."""
    for item in range(len(out)):
        _combine(columns[columns_of[item]], matrices[matrix_of[item]], None, out[item])


@exact_kernel
def _residuals(y: Array, x: Array, theta: Array, out: Array) -> None:
    """Two columns at a time."""
    for i in range(0, len(x), 2):
        next_i = min(i + 1, len(x) - 1)
        first, second = theta[i], theta[next_i] if next_i > i else 0.0
        for s in range(len(out)):
            out[s] = (out[s] if i else y[s]) - (first * x[i, s] + second * x[next_i, s])


@kernel
def residuals_each(y: Array, y_of: Array, x: Array, x_of: Array, theta: Array, theta_of: Array, out: Array) -> None:
    """Fills `out` (items, n) with y − x′θ."""
    for item in range(len(out)):
        _residuals(y[y_of[item]], x[x_of[item]], theta[theta_of[item]], out[item])


@kernel
def scores_each(
    columns: Array, columns_of: Array, matrices: Array, matrix_of: Array,
    y: Array, y_of: Array, x: Array, x_of: Array, theta: Array, theta_of: Array, out: Array,
) -> None:  # fmt: skip
    """Fills `out` (items, k, n) with those combinations times those residuals, which never leave the cache."""
    u = np.empty(out.shape[2])
    for item in range(len(out)):
        _residuals(y[y_of[item]], x[x_of[item]], theta[theta_of[item]], u)
        _combine(columns[columns_of[item]], matrices[matrix_of[item]], u, out[item])


@kernel
def run_sums(columns: Array, edges: Array, groups: Array, out: Array) -> None:
    """Adds `columns` (·, n) into `out` (·, groups). Neighbouring rows between two `edges` belong to one of the `groups`."""
    for column in range(len(columns)):
        for run in range(len(groups)):
            total = 0.0
            for s in range(edges[run], edges[run + 1]):
                total += columns[column, s]
            out[column, groups[run]] += total
