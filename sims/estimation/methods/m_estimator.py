"""M-estimation, such as maximum likelihood or nonlinear least squares."""

from typing import ClassVar, cast

from estimators.fitting.fit import Fit
from estimators.fitting.nonlinear_gmm import m_estimate
from estimators.models.moments import Observations
from estimators.numerics.search import STARTS
from sims.estimation.identified import Starts
from sims.estimation.method import Needs, OnSample
from sims.estimation.models.nonlinear_sample import SmoothSample
from sims.estimation.specification import Layout


class MEstimator(OnSample):
    """The minimiser of the model's summed `objective`, with sandwich errors."""

    needs: ClassVar[Needs] = Needs(("objective",))
    starts: Starts = STARTS

    def fit(self, sample: Observations, layout: Layout) -> Fit:
        return m_estimate(cast(SmoothSample, sample).scores(), self.starts)


ENTRIES = {"m_estimator": MEstimator}
