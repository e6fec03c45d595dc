"""Two-stage least squares, and Newey's series form of it."""

from estimators.fitting import gmm
from estimators.fitting.fit import Fit
from estimators.models.sample import Sample
from sims.estimation.method import Instrumental, Offers, RegressionErrors, Weighting
from sims.estimation.specification import Specification


class TwoStage(Instrumental):
    """Two-stage least squares."""

    errors: RegressionErrors = "adjusted"

    @property
    def offers(self) -> Offers:
        return Offers(
            j=True, weights_moments=True, ignores_zeros=True, k_class=True, factors="instruments", tuned=Weighting()
        )

    def fit(self, sample: Sample, spec: Specification) -> Fit:
        return gmm.two_stage(sample.moments(self.suspects(spec)), self.errors, has_given_instruments=True)


class SeriesIv(TwoStage):
    """Newey's IV with a series estimate of the optimal instrument."""

    @property
    def offers(self) -> Offers:
        return Offers(weights_moments=True, ignores_zeros=True)

    def fit(self, sample: Sample, spec: Specification) -> Fit:
        return gmm.series_iv(sample.moments(self.suspects(spec)), self.errors)


ENTRIES = {"2sls": TwoStage, "series_iv": SeriesIv}
