"""The global minimum of the CUE objective in one parameter, by branch and bound.

At θ = origin + t the moments sum to g(t) = level − t·slope, and Ω(t) is A − 2tB + t²C for the packed `terms` A, B and C.
Q(t) = g′Ω⁻¹g is the maximum over λ of 2λ′g − λ′Ωλ, so the λ of any point gives a parabola that lies below Q everywhere.
"""

from typing import NamedTuple

import numpy as np

from estimators.numerics.linalg import SINGULAR, Array, diagonal, dot, inverse, matvec, unpacked
from estimators.speed import accelerated

TOLERANCE = 1e-8
_FIRST_POINTS, _PARTS, _MOST_POINTS = 24, 8, 130_000


class _Parabolas(NamedTuple):
    """For each point t, the parabola value + slope·h − bend·h², which is at most Q(t + h)."""

    t: Array
    value: Array
    slope: Array
    bend: Array

    def lower_bounds(self) -> Array:
        """Lower bounds of Q between each two neighbours: each end's parabola serves up to about where they cross."""
        width = np.diff(self.t)

        def from_left(h: Array) -> Array:
            return np.asarray(self.value[:-1] + h * (self.slope[:-1] - h * self.bend[:-1]))

        def from_right(h: Array) -> Array:
            return np.asarray(self.value[1:] - h * (self.slope[1:] + h * self.bend[1:]))

        lead, lag = self.value[:-1] - from_right(width), self.value[1:] - from_left(width)
        ahead = width * np.where((lead > 0) & (lag > 0), lead / (lead + lag), 0.5)
        return np.asarray(
            np.min([self.value[:-1], self.value[1:], from_left(ahead), from_right(width - ahead)], axis=0)
        )


def _parabolas(terms: Array, level: Array, slope: Array, t: Array) -> _Parabolas:
    """At the points where Ω is regular. Their neighbours' parabolas bound Q at the others."""
    a, b, c = unpacked(terms)
    at, moments = t[:, None, None], level - t[:, None] * slope
    before_cancelling = a + at**2 * c
    omega = before_cancelling - 2 * at * b
    # A dummy with one row has no variance where that row fits, and Q is mere rounding near there.
    omega[(diagonal(omega) <= SINGULAR * diagonal(before_cancelling)).any(axis=-1)] = np.nan
    multiplier = matvec(inverse(omega), moments)
    bend = dot(multiplier, multiplier @ c)
    found = np.stack([t, dot(multiplier, moments), 2 * (dot(multiplier, multiplier @ b - slope) - t * bend), bend])
    return _Parabolas(*found[:, np.isfinite(found[1])])


def _divided(start: Array, stop: Array, parts: int, unit: float) -> Array:
    """The points within each stretch. Q changes with the direction of (1, t), so they are evenly spaced in its angle."""
    angles = np.linspace(np.arctan(start / unit), np.arctan(stop / unit), parts + 1)
    return np.asarray(unit * np.tan(angles[1:-1]).ravel())


def _minimum(terms: Array, level: Array, slope: Array, low: Array, high: Array) -> float:
    """The global minimum of Q in one sample.

    A stretch is divided until it is proved not to beat the best value by more than TOLERANCE.
    """
    a, _, c = unpacked(terms)
    unit = np.sqrt(np.trace(a) / np.trace(c))
    points = _parabolas(terms, level, slope, np.concatenate([low, _divided(low, high, _FIRST_POINTS, unit), high]))
    if not np.isin([low, high], points.t).all():
        return np.nan
    while len(points.t) < _MOST_POINTS:
        best, turns = points.value.argmin(), (points.slope[:-1] <= 0) & (points.slope[1:] > 0)
        bounds = points.lower_bounds()
        is_open = np.where(turns, bounds, np.maximum(bounds, 0)) <= points.value[best] - TOLERANCE
        if not is_open.any():
            left = best - (points.slope[best] > 0)
            if not (0 <= left < len(turns) and turns[left]):
                return float(points.t[best])
            return float(np.interp(0, points.slope[left : left + 2], points.t[left : left + 2]))
        new = _parabolas(terms, level, slope, _divided(points.t[:-1][is_open], points.t[1:][is_open], _PARTS, unit))
        if not len(new.t):
            break
        together = np.concatenate([points, new], axis=1)
        points = _Parabolas(*together[:, np.argsort(together[0])])
    return np.nan


@accelerated
def global_cue(origin: Array, terms: Array, level: Array, slope: Array, low: Array, high: Array) -> Array:
    """The minimiser (..., 1) on [low, high]; NaN where a singular Ω(θ) hides it, or the search does not end."""
    batch, start, stop = terms.shape[:-2], low - origin, high - origin
    vectors = [np.broadcast_to(each, (*batch, each.shape[-1])) for each in (level, slope, start, stop)]
    with np.errstate(all="ignore"):
        found = [_minimum(terms[item], *(each[item] for each in vectors)) for item in np.ndindex(batch)]
    t = np.reshape(found, (*batch, 1))
    return np.where(t == start, low, np.where(t == stop, high, origin + t))
