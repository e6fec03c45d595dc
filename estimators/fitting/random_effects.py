"""Random effects by feasible GLS."""

from collections.abc import Callable

import numpy as np

from estimators.failures import Unavailable
from estimators.fitting.fit import Errors
from estimators.fitting.least_squares import LeastSquaresFit
from estimators.models.dependence import Clusters
from estimators.models.fixed_effects import Effects
from estimators.models.rows import Rows
from estimators.numerics.columns import cross
from estimators.numerics.linalg import Array, dot, inverse_root, join_columns, matvec


def _regression(both: Array) -> tuple[Array, Array]:
    """The sum of squared residuals of the last column on the others, and the rank of those."""
    x, y = both[..., :-1], both[..., -1]
    root = inverse_root(cross(x, x))
    residuals = y - matvec(x, matvec(root, matvec(root.mT, matvec(x.mT, y))))
    return dot(residuals, residuals), (np.abs(root) > 0).any(axis=-2).sum(axis=-1)


def quasi_demeaned(y: Array, x: Array, clusters: Clusters, rows: Rows) -> Array:
    """[x, y] less θᵢ times their group's mean, with the variance components of Swamy and Arora (1972), as in linearmodels.

    Each regression counts its own rank: a trait of the group drops out within groups, and year dummies between them.
    """
    both, sizes = join_columns([x, y[..., None]]), clusters.groups.sizes
    means = clusters.groups.sums(both) / sizes[:, None]
    # A regressor that is already demeaned has group means of rounding noise, which must not count towards the rank.
    means = np.where(np.abs(means) < 1e-12 * np.abs(both).max(axis=-2, keepdims=True), 0.0, means)
    within_squares, within_rank = _regression(Effects([clusters.codes]).residuals(both, None))
    between_squares, between_rank = _regression(means)
    within_df, between_df = rows.residual_df(len(sizes) + within_rank), len(sizes) - between_rank
    if (between_df < 1).any() or (within_df < 1).any():
        raise Unavailable(
            "random effects need more groups than regressors that vary between them, and several rows in each group"
        )
    noise = within_squares / within_df
    effect = np.maximum(between_squares / between_df - noise * np.mean(1 / sizes), 0)
    theta = 1 - np.sqrt(noise[..., None] / (sizes * effect[..., None] + noise[..., None]))
    return both - clusters.groups.spread(theta[..., None] * means)


class RandomEffectsFit(LeastSquaresFit):
    """Least squares of y (..., n) on x (..., n, k), both quasi-demeaned. Its residuals are those of that model."""

    plain_residuals = False

    def __init__(self, y: Array, x: Array, clusters: Clusters, errors: Errors, rows: Rows) -> None:
        data = quasi_demeaned(y, x, clusters, rows)
        super().__init__(data[..., -1], data[..., :-1], None, errors, rows)

    def reweighted(self, replication: int, counts: Callable[[], Array]) -> None:
        """A resample has variance components of its own, so it must be fitted again."""
