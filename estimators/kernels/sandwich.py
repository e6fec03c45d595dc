"""Covariances from fourth-order products, for WIDTH replications at once. Plain twin: the same fits on samples."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from estimators.kernels.compiler.memory import Memory, Scalars, Strided, Tiles, in_memory, local, packed_place
from estimators.kernels.compiler.simd import Index, Simd, Value, loop, span, tiles_of, total
from estimators.kernels.compiler.tiles import WIDTH, as_rows, as_rows_or_spread, new_rows
from estimators.kernels.compiler.unrolling import Unrolled
from estimators.kernels.factor import Factor
from estimators.kernels.gmm_step import gmm_step
from estimators.models.moments import Minimum
from estimators.numerics.linalg import Array

#: Cells whose sums are formed at once. Each product that is fetched serves so many, and the sums still fit AVX2's registers.
_TOGETHER = 6


@dataclass(frozen=True)
class Mixing:
    """A matrix with `size` rows: the identity on its first `kept` columns, and `weights` in its lower right corner.

    `weights` is (cells, replications or 1, rows, columns), and lies to the right of the identity.
    """

    size: int
    kept: int
    weights: Array

    @classmethod
    def identity(cls, size: int, kept: int) -> "Mixing":
        """The mixing that keeps the first `size` of `kept` entries, and has no weights."""
        return cls(size, kept, np.empty((1, 1, 0, 0)))

    def times(self, matrix: Array) -> Array:
        """This matrix times matrices (..., columns, m), which gives (..., size, m)."""
        rows, columns = self.weights.shape[2:]
        whole = np.zeros((*self.weights.shape[:2], self.size, self.kept + columns))
        whole[..., : self.kept] = np.eye(self.size, self.kept)
        whole[..., self.size - rows :, self.kept :] = self.weights
        return whole @ matrix


class _Form(NamedTuple):
    """Of the two `Mixing`s; whether the middle is symmetric, and whether its residuals differ between cells."""

    sizes: tuple[int, int]
    kept: tuple[int, int]
    symmetric: bool
    per_cell: bool


def _mixer(weights: Strided, kept: int, size: int, cell: Any, at: Any) -> Callable[[Any], Iterator[Any]]:
    """Gives each row of a `Mixing`, and its product with the vector of some entries."""
    rows, columns = weights.shape[1:3]
    first, own = size - rows, local(size, columns)
    for i in span(size, first):
        for b in span(columns):
            own[i, b] = weights[cell, i - first, b, at]

    def mixed(entry: Callable[[Any], Simd]) -> Iterator[tuple[Any, Simd]]:
        vector = local(columns)
        for b in span(columns):
            vector[b] = entry(kept + b)

        def product(i: Any, start: Value) -> Simd:
            return total(span(columns), lambda b: own[i, b] * vector[b], start)

        yield from ((i, entry(i)) for i in span(first))
        yield from ((i, product(i, entry(i))) for i in span(min(kept, size), first))
        yield from ((i, product(i, 0.0)) for i in span(size, max(kept, first)))

    return mixed


def _sandwiches(
    products: Tiles, first: Strided, second: Strided, left: Strided, right: Strided, form: _Form, cells: Index
) -> Iterator[tuple[Index, Index, Index, Memory]]:
    """Each tile, its start and each cell, with that cell's matrix."""
    (rows, columns), kept, symmetric, per_cell = form
    _, entries, pairs, _ = products.shape
    width, together = kept[1] + right.shape[2], _TOGETHER if per_cell else 1
    weights, middles, half = in_memory(together, pairs), in_memory(together, entries), in_memory(rows, width)
    out = in_memory(rows, columns)

    def form_middles(tile: Any, at: Any, some: list[Any]) -> None:
        for own, cell in enumerate(some):
            for i in span(first.shape[1]):
                a, b, row = first[cell, i, at], second[cell, i, at], i * (i + 1) // 2
                weights[own, row + i] = a * b
                for j in span(i):
                    weights[own, row + j] = a * second[cell, j, at] + b * first[cell, j, at]
        for entry in loop(entries):
            sums = [local() for _ in some]
            for each in sums:
                each[()] = 0.0
            for pair in loop(pairs):
                for own, each in enumerate(sums):
                    each[()] += weights[own, pair] * products[tile, entry, pair]
            for own, each in enumerate(sums):
                middles[own, entry] = each[()]

    def enclose(at: Any, cell: Any, own: Any) -> None:
        by_left, by_right = _mixer(left, kept[0], rows, cell, at), _mixer(right, kept[1], columns, cell, at)
        for j in span(width):
            for i, value in by_left(lambda i: middles[own, packed_place(i, j) if symmetric else i * width + j]):
                half[i, j] = value
        for i in loop(rows):
            for j, value in by_right(lambda j: half[i, j]):
                out[i, j] = value

    for tile, at in tiles_of(first.shape[-1]):
        if not per_cell:
            form_middles(tile, at, [0])
        for start in (block * together for block in loop((cells + (together - 1)) // together)):
            if per_cell:
                form_middles(tile, at, [(start + own).at_most(cells - 1) for own in range(together)])
            for own in loop((cells - start).at_most(together)):
                enclose(at, start + own, own)
                yield tile, at, start + own, out


@Unrolled
def _covariances(
    products: Tiles, first: Strided, second: Strided, left: Strided, right: Strided, form: _Form, out: Strided
) -> None:
    for _, at, cell, matrix in _sandwiches(products, first, second, left, right, form, out.shape[0]):
        for i in span(out.shape[1]):
            for j in span(out.shape[2]):
                out[cell, i, j, at] = matrix[i, j]


@Unrolled
def _steps(
    products: Tiles, first: Strided, second: Strided, left: Strided, right: Strided, form: _Form,
    system: Strided, centring: Scalars, out: Strided, objective: Strided,
) -> None:  # fmt: skip
    size, k = form.sizes[0], out.shape[2]
    for _, at, cell, omega in _sandwiches(products, first, second, left, right, form, out.shape[0]):
        mixed, own = _mixer(left, form.kept[0], size, cell, at), local(size, k + 1)
        for column in span(k + 1):
            for i, value in mixed(lambda i: system[0, i, column, at]):
                own[i, column] = value

        def moment(i: Any) -> Simd:
            return total(span(k + 1), lambda a: own[i, a] * first[cell, a, at])

        found = gmm_step(Factor(size, lambda i, j: omega[i, j]), k, moment, lambda i, a: own[i, a + 1], centring[0])
        step, objective[cell, at], bread = found
        for a in span(k):
            out[cell, k, a, at] = step[a]
            for b in span(k):
                out[cell, a, b, at] = bread[a, b]


def _given(products: Array, first: Array, second: Array, left: Mixing, right: Mixing) -> tuple[list[Any], int, int]:
    """The arguments of `_sandwiches`, the cells, and the replications made up to a tile."""
    arrays = first, second, left.weights, right.weights
    entries = (left.kept + left.weights.shape[3]) * (right.kept + right.weights.shape[3])
    per_cell, padded = max(len(first), len(second)) > 1, max(first.shape[1], WIDTH)
    form = _Form((left.size, right.size), (left.kept, right.kept), products.shape[1] < entries, per_cell)
    rows = *(as_rows(each, padded) for each in arrays[:2]), *(as_rows_or_spread(each, padded) for each in arrays[2:])
    return [products, *rows, form], max(map(len, arrays)), padded


def at_residuals(products: Array, first: Array, second: Array, left: Mixing, right: Mixing) -> Array:
    """left·[Σ u(a)u(b)·l·r′]·right′, for `first` = c(a) and `second` = c(b) of `cross_products`.

    `products` are its `fourth_order`, in tiles.
    """
    given, cells, padded = _given(products, first, second, left, right)
    out = new_rows(cells, padded, left.size, right.size)
    _covariances(*given, as_rows(out, padded))
    return out[:, : first.shape[1]]


def step_at_residuals(products: Array, weights: Array, mixing: Mixing, system: Array, centring: float) -> Minimum:
    """The GMM step from θ with Ω there, for `weights` = c(θ). `system` (replications, basis, k + 1) is Σ b·e′."""
    (given, cells, padded), (_, count, width) = _given(products, weights, weights, mixing, mixing), weights.shape
    out, objective = new_rows(cells, padded, width, width - 1), new_rows(cells, padded)
    _steps(*given, as_rows(system[None], padded), np.array([centring]), as_rows(out, padded), objective)
    return Minimum(out[:, :count, -1], objective[:, :count], out[:, :count, :-1])
