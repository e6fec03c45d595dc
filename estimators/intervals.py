"""Confidence intervals after averaging or selection. Each function returns the lower and upper ends (..., t)."""

from functools import cache, partial
from typing import cast

import numpy as np
from scipy import special
from scipy.stats import qmc

from estimators.fit import Unavailable
from estimators.kernels.lanes import WIDTH, aligned
from estimators.kernels.two_step import shrinkage_extremes
from estimators.linalg import Array, diagonal, finite, gram, inverse_root, square_root
from estimators.pair import Joint, Pair
from estimators.rules import Rule, Shrinkage, weigh

Interval = tuple[Array, Array]


def standard_error(cov: Array) -> Array:
    return np.sqrt(np.maximum(diagonal(cov), 0))


def normal(estimate: Array, error: Array, level: float) -> Interval:
    half = special.ndtri((1 + level) / 2) * error
    return estimate - half, estimate + half


def conservative(pair: Pair, weight: Array, level: float) -> Interval:
    """Tian, Section 3.2, with half of 1 − level spent on the region for each target's bias.

    The simulated variable is normal, so its quantiles and their extremes over the region have a closed form. Less its
    estimated bias, any average is the robust estimate, whose own interval this one contains: it is valid for any rule.
    """
    errors = standard_error(pair.joint.mixed(weight)) + np.abs(weight[..., None]) * standard_error(
        pair.joint.difference
    )
    return normal(pair.robust, errors, (1 + level) / 2)


@cache
def search_points(dimension: int, count: int) -> tuple[Array, Array]:
    """Points spread over the unit ball, and ever shorter moves with which each end then climbs from its best point.

    A fixed set alone settles slowly in four dimensions. Three quarters of the points lie on the surface, where the
    quantiles are usually extreme; they are extreme inside when the region holds the bias that hurts most.
    """
    if dimension == 0:
        return np.zeros((1, 0)), np.zeros((0, 0))
    if dimension == 1:
        return np.linspace(-1, 1, 2 * count + 1)[:, None], np.zeros((0, 1))
    cube = qmc.Halton(dimension + 1, scramble=False).random(count + 1)[1:]
    directions = special.ndtri(cube[:, :-1])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    ball = directions * np.where(np.arange(count) < 3 * count // 4, 1, cube[:, -1] ** (1 / dimension))[:, None]
    there_and_back = np.stack([directions, -directions], axis=1).reshape(-1, dimension)
    return ball, there_and_back * np.geomspace(0.7, 0.07, 2 * count)[:, None]


def plain_extremes(
    rule: Rule, pair: Pair, robust: Array, noise: Array, region: Array, ball: Array, moves: Array, rank: int
) -> Array:
    """For one sample and any rule: the outermost quantiles (2, t) of Shi's (3.22) over d = difference + region·p."""

    def outward(point: Array) -> Array:
        drawn = pair.redrawn(robust.T, robust.T + noise.T + pair.difference + region @ point)
        errors = np.sort(drawn.robust + weigh(rule, drawn)[..., None] * drawn.difference, axis=0)
        return np.concatenate([-errors[rank - 1], errors[-rank]])

    spread = np.array([outward(point) for point in ball])
    best = spread.max(axis=0)
    for end, point in enumerate(ball[spread.argmax(axis=0)]):
        for move in moves:
            trial = (point + move) / max(np.linalg.norm(point + move), 1.0)
            if (found := outward(trial)[end]) > best[end]:
                best[end], point = found, trial
    return cast(Array, best.reshape(2, -1) * [[-1], [1]])


def two_step(rule: Rule, pair: Pair, law: Joint, level: float, seeds: Array, draws: int, points: int) -> Interval:
    """Shi (3.31) with α₁ = α₂. `law` is the pair's joint covariance; `seeds` has one entry per replication.

    The region (3.30) is centred at the difference of the estimates, with as many degrees of freedom as it has rank.
    """
    share = (1 - level) / 2
    rank = int(share / 2 * (draws + 1))
    if rank < 1:
        raise Unavailable(f"a two-step interval at level {level} needs at least {int(2 / share)} draws")
    try:
        shrinkage = rule(pair.redrawn(pair.robust, pair.efficient))
    except Unavailable:
        raise Unavailable("a two-step interval cannot simulate a J statistic; use `interval: conservative`") from None
    estimate = pair.robust + weigh(rule, pair)[..., None] * pair.difference
    batch, size = estimate.shape[:-1], estimate.shape[-1]

    def spread(array: Array | float, core: int) -> Array:
        return np.broadcast_to(array, batch + np.shape(array)[np.ndim(array) - core :])

    # With e = root·n₁ the noise in the difference, the robust error is slope·n₁ + rest·n₂.
    root, df = square_root(law.difference)
    slope = (law.cross - law.robust) @ inverse_root(law.difference)
    rest = square_root(law.robust - gram(slope.mT))[0]
    region = spread(root * np.sqrt(special.chdtri(np.maximum(df, 1), share))[..., None, None], 2)
    mixing = spread(np.concatenate(np.broadcast_arrays(slope, rest), axis=-1), 2)
    root, df, centre = spread(root, 2), spread(df, 0), spread(pair.difference, 1)
    loss = spread(np.eye(size) if pair.loss is None else pair.loss, 2)
    if isinstance(shrinkage, Shrinkage):
        limits = (0.0, 1.0) if shrinkage.clip else (-np.inf, np.inf)
        allowance = 0.0 if shrinkage.allowance is None else shrinkage.allowance
        constants = np.stack(
            [spread(each, 0) for each in (shrinkage.gain, shrinkage.base, allowance, *limits)], axis=-1
        )
    else:
        parts = [spread(part, 2) for part in (pair.joint.robust, pair.joint.efficient, pair.joint.cross)]

    ends = np.full((*batch, 2, size), np.nan)
    padded = -(-draws // WIDTH) * WIDTH
    normals, work = np.full((2 * size, padded), np.nan), aligned(3, padded)
    robust, noise = aligned(2, size, padded)
    usable = finite(estimate, 1) & finite(mixing, 2)
    for replication, seed in enumerate(seeds):
        normals[:, :draws] = np.random.default_rng([int(seed), 2]).standard_normal((2 * size, draws))
        for cell in np.ndindex(batch[:-1]):
            item = (*cell, replication)
            if not usable[item]:
                continue
            np.matmul(mixing[item], normals, out=robust)
            np.matmul(root[item], normals[:size], out=noise)
            ball, moves = search_points(int(df[item]), points)
            axes = region[item][:, size - df[item] :].copy()
            if isinstance(shrinkage, Shrinkage):
                ends[item] = shrinkage_extremes(
                    robust,
                    noise,
                    centre[item].copy(),
                    axes,
                    ball,
                    moves,
                    loss[item].copy(),
                    constants[item],
                    work,
                    rank,
                )
            else:
                joint = partial(Joint, *(part[item] for part in parts))
                one = Pair(np.zeros(size), centre[item], joint, loss[item], pair.n)
                ends[item] = plain_extremes(rule, one, robust[:, :draws], noise[:, :draws], axes, ball, moves, rank)
    return estimate - ends[..., 1, :], estimate - ends[..., 0, :]
