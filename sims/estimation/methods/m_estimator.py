"""M-estimation, such as maximum likelihood or nonlinear least squares."""

from typing import ClassVar, cast

from estimators.fitting.fit import Fit
from estimators.fitting.nonlinear_gmm import m_estimate
from estimators.models.moments import Observations
from estimators.numerics.search import STARTS
from sims.estimation.method import Method, Needs, Offers, OwnInterval, SandwichErrors, Starts
from sims.estimation.models.nonlinear_sample import NonlinearSample
from sims.estimation.specification import Specification


class MEstimator(Method):
    """The minimiser of the model's summed `objective`, with sandwich errors."""

    needs: ClassVar[Needs] = Needs(("objective",))
    starts: Starts = STARTS
    errors: SandwichErrors = "adjusted"
    interval: OwnInterval = "adjusted"

    @property
    def offers(self) -> Offers:
        return Offers(objective=True)

    def idle_options(self, spec: Specification) -> dict[str, str]:
        return {} if spec.bounded else {"starts": "`coefficients` with `bounds`"}

    def fit(self, sample: Observations, spec: Specification) -> Fit:
        return m_estimate(cast(NonlinearSample, sample).scores(), self.starts).with_errors(self.errors)


ENTRIES = {"m_estimator": MEstimator}
