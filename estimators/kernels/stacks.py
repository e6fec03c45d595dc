"""Linear algebra on small matrices (cells, replications, a, b) whose replications run fastest in memory.

The tuned path makes such arrays, and `linalg` sends them here. Plain twins: its functions on any other layout.
"""

from typing import Any

from numpy.typing import NDArray

from estimators.kernels.compiler.memory import Strided, local
from estimators.kernels.compiler.simd import loop, span, sqrt, tiles_of, total
from estimators.kernels.compiler.tiles import WIDTH, as_rows, new_rows
from estimators.kernels.compiler.unrolling import Unrolled
from estimators.kernels.eigenvalue import diagonalise
from estimators.kernels.factor import Factor
from estimators.kernels.switch import kernels_wanted


def is_stack(array: NDArray[Any]) -> bool:
    """Whether these kernels take the array: matrices larger than 1 × 1, with WIDTH or more replications adjacent in memory."""
    adjacent = array.ndim == 4 and array.strides[1] == 8 and array.shape[1] >= WIDTH
    return adjacent and array.shape[2:] != (1, 1) and kernels_wanted()


def _run(function: Unrolled, arrays: tuple[NDArray[Any], ...], *shapes: tuple[int, ...]) -> list[NDArray[Any]]:
    arrays = tuple(each[(None,) * (4 - each.ndim)] for each in arrays)
    cells, replications = (max(each.shape[axis] for each in arrays) for axis in (0, 1))
    found = [new_rows(cells, replications, *shape) for shape in shapes]
    function(*(as_rows(each, replications) for each in (*arrays, *found)))
    return found


@Unrolled
def _whiten(matrix: Strided, side: Strided, out: Strided) -> None:
    size, columns = side.shape[1:3]
    for cell in loop(out.shape[0]):
        for _, at in tiles_of(out.shape[-1]):
            factor = Factor(size, lambda i, j: matrix[cell, i, j, at])
            solved = factor.forward(columns, lambda i, column: side[cell, i, column, at])
            for i in span(size):
                scale = sqrt(factor.inverse[i])
                for column in span(columns):
                    out[cell, i, column, at] = solved[i, column] * scale


@Unrolled
def _product(left: Strided, right: Strided, out: Strided) -> None:
    for cell in loop(out.shape[0]):
        for _, at in tiles_of(out.shape[-1]):
            for i in span(left.shape[1]):
                for j in span(right.shape[2]):
                    out[cell, i, j, at] = total(
                        span(left.shape[2]), lambda k: left[cell, i, k, at] * right[cell, k, j, at]
                    )


@Unrolled
def _eigenvalues(matrix: Strided, values: Strided) -> None:
    size = matrix.shape[1]
    for cell in loop(values.shape[0]):
        for _, at in tiles_of(values.shape[-1]):
            own = local(size, size)
            for i in span(size):
                for j in span(i + 1):
                    own[i, j] = 0.5 * (matrix[cell, i, j, at] + matrix[cell, j, i, at])
            diagonalise(own, size, local(0, size), 0)
            for i in span(size):
                values[cell, i, at] = own[i, i]


@Unrolled
def _relative_spectrum(matrix: Strided, scale: Strided, vector: Strided, values: Strided, along: Strided) -> None:
    size = matrix.shape[1]
    for cell in loop(values.shape[0]):
        for _, at in tiles_of(values.shape[-1]):
            factor = Factor(size, lambda i, j: scale[cell, i, j, at])
            half = factor.forward(size, lambda i, j: matrix[cell, i, j, at])
            own = factor.forward(size, lambda i, j: half[j, i])
            solved, roots, turned = factor.forward(1, lambda i, _: vector[cell, i, 0, at]), local(size), local(1, size)
            for i in span(size):
                roots[i] = sqrt(factor.inverse[i])
                turned[0, i] = solved[i, 0] * roots[i]
                for j in span(i + 1):
                    own[i, j] *= roots[i] * roots[j]
            diagonalise(own, size, turned, 1)
            for i in span(size):
                values[cell, i, at], along[cell, i, at] = own[i, i], turned[0, i]


def whiten(matrix: NDArray[Any], side: NDArray[Any]) -> NDArray[Any]:
    """L⁻¹·side (cells, replications, a, b), where LL′ = matrix (cells, replications, a, a)."""
    return _run(_whiten, (matrix, side), side.shape[-2:])[0]


def product(left: NDArray[Any], right: NDArray[Any]) -> NDArray[Any]:
    """left @ right, as (cells, replications, a, b)."""
    return _run(_product, (left, right), (left.shape[-2], right.shape[-1]))[0]


def eigenvalues(matrix: NDArray[Any]) -> NDArray[Any]:
    """The eigenvalues (cells, replications, a) of the symmetric part, ascending."""
    return _run(_eigenvalues, (matrix,), matrix.shape[3:])[0]


def relative_spectrum(matrix: NDArray[Any], scale: NDArray[Any], vector: NDArray[Any]) -> list[NDArray[Any]]:
    """The two arrays (cells, replications, a) of `linalg.relative_spectrum`, but NaN where `scale` is singular."""
    return _run(_relative_spectrum, (matrix, scale, vector[..., None]), matrix.shape[3:], matrix.shape[3:])
