"""The partially linear model with kernel first steps."""

from typing import Annotated, ClassVar

from pydantic import Field

from estimators.failures import Unavailable
from estimators.fitting.fit import Fit
from estimators.fitting.robinson import Roles, robinson
from estimators.models.sample import Sample
from sims.config.schema import Number, Terms
from sims.estimation.method import Method, OwnInterval, SandwichErrors
from sims.estimation.specification import Specification

#: With more, the bias of a second-order kernel outlasts the standard error.
_MOST_VARIABLES = 3


class Robinson(Method):
    """Robinson's estimator of a partially linear model, with kernel first steps."""

    parametric: ClassVar[str] = "ols"
    remedy: ClassVar[str] = "Check for regressors that are nearly collinear, or name other `variables`"
    literal: ClassVar[tuple[str, ...]] = ("variables",)
    variables: Terms | None = None
    bandwidth: Annotated[Number, Field(gt=0)] | None = None
    errors: SandwichErrors = "adjusted"
    interval: OwnInterval = "adjusted"

    def check(self, spec: Specification) -> None:
        if spec.rows.effects:
            raise Unavailable("effects cannot be swept out of a kernel; list them as C(group), or use `series`")
        smooth = spec.smooth_columns(self.variables)
        if not spec.reported or min(smooth, default=spec.reported) < spec.reported:
            raise Unavailable("a kernel's `variables` must be controls, beside at least one regressor; move them")
        if len(spec.whole.smooth_columns(self.variables)) > _MOST_VARIABLES:
            raise Unavailable(
                f"a kernel in more than {_MOST_VARIABLES} variables is too biased for its errors to hold; name at most "
                f"{_MOST_VARIABLES} under `variables`, so that the other controls enter linearly, or use `series`"
            )

    def fit(self, sample: Sample, spec: Specification) -> Fit:
        smooth = spec.smooth_columns(self.variables)
        linear = [place for place in spec.variables_from(0) if place not in smooth]
        columns = Roles(linear, smooth, spec.reported)
        return robinson(sample.y, sample.x, columns, self.bandwidth, self.errors, sample.rows, sample.is_resample)


ENTRIES = {"robinson": Robinson}
