"""The semiparametric estimator of a partially linear model."""

from typing import Annotated, ClassVar

from pydantic import Field

from estimators.fit import Errors, Fit, Unavailable
from estimators.sample import Sample
from estimators.series import Basis, series
from sims.config.schema import Terms, Whole
from sims.estimation.layout import Layout
from sims.estimation.method import Needs, OnSample
from sims.estimation.options import Count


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

    def _basis(self, layout: Layout) -> Basis:
        if layout.constant in range(layout.reported):
            raise Unavailable("the series absorbs the constant, so list 1 under `controls`, not `regressors`")
        variables = layout.columns_of(self.variables or layout.columns[layout.reported :])
        if not variables:
            raise Unavailable("the series needs `controls` in the model, or `variables`")
        if not 1 <= len(self.degrees) <= 30 or max(self.degrees) > 30:
            raise Unavailable("`degree` takes 1 to 30 values, each at most 30")
        groups = tuple(layout.columns_of(group) for group in self.groups)
        return Basis(variables, self.degrees[0], self.interactions, self.own_powers, self.knots, groups)

    def fit(self, sample: Sample, layout: Layout) -> Fit:
        y, linear, reported = sample.y_mixture or sample.y, layout.columns_of(layout.columns), range(layout.reported)
        return series(y, sample.x, linear, reported, self._basis(layout), self.degrees, self.errors, sample.dependence)


ENTRIES = {"series": Series}
