"""The kernel of `global_cue`, whose file explains the method. Each lane searches one sample, and then takes the next."""

import numpy as np

from estimators.fitting import global_cue as plain
from estimators.fitting.global_cue import TOLERANCE
from estimators.kernels.arrays import by_item
from estimators.kernels.compiling import inner_kernel, lean_kernel
from estimators.kernels.lanes import add_products, factor_row, fill, lanes_for, new_lanes, substitute
from estimators.kernels.one_regressor import row_starts
from estimators.numerics.linalg import SINGULAR, Array, finite
from estimators.speed import plain_twins

#: Where a stretch that holds a minimum is divided, as shares of the way from a guess of it to either end.
_AROUND = np.array([-0.05, -0.001, 0.001, 0.05])
_FIRST_POINTS, _NEW_POINTS, _MOST_PASSES = 16, len(_AROUND), 30_000
_T, _VALUE, _SLOPE, _BEND = range(4)
#: A lane's state: its sample, its points, the next of them to evaluate, the stretches that wait, and its passes so far.
_SAMPLE, _COUNT, _NEXT, _WAITING, _PASSES = range(5)


@inner_kernel
def _put_in_lane(terms: Array, level: Array, slope: Array, lane: int, held: Array) -> None:
    """`held` (3, pairs + m, lanes) takes a sample's A, B and C, and after the first two its level and its slope."""
    pairs = terms.shape[1]
    for term in range(3):
        for place in range(pairs):
            held[term, place, lane] = terms[term, place]
    for i in range(len(level)):
        held[0, pairs + i, lane], held[1, pairs + i, lane] = level[i], slope[i]


@inner_kernel
def _whiten_at(held: Array, t: Array, starts: Array, least: Array, low: Array) -> None:
    """Fills the first m rows of `low` with the factor L of Ω at t, and the next with L⁻¹(level − t·slope)."""
    size, a, b, c = len(starts), held[0], held[1], held[2]
    pairs = size * (size + 1) // 2
    for i in range(size):
        row = i * (i + 1) // 2
        for j in range(starts[i], i + 1):
            for r in range(len(t)):
                low[i, j, r] = a[row + j, r] + t[r] * (t[r] * c[row + j, r] - 2 * b[row + j, r])
        for r in range(len(t)):
            least[r] = SINGULAR * (a[row + i, r] + t[r] * t[r] * c[row + i, r])
            low[size, i, r] = a[pairs + i, r] - t[r] * b[pairs + i, r]
        factor_row(low, i, starts, least)
    substitute(low[size], low, starts, 0, size)


@inner_kernel
def _evaluate(held: Array, starts: Array, low: Array, work: Array, found: Array) -> None:
    """Fills in Q, Q′ and λ′Cλ at each lane's t."""
    size, t, lanes = len(starts), found[_T], range(found.shape[1])
    _whiten_at(held, t, starts, work[0], low)
    multiplier, by_b, by_c = low[size], work[0], work[1]
    for row in (_VALUE, _SLOPE, _BEND):
        fill(found[row], 0.0)
    add_products(found[_VALUE], 1.0, multiplier, multiplier, 0, size)
    for i in range(size - 1, -1, -1):
        for r in lanes:
            multiplier[i, r] *= low[i, i, r]
        for k in range(starts[i], i):
            for r in lanes:
                multiplier[k, r] -= low[i, k, r] * multiplier[i, r]
    for i in range(size):
        row, slope = i * (i + 1) // 2, held[1, size * (size + 1) // 2 + i]
        for r in lanes:
            by_b[r], by_c[r] = held[1, row + i, r] * multiplier[i, r] - slope[r], held[2, row + i, r] * multiplier[i, r]
        add_products(by_b, 2.0, held[1, row:], multiplier, starts[i], i)
        add_products(by_c, 2.0, held[2, row:], multiplier, starts[i], i)
        for r in lanes:
            found[_SLOPE, r] += 2 * multiplier[i, r] * (by_b[r] - t[r] * by_c[r])
            found[_BEND, r] += multiplier[i, r] * by_c[r]


@inner_kernel
def _lower_bound(points: Array, i: int) -> float:
    """A lower bound of Q between points i and i + 1: each end's parabola serves up to about where they cross."""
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
    """Places the new points between the ends, around the minimum of the cubic that fits those."""
    start, stop, fall, rise = (
        points[_T, 0],
        points[_T, _NEW_POINTS + 1],
        points[_SLOPE, 0],
        points[_SLOPE, _NEW_POINTS + 1],
    )
    excess = fall + rise - 3 * (points[_VALUE, _NEW_POINTS + 1] - points[_VALUE, 0]) / (stop - start)
    root = np.sqrt(excess * excess - fall * rise)
    share = min(max((root + excess - fall) / (rise - fall + 2 * root), 1e-6), 1 - 1e-6)
    for i in range(_NEW_POINTS):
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
def _go_on(state: Array, best: Array, unit: float, points: Array, open_: Array) -> bool:
    """Takes in a sample's evaluated points, and places its next ones, unless its search has ended.

    `best` holds the least value and its t, which is NaN after a failure. `open_` has the stretches that may hold a
    lower value: each one's bound, and then its two ends.
    """
    count, waiting = state[_COUNT], state[_WAITING]
    for i in range(count):
        if not np.isfinite(points[_VALUE, i]) or state[_PASSES] > _MOST_PASSES or waiting + count > len(open_):
            best[1] = np.nan
            return False
        if points[_VALUE, i] < best[0]:
            best[0], best[1] = points[_VALUE, i], points[_T, i]
    for i in range(count - 1):
        bound = _lower_bound(points, i)
        if not _holds_minimum(points, i):
            bound = max(bound, 0.0)
        elif min(points[_VALUE, i], points[_VALUE, i + 1]) <= best[0] + TOLERANCE * 1e-3:
            share = points[_SLOPE, i] / (points[_SLOPE, i] - points[_SLOPE, i + 1])
            best[1] = points[_T, i] + share * (points[_T, i + 1] - points[_T, i])
        if bound <= best[0] - TOLERANCE:
            open_[waiting, 0] = bound
            for row in range(4):
                open_[waiting, 1 + row], open_[waiting, 5 + row] = points[row, i], points[row, i + 1]
            waiting += 1
    lowest, waiting = _next_stretch(open_, waiting, best[0])
    if waiting == 0:
        return False
    count, waiting = _NEW_POINTS + 2, waiting - 1
    for row in range(4):
        points[row, 0], points[row, count - 1] = open_[lowest, 1 + row], open_[lowest, 5 + row]
    for column in range(9):
        open_[lowest, column] = open_[waiting, column]
    start, stop = points[_T, 0], points[_T, count - 1]
    if stop - start <= unit and points[_SLOPE, 0] <= 0 < points[_SLOPE, count - 1]:
        _close_in(points)
    else:
        _spread(start, stop, unit, points, count)
    state[_COUNT], state[_NEXT], state[_WAITING], state[_PASSES] = count, 1, waiting, state[_PASSES] + 1
    return True


@lean_kernel
def _search(
    terms: Array, terms_of: Array, level: Array, level_of: Array, slope: Array, slope_of: Array, ends: Array, ends_of: Array,
    units: Array, unit_of: Array, starts: Array, held: Array, low: Array, work: Array, states: Array, points: Array,
    best: Array, open_: Array, out: Array,
) -> None:  # fmt: skip
    found, lanes, taken, done = work[2:], len(states), 0, 0
    while done < len(out):
        for lane in range(lanes):
            state = states[lane]
            if state[_SAMPLE] < 0 and taken < len(out):
                item, taken = taken, taken + 1
                _put_in_lane(terms[terms_of[item]], level[level_of[item]], slope[slope_of[item]], lane, held)
                _spread(
                    ends[ends_of[item], 0], ends[ends_of[item], 1], units[unit_of[item]], points[lane], _FIRST_POINTS
                )
                state[_SAMPLE], state[_COUNT], state[_NEXT], state[_WAITING], state[_PASSES] = (
                    item,
                    _FIRST_POINTS,
                    0,
                    0,
                    0,
                )
                best[lane, 0] = np.inf
            found[_T, lane] = points[lane, _T, state[_NEXT]]
        _evaluate(held, starts, low, work, found)
        for lane in range(lanes):
            state, item = states[lane], states[lane, _SAMPLE]
            if item < 0:
                continue
            for row in range(4):
                points[lane, row, state[_NEXT]] = found[row, lane]
            state[_NEXT] += 1
            # After the first pass, a stretch's two ends are known.
            is_whole = state[_NEXT] == state[_COUNT] - (state[_PASSES] > 0)
            if is_whole and not _go_on(state, best[lane], units[unit_of[item]], points[lane], open_[lane]):
                out[item], state[_SAMPLE], state[_NEXT], done = best[lane, 1], -1, 0, done + 1


def global_cue(origin: Array, terms: Array, level: Array, slope: Array, low: Array, high: Array) -> Array:
    """The search gives up at any singular point, which the plain twin goes round, so that takes those samples."""
    places = np.arange(level.shape[-1])
    traces = terms[..., places * (places + 3) // 2].sum(axis=-1)
    ends = np.concatenate(np.broadcast_arrays(low - origin, high - origin), axis=-1)
    batch, items = by_item((terms, 2), (level, 1), (slope, 1), (ends, 1), (np.sqrt(traces[..., 0] / traces[..., 2]), 0))
    t = np.empty((*batch, 1))
    size, lanes = len(places), lanes_for(t.size // 4 + 1, 112)
    in_lanes = new_lanes(3, terms.shape[-1] + size, lanes), new_lanes(size + 1, size, lanes), new_lanes(6, lanes)
    searches = (
        np.full((lanes, 5), -1),
        np.zeros((lanes, 4, _FIRST_POINTS)),
        np.empty((lanes, 2)),
        np.empty((lanes, 500, 9)),
    )
    _search(*items, row_starts(terms), *in_lanes, *searches, t.reshape(-1))
    found = np.where(t == ends[..., :1], low, np.where(t == ends[..., 1:], high, origin + t))
    if np.isnan(t).any() and (gave_up := np.isnan(t[..., 0]) & finite(terms, 2)).any():
        start, *others = (
            np.broadcast_to(each, (*batch, each.shape[-1]))[gave_up] for each in (origin, level, slope, low, high)
        )
        with plain_twins():
            found[gave_up] = plain.global_cue(start, terms[gave_up], *others)
    return found
