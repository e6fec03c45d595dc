"""Estimation in a limit experiment, where two estimates are given and their covariance is known."""

from collections.abc import Mapping

import numpy as np

from estimators.averaging.pair import Focus, Joint
from estimators.fitting.fit import Fit
from estimators.models.rows import Rows
from estimators.numerics.linalg import Array
from sims.estimation.estimation import Covariance, Estimation, JointEstimate
from sims.estimation.estimator_set import EstimatorSet
from sims.estimation.method import Method
from sims.estimation.specification import Specification

GIVEN = ("robust", "efficient")


def gaussian_set(methods: Mapping[str, Method], size: int, loss: Array | None) -> EstimatorSet:
    """The two given estimators and these methods, whose `covariance` is dropped as there is none to estimate."""
    spec = Specification([str(i) for i in range(size)], Focus(size), Rows(1), valid=0, loss=loss)
    known = {name: method.model_copy(update={"covariance": None}) for name, method in methods.items()}
    return EstimatorSet(spec, dict.fromkeys(GIVEN, Method()) | known)


class GaussianEstimation(Estimation):
    """An estimation whose two base `estimates`, each (cells, points, t), are given with their `joint` covariance."""

    def __init__(self, estimator_set: EstimatorSet, estimates: tuple[Array, Array], joint: Joint, seeds: Array) -> None:
        super().__init__(estimator_set, {})
        self._estimates, self._joint, self._seeds = dict(zip(GIVEN, estimates, strict=True)), joint, seeds

    @property
    def seeds(self) -> Array:
        return self._seeds

    def rows_for(self, spec: Specification) -> Rows:
        return spec.rows

    def fit_to_data(self, method: Method, name: str) -> Fit:
        fit = Fit(self._estimates[name])
        fit.cov = self._joint.robust if name == GIVEN[0] else self._joint.efficient
        return fit

    def standard_errors(self, name: str, focus: Focus | None = None) -> Array:
        """Standard errors for each point, although the known ones are all equal, because measures sum over the points."""
        return np.broadcast_to(super().standard_errors(name, focus), self._estimates[GIVEN[0]].shape)

    def joint(self, robust: str, efficient: str, covariance: Covariance) -> JointEstimate:
        return JointEstimate(self._joint, self.step(robust, efficient))
