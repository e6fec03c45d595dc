"""Generalised empirical likelihood."""

from math import inf
from typing import ClassVar

from estimators.fitting.fit import Fit
from estimators.fitting.gel import gel
from estimators.fitting.gel_objective import Family
from estimators.inference import newey_windmeijer
from estimators.models.sample import Sample
from estimators.numerics.search import STARTS, checked_box
from sims.config.schema import Number
from sims.estimation.method import Instrumental, Invariance, Needs, Offers, SandwichErrors, Starts
from sims.estimation.models.nonlinear_sample import NonlinearSample
from sims.estimation.specification import Specification


class Gel(Instrumental):
    """The options that the GEL `family` shares."""

    needs: ClassVar[Needs] = Needs(("linear", "moments"), instruments=True, regular_omega=True)
    family: ClassVar[Family]
    bounds: tuple[Number, Number] | list[tuple[Number, Number]] | None = None
    starts: Starts = STARTS
    errors: SandwichErrors = "adjusted"

    @property
    def offers(self) -> Offers:
        correction = "Newey and Windmeijer" if self.errors == "adjusted" else None
        return Offers(
            j=True,
            weights_moments=True,
            attains_bound=True,
            correction=correction,
            variance_from=0 if self.bounds else inf,
        )

    @property
    def invariance(self) -> Invariance:
        return Invariance.ANY_BASIS if self.bounds is None else Invariance.SAME_COLUMNS

    def idle_options(self, spec: Specification) -> dict[str, str]:
        if self.family == "cue" and "linear" in spec.forms and len(spec.columns) == 1:
            return {"starts": "several regressors, since with one the search is global"}
        return {} if self.bounds is not None or spec.bounded else {"starts": "`bounds`"}

    def fit(self, sample: Sample | NonlinearSample, spec: Specification) -> Fit:
        box = None if self.bounds is None else checked_box(self.bounds, len(spec.columns))
        moments = sample.moments(self.suspects(spec))
        found = gel(moments, self.family, box, self.starts)
        return newey_windmeijer.with_errors(found, self.errors, moments, self.family, box)


class Cue(Gel):
    """The continuously updated estimator."""

    family: ClassVar[Family] = "cue"


class El(Gel):
    """Empirical likelihood."""

    family: ClassVar[Family] = "el"


class Et(Gel):
    """Exponential tilting."""

    family: ClassVar[Family] = "et"


ENTRIES = {"cue": Cue, "el": El, "et": Et}
