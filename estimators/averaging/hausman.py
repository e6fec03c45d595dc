"""Hausman's (1978) test that two estimates have the same limit."""

from typing import NamedTuple

import numpy as np
from scipy import special

from estimators.averaging.pair import NEGLIGIBLE, Pair
from estimators.numerics.linalg import Array, dot, missing_with, relative_spectrum, whiten

#: The most often that any small direction stands out without a bias, and so the most that they add to the test's size.
_BY_CHANCE = 0.01


class HausmanTest(NamedTuple):
    """The chi-squared `statistic`, its degrees of freedom `df`, and the `p_value`."""

    statistic: float
    df: int
    p_value: float

    @classmethod
    def of(cls, pair: Pair) -> "HausmanTest":
        """The test of one sample's pair. With few clusters, the statistic is the χ² value that has the tail of its F."""
        statistic, df = _wald(pair)
        if np.isfinite(pair.clusters):
            factor, rest = _hotelling(df, pair.clusters)
            statistic = np.minimum(special.chdtri(df, special.fdtrc(df, rest, statistic * factor)), statistic)
        return cls(statistic.item(), df.item(), special.chdtrc(df, statistic).item())


def counted_directions(variances: Array, along: Array, most: int | None, resolution: float) -> Array:
    """Which directions (..., t) hold a real difference, from their ascending `variances` and the difference `along` them.

    An estimated covariance has full rank even where the true one has not. Where the models tell the rank, the `most`
    largest directions count, however small. Where they do not, those count that reach the `resolution`, after
    Lütkepohl and Burda (1997), or a quarter of the largest.

    With a resolution, further ones can count. A wrong model's residuals raise its variance in every direction, so one
    that reaches both the resolution and that quarter does. So does any whose own difference stands out, since a small
    direction may be real and hold the whole bias.
    """
    varies, quarter = variances > NEGLIGIBLE, variances[..., -1:] / 4
    if most is None:
        counted = varies & (variances > np.minimum(quarter, resolution))
    else:
        counted = varies & (np.arange(variances.shape[-1])[::-1] < most)
    if not resolution:
        return np.asarray(counted)
    counted = counted | (variances > np.maximum(quarter, resolution))
    others = (varies & ~counted).sum(axis=-1, keepdims=True)
    critical = special.chdtri(1, _BY_CHANCE / np.arange(1, variances.shape[-1] + 2))[np.maximum(others - 1, 0)]
    return np.asarray(counted | (varies & (along**2 > critical * variances)))


def _by_rank(
    difference: Array, noise: Array, scale: Array, most: int | None, resolution: float = 0.0
) -> tuple[Array, Array]:
    variances, along = relative_spectrum(noise, scale, difference)
    tested = counted_directions(variances, along, most, resolution)
    statistic = (along**2 / np.where(tested, variances, np.inf)).sum(axis=-1)
    return missing_with(statistic, variances[..., -1]), np.maximum(tested.sum(axis=-1), 1)


def _wald(pair: Pair) -> tuple[Array, Array]:
    """D′Var(D)⁻D for the difference D of the estimates, and its degrees of freedom, each (...).

    It looks in the `counted_directions` of Var(D) against the two estimates' variance, which are free of units.
    """
    noise, scale, size = pair.joint.difference, pair.joint.robust + pair.joint.efficient, pair.robust.shape[-1]
    most = min(pair.most_rank or size, size)
    if most < size or (size > 1 and (pair.resolution or noise.ndim == 2)):
        return _by_rank(pair.difference, noise, scale, pair.most_rank, pair.resolution)
    # This has a Cholesky factor just where no direction is negligible, and then no spectrum is needed.
    white = whiten(noise - NEGLIGIBLE * scale, pair.difference[..., None])[..., 0]
    statistic = np.array(dot(white, white))
    df, hard = np.full(statistic.shape, size), np.isnan(statistic)
    if hard.any():
        parts = (pair.difference, 1), (noise, 2), (scale, 2)
        difference, noise, scale = (np.broadcast_to(part, hard.shape + (size,) * core)[hard] for part, core in parts)
        statistic[hard], df[hard] = _by_rank(difference, noise, scale, most)
    return statistic, df


def _hotelling(df: Array, clusters: float) -> tuple[Array, Array]:
    """The test from G clusters: the Wald statistic times (G − df) / (G·df) is F(df, G − df), as Hotelling's is: Hansen (2007).

    This gives that factor, and G − df.
    """
    rest = np.maximum(clusters - df, 1)
    return rest / (clusters * df), rest


def hausman_accepts(pair: Pair, level: float) -> Array:
    """1 where the test does not reject at the significance `level`, 0 where it does, and NaN without a statistic."""
    statistic, df = _wald(pair)
    every_df = np.arange(1, pair.robust.shape[-1] + 1)
    critical = special.chdtri(every_df, level)
    if np.isfinite(pair.clusters):
        factor, rest = _hotelling(every_df, pair.clusters)
        critical = np.maximum(critical, special.fdtri(every_df, rest, 1 - level) / factor)
    return missing_with(statistic <= critical[df - 1], statistic)
