"""Chen, Jacho-Chávez and Linton's average of many estimators."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from estimators.fit import Fit
from estimators.many import ManyInstrumentFit, Screening
from estimators.sample import Sample
from sims.config.schema import Number
from sims.estimation.layout import Layout
from sims.estimation.method import Instrumental, Needs
from sims.estimation.options import Count


class ManyIv(Instrumental):
    """The average of many exactly identified IV estimators."""

    needs: ClassVar[Needs] = Needs(instruments=True, raw_instruments=True)
    weights: Literal["equal", "inverse_variance", "optimal"] = "optimal"
    residuals: Literal["common", "own"] = "common"
    homoskedastic: bool = False
    screen: Annotated[Number, Field(ge=0)] | None = None
    keep: Count | None = None

    def fit(self, sample: Sample, layout: Layout) -> Fit:
        moments, screening = sample.moments(self.suspects(layout)), Screening(self.screen, self.keep)
        own = self.residuals == "own"
        return ManyInstrumentFit(moments, dict(sample.exogenous), self.weights, own, self.homoskedastic, screening)


ENTRIES = {"many_iv": ManyIv}
