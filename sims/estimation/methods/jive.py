"""Jackknife instrumental variables."""

from functools import cached_property
from typing import ClassVar, Literal

import numpy as np

from estimators.fitting import gmm
from estimators.fitting.fit import Errors, Fit, LinearFit, Note, Unavailable
from estimators.models.linear_moments import LinearMoments
from estimators.models.sample import Sample
from estimators.numerics.linalg import Array, dot, finite, whiten
from sims.estimation.estimator_set import EstimatorSet
from sims.estimation.identified import Identified
from sims.estimation.method import Needs
from sims.estimation.specification import Specification


class JackknifeFit(LinearFit):
    """JIVE1 of Angrist, Imbens and Krueger (1999): IV with a first stage that leaves each observation out.

    The errors are those of that exactly identified IV fit.
    """

    def __init__(self, moments: LinearMoments, errors: Errors) -> None:
        basis = whiten(moments.zz, moments.z.mT).mT
        leverage = dot(basis, basis)[..., None]
        alone = leverage > 1 - 1e-10
        fitted = (basis @ (basis.mT @ moments.x) - leverage * moments.x) / np.where(alone, np.nan, 1 - leverage)
        self._iv, self.errors = gmm.two_stage(moments.with_instruments(fitted)), errors
        note = Note(
            "an observation alone decides its own first stage, so it cannot be left out",
            ~finite(fitted, 2) & finite(basis, 2) & finite(moments.x, 2),
        )
        super().__init__(self._iv.params, [note, *self._iv.notes])

    @cached_property
    def rows(self) -> Array:
        return self._iv.rows

    @cached_property
    def residuals(self) -> Array:
        return self._iv.residuals


class Jive(Identified):
    """Jackknife IV: each observation's instrument is fitted without it."""

    needs: ClassVar[Needs] = Needs(instruments=True, regular_first_stage=True)
    errors: Literal["classical", "hc0", "hc1"] = "hc0"

    def check(self, name: str, estimator_set: EstimatorSet) -> None:
        super().check(name, estimator_set)
        if not estimator_set.spec_of(name).dependence.independent:
            raise Unavailable("leaving one row out removes no bias when rows are dependent; use liml or 2sls")
        if estimator_set.spec_of(name).absorbed:
            raise Unavailable(
                "absorbed effects tie a row to the others of its group, so it cannot be left out; use liml or 2sls"
            )

    def fit(self, sample: Sample, spec: Specification) -> Fit:
        return JackknifeFit(sample.moments(self.suspects(spec)), self.errors)


ENTRIES = {"jive": Jive}
