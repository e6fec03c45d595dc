"""A fit's own standard errors, and the distribution that its t statistics are referred to.

The `adjusted` errors are the method's best in small samples. They start from its corrected influence, if it has one.
A linear model's are then HC2 or CR2; where leverages are out of reach, and in nonlinear models, they have hc1's factor.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from estimators.fitting.fit import Fit, LinearFit
from estimators.inference import intervals
from estimators.inference.distributions import FixedB, Normal, Student
from estimators.models.dependence import Serial
from estimators.models.hat import EXACT, RowHat, Traces, has_leverages, require_leverages
from estimators.models.rows import TOO_SMALL, Rows
from estimators.numerics.columns import cross
from estimators.numerics.linalg import Array, dot

#: The intervals that are an estimate ± a quantile times its standard error.
Wald = Literal["adjusted", "t", "normal"]
ONE_UNIT = "the estimate rests on one row or cluster, whose noise the data cannot tell"
#: With fewer effective degrees of freedom, one unit holds about four fifths of the information, or more.
_FEWEST_DF = 0.5


@dataclass
class Uncertainty:
    """The errors and intervals of the targets that have this `gradient` (..., t, j) by the fit's first j coefficients.

    `rows` are those that it was fitted on, and `interval` says which quantiles to use. With `uses_leverages`,
    the errors are HC2 or CR2.
    """

    fit: Fit
    rows: Rows
    gradient: Array
    interval: Wald = "adjusted"

    def __post_init__(self) -> None:
        self.uses_leverages = self._is_adjusted and isinstance(self.fit, LinearFit) and has_leverages(self.rows)
        if self._is_adjusted:
            self.rows = self.rows.for_errors

    @property
    def _is_adjusted(self) -> bool:
        return self.fit.errors in ("adjusted", "hc2")

    @property
    def lags(self) -> int | None:
        """The lags of HAC errors, and None for other errors."""
        return self.rows.dependence.lags if isinstance(self.rows.dependence, Serial) else None

    @cached_property
    def _weights(self) -> Array:
        """The weights (..., n, t) whose product with the outcome is, to first order, a linear fit's estimates."""
        assert isinstance(self.fit.corrected, LinearFit)
        return self.fit.corrected.weights_to(self.gradient.mT)

    @cached_property
    def _factor(self) -> Array:
        """The covariance's factor: hc1's, unless what it counts for the effects is far from what they take."""
        counted = self.rows.shrinkage / self.rows.lost_to_effects
        is_close = (counted < TOO_SMALL) & (counted > 1 / TOO_SMALL)
        return np.asarray(self.rows.small_sample(self.fit.terms) * np.where(is_close, 1, counted))[..., None, None]

    def _adjusted_cov(self) -> Array:
        fit, dependence = self.fit.corrected, self.rows.dependence
        if not isinstance(fit, LinearFit):
            influence = dependence.units(fit.contributions_to(self.gradient.mT))
            # hc1's factor for clusters is (df + 1) / df, which here takes each target's effective ones.
            df, most = self._effective_df, self._most_df
            influence = influence * np.sqrt((1 + 1 / df) / (1 + 1 / most))[..., None, :]
            return np.asarray(cross(influence, influence) * self._factor)
        residuals = fit.hat.adjusted(fit.residuals) if self.uses_leverages else fit.residuals
        cov = dependence.cross(self._weights, residuals, self._weights, residuals)
        return cov if self.uses_leverages else np.asarray(cov * self._factor)

    def _named_cov(self) -> Array:
        fit, size = self.fit, self.gradient.shape[-1]
        is_few = self.gradient.ndim == 2 and len(self.gradient) < fit.params.shape[-1]
        if is_few and (targets := fit.of_targets(self.gradient)):
            return targets.cov
        cov = fit.cov[..., :size, :size]
        if not np.array_equal(self.gradient, np.eye(size)):
            cov = self.gradient @ cov @ self.gradient.mT
        return cov * self._factor if fit.errors == "hc1" and not isinstance(fit, LinearFit) else cov

    @cached_property
    def _traces(self) -> Traces:
        assert isinstance(self.fit.corrected, LinearFit)
        return self.fit.corrected.hat.traces(self._weights)

    @property
    def _most_df(self) -> Array:
        """The most degrees of freedom that a target can have: the clusters less 1, or the residuals' own."""
        terms = self.fit.terms
        df = self.rows.residual_df(terms) if self.rows.dependence.units_are_rows else self.rows.student_df(terms)
        return np.asarray(df)[..., None]

    @cached_property
    def _effective_df(self) -> Array:
        """Carter, Schnepel and Steigerwald's (2017) effective number of units, less 1. Equal clusters give Stata's."""
        most = self._most_df
        if self.lags:
            return most
        shares = self._weights**2 if isinstance(self.fit, LinearFit) else None
        if shares is None and not self.rows.dependence.units_are_rows:
            shares = self.fit.information_shares(self.gradient)
        if shares is None:
            return most
        by_unit = self.rows.dependence.units(shares).mT
        return np.asarray(np.minimum(by_unit.sum(axis=-1) ** 2 / dot(by_unit, by_unit) - 1, most))

    @cached_property
    def rests_on_one_unit(self) -> Array:
        """Which targets (..., t) have no error that the data can estimate, as with one treated cluster."""
        if not self._is_adjusted:
            return np.zeros(1, dtype=bool)
        if isinstance(fit := self.fit.corrected, LinearFit):
            seen = fit.hat.first_trace(self._weights) if isinstance(fit.hat, RowHat) else self._traces[0]
            is_lone = seen < (1 - EXACT) * dot(self._weights.mT, self._weights.mT)
        else:
            is_lone = self.fit.rests_on_one_unit(self.gradient)
        return np.asarray(is_lone if self.uses_leverages else is_lone | (self._effective_df < _FEWEST_DF))

    @cached_property
    def cov(self) -> Array:
        """The targets' covariance (..., t, t), with NaN for those that rest on one unit."""
        if not self._is_adjusted:
            return self._named_cov()
        if self.fit.errors == "hc2":
            require_leverages(self.rows)
        is_blank = self.rests_on_one_unit
        return np.where(is_blank[..., None] | is_blank[..., None, :], np.nan, self._adjusted_cov())

    @cached_property
    def errors(self) -> Array:
        """The standard errors (..., t)."""
        return intervals.standard_error(self.cov)

    @cached_property
    def distribution(self) -> Normal:
        if self.interval == "normal":
            return Normal()
        if self.interval == "adjusted" and self.lags:
            return FixedB((self.lags + 1) / self.rows.n)
        if self.interval == "t" or not self._is_adjusted:
            return Student(self.rows.student_df(self.fit.terms)[..., None])
        df = self._traces[0] ** 2 / self._traces[1] if self.uses_leverages else self._effective_df
        # A target that a candidate holds at 0 has no variance, and any quantile gives its interval.
        return Student(np.where(self.errors == 0, 1.0, df))

    def about(self, estimates: Array, level: float) -> intervals.Interval:
        """The interval about the estimates (..., t), at the confidence `level`."""
        half = self.distribution.quantile((1 - level) / 2) * self.errors
        return estimates - half, estimates + half

    def p_values(self, estimates: Array) -> Array:
        """The two-sided p-values of a true value of 0."""
        return 2 * self.distribution.tail(np.abs(estimates / self.errors))
