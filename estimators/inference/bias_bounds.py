"""What bounds on the efficient estimate's bias imply for one target: Armstrong and Kolesár (2021)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.averaging.bounded_bias import bias_at, critical_value, shortest_weight
from estimators.averaging.pair import Pair
from estimators.inference.intervals import Interval, root_of
from estimators.numerics.linalg import Array

#: Bounds at which the breakdown is first sought, in standard errors of the difference.
_BOUNDS = np.append(0, np.geomspace(1e-3, 1e6, 600))


@dataclass(frozen=True)
class BiasBounds:
    """The intervals of one target for any bound on the bias.

    Attributes
    ----------
    seen, pair : the two estimates with the covariance that sets the weight, and with one that is right for inference.
    widening : each estimate's own interval (..., 1) over the normal one from `pair`, which allows for a small sample.
    """

    seen: Pair
    pair: Pair
    widening: tuple[Array, Array]
    level: float

    def _errors(self, weight: Array) -> Array:
        share = np.clip(weight, 0, 1)[..., None]
        widening = (1 - share) * self.widening[0] + share * self.widening[1]
        return np.asarray(widening * root_of(self.pair.joint.mixed_variances(weight)))

    def interval(self, weight: Array, max_bias: Array | float) -> Interval:
        """The average ± s·cv(|w|·`max_bias` / s), which covers for any fixed weight w with the standard error s."""
        errors, bias = self._errors(weight), np.abs(weight * max_bias)[..., None]
        with np.errstate(all="ignore"):
            half = np.where(errors == 0, bias, errors * critical_value(bias / errors, self.level))
        centre = self.pair.robust + weight[..., None] * self.pair.difference
        return centre - half, centre + half

    def of_one_sample(self) -> "BiasBounds":
        """These bounds of a batch of one, holding its numbers alone and none of its data."""
        batch = self.pair.robust.shape[:-1]
        seen, pair = (each.of_sample(batch, (0,) * len(batch)) for each in (self.seen, self.pair))
        return BiasBounds(seen, pair, (self.widening[0].ravel(), self.widening[1].ravel()), self.level)

    def shortest(self, bounds: Array) -> tuple[Array, Array]:
        """The ends (bounds,) of one sample's shortest interval at each of these bounds."""
        low, high = self.interval(shortest_weight(self.seen, bounds, self.level), bounds)
        return low.ravel(), high.ravel()

    @property
    def noise(self) -> float:
        """The standard error of one sample's difference."""
        return float(np.sqrt(max(self.pair.joint.difference.item(), 0)) * self.widening[0].item())

    @property
    def least_bound(self) -> float:
        """The least bound that the difference of one sample's estimates does not reject."""
        size = abs(self.pair.difference.item())
        return self.noise * bias_at(size / self.noise, self.level) if self.noise else size

    @cached_property
    def breakdown(self) -> float | None:
        """The largest bound up to which one sample's interval excludes 0. None if it never does, even without a bias."""
        bounds = self.noise * _BOUNDS
        low, high = self.shortest(bounds)
        if not (low[0] > 0 or high[0] < 0):
            return None
        is_positive = low[0] > 0
        for _ in range(5):
            excludes = low > 0 if is_positive else high < 0
            if excludes.all():
                return np.inf
            first = excludes.argmin()
            bounds = np.linspace(bounds[first - 1], bounds[first], 101)
            low, high = self.shortest(bounds)
        return float(bounds[0])
