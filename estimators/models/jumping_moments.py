"""Moments that jump as their coefficient moves, as a quantile's do: roots and slopes that need no derivative."""

from collections.abc import Callable

import numpy as np

from estimators.models.nonlinear_moments import MomentFunction, Point, PointWithSlopes
from estimators.numerics.linalg import Array

_HALVINGS = 52


def bracketed_roots(function: MomentFunction, start: float) -> Array:
    """Chen, Jacho-Chávez and Linton's (2.4) for one moment of one coefficient, by bisection. NaN where there is none."""

    def is_negative(items: Array, theta: Array) -> Array:
        """1, 0 or NaN. A sum that is zero over a whole stretch so gets one end of it, whatever the start."""
        scores = function.at(items, theta[:, None]).scores[..., 0]
        totals = scores.sum(axis=-1)
        return np.where(np.isnan(totals), np.nan, totals < -1e-13 * np.abs(scores).sum(axis=-1))

    def roots(items: Array) -> Array:
        near, far = np.full(len(items), start), np.full(len(items), np.nan)
        at_start = is_negative(items, near)
        for reach in np.outer((abs(start) or 1) * 2.0 ** np.arange(-20, 60), [-1, 1]).ravel():
            if not len(waiting := np.flatnonzero(np.isnan(far) & ~np.isnan(at_start))):
                break
            crossed = is_negative(items[waiting], near[waiting] + reach) == 1 - at_start[waiting]
            far[waiting[crossed]] = start + reach
        found = np.flatnonzero(np.isfinite(far))
        for _ in range(_HALVINGS if len(found) else 0):
            middle = (near[found] + far[found]) / 2
            stays = is_negative(items[found], middle) == at_start[found]
            near[found], far[found] = np.where(stays, middle, near[found]), np.where(stays, far[found], middle)
        return np.where(np.isnan(far), np.nan, np.where(at_start == 1, far, near))

    every = np.arange(int(np.prod(function.batch)))
    chunks = np.split(every, range(function.chunk, len(every), function.chunk))
    return np.concatenate([roots(items) for items in chunks]).reshape(function.batch)


def wide_steps(change: Callable[[Array], Array], n: int, near: Array) -> Array:
    """The steps of their (4.14): just above the least at which the moments' relative `change` reaches n^(−1/3).

    For a quantile, such a step spans about that share of the observations. Where none does, the step stays `near`.
    It is NaN where so many rows are tied that the change leaps far beyond that: a slope then means nothing.
    """
    wide, low, high = n ** (-1 / 3), near * 1e-12, near * 1e12
    exists = change(high) >= wide
    while (high > low * (1 + 1e-7)).any():
        middle = np.sqrt(low * high)
        beyond = change(middle) >= wide
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    steps = np.where(exists, high * (1 + 1e-6), near)
    return np.where((change(steps) > 3 * wide) | (steps < 1e-8 * near), np.nan, steps)


class ByDifferences:
    """One moment of one coefficient, whose slope is a central difference over a wide step."""

    is_linear, totals = False, None

    def __init__(self, function: MomentFunction) -> None:
        self._function, self.batch, self.chunk, self.count, self.size = function, function.batch, function.chunk, 1, 1

    def at(self, items: Array, theta: Array) -> Point:
        """The moments of these samples, at θ (items, 1)."""
        scores = self._function.at(items, theta).scores

        def half_difference(steps: Array) -> Array:
            up, down = (self._function.at(items, theta + sign * steps[:, None]).scores for sign in (1, -1))
            return np.asarray((up - down)[..., 0] / 2)

        def slopes() -> Array:
            spread, near = np.sqrt((scores**2).mean(axis=(1, 2))), 1e-5 * np.fmax(np.abs(theta[:, 0]), 1)
            steps = wide_steps(lambda each: np.abs(half_difference(each)).mean(axis=1) / spread, scores.shape[1], near)
            return np.asarray(half_difference(steps) / steps[:, None])[..., None, None]

        return PointWithSlopes(scores, slopes)
