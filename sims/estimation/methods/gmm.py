"""Efficient GMM."""

from typing import ClassVar, Literal

from estimators import gmm
from estimators.fit import Fit
from estimators.sample import Sample
from sims.estimation.layout import Layout
from sims.estimation.method import Instrumental, Needs, Offers, Weighting


class Gmm(Instrumental):
    """Two-step efficient GMM."""

    needs: ClassVar[Needs] = Needs(instruments=True, regular_omega=True)
    first_step: Literal["identity", "2sls"] = "identity"
    first_step_moments: Literal["valid", "own"] = "valid"
    centred: bool = True

    @property
    def offers(self) -> Offers:
        tuned = Weighting(self.first_step, centred=self.centred) if self.first_step_moments == "valid" else None
        return Offers(
            j=True, weights_moments=True, attains_bound=True, equivariant=self.first_step != "identity", tuned=tuned
        )

    def identifying(self, layout: Layout) -> int:
        return layout.valid if self.first_step_moments == "valid" else super().identifying(layout)

    def fit(self, sample: Sample, layout: Layout) -> Fit:
        suspects = self.suspects(layout)
        first = sample.first_step(self.first_step == "identity", suspects if self.first_step_moments == "own" else ())
        return gmm.two_step(sample.moments(suspects), first, self.centred)


ENTRIES = {"gmm": Gmm}
