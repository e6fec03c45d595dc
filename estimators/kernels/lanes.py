"""Algebra on many small matrices at once. Each has a lane: its own place along the last axis, which the inner loops run over."""

import math

import numpy as np

from estimators.kernels.compiling import inlined, inner_kernel
from estimators.numerics.linalg import Array


def lanes_for(count: int, most: int = 256) -> int:
    """How many of so many problems to take at a time. More repay a loop's start, and fewer stay in the cache."""
    return min(most, -(-count // 16) * 16)


def new_lanes(*shape: int) -> Array:
    """Zeros that start on a line of the cache, as NumPy's need not."""
    raw = np.zeros(math.prod(shape) + 8)
    return raw[-raw.ctypes.data % 64 // 8 :][: math.prod(shape)].reshape(shape)


@inner_kernel
def load(rows: Array, start: int, work: Array) -> None:
    """Copies `rows` (entries, replications or 1), from replication `start`, into the lanes. The last fills any others."""
    for entry in range(len(rows)):
        some, lanes = rows[entry, min(start, rows.shape[1] - 1) :], work[entry]
        count = min(len(some), len(lanes))
        for r in range(count):
            lanes[r] = some[r]
        last, rest = some[count - 1], lanes[count:]
        for r in range(len(rest)):
            rest[r] = last


@inlined
def store(lanes: Array, start: int, row: Array) -> None:
    """Copies the lanes of one entry into its `row`, from replication `start`."""
    some = row[start:]
    for r in range(min(len(some), len(lanes))):
        some[r] = lanes[r]


@inlined
def fill(lanes: Array, value: float) -> None:
    """Gives every lane this value."""
    for r in range(len(lanes)):
        lanes[r] = value


@inlined
def add_products(out: Array, sign: float, a: Array, b: Array, first: int, stop: int) -> None:
    """Adds sign·Σ a[k]·b[k] over first ≤ k < stop. Two terms share a pass, since its cost is in reading and writing."""
    for k in range(first, stop - 1, 2):
        for r in range(len(out)):
            out[r] += sign * (a[k, r] * b[k, r] + a[k + 1, r] * b[k + 1, r])
    if (stop - first) % 2:
        for r in range(len(out)):
            out[r] += sign * a[stop - 1, r] * b[stop - 1, r]


@inner_kernel
def substitute(row: Array, low: Array, starts: Array, first: int, stop: int) -> None:
    """Replaces the entries from `first` to `stop` of a vector by those of L⁻¹ times it, once the earlier ones are done.

    `low` is L, with the reciprocals of its diagonal, and its row j is zero before `starts[j]`.
    """
    for j in range(first, stop):
        out, reciprocal = row[j], low[j, j]
        add_products(out, -1.0, row, low[j], starts[j], j)
        for r in range(len(out)):
            out[r] *= reciprocal[r]


@inner_kernel
def factor_row(low: Array, i: int, starts: Array, least: Array) -> None:
    """Turns row i of a symmetric matrix into that of its Cholesky factor L, as `substitute` takes it.

    The rows before it must be done. A pivot that is not above `least` gives NaN.
    """
    row = low[i]
    substitute(row, low, starts, starts[i], i)
    pivot = row[i]
    add_products(pivot, -1.0, row, row, starts[i], i)
    for r in range(len(pivot)):
        pivot[r] = 1 / np.sqrt(pivot[r] if pivot[r] > least[r] else np.nan)
