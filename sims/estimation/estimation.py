"""Runs a set of estimators on a batch of samples. Each fit, covariance and pair is computed at most once."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, NamedTuple, Protocol, TypeVar, cast, get_args

import numpy as np

from estimators.averaging.combined import CombinedFit, SelectedFit
from estimators.averaging.joint_roots import JointRoots
from estimators.averaging.pair import Focus, Joint, Pair
from estimators.failures import Unavailable
from estimators.fitting.fit import Fit, LinearFit
from estimators.inference.covariance import by_influence, larger_of_each_two, truncated_root
from estimators.inference.uncertainty import Uncertainty, Wald
from estimators.models.dependence import Clusters
from estimators.models.moments import Observations
from estimators.models.rows import Rows, joined
from estimators.models.sample import Sample
from estimators.numerics.linalg import Array, dot
from sims.estimation import covariances
from sims.estimation.bootstrap import Refit, on_resamples, side_by_side
from sims.estimation.estimator_set import EstimatorSet, blaming
from sims.estimation.method import Method, Weighting
from sims.estimation.plugin_calls import recording
from sims.estimation.specification import Specification

Key = TypeVar("Key")
Value = TypeVar("Value")
CovarianceKind = Literal["efficient", "influence", "robust_residuals", "bootstrap"]


class Memo(dict[Key, Value]):
    """Values that are computed when they are first asked for."""

    def once(self, key: Key, compute: Callable[[], Value]) -> Value:
        """The value under this key, computed if it is not there yet."""
        if key not in self:
            self[key] = compute()
        return self[key]


class JointEstimate(NamedTuple):
    """The joint covariance of two estimators' shared coefficients, and an estimate of the efficient one's bias."""

    joint: Joint
    bias: Array


class Covariance(NamedTuple):
    """Which estimator of a joint covariance to use, as the option `covariance` names it.

    Attributes
    ----------
    omega : for `efficient`: centred at the `robust` estimate or, as in Tian, uncentred at the `valid` or each one's `own`.
    resamples, truncation : for `bootstrap`. Without a truncation, only outliers are cut.
    """

    kind: CovarianceKind
    omega: Literal["robust", "valid", "own"] = "robust"
    resamples: int = 0
    truncation: float | None = None

    @property
    def estimates_bias(self) -> bool:
        """Whether its estimate of the bias is other than the difference of the estimates."""
        return self.omega != "robust"

    def weighting(self, robust: str) -> Weighting | None:
        """The one Ω behind both covariances, if there is one."""
        if self.kind != "efficient" or self.omega == "own":
            return None
        return Weighting(estimator=robust, centred=self.omega == "robust")

    def for_inference(self) -> "Covariance":
        """This covariance without Shao's cap, which follows the estimate's size and so shortens intervals near zero."""
        return self._replace(truncation=None)


class JoinsFits(Protocol):
    """What an estimation asks of an average or a selection, which in turn asks it for its members' fits."""

    def combine(self, estimation: "Estimation") -> CombinedFit: ...
    def naive_errors(self, estimation: "Estimation", name: str, focus: Focus) -> Array: ...


class Estimation:
    """A set of estimators on one batch. `samples` has it as each model sees it, and the study's model has n rows."""

    def __init__(
        self, estimator_set: EstimatorSet, samples: Mapping[Specification, Observations], n: int | Array | None = None
    ) -> None:
        self.estimator_set, self.spec, self.samples = estimator_set, estimator_set.spec, samples
        self.n = self.spec.rows.n if n is None else n
        self._fits = Memo[str, Fit]()
        self._targets = Memo[str, LinearFit | None]()
        self._uncertainties = Memo[tuple[str, tuple[int, ...], bytes], Uncertainty]()
        self._joints = Memo[tuple[str, str, Covariance], JointEstimate]()
        self._pairs = Memo[tuple[str, str, Covariance], Pair]()
        self._wholes = Memo[tuple[tuple[str, ...], Covariance], JointRoots]()
        self._restricted = Memo[Specification, Observations]()
        #: What several rules share about the same candidates.
        self.member_fits = Memo[tuple[tuple[str, ...], bool], Any]()
        self._resampled = Memo[tuple[str, tuple[Specification, ...], int], Array]()
        self._resampled_targets = Memo[tuple[str, Focus], Array]()

    @property
    def seeds(self) -> Array:
        return next(iter(self.samples.values())).seeds

    def again(self, samples: Mapping[Specification, Observations]) -> "Estimation":
        """The same estimators on other samples, such as resamples."""
        return Estimation(self.estimator_set, samples, self.n)

    def release(self) -> None:
        """Free the fits now. They refer back to this object, so they would otherwise wait for the cycle collector."""
        for memo in vars(self).values():
            if isinstance(memo, Memo):
                memo.clear()

    def fit(self, name: str) -> Fit:
        """An estimator's fit, with what its plug-ins raised or warned of."""

        def compute() -> Fit:
            with blaming(name), recording() as notes:
                method = self.estimator_set.methods[name]
                fit = cast(JoinsFits, method).combine(self) if method.members else self.fit_to_data(method, name)
            if notes:
                fit.notes = [*notes, *fit.notes]
            return fit

        return self._fits.once(name, compute)

    def of_targets(self, name: str) -> LinearFit | None:
        """An estimator's fit cut down to the study's targets, if they are fewer than the coefficients, and linear in them."""

        def compute() -> LinearFit | None:
            spec = self.estimator_set.spec_of(name)
            rows = spec.target_rows(self.spec.focus)
            if rows is None or len(rows) >= len(spec.columns):
                return None
            return self.fit(name).of_targets(rows[:, : spec.reported])

        return self._targets.once(name, compute)

    def combined(self, name: str) -> CombinedFit:
        """The fit of an average or a selection."""
        return cast(CombinedFit, self.fit(name))

    def selected(self, name: str) -> SelectedFit:
        """The fit of a selection."""
        return cast(SelectedFit, self.fit(name))

    def sample_of(self, name: str) -> Observations:
        """The batch as that estimator's model sees it."""
        return self.sample_for(self.estimator_set.spec_of(name))

    def sample_for(self, spec: Specification) -> Observations:
        """The batch as a model sees it. A candidate's is cut from that of the whole model."""
        if spec.restriction is None or spec in self.samples:
            return self.samples[spec]
        whole, columns, instruments = spec.restriction
        return self._restricted.once(spec, lambda: self.samples[whole].restricted(columns, instruments))

    def rows_for(self, spec: Specification) -> Rows:
        """A model's rows in this batch."""
        return self.samples[spec if spec in self.samples else spec.whole].rows

    def joint_rows(self, names: Sequence[str]) -> tuple[Rows, dict[Specification, Array | None]]:
        """The rows that any of these estimators uses, and the places of each model's own among them."""
        specs = self.estimator_set.specs_under(names)
        rows, places = joined([self.rows_for(spec) for spec in specs])
        return rows, dict(zip(specs, places, strict=True))

    def fit_to_data(self, method: Method, name: str) -> Fit:
        """The fit of an estimator that joins no others. The tuned path and limit experiments have other ways to get it."""
        return method.fit(cast(Sample, self.sample_of(name)), self.estimator_set.spec_of(name))

    def coefficients(self, name: str) -> Array:
        """The estimates (..., k) of the coefficients that all estimators share."""
        params = self.fit(name).params
        if self.estimator_set.methods[name].members:
            return params
        return self.estimator_set.spec_of(name).shared_estimates(params)

    def targets(self, name: str, focus: Focus) -> Array:
        """The focus (..., t) of the estimated coefficients. A rule that bounds the target's bias averages the targets instead."""
        method = self.estimator_set.methods[name]
        if method.averages_targets and focus.function:
            robust, efficient = (focus.value(self.coefficients(member)) for member in method.members)
            return np.asarray(robust + self.combined(name).weight[..., None] * (efficient - robust))
        return focus.value(self.coefficients(name))

    def step(self, robust: str, efficient: str) -> Array:
        """The efficient estimates (..., k) less the robust ones."""
        return self.coefficients(efficient) - self.coefficients(robust)

    def joint(self, robust: str, efficient: str, covariance: Covariance) -> JointEstimate:
        """The joint covariance of two estimators' shared coefficients."""

        def compute() -> JointEstimate:
            first, second, spec = self.fit(robust), self.fit(efficient), self.estimator_set.spec_of(robust)
            if covariance.kind == "efficient":
                return JointEstimate(*covariances.under_efficiency(first, second, spec, covariance.omega))
            shares_residuals = covariance.kind == "robust_residuals"
            if spec is self.estimator_set.spec_of(efficient) and covariance.kind != "bootstrap":
                joint = covariances.sandwich_of_pair(first, second, spec, shares_residuals)
            elif shares_residuals:
                raise Unavailable(
                    "estimators with different models cannot share residuals; use `covariance: influence`"
                )
            else:
                joint = self._together((robust, efficient), covariance).of_first_and_average(np.array([0.0, 1.0]))
            return JointEstimate(joint, self.step(robust, efficient))

        return self._joints.once((robust, efficient, covariance), compute)

    def _joint_of_targets(self, robust: str, efficient: str, covariance: Covariance) -> Joint | None:
        """The joint covariance of the study's targets, where that is quicker than through all the coefficients."""
        spec_of = self.estimator_set.spec_of
        if covariance.kind != "influence" or spec_of(robust) is not spec_of(efficient):
            return None
        first, second = self.of_targets(robust), self.of_targets(efficient)
        return by_influence(first, second, first.params.shape[-1]) if first and second else None

    def together(self, names: tuple[str, ...], covariance: Covariance) -> JointRoots:
        """The joint covariance of any number of estimators' shared coefficients."""
        return self._wholes.once((names, covariance), lambda: self._together(names, covariance))

    def _together(self, names: tuple[str, ...], covariance: Covariance) -> JointRoots:
        if covariance.kind not in ("influence", "bootstrap"):
            raise Unavailable("more than two estimators need `covariance: influence` or `bootstrap`")
        rows_of = {spec: self.rows_for(spec) for spec in self.estimator_set.specs_under(names)}
        specs = [self.estimator_set.specs_under([name])[0] for name in names]
        if covariance.kind == "influence":
            if joining := [name for name in names if self.estimator_set.methods[name].members]:
                raise Unavailable(
                    f"`{joining[0]}` joins others, so it has no influence function; use `covariance: bootstrap`"
                )
            return covariances.sandwich_of_many(names, [self.fit(name) for name in names], specs, rows_of)
        jointly = covariances.under_one_dependence(names, rows_of)
        drawn = self._on_resamples(names, covariance.resamples)
        estimates = side_by_side([self.coefficients(name) for name in names])
        # The rows are resampled after the effects are swept out, so the estimates vary too little, as hc0 does.
        factors = larger_of_each_two([jointly[spec].shrinkage for spec in specs])
        return JointRoots.of(truncated_root(estimates, drawn, covariance.truncation), factors)

    def _on_resamples(self, names: Sequence[str], resamples: int) -> Array:
        """The estimators' shared coefficients side by side: (cells, replications, resamples, coefficients).

        The models decide the resamples, so an estimator that several pairs of these models hold is fitted to them once.
        """
        specs = tuple(self.estimator_set.specs_under(names))
        if lacking := [name for name in names if (name, specs, resamples) not in self._resampled]:
            rows, places = self.joint_rows(names)
            refits = [self.refit(name, places) for name in lacking]
            for name, estimates in zip(lacking, on_resamples(refits, rows, self.seeds, resamples), strict=True):
                self._resampled[name, specs, resamples] = estimates
        return side_by_side([self._resampled[name, specs, resamples] for name in names])

    def refit(self, name: str, places: Mapping[Specification, Array | None], focus: Focus | None = None) -> Refit:
        """An estimator's shared coefficients, or an average's targets of a `focus`, as a resample repeats them."""

        def numbers(estimation: Estimation) -> Array:
            return estimation.targets(name, focus) if focus else estimation.coefficients(name)

        def reweighted(replication: int, counts: Callable[[], Array]) -> Array | None:
            params = self.fit(name).reweighted(replication, counts)
            return None if params is None else self.estimator_set.spec_of(name).shared_estimates(params)

        samples = {spec: self.sample_for(spec) for spec in self.estimator_set.specs_under([name])}
        return Refit(samples, places, lambda again: numbers(self.again(again)), numbers(self), reweighted)

    def resampled_targets(self, name: str, focus: Focus) -> Array:
        """An estimator's targets (cells, replications, resamples, t), with all its steps repeated on each resample."""
        method, (rows, places) = self.estimator_set.methods[name], self.joint_rows([name])
        if method.averages_targets and focus.function:
            refit = self.refit(name, places, focus)
            drawn = self._resampled_targets.once(
                (name, focus), lambda: on_resamples([refit], rows, self.seeds, method.resamples)[0]
            )
        else:
            drawn = focus.value(self._on_resamples([name], method.resamples))
        # The rows are resampled after the effects are swept out, so the estimates vary too little.
        whole, shrinkage = self.targets(name, focus)[..., None, :], self.rows_for(next(iter(places))).shrinkage
        return np.asarray(whole + np.sqrt(shrinkage)[..., None, None] * (drawn - whole))

    def pair(self, robust: str, efficient: str, covariance: Covariance, focus: Focus | None = None) -> Pair:
        """Two estimators as a pair, on the targets or on another focus."""
        if focus not in (None, self.spec.focus):
            return self.make_pair(robust, efficient, covariance, focus or self.spec.focus)
        key = robust, efficient, covariance
        return self._pairs.once(key, lambda: self.make_pair(*key, self.spec.focus))

    def make_pair(self, robust: str, efficient: str, covariance: Covariance, focus: Focus) -> Pair:
        """Two estimators as a pair on this focus. Their covariance is computed only if a rule asks."""
        first, second = self.coefficients(robust), self.coefficients(efficient)
        if focus.is_whole and (unknown := self.estimator_set.unknown([robust, efficient])):
            # What one of them does not estimate has no difference to test or to weigh.
            focus = Focus(focus.size, np.diag([float(place not in unknown) for place in range(focus.size)]))

        def joint() -> Joint:
            if focus is self.spec.focus and (quick := self._joint_of_targets(robust, efficient, covariance)):
                return quick
            return self.joint(robust, efficient, covariance).joint.focused(focus, first)

        def bias() -> Array:
            return dot(focus.gradient(first), self.joint(robust, efficient, covariance).bias[..., None, :])

        return Pair(
            focus.value(first),
            focus.value(second),
            joint,
            self.spec.loss,
            self.n,
            self.fit(efficient),
            self.estimator_set.most_rank(robust, efficient),
            bias if covariance.estimates_bias else None,
            self.estimator_set.resolution(robust, efficient),
            # Only these centre each estimator's scores. A test that does not is cautious with few clusters as it is.
            clusters=self._clusters_of(robust) if covariance.kind in ("influence", "bootstrap") else np.inf,
        )

    def _clusters_of(self, name: str) -> float:
        """The effective number of an estimator's clusters, if it has some and its errors allow for their being few."""
        spec = self.estimator_set.specs_under([name])[0]
        dependence = None if spec.rows.dependence.independent else self.rows_for(spec).dependence
        if not isinstance(dependence, Clusters) or dependence.units_are_rows:
            return np.inf
        return dependence.effective_count if self.fit(name).errors in ("adjusted", "hc2") else np.inf

    def standard_errors(self, name: str, focus: Focus | None = None) -> Array:
        """The targets' standard errors (..., t), by the delta method. After a choice they take the weight as fixed."""
        method, focus = self.estimator_set.methods[name], focus or self.spec.focus
        if method.members:
            return cast(JoinsFits, method).naive_errors(self, name, focus)
        return self.uncertainty(name, focus).errors

    def uncertainty(self, name: str, focus: Focus) -> Uncertainty:
        """A base estimator's own errors and quantiles for the focus's targets."""
        return self.uncertainty_by(name, self.estimator_set.spec_of(name).gradient(self.fit(name), focus))

    def uncertainty_by(self, name: str, gradient: Array) -> Uncertainty:
        """An estimator's errors and quantiles for the targets with this gradient (..., t, j) by its first j coefficients."""
        fit = self.fit(name)
        rows = fit.rows if isinstance(fit, LinearFit) else self.rows_for(self.estimator_set.spec_of(name))
        interval = self.estimator_set.methods[name].interval_kind or "normal"
        kind = cast(Wald, interval if interval in get_args(Wald) else "adjusted")
        key = name, gradient.shape, gradient.tobytes()
        return self._uncertainties.once(key, lambda: Uncertainty(fit, rows, gradient, kind))
