"""Single passes over a few long columns (items, columns, n). Plain twins: the NumPy forms in `numerics/columns.py`.

Each array comes with the place in it of every item. A sample is summed alone, so that its last bits do not depend on
the others in its batch.
"""

from typing import Any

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


@kernel
def combine_each(columns: Array, columns_of: Array, matrices: Array, matrix_of: Array, out: Array) -> None:
    """Fills `out` (items, k, n) with the combinations of the columns that `matrices` (·, columns, k) give."""
    for item in range(len(out)):
        own, matrix, result = columns[columns_of[item]], matrices[matrix_of[item]], out[item]
        for j in range(len(result)):
            for i in range(0, len(own), 2):
                next_i = min(i + 1, len(own) - 1)
                first, second = matrix[i, j], matrix[next_i, j] if next_i > i else 0.0
                for s in range(own.shape[1]):
                    result[j, s] = first * own[i, s] + second * own[next_i, s] + (result[j, s] if i else 0.0)


@exact_kernel
def residuals_each(y: Array, y_of: Array, x: Array, x_of: Array, theta: Array, theta_of: Array, out: Array) -> None:
    """Fills `out` (items, n) with y − x′θ, two columns at a time."""
    for item in range(len(out)):
        own, coefficients, result = x[x_of[item]], theta[theta_of[item]], out[item]
        outcome = y[y_of[item]]
        for i in range(0, len(own), 2):
            next_i = min(i + 1, len(own) - 1)
            first, second = coefficients[i], coefficients[next_i] if next_i > i else 0.0
            for s in range(len(result)):
                result[s] = (result[s] if i else outcome[s]) - (first * own[i, s] + second * own[next_i, s])


@kernel
def run_sums(columns: Array, edges: Array, groups: Array, out: Array) -> None:
    """Adds `columns` (·, n) into `out` (·, groups). Neighbouring rows between two `edges` belong to one of the `groups`."""
    for column in range(len(columns)):
        for run in range(len(groups)):
            total = 0.0
            for s in range(edges[run], edges[run + 1]):
                total += columns[column, s]
            out[column, groups[run]] += total
