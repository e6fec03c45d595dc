"""Quantile regression."""

from estimators.failures import Unavailable
from estimators.fitting.fit import Fit
from estimators.fitting.quantile import QuantileFit
from estimators.models.sample import Sample
from sims.estimation.method import Method, Offers, OwnInterval, SandwichErrors
from sims.estimation.options import Level
from sims.estimation.specification import Specification


class Quantile(Method):
    """Exact quantile regression; at the median, least absolute deviations."""

    quantile: Level = 0.5
    errors: SandwichErrors = "adjusted"
    interval: OwnInterval = "adjusted"

    @property
    def offers(self) -> Offers:
        return Offers(density_by="Powell")

    def check(self, spec: Specification) -> None:
        if spec.rows.effects:
            raise Unavailable("effects cannot be swept out of a quantile; in place of `absorb`, list them as C(group)")

    def fit(self, sample: Sample, spec: Specification) -> Fit:
        return QuantileFit(sample.y, sample.x, self.quantile, self.errors, sample.rows, sample.is_resample)


ENTRIES = {"quantile": Quantile}
