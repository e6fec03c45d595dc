"""Forward substitution with each matrix's Cholesky factor. Plain twin: `linalg.plain_whiten`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators.kernels.compiling import kernel
from estimators.kernels.factor import SINGULAR

Array = NDArray[Any]


@kernel
def whiten_each(matrices: Array, matrix_of: Array, sides: Array, side_of: Array, and_back: bool, out: Array) -> None:
    """Fills `out` (items, k, m). Each item has the matrix and the side at its place in `matrix_of` and `side_of`.

    With `and_back`, a backward substitution follows, which solves the system.
    """
    size, width = out.shape[1:]
    low, reciprocal = np.empty((size, size)), np.empty(size)
    for item in range(len(out)):
        matrix, side, result = matrices[matrix_of[item]], sides[side_of[item]], out[item]
        if item == 0 or matrix_of[item] != matrix_of[item - 1]:
            for i in range(size):
                for j in range(i + 1):
                    entry = matrix[i, j]
                    for k in range(j):
                        entry -= low[i, k] * low[j, k]
                    if j < i:
                        low[i, j] = entry * reciprocal[j]
                    else:
                        reciprocal[i] = 1 / np.sqrt(entry) if entry > SINGULAR * matrix[i, i] else np.nan
        for column in range(width):
            for i in range(size):
                entry = side[i, column]
                for k in range(i):
                    entry -= low[i, k] * result[k, column]
                result[i, column] = entry * reciprocal[i]
            for i in range(size - 1, -1, -1) if and_back else range(0):
                entry = result[i, column] = result[i, column] * reciprocal[i]
                for k in range(i):
                    result[k, column] -= low[i, k] * entry
