"""The search of the two-step interval, for shrinkage rules. Plain twin: `two_step.plain_extremes`.

Only the outermost quantile matters, so a point's draws are sorted only when enough lie beyond the best so far.
"""

import numpy as np

from estimators.kernels.lanes import WIDTH, count_above, if_above, load, splat, store
from estimators.linalg import Array, kernel

_OWN, _WEIGHT, _VALUES = range(3)


@kernel
def _weigh(noise: Array, d: Array, pull: Array, loss: Array, constants: Array, work: Array) -> None:
    """The weight of every draw of D = noise + d."""
    gain, base, lowest, highest, offset = constants[0], constants[1] + 1e-300, constants[3], constants[4], 0.0
    for i in range(len(d)):
        pull[i] = 0
        for j in range(len(d)):
            pull[i] += 2 * loss[i, j] * d[j]
        offset += pull[i] * d[i] / 2
    for s in range(0, noise.shape[1], WIDTH):
        excess = load(work, (_OWN, s)) + offset
        for i in range(len(d)):
            excess += pull[i] * load(noise, (i, s))
        share = gain / (if_above(excess, 0.0, excess, 0.0) + base)
        store(work, (_WEIGHT, s), if_above(share, highest, highest, if_above(lowest, share, lowest, share)))


@kernel
def _quantile(
    robust: Array, noise: Array, i: int, shift: float, sign: float, best: float, work: Array, leaders: Array
) -> float:
    """The len(leaders)-th largest of sign·error for target i, or `best` if that is larger."""
    beyond = 0
    for s in range(0, noise.shape[1], WIDTH):
        value = sign * (load(robust, (i, s)) + load(work, (_WEIGHT, s)) * (load(noise, (i, s)) + shift))
        store(work, (_VALUES, s), value)
        beyond += count_above(value, best)
    if beyond < len(leaders):
        return best
    leaders[:] = best
    for tile in range(0, noise.shape[1], WIDTH):
        if count_above(load(work, (_VALUES, tile)), leaders[-1]):
            for s in range(tile, tile + WIDTH):
                found, place = work[_VALUES, s], len(leaders) - 1
                if found > leaders[place]:
                    while place and leaders[place - 1] < found:
                        leaders[place] = leaders[place - 1]
                        place -= 1
                    leaders[place] = found
    return float(leaders[-1])


@kernel
def shrinkage_extremes(
    robust: Array, noise: Array, centre: Array, region: Array, ball: Array, moves: Array,
    loss: Array, constants: Array, work: Array, rank: int, shifted: bool,
) -> Array:  # fmt: skip
    """The lowest and highest quantiles (2, t) of robust + w(D)·D, with D = noise + centre + region·p and |p| ≤ 1.

    `robust` and `noise` are (t, draws), padded with NaN to whole tiles, and `work` is (3, draws). `constants` are a
    Shrinkage's gain, base and allowance, and the weight's limits. Unless `shifted`, w(D) multiplies the noise alone.
    """
    size, dimension = region.shape
    for s in range(0, noise.shape[1], WIDTH):
        distance = splat(-constants[2])
        for i in range(size):
            for j in range(size):
                distance += loss[i, j] * load(noise, (i, s)) * load(noise, (j, s))
        store(work, (_OWN, s), distance)
    best, where = np.full(2 * size, -np.inf), np.zeros((2 * size, dimension))
    leaders, d, pull, point = np.empty(rank), np.empty(size), np.empty(size), np.empty(dimension)
    for trial in range(len(ball) + 2 * size * len(moves)):
        move, end = divmod(trial - len(ball), 2 * size)
        square = 0.0
        for k in range(dimension):
            point[k] = ball[trial, k] if move < 0 else where[end, k] + moves[move, k]
            square += point[k] ** 2
        for k in range(dimension):
            point[k] /= max(np.sqrt(square), 1.0)
        for i in range(size):
            d[i] = centre[i]
            for k in range(dimension):
                d[i] += region[i, k] * point[k]
        _weigh(noise, d, pull, loss, constants, work)
        for each in range(0 if move < 0 else end, 2 * size if move < 0 else end + 1):
            i = each % size
            found = _quantile(robust, noise, i, d[i] * shifted, -1.0 if each < size else 1.0, best[each], work, leaders)
            if found > best[each]:
                best[each] = found
                for k in range(dimension):
                    where[each, k] = point[k]
    for i in range(size):
        best[i] = -best[i]
    return best.reshape(2, size)
