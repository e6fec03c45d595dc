"""GMM."""

from functools import partial
from typing import Annotated, ClassVar, Literal, cast

from pydantic import Field

from dgp.errors import DesignError
from estimators.failures import Unavailable
from estimators.fitting import gmm
from estimators.fitting.fit import Errors, Fit, usual_errors
from estimators.fitting.one_step import LinearOneStep, NonlinearOneStep, differenced_omega
from estimators.fitting.separation import separation_notes
from estimators.inference import windmeijer
from estimators.models.dependence import Clusters
from estimators.models.sample import Sample
from estimators.numerics.search import STARTS
from sims.config.schema import Whole
from sims.estimation.estimator_set import EstimatorSet
from sims.estimation.identified import Identified, Starts
from sims.estimation.method import Needs, Offers, Weighting
from sims.estimation.models.nonlinear_sample import FirstStep, NonlinearSample
from sims.estimation.specification import Specification


class Gmm(Identified):
    """Two-step or iterated efficient GMM, or its first step alone."""

    needs: ClassVar[Needs] = Needs(("linear", "moments"), instruments=True, regular_omega=True)
    first_step: FirstStep = "identity"
    first_step_moments: Literal["valid", "own"] = "valid"
    centred: bool = True
    iterate: bool = False
    starts: Starts = STARTS
    steps: Annotated[Whole, Field(ge=1, le=2)] = 2
    errors: Literal["windmeijer"] | None = None

    @property
    def offers(self) -> Offers:
        equivariant = self.first_step != "identity" or self.iterate
        if self.steps == 1:
            return Offers(j=True, one_step=True, equivariant=equivariant)
        tuned = None
        if self.first_step != "differenced" and self.first_step_moments == "valid":
            tuned = None if self.iterate or self.errors else Weighting(self.first_step, centred=self.centred)
        return Offers(
            j=True,
            weights_moments=True,
            attains_bound=True,
            windmeijer=bool(self.errors),
            equivariant=equivariant,
            tuned=tuned,
        )

    def error_kind(self, spec: Specification) -> Errors:
        """Windmeijer's correction is made to these."""
        return usual_errors(spec.rows)

    def _first_suspects(self, spec: Specification) -> tuple[int, ...]:
        """Those of the first step. If it is the only one, it has all the estimator's moments."""
        return self.suspects(spec) if self.first_step_moments == "own" or self.steps == 1 else ()

    def identifying(self, spec: Specification) -> int:
        return spec.valid + len(self._first_suspects(spec))

    def invariance_advice(self, spec: Specification) -> str | None:
        if self.first_step == "differenced":
            return "The first step `differenced` takes the model to be written in first differences; it differences nothing itself."
        if self.offers.equivariant or self.identifying(spec) == len(spec.columns):
            return None
        remedy = "first_step=2sls" if "linear" in spec.forms else "iterate: true" + " and steps: 2" * (self.steps == 1)
        return f"GMM's identity first step makes its estimates depend on the data's units and origin. With {remedy} they do not."

    def idle_options(self, name: str, estimator_set: EstimatorSet) -> dict[str, str]:
        idle = {} if estimator_set.spec_of(name).bounded else {"starts": "`coefficients` with `bounds`"}
        return idle | dict.fromkeys(("first_step_moments", "centred") if self.steps == 1 else (), "`steps: 2`")

    def check(self, name: str, estimator_set: EstimatorSet) -> None:
        super().check(name, estimator_set)
        if self.errors and (self.steps == 1 or self.iterate):
            other = "iterate" if self.iterate else "steps"
            raise DesignError(f"Windmeijer's errors are those of exactly two steps; remove `errors` or `{other}`")
        if self.steps == 1:
            self._check_one_step(name, estimator_set)
        if self.first_step == "differenced":
            estimator_set.spec_of(name).check_panel()

    def _check_one_step(self, name: str, estimator_set: EstimatorSet) -> None:
        if self.iterate:
            raise DesignError("`steps: 1` stops after the first step, and `iterate` goes on; remove one")
        if self.use_suspect and self.first_step_moments == "valid" and "first_step_moments" in self.model_fields_set:
            raise DesignError("one step on the valid moments would use no suspect one; remove `first_step_moments`")
        for other, method in estimator_set.methods.items():
            if name in method.joins and getattr(method, "covariance", None) == "efficient":
                raise Unavailable(f"one step is not efficient, so `{other}` needs another `covariance`; use influence")

    def _first_fit(self, sample: Sample | NonlinearSample, suspects: tuple[int, ...]) -> Fit:
        if isinstance(sample, NonlinearSample):
            return NonlinearOneStep(sample.first_fit(self.first_step, suspects, self.starts), self.starts)
        moments = sample.moments(suspects)
        if self.first_step == "identity":
            params = sample.first_step(True, suspects)
            return LinearOneStep(params, moments, to_given=sample.to_given_moments(suspects))
        if self.first_step == "2sls":
            return LinearOneStep(moments.two_stage.params, moments, moments.zz)
        omega = differenced_omega(moments.z, cast(Clusters, moments.dependence))
        return LinearOneStep(moments.minimise(omega).params, moments, omega)

    def fit(self, sample: Sample | NonlinearSample, spec: Specification) -> Fit:
        suspects, first_suspects = self.suspects(spec), self._first_suspects(spec)
        moments = sample.moments(suspects)
        if isinstance(sample, NonlinearSample) and not suspects and not moments.overidentification:
            return sample.first_fit(self.first_step, (), self.starts)
        first = self._first_fit(sample, first_suspects)
        if self.steps == 1:
            return first
        fit = gmm.two_step_gmm(moments, first.params, self.centred, self.starts)
        fit.notes[:0] = separation_notes(first)
        if self.errors == "windmeijer":
            fit.corrected_cov = partial(windmeijer.corrected_cov, moments, first, fit.params, self.centred)
        return gmm.iterated(moments, fit, self.centred) if self.iterate else fit


ENTRIES = {"gmm": Gmm}
