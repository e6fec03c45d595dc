"""Arrays laid out for the kernels that work on WIDTH problems at once."""

import numpy as np

from estimators.linalg import Array

WIDTH = 32


def aligned(*shape: int) -> Array:
    """An uninitialised array that starts on a cache line."""
    size = int(np.prod(shape))
    raw = np.empty(size + 8)
    start = -raw.ctypes.data % 64 // 8
    return raw[start : start + size].reshape(shape)


def tiled(array: Array) -> Array:
    """(replications, ...) as (tiles, ..., WIDTH); the last tile repeats its last replication."""
    padded = array[np.minimum(np.arange(-(-len(array) // WIDTH) * WIDTH), len(array) - 1)]
    moved = np.moveaxis(padded.reshape(-1, WIDTH, *array.shape[1:]), 1, -1)
    out = aligned(*moved.shape)
    out[...] = moved
    return out
