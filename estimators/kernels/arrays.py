"""Arrays in the forms that kernels take."""

import math
from typing import Any

import numpy as np

from estimators.numerics.linalg import Array, batch_shape, flatten


def for_reading(array: Array) -> Array:
    """The array as contiguous floats that cannot be written to. numba would compile a kernel again for any other kind."""
    view = np.asarray(array, dtype=float, order="C").view()
    view.flags.writeable = False
    return view


def by_item(*arrays: tuple[Array, int]) -> tuple[tuple[int, ...], list[Any]]:
    """The batch of some arrays, each given with its number of core axes; and then two arrays for each.

    Those are its own items along one axis, and which of them each item of the batch has.
    """
    batch, flat = batch_shape(*(array.shape[: array.ndim - core] for array, core in arrays)), list[Any]()
    for array, core in arrays:
        flat += flatten(for_reading(array), batch, core)
    return batch, flat


def is_by_replication(array: Array, core: int) -> bool:
    """Whether an array (cells, replications, ...) has many replications adjacent in memory, as the tuned path's have."""
    return array.ndim == 2 + core and array.strides[1] == 8 and array.shape[1] >= 8


def as_rows(array: Array, core: int) -> Array:
    """An array (cells, replications, ...) as (cells, entries, replications). Leading axes that it lacks get the length 1."""
    array = array[(None,) * (2 + core - array.ndim)]
    rows = for_reading(array.transpose(0, *range(2, array.ndim), 1))
    return rows.reshape(len(rows), math.prod(array.shape[2:]), rows.shape[-1])


def from_rows(rows: Array, *shape: int) -> Array:
    """The inverse of `as_rows`, for entries of this shape. Nothing is copied."""
    return rows.mT.reshape(len(rows), rows.shape[-1], *shape)
