"""The average of many exactly identified estimators: Chen, Jacho-Chávez and Linton."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, cast

import numpy as np

from estimators.failures import Note, Unavailable, failure
from estimators.fitting.fit import Errors, LinearFit, variance_factor
from estimators.fitting.gmm import two_stage
from estimators.models.linear_moments import LinearMoments
from estimators.models.rows import Rows
from estimators.numerics.linalg import (
    Array,
    diagonal,
    dot,
    finite,
    gram,
    inverse,
    join_columns,
    matvec,
    pseudo_inverse,
    triangular,
)

Weights = Literal["equal", "inverse_variance", "optimal"]
NONE_KEPT = "no single estimator is identified and passes the screening"


@dataclass(frozen=True)
class Screening:
    """The screening of the paper's Section 7: keep the estimators whose |t| exceeds `above`, and of those the `largest` few.

    For several parameters |t| is the root of the Wald statistic.
    """

    above: float | None = None
    largest: int | None = None

    def keeps(self, estimates: Array, cov: Array) -> Array:
        """Which of the estimates (..., estimators, p), with their covariances, pass."""
        t = np.sqrt(dot(estimates, matvec(inverse(cov), estimates)))
        kept = finite(estimates, 1) & finite(cov, 2)
        if self.above is not None:
            kept &= t > self.above
        if self.largest is not None:
            kept &= np.argsort(np.argsort(-np.where(kept, t, -1), axis=-1), axis=-1) < self.largest
        return kept


def stacked(influence: Array) -> Array:
    """The influence (..., estimators, n, p) as (..., n, estimators·p), whose Gram matrix is V of the paper's (4.12)."""
    return influence.mT.reshape(*influence.shape[:-3], -1, influence.shape[-2]).mT


def weight_matrices(kind: Weights, influence: Array, cov: Array, kept: Array) -> Array:
    """Wⱼ (..., estimators, p, p), summing to the identity, from each estimator's influence rows and their covariance.

    `optimal` is (6.1). A singular V gets the Moore–Penrose inverse of its correlation matrix, rescaled.
    """
    count, _, size = influence.shape[-3:]
    mask = kept[..., None, None]
    if kind == "optimal":
        precision = pseudo_inverse(gram(stacked(np.where(mask, influence, 0.0))))
        shares = precision.reshape(*precision.shape[:-2], count, size, count, size).sum(axis=-4).swapaxes(-3, -2)
    else:
        shares = inverse(cov) if kind == "inverse_variance" else np.eye(size)
    shares = np.where(mask, shares, 0.0)
    return inverse(shares.sum(axis=-3))[..., None, :, :] @ shares


def weighted_sum(weights: Array, estimates: Array, kept: Array) -> Array:
    """The average of the `kept` estimates: Chen, Jacho-Chávez and Linton (6.2)."""
    return cast(Array, matvec(weights, np.where(kept[..., None], estimates, 0.0)).sum(axis=-2))


def weighted_rows(weights: Array, rows: Array, kept: Array) -> Array:
    """The average's influence rows; their Gram matrix is (4.11)."""
    return stacked(np.where(kept[..., None, None], rows, 0.0)) @ stacked(weights).mT


def average_notes(params: Array, singles: Array, kept: Array) -> list[Note]:
    """What went wrong in an average (..., k) of `singles` (..., estimators, p), of which some are `kept`."""
    unidentified = ~finite(singles, 1).all(axis=-1) & finite(params, 1)
    return [
        Note(NONE_KEPT, np.asarray(~kept.any(axis=-1))),
        failure(params, "singular fit: the weights do not exist"),
        Note("an estimator that is not identified was left out of the average", unidentified, fatal=False),
    ]


def singles_table(estimates: Array, cov: Array, weights: Array) -> dict[str, Array]:
    """The columns of one sample's table, with a row per estimator and parameter."""
    return {
        "estimate": estimates.ravel(),
        "std_error": np.sqrt(diagonal(cov)).ravel(),
        "weight": diagonal(weights).ravel(),
    }


def general_inverse(matrices: Array, scale: Array) -> Array:
    """The inverses of square matrices whose entries are at most `scale`; NaN where they are singular at that scale."""
    scaled = matrices / scale
    if matrices.shape[-1] == 1:
        return np.where(np.abs(scaled) > 1e-12, 1 / matrices, np.nan)
    scaled = np.where(finite(scaled, 2)[..., None, None], scaled, 0.0)
    regular = (np.linalg.svd(scaled, compute_uv=False)[..., -1] > 1e-12)[..., None, None]
    return np.where(regular, np.linalg.inv(np.where(regular, matrices, np.eye(matrices.shape[-1]))), np.nan)


class ManyInstrumentFit(LinearFit):
    """The average of IV on the exogenous regressors and each block of excluded instruments: the paper's (3.1) and (7.3).

    All of them share the exogenous regressors' moments, which makes the stacked V singular. Those regressors are
    therefore partialled out, the other coefficients averaged, and theirs found by least squares afterwards.
    """

    def __init__(
        self,
        moments: LinearMoments,
        exogenous: dict[int, int],
        weights: Weights = "optimal",
        own_residuals: bool = False,
        homoskedastic: bool = False,
        screening: Screening = Screening(),
        errors: Errors = "hc0",
    ) -> None:
        self.moments = moments
        self.endogenous = [column for column in range(moments.x.shape[-1]) if column not in exogenous]
        self.excluded = [column for column in range(moments.z.shape[-1]) if column not in exogenous.values()]
        size = len(self.endogenous)
        if not size or len(self.excluded) % size:
            raise Unavailable(
                f"many_iv needs the {len(self.excluded)} excluded instruments to form blocks of one "
                f"per endogenous regressor, and there are {size} of those"
            )
        self._order = np.argsort([*self.endogenous, *exogenous])
        y, x, z = self._partial_out(list(exogenous))
        self._equation = y[..., 0], x
        self._solve_singles(y, x, z)
        if own_residuals:
            residuals = y.mT - self.singles @ x.mT
        else:
            residuals = self.first_step.residuals[..., None, :]
        influence = _influence(self._single_rows, residuals, homoskedastic, moments.rows)
        if ((factor := variance_factor(errors, moments.rows, moments.x.shape[-1])) != 1).any():
            influence = influence * np.sqrt(factor)[..., None, None, None]
        self.single_cov = dot(influence.mT, influence.mT)[..., None] if size == 1 else gram(influence)
        self.kept = screening.keeps(self.singles, self.single_cov)
        self.weights = weight_matrices(weights, influence, self.single_cov, self.kept)
        params = self._with_exogenous(weighted_sum(self.weights, self.singles, self.kept))
        super().__init__(params, moments.rows, errors, average_notes(params, self.singles, self.kept))

    @cached_property
    def first_step(self) -> LinearFit:
        """2SLS, whose residuals are the common ones."""
        return two_stage(self.moments)

    @property
    def single_moments(self) -> LinearMoments:
        """Each kept estimate less θ, as moments of the equation without its exogenous regressors."""
        rows = stacked(np.where(self.kept[..., None, None], self._single_rows, 0.0))
        return LinearMoments(*self._equation, rows, self.rows)

    def _partial_out(self, exogenous: list[int]) -> tuple[Array, ...]:
        moments, self._shared = self.moments, None
        arrays = moments.y[..., None], moments.x[..., self.endogenous], moments.z[..., self.excluded]
        if not exogenous:
            return arrays
        q, r_inverse = triangular(moments.x[..., exogenous])
        self._shared = q @ r_inverse.mT
        return tuple((array.mT - (array.mT @ q) @ q.mT).mT for array in arrays)

    def _solve_singles(self, y: Array, x: Array, z: Array) -> None:
        size = len(self.endogenous)
        lengths = np.linalg.norm(self.moments.x[..., self.endogenous], axis=-2)[..., None, None, :]
        blocks = z.mT.reshape(*z.shape[:-2], -1, size, self.moments.n)
        jacobians = (z.mT @ x).reshape(*np.broadcast_shapes(z.shape[:-2], x.shape[:-2]), -1, size, size)
        inverses = general_inverse(jacobians, np.sqrt(dot(blocks, blocks))[..., None] * lengths)
        self._single_rows = (inverses * blocks if size == 1 else inverses @ blocks).mT
        moment_sums = z.mT @ y
        self.singles = matvec(inverses, moment_sums.reshape(*moment_sums.shape[:-2], -1, size))

    def _with_exogenous(self, params: Array) -> Array:
        if self._shared is None:
            return params
        rest = matvec(self._shared.mT, self.moments.y - matvec(self.moments.x[..., self.endogenous], params))
        return np.concatenate([params, rest], axis=-1)[..., self._order]

    @property
    def single_estimates(self) -> dict[str, Array]:
        return singles_table(self.singles, self.single_cov, self.weights)

    @cached_property
    def influence_weights(self) -> Array:
        return self.with_exogenous_weights(weighted_rows(self.weights, self._single_rows, self.kept))

    def with_exogenous_weights(self, rows: Array) -> Array:
        """The influence weights (..., n, k) of all coefficients, from those (..., n, p) of the endogenous regressors."""
        if self._shared is None:
            return rows
        rest = self._shared - rows @ (self.moments.x[..., self.endogenous].mT @ self._shared)
        return join_columns([rows, rest])[..., self._order]

    @cached_property
    def residuals(self) -> Array:
        return self.moments.residuals(self.params)


def _influence(weights: Array, residuals: Array, homoskedastic: bool, rows: Rows) -> Array:
    if homoskedastic:
        return weights * np.sqrt(dot(residuals, residuals) / rows.n)[..., None, None]
    return rows.dependence.units(weights * residuals[..., None])
