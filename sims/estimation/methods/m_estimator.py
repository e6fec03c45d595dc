"""M-estimation, such as maximum likelihood or nonlinear least squares."""

from typing import ClassVar, cast

from estimators.fit import Fit
from estimators.moments import Observations
from estimators.search import STARTS
from estimators.smooth_gmm import m_estimate
from sims.estimation.identified import Starts
from sims.estimation.layout import Layout
from sims.estimation.method import Needs, OnSample
from sims.estimation.models.smooth_sample import SmoothSample


class MEstimator(OnSample):
    """The minimiser of the model's summed `objective`, with sandwich errors."""

    needs: ClassVar[Needs] = Needs(("objective",))
    starts: Starts = STARTS

    def fit(self, sample: Observations, layout: Layout) -> Fit:
        return m_estimate(cast(SmoothSample, sample).scores(), self.starts)


ENTRIES = {"m_estimator": MEstimator}
