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
from sims.estimation.combining import Combining
from sims.estimation.estimation import Estimation
from sims.estimation.estimator_set import EstimatorSet, Family


def _stacked(values: Sequence[Array | int]) -> Array:
    """Numbers or arrays over the batch as one array (candidates, cells, replications)."""
    return np.stack(np.broadcast_arrays(*map(np.atleast_2d, values)))


def _endogenous(sample: Sample) -> int:
    """The place of the one regressor that is no instrument."""
    [place] = set(range(sample.x.shape[-1])) - set(sample.exogenous)
    return place


class MemberFits:
    """The estimators of these `names`, each fitted alone. This is the plain twin of `_FactoredFits`."""

    def __init__(self, estimation: Estimation, names: Sequence[str]) -> None:
        self._estimation, self._names = estimation, names

    @property
    def fitted_alone(self) -> Sequence[str]:
        """The estimators whose failure is the cause if the rule fails."""
        return self._names

    @property
    def fits(self) -> Sequence[Fit]:
        return list(map(self._estimation.fit, self._names))

    @cached_property
    def coefficients(self) -> Array:
        return np.stack(np.broadcast_arrays(*map(self._estimation.coefficients, self._names)), axis=-2)

    @cached_property
    def information(self) -> Information:
        estimation, found = self._estimation, []
        for name, fit in zip(self._names, self.fits, strict=True):
            spec = estimation.estimator_set.spec_of(name)
            deviance, terms, n = fit.information(
                int(estimation.n) if spec is estimation.spec else estimation.rows_for(spec).n
            )
            found.append((missing_with(deviance, dot(fit.params, fit.params)), terms, n))
        deviances, terms, sizes = map(_stacked, zip(*found, strict=True))
        return Information(deviances, terms, sizes.max())

    def _first_stage(self, name: str) -> LeastSquaresFit:
        sample = cast(Sample, self._estimation.sample_of(name))
        instruments = sample.moments(self._estimation.estimator_set.suspects(name)).z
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
        return pick(choice, lambda place: self._estimation.coefficients(self._names[place]))

    def chosen_errors(self, choice: Array, focus: Focus) -> Array:
        """The standard errors (..., t) of the member whose place `choice` (...) gives."""
        return pick(choice, lambda place: self._estimation.standard_errors(self._names[place], focus))


class _FactoredFits(MemberFits):
    """Candidates that `optional` made of a base: OLS on subsets of its regressors, or 2SLS on subsets of its instruments.

    One factorisation gives all their regressions, which for 2SLS are the first stages of its one endogenous regressor.
    """

    def __init__(self, estimation: Estimation, names: Sequence[str], family: Family) -> None:
        super().__init__(estimation, names)
        self._family, self._spec = family, estimation.estimator_set.spec_of(family.base)
        self._sample = cast(Sample, estimation.sample_of(family.base))
        self._errors = estimation.estimator_set.methods[family.base].error_kind(self._spec)
        self._last: tuple[Array, LinearFit] | None = None

    @property
    def fitted_alone(self) -> Sequence[str]:
        return [self._family.base]

    @cached_property
    def _regressions(self) -> SubsetRegressions:
        sample, family = self._sample, self._family
        if family.of == "regressors":
            return SubsetRegressions(sample.y, sample.x, sample.rows, family.subsets)
        instruments = sample.moments(self._estimation.estimator_set.suspects(family.base)).z
        subsets = replace(family.subsets, size=instruments.shape[-1])
        return SubsetRegressions(sample.x[..., _endogenous(sample)], instruments, sample.rows, subsets)

    @property
    def _terms(self) -> Array:
        return np.asarray(self._regressions.subsets.masks.sum(axis=1)[:, None, None])

    @cached_property
    def coefficients(self) -> Array:
        if self._family.of == "instruments":
            return super().coefficients
        return np.moveaxis(self._spec.shared_estimates(self._regressions.solved(self._spec.reported)[1]), 0, -2)

    @cached_property
    def information(self) -> Information:
        if self._family.of == "instruments":
            return super().information
        return Information.of_least_squares(self._regressions.solved(0)[0], self._terms, self._sample.rows)

    def _second_stage(self, first_stage: LinearFit) -> LinearFit:
        """2SLS is IV with the first stage's fit in the regressor's place."""
        sample = self._sample
        fitted = sample.x - first_stage.residuals[..., None] * np.eye(sample.x.shape[-1])[_endogenous(sample)]
        return two_stage(LinearMoments(sample.y, sample.x, fitted, sample.rows), self._errors)

    @cached_property
    def first_stages(self) -> FirstStages:
        def residuals(choice: Array) -> tuple[Array, Array]:
            first_stage = self._regressions.chosen(choice)
            return first_stage.residuals, self._second_stage(first_stage).residuals

        excluded, residual_df = self._terms - len(self._sample.exogenous), self._sample.rows.residual_df(self._terms)
        return FirstStages(self._regressions.solved(0)[0], excluded, residual_df, residuals)

    def _chosen(self, choice: Array) -> LinearFit:
        """For each sample, the fit of the chosen candidate, in the base's columns."""
        if self._last is None or self._last[0] is not choice:
            if self._family.of == "regressors":
                self._last = choice, self._regressions.chosen(choice, self._errors)
            else:
                self._last = choice, self._second_stage(self._regressions.chosen(choice))
        return self._last[1]

    def chosen_coefficients(self, choice: Array) -> Array:
        return self._spec.shared_estimates(self._chosen(choice).params)

    def chosen_errors(self, choice: Array, focus: Focus) -> Array:
        fit = self._chosen(choice)
        return Uncertainty(fit, fit.rows, self._spec.gradient(fit, focus)).errors


def _factored_family(method: Combining, estimators: EstimatorSet) -> Family | None:
    """The family of the method's members, if all that its rule reads of them comes from one factorisation."""
    family = estimators.family_among(method.members)
    if family is None or estimators.methods[family.base].offers.factors != family.of:
        return None
    is_enough = method.entry.is_information if family.of == "regressors" else method.entry.reads_first_stages
    return family if is_enough else None


def member_fits(method: Combining, estimation: Estimation) -> MemberFits:
    """The fits of the method's members, which other rules on the same members share."""
    names, family = tuple(method.members), _factored_family(method, estimation.estimator_set)
    found: MemberFits = estimation.member_fits.once(
        (names, family is None),
        lambda: _FactoredFits(estimation, names, family) if family else MemberFits(estimation, names),
    )
    return found


def numbers_held(estimators: EstimatorSet, name: str, with_errors: bool) -> int:
    """Roughly how many numbers the candidates that this estimator's `optional` makes take, for one sample."""
    method, family = estimators.methods[name], estimators.family_of(name)
    if family is None or not isinstance(method, Combining):
        return 0
    spec, count = estimators.spec_of(family.base), len(method.members)
    # A selection needs only the chosen member's errors, but a batch's conservative intervals may need every member's.
    needs_every_fit = with_errors and (not method.selects or method.interval == "conservative")
    if _factored_family(method, estimators) and not needs_every_fit:
        # Each has its score, and in an average its estimates.
        return count * (4 + 3 * spec.reported * method.on_simplex)
    # Each has its columns and influence, and in an average a row of each matrix over the candidates.
    return count * (spec.rows.n * (3 * len(spec.columns) + spec.valid) + 6 * count * method.on_simplex)
