"""Chen, Jacho-Chávez and Linton's average of many estimators."""

from copy import copy
from functools import partial
from math import inf
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from dgp.errors import DesignError
from estimators.fitting.fit import Fit
from estimators.fitting.many import ManyInstrumentFit, Screening
from estimators.fitting.nonlinear_many import NonlinearAverageFit, roots, roots_of_jumps
from estimators.inference import windmeijer
from estimators.models.sample import Sample
from estimators.numerics.search import STARTS
from sims.config.schema import Number, Whole
from sims.estimation.method import Instrumental, Invariance, Needs, Offers, SandwichErrors
from sims.estimation.models.nonlinear_sample import NonlinearSample
from sims.estimation.options import Count
from sims.estimation.specification import Specification


class ManyIv(Instrumental):
    """The average of many exactly identified estimators."""

    needs: ClassVar[Needs] = Needs(("linear", "moments"), instruments=True, derivatives=False)
    weights: Literal["equal", "inverse_variance", "optimal"] = "optimal"
    residuals: Literal["common", "own"] = "common"
    homoskedastic: bool = False
    screen: Annotated[Number, Field(ge=0)] | None = None
    keep: Count | None = None
    errors: SandwichErrors = "adjusted"
    shared: Annotated[Whole, Field(ge=0)] | None = None
    """With `moments`: how many of the first ones every estimator uses. By default, one fewer than the coefficients."""

    @property
    def offers(self) -> Offers:
        is_a_second_step = (self.weights, self.residuals, self.homoskedastic) == ("optimal", "common", False)
        correction = "Windmeijer" if is_a_second_step and self.errors == "adjusted" else None
        return Offers(correction=correction, variance_from=inf if self.weights == "equal" else 2)

    @property
    def invariance(self) -> Invariance:
        return Invariance.SAME_INSTRUMENTS

    def check(self, spec: Specification) -> None:
        if "linear" in spec.forms:
            if self.shared is not None:
                raise DesignError(
                    "in a linear model the exogenous regressors are what the estimators share; remove `shared`"
                )
            return
        if self.homoskedastic:
            raise DesignError("`homoskedastic` needs the residuals of a linear model; remove it")
        shared, size, count = self._shared(spec), len(spec.columns), self.identifying(spec)
        if shared >= size or (count - shared) % (size - shared):
            raise DesignError(
                f"after the {shared} shared moments, the other {count - shared} must form blocks that each complete "
                f"the {size} that an estimator needs; change `shared`"
            )

    def idle_options(self, spec: Specification) -> dict[str, str]:
        if self.weights == "equal" and self.screen is None and self.keep is None:
            return dict.fromkeys(("residuals", "homoskedastic"), "estimated `weights`, `screen` or `keep`")
        return {}

    def _shared(self, spec: Specification) -> int:
        return len(spec.columns) - 1 if self.shared is None else self.shared

    def _on_moments(self, sample: NonlinearSample, spec: Specification, screening: Screening) -> Fit:
        suspects, first = self.suspects(spec), self._shared(spec)
        columns, step = sample.columns(suspects), len(spec.columns) - first
        each = [sample.some_moments(columns[:first] + columns[i : i + step]) for i in range(first, len(columns), step)]
        own_residuals, shared = self.residuals == "own", sample.some_moments(columns[:first]) if first else None
        if len(spec.columns) == 1 and sample.jumps(columns):
            each = [sample.with_wide_differences(moments) for moments in each]
            return NonlinearAverageFit(each, roots_of_jumps(each), self.weights, screening, None, None, own_residuals)
        common = (
            sample.first_fit("2sls", suspects, STARTS).params
            if sample.has_instruments(suspects) and not own_residuals
            else None
        )
        return NonlinearAverageFit(each, roots(each, STARTS), self.weights, screening, shared, common, own_residuals)

    def fit(self, sample: Sample | NonlinearSample, spec: Specification) -> Fit:
        screening = Screening(self.screen, self.keep)
        if isinstance(sample, NonlinearSample):
            return self._on_moments(sample, spec, screening).with_errors(self.errors)
        moments, own_residuals = sample.moments(self.suspects(spec)), self.residuals == "own"
        fit = ManyInstrumentFit(
            moments, dict(sample.exogenous), self.weights, own_residuals, self.homoskedastic, screening, self.errors
        )
        if self.offers.correction and moments.overidentification > 0 and moments.count < moments.n:
            fit.correction = partial(windmeijer.corrected_average_fit, copy(fit))
        return fit


ENTRIES = {"many_iv": ManyIv}
