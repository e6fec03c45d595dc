"""The kernel of `newton_multiplier`: the inner problem of empirical likelihood and exponential tilting."""

import numpy as np

from estimators.fitting.gel_objective import HALVINGS, STEPS
from estimators.kernels.columns import combine, cross_of
from estimators.kernels.compiling import inlined, kernel
from estimators.kernels.linear_algebra import divide, factor
from estimators.numerics.linalg import Array


@inlined
def _exponentials(v: float) -> tuple[float, float]:
    """eᵛ − 1 and eᵛ, by a series at v/256 and eight doublings. Unlike the library's, this runs on several rows at once.

    Each keeps its own digits: a sparse moment's rows can all have weights far below the rounding of 1. Beyond ±64 the
    value no longer matters: the row has no weight, or the step is halved.
    """
    small, excess = min(max(v, -64.0), 64.0) / 256, 0.0
    for order in range(10, 0, -1):
        excess = small * (1 / order) * (1 + excess)
    power = 1 + excess
    for _ in range(8):
        excess *= 2 + excess
        power *= power
    return excess, power


@inlined
def _carrier(tilting: bool, v: Array, slope: Array, bend: Array) -> float:
    """Σρ(vᵢ). Writes ρ′ and −ρ″."""
    total, n = 0.0, len(v)
    if tilting:
        for i in range(n):
            excess, power = _exponentials(v[i])
            slope[i], bend[i] = -power, power
            total -= excess
        return total
    for i in range(n):
        reciprocal = 1 / max(1 - v[i], 1 / n)
        beyond = (1 - v[i]) * reciprocal - 1
        slope[i], bend[i] = (beyond - 1) * reciprocal, reciprocal * reciprocal
        total += beyond * (1 - beyond / 2)
    # Many factors share a logarithm. Should they overflow, the step is halved.
    for start in range(0, n, 32):
        product, some = 1.0, v[start : start + 32]
        for i in range(len(some)):
            product *= max(1 - some[i], 1 / n)
        total += np.log(product)
    return total if total < np.inf else np.nan


@inlined
def _dot(left: Array, right: Array) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@inlined
def _newton(scores: Array, slope: Array, bend: Array, low: Array, gradient: Array, step: Array) -> float:
    """Writes the step, and returns its decrement."""
    for a in range(len(scores)):
        gradient[a] = _dot(scores[a], slope)
    cross_of(scores, scores, bend, None, low, True)
    factor(low, low)
    divide(gradient, low, True, step)
    return _dot(gradient, step)


@kernel
def _maximise(tilting: bool, scores: Array, multipliers: Array, values: Array, tolerance: float) -> None:
    """Maximise Σρ(λ′gᵢ) over λ by Newton's method, for each item of `scores` (items, m, n).

    `multipliers` (items, m) holds the starts, and then the solutions. `values` (items,) gets the maxima, or
    infinity where the search meets a λ that makes every λ′gᵢ negative, or NaN where it fails.
    """
    count, n = scores.shape[1:]
    v, slope, bend = np.empty(n), np.empty(n), np.empty(n)
    low, gradient, step = np.empty((count, count)), np.empty(count), np.empty(count)
    for item in range(len(scores)):
        own, multiplier, values[item] = scores[item], multipliers[item], np.nan
        combine(v, multiplier, own)
        total = _carrier(tilting, v, slope, bend)
        if not total >= 0:
            multiplier[:], v[:] = 0, 0
            total = _carrier(tilting, v, slope, bend)
        for _ in range(STEPS):
            decrement = _newton(own, slope, bend, low, gradient, step)
            below = 0
            for i in range(n):
                below += v[i] < 0
            if below == n:
                values[item] = np.inf
            elif decrement < tolerance * (1 + total):
                values[item] = total + decrement / 2
                multiplier += step
            if not (np.isnan(values[item]) and np.isfinite(decrement)):
                break
            before = total
            for _ in range(HALVINGS):
                combine(v, multiplier + step, own)
                total = _carrier(tilting, v, slope, bend)
                if total >= before - 1e-12 * (1 + before):
                    break
                step /= 2
            multiplier += step


def newton_multiplier(family: str, scores: Array, start: Array, tolerance: float) -> tuple[Array, Array]:
    """The supremum and its λ, one sample at a time."""
    values, multiplier = np.empty(len(scores)), start.copy()
    _maximise(family == "et", np.ascontiguousarray(scores.mT), multiplier, values, tolerance)
    return values, multiplier
