"""Methods whose coefficients the instruments, or moments, must identify."""

from typing import Annotated, ClassVar, Literal, cast

import numpy as np
from pydantic import Field

from dgp.errors import DesignError
from estimators.averaging.pair import Focus
from estimators.failures import Unavailable
from estimators.inference import weak_instruments
from estimators.inference.intervals import Region
from estimators.models.sample import Sample
from estimators.numerics.linalg import Array
from sims.config.schema import Whole
from sims.estimation.estimation import Estimation
from sims.estimation.estimator_set import EstimatorSet
from sims.estimation.method import Instrumental, Invariance, Needs
from sims.estimation.specification import Specification

#: How many quasi-random starts a search within `bounds` adds.
Starts = Annotated[Whole, Field(ge=0, le=1000)]


class Identified(Instrumental):
    """A method that needs as many moments as coefficients."""

    needs: ClassVar[Needs] = Needs(instruments=True)
    remedy: ClassVar[str] = (
        "Usual causes are instruments unrelated to a regressor, a dummy or interaction that is non-zero in very few rows, "
        "and fewer clusters than instruments. Merge rare categories, or use 2sls"
    )
    interval: Literal["adjusted", "t", "normal", "anderson_rubin"] = "adjusted"

    @property
    def invariance(self) -> Invariance:
        return Invariance.ANY_BASIS

    def identifying(self, spec: Specification) -> int:
        """The fewest moments that any step of the method uses."""
        return spec.valid + len(self.suspects(spec))

    def check(self, name: str, estimator_set: EstimatorSet) -> None:
        super().check(name, estimator_set)
        spec = estimator_set.spec_of(name)
        count, size = self.identifying(spec), len(spec.columns)
        if count < size and "linear" in spec.forms:
            raise DesignError(
                f"`{name}` has fewer instruments ({count}) than regressors ({size}). Each endogenous regressor needs an "
                "excluded instrument, so add some. A model's `instruments` must list its exogenous regressors too",
                (*spec.place, "instruments"),
            )
        if count < size:
            raise DesignError(
                f"`{name}` has fewer moments ({count}) than coefficients ({size}); add some", (*spec.place, "moments")
            )
        count = spec.valid + len(self.suspects(spec))
        if (self.needs.regular_first_stage or self.needs.regular_omega) and count >= spec.rows.n:
            raise DesignError(
                f"{count} moments need more than {spec.rows.n} observations; raise n or use 2sls or many_iv"
            )
        if self.needs.regular_omega and count >= spec.rows.units:
            raise DesignError(
                f"{spec.rows.units} clusters are too few for the covariance of {count} moments; use fewer, or 2sls"
            )
        if self.interval == "anderson_rubin" and spec.endogenous != 1:
            raise Unavailable("an Anderson–Rubin interval needs a linear model with one endogenous regressor")

    def anderson_rubin(self, on: Estimation, name: str, level: float) -> tuple[int, Region]:
        """The endogenous regressor's column, and the set for its coefficient."""
        sample, spec = cast(Sample, on.sample_of(name)), on.estimator_set.spec_of(name)
        [column] = set(range(len(spec.columns))) - set(sample.exogenous)
        moments = weak_instruments.partialled(sample.moments(self.suspects(spec)), dict(sample.exogenous))
        return column, weak_instruments.anderson_rubin(moments, self.error_kind(spec), level)

    def rests_on_one_unit(self, on: Estimation, name: str, focus: Focus) -> Array:
        if self.interval == "anderson_rubin":
            return np.zeros(1, dtype=bool)
        return super().rests_on_one_unit(on, name, focus)

    def confidence_region(self, on: Estimation, name: str, level: float, focus: Focus) -> Region:
        if self.interval != "anderson_rubin":
            return super().confidence_region(on, name, level, focus)
        spec, (column, region) = on.estimator_set.spec_of(name), self.anderson_rubin(on, name, level)
        rows = spec.target_rows(focus)
        if rows is None or rows.shape[0] != 1 or rows[0, column] <= 0 or np.delete(rows[0], column).any():
            raise Unavailable(
                f"an Anderson–Rubin interval is for the endogenous regressor; set `focus: {spec.columns[column]}`"
            )
        return Region(region.low * rows[0, column], region.high * rows[0, column])
