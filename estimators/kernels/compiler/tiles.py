"""Arrays laid out for the kernels that work on WIDTH problems at once."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

WIDTH = 8


def aligned(*shape: int) -> NDArray[Any]:
    """An uninitialised array that starts on a cache line."""
    size = math.prod(shape)
    raw = np.empty(size + 8)
    start = -raw.ctypes.data % 64 // 8
    return raw[start : start + size].reshape(shape)


def tiled(array: NDArray[Any]) -> NDArray[Any]:
    """(replications, ...) as (tiles, ..., WIDTH). The last tile overlaps the one before; a lone one repeats its last lane."""
    (count, *shape), whole = array.shape, len(array) // WIDTH
    out = aligned(-(-count // WIDTH), *shape, WIDTH)
    by_lane = out.transpose(0, -1, *range(1, array.ndim))
    by_lane[:whole] = array[: whole * WIDTH].reshape(whole, WIDTH, *shape)
    if whole < len(out):
        by_lane[-1] = array[-WIDTH:] if whole else array[np.minimum(np.arange(WIDTH), count - 1)]
    return out


def untiled(tiles: NDArray[Any], count: int) -> NDArray[Any]:
    """The inverse of `tiled`: (tiles, ..., WIDTH) as (count, ...)."""
    items = tiles.transpose(0, -1, *range(1, tiles.ndim - 1)).reshape(-1, *tiles.shape[1:-1])
    whole = count // WIDTH * WIDTH
    return items[:count] if whole in (0, count) else np.concatenate([items[:whole], items[whole - count :]])


def as_rows(array: NDArray[Any], replications: int) -> NDArray[Any]:
    """(cells, replications, ...) as (cells, ..., replications). It is copied unless it lies so in memory.

    Too few replications are made up by repeating the last.
    """
    rows = array.transpose(0, *range(2, array.ndim), 1)
    if rows.shape[-1] == replications and (rows.strides[-1] == 8 or replications == 1) and rows.dtype == np.float64:
        return rows
    out = aligned(*rows.shape[:-1], replications)
    out[...] = rows if rows.shape[-1] in (1, replications) else rows.take(range(replications), axis=-1, mode="clip")
    return out


def as_rows_or_spread(array: NDArray[Any], replications: int) -> NDArray[Any]:
    """As `as_rows`, but an array (cells, 1, ...) that serves all replications stays as small as it is."""
    return as_rows(array, 1 if array.shape[1] == 1 else replications)


def new_rows(cells: int, replications: int, *shape: int) -> NDArray[Any]:
    """An uninitialised array (cells, replications, ...) that `as_rows` need not copy."""
    return aligned(cells, *shape, replications).transpose(0, -1, *range(1, len(shape) + 1))
