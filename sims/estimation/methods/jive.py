"""Jackknife instrumental variables."""

from math import inf
from typing import ClassVar

from estimators.failures import Unavailable
from estimators.fitting.fit import Fit
from estimators.fitting.jive import JackknifeFit
from estimators.models.sample import Sample
from sims.estimation.method import Instrumental, Needs, Offers, RegressionErrors
from sims.estimation.specification import Specification


class Jive(Instrumental):
    """Jackknife IV: each observation's instrument is fitted without it."""

    needs: ClassVar[Needs] = Needs(instruments=True, regular_first_stage=True)
    errors: RegressionErrors = "adjusted"

    @property
    def offers(self) -> Offers:
        return Offers(ignores_zeros=True, variance_from=inf)

    def check(self, spec: Specification) -> None:
        if not spec.rows.dependence.independent:
            raise Unavailable("jive's leaving one row out removes no bias when rows are dependent; use liml or 2sls")
        if spec.rows.absorbed:
            raise Unavailable(
                "absorbed effects tie a row to the others of its group, so jive cannot leave it out; use liml or 2sls"
            )

    def fit(self, sample: Sample, spec: Specification) -> Fit:
        return JackknifeFit(sample.moments(self.suspects(spec)), self.errors)


ENTRIES = {"jive": Jive}
