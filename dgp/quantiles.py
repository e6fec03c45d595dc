"""Quantile functions for which SciPy's own solve an equation for every value, which is slow."""

from collections.abc import Callable

import numpy as np
from scipy import special

from dgp.bases import Array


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
    return _count_quantile(special.pdtr, u, (mean, mean, np.ones(1)), np.full(1, np.inf), mean)


def binomial(trials: Array, p: Array, u: Array) -> Array:
    """The binomial quantiles at the probabilities `u`, element by element."""

    def cdf(k: Array, trials: Array, p: Array) -> Array:
        return np.where(k < trials, special.betainc(trials - k, k + 1, 1 - p), 1.0)

    return _count_quantile(cdf, u, (trials * p, trials * p * (1 - p), 1 - 2 * p), trials, trials, p)


def chi_squared(df: Array, u: Array) -> Array:
    """The χ² values that are exceeded with the probabilities `u`. With one degree of freedom they are squared normals."""
    df, u = np.broadcast_arrays(df, u)
    out, is_one = np.empty(u.shape), df == 1
    out[is_one] = special.ndtri(u[is_one] / 2) ** 2
    out[~is_one] = special.chdtri(df[~is_one], u[~is_one])
    return out
