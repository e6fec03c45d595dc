"""What a rule reads of its members in a batch: from each one's own fit, or from one factorisation for them all."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from estimators.averaging.candidates import FirstStages
from estimators.averaging.combined import pick
from estimators.averaging.pair import Focus
from estimators.fitting.fit import Fit, Information, LinearFit
from estimators.fitting.gmm import two_stage
from estimators.fitting.least_squares import LeastSquaresFit
from estimators.fitting.subsets import SubsetRegressions
from estimators.inference.uncertainty import Uncertainty
from estimators.models.linear_moments import LinearMoments
from estimators.models.sample import Sample
from estimators.numerics.linalg import Array, dot, missing_with
from sims.estimation.estimation import Estimation
from sims.estimation.estimator_set import Family
from sims.estimation.method import OnSample


def _stacked(values: Sequence[Array | int]) -> Array:
    """(candidates, cells, replications), from numbers or arrays over the batch."""
    return np.stack(np.broadcast_arrays(*map(np.atleast_2d, values)))


def _endogenous(sample: Sample) -> int:
    """The place of the one regressor that is no instrument."""
    [place] = set(range(sample.x.shape[-1])) - set(sample.exogenous)
    return place


class MemberFits:
    """The estimators of these `names`, each fitted alone. This is the plain twin of the classes below."""

    def __init__(self, on: Estimation, names: Sequence[str]) -> None:
        self._on, self._names = on, names

    @property
    def fitted_alone(self) -> Sequence[str]:
        """Those whose failure is the cause if the rule fails."""
        return self._names

    @property
    def fits(self) -> Sequence[Fit]:
        return list(map(self._on.fit, self._names))

    @cached_property
    def coefficients(self) -> Array:
        return np.stack(np.broadcast_arrays(*map(self._on.coefficients, self._names)), axis=-2)

    @cached_property
    def information(self) -> Information:
        on, found = self._on, []
        for name, fit in zip(self._names, self.fits, strict=True):
            spec = on.estimator_set.spec_of(name)
            deviance, terms, n = fit.information(on.n if spec is on.spec else on.rows_for(spec).n)
            found.append((missing_with(deviance, dot(fit.params, fit.params)), terms, n))
        deviances, terms, sizes = map(_stacked, zip(*found, strict=True))
        return Information(deviances, terms, sizes.max())

    def _first_stage(self, name: str) -> LeastSquaresFit:
        sample = cast(Sample, self._on.sample_of(name))
        instruments = sample.moments(self._on.estimator_set.suspects(name)).z
        return LeastSquaresFit(sample.x[..., _endogenous(sample)], instruments, rows=sample.rows)

    @cached_property
    def first_stages(self) -> FirstStages:
        stages, fits = list(map(self._first_stage, self._names)), cast(list[LinearFit], self.fits)

        def residuals(choice: Array) -> tuple[Array, Array]:
            of_first_stage = pick(choice, lambda place: stages[place].residuals)
            return of_first_stage, pick(choice, lambda place: fits[place].residuals)

        squares = _stacked([stage.residual_squares for stage in stages])
        residual_df = _stacked([stage.rows.residual_df(stage.terms) for stage in stages])
        return FirstStages(squares, _stacked([fit.j_df + 1 for fit in fits]), residual_df, residuals)

    def chosen_coefficients(self, choice: Array) -> Array:
        """The shared coefficients (..., k) of the member whose place `choice` (...) gives."""
        return pick(choice, lambda place: self._on.coefficients(self._names[place]))

    def chosen_errors(self, choice: Array, focus: Focus) -> Array:
        """Likewise its standard errors (..., t)."""
        return pick(choice, lambda place: self._on.standard_errors(self._names[place], focus))


class _Factored(MemberFits):
    """Candidates that `optional` made of a base."""

    def __init__(self, on: Estimation, names: Sequence[str], family: Family) -> None:
        super().__init__(on, names)
        self._base, self._subsets = family.base, family.subsets
        self._spec, self._sample = on.estimator_set.spec_of(family.base), cast(Sample, on.sample_of(family.base))
        self._errors = cast(OnSample, on.estimator_set.methods[family.base]).error_kind(self._spec)
        self._last: tuple[Array, LinearFit] | None = None

    @property
    def fitted_alone(self) -> Sequence[str]:
        return [self._base]

    def _fit(self, choice: Array) -> LinearFit:
        """For each sample, that of the chosen candidate, in the base's columns."""
        raise NotImplementedError

    def _chosen(self, choice: Array) -> LinearFit:
        if self._last is None or self._last[0] is not choice:
            self._last = choice, self._fit(choice)
        return self._last[1]

    def chosen_coefficients(self, choice: Array) -> Array:
        return self._spec.shared_estimates(self._chosen(choice).params)

    def chosen_errors(self, choice: Array, focus: Focus) -> Array:
        fit = self._chosen(choice)
        return Uncertainty(fit, fit.rows, self._spec.gradient(fit, focus)).errors


class _FactoredLeastSquares(_Factored):
    """OLS on subsets of its regressors."""

    @cached_property
    def _regressions(self) -> SubsetRegressions:
        return SubsetRegressions(self._sample.y, self._sample.x, self._sample.rows, self._subsets)

    @cached_property
    def coefficients(self) -> Array:
        return np.moveaxis(self._spec.shared_estimates(self._regressions.solved(self._spec.reported)[1]), 0, -2)

    @cached_property
    def information(self) -> Information:
        terms = self._subsets.masks.sum(axis=1)[:, None, None]
        return Information.of_least_squares(self._regressions.solved(0)[0], terms, self._sample.rows)

    def _fit(self, choice: Array) -> LinearFit:
        return self._regressions.chosen(choice, self._errors)


class _FactoredTwoStage(_Factored):
    """2SLS with one endogenous regressor, on subsets of its valid instruments."""

    @cached_property
    def _regressions(self) -> SubsetRegressions:
        sample = self._sample
        instruments = sample.moments(self._on.estimator_set.suspects(self._base)).z
        subsets = replace(self._subsets, size=instruments.shape[-1])
        return SubsetRegressions(sample.x[..., _endogenous(sample)], instruments, sample.rows, subsets)

    def _instrumented(self, first_stage: LinearFit) -> LinearFit:
        """2SLS is IV with the first stage's fit in the regressor's place."""
        sample = self._sample
        fitted = sample.x - first_stage.residuals[..., None] * np.eye(sample.x.shape[-1])[_endogenous(sample)]
        return two_stage(LinearMoments(sample.y, sample.x, fitted, sample.rows), self._errors)

    def _fit(self, choice: Array) -> LinearFit:
        return self._instrumented(self._regressions.chosen(choice))

    @cached_property
    def first_stages(self) -> FirstStages:
        def residuals(choice: Array) -> tuple[Array, Array]:
            first_stage = self._regressions.chosen(choice)
            return first_stage.residuals, self._instrumented(first_stage).residuals

        terms = self._regressions.subsets.masks.sum(axis=1)[:, None, None]
        excluded, residual_df = terms - len(self._sample.exogenous), self._sample.rows.residual_df(terms)
        return FirstStages(self._regressions.solved(0)[0], excluded, residual_df, residuals)


def member_fits(on: Estimation, names: Sequence[str], is_factored: bool) -> MemberFits:
    """Of these members. `is_factored` says that one factorisation gives all that their rule reads."""
    family = on.estimator_set.family_among(names)
    if family is None or not is_factored:
        return MemberFits(on, names)
    factored = _FactoredLeastSquares if family.of == "regressors" else _FactoredTwoStage
    return factored(on, names, family)
