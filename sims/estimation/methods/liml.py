"""Limited-information maximum likelihood and Fuller's modification of it, as k-class estimators."""

from typing import Annotated, ClassVar

from pydantic import Field

from estimators.fitting.fit import Fit
from estimators.fitting.k_class import KClassFit
from estimators.models.sample import Sample
from sims.config.schema import Number
from sims.estimation.identified import Identified
from sims.estimation.method import ErrorsWithoutLeverage, Needs, Offers
from sims.estimation.specification import Specification


class Liml(Identified):
    """Limited-information maximum likelihood; with `fuller`, Fuller's modification."""

    needs: ClassVar[Needs] = Needs(instruments=True, regular_first_stage=True)
    fuller: Annotated[Number, Field(ge=0)] = 0
    errors: ErrorsWithoutLeverage = "hc0"

    @property
    def offers(self) -> Offers:
        return Offers(j=True)

    def fit(self, sample: Sample, spec: Specification) -> Fit:
        return KClassFit(sample.moments(self.suspects(spec)), self.fuller, self.errors)


ENTRIES = {"liml": Liml}
