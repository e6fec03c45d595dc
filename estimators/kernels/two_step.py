"""The kernel of `outermost_quantiles`, in `inference/two_step.py`, for rules that shrink.

Shrinkage moves a draw by a bounded amount, so each end searches among the few draws that can still pass its best value,
and sorts those only when enough of them do.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from estimators.averaging.pair import Pair
from estimators.averaging.rules import Rule, Shrinkage
from estimators.inference.two_step import Simulated, spread_over
from estimators.kernels.arrays import for_reading
from estimators.kernels.columns import combine
from estimators.kernels.compiling import inlined, inner_kernel, kernel
from estimators.kernels.lanes import add_products, fill
from estimators.numerics.linalg import Array, diagonal, inverse

#: The rows of the draws: the error at the point tried, a part of its distance, the most that the error can be, its
#: robust part, the noise's own distance, and then the noise in each target.
_VALUE, _PARTIAL, _TOP, _ROBUST, _OWN, _NOISE = range(6)
#: A sample's constants: those of its `Shrinkage`, and the weight's limits.
_GAIN, _BASE, _ALLOWANCE, _LOWEST, _HIGHEST = range(5)
#: The rows of a point: its place in the unit ball, its bias d, 2Υd, and in the first place of the last row d′Υd.
_PLACE, _BIAS, _PULL, _SIZE = range(4)


@inlined
def _locate(point: Array, centre: Array, region: Array, loss: Array) -> None:
    """Draws the point's place back into the ball, and fills in its other rows."""
    square = total = 0.0
    for k in range(region.shape[1]):
        square += point[_PLACE, k] ** 2
    shrink = 1 / np.sqrt(max(square, 1.0))
    for k in range(region.shape[1]):
        point[_PLACE, k] *= shrink
    for i in range(len(centre)):
        point[_BIAS, i] = centre[i]
        for k in range(region.shape[1]):
            point[_BIAS, i] += region[i, k] * point[_PLACE, k]
    for i in range(len(centre)):
        point[_PULL, i] = 0.0
        for j in range(len(centre)):
            point[_PULL, i] += 2 * loss[i, j] * point[_BIAS, j]
        total += 0.5 * point[_PULL, i] * point[_BIAS, i]
    point[_SIZE, 0] = total


@inlined
def _try(
    draws: Array, count: int, point: Array, constants: Array, target: int, sign: float, shifted: bool, best: float
) -> int:
    """Gives the draws their sign·error at this point, and counts those beyond the `best`. Four targets share a pass."""
    size, pull, padded = len(draws) - _NOISE, point[_PULL], range(-(-count // 16) * 16)
    partial, noise = draws[_OWN if size <= 4 else _PARTIAL], draws[_NOISE:]
    for j in range(4, size):
        for s in padded:
            partial[s] = (partial[s] if j > 4 else draws[_OWN, s]) + pull[j] * noise[j, s]
    gain, base, lowest, highest = constants[_GAIN], constants[_BASE] + 1e-300, constants[_LOWEST], constants[_HIGHEST]
    offset, shift = base + point[_SIZE, 0], point[_BIAS, target] if shifted else 0.0
    (p, q, u, v), b, c, d = (pull[0], pull[1], pull[2], pull[3]), min(1, size - 1), min(2, size - 1), min(3, size - 1)
    beyond = 0
    for s in padded:
        divisor = offset + partial[s] + p * noise[0, s] + q * noise[b, s] + u * noise[c, s] + v * noise[d, s]
        weight = gain / (divisor if divisor > base else base)
        weight = lowest if lowest > weight else weight
        weight = highest if weight > highest else weight
        value = draws[_VALUE, s] = draws[_ROBUST, s] + sign * weight * (noise[target, s] + shift)
        beyond += value > best
    return beyond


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
        own[left] = value = values[s]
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
def _keep(source: Array, count: int, best: float, order: Array, kept: Array) -> int:
    """Moves the draws that can pass the `best` to the front of `kept`, with NaN after them, and counts them."""
    left = np.uint64(0)
    for s in range(count):
        order[left] = s
        left += np.uint64(source[_TOP, s] > best)
    count = int(np.int64(left))
    for row in range(_TOP, len(kept)):
        for s in range(count):
            kept[row, s] = source[row, order[s]]
    fill(kept[_ROBUST, count : -(-count // 16) * 16], np.nan)
    return count


@inner_kernel
def _ceilings(
    every: Array, robust: Array, target: int, sign: float, shift: float, reach: float, constants: Array
) -> None:
    """The most that each draw's error can be. `shift` bounds sign·d, and `reach`² is the largest Dᵢ² at a distance of 1."""
    gain, base, allowance = constants[_GAIN], constants[_BASE] + 1e-300, constants[_ALLOWANCE]
    peak = max(allowance, base - allowance)
    most_step = gain * reach * np.sqrt(peak) / (peak - allowance + base)
    most_weight = min(gain / base, constants[_HIGHEST])
    if not (gain >= 0 and constants[_BASE] > 0):
        most_step, most_weight = np.inf, 0.0
    own, top, noise = every[_ROBUST], every[_TOP], every[_NOISE + target]
    for s in range(len(robust)):
        step = most_weight * max(sign * noise[s] + shift, 0.0)
        own[s] = sign * robust[s]
        top[s] = own[s] + (most_step if step > most_step or not most_weight else step)


@kernel
def _quantiles(
    mixings: Array, normals: Array, centres: Array, regions: Array, ball: Array, moves: Array, losses: Array, reach: Array,
    all_constants: Array, rank: int, shifted: bool,
) -> Array:  # fmt: skip
    """For each sample, the lowest and highest quantiles (2, t) of robust + w(D)·D, with D = noise + centre + region·p."""
    (samples, size), draws, dimension = centres.shape, normals.shape[1], ball.shape[1]
    every, kept = np.full((_NOISE + size, draws + 16), np.nan), np.empty((_NOISE + size, draws + 16))
    robust, weighted, ends = np.empty((size, draws)), np.empty((size, draws)), np.empty((samples, 2, size))
    points, spare, order = (
        np.zeros((len(ball) + len(moves), 4, max(size, 4))),
        np.empty((2, draws + 1)),
        np.empty(draws + 1, np.uint64),
    )
    for sample in range(samples):
        centre, region, loss, constants = centres[sample], regions[sample], losses[sample], all_constants[sample]
        for i in range(size):
            combine(robust[i], mixings[sample, i], normals)
            combine(every[_NOISE + i, :draws], mixings[sample, size + i], normals)
        fill(every[_OWN], -constants[_ALLOWANCE])
        for i in range(size):
            combine(weighted[i], loss[i], every[_NOISE:])
        add_products(every[_OWN, :draws], 1.0, weighted, every[_NOISE:], 0, size)
        for place in range(len(ball)):
            for k in range(dimension):
                points[place, _PLACE, k] = ball[place, k]
            _locate(points[place], centre, region, loss)
        for end in range(2 * size):
            i, sign, radius = end % size, -1.0 if end < size else 1.0, 0.0
            for k in range(dimension):
                radius += region[i, k] ** 2
            shift = sign * centre[i] + np.sqrt(radius) if shifted else 0.0
            _ceilings(every, robust[i], i, sign, shift, reach[sample, i] if shifted else np.inf, constants)
            source, count, best, winner = every, draws, -np.inf, 0
            for place in range(len(points)):
                if place >= len(ball):  # each move starts from the best point so far
                    for k in range(dimension):
                        points[place, _PLACE, k] = points[winner, _PLACE, k] + moves[place - len(ball), k]
                    _locate(points[place], centre, region, loss)
                if _try(source, count, points[place], constants, i, sign, shifted, best) >= rank:
                    floor = best if place else _floor(source[_VALUE], count, rank)
                    best, winner = _ranked(source[_VALUE], count, rank, floor, spare), place
                    if place < len(ball):
                        source, count = kept, _keep(source, count, best, order, kept)
                elif not place:  # the errors are not numbers
                    best = np.nan
                    break
            ends[sample, end // size, i] = sign * best
    return ends


def outermost_quantiles(
    rule: Rule,
    pair: Pair,
    batch: tuple[int, ...],
    simulations: Callable[[], Iterator[Simulated]],
    rank: int,
    shifted: bool,
) -> Array | None:
    """None unless the rule is a `Shrinkage`."""
    shrinkage = rule(pair.redrawn(pair.robust, pair.efficient))
    if not isinstance(shrinkage, Shrinkage):
        return None
    size, centre = pair.robust.shape[-1], spread_over(pair.difference, batch, 1)
    loss = spread_over(np.eye(size) if pair.loss is None else pair.loss, batch, 2)
    limits = (0.0, 1.0) if shrinkage.clip else (-np.inf, np.inf)
    listed = shrinkage.gain, shrinkage.base, 0.0 if shrinkage.allowance is None else shrinkage.allowance, *limits
    constants = np.stack([spread_over(each, batch, 0) for each in listed], axis=-1)
    reach = np.nan_to_num(np.sqrt(diagonal(inverse(loss))), nan=np.inf, posinf=np.inf)
    ends = np.full((*batch, 2, size), np.nan)
    for drawn in simulations():
        items = drawn.items
        given = drawn.mixing, drawn.normals, centre[items], drawn.regions, drawn.ball, drawn.moves
        arrays: list[Any] = [for_reading(each) for each in (*given, loss[items], reach[items], constants[items])]
        ends[items] = _quantiles(*arrays, rank, shifted)
    return ends
