"""The search of the two-step interval, for shrinkage rules. Plain twin: `two_step.plain_extremes`.

Only the outermost quantile matters. Shrinkage moves a draw by a bounded amount, so each end searches among the few draws
that can still pass its best value, and sorts those only when enough of them do.
"""

from typing import Any, NamedTuple

import numpy as np

from estimators.kernels.compiler.memory import Indices, Scalars, Strided, Tiles, local
from estimators.kernels.compiler.simd import Place, Simd, horizontal_sum, if_above, loop, span, tiles_of, total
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
def _draw(mixing: Scalars, normals: Strided, loss: Scalars, numbers: Scalars, robust: Strided, draws: Strided) -> None:
    """Fills in each draw's robust errors, noise and own distance."""
    size, noise = loss.shape[1], local(loss.shape[1])
    for _, at in tiles_of(normals.shape[-1]):

        def mixed(row: Place) -> Simd:
            return total(span(2 * size), lambda j: mixing[row, j] * normals[j, at])

        def square(i: Place) -> Any:
            return noise[i] * total(span(size), lambda j: loss[i, j] * noise[j])

        for i in span(size):
            noise[i] = mixed(size + i)
        for i in span(size):
            robust[i, at], draws[_NOISE + i, at] = mixed(i), noise[i]
        draws[_OWN, at] = total(span(size), square) - numbers[_ALLOWANCE]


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
    gain, lowest, highest, sign, best = (numbers[k] for k in (_GAIN, _LOWEST, _HIGHEST, _SIGN, _BEST))
    base, shift = numbers[_BASE] + 1e-300, sign * bias_of(target) if shifted else 0.0
    offset = base + 0.5 * total(span(size), lambda i: pull[i] * bias[i])
    count[()] = 0.0
    for tile in loop((places[_COUNT] + (WIDTH - 1)) // WIDTH):
        at = tile * WIDTH
        divisor = offset + total(span(size), lambda j: pull[j] * draws[_NOISE + j, at], draws[_OWN, at])
        share = gain / if_above(divisor, base, divisor, base)
        share = if_above(lowest, share, lowest, share)
        share = if_above(share, highest, highest, share)
        value = draws[_VALUE, at] = draws[_ROBUST, at] + share * (sign * draws[_NOISE + target, at] + shift)
        count[()] += if_above(value, best, 1.0, 0.0)
    beyond[0] = horizontal_sum(count[()])


class Search(NamedTuple):
    """The kernels and their working arrays. `of_every` runs `_errors` on `every` draw, and `of_kept` on those `kept`."""

    draw: Bound
    of_every: Bound
    of_kept: Bound
    mixing: Array
    normals: Array
    robust: Array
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
    padded = -(-draws // WIDTH) * WIDTH
    mixing, normals, robust = np.zeros((2 * size, 2 * size)), aligned(2 * size, padded), aligned(size, padded)
    every, kept = aligned(2, _NOISE + size, padded)
    every[...] = normals[...] = np.nan
    point, region = np.zeros(size), np.zeros((size, size + 1))
    loss, numbers = np.zeros((size, size)), np.zeros(_BEST + 1)
    given = point, region, loss, numbers, np.zeros(2, np.int64), aligned(1, WIDTH)
    draw = _draw.bind(mixing, normals, loss, numbers, robust, every)
    of_every, of_kept = (_errors.bind(each, *given, shifted) for each in (every, kept))
    spare, order = np.empty((2, draws + 1)), np.empty(draws + 1, np.uint64)
    return Search(draw, of_every, of_kept, mixing, normals, robust, every, kept, *given, spare, order, rank)


@inner_kernel
def _run(bound: Bound) -> None:
    bound.function(bound.words.ctypes.data, bound.scratch.ctypes.data)


@inner_kernel
def _floor(values: Array, count: int, rank: int) -> float:
    """A value that at least `rank` of them reach, and few more: the least of the maxima of so many parts."""
    floor, length = np.inf, count // rank
    for part in range(rank):
        highest = -np.inf
        for value in values[part * length : (part + 1) * length]:
            highest = value if value > highest else highest
        floor = min(floor, highest)
    return floor


@inner_kernel
def _ranked(values: Array, count: int, rank: int, floor: float, spare: Array) -> float:
    """The rank-th largest, which is at least `floor`. Quickselect, without the branches that cannot be predicted."""
    own, other, left = spare[0], spare[1], np.uint64(0)
    for s in range(count):
        own[left] = values[s]
        left += np.uint64(values[s] >= floor)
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
def _improves(search: Search) -> bool:
    """Whether the quantile at the point is beyond the best. If so it becomes the best."""
    _run(search.of_kept)
    if search.beyond[0, 0] < search.rank:
        return False
    best = search.numbers[_BEST]
    search.numbers[_BEST] = _ranked(search.kept[_VALUE], search.places[_COUNT], search.rank, best, search.spare)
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
    search.places[_COUNT], dimension, winner = draws, ball.shape[1], 0
    for trial in range(len(ball)):
        for k in range(dimension):
            point[k] = ball[trial, k]
        if trial == 0:
            _run(search.of_every)
            values = search.every[_VALUE]
            numbers[_BEST] = _ranked(values, draws, search.rank, _floor(values, draws, search.rank), search.spare)
            _keep(search, search.every)
        elif _improves(search):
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
        if _improves(search):
            for k in range(dimension):
                where[k] = point[k]
    return float(numbers[_BEST])


@inner_kernel
def _copy(source: Array, corner: Array) -> None:
    """Into the upper left corner of a matrix that may be larger. NumPy's assignment takes numba seconds to compile."""
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            corner[i, j] = source[i, j]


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
    ends, where = np.empty((samples, 2, size)), np.empty(size)
    search.region[:] = 0.0
    _copy(normals, search.normals)
    for sample in range(samples):
        _copy(mixing[sample], search.mixing)
        _copy(region[sample], search.region)
        _copy(loss[sample], search.loss)
        for i in range(size):
            search.region[i, size] = centre[sample, i]
        for k in range(constants.shape[1]):
            search.numbers[k] = constants[sample, k]
        _run(search.draw)
        for end in range(2 * size):
            i, sign, radius = end % size, -1.0 if end < size else 1.0, 0.0
            search.places[_TARGET], search.numbers[_SIGN] = i, sign
            for k in range(region.shape[2]):
                radius += region[sample, i, k] ** 2
            shift = sign * centre[sample, i] + np.sqrt(radius) if shifted else 0.0
            _ceilings(search.every, search.robust[i], i, shift, reach[sample, i] if shifted else np.inf, search.numbers)
            ends[sample, end // size, i] = sign * _outermost(search, draws, ball, moves, where)
    return ends
