"""The union of simulated intervals over points d, for shrinkage rules. Plain twin: `intervals.plain_extremes`.

Only the outermost quantile matters, so a point is sorted only when enough of its draws lie beyond the best so far.
"""

import numpy as np

from estimators.linalg import Array, kernel


@kernel
def _beyond(values: Array, sign: float, best: float, rank: int, leaders: Array) -> float:
    """The rank-th largest of sign·values, given that at least `rank` of them exceed `best`."""
    leaders[:] = best
    for value in values:
        if sign * value > leaders[rank - 1]:
            place = rank - 1
            while place and leaders[place - 1] < sign * value:
                leaders[place] = leaders[place - 1]
                place -= 1
            leaders[place] = sign * value
    return float(leaders[rank - 1])


@kernel
def shrinkage_extremes(
    robust: Array, noise: Array, points: Array, loss: Array, constants: Array, rank: int, out: Array
) -> None:
    """The lowest and highest quantiles, into `out` (2, t), of robust + w(D)·D with D = noise + d over the points d.

    `robust` and `noise` are (t, draws); `constants` are a Shrinkage's gain, base, allowance and the weight's limits.
    """
    size, draws = noise.shape
    gain, base, allowance, lowest, highest = constants
    own, weight, values, leaders = np.zeros(draws), np.empty(draws), np.empty(draws), np.empty(rank)
    for i in range(size):
        for j in range(size):
            if loss[i, j] != 0:
                for s in range(draws):
                    own[s] += loss[i, j] * noise[i, s] * noise[j, s]
    out[0], out[1] = np.inf, -np.inf
    for d in points:
        offset = -allowance
        for i in range(size):
            pull = 0.0
            for j in range(size):
                pull += loss[i, j] * d[j]
            offset += pull * d[i]
            so_far = weight if i else own
            for s in range(draws):
                values[s] = so_far[s] + 2 * pull * noise[i, s]
            weight, values = values, weight
        for s in range(draws):
            weight[s] = min(max(gain / (base + max(weight[s] + offset, 0.0) + 1e-300), lowest), highest)
        for i in range(size):
            below, above, low, high, shift = 0, 0, out[0, i], out[1, i], d[i]
            for s in range(draws):
                value = robust[i, s] + weight[s] * (noise[i, s] + shift)
                values[s] = value
                below += value < low
                above += value > high
            if below >= rank:
                out[0, i] = -_beyond(values, -1.0, -low, rank, leaders)
            if above >= rank:
                out[1, i] = _beyond(values, 1.0, high, rank, leaders)
