"""The arrays that a function of `simd.py` is given, and its own."""

import math
from collections.abc import Iterable
from typing import Any

from estimators.kernels.compiler.listing import emit, listing, say
from estimators.kernels.compiler.simd import VECTOR, Index, Place, Simd, Value, Variables, least, span, splat
from estimators.kernels.compiler.tiles import WIDTH


class Memory:
    """An array of the compiled code. An index reaches WIDTH consecutive numbers. Strides count numbers, not bytes."""

    def __init__(self, pointer: str, shape: Iterable[Any], strides: Iterable[Place]) -> None:
        self._pointer, self.shape, self._strides = pointer, tuple(shape), tuple(strides)

    def _at(self, index: Any, kind: str) -> str:
        pairs = zip(index if isinstance(index, tuple) else (index,), self._strides, strict=True)
        offset = sum(place * stride for place, stride in pairs if place != 0)
        address = emit(f"getelementptr double, double* {self._pointer}, i64 {Index.text(offset)}")
        return f"{kind}* {emit(f'bitcast double* {address} to {kind}*')}"

    def __getitem__(self, index: Any) -> Any:
        return Simd(emit(f"load {VECTOR}, {self._at(index, VECTOR)}, align 8"))

    def prefetch(self, index: Any) -> None:
        """Asks for what will be read soon. The index may lie outside the array."""
        say(f"call void @llvm.prefetch.p0i8({self._at(index, 'i8')}, i32 0, i32 2, i32 1)")

    def __setitem__(self, index: Any, value: Value) -> None:
        say(f"store {VECTOR} {Simd.text(value)}, {self._at(index, VECTOR)}, align 8")


class Tiles(Memory):
    """A contiguous array (tiles, ..., WIDTH), indexed without its last axis."""


class Strided(Memory):
    """An array (cells or 1, ..., replications) whose last axis is contiguous, and indexed by where a vector of WIDTH starts."""


class Scalars(Memory):
    """A contiguous array of doubles, each of which serves every element of a vector."""

    def __getitem__(self, index: Any) -> Any:
        return splat(emit(f"load double, {self._at(index, 'double')}"))


class Spread(Scalars):
    """What `Strided` become when their last axis has the length 1, and so serves every replication."""


class Indices(Memory):
    """A contiguous array of 64-bit integers."""

    def __getitem__(self, index: Any) -> Any:
        return Index(emit(f"load i64, {self._at(index, 'i64')}"))


def in_memory(*shape: int) -> Memory:
    """A local array that a `loop` may index."""
    own = listing.get()
    start, own.scratch = own.scratch, own.scratch + math.prod(shape) * WIDTH
    strides = [math.prod(shape[axis + 1 :]) * WIDTH for axis in range(len(shape))]
    return Memory(emit(f"getelementptr double, double* %scratch, i64 {start}"), shape, strides)


def local(*shape: int) -> Variables | Memory:
    """A local array that a `span` may index."""
    return Variables() if listing.get().unrolled or not shape else in_memory(*shape)


def identity(size: int) -> Variables | Memory:
    """A local identity matrix (size, size)."""
    matrix = local(size, size)
    for i in span(size):
        matrix[i, i] = 1.0
        for j in span(i):
            matrix[i, j] = matrix[j, i] = 0.0
    return matrix


def packed_place(i: Place, j: Place) -> Place:
    """The place of entry (i, j) of a symmetric matrix in its lower triangle, row by row."""
    column = least(i, j)
    row = i + j - column
    return row * (row + 1) // 2 + column
