"""Hausman's (1978) test that two estimates have the same limit."""

from typing import NamedTuple

import numpy as np
from scipy import special

from estimators.averaging.pair import NEGLIGIBLE, Pair, is_resolved
from estimators.numerics.linalg import Array, dot, missing_with, relative_spectrum, whiten


class HausmanTest(NamedTuple):
    """The chi-squared `statistic`, its degrees of freedom `df`, and the `p_value`."""

    statistic: float
    df: int
    p_value: float

    @classmethod
    def of(cls, pair: Pair) -> "HausmanTest":
        """From a pair of one sample."""
        statistic, df = hausman_statistic(pair)
        return cls(statistic.item(), df.item(), special.chdtrc(df, statistic).item())


def _by_rank(difference: Array, noise: Array, scale: Array, most: int, resolution: float = 0.0) -> tuple[Array, Array]:
    variances, along = relative_spectrum(noise, scale, difference)
    tested = is_resolved(variances, resolution)
    rivals = variances[..., :-most] > np.maximum(variances[..., -1:] / 4, resolution)
    tested[..., :-most] = rivals if resolution else False
    statistic = (along**2 / np.where(tested, variances, np.inf)).sum(axis=-1)
    return missing_with(statistic, variances[..., -1]), np.maximum(tested.sum(axis=-1), 1)


def hausman_statistic(pair: Pair) -> tuple[Array, Array]:
    """D′Var(D)⁻D for the difference D of the estimates, and its degrees of freedom, each (...).

    An estimated covariance has full rank even where the true one has not. So the test looks only in the `most_rank`
    directions in which the difference varies most against the two estimates, whatever their units. Of those it
    leaves out any below the pair's `resolution`, unless they have a quarter of the variance of the first.

    Where there is a resolution, a further direction that reaches it and that quarter is tested too. A wrong model's
    residuals raise its variance in every direction, so the one that holds the bias need not come first.
    """
    noise, scale, size = pair.joint.difference, pair.joint.robust + pair.joint.efficient, pair.robust.shape[-1]
    most = min(pair.most_rank or size, size)
    if most < size or (size > 1 and (pair.resolution or noise.ndim == 2)):
        return _by_rank(pair.difference, noise, scale, most, pair.resolution)
    # This has a Cholesky factor just where no direction is negligible, and then no spectrum is needed.
    white = whiten(noise - NEGLIGIBLE * scale, pair.difference[..., None])[..., 0]
    statistic = np.array(dot(white, white))
    df, hard = np.full(statistic.shape, size), np.isnan(statistic)
    if hard.any():
        parts = (pair.difference, 1), (noise, 2), (scale, 2)
        difference, noise, scale = (np.broadcast_to(part, hard.shape + (size,) * core)[hard] for part, core in parts)
        statistic[hard], df[hard] = _by_rank(difference, noise, scale, most)
    return statistic, df
