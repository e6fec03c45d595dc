"""Errors that are summed without ever being stored. Plain twins: `LazyErrors.values`, and `Moments.of` in `runners`.

With millions of cell-replications, writing a vector to memory and reading it again costs more than forming it twice.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from estimators.kernels.compiler import simd
from estimators.kernels.compiler.memory import Strided, Tiles, in_memory, local, packed_place
from estimators.kernels.compiler.simd import Simd, horizontal_sum, if_above, loop, span, tiles_of, total
from estimators.kernels.compiler.tiles import WIDTH, aligned, as_rows, as_rows_or_spread
from estimators.kernels.compiler.unrolling import Unrolled
from estimators.numerics.linalg import Array, dot

_lazy = ContextVar("lazy errors", default=False)
#: So many tiles are centred at a time. Each row of their products is then summed in registers.
_STRETCH = 16


@contextmanager
def summing_lazily() -> Iterator[None]:
    """Use these kernels. They gain only on the tuned path, where a cell costs little more than its sums."""
    token = _lazy.set(True)
    try:
        yield
    finally:
        _lazy.reset(token)


def _entry(
    end: Strided, origin: Strided | None, start: Strided | None, weight: Strided | None, cell: Any, i: Any, at: Any
) -> Any:
    value = end[cell, i, at]
    end.prefetch((cell + 1, i, at))
    if start is not None and weight is not None:
        first = start[cell, i, at]
        value = first + weight[cell, at] * (value - first)
    return value if origin is None else value - origin[cell, i, at]


@Unrolled
def _squares(end: Strided, origin: Strided | None, start: Strided | None, weight: Strided | None, out: Strided) -> None:
    for cell in loop(out.shape[0]):
        for _, at in tiles_of(out.shape[-1]):

            def square(i: Any) -> Any:
                value = _entry(end, origin, start, weight, cell, i, at)
                return value * value

            out[cell, at] = total(span(end.shape[1]), square)


@Unrolled
def _squares_between(first: Strided, second: Strided, distance: Strided, weight: Strided, out: Strided) -> None:
    for cell in loop(out.shape[0]):
        for _, at in tiles_of(out.shape[-1]):
            w = weight[cell, at]
            out[cell, at] = (1.0 - w) * (first[cell, at] - w * distance[cell, at]) + w * second[cell, at]


@Unrolled
def _sums(
    end: Strided, origin: Strided | None, start: Strided | None, weight: Strided | None, tail: Strided, out: Tiles
) -> None:
    """In one pass, about the mean of the first usable tile. `out` gets the count, the means and the centred products."""
    split, size, replications = end.shape[1], end.shape[1] + tail.shape[1], end.shape[-1]
    values, shift, sums, products, count = local(size), local(size), local(size), local(size, size), local()
    tiles, centred = (replications + (WIDTH - 1)) // WIDTH, in_memory(_STRETCH, size)
    for cell in loop(out.shape[0]):

        def read(tile: Any, at: Any) -> Simd:
            """Positive in the elements that are finite, and not those of the tile before."""
            for i in span(split):
                values[i] = _entry(end, origin, start, weight, cell, i, at)
            for i in span(size, split):
                values[i] = tail[cell, i - split, at]
            return total(span(size), lambda i: values[i] * 0.0, simd.positions(at - tile * WIDTH + 1))

        count[()] = 0.0
        for tile, at in tiles_of(replications, while_above=lambda: (0.5, count[()])):
            usable = read(tile, at)
            count[()] = horizontal_sum(if_above(usable, 0.0, 1.0, 0.0))
            for i in span(size):
                shift[i] = if_above(
                    count[()], 0.0, horizontal_sum(if_above(usable, 0.0, values[i], 0.0)) / count[()], 0.0
                )
        count[()] = 0.0
        for i in span(size):
            sums[i] = 0.0
            for j in span(i + 1):
                products[i, j] = 0.0
        for stretch in loop((tiles + (_STRETCH - 1)) // _STRETCH):
            length = (tiles - stretch * _STRETCH).at_most(_STRETCH)
            for own in loop(length):
                tile = stretch * _STRETCH + own
                usable = read(tile, (tile * WIDTH).at_most(replications - WIDTH))
                count[()] += if_above(usable, 0.0, 1.0, 0.0)
                for i in span(size):
                    centred[own, i] = if_above(usable, 0.0, values[i] - shift[i], 0.0)
            for i in span(size):
                for own in loop(length):
                    sums[i] += centred[own, i]
                    for j in span(i + 1):
                        products[i, j] += centred[own, i] * centred[own, j]
        used = out[cell, 0] = horizontal_sum(count[()])
        for i in span(size):
            sums[i] = horizontal_sum(sums[i])
            mean = sums[i] / if_above(used, 1.0, used, 1.0)
            out[cell, 1 + i] = shift[i] + mean
            for j in span(i + 1):
                out[cell, 1 + size + packed_place(i, j)] = horizontal_sum(products[i, j]) - mean * sums[j]


@dataclass(frozen=True)
class LazyErrors:
    """The vectors (cells, replications, k) start + weight·(end − start) − origin. Without a `start` they begin at `end`."""

    end: Array
    origin: Array | None = None
    start: Array | None = None
    weight: Array | None = None

    @cached_property
    def values(self) -> Array:
        values = self.end
        if self.start is not None and self.weight is not None:
            values = self.start + self.weight[..., None] * (values - self.start)
        return values if self.origin is None else values - self.origin

    @cached_property
    def batch(self) -> tuple[int, int]:
        """Cells and replications."""
        parts = [part for part in (self.end, self.origin, self.start, self.weight) if part is not None]
        return max(map(len, parts)), max(part.shape[1] for part in parts)

    @property
    def is_summed_lazily(self) -> bool:
        return _lazy.get() and self.batch[1] >= WIDTH

    @cached_property
    def rows(self) -> list[Array | None]:
        count, others = self.batch[1], (self.origin, self.start, self.weight)
        return [
            as_rows(self.end, count),
            *(part if part is None else as_rows_or_spread(part, count) for part in others),
        ]

    def squares(self) -> Array:
        """Each vector's sum of squares (cells, replications)."""
        if not self.is_summed_lazily:
            return dot(self.values, self.values)
        out = aligned(*self.batch)
        _squares(*self.rows, out)
        return out

    def squares_between(self, first: Array, second: Array, distance: Array) -> Array:
        """The same, from those at the weights 0 and 1 and of end − start: (1 − w)·first + w·second − w(1 − w)·distance.

        That reads three numbers in place of two vectors.
        """
        out = aligned(*self.batch)
        _squares_between(*(as_rows(each, self.batch[1]) for each in (first, second, distance)), self.rows[-1], out)
        return out


def centred_sums(head: LazyErrors, tail: Array) -> tuple[Array, Array, Array]:
    """The fields of `Moments`, for the entries of `head` and then of `tail`, over at least WIDTH replications."""
    cells, size = max(head.batch[0], len(tail)), head.end.shape[-1] + tail.shape[-1]
    out = aligned(cells, 1 + size + size * (size + 1) // 2, WIDTH)
    _sums(*head.rows, as_rows(tail, head.batch[1]), out)
    found = np.ascontiguousarray(out[..., 0])
    return found[:, 0], found[:, 1 : 1 + size], found[:, 1 + size :]
