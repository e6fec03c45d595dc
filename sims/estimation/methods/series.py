"""The semiparametric estimator of a partially linear model."""

from typing import Annotated, ClassVar

from pydantic import Field

from estimators.failures import Unavailable
from estimators.fitting.fit import Errors, Fit
from estimators.fitting.series import Basis, series
from estimators.models.sample import Sample
from sims.config.schema import Terms, Whole
from sims.estimation.method import Needs, Offers, OnSample
from sims.estimation.options import Count
from sims.estimation.specification import Specification


class Series(OnSample):
    """The series estimator of a partially linear model."""

    needs: ClassVar[Needs] = Needs(controls=True)
    literal: ClassVar[tuple[str, ...]] = ("variables", "groups")
    variables: Terms | None = None
    degree: Count | list[Count] = 3
    interactions: Count | None = None
    own_powers: Annotated[Whole, Field(ge=0, le=30)] = 0
    knots: Annotated[Whole, Field(ge=0, le=1000)] = 0
    groups: list[Terms] = Field(default=[])
    errors: Errors = "hc0"

    @property
    def degrees(self) -> list[int]:
        return self.degree if isinstance(self.degree, list) else [self.degree]

    def _basis(self, spec: Specification) -> Basis:
        if spec.constant in range(spec.reported):
            raise Unavailable("the series absorbs the constant, so list 1 under `controls`, not `regressors`")
        variables = spec.columns_of(self.variables or spec.columns[spec.reported :])
        if not self.variables and spec.smooth is not None:
            variables = spec.smooth
        if not variables:
            raise Unavailable("the series needs `controls` in the model, or `variables`")
        if not 1 <= len(self.degrees) <= 30 or max(self.degrees) > 30:
            raise Unavailable("`degree` takes 1 to 30 values, each at most 30")
        groups = tuple(spec.columns_of(group) for group in self.groups)
        return Basis(variables, self.degrees[0], self.interactions, self.own_powers, self.knots, groups)

    @property
    def offers(self) -> Offers:
        return Offers(least_squares=True)

    def fit(self, sample: Sample, spec: Specification) -> Fit:
        if sample.source and sample.is_resample:
            raise Unavailable(
                "with `absorb` or `weights`, the bootstrap cannot choose the degree again; give one `degree`"
            )
        y, (x, transform) = sample.y_mixture or sample.y, sample.source or (sample.x, None)
        columns, basis = (spec.columns_of(spec.columns), range(spec.reported)), self._basis(spec)
        return series(
            y,
            x,
            *columns,
            basis,
            self.degrees,
            self.errors,
            sample.dependence,
            transform,
            sample.absorbed,
            spec.spanning,
        )


ENTRIES = {"series": Series}
