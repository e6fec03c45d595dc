"""Random effects by feasible GLS."""

from collections.abc import Mapping
from typing import ClassVar, cast

from dgp.errors import DesignError
from estimators.failures import Unavailable
from estimators.fitting.fit import Fit
from estimators.fitting.random_effects import RandomEffectsFit
from estimators.models.dependence import Clusters
from estimators.models.sample import Sample
from sims.estimation.method import Method, OwnInterval, RegressionErrors
from sims.estimation.specification import Specification


class RandomEffects(Method):
    """Random effects by feasible GLS. The groups are the model's clusters, unless `group` names others."""

    literal: ClassVar[tuple[str, ...]] = ("group",)
    group_options: ClassVar[tuple[str, ...]] = ("group",)
    group: str | None = None
    errors: RegressionErrors = "adjusted"
    interval: OwnInterval = "adjusted"

    @property
    def expressions(self) -> Mapping[str, str]:
        return {"group": self.group} if self.group else {}

    def check(self, spec: Specification) -> None:
        if self.group is None and not isinstance(spec.rows.dependence, Clusters):
            raise DesignError("random effects need groups; give `group`, or set the model's `cluster`")

    def _groups(self, sample: Sample) -> Clusters:
        if self.group is None:
            return cast(Clusters, sample.rows.dependence)
        if sample.is_resample:
            raise Unavailable(
                "the bootstrap must resample its groups; make them the model's `cluster`, and remove `group`"
            )
        labels = sample.variables[self.group].reshape(-1, sample.rows.n)
        if (labels != labels[0]).any():
            raise Unavailable("`group` must be the same in every sample; declare it under `dgp.groups`")
        return Clusters(labels[0])

    def fit(self, sample: Sample, spec: Specification) -> Fit:
        if sample.raw_x is not None:
            raise Unavailable(
                "random effects take neither `absorb` nor `weights`; set them to null in this estimator's `model`"
            )
        return RandomEffectsFit(sample.y, sample.x, self._groups(sample), self.errors, sample.rows)


ENTRIES = {"random_effects": RandomEffects}
