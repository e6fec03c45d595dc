"""The semiparametric estimator of a partially linear model."""

from dataclasses import replace
from typing import Annotated, ClassVar

from pydantic import Field

from estimators.failures import Unavailable
from estimators.fitting.fit import Errors, Fit
from estimators.fitting.series import Basis, series
from estimators.models.sample import Sample
from sims.config.schema import Terms, Whole
from sims.estimation.method import Method, Offers, OwnInterval
from sims.estimation.options import Count
from sims.estimation.specification import Specification


def _on_columns(basis: Basis, kept: tuple[int, ...]) -> Basis:
    """The basis of a candidate that keeps these columns. With no variable left, it is only a constant."""

    def among_kept(columns: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(kept.index(column) for column in columns if column in kept)

    variables, groups = among_kept(basis.variables), tuple(map(among_kept, basis.groups))
    return replace(basis, variables=variables, groups=groups, knots=basis.knots if variables else 0)


class Series(Method):
    """The series estimator of a partially linear model."""

    parametric: ClassVar[str] = "ols"
    remedy: ClassVar[str] = "Lower the `degree`, or name fewer `variables`"
    literal: ClassVar[tuple[str, ...]] = ("variables", "groups")
    variables: Terms | None = None
    degree: Count | list[Count] = 3
    interactions: Count | None = None
    own_powers: Annotated[Whole, Field(ge=0, le=30)] = 0
    knots: Annotated[Whole, Field(ge=0, le=1000)] = 0
    groups: list[Terms] = Field(default=[])
    errors: Errors = "adjusted"
    interval: OwnInterval = "adjusted"

    @property
    def degrees(self) -> list[int]:
        return self.degree if isinstance(self.degree, list) else [self.degree]

    def _basis(self, spec: Specification) -> Basis:
        if not spec.reported:
            raise Unavailable("a series needs a regressor beside its controls; take one out of `optional`")
        if spec.restriction:
            return _on_columns(self._basis(spec.whole), spec.restriction.columns)
        variables = spec.smooth_columns(self.variables)
        if not 1 <= len(self.degrees) <= 30 or max(self.degrees) > 30:
            raise Unavailable("`degree` takes 1 to 30 values, each at most 30")
        groups = tuple(spec.columns_of(group) for group in self.groups)
        return Basis(variables, self.degrees[0], self.interactions, self.own_powers, self.knots, groups)

    @property
    def offers(self) -> Offers:
        return Offers(least_squares=True)

    def terms(self, spec: Specification) -> int:
        return replace(self._basis(spec), degree=max(self.degrees)).size(len(spec.variables_from(0)))

    def fit(self, sample: Sample, spec: Specification) -> Fit:
        if spec.rows.effects and sample.is_resample:
            raise Unavailable(
                "with `absorb`, the bootstrap cannot make the basis again; give one `degree` and bootstrap the series "
                "alone, or list the effects as C(group)"
            )
        y, x = sample.y_mixture or sample.y, sample.x if sample.raw_x is None else sample.raw_x
        linear, reported = spec.variables_from(0), range(spec.reported)
        return series(y, x, linear, reported, self._basis(spec), self.degrees, self.errors, sample.rows, spec.spanning)


ENTRIES = {"series": Series}
