"""The estimators of two estimates' joint covariance, as objects. Equal objects share their result."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from estimators.averaging.pair import Joint
from estimators.failures import Unavailable
from estimators.inference import covariance
from estimators.numerics.linalg import Array, gram, join_columns
from sims.estimation.bootstrap import resampled_estimates, side_by_side
from sims.estimation.estimation import Covariance, Estimation, JointEstimate
from sims.estimation.method import Weighting
from sims.estimation.specification import Specification


def _shared(joint: Joint, spec: Specification) -> Joint:
    return Joint(*map(spec.shared_cov, (joint.robust, joint.efficient, joint.cross)))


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
        return JointEstimate(_shared(joint, spec), spec.shared(bias))


@dataclass(frozen=True)
class Influence(Covariance):
    """Each estimator's influence function at its own residuals. Across models, a row that one does not use has none."""

    def joint(self, on: Estimation, robust: str, efficient: str) -> Joint:
        spec = on.estimator_set.spec_of(robust)
        if spec is on.estimator_set.spec_of(efficient):
            return _shared(covariance.by_influence(on.fit(robust), on.fit(efficient), spec.reported), spec)
        return super().joint(on, robust, efficient)

    def together(self, on: Estimation, names: tuple[str, ...]) -> Array:
        rows, places = on.joint_rows(names)

        def contributions(name: str) -> Array:
            own, fit = on.estimator_set.spec_of(name), on.fit(name)
            if fit.errors == "classical" and not rows.dependence.independent:
                raise Unavailable(f"`{name}` has classical errors, which cannot be joined with dependent ones; use hc0")
            values = own.shared(fit.contributions)
            if places[own] is None:
                return values
            spread = np.zeros((*values.shape[:-2], rows.n, values.shape[-1]))
            spread[..., places[own], :] = values
            return spread

        return gram(rows.dependence.units(join_columns([contributions(name) for name in names])))


@dataclass(frozen=True)
class RobustResiduals(Covariance):
    """Both influence functions at the robust estimator's residuals."""

    def joint(self, on: Estimation, robust: str, efficient: str) -> Joint:
        spec = on.estimator_set.spec_of(robust)
        if spec is not on.estimator_set.spec_of(efficient):
            raise Unavailable("estimators with different models cannot share residuals; use `covariance: influence`")
        return _shared(covariance.at_robust_residuals(on.fit(robust), on.fit(efficient), spec.reported), spec)


@dataclass(frozen=True)
class Bootstrap(Covariance):
    """Without `truncation`, only outliers are cut."""

    resamples: int
    truncation: float | None

    def for_inference(self) -> Covariance:
        """Shao's cap follows the estimate's size, not its spread, so near zero it makes intervals too short."""
        return Bootstrap(self.resamples, None)

    def together(self, on: Estimation, names: tuple[str, ...]) -> Array:
        drawn = on.resampled.once((names, self.resamples), lambda: resampled_estimates(on, names, self.resamples))
        return covariance.truncated_bootstrap(
            side_by_side([on.coefficients(name) for name in names]), drawn, self.truncation
        )
