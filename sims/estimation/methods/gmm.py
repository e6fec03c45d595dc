"""Efficient GMM."""

from typing import ClassVar, Literal

from estimators.fitting import gmm
from estimators.fitting.fit import Fit
from estimators.fitting.separation import separation_notes
from estimators.models.sample import Sample
from estimators.numerics.search import STARTS
from sims.estimation.estimator_set import EstimatorSet
from sims.estimation.identified import Identified, Starts
from sims.estimation.method import Needs, Offers, Weighting
from sims.estimation.models.nonlinear_sample import NonlinearSample
from sims.estimation.specification import Specification


class Gmm(Identified):
    """Two-step or iterated efficient GMM."""

    needs: ClassVar[Needs] = Needs(("linear", "moments"), instruments=True, regular_omega=True)
    first_step: Literal["identity", "2sls"] = "identity"
    first_step_moments: Literal["valid", "own"] = "valid"
    centred: bool = True
    iterate: bool = False
    starts: Starts = STARTS

    @property
    def offers(self) -> Offers:
        two_steps = self.first_step_moments == "valid" and not self.iterate
        tuned = Weighting(self.first_step, centred=self.centred) if two_steps else None
        equivariant = self.first_step != "identity" or self.iterate
        return Offers(j=True, weights_moments=True, attains_bound=True, equivariant=equivariant, tuned=tuned)

    def identifying(self, spec: Specification) -> int:
        return spec.valid if self.first_step_moments == "valid" else super().identifying(spec)

    def invariance_advice(self, spec: Specification) -> str | None:
        if self.offers.equivariant or self.identifying(spec) == len(spec.columns):
            return None
        remedy = "first_step=2sls" if "linear" in spec.forms else "iterate: true"
        return f"GMM's identity first step makes its estimates depend on the data's units and origin. With {remedy} they do not."

    def idle_options(self, name: str, estimator_set: EstimatorSet) -> dict[str, str]:
        return {} if estimator_set.spec_of(name).bounded else {"starts": "`coefficients` with `bounds`"}

    def fit(self, sample: Sample | NonlinearSample, spec: Specification) -> Fit:
        suspects = self.suspects(spec)
        moments = sample.moments(suspects)
        unweighted, first_suspects = self.first_step == "identity", suspects if self.first_step_moments == "own" else ()
        if isinstance(sample, NonlinearSample):
            first = sample.first_fit(unweighted, first_suspects, self.starts)
            if not suspects and not moments.overidentification:
                return first
            fit = gmm.two_step_gmm(moments, first.params, self.centred, self.starts)
            fit.notes[:0] = separation_notes(first)
        else:
            fit = gmm.two_step_gmm(moments, sample.first_step(unweighted, first_suspects), self.centred)
        return gmm.iterated(moments, fit, self.centred) if self.iterate else fit


ENTRIES = {"gmm": Gmm}
