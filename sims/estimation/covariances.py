"""The estimators of two estimates' joint covariance, as objects. Equal objects share their result."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, cast

import numpy as np

from estimators.averaging.joint_roots import JointRoots
from estimators.averaging.pair import Joint
from estimators.failures import Unavailable
from estimators.fitting.fit import Fit, LinearFit
from estimators.inference import covariance
from estimators.models.rows import TOO_SMALL, Rows
from estimators.numerics.linalg import Array, join_columns
from sims.estimation.bootstrap import resampled_estimates, side_by_side
from sims.estimation.estimation import Covariance, Estimation, JointEstimate
from sims.estimation.method import Weighting
from sims.estimation.specification import Specification


def _shared(joint: Joint, spec: Specification, at: Fit) -> Joint:
    return Joint(*(spec.shared_cov(part, at) for part in (joint.robust, joint.efficient, joint.cross)))


def _rows_jointly(
    on: Estimation, names: tuple[str, ...], joint: Rows, places: Mapping[Specification, Array | None]
) -> dict[Specification, Rows]:
    """Each model's rows under the dependence that they share, which must serve every one of them."""
    found = {}
    for spec, at in places.items():
        own = found[spec] = on.rows_for(spec)
        shared = joint.dependence if at is None else joint.dependence.on(at)
        if shared is own.dependence or shared.same_as(own.dependence):
            continue
        found[spec] = replace(own, dependence=shared)
        splits_effects = found[spec].lost_to_effects >= TOO_SMALL and not own.dependence.allows_for(shared)
        if splits_effects or not shared.allows_for(own.dependence):
            raise Unavailable(
                f"{' and '.join(names)} allow for different dependence, and no one kind serves them all; "
                "give them the same `cluster` or `hac`"
            )
    return found


@dataclass(frozen=True)
class Efficient(Covariance):
    """Ω is centred at the `robust` estimate; or, as Tian has it, uncentred at the `valid` or at each one's `own`."""

    omega: Literal["robust", "valid", "own"] = "robust"

    @property
    def estimates_bias(self) -> bool:
        return self.omega != "robust"

    @property
    def assumes_efficiency(self) -> bool:
        return True

    def weighting(self, robust: str) -> Weighting | None:
        return None if self.omega == "own" else Weighting(estimator=robust, centred=self.omega == "robust")

    def estimate(self, on: Estimation, robust: str, efficient: str) -> JointEstimate:
        first, second, spec = on.fit(robust), on.fit(efficient), on.estimator_set.spec_of(robust)
        at = (second if self.omega == "own" else first).all_params
        joint, bias = covariance.under_efficiency(first, second, at, centred=self.omega != "valid")
        return JointEstimate(_shared(joint, spec, first), spec.shared(bias[..., None, :], first)[..., 0, :])


@dataclass(frozen=True)
class Influence(Covariance):
    """Each estimator's influence function at its own residuals. Across models, a row that one does not use has none."""

    is_centred: ClassVar[bool] = True

    def joint(self, on: Estimation, robust: str, efficient: str) -> Joint:
        spec = on.estimator_set.spec_of(robust)
        if spec is on.estimator_set.spec_of(efficient):
            first, second = on.fit(robust), on.fit(efficient)
            return _shared(covariance.by_influence(first, second, spec.reported), spec, first)
        return super().joint(on, robust, efficient)

    def of_targets(self, on: Estimation, robust: str, efficient: str) -> Joint | None:
        if on.estimator_set.spec_of(robust) is not on.estimator_set.spec_of(efficient):
            return None
        first, second = on.of_targets(robust), on.of_targets(efficient)
        return covariance.by_influence(first, second, first.params.shape[-1]) if first and second else None

    def together(self, on: Estimation, names: tuple[str, ...]) -> JointRoots:
        rows, places = on.joint_rows(names)
        for name in names:
            if on.estimator_set.methods[name].members:
                raise Unavailable(
                    f"`{name}` joins others, so it has no influence function; use `covariance: bootstrap`"
                )
            if on.fit(name).errors == "classical" and not rows.dependence.independent:
                raise Unavailable(f"`{name}` has classical errors, which cannot be joined with dependent ones; use hc1")
        fits = covariance.of_one_kind([on.fit(name) for name in names])
        members = list(zip(fits, map(on.estimator_set.spec_of, names), strict=True))
        jointly = _rows_jointly(on, names, rows, places)

        def on_all_rows(values: Array, spec: Specification) -> Array:
            if places[spec] is None:
                return values
            spread = np.zeros((*values.shape[:-2], values.shape[-1], rows.n))
            spread[..., places[spec]] = values.mT
            return spread.mT

        shared = [(fit.contributions_to(spec.shared(np.eye(spec.reported), fit)), spec) for fit, spec in members]
        influence = join_columns([on_all_rows(*each) for each in shared])
        specs = [spec for _, spec in members]
        if fits[0].errors == "classical":
            linear = cast(list[LinearFit], fits)
            residuals = [on_all_rows(fit.residuals[..., None], spec) for fit, spec in zip(linear, specs, strict=True)]
            factors = covariance.error_correlations(linear, join_columns(residuals))
        else:
            factors = covariance.lost_by_both(fits, list(map(on.rows_for, specs)), [jointly[spec] for spec in specs])
        # Members of one model need no factor, unless they are given a wider dependence than their own.
        models = np.array(list(map(id, specs)))
        is_own = [jointly[spec] is on.rows_for(spec) for spec in specs]
        factors = np.where(np.equal.outer(models, models) & np.array(is_own), 1.0, factors)
        return JointRoots.of(rows.dependence.units(influence), factors)


@dataclass(frozen=True)
class RobustResiduals(Covariance):
    """Both influence functions at the robust estimator's residuals."""

    def joint(self, on: Estimation, robust: str, efficient: str) -> Joint:
        spec = on.estimator_set.spec_of(robust)
        if spec is not on.estimator_set.spec_of(efficient):
            raise Unavailable("estimators with different models cannot share residuals; use `covariance: influence`")
        first, second = on.fit(robust), on.fit(efficient)
        return _shared(covariance.at_robust_residuals(first, second, spec.reported), spec, first)


@dataclass(frozen=True)
class Bootstrap(Covariance):
    """Without `truncation`, only outliers are cut."""

    is_centred: ClassVar[bool] = True
    resamples: int
    truncation: float | None

    def for_inference(self) -> Covariance:
        """Shao's cap follows the estimate's size, not its spread, so near zero it makes intervals too short."""
        return Bootstrap(self.resamples, None)

    def together(self, on: Estimation, names: tuple[str, ...]) -> JointRoots:
        by_model = _rows_jointly(on, names, *on.joint_rows(names))
        drawn = resampled_estimates(on, names, self.resamples)
        estimates = side_by_side([on.coefficients(name) for name in names])
        # The rows are resampled after the effects are swept out, so the estimates vary too little, as hc0 does.
        factors = covariance.larger_of_each_two([by_model[on.estimator_set.spec_of(name)].shrinkage for name in names])
        return JointRoots.of(covariance.truncated_root(estimates, drawn, self.truncation), factors)
