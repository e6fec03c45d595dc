"""Random effects by feasible GLS."""

from collections.abc import Mapping
from typing import ClassVar, Literal, cast

import numpy as np

from dgp.errors import DesignError
from estimators.fitting.fit import Fit, Unavailable
from estimators.fitting.least_squares import LeastSquaresFit
from estimators.models.dependence import Clusters
from estimators.models.fixed_effects import Effects
from estimators.models.sample import Sample
from estimators.numerics.linalg import Array, dot, gram, join_columns, matvec, pseudo_inverse
from sims.estimation.estimator_set import EstimatorSet
from sims.estimation.method import OnSample
from sims.estimation.specification import Specification


def _residual_squares(y: Array, x: Array) -> Array:
    """A regressor that the transform has removed, as it does one that is constant within groups, counts for nothing."""
    residuals = y - matvec(x, matvec(pseudo_inverse(gram(x)), matvec(x.mT, y)))
    return dot(residuals, residuals)


def quasi_demeaned(y: Array, x: Array, groups: Clusters) -> Array:
    """[x, y] less θᵢ times their group's mean, with the variance components of Swamy and Arora (1972), as in linearmodels."""
    both, sizes = join_columns([x, y[..., None]]), np.bincount(groups.codes)
    n, k, count = y.shape[-1], x.shape[-1], len(sizes)
    if count <= k or n - k - count + 1 < 1:
        raise Unavailable("random effects need more groups than regressors, and several rows in each group")
    means = groups.units(both) / sizes[:, None]
    within = Effects([groups.codes]).residuals(both, None)
    noise = _residual_squares(within[..., -1], within[..., :-1]) / (n - k - count + 1)
    effect = np.maximum(
        _residual_squares(means[..., -1], means[..., :-1]) / (count - k) - noise * np.mean(1 / sizes), 0
    )
    theta = 1 - np.sqrt(noise[..., None] / (sizes * effect[..., None] + noise[..., None]))
    return cast(Array, both - (theta[..., None] * means)[..., groups.codes, :])


class RandomEffects(OnSample):
    """Random effects by feasible GLS. The groups are the model's clusters, unless `group` names others."""

    literal: ClassVar[tuple[str, ...]] = ("group",)
    group: str | None = None
    errors: Literal["classical", "hc0", "hc1"] = "hc0"

    @property
    def expressions(self) -> Mapping[str, str]:
        return {"group": self.group} if self.group else {}

    def check(self, name: str, estimator_set: EstimatorSet) -> None:
        super().check(name, estimator_set)
        if self.group is None and not isinstance(estimator_set.spec_of(name).dependence, Clusters):
            raise DesignError("random effects need groups; give `group`, or set the model's `cluster`")

    def _groups(self, sample: Sample) -> Clusters:
        if self.group is None:
            return cast(Clusters, sample.dependence)
        if sample.is_resample:
            raise Unavailable(
                "the bootstrap must resample its groups; make them the model's `cluster`, and remove `group`"
            )
        labels = sample.variables[self.group].reshape(-1, sample.n)
        if (labels != labels[0]).any():
            raise Unavailable("`group` must be the same in every sample; declare it under `dgp.groups`")
        return Clusters(labels[0])

    def fit(self, sample: Sample, spec: Specification) -> Fit:
        if sample.source is not None:
            raise Unavailable(
                "random effects take neither `absorb` nor `weights`; set them to null in this estimator's `model`"
            )
        data = quasi_demeaned(sample.y, sample.x, self._groups(sample))
        return _TransformedFit(data[..., -1], data[..., :-1], None, self.errors, sample.dependence)


class _TransformedFit(LeastSquaresFit):
    """Its residuals are those of the quasi-demeaned model, and a resample has variance components of its own."""

    plain_residuals = False

    def reweighted(self, replication: int, counts: Array) -> None:
        return None


ENTRIES = {"random_effects": RandomEffects}
