"""Batched linear algebra in which a singular matrix gives NaN for its own sample and never an exception."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from estimators.speed import accelerated

Array = NDArray[Any]
#: A Cholesky pivot below this share of its diagonal entry counts as zero: fewer than five digits would survive.
SINGULAR = 1e-11


@lru_cache(maxsize=1024)
def batch_shape(*shapes: tuple[int, ...]) -> tuple[int, ...]:
    """`np.broadcast_shapes`, remembered: a study asks for the same few in every slice."""
    return np.broadcast_shapes(*shapes)


@lru_cache(maxsize=64)
def _places(own: tuple[int, ...], batch: tuple[int, ...]) -> Array:
    return np.broadcast_to(np.arange(math.prod(own)).reshape(own), batch).flatten()


def flatten(array: Array, batch: tuple[int, ...], core: int) -> tuple[Array, Array]:
    """The array's own items along one axis, and which of them each item of `batch` broadcasts to."""
    own = array.shape[: array.ndim - core]
    items = np.ascontiguousarray(array, dtype=float).reshape(math.prod(own), *array.shape[len(own) :])
    return items, _places(own, batch)


@accelerated
def whiten(matrix: Array, side: Array) -> Array:
    """L⁻¹·side (..., k, m), where LL′ = matrix (..., k, k)."""
    low = np.zeros(matrix.shape)
    out = np.empty(np.broadcast_shapes(matrix.shape[:-2], side.shape[:-2]) + side.shape[-2:])
    for i in range(matrix.shape[-1]):
        column = matrix[..., i:, i] - matvec(low[..., i:, :i], low[..., i, :i])
        pivot = np.sqrt(np.where(column[..., :1] > SINGULAR * matrix[..., i, i, None], column[..., :1], np.nan))
        low[..., i:, i] = column / pivot
        out[..., i, :] = (side[..., i, :] - matvec(out[..., :i, :].mT, low[..., i, :i])) / pivot
    return out


@accelerated
def solve(matrix: Array, side: Array) -> Array:
    """matrix⁻¹·side (..., k, m), for a positive definite matrix."""
    return inverse(matrix) @ side


@accelerated
def product(left: Array, right: Array) -> Array:
    """The products left @ right of small matrices."""
    return left @ right


def gram(columns: Array) -> Array:
    """X′X (..., k, k) of the columns X (..., n, k)."""
    return columns.mT @ columns


def inverse(matrix: Array) -> Array:
    """The inverse of a positive definite matrix."""
    return gram(whiten(matrix, np.eye(matrix.shape[-1])))


def matvec(matrix: Array, vector: Array) -> Array:
    """Matrices (..., m, k) times vectors (..., k), which gives (..., m)."""
    return product(matrix, vector[..., None])[..., 0]


def packed(matrix: Array) -> Array:
    """The lower triangle, row by row, so that a further variable only appends to it."""
    return matrix[(..., *np.tril_indices(matrix.shape[-1]))]


def unpacked(triangle: Array) -> Array:
    """The symmetric matrices (..., k, k) whose `packed` triangles are (..., k(k + 1)/2)."""
    places = np.arange(math.isqrt(2 * triangle.shape[-1]))
    row, column = np.maximum.outer(places, places), np.minimum.outer(places, places)
    return cast(Array, triangle.take(row * (row + 1) // 2 + column, axis=-1))


def dot(left: Array, right: Array) -> Array:
    """The inner products (...) of vectors (..., k)."""
    if left.shape[-1] == right.shape[-1] == 1:  # einsum is slow at this
        return left[..., 0] * right[..., 0]
    return cast(Array, np.einsum("...i,...i->...", left, right))


def diagonal(matrix: Array) -> Array:
    """The diagonals (..., k) of matrices (..., k, k), as a read-only view."""
    return np.diagonal(matrix, axis1=-2, axis2=-1)


def join_columns(blocks: Sequence[Array]) -> Array:
    """Blocks (..., n, ·) side by side, with leading axes broadcast.

    Each column stays contiguous, which keeps later products quick.
    """
    batch = batch_shape(*(block.shape[:-2] for block in blocks))
    out = np.empty((*batch, sum(block.shape[-1] for block in blocks), blocks[0].shape[-2])).mT
    start = 0
    for block in blocks:
        out[..., start : start + block.shape[-1]] = block
        start += block.shape[-1]
    return out


def finite(array: Array, core: int) -> Array:
    """Which items are finite throughout their last `core` axes."""
    return np.asarray(np.isfinite(array).all(axis=tuple(range(-core, 0))))


def missing_with(values: Array, other: Array) -> Array:
    """`values`, broadcast against `other`, and NaN wherever that is not finite."""
    return cast(Array, np.asarray(values, dtype=float) + 0 * other)


def eigh(matrix: Array) -> tuple[Array, Array]:
    """Eigenvalues, ascending, and eigenvectors of the symmetric part."""
    good = finite(matrix, 2)[..., None]
    values, vectors = np.linalg.eigh(np.where(good[..., None], (matrix + matrix.mT) / 2, 0.0))
    return np.where(good, values, np.nan), vectors


@accelerated
def eigenvalues(matrix: Array) -> Array:
    """The eigenvalues (..., k) of the symmetric part, ascending.

    Only these may come from a kernel: the vectors' signs decide simulated draws, which must not depend on the path.
    """
    return eigh(matrix)[0]


def _scaled_spectrum(matrix: Array) -> tuple[Array, Array, Array]:
    """The spectrum on the correlation scale, so that units do not decide the rank. Negligible values become 0."""
    scale = np.sqrt(np.maximum(diagonal(matrix), 0))
    scale = np.where(scale == 0, 1.0, scale)
    correlations = matrix / (scale[..., :, None] * scale[..., None, :])
    if matrix.shape[-1] == 2:  # the diagonal's last bits would decide the vectors' signs, and so simulated draws
        correlations = np.where(np.eye(2, dtype=bool) & (correlations > 0), 1.0, correlations)
    values, vectors = eigh(correlations)
    return np.where(values < 1e-9 * values[..., -1:], 0.0, values), vectors, scale[..., :, None]


def roots(matrix: Array) -> tuple[Array, Array, Array]:
    """F with FF′ = matrix and its non-zero columns last, H with HH′ a generalised inverse, and the rank.

    H′F is the identity on the non-zero columns.
    """
    values, vectors, scale = _scaled_spectrum(matrix)
    root = scale * vectors * np.sqrt(values)[..., None, :]
    of_inverse = vectors / scale / np.sqrt(np.where(values == 0, np.inf, values))[..., None, :]
    return root, of_inverse, (values > 0).sum(axis=-1)


def square_root(matrix: Array) -> tuple[Array, Array]:
    """F and the rank, of `roots`."""
    root, _, rank = roots(matrix)
    return root, rank


def inverse_root(matrix: Array) -> Array:
    """H of `roots`."""
    return roots(matrix)[1]


def relative_axes(matrix: Array, scale: Array) -> tuple[Array, Array]:
    """The matrix's eigenvalues against `scale`, ascending, and their directions (..., k, k), of unit length in that scale."""
    root = inverse_root(scale)
    values, vectors = eigh(root.mT @ matrix @ root)
    return values, root @ vectors


@accelerated
def relative_spectrum(matrix: Array, scale: Array, vector: Array) -> tuple[Array, Array]:
    """In coordinates that make `scale` the identity: the matrix's eigenvalues, ascending, and the vector along its axes."""
    values, directions = relative_axes(matrix, scale)
    return values, vector @ directions if directions.ndim == 2 else matvec(directions.mT, vector)


def pseudo_inverse(matrix: Array) -> Array:
    """A generalised inverse (..., k, k) of a positive semidefinite matrix: Moore–Penrose on the correlation scale."""
    return gram(inverse_root(matrix).mT)


def _inverted(r: Array, columns: Array, tolerance: float) -> Array:
    full = (np.abs(diagonal(r)) > tolerance * np.linalg.norm(columns, axis=-2)).all(axis=-1)[..., None, None]
    return np.where(full, np.linalg.inv(np.where(full, r, np.eye(r.shape[-1]))), np.nan)


def triangular(columns: Array, tolerance: float = 1e-13) -> tuple[Array, Array]:
    """Q and R⁻¹ of the Householder QR, with NaN in R⁻¹ where the columns are dependent."""
    columns = np.where(finite(columns, 2)[..., None, None], columns, 0.0)
    if (size := columns.shape[-1]) > columns.shape[-2]:
        return columns * np.nan, np.full((*columns.shape[:-2], size, size), np.nan)
    q, r = np.linalg.qr(columns)
    return q, _inverted(r, columns, tolerance)


def upper_inverse(columns: Array, tolerance: float) -> Array:
    """R⁻¹ (..., k, k) of the QR decomposition of `columns` (..., n, k); NaN where they are dependent."""
    if columns.shape[-1] == 1:
        length = np.linalg.norm(columns, axis=-2, keepdims=True)
        return cast(Array, 1 / np.where((length > 0) & (length < np.inf), length, np.nan))
    columns = np.where(finite(columns, 2)[..., None, None], columns, 0.0)
    return _inverted(np.asarray(np.linalg.qr(columns, mode="r")), columns, tolerance)


def numerical_jacobian(function: Callable[[Array], Array], at: Array, steps: Array) -> Array:
    """Central differences at one point (k,), with a step for each component. They become the last axis of the result."""
    ends = [(at + step, at - step) for step in np.diag(steps)]
    return np.stack([(function(up) - function(down)) / (up - down).sum() for up, down in ends], axis=-1)
