"""The search of the two-step interval, for shrinkage rules. Plain twin: `two_step.plain_extremes`.

Only the outermost quantile matters. Shrinkage moves a draw by a bounded amount, so each end searches among the few draws
that can still pass its best value, and sorts those only when enough of them do.
"""

from typing import NamedTuple

import numpy as np

from estimators.kernels.compiler.tiles import WIDTH, aligned
from estimators.kernels.compiler.unrolling import Bound
from estimators.kernels.compiling import inner_kernel, kernel, run_bound
from estimators.kernels.two_step_errors import (
    ALLOWANCE,
    BASE,
    BEST,
    BEYOND,
    COUNT,
    FIRST,
    GAIN,
    HIGHEST,
    NOISE,
    PLACE,
    RANK,
    ROBUST,
    SIGN,
    STOP,
    TARGET,
    TOP,
    TRIED,
    VALUE,
    locate_points,
    mix_draws,
    try_points,
)
from estimators.numerics.linalg import Array


class Search(NamedTuple):
    """The kernels and their working arrays. `on_every` tries points on `every` draw, and `on_kept` on those `kept`."""

    draw: Bound
    locate: Bound
    on_every: Bound
    on_kept: Bound
    mixing: Array
    normals: Array
    robust: Array
    every: Array
    kept: Array
    origin: Array
    steps: Array
    region: Array
    loss: Array
    points: Array
    numbers: Array
    places: Array
    last: Array
    spare: Array
    order: Array
    rank: int


def new_search(size: int, draws: int, rank: int, steps: int, shifted: bool) -> Search:
    """For `size` targets, at most so many `steps`, and `draws` draws, whose quantiles are the `rank`-th from either end."""
    padded, most = -(-draws // WIDTH) * WIDTH, steps + 2 * WIDTH
    mixing, normals, robust = np.zeros((2 * size, 2 * size)), aligned(2 * size, padded), aligned(size, padded)
    every, kept = aligned(2, NOISE + size, padded)
    every[...] = normals[...] = np.nan
    origin, moves, points = np.zeros(size), np.zeros((size, most)), aligned(3 * size + 1, most)
    region, loss = np.zeros((size, size + 1)), np.zeros((size, size))
    numbers, places, last = np.zeros(BEST + 1), np.zeros(STOP + 1, np.int64), aligned(2, WIDTH)
    numbers[RANK] = rank
    draw = mix_draws.bind(mixing, normals, loss, numbers, robust, every)
    locate = locate_points.bind(origin, moves, region, loss, places, points)
    on_every, on_kept = (try_points.bind(each, points, numbers, places, size, last, shifted) for each in (every, kept))
    spare, order = np.empty((2, draws + 1)), np.empty(draws + 1, np.uint64)
    return Search(
        draw, locate, on_every, on_kept, mixing, normals, robust, every, kept,
        origin, moves, region, loss, points, numbers, places, last, spare, order, rank,
    )  # fmt: skip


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
    for tile in range(-(-count // WIDTH)):  # NaN fills the last one
        for lane in range(WIDTH):
            own[left] = value = values[np.uint64(tile * WIDTH + lane)]
            left += np.uint64(value >= floor)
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
    """Whether one of the points left to try has a quantile beyond the best. The first that has becomes the best."""
    run_bound(search.on_kept)
    if search.last[BEYOND, 0] < search.rank:
        return False
    values, best = search.kept[VALUE], search.numbers[BEST]
    search.numbers[BEST] = _ranked(values, search.places[COUNT], search.rank, best, search.spare)
    search.places[FIRST] = int(search.last[TRIED, 0]) + 1
    return True


@inner_kernel
def _keep(search: Search, source: Array) -> None:
    """Moves the draws that can pass the best to the front of `kept`, and fills their last tile with NaN."""
    kept, order, best, count = search.kept, search.order, search.numbers[BEST], np.uint64(0)
    for s in range(search.places[COUNT]):
        order[count] = s
        count += np.uint64(source[TOP, s] > best)
    size = search.places[COUNT] = np.int64(count)
    for row in range(TOP, len(kept)):
        for s in range(size):
            kept[row, s] = source[row, order[s]]
    for s in range(size, -(-size // WIDTH) * WIDTH):
        kept[ROBUST, s] = np.nan


@inner_kernel
def _ceilings(every: Array, robust: Array, i: int, shift: float, reach: float, numbers: Array) -> None:
    """`shift` bounds sign·d over the region, and `reach`² is the largest Dᵢ² at a distance of 1."""
    gain, base, allowance, sign = numbers[GAIN], numbers[BASE] + 1e-300, numbers[ALLOWANCE], numbers[SIGN]
    peak = max(allowance, base - allowance)
    most_step = gain * reach * np.sqrt(peak) / (peak - allowance + base)
    most_weight = min(gain / base, numbers[HIGHEST])
    if not (gain >= 0 and numbers[BASE] > 0):
        most_step, most_weight = np.inf, 0.0
    own, top, noise = every[ROBUST], every[TOP], every[NOISE + i]
    for s in range(len(robust)):
        step = most_weight * max(sign * noise[s] + shift, 0.0)
        own[s] = sign * robust[s]
        top[s] = own[s] + (most_step if step > most_step or not most_weight else step)


@inner_kernel
def _outermost(search: Search, draws: int, spread: int, first_move: int, moves: int) -> float:
    """The first `spread` points are located already. Each of the moves starts from the best point so far."""
    places, values, winner = search.places, search.every[VALUE], 0
    places[COUNT], places[FIRST], places[STOP], search.numbers[BEST] = draws, 0, 1, -np.inf
    run_bound(search.on_every)
    if search.last[BEYOND, 0] < search.rank:  # the errors are not numbers
        return np.nan
    search.numbers[BEST] = _ranked(values, draws, search.rank, _floor(values, draws, search.rank), search.spare)
    _keep(search, search.every)
    places[FIRST], places[STOP] = 1, spread
    while _improves(search):
        winner = places[FIRST] - 1
        _keep(search, search.kept)
    places[FIRST], places[STOP] = first_move, first_move + moves
    while places[FIRST] < places[STOP]:
        for k in range(len(search.origin)):
            search.origin[k] = search.points[PLACE * len(search.origin) + k, winner]
        run_bound(search.locate)
        if not _improves(search):
            break
        winner = places[FIRST] - 1
    return float(search.numbers[BEST])


@inner_kernel
def _copy(source: Array, corner: Array) -> None:
    """Into the upper left corner of a matrix that may be larger."""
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
    ends = np.empty((samples, 2, size))
    search.steps[:], search.region[:] = 0.0, 0.0
    _copy(ball.T, search.steps)
    first_move = -(-len(ball) // WIDTH) * WIDTH  # points are located a whole tile at a time
    _copy(moves.T, search.steps[:, first_move:])
    _copy(normals, search.normals)
    for sample in range(samples):
        _copy(mixing[sample], search.mixing)
        _copy(region[sample], search.region)
        _copy(loss[sample], search.loss)
        for i in range(size):
            search.region[i, size] = centre[sample, i]
        for k in range(constants.shape[1]):
            search.numbers[k] = constants[sample, k]
        run_bound(search.draw)
        search.origin[:], search.places[FIRST], search.places[STOP] = 0.0, 0, len(ball)
        run_bound(search.locate)
        for end in range(2 * size):
            i, sign, radius = end % size, -1.0 if end < size else 1.0, 0.0
            search.places[TARGET], search.numbers[SIGN] = i, sign
            for k in range(region.shape[2]):
                radius += region[sample, i, k] ** 2
            shift = sign * centre[sample, i] + np.sqrt(radius) if shifted else 0.0
            _ceilings(search.every, search.robust[i], i, shift, reach[sample, i] if shifted else np.inf, search.numbers)
            ends[sample, end // size, i] = sign * _outermost(search, draws, len(ball), first_move, len(moves))
    return ends
