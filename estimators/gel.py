"""Generalised empirical likelihood: Tian, Section 2.2. Newton's method in λ inside Newton's method in θ."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol, cast

import numpy as np
from numpy.typing import ArrayLike

from estimators.fit import Note, Unavailable
from estimators.linalg import Array, dot, finite, gram, inverse, matvec, whiten

Family = Literal["cue", "el", "et"]
Carrier = Callable[[Array], tuple[Array, Array, Array]]

ON_EDGE = "the estimate lies on the edge of the parameter space"
NOT_CONVERGED = "the search did not converge"
OUTSIDE_HULL = "zero lies outside the convex hull of the moments at every starting value"
SINGULAR_MOMENTS = "singular fit: the moments' covariance is singular"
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


class Problem(Protocol):
    """Moments of a flat batch. `items` names the samples that the other arguments belong to."""

    def scores(self, items: Array, theta: Array) -> Array:
        """(items, n, m)."""

    def derivatives(self, items: Array, theta: Array, multiplier: Array, weights: Array) -> tuple[Array, Array]:
        """λ′∂gᵢ/∂θ (items, n, k) and Σᵢ weightsᵢ·∂gᵢ/∂θ (items, m, k)."""


@dataclass(frozen=True)
class Solution:
    """`statistic` is 2·Σρ(λ′gᵢ): J for CUE and the likelihood ratio for EL."""

    params: Array
    statistic: Array
    notes: list[Note]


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


def _newton_step(
    problem: Problem, family: Family, items: Array, theta: Array, multiplier: Array, low: Array, high: Array
) -> tuple[Array, Array]:
    """The step and its decrement, with parameters that press against an edge held there."""
    scores = problem.scores(items, theta)
    _, slope, bend = CARRIERS[family](matvec(scores, multiplier))
    along, jacobian = problem.derivatives(items, theta, multiplier, slope)
    gradient = matvec(along.mT, slope)
    bent = (scores * bend[..., None]).mT
    outer = gram(whiten(-bent @ scores, jacobian + bent @ along))
    free = ~(((theta <= low) & (gradient > 0)) | ((theta >= high) & (gradient < 0)))
    both = free[:, :, None] & free[:, None, :]
    exact, safe = (
        matvec(inverse(np.where(both, hessian, np.eye(theta.shape[-1]))), -gradient * free)
        for hessian in (outer + (along * bend[..., None]).mT @ along, outer)
    )
    step = np.where(finite(exact, 1)[:, None], exact, safe)
    return step, -dot(step, gradient)


def _descend(problem: Problem, family: Family, start: Array, low: Array, high: Array) -> tuple[Array, Array, Array]:
    theta, live = np.clip(start, low, high), np.arange(len(start))
    scores = problem.scores(live, theta)
    value, multiplier = _inner(family, scores, np.zeros((len(scores), scores.shape[-1])))
    converged, live = np.zeros(len(theta), dtype=bool), live[np.isfinite(value)]
    for _ in range(_STEPS):
        if not len(live):
            break
        step, decrement = _newton_step(problem, family, live, theta[live], multiplier[live], low[live], high[live])
        done = decrement < 1e-11 * (1 + value[live])
        converged[live[done]] = True
        theta[live[done]] = np.clip(theta[live] + step, low[live], high[live])[done]
        going = ~done & np.isfinite(decrement)
        trying, step, moved = live[going], step[going], [live[:0]]
        for _ in range(_HALVINGS):
            if not len(trying):
                break
            trial = np.clip(theta[trying] + step, low[trying], high[trying])
            trial_value, trial_multiplier = _inner(family, problem.scores(trying, trial), multiplier[trying])
            better = trial_value < value[trying]
            won = trying[better]
            theta[won], value[won], multiplier[won] = trial[better], trial_value[better], trial_multiplier[better]
            moved.append(won)
            trying, step = trying[~better], step[~better] / 2
        live = np.sort(np.concatenate(moved))
    return theta, value, converged


def solve(problem: Problem, family: Family, starts: Sequence[Array], low: Array, high: Array) -> Solution:
    """The best local minimum in the box from the starts, each (items, k)."""
    runs = [_descend(problem, family, start, low, high) for start in starts]
    thetas, values, converged = (np.stack(part) for part in zip(*runs, strict=True))
    best, items = np.argmin(np.where(converged, values, np.inf), axis=0), np.arange(len(low))
    found, started = np.asarray(converged.any(axis=0)), np.isfinite(values).any(axis=0)
    outside = ~started & np.isinf(values).any(axis=0)
    params = np.where(found[:, None], thetas[best, items], np.nan)
    notes = [
        Note(NOT_CONVERGED, started & ~found),
        Note(OUTSIDE_HULL, outside),
        Note(SINGULAR_MOMENTS, ~started & ~outside),
        edge_note(params, low, high),
    ]
    return Solution(params, np.where(found, 2 * values[best, items], np.nan), notes)


def edge_note(params: Array, low: Array, high: Array) -> Note:
    return Note(ON_EDGE, cast(Array, ((params <= low) | (params >= high)).any(axis=-1)), fatal=False)


def checked_box(bounds: ArrayLike, size: int) -> tuple[Array, Array]:
    """One (low, high), or one for each coefficient, as the lower and the upper corner."""
    box = np.asarray(bounds, dtype=float)
    if box.shape not in ((2,), (1, 2), (size, 2)) or not (box[..., 0] < box[..., 1]).all():
        raise Unavailable(f"`bounds` must be [low, high], or {size} such pairs, with low below high")
    low, high = np.broadcast_to(box, (size, 2)).T
    return low, high
