"""The simulated errors of a shrinkage rule at points of the bias's region, among which `two_step.py` searches.

Plain twin: `two_step.plain_extremes`.
"""

from typing import Any

from estimators.kernels.compiler.memory import Indices, Scalars, Strided, Tiles, local
from estimators.kernels.compiler.simd import (
    Place,
    Simd,
    horizontal_sum,
    if_above,
    loop,
    positions,
    span,
    sqrt,
    tiles_of,
    total,
)
from estimators.kernels.compiler.tiles import WIDTH
from estimators.kernels.compiler.unrolling import Unrolled

#: Of a draw: its error at the point tried, the most that this can be, its robust part, its own distance, and its noise.
VALUE, TOP, ROBUST, OWN, NOISE = range(5)
#: Of a search: a Shrinkage's three numbers, the weight's limits, the rank, and then what changes from end to end.
GAIN, BASE, ALLOWANCE, LOWEST, HIGHEST, RANK, SIGN, BEST = range(8)
#: The draws that are kept, the end's target, and the points to try: the first, and the one after the last.
COUNT, TARGET, FIRST, STOP = range(4)
#: A point has rows for its place in the ball, its bias d and 2Υd, each by target, and then a last one for d′Υd.
PLACE, BIAS, PULL = range(3)
#: Of the last point tried: how many draws pass the best, and its number.
BEYOND, TRIED = range(2)


@Unrolled
def mix_draws(
    mixing: Scalars, normals: Strided, loss: Scalars, numbers: Scalars, robust: Strided, draws: Strided
) -> None:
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
            robust[i, at], draws[NOISE + i, at] = mixed(i), noise[i]
        draws[OWN, at] = total(span(size), square) - numbers[ALLOWANCE]


@Unrolled
def locate_points(
    origin: Scalars, steps: Strided, region: Scalars, loss: Scalars, places: Indices, points: Strided
) -> None:
    """The points that the steps to try lead to, within the unit ball. d is `region` times the place and a last 1."""
    size = loss.shape[1]
    place, bias, pull = local(size), local(size), local(size)
    for tile in loop((places[STOP] + (WIDTH - 1)) // WIDTH, places[FIRST] // WIDTH):
        at = tile * WIDTH
        for k in span(size):
            place[k] = origin[k] + steps[k, at]
        square = total(span(size), lambda k: place[k] * place[k])
        shrink = 1.0 / sqrt(if_above(square, 1.0, square, 1.0))
        for k in span(size):
            place[k] = points[PLACE * size + k, at] = place[k] * shrink
        for i in span(size):
            bias[i] = total(span(size), lambda k: region[i, k] * place[k], region[i, size])
            points[BIAS * size + i, at] = bias[i]
        for i in span(size):
            pull[i] = points[PULL * size + i, at] = 2.0 * total(span(size), lambda j: loss[i, j] * bias[j])
        points[3 * size, at] = 0.5 * total(span(size), lambda i: pull[i] * bias[i])


@Unrolled
def try_points(
    draws: Strided, points: Scalars, numbers: Scalars, places: Indices, size: int, last: Tiles, shifted: bool
) -> None:
    """Tries the points in turn, until one has a quantile beyond the best. The draws keep their sign·error there."""
    target, count = places[TARGET], local()
    gain, lowest, highest, sign, best = (numbers[k] for k in (GAIN, LOWEST, HIGHEST, SIGN, BEST))
    base, pull = numbers[BASE] + 1e-300, local(size)
    count[()] = 0.0
    for point in loop(places[STOP], places[FIRST], while_above=lambda: (numbers[RANK], count[()])):
        for j in span(size):
            pull[j] = points[PULL * size + j, point]
        offset = base + points[3 * size, point]
        shift = sign * points[BIAS * size + target, point] if shifted else 0.0
        count[()] = 0.0
        for tile in loop((places[COUNT] + (WIDTH - 1)) // WIDTH):
            at = tile * WIDTH
            divisor = total(span(size), lambda j: pull[j] * draws[NOISE + j, at], offset + draws[OWN, at])
            share = gain / if_above(divisor, base, divisor, base)
            share = if_above(lowest, share, lowest, share)
            share = if_above(share, highest, highest, share)
            value = draws[VALUE, at] = draws[ROBUST, at] + share * (sign * draws[NOISE + target, at] + shift)
            count[()] += if_above(value, best, 1.0, 0.0)
        count[()] = horizontal_sum(count[()])
        last[TRIED] = positions(point)
    last[BEYOND] = count[()]
