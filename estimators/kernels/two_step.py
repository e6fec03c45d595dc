"""The search of the two-step interval, for shrinkage rules. Plain twin: `two_step.plain_extremes`.

Only the outermost quantile matters. Shrinkage moves a draw by a bounded amount, so each end searches among the few draws
that can still pass its best value, and sorts those only when enough of them do.
"""

from typing import NamedTuple

import numpy as np

from estimators.kernels.compiler.memory import Indices, Scalars, Strided, Tiles, local
from estimators.kernels.compiler.simd import Place, Simd, horizontal_sum, if_above, loop, span, total
from estimators.kernels.compiler.tiles import WIDTH, aligned
from estimators.kernels.compiler.unrolling import Bound, Unrolled
from estimators.kernels.compiling import inner_kernel, kernel
from estimators.numerics.linalg import Array

#: Of a draw: its error at the point tried, the most that this can be, its robust part, its own distance, and its noise.
_VALUE, _TOP, _ROBUST, _OWN, _NOISE = range(5)
#: Of a search: a Shrinkage's three numbers, the weight's limits, and then what changes from end to end.
_GAIN, _BASE, _ALLOWANCE, _LOWEST, _HIGHEST, _SIGN, _BEST = range(7)
_COUNT, _TARGET = range(2)


@Unrolled
def _errors(
    draws: Strided,
    point: Scalars,
    region: Scalars,
    loss: Scalars,
    numbers: Scalars,
    places: Indices,
    beyond: Tiles,
    shifted: bool,
) -> None:
    """Fills in sign·error at d = centre + region·point, and counts those beyond the best. `region` ends in the centre."""
    size, target = loss.shape[1], places[_TARGET]
    bias, pull, count = local(size), local(size), local()

    def bias_of(i: Place) -> Simd:
        return total(span(size), lambda k: region[i, k] * point[k], region[i, size])

    for i in span(size):
        bias[i] = bias_of(i)
    for i in span(size):
        pull[i] = 2.0 * total(span(size), lambda j: loss[i, j] * bias[j])
    offset, shift = 0.5 * total(span(size), lambda i: pull[i] * bias[i]), bias_of(target) if shifted else 0.0
    gain, base, lowest, highest, sign, best = (numbers[k] for k in (_GAIN, _BASE, _LOWEST, _HIGHEST, _SIGN, _BEST))
    count[()] = 0.0
    for tile in loop((places[_COUNT] + (WIDTH - 1)) // WIDTH):
        at = tile * WIDTH
        excess = total(span(size), lambda j: pull[j] * draws[_NOISE + j, at], draws[_OWN, at] + offset)
        share = gain / (if_above(excess, 0.0, excess, 0.0) + (base + 1e-300))
        share = if_above(share, highest, highest, if_above(lowest, share, lowest, share))
        value = draws[_VALUE, at] = draws[_ROBUST, at] + sign * share * (draws[_NOISE + target, at] + shift)
        count[()] += if_above(value, best, 1.0, 0.0)
    beyond[0] = horizontal_sum(count[()])


class Search(NamedTuple):
    """The kernel's working arrays. `of_every` runs `_errors` on `every` draw, and `of_kept` on those `kept`."""

    of_every: Bound
    of_kept: Bound
    every: Array
    kept: Array
    point: Array
    region: Array
    loss: Array
    numbers: Array
    places: Array
    beyond: Array
    spare: Array
    order: Array
    rank: int


def new_search(size: int, draws: int, rank: int, shifted: bool) -> Search:
    """The working arrays for `size` targets and `draws` draws, whose quantiles are the `rank`-th from either end."""
    every, kept = aligned(2, _NOISE + size, -(-draws // WIDTH) * WIDTH)
    every[...] = np.nan
    problem = np.zeros(size), np.zeros((size, size + 1)), np.zeros((size, size)), np.zeros(_BEST + 1)
    given = *problem, np.zeros(2, np.int64), aligned(1, WIDTH)
    of_every, of_kept = (_errors.bind(each, *given, shifted) for each in (every, kept))
    spare, order = np.empty((2, draws + 1)), np.empty(draws + 1, np.uint64)
    return Search(of_every, of_kept, every, kept, *given, spare, order, rank)


@inner_kernel
def _ranked(values: Array, count: int, rank: int, floor: float, spare: Array) -> float:
    """The rank-th largest, which is above `floor`. Quickselect, without the branches that cannot be predicted."""
    own, other, left = spare[0], spare[1], np.uint64(0)
    for s in range(count):
        own[left] = values[s]
        left += np.uint64(values[s] > floor)
    while True:
        pivot, above, below = own[0], np.uint64(0), np.uint64(0)
        for s in range(np.int64(left) // (3 * rank)):
            pivot = max(pivot, own[s])
        for s in range(np.int64(left)):
            other[above] = own[below] = value = own[s]
            above, below = above + np.uint64(value > pivot), below + np.uint64(value < pivot)
        if np.int64(above) >= rank:
            own, other, left = other, own, above
        elif np.int64(left - below) >= rank:
            return float(pivot)
        else:
            rank, left = rank - int(np.int64(left - below)), below


@inner_kernel
def _improves(search: Search, errors: Bound, draws: Array) -> bool:
    """Whether the quantile at the point is beyond the best. If so it becomes the best."""
    errors.function(errors.words.ctypes.data, errors.scratch.ctypes.data)
    if search.beyond[0, 0] < search.rank:
        return False
    best = search.numbers[_BEST]
    search.numbers[_BEST] = _ranked(draws[_VALUE], search.places[_COUNT], search.rank, best, search.spare)
    return True


@inner_kernel
def _keep(search: Search, source: Array) -> None:
    """Moves the draws that can pass the best to the front of `kept`, and fills their last tile with NaN."""
    kept, order, best, count = search.kept, search.order, search.numbers[_BEST], np.uint64(0)
    for s in range(search.places[_COUNT]):
        order[count] = s
        count += np.uint64(source[_TOP, s] > best)
    size = search.places[_COUNT] = np.int64(count)
    for s in range(size):
        for row in range(_TOP, len(kept)):
            kept[row, s] = source[row, order[s]]
    for s in range(size, -(-size // WIDTH) * WIDTH):
        kept[_ROBUST, s] = np.nan


@inner_kernel
def _ceilings(every: Array, robust: Array, i: int, shift: float, reach: float, numbers: Array) -> None:
    """`shift` bounds sign·d over the region, and `reach`² is the largest Dᵢ² at a distance of 1."""
    gain, base, allowance, sign = numbers[_GAIN], numbers[_BASE] + 1e-300, numbers[_ALLOWANCE], numbers[_SIGN]
    peak = max(allowance, base - allowance)
    most_step = gain * reach * np.sqrt(peak) / (peak - allowance + base)
    most_weight = min(gain / base, numbers[_HIGHEST])
    if not (gain >= 0 and numbers[_BASE] > 0):
        most_step, most_weight = np.inf, 0.0
    own, top, noise = every[_ROBUST], every[_TOP], every[_NOISE + i]
    for s in range(len(robust)):
        step = most_weight * max(sign * noise[s] + shift, 0.0)
        own[s] = sign * robust[s]
        top[s] = own[s] + (most_step if step > most_step or not most_weight else step)


@inner_kernel
def _outermost(search: Search, draws: int, ball: Array, moves: Array, where: Array) -> float:
    point, numbers = search.point, search.numbers
    numbers[_BEST], search.places[_COUNT], dimension, winner = -np.inf, draws, ball.shape[1], 0
    for trial in range(len(ball)):
        for k in range(dimension):
            point[k] = ball[trial, k]
        if trial == 0:
            _improves(search, search.of_every, search.every)
            _keep(search, search.every)
        elif _improves(search, search.of_kept, search.kept):
            winner = trial
            _keep(search, search.kept)
    for k in range(dimension):
        where[k] = ball[winner, k]
    for move in range(len(moves)):
        square = 0.0
        for k in range(dimension):
            square += (where[k] + moves[move, k]) ** 2
        length = max(np.sqrt(square), 1.0)
        for k in range(dimension):
            point[k] = (where[k] + moves[move, k]) / length
        if _improves(search, search.of_kept, search.kept):
            for k in range(dimension):
                where[k] = point[k]
    return float(numbers[_BEST])


@inner_kernel
def _mix(mixing: Array, normals: Array, out: Array) -> None:
    for i in range(len(mixing)):
        row = out[i]
        for s in range(normals.shape[1]):
            row[s] = 0
        for j in range(len(normals)):
            share, normal = mixing[i, j], normals[j]
            for s in range(len(normal) if share else 0):
                row[s] += share * normal[s]


@inner_kernel
def _take_up(search: Search, draws: int, centre: Array, region: Array, loss: Array, constants: Array) -> None:
    size, own, noise = len(centre), search.every[_OWN], search.every[_NOISE:]
    for k in range(len(constants)):
        search.numbers[k] = constants[k]
    for s in range(draws):
        own[s] = -constants[_ALLOWANCE]
    for i in range(size):
        search.region[i, size] = centre[i]
        for j in range(size):
            entry = search.loss[i, j] = loss[i, j]
            search.region[i, j] = region[i, j] if j < region.shape[1] else 0.0
            for s in range(draws if entry else 0):
                own[s] += entry * noise[i, s] * noise[j, s]


@kernel
def shrinkage_extremes(
    search: Search, mixing: Array, normals: Array, centre: Array, region: Array, ball: Array, moves: Array,
    loss: Array, reach: Array, constants: Array, shifted: bool,
) -> Array:  # fmt: skip
    """For each sample, the lowest and highest quantiles (2, t) of robust + w(D)·D, with D = noise + centre + region·p.

    `mixing` times `normals` (2t, draws) gives the robust errors, then the noise. |p| ≤ 1. `constants` are a Shrinkage's gain, base
    and allowance, and the weight's limits. Unless `shifted`, w(D) multiplies the noise alone.
    """
    (samples, size), draws = centre.shape, normals.shape[1]
    ends, where, robust = np.empty((samples, 2, size)), np.empty(size), np.empty((size, draws))
    for sample in range(samples):
        _mix(mixing[sample, :size], normals, robust)
        _mix(mixing[sample, size:], normals, search.every[_NOISE:])
        _take_up(search, draws, centre[sample], region[sample], loss[sample], constants[sample])
        for end in range(2 * size):
            i, sign, radius = end % size, -1.0 if end < size else 1.0, 0.0
            search.places[_TARGET], search.numbers[_SIGN] = i, sign
            for k in range(region.shape[2]):
                radius += region[sample, i, k] ** 2
            shift = sign * centre[sample, i] + np.sqrt(radius) if shifted else 0.0
            _ceilings(search.every, robust[i], i, shift, reach[sample, i] if shifted else np.inf, search.numbers)
            ends[sample, end // size, i] = sign * _outermost(search, draws, ball, moves, where)
    return ends
