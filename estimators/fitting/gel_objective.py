"""The objective of generalised empirical likelihood: Tian, Section 2.2. For each θ, Newton's method finds λ."""

from collections.abc import Callable
from typing import Literal, cast

import numpy as np

from estimators.models.dependence import Dependence
from estimators.models.nonlinear_moments import MomentFunction, Point
from estimators.numerics.columns import cross
from estimators.numerics.linalg import Array, dot, inverse, matvec, whiten
from estimators.numerics.search import Local
from estimators.speed import accelerated

Family = Literal["cue", "el", "et"]
#: The most steps of Newton's method, and the most halvings of one step.
STEPS, HALVINGS = 100, 40


def _owen(v: Array) -> tuple[Array, Array]:
    """1 / (1 − v), and how far 1 − v lies below 1/n. No solution lies there, so log(1 − v) goes on as a parabola."""
    reciprocal = 1 / np.maximum(1 - v, 1 / v.shape[-1])
    return reciprocal, (1 - v) * reciprocal - 1


def _logarithm(v: Array) -> Array:
    reciprocal, beyond = _owen(v)
    return cast(Array, beyond * (1 - beyond / 2) - np.log(reciprocal))


def _logarithm_slopes(v: Array) -> tuple[Array, Array]:
    reciprocal, beyond = _owen(v)
    return (beyond - 1) * reciprocal, -reciprocal * reciprocal


def _exponential_slopes(v: Array) -> tuple[Array, Array]:
    return (tilt := -np.exp(v)), tilt


#: ρ, and its first two derivatives.
CARRIERS: dict[Family, Callable[[Array], Array]] = {
    "cue": lambda v: -v - v * v / 2,
    "el": _logarithm,
    "et": lambda v: 1 - np.exp(v),
}
_SLOPES: dict[Family, Callable[[Array], tuple[Array, Array]]] = {
    "cue": lambda v: (-1 - v, np.full_like(v, -1.0)),
    "el": _logarithm_slopes,
    "et": _exponential_slopes,
}


@accelerated
def newton_multiplier(family: Family, scores: Array, start: Array, tolerance: float) -> tuple[Array, Array]:
    """The supremum over λ of Σρ(λ′gᵢ), which is infinite outside the hull and NaN when singular; and that λ."""

    def carrier(v: Array) -> tuple[Array, ...]:
        return CARRIERS[family](v), *_SLOPES[family](v)

    value, multiplier = np.full(len(scores), np.nan), start.copy()
    v = matvec(scores, multiplier)
    worse = ~(carrier(v)[0].sum(axis=-1) >= 0)
    multiplier[worse], v[worse] = 0, 0
    live, (level, slope, bend) = np.arange(len(scores)), carrier(v)
    for _ in range(STEPS):
        total, gradient = level.sum(axis=-1), matvec(scores.mT, slope)
        step = matvec(inverse((scores * -bend[..., None]).mT @ scores), gradient)
        decrement = dot(step, gradient)
        # A λ with every λ′gᵢ below zero separates zero from the moments.
        outside = (v < 0).all(axis=-1) & (family != "cue")
        done = decrement < tolerance * (1 + total)
        value[live[done]] = (total + decrement / 2)[done]
        multiplier[live[done]] += step[done]
        value[live[outside]] = np.inf
        going = ~(done | outside) & np.isfinite(decrement)
        if not going.any():
            break
        if not going.all():
            live, scores, step, total, v = live[going], scores[going], step[going], total[going], v[going]
        change = matvec(scores, step)
        for _ in range(HALVINGS):
            level, slope, bend = carrier(v + change)
            fell = ~(level.sum(axis=-1) >= total - 1e-12 * (1 + total))
            if not fell.any():
                break
            step[fell] /= 2
            change[fell] /= 2
        multiplier[live] += step
        v = v + change
    return value, multiplier


def _inner(family: Family, scores: Array, start: Array, tolerance: float = 1e-13) -> tuple[Array, Array]:
    if family == "cue":
        total = scores.sum(axis=-2)
        multiplier = -matvec(inverse(cross(scores, scores)), total)
        return -dot(multiplier, total) / 2, multiplier
    return newton_multiplier(family, scores, start, tolerance)


class Profile:
    """sup over λ of Σρ(λ′gᵢ(θ)), over the independent units. Under HAC those are moving sums, as in Smith (2011)."""

    def __init__(self, function: MomentFunction, family: Family, dependence: Dependence) -> None:
        self._function, self._family, self._dependence, self.chunk = function, family, dependence, function.chunk

    def value(self, items: Array, theta: Array) -> Array:
        """Roughly: it only ranks starting points."""
        scores = self._dependence.units(self._function.at(items, theta).scores)
        return (
            _inner(self._family, scores, np.zeros((len(items), scores.shape[-1])), 1e-3)[0] / self._dependence.inflation
        )

    def local(self, items: Array, theta: Array, state: Array | None) -> Local:
        """The objective and its derivatives in the samples `items`, at θ (items, k)."""
        return self.near(self._function.at(items, theta), state)

    def near(self, point: Point, state: Array | None) -> Local:
        """The objective with its derivatives, by the envelope theorem. `state` is the last λ (items, m), to start from."""
        dependence = self._dependence
        scores, share = dependence.units(point.scores), 1 / dependence.inflation
        value, multiplier = _inner(
            self._family, scores, np.zeros((len(scores), scores.shape[-1])) if state is None else state
        )
        slope, bend = _SLOPES[self._family](matvec(scores, multiplier))
        weights, along = dependence.per_observation(slope), dependence.units(point.along(multiplier))
        bent = scores * bend[..., None]
        columns = whiten(-cross(bent, scores), point.jacobian(weights) + cross(bent, along))
        extra, curvature = cross(along * bend[..., None], along), point.curvature(multiplier, weights)
        extra = extra if curvature is None else extra + curvature
        gradient = matvec(along.mT, slope)
        return Local(
            share * value, share * gradient, np.sqrt(share) * columns, share * extra, 1 + share * value, multiplier
        )
