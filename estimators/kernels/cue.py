"""The global minimum of the CUE objective in one parameter, by branch and bound. Plain twin: a dense grid.

Q(t) = g(t)′Ω(t)⁻¹g(t) is the maximum over λ of 2λ′g(t) − λ′Ω(t)λ. With g linear and Ω quadratic in t, the λ of any
evaluated point therefore gives a concave parabola that lies below Q everywhere. A stretch is dropped only when the
parabolas at its ends prove that it cannot beat the best value by more than TOLERANCE.
"""

from collections.abc import Sequence

import numpy as np

from estimators.kernels.compiling import kernel
from estimators.kernels.lanes import load, splat, store, whiten_lanes
from estimators.kernels.tiles import WIDTH, aligned
from estimators.linalg import Array, flatten

TOLERANCE = 1e-8
_MOST_PASSES = 4000
_T, _VALUE, _SLOPE, _BEND = range(4)


@kernel
def _evaluate(
    a: Array, b: Array, c: Array, level: Array, slope: Array, scratch: tuple[Array, Array, Array], points: Array
) -> None:
    """Fill in Q, Q′ and λ′Cλ at the WIDTH values of t."""
    omega, scale, side = scratch
    t = load(points, (_T,))
    for i in range(len(a)):
        for j in range(i + 1):
            store(omega, (i, j), a[i, j] + t * (t * c[i, j] - 2 * b[i, j]))
        store(scale, (i,), load(omega, (i, i)))
        store(side, (i, 0), level[i] - t * slope[i])
    whiten_lanes(omega, scale, side)
    value, linear, bend = splat(0.0), splat(0.0), splat(0.0)
    for i in range(len(a) - 1, -1, -1):
        multiplier, with_b, with_c = load(side, (i, 0)), splat(0.0), splat(0.0)
        value += multiplier * multiplier
        for j in range(i + 1, len(a)):
            later = load(side, (j, 0))
            multiplier -= load(omega, (j, i)) * later
            with_b += b[j, i] * later
            with_c += c[j, i] * later
        multiplier *= load(omega, (i, i))
        store(side, (i, 0), multiplier)
        linear += multiplier * (2.0 * with_b + b[i, i] * multiplier - slope[i])
        bend += multiplier * (2.0 * with_c + c[i, i] * multiplier)
    store(points, (_VALUE,), value)
    store(points, (_SLOPE,), 2.0 * (linear - t * bend))
    store(points, (_BEND,), bend)


@kernel
def _lower_bound(points: Array, i: int) -> float:
    """Of Q between points i and i + 1: each end's parabola serves up to about where they cross."""
    width = points[_T, i + 1] - points[_T, i]
    left, right = points[_VALUE, i], points[_VALUE, i + 1]
    lead = left - (right - width * (points[_SLOPE, i + 1] + width * points[_BEND, i + 1]))
    lag = right - (left + width * (points[_SLOPE, i] - width * points[_BEND, i]))
    ahead = width * lead / (lead + lag) if lead > 0 and lag > 0 else width / 2
    behind = width - ahead
    from_left = left + ahead * (points[_SLOPE, i] - ahead * points[_BEND, i])
    from_right = right - behind * (points[_SLOPE, i + 1] + behind * points[_BEND, i + 1])
    return float(max(0.0, min(left, right, from_left, from_right)))


@kernel
def _search(
    a: Array, b: Array, c: Array, level: Array, slope: Array, low: float, high: float,
    scratch: tuple[Array, Array, Array], points: Array, stack: Array,
) -> float:  # fmt: skip
    unit = np.sqrt(np.trace(a) / np.trace(c))
    best, answer, open_count = np.inf, np.nan, 1
    stack[0, 0], stack[0, 1], stack[0, 2] = low, high, -np.inf
    for _ in range(_MOST_PASSES):
        while open_count and stack[open_count - 1, 2] > best - TOLERANCE:
            open_count -= 1
        if open_count == 0:
            return float(answer)
        open_count -= 1
        start, stop = stack[open_count, 0], stack[open_count, 1]
        # Q changes with the direction of (1, t), so a wide stretch is divided evenly in angle.
        wide = stop - start > unit
        first, last = (np.arctan(start / unit), np.arctan(stop / unit)) if wide else (start, stop)
        for i in range(WIDTH):
            place = first + (last - first) * (i / (WIDTH - 1))
            points[_T, i] = unit * np.tan(place) if wide else place
        points[_T, 0], points[_T, WIDTH - 1] = start, stop
        _evaluate(a, b, c, level, slope, scratch, points)
        for i in range(WIDTH):
            if not np.isfinite(points[_VALUE, i]):
                return np.nan
            if points[_VALUE, i] <= best + TOLERANCE * 1e-3:
                best, answer = min(best, points[_VALUE, i]), points[_T, i]
                j = i - 1 if points[_SLOPE, i] > 0 else i
                if 0 <= j < WIDTH - 1 and points[_SLOPE, j] <= 0 < points[_SLOPE, j + 1]:
                    share = points[_SLOPE, j] / (points[_SLOPE, j] - points[_SLOPE, j + 1])
                    answer = points[_T, j] + share * (points[_T, j + 1] - points[_T, j])
        run = 0
        for i in range(WIDTH - 1):
            bound = _lower_bound(points, i)
            if bound > best - TOLERANCE:
                run = 0
            elif 0 < run < 4:
                run += 1
                stack[open_count - 1, 1] = points[_T, i + 1]
                stack[open_count - 1, 2] = min(bound, stack[open_count - 1, 2])
            elif open_count == len(stack):
                return np.nan
            else:
                stack[open_count, 0], stack[open_count, 1] = points[_T, i], points[_T, i + 1]
                stack[open_count, 2] = bound
                open_count, run = open_count + 1, 1
    return np.nan


@kernel
def _search_all(
    a: Array, b: Array, c: Array, level: Array, slope: Array, ends: Array,
    scratch: tuple[Array, Array, Array], points: Array, out: Array,
) -> None:  # fmt: skip
    stack = np.empty((512, 3))
    for i in range(len(out)):
        out[i] = _search(a[i], b[i], c[i], level[i], slope[i], ends[i, 0], ends[i, 1], scratch, points, stack)


def global_cue(origin: Array, terms: Sequence[Array], level: Array, slope: Array, low: Array, high: Array) -> Array:
    """The minimiser (..., 1) on [low, high]; NaN where Ω(θ) is singular or the search does not end.

    At θ = origin + t the moments sum to level − t·slope, and Ω is A − 2tB + t²C for the `terms` A, B and C.
    """
    a, b, c = terms
    batch, size = a.shape[:-2], a.shape[-1]
    ends = np.concatenate(np.broadcast_arrays(low - origin, high - origin), axis=-1)

    def spread(array: Array, core: int) -> Array:
        items, item_of = flatten(array, batch, core)
        return items if len(items) == len(item_of) else items[item_of]

    matrices = [spread(matrix, 2) for matrix in (a, b, c)]
    level, slope, limits = (spread(vector, 1) for vector in (level, slope, ends))
    scratch = aligned(size, size, WIDTH), aligned(size, WIDTH), aligned(size, 1, WIDTH)
    found = np.empty(len(level))
    _search_all(matrices[0], matrices[1], matrices[2], level, slope, limits, scratch, aligned(4, WIDTH), found)
    t = found.reshape(*batch, 1)
    return np.where(t == ends[..., :1], low, np.where(t == ends[..., 1:], high, origin + t))
