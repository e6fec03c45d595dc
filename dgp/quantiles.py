"""Quantile functions for which SciPy's own solve an equation for every value, which is slow."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import special

from dgp.bases import Array

#: A table splits (0, 1) into so many cells, and must be this close, relatively, in the middle of one to serve it.
_CELLS, _TOLERANCE = 4096, 5e-7
#: So many draws stay in the cache while they are interpolated.
_AT_A_TIME = 8192
#: Up to this mean, adding up the Poisson probabilities is quicker than a search.
_SMALL_MEAN = 20


@lru_cache(maxsize=256)
def _table(exact: Callable[..., Array], *arguments: float) -> Array:
    """The coefficients (cells, 4) of the cubic through the four nearest quantiles, or NaN where that is not good enough."""
    with np.errstate(all="ignore"):
        values = exact(*map(np.array, arguments), np.clip(np.arange(-2, 2 * _CELLS + 3) / (2 * _CELLS), 0, 1))
        before, start, end, after = (values[2 * shift : 2 * (shift + _CELLS) : 2] for shift in range(4))
        cubic, square = (after - before) / 6 - (end - start) / 2, (before + end) / 2 - start
        table = np.array([cubic, square, end - start - square - cubic, start])
        middle = values[3 : 2 * _CELLS + 3 : 2]
        is_close = np.abs(np.polyval(table, 0.5) - middle) <= _TOLERANCE * np.abs(middle)
        # A count's quantiles are steps, which no cubic follows.
        has_step = (start % 1 == 0) & (before != after)
    return np.where(is_close & ~has_step, table, np.nan).T.copy()


def _cubics(table: Array, u: Array) -> Array:
    within = u * _CELLS
    with np.errstate(invalid="ignore"):
        cell = within.astype(np.intp)
    within -= cell
    cubic, square, linear, constant = table.take(cell, axis=0, mode="clip").T
    return np.asarray(((cubic * within + square) * within + linear) * within + constant)


def _from_table(exact: Callable[..., Array], arguments: list[float], u: Array) -> Array:
    table, flat, found = _table(exact, *arguments), u.ravel(), np.empty(u.size)
    for start in range(0, u.size, _AT_A_TIME):
        found[start : start + _AT_A_TIME] = _cubics(table, flat[start : start + _AT_A_TIME])
    lacking = np.flatnonzero(np.isnan(found))
    found[lacking] = exact(*map(np.array, arguments), flat[lacking])
    return found.reshape(u.shape)


def interpolated(exact: Callable[..., Array], *inputs: Array) -> Array:
    """`exact(*arguments, u)` to six digits, from a table for each value of the arguments, which are not random."""
    arguments, u = np.broadcast_arrays(*inputs[:-1]), inputs[-1]
    shape, own = np.broadcast_shapes(u.shape, arguments[0].shape), arguments[0].shape
    found, u = np.empty(shape), np.broadcast_to(u, shape)
    for place in np.ndindex(own):
        part = (..., *(slice(None) if size == 1 else at for size, at in zip(own, place, strict=True)))
        found[part] = _from_table(exact, [float(each[place]) for each in arguments], u[part])
    return found


def _count_quantile(
    cdf: Callable[..., Array], u: Array, cumulants: tuple[Array, Array, Array], most: Array, *arguments: Array
) -> Array:
    """The least k with cdf(k, *arguments) ≥ u, by unit steps from the Cornish–Fisher approximation."""
    mean, variance, skew = cumulants
    z = special.ndtri(u)
    guess = np.clip(np.round(mean + np.sqrt(variance) * z + np.where(variance > 1, skew * (z * z - 1) / 6, 0)), 0, most)
    k, flat_u, *flat = (np.broadcast_to(each, guess.shape).flatten() for each in (guess, u, *arguments))

    def reaches(live: Array, below: int) -> Array:
        return (k[live] >= below) & ~(cdf(k[live] - below, *(each[live] for each in flat)) < flat_u[live])

    rising = falling = np.flatnonzero(k < 1e15)
    while len(rising := rising[~reaches(rising, 0)]):
        k[rising] += 1
    while len(falling := falling[reaches(falling, 1)]):
        k[falling] -= 1
    return k.reshape(guess.shape)


def poisson(mean: Array, u: Array) -> Array:
    """The Poisson quantiles at the probabilities `u`, element by element."""
    mean, u = np.broadcast_arrays(mean, u)
    is_small = (mean <= _SMALL_MEAN) & (u < 1 - 1e-12)
    counts, mass = np.zeros(u.shape, dtype=np.uint8), np.exp(-mean)
    left, count = np.where(is_small, u - mass, -np.inf), 0
    while (goes_on := left > 0).any():
        counts += goes_on
        mass *= mean
        mass /= (count := count + 1)
        left -= mass
    found, mean = counts.astype(float), mean[~is_small]
    found[~is_small] = _count_quantile(special.pdtr, u[~is_small], (mean, mean, np.ones(1)), np.full(1, np.inf), mean)
    return found


def binomial(trials: Array, p: Array, u: Array) -> Array:
    """The binomial quantiles at the probabilities `u`, element by element."""

    def cdf(k: Array, trials: Array, p: Array) -> Array:
        return np.where(k < trials, special.betainc(trials - k, k + 1, 1 - p), 1.0)

    return _count_quantile(cdf, u, (trials * p, trials * p * (1 - p), 1 - 2 * p), trials, trials, p)
