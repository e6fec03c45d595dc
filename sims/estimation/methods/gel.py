"""Generalised empirical likelihood."""

from typing import ClassVar

from estimators.fit import Fit
from estimators.gel import Family, checked_box
from estimators.linear_gel import linear_gel
from estimators.sample import Sample
from sims.config.schema import Number
from sims.estimation.layout import Layout
from sims.estimation.method import Instrumental, Needs, Offers


class Gel(Instrumental):
    needs: ClassVar[Needs] = Needs(instruments=True, regular_omega=True)
    family: ClassVar[Family]
    bounds: tuple[Number, Number] | list[tuple[Number, Number]] | None = None

    @property
    def offers(self) -> Offers:
        return Offers(j=True, weights_moments=True, attains_bound=True, equivariant=self.bounds is None)

    def fit(self, sample: Sample, layout: Layout) -> Fit:
        box = None if self.bounds is None else checked_box(self.bounds, len(layout.columns))
        return linear_gel(sample.moments(self.suspects(layout)), self.family, box)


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
