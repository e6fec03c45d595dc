"""Generalised empirical likelihood: Tian, Section 2.2. Newton's method in λ inside Newton's method in θ."""

from collections.abc import Callable, Sequence
from functools import singledispatch
from typing import Literal

import numpy as np

from estimators.dependence import Dependence
from estimators.fit import Fit, Note
from estimators.gmm import SINGULAR_MOMENTS
from estimators.linalg import Array, dot, inverse, matvec, whiten
from estimators.moments import Moments
from estimators.search import Local, Runaway, Solution, minimise
from estimators.smooth import MomentFunction

Family = Literal["cue", "el", "et"]
Carrier = Callable[[Array], tuple[Array, Array, Array]]

OUTSIDE_HULL = "zero lies outside the convex hull of the moments at every starting value"
_STEPS, _HALVINGS = 100, 40


def _quadratic(v: Array) -> tuple[Array, Array, Array]:
    return -v - v * v / 2, -1 - v, np.full_like(v, -1.0)


def _logarithm(v: Array) -> tuple[Array, Array, Array]:
    """log(1 − v), continued as a parabola below 1/n, where no solution lies (Owen's device)."""
    inside = np.maximum(1 - v, 1 / v.shape[-1])
    reciprocal = 1 / inside
    beyond = (1 - v) * reciprocal - 1
    return np.log(inside) + beyond * (1 - beyond / 2), (beyond - 1) * reciprocal, -reciprocal * reciprocal


def _exponential(v: Array) -> tuple[Array, Array, Array]:
    tilt = -np.exp(v)
    return 1 + tilt, tilt, tilt


#: ρ with its first two derivatives.
CARRIERS: dict[Family, Carrier] = {"cue": _quadratic, "el": _logarithm, "et": _exponential}


def _inner(family: Family, scores: Array, start: Array) -> tuple[Array, Array]:
    """sup over λ: the value (infinite outside the hull, NaN when singular) and λ."""
    carrier = CARRIERS[family]
    value, multiplier = np.full(len(scores), np.nan), start.copy()
    v = matvec(scores, multiplier)
    worse = ~(carrier(v)[0].sum(axis=-1) >= 0)
    multiplier[worse], v[worse] = 0, 0
    live, (level, slope, bend) = np.arange(len(scores)), carrier(v)
    for _ in range(_STEPS):
        total, gradient = level.sum(axis=-1), matvec(scores.mT, slope)
        step = matvec(inverse((scores * -bend[..., None]).mT @ scores), gradient)
        decrement = dot(step, gradient)
        # A λ with every λ′gᵢ below zero separates zero from the moments.
        outside = (v < 0).all(axis=-1) & (family != "cue")
        done = decrement < 1e-13 * (1 + total)
        value[live[done]] = (total + decrement / 2)[done]
        multiplier[live[done]] += step[done]
        value[live[outside]] = np.inf
        going = ~(done | outside) & np.isfinite(decrement)
        if not going.any():
            break
        if not going.all():
            live, scores, step, total, v = live[going], scores[going], step[going], total[going], v[going]
        change = matvec(scores, step)
        for _ in range(_HALVINGS):
            level, slope, bend = carrier(v + change)
            fell = ~(level.sum(axis=-1) >= total - 1e-12 * (1 + total))
            if not fell.any():
                break
            step[fell] /= 2
            change[fell] /= 2
        multiplier[live] += step
        v = v + change
    return value, multiplier


class Profile:
    """sup over λ of Σρ(λ′gᵢ(θ)), over the independent units. Under HAC those are moving sums, as in Smith (2011)."""

    def __init__(self, function: MomentFunction, family: Family, dependence: Dependence) -> None:
        self._function, self._family, self._dependence, self.chunk = function, family, dependence, function.chunk

    def value(self, items: Array, theta: Array) -> Array:
        scores = self._dependence.units(self._function.at(items, theta).scores)
        return _inner(self._family, scores, np.zeros((len(items), scores.shape[-1])))[0] / self._dependence.inflation

    def local(self, items: Array, theta: Array, state: Array | None) -> Local:
        point, dependence = self._function.at(items, theta), self._dependence
        scores, share = dependence.units(point.scores), 1 / dependence.inflation
        value, multiplier = _inner(
            self._family, scores, np.zeros((len(items), scores.shape[-1])) if state is None else state
        )
        _, slope, bend = CARRIERS[self._family](matvec(scores, multiplier))
        weights, along = dependence.per_observation(slope), dependence.units(point.along(multiplier))
        bent = scores.mT * bend[:, None]
        columns = whiten(-bent @ scores, point.jacobian(weights) + bent @ along)
        extra, curvature = (along.mT * bend[:, None]) @ along, point.curvature(multiplier, weights)
        extra = extra if curvature is None else extra + curvature
        gradient = matvec(along.mT, slope)
        return Local(
            share * value, share * gradient, np.sqrt(share) * columns, share * extra, 1 + share * value, multiplier
        )


def solve(
    profile: Profile, starts: Sequence[Array], low: Array, high: Array, runaway: Runaway | None = None
) -> Solution:
    """Twice the value is J for CUE, and the likelihood ratio for EL."""
    found = minimise(profile, starts, low, high, runaway)
    found.notes.extend([Note(OUTSIDE_HULL, np.isinf(found.opening)), Note(SINGULAR_MOMENTS, np.isnan(found.opening))])
    return found


@singledispatch
def estimate(moments: Moments, family: Family, bounds: tuple[Array, Array] | None = None, starts: int = 0) -> Fit:
    """Each kind of moments registers its own way to start the search."""
    raise NotImplementedError
