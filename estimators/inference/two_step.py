"""Shi's two-step interval after averaging: the union of simulated intervals over a confidence region for the bias."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from math import ceil
from typing import cast

import numpy as np
from scipy import special

from estimators.averaging.pair import Joint, Pair
from estimators.averaging.rules import Rule, weigh
from estimators.failures import Unavailable
from estimators.inference.intervals import Interval
from estimators.numerics.linalg import Array, finite
from estimators.numerics.normals import standard_normals
from estimators.speed import accelerated


@cache
def search_points(dimension: int, count: int, climb: bool = True) -> tuple[Array, Array]:
    """Points spread over the unit ball, and ever shorter moves with which each end then climbs from its best point.

    A fixed set alone settles slowly in four dimensions. Three quarters of the points lie on the surface, where the
    quantiles are usually extreme; they are extreme inside when the region holds the bias that hurts most. Without `climb` the
    points are uniform in the ball, and there are no moves.
    """
    if dimension == 0:
        return np.zeros((1, 0)), np.zeros((0, 0))
    if dimension == 1:
        return np.linspace(-1, 1, 2 * count + 1)[:, None], np.zeros((0, 1))
    from scipy.stats import qmc  # slow to load, and one target does without

    cube = qmc.Halton(dimension + 1, scramble=False).random(count + 1)[1:]
    directions = special.ndtri(cube[:, :-1])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    if not climb:
        return directions * cube[:, -1:] ** (1 / dimension), np.zeros((0, dimension))
    ball = directions * np.where(np.arange(count) < 3 * count // 4, 1, cube[:, -1] ** (1 / dimension))[:, None]
    there_and_back = np.stack([directions, -directions], axis=1).reshape(-1, dimension)
    return ball, there_and_back * np.geomspace(0.7, 0.07, 2 * count)[:, None]


def _of_one_sample(
    rule: Rule,
    pair: Pair,
    robust: Array,
    noise: Array,
    region: Array,
    ball: Array,
    moves: Array,
    rank: int,
    shifted: bool,
) -> Array:
    """For one sample and any rule: the outermost quantiles (2, t) of Shi's (3.22) over d = difference + region·p."""

    def outward(point: Array) -> Array:
        drawn = pair.redrawn(robust.T, robust.T + noise.T + pair.difference + region @ point)
        step = drawn.difference if shifted else noise.T
        errors = np.sort(drawn.robust + weigh(rule, drawn)[..., None] * step, axis=0)
        return np.concatenate([-errors[rank - 1], errors[-rank]])

    spread = np.array([outward(point) for point in ball])
    best = spread.max(axis=0)
    for end, point in enumerate(ball[spread.argmax(axis=0)]):
        for move in moves:
            trial = (point + move) / max(np.linalg.norm(point + move), 1.0)
            if (found := outward(trial)[end]) > best[end]:
                best[end], point = found, trial
    return cast(Array, best.reshape(2, -1) * [[-1], [1]])


@dataclass(frozen=True)
class Simulated:
    """Some samples of one replication. `mixing` times `normals` draws the robust error, then the difference's noise."""

    items: tuple[Array, ...]
    mixing: Array
    normals: Array
    regions: Array
    ball: Array
    moves: Array


def spread_over(array: Array | float, batch: tuple[int, ...], core: int) -> Array:
    """The array, whose last `core` axes belong to one sample, for every sample of the batch."""
    return np.broadcast_to(array, batch + np.shape(array)[np.ndim(array) - core :])


def _simulations(
    true_joint: Joint, usable: Array, share: float, seeds: Array, draws: int, points: int, climb: bool
) -> Iterator[Simulated]:
    """Cells share a replication's normal draws."""
    batch, size = usable.shape, true_joint.robust.shape[-1]
    # With root·n₁ the noise in the difference, the robust error is slope·n₁ + rest·n₂.
    (root, slope, df), rest = true_joint.noise_roots, true_joint.rest_root
    region = spread_over(root * np.sqrt(special.chdtri(np.maximum(df, 1), share))[..., None, None], batch, 2)
    mixing = np.zeros((*batch, 2 * size, 2 * size))
    mixing[..., :size, :size], mixing[..., :size, size:], mixing[..., size:, :size] = slope, rest, root
    df, usable = spread_over(df, batch, 0), usable & finite(mixing, 2)
    for replication, seed in enumerate(seeds):
        normals = standard_normals(np.random.default_rng([int(seed), 2]), (2 * size, draws))
        own = np.where(usable[..., replication], df[..., replication], -1)
        for dimension in set(own.ravel().tolist()) - {-1}:
            cells = np.argwhere(own == dimension)
            items = *cells.T, np.full(len(cells), replication)
            axes = region[items][..., size - dimension :].copy()
            yield Simulated(items, mixing[items], normals, axes, *search_points(dimension, points, climb))


@accelerated
def outermost_quantiles(
    rule: Rule,
    pair: Pair,
    batch: tuple[int, ...],
    simulations: Callable[[], Iterator[Simulated]],
    rank: int,
    shifted: bool,
) -> Array:
    """The lowest and highest quantiles (..., 2, t) of each sample's simulated error, over its region for the bias."""
    ends = np.full((*batch, 2, pair.robust.shape[-1]), np.nan)
    for drawn in simulations():
        for item, mixing, region in zip(zip(*drawn.items, strict=True), drawn.mixing, drawn.regions, strict=True):
            one, (robust, noise) = pair.of_sample(batch, item), np.split(mixing @ drawn.normals, 2)
            ends[item] = _of_one_sample(rule, one, robust, noise, region, drawn.ball, drawn.moves, rank, shifted)
    return ends


def two_step_interval(
    rule: Rule, pair: Pair, true_joint: Joint, level: float, seeds: Array, draws: int, points: int, shifted: bool = True
) -> Interval:
    """The ends (..., t) of the two-step interval: Shi (3.31) with α₁ = α₂.

    `true_joint` is the pair's joint covariance; `seeds` has one entry per replication. The region (3.30) is centred at
    the difference of the estimates, with as many degrees of freedom as it has rank. Unless `shifted`, d enters the
    weight (3.21) but not the term ξ + d of (3.22). That recovers Shi's Table 1, and Lemma 3 does not cover it.
    """
    share = (1 - level) / 2
    rank = int(share / 2 * (draws + 1)) if shifted else ceil(share / 2 * draws)
    if rank < 1:
        raise Unavailable(f"a two-step interval at level {level} needs at least {int(2 / share)} draws")
    estimate = pair.robust + weigh(rule, pair)[..., None] * pair.difference
    try:
        rule(pair.redrawn(pair.robust, pair.efficient))
    except Unavailable:
        raise Unavailable("a two-step interval cannot simulate a J statistic or residuals; remove `interval`") from None
    simulations = partial(_simulations, true_joint, finite(estimate, 1), share, seeds, draws, points, climb=shifted)
    ends = outermost_quantiles(rule, pair, estimate.shape[:-1], simulations, rank, shifted)
    return estimate - ends[..., 1, :], estimate - ends[..., 0, :]
