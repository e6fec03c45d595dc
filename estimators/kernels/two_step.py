"""The search of the two-step interval, for shrinkage rules. Plain twin: `two_step.plain_extremes`.

Only the outermost quantile matters. Shrinkage moves a draw by a bounded amount, so each end searches among the few draws
that can still pass its best value, and sorts those only when enough of them do.
"""

import numpy as np

from estimators.kernels.compiling import kernel
from estimators.kernels.lanes import count_above, if_above, load, splat, store
from estimators.kernels.tiles import WIDTH
from estimators.linalg import Array

#: The rows of `work`: a draw's error at the point tried, the most that it can be, its robust part, its own distance, its noise.
VALUE, TOP, ROBUST, OWN, NOISE = range(5)


@kernel
def _aim(point: Array, centre: Array, region: Array, loss: Array, aim: Array) -> None:
    """Row 0 becomes d, row 1 twice loss·d, and row 2 starts with d's own distance."""
    size = len(centre)
    for i in range(size):
        total = centre[i]
        for k in range(len(point)):
            total += region[i, k] * point[k]
        aim[0, i] = total
    offset = 0.0
    for i in range(size):
        total = 0.0
        for j in range(size):
            total += loss[i, j] * aim[0, j]
        aim[1, i] = 2 * total
        offset += total * aim[0, i]
    aim[2, 0] = offset


@kernel
def _quantile(
    work: Array,
    count: int,
    aim: Array,
    i: int,
    sign: float,
    shifted: bool,
    constants: Array,
    best: float,
    leaders: Array,
) -> float:
    """The len(leaders)-th largest of sign·error for target i among the first `count` draws, or `best` if that is larger."""
    gain, base, lowest, highest, beyond = constants[0], constants[1] + 1e-300, constants[3], constants[4], 0
    shift = aim[0, i] if shifted else 0.0
    for s in range(0, count, WIDTH):
        excess = load(work, (OWN, s)) + aim[2, 0]
        for j in range(aim.shape[1]):
            excess += aim[1, j] * load(work, (NOISE + j, s))
        share = gain / (if_above(excess, 0.0, excess, 0.0) + base)
        share = if_above(share, highest, highest, if_above(lowest, share, lowest, share))
        value = load(work, (ROBUST, s)) + sign * share * (load(work, (NOISE + i, s)) + shift)
        store(work, (VALUE, s), value)
        beyond += count_above(value, best)
    if beyond < len(leaders):
        return best
    for place in range(len(leaders)):
        leaders[place] = best
    for s in range(count):
        found, place = work[VALUE, s], len(leaders) - 1
        if found > leaders[place]:
            while place and leaders[place - 1] < found:
                leaders[place] = leaders[place - 1]
                place -= 1
            leaders[place] = found
    return float(leaders[-1])


@kernel
def _keep(source: Array, count: int, best: float, work: Array) -> int:
    """Moves the draws that can pass `best` to the front of `work`, and fills their last tile with NaN."""
    kept = 0
    for s in range(count):
        if source[TOP, s] > best:
            for row in range(TOP, len(work)):
                work[row, kept] = source[row, s]
            kept += 1
    for s in range(kept, -(-kept // WIDTH) * WIDTH):
        work[ROBUST, s] = np.nan
    return kept


@kernel
def _ceilings(every: Array, robust: Array, i: int, sign: float, shift: float, reach: float, constants: Array) -> None:
    """`shift` bounds sign·d over the region, and `reach`² is the largest Dᵢ² at a distance of 1."""
    gain, base, allowance, highest = constants[0], constants[1] + 1e-300, constants[2], constants[4]
    peak = max(allowance, base - allowance)
    most_step, most_weight = gain * reach * np.sqrt(peak) / (peak - allowance + base), min(gain / base, highest)
    if not (gain >= 0 and constants[1] > 0):
        most_step, most_weight = np.inf, 0.0
    for s in range(0, every.shape[1], WIDTH):
        own, step = sign * load(robust, (i, s)), sign * load(every, (NOISE + i, s)) + shift
        step = most_weight * if_above(step, 0.0, step, 0.0)
        store(every, (ROBUST, s), own)
        store(every, (TOP, s), own + (if_above(step, most_step, most_step, step) if most_weight else splat(most_step)))


@kernel
def shrinkage_extremes(
    robust: Array, noise: Array, centre: Array, region: Array, ball: Array, moves: Array,
    loss: Array, reach: Array, constants: Array, scratch: Array, rank: int, shifted: bool,
) -> Array:  # fmt: skip
    """The lowest and highest quantiles (2, t) of robust + w(D)·D, with D = noise + centre + region·p and |p| ≤ 1.

    `robust` and `noise` are (t, draws), padded with NaN to whole tiles, and `scratch` is (2, NOISE + t, draws). `constants`
    are a Shrinkage's gain, base and allowance, and the weight's limits. Unless `shifted`, w(D) multiplies the noise alone.
    """
    (size, dimension), draws, every, work = region.shape, noise.shape[1], scratch[0], scratch[1]
    for s in range(0, draws, WIDTH):
        distance = splat(-constants[2])
        for i in range(size):
            store(every, (NOISE + i, s), load(noise, (i, s)))
            for j in range(size):
                distance += loss[i, j] * load(noise, (i, s)) * load(noise, (j, s))
        store(every, (OWN, s), distance)
    aims, aim, ends = np.empty((len(ball), 3, size)), np.empty((3, size)), np.empty((2, size))
    leaders, where, point = np.empty(rank), np.empty(dimension), np.empty(dimension)
    for trial in range(len(ball)):
        _aim(ball[trial], centre, region, loss, aims[trial])
    for end in range(2 * size):
        i, sign, radius, winner = end % size, -1.0 if end < size else 1.0, 0.0, 0
        for k in range(dimension):
            radius += region[i, k] ** 2
        shift = sign * centre[i] + np.sqrt(radius) if shifted else 0.0
        _ceilings(every, robust, i, sign, shift, reach[i] if shifted else np.inf, constants)
        best = _quantile(every, draws, aims[0], i, sign, shifted, constants, -np.inf, leaders)
        count = _keep(every, draws, best, work)
        for trial in range(1, len(ball)):
            found = _quantile(work, count, aims[trial], i, sign, shifted, constants, best, leaders)
            if found > best:
                best, winner = found, trial
                if count > WIDTH:
                    count = _keep(work, count, best, work)
        for k in range(dimension):
            where[k] = ball[winner, k]
        for move in range(len(moves)):
            square = 0.0
            for k in range(dimension):
                point[k] = where[k] + moves[move, k]
                square += point[k] ** 2
            for k in range(dimension):
                point[k] /= max(np.sqrt(square), 1.0)
            _aim(point, centre, region, loss, aim)
            found = _quantile(work, count, aim, i, sign, shifted, constants, best, leaders)
            if found > best:
                best, where, point = found, point, where
        ends[end // size, i] = sign * best
    return ends
