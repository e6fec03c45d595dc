"""Random effects by feasible GLS."""

from typing import cast

import numpy as np

from estimators.failures import Unavailable
from estimators.fitting.fit import Errors
from estimators.fitting.least_squares import LeastSquaresFit
from estimators.models.dependence import Clusters
from estimators.models.fixed_effects import Effects
from estimators.models.rows import Rows
from estimators.numerics.linalg import Array, dot, gram, join_columns, matvec, pseudo_inverse


def _residual_squares(y: Array, x: Array) -> Array:
    """A regressor that the transform has removed, as it does one that is constant within groups, counts for nothing."""
    residuals = y - matvec(x, matvec(pseudo_inverse(gram(x)), matvec(x.mT, y)))
    return dot(residuals, residuals)


def quasi_demeaned(y: Array, x: Array, groups: Clusters, rows: Rows) -> Array:
    """[x, y] less θᵢ times their group's mean, with the variance components of Swamy and Arora (1972), as in linearmodels."""
    both, sizes = join_columns([x, y[..., None]]), np.bincount(groups.codes)
    k, count = x.shape[-1], len(sizes)
    within_df = rows.residual_df(k + count - 1)
    if count <= k or within_df < 1:
        raise Unavailable("random effects need more groups than regressors, and several rows in each group")
    means = groups.units(both) / sizes[:, None]
    within = Effects([groups.codes]).residuals(both, None)
    noise = _residual_squares(within[..., -1], within[..., :-1]) / within_df
    effect = np.maximum(
        _residual_squares(means[..., -1], means[..., :-1]) / (count - k) - noise * np.mean(1 / sizes), 0
    )
    theta = 1 - np.sqrt(noise[..., None] / (sizes * effect[..., None] + noise[..., None]))
    return cast(Array, both - (theta[..., None] * means)[..., groups.codes, :])


class RandomEffectsFit(LeastSquaresFit):
    """Least squares of y (..., n) on x (..., n, k), both quasi-demeaned. Its residuals are those of that model."""

    plain_residuals = False

    def __init__(self, y: Array, x: Array, groups: Clusters, errors: Errors, rows: Rows) -> None:
        data = quasi_demeaned(y, x, groups, rows)
        super().__init__(data[..., -1], data[..., :-1], None, errors, rows)

    def reweighted(self, replication: int, counts: Array) -> None:
        """A resample has variance components of its own, so it must be fitted again."""
