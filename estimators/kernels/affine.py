"""base + weight·step and its squared length in one pass. Plain twin: that expression in NumPy.

With millions of cell-replications these sums are limited by memory, so the passes count and the arithmetic does not.
"""

import numpy as np

from estimators.kernels.compiling import kernel, kernels_wanted
from estimators.linalg import Array, dot


@kernel
def _affine(base: Array, weight: Array, step: Array, out: Array, square: Array) -> None:
    for cell in range(len(out)):
        square[cell] = 0
        shares, total = weight[cell % len(weight)], square[cell]
        for i in range(out.shape[1]):
            start, change, row = base[cell % len(base), i], step[cell % len(step), i], out[cell, i]
            for r in range(len(row)):
                value = start[r] + shares[r] * change[r]
                row[r] = value
                total[r] += value * value


def affine(base: Array, weight: Array, step: Array) -> tuple[Array, Array]:
    """For arrays (cells or 1, replications or 1[, k]). Quickest when replications run fastest in memory, as in the result."""
    if not kernels_wanted():
        value = base + weight[..., None] * step
        return value, dot(value, value)
    cells, replications, size = np.broadcast_shapes(base.shape, (*weight.shape, 1), step.shape)

    def laid_out(array: Array, *shape: int) -> Array:
        return np.require(
            array if array.shape[1:] == shape else np.broadcast_to(array, (len(array), *shape)), float, ["C", "W"]
        )

    out, square = np.empty((cells, size, replications)), np.empty((cells, replications))
    vectors = [laid_out(array.mT, size, replications) for array in (base, step)]
    _affine(vectors[0], laid_out(weight, replications), vectors[1], out, square)
    return out.mT, square
