"""Limited-information maximum likelihood and Fuller's modification of it, as k-class estimators."""

from math import inf
from typing import Annotated, ClassVar

from pydantic import Field

from estimators.fitting.fit import Fit
from estimators.fitting.k_class import LimlFit
from estimators.models.sample import Sample
from sims.config.schema import Number
from sims.estimation.method import Instrumental, Needs, Offers, RegressionErrors
from sims.estimation.specification import Specification


class Liml(Instrumental):
    """Limited-information maximum likelihood; with `fuller`, Fuller's modification."""

    needs: ClassVar[Needs] = Needs(instruments=True, regular_first_stage=True)
    fuller: Annotated[Number, Field(ge=0)] = 0
    errors: RegressionErrors = "adjusted"

    @property
    def offers(self) -> Offers:
        return Offers(j=True, ignores_zeros=not self.fuller, k_class=True, variance_from=0 if self.fuller else inf)

    def fit(self, sample: Sample, spec: Specification) -> Fit:
        return LimlFit(sample.moments(self.suspects(spec)), self.fuller, self.errors)


ENTRIES = {"liml": Liml}
