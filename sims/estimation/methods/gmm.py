"""GMM."""

from functools import partial
from typing import Annotated, ClassVar, Literal, cast

from pydantic import Field

from dgp.errors import DesignError
from estimators.fitting import gmm
from estimators.fitting.fit import Errors, Fit
from estimators.fitting.one_step import LinearOneStep, NonlinearOneStep, differenced_omega
from estimators.fitting.separation import separation_notes
from estimators.inference import windmeijer
from estimators.models.dependence import Clusters
from estimators.models.linear_moments import LinearMoments
from estimators.models.sample import Sample
from estimators.numerics.search import STARTS
from sims.config.schema import Whole
from sims.estimation.method import Instrumental, Needs, Offers, Starts, Weighting
from sims.estimation.models.nonlinear_sample import FirstStep, NonlinearSample
from sims.estimation.specification import Specification


class Gmm(Instrumental):
    """Two-step or iterated efficient GMM, or its first step alone."""

    needs: ClassVar[Needs] = Needs(("linear", "moments"), instruments=True, regular_omega=True)
    first_step: FirstStep | None = None
    """By default 2sls. Moments that are not one residual times instruments are then each weighted by their spread."""
    first_step_moments: Literal["valid", "own"] = "valid"
    centred: bool = False
    iterate: bool = False
    starts: Starts = STARTS
    steps: Annotated[Whole, Field(ge=1, le=2)] = 2
    errors: Literal["adjusted", "hc0", "hc1", "windmeijer"] = "adjusted"

    @property
    def offers(self) -> Offers:
        if self.steps == 1:
            return Offers(j=True, one_step=True, ignores_zeros=True)
        first_step, tuned = self.first_step or "2sls", None
        is_plain = self.first_step_moments == "valid" and not self.iterate and self.errors != "windmeijer"
        if is_plain and (first_step == "2sls" or first_step == "identity"):
            tuned = Weighting(first_step, centred=self.centred)
        correction = "Windmeijer" if self.errors in ("adjusted", "windmeijer") else None
        return Offers(
            j=True, weights_moments=True, attains_bound=True, correction=correction, ignores_zeros=True, tuned=tuned
        )

    def error_kind(self, spec: Specification) -> Errors:
        """`windmeijer` is his formula alone, on hc0; or on hc1, where absorbed effects cross the clusters."""
        if self.errors != "windmeijer":
            return self.errors
        return "hc1" if spec.rows.lost_to_effects > 1 and spec.rows.dependence.inflation == 1 else "hc0"

    def _first_suspects(self, spec: Specification) -> tuple[int, ...]:
        """The suspect moments of the first step. If it is the only one, it has all the estimator's moments."""
        return self.suspects(spec) if self.first_step_moments == "own" or self.steps == 1 else ()

    def identifying(self, spec: Specification) -> int:
        return spec.valid + len(self._first_suspects(spec))

    def idle_options(self, spec: Specification) -> dict[str, str]:
        idle = {} if spec.bounded else {"starts": "`coefficients` with `bounds`"}
        return idle | dict.fromkeys(("first_step_moments", "centred") if self.steps == 1 else (), "`steps: 2`")

    def check(self, spec: Specification) -> None:
        if self.errors == "windmeijer" and (self.steps == 1 or self.iterate):
            other = "iterate" if self.iterate else "steps"
            raise DesignError(f"Windmeijer's errors are those of exactly two steps; remove `errors` or `{other}`")
        if self.steps == 1 and self.iterate:
            raise DesignError("`steps: 1` stops after the first step, and `iterate` goes on; remove one")
        is_told_valid = self.first_step_moments == "valid" and "first_step_moments" in self.model_fields_set
        if self.steps == 1 and self.use_suspect and is_told_valid:
            raise DesignError("one step on the valid moments would use no suspect one; remove `first_step_moments`")
        if self.first_step == "differenced":
            spec.check_panel()

    def _first_fit(self, sample: Sample | NonlinearSample, suspects: tuple[int, ...]) -> Fit:
        if isinstance(sample, NonlinearSample):
            return NonlinearOneStep(sample.first_fit(self.first_step, suspects, self.starts), self.starts)
        moments = sample.moments(suspects)
        if self.first_step == "identity":
            params = sample.first_step(True, suspects)
            return LinearOneStep(params, moments, to_given=sample.to_given_moments(suspects))
        if self.first_step != "differenced":
            return LinearOneStep(moments.two_stage.params, moments, moments.zz)
        omega = differenced_omega(moments.z, cast(Clusters, moments.dependence))
        return LinearOneStep(moments.minimise(omega).params, moments, omega)

    def fit(self, sample: Sample | NonlinearSample, spec: Specification) -> Fit:
        suspects, errors = self.suspects(spec), self.error_kind(spec)
        moments = sample.moments(suspects)
        if isinstance(sample, NonlinearSample) and not suspects and not moments.overidentification:
            return sample.first_fit(self.first_step, (), self.starts).with_errors(errors)
        if isinstance(moments, LinearMoments) and not moments.overidentification:
            # Every weighting gives IV, so a singular Ω must not fail it.
            return gmm.two_stage(moments, errors)
        first = self._first_fit(sample, self._first_suspects(spec)).with_errors(errors)
        if self.steps == 1:
            return first
        last = gmm.two_step_gmm(moments, first.params, self.centred, self.starts)
        last.notes[:0] = separation_notes(first)
        if self.iterate:
            last = gmm.iterated(moments, last, self.centred)
        fit = last.with_errors(errors)
        if self.errors == "windmeijer":
            fit.corrected_cov = partial(windmeijer.corrected_cov, moments, first, fit.params, self.centred)
        elif moments.overidentification and self.iterate:
            fit.correction = partial(windmeijer.corrected_iterated_fit, moments, last, self.centred)
        elif moments.overidentification:
            fit.correction = partial(windmeijer.corrected_fit, moments, first, last, self.centred)
        return fit


ENTRIES = {"gmm": Gmm}
