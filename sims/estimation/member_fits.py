"""What a rule reads of its members in a batch: from each one's own fit, or from one factorisation for them all."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from estimators.averaging.candidates import FirstStages
from estimators.averaging.combined import pick
from estimators.averaging.joint_roots import JointRoots
from estimators.averaging.pair import Focus
from estimators.failures import Unavailable
from estimators.fitting.fit import Fit, Information, LinearFit, variance_factor
from estimators.fitting.gmm import two_stage
from estimators.fitting.least_squares import LeastSquaresFit
from estimators.fitting.subsets import SubsetRegressions
from estimators.inference.uncertainty import Uncertainty
from estimators.models.linear_moments import LinearMoments
from estimators.models.sample import Sample
from estimators.numerics.linalg import Array, dot, missing_with
from sims.estimation.combining import Combining
from sims.estimation.estimation import Covariance, Estimation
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

    def _of_least_squares(self, part: Callable[[LinearFit], Array]) -> Array:
        """Values (..., members, n). They are NaN if the members' rows differ, as when one has failed for lack of them."""
        if not all(isinstance(fit, LinearFit) for fit in self.fits):
            raise Unavailable("this rule needs the residuals of least squares; use `general`")
        values = list(map(part, cast(list[LinearFit], self.fits)))
        if len({each.shape[-1] for each in values}) > 1:
            values = [each[..., :1] * np.nan for each in values]
        return np.stack(np.broadcast_arrays(*values), axis=-2)

    @property
    def residuals(self) -> Array:
        return self._of_least_squares(lambda fit: fit.residuals)

    @property
    def residual_df(self) -> Array:
        return self._of_least_squares(lambda fit: fit.rows.residual_df(fit.terms)[..., None])[..., 0]

    @property
    def leverages(self) -> Array:
        return self._of_least_squares(lambda fit: fit.leverage)

    def joint_cov(self, covariance: Covariance, gradient: Array) -> JointRoots:
        """The joint covariance of the targets that have this `gradient` (..., t, k) by the shared coefficients."""
        return self._estimation.together(tuple(self._names), covariance).focused(gradient)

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
        return self._spec.shared_estimates(self._regressions.coefficients(self._spec.reported))

    @cached_property
    def information(self) -> Information:
        if self._family.of == "instruments":
            return super().information
        return Information.of_least_squares(self._regressions.residual_squares, self._terms, self._sample.rows)

    @property
    def residuals(self) -> Array:
        return self._regressions.residuals

    @property
    def residual_df(self) -> Array:
        return self._sample.rows.residual_df(self._terms.ravel())

    @property
    def leverages(self) -> Array:
        return self._regressions.leverages

    def joint_cov(self, covariance: Covariance, gradient: Array) -> JointRoots:
        if not _has_plain_sandwich(covariance, self._family, self._estimation.estimator_set):
            return super().joint_cov(covariance, gradient)
        rows, base = self._sample.rows, self._estimation.fit(self._family.base)
        influence = self._regressions.influence_weights(
            gradient @ self._spec.shared(np.eye(self._sample.x.shape[-1]), base).mT
        )
        influence = influence * self.residuals[..., None, :]
        if ((factor := variance_factor(self._errors, rows, self._terms)) != 1).any():
            influence *= np.moveaxis(np.sqrt(factor) * np.ones_like(self._terms), 0, -1)[..., None, None]
        return JointRoots(rows.dependence.units(influence.mT).mT, np.ones((1, 1)))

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
        return FirstStages(self._regressions.residual_squares, excluded, residual_df, residuals)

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


def _has_plain_sandwich(covariance: Covariance, family: Family, estimators: EstimatorSet) -> bool:
    """Whether the candidates' joint covariance needs only their residuals and weights, and no leverages or resamples."""
    spec = estimators.spec_of(family.base)
    is_plain = estimators.methods[family.base].error_kind(spec) in ("adjusted", "hc0", "hc1")
    return is_plain and covariance.kind == "influence" and family.of == "regressors" and not spec.own_focus


def factored_family(method: Combining, estimators: EstimatorSet) -> Family | None:
    """The family of the method's members, if all that its rule reads of them comes from one factorisation."""
    family = estimators.family_among(method.members)
    if family is None or estimators.methods[family.base].offers.factors != family.of:
        return None
    if family.of == "instruments":
        return family if method.entry.reads_first_stages else None
    reads_fits = method.entry.is_information or method.entry.needs_residuals
    is_enough = reads_fits or _has_plain_sandwich(Covariance(method.covariance or "influence"), family, estimators)
    return family if is_enough else None


def member_fits(method: Combining, estimation: Estimation) -> MemberFits:
    """The fits of the method's members, which other rules on the same members share."""
    names, family = tuple(method.members), factored_family(method, estimation.estimator_set)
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
    if factored_family(method, estimators):
        if method.entry.reads_fits and not (method.entry.needs_residuals or needs_every_fit):
            # Each has its score, and in an average its estimates.
            return count * (4 + 3 * spec.reported * method.on_simplex)
        if _has_plain_sandwich(Covariance(method.covariance or "influence"), family, estimators) and not (
            needs_every_fit and method.selects
        ):
            # Each has its residuals, and each target's influence.
            return count * spec.rows.n * (1 + spec.focus.count)
    # Each has its columns and influence, and in an average a row of each matrix over the candidates.
    return count * (spec.rows.n * (3 * len(spec.columns) + spec.valid) + 6 * count * method.on_simplex)
