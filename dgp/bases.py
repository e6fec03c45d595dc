"""Bases, means and ranks of one variable (cells, replications, n). A basis is (cells, replications, size, n)."""

from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from dgp.errors import DesignError

Array = NDArray[Any]


def powers(x: Array, size: int) -> Array:
    """x, x², …, x^size, without a constant."""
    out = np.repeat(x[:, :, None, :], size, axis=2)
    for power in range(1, size):
        out[:, :, power] *= out[:, :, power - 1]
    return out


def polynomial(x: Array, size: int) -> Array:
    """The span of 1, x, …, x^(size − 1), orthonormal in each sample, so that high degrees stay accurate."""
    out = np.ones((*x.shape[:2], size, x.shape[-1]))
    centred = x - x.mean(axis=-1, keepdims=True)
    for degree in range(1, size):
        column, earlier = (centred * out[:, :, degree - 1])[:, :, None], out[:, :, :degree]
        length = np.sqrt((column**2).mean(axis=-1, keepdims=True))
        for _ in range(2):
            column = column - (column @ earlier.mT / x.shape[-1]) @ earlier
        left = np.sqrt((column**2).mean(axis=-1, keepdims=True))
        # A variable with too few distinct values has nothing left; a zero column makes the fit fail openly.
        out[:, :, degree] = np.where(left > 1e-10 * length, column / left, 0.0)[:, :, 0]
    return out


def bspline(x: Array, size: int, degree: int = 3) -> Array:
    """`size` B-splines with knots at evenly spaced sample quantiles. They sum to one, so they span the constant.

    De Boor's recurrence is written out because every replication has knots of its own.
    """
    if size <= degree:
        raise DesignError(f"a spline basis of degree {degree} has at least {degree + 1} functions, not {size}")
    breaks = np.moveaxis(np.quantile(x, np.linspace(0, 1, size - degree + 1), axis=-1), 0, -1)
    piece = (x[:, :, None, :] >= breaks[..., 1:-1, None]).sum(axis=2)
    knots = np.pad(breaks, [(0, 0), (0, 0), (degree, degree)], mode="edge")
    left = [x - np.take_along_axis(knots, piece + degree - j, axis=-1) for j in range(degree)]
    right = [np.take_along_axis(knots, piece + degree + 1 + j, axis=-1) - x for j in range(degree)]
    values = [np.ones_like(x)]
    for order in range(1, degree + 1):
        raised = [np.zeros_like(x)]
        for j, value in enumerate(values):
            share = value / (right[j] + left[order - 1 - j])
            raised[j] = raised[j] + right[j] * share
            raised.append(left[order - 1 - j] * share)
        values = raised
    out = np.zeros((*x.shape[:2], size, x.shape[-1]))
    np.put_along_axis(out, piece[:, :, None, :] + np.arange(degree + 1)[:, None], np.stack(values, axis=2), axis=2)
    return out


def group_mean(x: Array, group: Array) -> Array:
    """Each observation gets the mean of x over the observations of its sample that share its group."""
    x, group = np.broadcast_arrays(x, group)
    codes = np.unique(group, return_inverse=True)[1].reshape(-1, x.shape[-1])
    keys = np.unique(codes + (codes.max() + 1) * np.arange(len(codes))[:, None], return_inverse=True)[1].ravel()
    return cast(Array, (np.bincount(keys, x.ravel()) / np.bincount(keys))[keys].reshape(x.shape))


def sample_mean(x: Array) -> Array:
    """Each observation gets the mean of x over its sample."""
    return np.repeat(x.mean(axis=-1, keepdims=True), x.shape[-1], axis=-1)


def rank(x: Array, group: Array) -> Array:
    """Each observation's place, from 0, when its group is sorted by x. Ties share the mean of their places."""
    order = np.lexsort((x, group), axis=-1)
    x, group = np.take_along_axis(x, order, axis=-1), np.take_along_axis(group, order, axis=-1)
    places = np.arange(x.shape[-1])

    def first_of_run(starts: Array) -> Array:
        return np.maximum.accumulate(np.where(starts, places, 0), axis=-1)

    starts_group = np.diff(group, prepend=np.nan) != 0
    starts_tie = starts_group | (np.diff(x, prepend=np.nan) != 0)
    ends_tie = np.roll(starts_tie, -1, axis=-1)
    first, last = first_of_run(starts_tie), places[-1] - first_of_run(ends_tie[..., ::-1])[..., ::-1]
    out = np.empty(x.shape)
    np.put_along_axis(out, order, (first + last) / 2 - first_of_run(starts_group), axis=-1)
    return out
