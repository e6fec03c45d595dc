"""What every estimator returns. Whatever costs a pass over the data is computed on first use."""

from collections.abc import Callable, Iterable
from copy import copy
from functools import cached_property, reduce
from typing import Literal, NamedTuple, Self, cast

import numpy as np

from estimators.failures import Note, Unavailable
from estimators.models.dependence import INDEPENDENT, Clusters, Dependence
from estimators.models.hat import Hat, hat_of, orthonormal, require_leverages
from estimators.models.moments import MomentConditions
from estimators.models.rows import Rows
from estimators.models.sample import Mixture
from estimators.numerics.columns import combined, cross
from estimators.numerics.linalg import Array, dot

#: `adjusted` are a method's best errors in small samples: see `inference/uncertainty.py`.
Errors = Literal["adjusted", "classical", "hc0", "hc1", "hc2", "hc3"]


def variance_factor(errors: Errors, rows: Rows, terms: int | Array) -> Array:
    """The factor (...) on a fit's Ω and on its influence's variance, for robust errors of this kind."""
    if errors == "hc0":
        return np.ones(())
    return rows.small_sample(terms) if errors == "hc1" else rows.adjustment(terms)


class Information(NamedTuple):
    """An information criterion is `deviance` + c·`terms`, where c depends on the sample size `n`."""

    deviance: Array
    terms: Array | int
    n: Array | int

    @classmethod
    def of_least_squares(cls, squares: Array, terms: Array | int, rows: Rows) -> "Information":
        """The parts for a regression with this residual sum of squares."""
        return cls(rows.n * np.log(squares / rows.n), terms, rows.n)


class Fit:
    """Estimates (..., k), NaN where the estimator failed. Covariances are those of the estimates, not of √n times them."""

    dependence: Dependence = INDEPENDENT
    errors: Errors = "hc0"
    #: Lower and upper ends (..., k), where the estimator makes an interval of its own.
    interval: tuple[Array, Array] | None = None
    has_cov = True
    #: Gives `cov` with a finite-sample correction, which the influence, and so joint covariances, do without.
    corrected_cov: Callable[[], Array] | None = None
    #: Gives the fit whose influence allows for an estimated weighting, from which the adjusted errors start.
    correction: Callable[[], "Fit"] | None = None
    #: Gives `missed_minimum`, if the estimates come from a search.
    search_again: Callable[[], Array] | None = None

    def __init__(self, params: Array | None, notes: Iterable[Note] = ()) -> None:
        """A subclass that forms its estimates on first use gives None."""
        if params is not None:
            self.params = params
        self.notes = list(notes)
        #: Numbers about each sample's fit, by name: what the method chose, or what a plug-in reports.
        self.diagnostics: dict[str, Array] = {}

    @cached_property
    def params(self) -> Array:
        raise NotImplementedError

    @property
    def all_params(self) -> Array:
        """The estimates with the controls, which `params` may leave out."""
        return self.params

    @property
    def terms(self) -> int | Array:
        """How many coefficients it fits."""
        return int(self.params.shape[-1])

    def with_errors(self, errors: Errors) -> Self:
        """A copy of the fit with errors of this kind."""
        fit = copy(self)
        fit.errors = errors
        for name in ("scaled_residuals", "influence", "sandwich_cov", "cov"):
            vars(fit).pop(name, None)
        return fit

    @property
    def corrected(self) -> "Fit":
        """The fit whose influence the adjusted errors take."""
        return self._correction if self.correction else self

    @cached_property
    def _correction(self) -> "Fit":
        assert self.correction
        return self.correction()

    def with_contributions(self, contributions: Array) -> "Fit":
        """A fit with these estimates, and other `contributions` (..., n, k)."""
        fit = Fit(self.params)
        fit.contributions = contributions
        return fit

    def information_shares(self, gradient: Array) -> Array | None:
        """Each row's part (..., n, t) in the information on the targets with this gradient (..., t, j), if that is known."""
        return None

    def rests_on_one_unit(self, gradient: Array) -> Array:
        """Which of the targets with this gradient (..., t, j) are known to depend on a row or cluster that is fitted exactly."""
        return np.zeros(1, dtype=bool)

    @cached_property
    def contributions(self) -> Array:
        """The observations' influence (..., n, k), whose sum approximates the estimation error."""
        raise Unavailable("it has no influence function; use `covariance: bootstrap`")

    def contributions_to(self, matrix: Array) -> Array:
        """The observations' influence (..., n, t) on the combinations `matrix` (..., j, t) of the first j coefficients."""
        return combined(self.contributions[..., : matrix.shape[-2]], matrix)

    @cached_property
    def influence(self) -> Array:
        """The rows (..., units, k) whose Gram matrix is the covariance."""
        return self.dependence.units(self.contributions)

    @cached_property
    def cov(self) -> Array:
        return self.corrected_cov() if self.corrected_cov else cross(self.influence, self.influence)

    def of_targets(self, rows: Array) -> "LinearFit | None":
        """The combinations `rows` (t, j) of the first j coefficients as a fit, if their covariances are quicker that way."""
        return None

    @cached_property
    def j_stat(self) -> Array:
        raise Unavailable("it has no J statistic; use 2sls, liml, gmm, cue, el or et")

    @property
    def j_df(self) -> int:
        raise Unavailable("it has no J statistic; use 2sls, liml, gmm, cue, el or et")

    def information(self, n: int) -> Information:
        """The parts of an information criterion on n rows: J against the overidentifying moments. Clusters count as rows."""
        count = self.dependence.count(n) if isinstance(self.dependence, Clusters) else n
        return Information(self.j_stat, -self.j_df, count)

    @property
    def weighted_moments(self) -> MomentConditions:
        raise Unavailable("`covariance: efficient` needs two moment estimators with nested instruments; use influence")

    @property
    def single_estimates(self) -> dict[str, Array] | None:
        """The table of the single estimates, if this is an average of many estimators on one sample."""
        return None

    def contributions_at(self, params: Array) -> Array:
        """The observations' influence, with the moments taken at another estimate of the same model."""
        raise Unavailable("`covariance: robust_residuals` needs two built-in estimators; use influence or bootstrap")

    @cached_property
    def missed_minimum(self) -> Array:
        """The samples in which more starting values find a lower objective. A closed form has no such sample."""
        return self.search_again() if self.search_again else np.zeros((1, 1), dtype=bool)

    def flagged(self, message: str) -> Array:
        """The samples that have a note with this message."""
        return reduce(np.logical_or, (note.where for note in self.notes if note.message == message), np.zeros(1, bool))

    def reweighted(self, replication: int, counts: Callable[[], Array]) -> Array | None:
        """Estimates (cells, resamples, k) when observation i appears `counts()[b, i]` times, if that beats fitting again."""
        return None


class LinearFit(Fit):
    """An estimator whose error is, to first order, Σᵢ aᵢuᵢ, for the `influence_weights` a and the `residuals` u."""

    #: Whether `residuals` are y − x′θ itself, so that another estimator's influence can be taken at them.
    plain_residuals = True

    def __init__(self, params: Array, rows: Rows, errors: Errors = "hc0", notes: Iterable[Note] = ()) -> None:
        super().__init__(params, notes)
        self.rows, self.dependence, self.errors = rows, rows.dependence, errors

    @cached_property
    def influence_factors(self) -> tuple[Array, Array]:
        """Columns (..., n, m) and a matrix (..., m, k) whose product is the weights. A subclass gives one or the other."""
        return self.influence_weights, np.eye(self.influence_weights.shape[-1])

    @cached_property
    def influence_weights(self) -> Array:
        """The weights a, (..., n, k)."""
        return combined(*self.influence_factors)

    def weights_to(self, matrix: Array) -> Array:
        """The influence weights (..., n, t) of the combinations `matrix` (..., j, t) of the first j coefficients."""
        columns, own = self.influence_factors
        return combined(columns, own[..., : matrix.shape[-2]] @ matrix)

    def with_influence(self, weights: Array, residuals: Array) -> "LinearFit":
        """A fit with these estimates and leverages, and other influence `weights` (..., n, k) and `residuals` (..., n)."""
        fit = LinearFit(self.params, self.rows, self.errors)
        fit.influence_weights, fit.residuals, fit.basis = weights, residuals, self.basis
        return fit

    @cached_property
    def residuals(self) -> Array:
        """The residuals u, (..., n)."""
        raise NotImplementedError

    @cached_property
    def residual_squares(self) -> Array:
        return dot(self.residuals, self.residuals)

    @cached_property
    def basis(self) -> Array:
        """Orthonormal columns (..., n, p) that span the regressors; with instruments, their fitted values."""
        return orthonormal(self.influence_weights)

    @cached_property
    def hat(self) -> Hat:
        return hat_of(self.basis, self.rows)

    @cached_property
    def leverage(self) -> Array:
        """The leverages (..., n) of independent rows."""
        if self.rows.absorbed:
            raise Unavailable("hc3 and `jackknife` take no `absorb`; list the effects as dummies, or do without those")
        return dot(self.basis, self.basis)

    @property
    def residual_mixture(self) -> Mixture | None:
        """The residuals as a mixture, if the outcome is one."""
        return None

    def _scaled(self, residuals: Array) -> Array:
        """The residuals with the small-sample factor of the errors (MacKinnon and White's HC1 to HC3, or CR2)."""
        if self.errors == "hc0":
            return residuals
        if self.errors == "classical":
            spread = np.sqrt(dot(residuals, residuals) / self.rows.residual_df(self.terms))
            return np.broadcast_to(spread[..., None], residuals.shape)
        if self.errors == "hc3":
            return cast(Array, residuals / (1 - self.leverage))
        if self.errors == "hc2":
            require_leverages(self.rows)
            return self.hat.adjusted(residuals)
        factor = variance_factor(self.errors, self.rows, self.terms)
        return residuals if (factor == 1).all() else residuals * np.sqrt(factor)[..., None]

    @cached_property
    def scaled_residuals(self) -> Array:
        return self._scaled(self.residuals)

    @property
    def contributions(self) -> Array:
        return self.influence_weights * self.scaled_residuals[..., None]

    def contributions_to(self, matrix: Array) -> Array:
        return self.weights_to(matrix) * self.scaled_residuals[..., None]

    def of_targets(self, rows: Array) -> "LinearFit | None":
        return None if self.corrected_cov else _TargetsFit(self, rows)

    @cached_property
    def sandwich_cov(self) -> Array:
        return self.sandwich(self, (self, self), self.params.shape[-1])

    @cached_property
    def cov(self) -> Array:
        return self.corrected_cov() if self.corrected_cov else self.sandwich_cov

    def sandwich(self, source: "LinearFit", other: tuple["LinearFit", "LinearFit"], size: int) -> Array:
        """The covariance of this estimator's first `size` coefficients, at the residuals of `source`, with another's."""
        fit, its_source = other
        a = self.influence_weights[..., :size]
        b = a if fit is self else fit.influence_weights[..., :size]
        if source.errors == its_source.errors == "classical":
            variance = source.scaled_residuals[..., :1] * its_source.scaled_residuals[..., :1]
            return cast(Array, cross(a, b) * variance[..., None])
        first, second = (each.residual_mixture if each.errors != "classical" else None for each in (source, its_source))
        if first is None or second is None or len(a) > 1 or len(b) > 1:
            return self.dependence.cross(a, source.scaled_residuals, b, its_source.scaled_residuals)
        # The products of the parts serve every cell, so a cell costs nothing that grows with n.
        products = self.dependence.cross(a, source._scaled(first.parts)[:, None], b, its_source._scaled(second.parts))
        return np.tensordot(first.loadings[:, :, None] * first.loadings[:, None], products, axes=2)


class _TargetsFit(LinearFit):
    """Some combinations of a fit's coefficients. It has that fit's residuals, and forms the targets' influence alone."""

    def __init__(self, whole: LinearFit, rows: Array) -> None:
        super().__init__(whole.params[..., : rows.shape[-1]] @ rows.T, whole.rows, whole.errors)
        self._whole, self._matrix, self.plain_residuals = whole, rows.T, whole.plain_residuals

    @cached_property
    def influence_weights(self) -> Array:
        return self._whole.weights_to(self._matrix)

    @cached_property
    def residuals(self) -> Array:
        return self._whole.residuals

    @cached_property
    def basis(self) -> Array:
        return self._whole.basis

    @cached_property
    def hat(self) -> Hat:
        return self._whole.hat

    @property
    def terms(self) -> int | Array:
        return self._whole.terms

    @property
    def residual_mixture(self) -> Mixture | None:
        return self._whole.residual_mixture
