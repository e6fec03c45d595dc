"""The kernels of `numerics/linalg.py`. The tuned path's matrices go in lanes, and any others one at a time."""

import math

import numpy as np

from estimators.kernels.arrays import as_rows, by_item, from_rows, is_by_replication
from estimators.kernels.compiling import inlined, kernel
from estimators.kernels.eigenvalues import diagonalise
from estimators.kernels.lanes import factor_row, lanes_for, load, store, substitute
from estimators.numerics import linalg
from estimators.numerics.linalg import SINGULAR, Array


@inlined
def factor(matrix: Array, low: Array) -> None:
    """Fills `low` with one matrix's Cholesky factor L, with the reciprocals of its diagonal. The two may be one array."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            entry = matrix[i, j]
            for k in range(j):
                entry -= low[i, k] * low[j, k]
            if j < i:
                low[i, j] = entry * low[j, j]
            else:
                low[i, i] = 1 / np.sqrt(entry) if entry > SINGULAR * matrix[i, i] else np.nan


@inlined
def divide(side: Array, low: Array, and_back: bool, out: Array) -> None:
    """Fills `out` with L⁻¹ times one vector. With `and_back`, a backward substitution follows, which solves the system."""
    for i in range(len(side)):
        entry = side[i]
        for k in range(i):
            entry -= low[i, k] * out[k]
        out[i] = entry * low[i, i]
    for i in range(len(side) - 1, -1, -1) if and_back else range(0):
        entry = out[i] = out[i] * low[i, i]
        for k in range(i):
            out[k] -= low[i, k] * entry


@kernel
def _whiten_each(matrices: Array, matrix_of: Array, sides: Array, side_of: Array, and_back: bool, out: Array) -> None:
    """Fills `out` (items, k, m). Each item has the matrix and the side at its place in `matrix_of` and `side_of`."""
    low = np.empty(matrices.shape[1:])
    for item in range(len(out)):
        if item == 0 or matrix_of[item] != matrix_of[item - 1]:
            factor(matrices[matrix_of[item]], low)
        for column in range(out.shape[2]):
            divide(sides[side_of[item], :, column], low, and_back, out[item, :, column])


@kernel
def _whiten_in_lanes(matrices: Array, sides: Array, size: int, lanes: int, out: Array) -> None:
    """L⁻¹·sides, where LL′ is each matrix. Each array is (cells or 1, entries, replications or 1)."""
    width, starts, least = out.shape[1] // size, np.zeros(size, np.int64), np.empty(lanes)
    low, side, column = np.empty((size, size, lanes)), np.empty((size * width, lanes)), np.empty((size, lanes))
    for cell in range(len(out)):
        for at in range(0, out.shape[-1], lanes):
            for i in range(size):
                load(matrices[min(cell, len(matrices) - 1), i * size : i * size + i + 1], at, low[i])
                for r in range(lanes):
                    least[r] = SINGULAR * low[i, i, r]
                factor_row(low, i, starts, least)
            load(sides[min(cell, len(sides) - 1)], at, side)
            for j in range(width):
                for i in range(size):
                    store(side[i * width + j], 0, column[i])
                substitute(column, low, starts, 0, size)
                for i in range(size):
                    store(column[i], at, out[cell, i * width + j])


@kernel
def _spectrum_in_lanes(matrices: Array, vectors: Array, lanes: int, values: Array, along: Array) -> None:
    """The eigenvalues of the matrices' symmetric parts, ascending, and the vectors along their axes."""
    size = values.shape[1]
    a, vector, work = np.empty((size, size, lanes)), np.empty((size, lanes)), np.empty((4, lanes))
    for cell in range(len(values)):
        for at in range(0, values.shape[-1], lanes):
            load(vectors[min(cell, len(vectors) - 1)], at, vector)
            for i in range(size):
                load(matrices[min(cell, len(matrices) - 1), i * size : (i + 1) * size], at, a[i])
                for j in range(i):
                    for r in range(lanes):
                        a[i, j, r] = 0.5 * (a[i, j, r] + a[j, i, r])
            diagonalise(a, vector, work)
            for q in range(size):
                for p in range(q):
                    for r in range(lanes):
                        x, y, u, v = a[p, p, r], a[q, q, r], vector[p, r], vector[q, r]
                        a[p, p, r], a[q, q, r] = (y, x) if x > y else (x, y)
                        vector[p, r], vector[q, r] = (v, u) if x > y else (u, v)
            for i in range(size):
                store(a[i, i], at, values[cell, i])
                store(vector[i], at, along[cell, i])


def _is_in_lanes(matrix: Array) -> bool:
    return is_by_replication(matrix, 2) and matrix.shape[2:] != (1, 1)


def _new_rows(entries: int, *rows: Array) -> Array:
    return np.empty((max(map(len, rows)), entries, max(each.shape[-1] for each in rows)))


def _substituted(matrix: Array, side: Array, and_back: bool) -> Array:
    batch, items = by_item((matrix, 2), (side, 2))
    out = np.empty((math.prod(batch), *side.shape[-2:]))
    _whiten_each(*items, and_back, out)
    return out.reshape(*batch, *side.shape[-2:])


def whiten(matrix: Array, side: Array) -> Array:
    """L⁻¹·side, where LL′ = matrix."""
    if not _is_in_lanes(matrix):
        return _substituted(matrix, side, False)
    matrices, sides = as_rows(matrix, 2), as_rows(side, 2)
    out = _new_rows(sides.shape[1], matrices, sides)
    _whiten_in_lanes(matrices, sides, matrix.shape[-1], lanes_for(out.shape[-1]), out)
    return from_rows(out, *side.shape[-2:])


def solve(matrix: Array, side: Array) -> Array:
    """matrix⁻¹·side, by a forward and a backward substitution."""
    return _substituted(matrix, side, True)


def product(left: Array, right: Array) -> Array | None:
    """left @ right. NumPy would take each small matrix apart, where einsum runs along the replications."""
    if not (_is_in_lanes(left) or _is_in_lanes(right)):
        return None
    first, second, (a, b), c = as_rows(left, 2), as_rows(right, 2), left.shape[-2:], right.shape[-1]
    out = from_rows(_new_rows(a * c, first, second), a, c)
    return np.asarray(np.einsum("crik,crkj->crij", from_rows(first, a, b), from_rows(second, b, c), out=out))


def _spectrum(matrix: Array, vector: Array) -> tuple[Array, Array]:
    matrices, vectors, size = as_rows(matrix, 2), as_rows(vector, 1), matrix.shape[-1]
    values, along = _new_rows(size, matrices, vectors), _new_rows(size, matrices, vectors)
    _spectrum_in_lanes(matrices, vectors, lanes_for(values.shape[-1]), values, along)
    return from_rows(values, size), from_rows(along, size)


def eigenvalues(matrix: Array) -> Array | None:
    """The eigenvalues of the symmetric part, ascending."""
    return _spectrum(matrix, np.zeros(matrix.shape[-1]))[0] if _is_in_lanes(matrix) else None


def relative_spectrum(matrix: Array, scale: Array, vector: Array) -> tuple[Array, Array] | None:
    """The spectrum in the coordinates of the scale's Cholesky factor. The plain twin takes the samples in which it has none."""
    if not _is_in_lanes(matrix):
        return None
    in_lanes = from_rows(as_rows(scale, 2), *scale.shape[-2:])
    values, along = _spectrum(
        whiten(in_lanes, whiten(in_lanes, matrix).mT), whiten(in_lanes, vector[..., None])[..., 0]
    )
    if (singular := np.isnan(values[..., 0])).any():
        parts = (matrix, 2), (scale, 2), (vector, 1)
        some = (np.broadcast_to(part, singular.shape + part.shape[-core:])[singular] for part, core in parts)
        values[singular], along[singular] = linalg.relative_spectrum(*some)
    return values, along
