"""The global minimum of the CUE objective in one parameter, by branch and bound. Plain twin: `plain_global_cue`.

`fitting/global_cue.py` explains the method.
"""

from functools import partial
from typing import Any

import numpy as np

from estimators.kernels.compiler.memory import Indices, Scalars, Strided, packed_place
from estimators.kernels.compiler.simd import span, tiles_of, total
from estimators.kernels.compiler.tiles import WIDTH, aligned
from estimators.kernels.compiler.unrolling import Bound, Unrolled
from estimators.kernels.compiling import inner_kernel, kernel, run_bound
from estimators.kernels.factor import Band
from estimators.kernels.gmm_step import factor_at, omega_at
from estimators.numerics.linalg import Array, flatten

TOLERANCE = 1e-8
_FIRST_POINTS, _MOST_PASSES = 3 * WIDTH, 16_000
#: Where a stretch that holds a minimum is divided, as shares of the way from a guess of it to either end.
_AROUND = np.array([-0.3, -0.05, -0.005, -0.0003, 0.0003, 0.005, 0.05, 0.3])
_T, _VALUE, _SLOPE, _BEND = range(4)


@Unrolled
def _evaluate(terms: Scalars, level: Scalars, slope: Scalars, sample: Indices, band: Band, points: Strided) -> None:
    """Fills in Q, Q′ and λ′Cλ at the values of t."""
    size = level.shape[1]
    for _, at in tiles_of(points.shape[-1]):
        own, t = sample[0], points[_T, at]
        factor = factor_at(terms, own, t, partial(omega_at, terms, own, 2.0 * t, t * t), size, band)
        solved = factor.forward(1, lambda i, _: level[own, i] - t * slope[own, i])
        multiplier = factor.scaled(solved, 0)
        points[_VALUE, at] = total(span(size), lambda i: multiplier[i] * solved[i, 0])
        factor.backward(multiplier)

        def form(term: int) -> Any:
            def row(i: Any) -> Any:
                below = total(factor.left_of(i), lambda j: terms[own, term, packed_place(i, j)] * multiplier[j])
                return multiplier[i] * (2.0 * below + terms[own, term, packed_place(i, i)] * multiplier[i])

            return total(factor.rows(), row)

        bend = points[_BEND, at] = form(2)
        points[_SLOPE, at] = 2.0 * (total(span(size), lambda i: multiplier[i] * slope[own, i], form(1), -1) - t * bend)


@inner_kernel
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
    return float(min(left, right, from_left, from_right))


@inner_kernel
def _holds_minimum(points: Array, i: int) -> bool:
    return bool(points[_SLOPE, i] <= 0 < points[_SLOPE, i + 1])


@inner_kernel
def _spread(start: float, stop: float, unit: float, points: Array, count: int) -> None:
    """Places `count` points, ends included. Q changes with the direction of (1, t), so a wide stretch is divided in angle."""
    if stop - start > unit:
        place, last = start / unit, stop / unit
        turn = np.tan(np.arctan2(last - place, 1 + last * place) / (count - 1))
        for i in range(1, count - 1):
            place = (place + turn) / (1 - place * turn)
            points[_T, i] = unit * place
    else:
        for i in range(1, count - 1):
            points[_T, i] = start + (stop - start) * (i / (count - 1))
    points[_T, 0], points[_T, count - 1] = start, stop


@inner_kernel
def _close_in(points: Array) -> None:
    """Places WIDTH points between the ends, around the minimum of the cubic that fits those."""
    start, stop, fall, rise = points[_T, 0], points[_T, WIDTH + 1], points[_SLOPE, 0], points[_SLOPE, WIDTH + 1]
    excess = fall + rise - 3 * (points[_VALUE, WIDTH + 1] - points[_VALUE, 0]) / (stop - start)
    root = np.sqrt(excess * excess - fall * rise)
    share = min(max((root + excess - fall) / (rise - fall + 2 * root), 1e-6), 1 - 1e-6)
    for i in range(WIDTH):
        points[_T, i + 1] = start + (stop - start) * (share + _AROUND[i] * (share if _AROUND[i] < 0 else 1 - share))


@inner_kernel
def _next_stretch(open_: Array, waiting: int, best: float) -> tuple[int, int]:
    """The most promising of the latest stretches, so that few wait at a time, and how many still do."""
    while waiting:
        lowest = first = max(waiting - _FIRST_POINTS, 0)
        for i in range(first, waiting):
            lowest = i if open_[i, 0] < open_[lowest, 0] else lowest
        if open_[lowest, 0] <= best - TOLERANCE:
            return lowest, waiting
        waiting = first
    return 0, 0


@inner_kernel
def _search(first: Bound, later: Bound, unit: float, low: float, high: float, points: Array, open_: Array) -> float:
    """`open_` has the stretches that may hold a lower value: each one's bound, and then its two ends."""
    _spread(low, high, unit, points, _FIRST_POINTS)
    run_bound(first)
    best, answer, count, waiting = np.inf, np.nan, _FIRST_POINTS, 0
    for _ in range(_MOST_PASSES):
        for i in range(count):
            if not np.isfinite(points[_VALUE, i]):
                return np.nan
            if points[_VALUE, i] < best:
                best, answer = points[_VALUE, i], points[_T, i]
        for i in range(count - 1):
            bound = _lower_bound(points, i)
            if not _holds_minimum(points, i):
                bound = max(bound, 0.0)
            elif min(points[_VALUE, i], points[_VALUE, i + 1]) <= best + TOLERANCE * 1e-3:
                share = points[_SLOPE, i] / (points[_SLOPE, i] - points[_SLOPE, i + 1])
                answer = points[_T, i] + share * (points[_T, i + 1] - points[_T, i])
            if bound <= best - TOLERANCE:
                if waiting == len(open_):
                    return np.nan
                open_[waiting, 0] = bound
                for row in range(4):
                    open_[waiting, 1 + row], open_[waiting, 5 + row] = points[row, i], points[row, i + 1]
                waiting += 1
        lowest, waiting = _next_stretch(open_, waiting, best)
        if waiting == 0:
            return float(answer)
        count, waiting = WIDTH + 2, waiting - 1
        for row in range(4):
            points[row, 0], points[row, count - 1] = open_[lowest, 1 + row], open_[lowest, 5 + row]
        for column in range(9):
            open_[lowest, column] = open_[waiting, column]
        start, stop = points[_T, 0], points[_T, count - 1]
        if stop - start <= unit and points[_SLOPE, 0] <= 0 < points[_SLOPE, count - 1]:
            _close_in(points)
        else:
            _spread(start, stop, unit, points, count)
        run_bound(later)
    return np.nan


@kernel
def _search_all(
    first: Bound, later: Bound, sample: Array, units: Array, ends: Array, points: Array, out: Array
) -> None:
    open_ = np.empty((4096, 9))
    for i in range(len(out)):
        sample[0] = i
        out[i] = _search(first, later, units[i], ends[i, 0], ends[i, 1], points, open_)


def compiled_global_cue(
    origin: Array, terms: Array, level: Array, slope: Array, low: Array, high: Array, band: Band = ()
) -> Array:
    """`global_cue`, by these kernels."""
    batch, places = terms.shape[:-2], np.arange(level.shape[-1])
    traces = terms[..., places * (places + 3) // 2].sum(axis=-1)
    ends = np.concatenate(np.broadcast_arrays(low - origin, high - origin), axis=-1)

    def spread(array: Array, core: int) -> Array:
        items, item_of = flatten(array, batch, core)
        return items if len(items) == len(item_of) else items[item_of]

    terms = spread(terms, 2)
    level, slope, limits = (spread(vector, 1) for vector in (level, slope, ends))
    units = spread(np.sqrt(traces[..., 0] / traces[..., 2]), 0)
    sample, points, found = np.zeros(1, np.int64), aligned(4, _FIRST_POINTS), np.empty(len(level))
    first, later = (
        _evaluate.bind(terms, level, slope, sample, band, some) for some in (points, points[:, 1 : WIDTH + 1])
    )
    _search_all(first, later, sample, units, limits, points, found)
    t = found.reshape(*batch, 1)
    return np.where(t == ends[..., :1], low, np.where(t == ends[..., 1:], high, origin + t))
