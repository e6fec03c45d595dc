"""Chen, Jacho-Chávez and Linton's average of many estimators."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from dgp.errors import DesignError
from estimators.fitting.fit import Fit
from estimators.fitting.many import ManyInstrumentFit, Screening
from estimators.fitting.nonlinear_many import SmoothAverageFit, roots
from estimators.models.sample import Sample
from estimators.numerics.search import STARTS
from sims.config.schema import Number, Whole
from sims.estimation.estimator_set import Lineup
from sims.estimation.identified import Identified
from sims.estimation.method import Needs
from sims.estimation.models.nonlinear_sample import SmoothSample
from sims.estimation.options import Count
from sims.estimation.specification import Layout


class ManyIv(Identified):
    """The average of many exactly identified estimators."""

    needs: ClassVar[Needs] = Needs(("linear", "moments"), instruments=True, raw_instruments=True)
    weights: Literal["equal", "inverse_variance", "optimal"] = "optimal"
    residuals: Literal["common", "own"] = "common"
    homoskedastic: bool = False
    screen: Annotated[Number, Field(ge=0)] | None = None
    keep: Count | None = None
    shared: Annotated[Whole, Field(ge=0)] | None = None
    """With `moments`: how many of the first ones every estimator uses. By default, one fewer than the coefficients."""

    def check(self, name: str, lineup: Lineup) -> None:
        super().check(name, lineup)
        layout = lineup.layout_of(name)
        if "linear" in layout.forms:
            if self.shared is not None:
                raise DesignError(
                    "in a linear model the exogenous regressors are what the estimators share; remove `shared`"
                )
            return
        if self.homoskedastic:
            raise DesignError("`homoskedastic` needs the residuals of a linear model; remove it")
        shared, size, count = self._shared(layout), len(layout.columns), self.identifying(layout)
        if shared >= size or (count - shared) % (size - shared):
            raise DesignError(
                f"after the {shared} shared moments, the other {count - shared} must form blocks that each complete "
                f"the {size} that an estimator needs; change `shared`"
            )

    def _shared(self, layout: Layout) -> int:
        return len(layout.columns) - 1 if self.shared is None else self.shared

    def _on_moments(self, sample: SmoothSample, layout: Layout, screening: Screening) -> Fit:
        suspects, first = self.suspects(layout), self._shared(layout)
        columns, step = sample.columns(suspects), len(layout.columns) - first
        each = [sample.some_moments(columns[:first] + columns[i : i + step]) for i in range(first, len(columns), step)]
        own, shared = self.residuals == "own", sample.some_moments(columns[:first]) if first else None
        common = sample.first_step(False, suspects, STARTS) if sample.has_instruments(suspects) and not own else None
        return SmoothAverageFit(each, roots(each, STARTS), self.weights, screening, shared, common, own)

    def fit(self, sample: Sample | SmoothSample, layout: Layout) -> Fit:
        screening = Screening(self.screen, self.keep)
        if isinstance(sample, SmoothSample):
            return self._on_moments(sample, layout, screening)
        moments, own = sample.moments(self.suspects(layout)), self.residuals == "own"
        return ManyInstrumentFit(moments, dict(sample.exogenous), self.weights, own, self.homoskedastic, screening)


ENTRIES = {"many_iv": ManyIv}
