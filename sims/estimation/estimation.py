"""Runs a set of estimators on a batch of samples. Each fit, covariance and pair is computed at most once."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, TypeVar, cast

import numpy as np

from estimators.averaging.combined import CombinedFit, SelectedFit
from estimators.averaging.joint_roots import JointRoots
from estimators.averaging.pair import Focus, Joint, Pair
from estimators.failures import Unavailable
from estimators.fitting.fit import Fit, LinearFit
from estimators.inference.intervals import Region
from estimators.inference.uncertainty import Uncertainty
from estimators.models.dependence import Clusters
from estimators.models.moments import Observations
from estimators.models.rows import Rows, joined
from estimators.models.sample import Sample
from estimators.numerics.linalg import Array, dot
from sims.estimation.estimator_set import EstimatorSet, blaming
from sims.estimation.method import OnSample, Weighting
from sims.estimation.plugin_calls import recording
from sims.estimation.specification import Specification

Key = TypeVar("Key")
Value = TypeVar("Value")


class Memo(dict[Key, Value]):
    """Values that are computed when they are first asked for."""

    def once(self, key: Key, compute: Callable[[], Value]) -> Value:
        """The value under this key, computed if it is not there yet."""
        if key not in self:
            self[key] = compute()
        return self[key]


class JointEstimate(NamedTuple):
    """For the shared coefficients. `bias` estimates that of the efficient estimator."""

    joint: Joint
    bias: Array


@dataclass(frozen=True)
class Covariance:
    """A way to estimate joint covariances; see `covariances.py`. Equal objects share their result."""

    #: Whether each estimator's scores sum to zero. A test that is not centred is cautious with few clusters as it is.
    is_centred: ClassVar[bool] = False

    @property
    def estimates_bias(self) -> bool:
        """Whether its estimate of the bias is other than the difference of the estimates."""
        return False

    @property
    def assumes_efficiency(self) -> bool:
        return False

    def weighting(self, robust: str) -> Weighting | None:
        """The one Ω behind both covariances, if there is one."""
        return None

    def for_inference(self) -> "Covariance":
        """Its form for intervals and tests."""
        return self

    def joint(self, on: "Estimation", robust: str, efficient: str) -> Joint:
        """Of two estimators' shared coefficients."""
        return self.together(on, (robust, efficient)).of_first_and_average(np.array([0.0, 1.0]))

    def of_targets(self, on: "Estimation", robust: str, efficient: str) -> Joint | None:
        """Of the study's targets alone, where that is quicker than through all the coefficients."""
        return None

    def together(self, on: "Estimation", names: tuple[str, ...]) -> JointRoots:
        """The covariance of any number of estimators' shared coefficients."""
        raise Unavailable("more than two estimators need `covariance: influence` or `bootstrap`")

    def estimate(self, on: "Estimation", robust: str, efficient: str) -> JointEstimate:
        """That, with an estimate (..., k) of the efficient one's bias."""
        return JointEstimate(self.joint(on, robust, efficient), on.step(robust, efficient))


class Estimation:
    """A set of estimators on one batch. `samples` has it as each model sees it, and the study's model has n rows."""

    #: Whether the batch is a whole block, whose errors can then be summed without being stored.

    def __init__(
        self, estimator_set: EstimatorSet, samples: Mapping[Specification, Observations], n: int | None = None
    ) -> None:
        self.estimator_set, self.spec, self.samples = estimator_set, estimator_set.spec, samples
        self.n = self.spec.rows.n if n is None else n
        self._fits = Memo[str, Fit]()
        self._targets = Memo[str, LinearFit | None]()
        self._uncertainties = Memo[tuple[str, Focus], Uncertainty]()
        self._joints = Memo[tuple[str, str, Covariance], JointEstimate]()
        self._pairs = Memo[tuple[str, str, Covariance], Pair]()
        self._wholes = Memo[tuple[tuple[str, ...], Covariance], JointRoots]()
        self._restricted = Memo[Specification, Observations]()
        #: What several rules share about the same candidates.
        self.members = Memo[tuple[tuple[str, ...], bool], Any]()
        self.resampled = Memo[tuple[str, tuple[Specification, ...], int], Array]()

    @property
    def seeds(self) -> Array:
        return next(iter(self.samples.values())).seeds

    def again(self, samples: Mapping[Specification, Observations]) -> "Estimation":
        """The same estimators on other samples, such as resamples."""
        return Estimation(self.estimator_set, samples, self.n)

    def release(self) -> None:
        """Free the fits now. They refer back to this object, so they would otherwise wait for the cycle collector."""
        for memo in (
            self._fits,
            self._targets,
            self._uncertainties,
            self._joints,
            self._pairs,
            self._wholes,
            self._restricted,
            self.members,
            self.resampled,
        ):
            memo.clear()

    def fit(self, name: str) -> Fit:
        """That estimator's fit, with what its plug-ins raised or warned of."""

        def compute() -> Fit:
            with blaming(name), recording() as notes:
                fit = self.estimator_set.methods[name].run(self, name)
            if notes:
                fit.notes = [*notes, *fit.notes]
            return fit

        return self._fits.once(name, compute)

    def of_targets(self, name: str) -> LinearFit | None:
        """That fit cut down to the study's targets, if they are fewer than the coefficients, and linear in them."""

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
        """Likewise for a model. A candidate's is cut from that of the whole model."""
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

    def fit_to_data(self, method: OnSample, name: str) -> Fit:
        """A base estimator. The tuned path and limit experiments have other ways to get it."""
        return method.fit(cast(Sample, self.sample_of(name)), self.estimator_set.spec_of(name))

    def coefficients(self, name: str) -> Array:
        """The estimates (..., k) of the coefficients that all estimators share."""
        params = self.fit(name).params
        return (
            params
            if self.estimator_set.methods[name].members
            else self.estimator_set.spec_of(name).shared_estimates(params)
        )

    def step(self, robust: str, efficient: str) -> Array:
        """The efficient estimates (..., k) less the robust ones."""
        return self.coefficients(efficient) - self.coefficients(robust)

    def joint(self, robust: str, efficient: str, covariance: Covariance) -> JointEstimate:
        """Of the shared coefficients."""
        return self._joints.once((robust, efficient, covariance), lambda: covariance.estimate(self, robust, efficient))

    def together(self, names: tuple[str, ...], covariance: Covariance) -> JointRoots:
        """The covariance of several estimators' shared coefficients."""
        return self._wholes.once((names, covariance), lambda: covariance.together(self, names))

    def pair(self, robust: str, efficient: str, covariance: Covariance, focus: Focus | None = None) -> Pair:
        """Of the targets, or of another focus."""
        if focus not in (None, self.spec.focus):
            return self.make_pair(robust, efficient, covariance, focus or self.spec.focus)
        key = robust, efficient, covariance
        return self._pairs.once(key, lambda: self.make_pair(*key, self.spec.focus))

    def make_pair(self, robust: str, efficient: str, covariance: Covariance, focus: Focus) -> Pair:
        """The two on this focus. Their covariance is computed only if a rule asks."""
        first, second = self.coefficients(robust), self.coefficients(efficient)
        if focus.is_whole and (unknown := self.estimator_set.unknown([robust, efficient])):
            # What one of them does not estimate has no difference to test or to weigh.
            focus = Focus(focus.size, np.diag([float(place not in unknown) for place in range(focus.size)]))

        def joint() -> Joint:
            if focus is self.spec.focus and (quick := covariance.of_targets(self, robust, efficient)):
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
            clusters=self._clusters_of(robust) if covariance.is_centred else np.inf,
        )

    def _clusters_of(self, name: str) -> float:
        """Their effective number, if that estimator has clusters and its errors allow for their being few."""
        spec = self.estimator_set.spec_of(name)
        dependence = None if spec.rows.dependence.independent else self.rows_for(spec).dependence
        if not isinstance(dependence, Clusters) or dependence.units_are_rows:
            return np.inf
        return dependence.effective_count if self.fit(name).errors in ("adjusted", "hc2") else np.inf

    def standard_errors(self, name: str, focus: Focus | None = None) -> Array:
        """Of the targets. After averaging or selection they are naive: they take the weight as fixed."""
        return self.estimator_set.methods[name].standard_errors(self, name, focus or self.spec.focus)

    def uncertainty(self, name: str, focus: Focus) -> Uncertainty:
        """A base estimator's own errors and quantiles for the focus's targets."""
        spec = self.estimator_set.spec_of(name)
        return self._uncertainties.once(
            (name, focus), lambda: self.uncertainty_by(name, spec.gradient(self.fit(name), focus))
        )

    def uncertainty_by(self, name: str, gradient: Array) -> Uncertainty:
        """Likewise for the targets with this gradient (..., t, j) by its first j coefficients."""
        fit = self.fit(name)
        rows = fit.rows if isinstance(fit, LinearFit) else self.rows_for(self.estimator_set.spec_of(name))
        return Uncertainty(fit, rows, gradient, self.estimator_set.methods[name].quantiles)

    def region(self, name: str, level: float, focus: Focus | None = None) -> Region:
        """That estimator's confidence region for the targets, or for another focus."""
        return self.estimator_set.methods[name].confidence_region(self, name, level, focus or self.spec.focus)
