"""From the features of many replications to a value and its Monte Carlo standard error."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from estimators.kernels.compiler.tiles import WIDTH
from estimators.kernels.lazy_errors import LazyErrors, centred_sums
from estimators.numerics.linalg import Array
from runners.tally import Draws, Moments, Record

#: For each cell: the value, its standard error and the replications used.
Estimated = tuple[Array, Array, Array]
#: An array (cells or 1, features, replications), or errors that have not been formed.
Feature = Array | LazyErrors


class Statistic:
    """How a measure's value comes from the features of many replications."""

    def record(self, features: Sequence[Feature]) -> Record:
        """What to keep of the features (cells or 1, features, replications), in a form that merges across blocks."""
        raise NotImplementedError

    def finish(self, record: Record) -> Estimated:
        """The value, its Monte Carlo standard error and the replications used, each (cells,)."""
        raise NotImplementedError


@dataclass(frozen=True)
class OfMeans(Statistic):
    """`formula(means, count)` of the features' means (features, cells), with a delta-method error.

    A ratio so uses the pairing of its two estimators. The gradient comes from a complex step, which is exact to
    rounding, so the formula must accept complex numbers.
    """

    formula: Callable[[Array, Array], Array]

    def record(self, features: Sequence[Feature]) -> Record:
        head, *rest = (each if isinstance(each, LazyErrors) else LazyErrors(each.mT) for each in features)
        if head.batch[1] < WIDTH:
            return Moments.of(*(each.values.mT for each in (head, *rest)))
        return Moments(*centred_sums(head, rest[0].values if rest else head.end[..., :0]))

    def finish(self, record: Record) -> Estimated:
        assert isinstance(record, Moments)
        means, count = np.where(record.count > 0, record.mean.T, np.nan), record.count
        step = 1e-20 * np.maximum(np.abs(means), 1e-100)
        nudged = [self.formula(means + 1j * step * unit[:, None], count).imag for unit in np.eye(len(means))]
        gradient = np.stack(nudged) / step
        # Python's sums keep their order, where NumPy's would change the last bit with the number of cells.
        variance = sum(gradient * sum(gradient[:, None] * record.covariance().T)) / count
        value = self.formula(means, count)
        return value, np.where(np.isinf(value), np.nan, np.sqrt(np.maximum(variance, 0))), count

    def root(self) -> "OfMeans":
        """The square root of this statistic."""
        return OfMeans(lambda means, count: np.sqrt(self.formula(means, count)))


MEAN = OfMeans(lambda means, _: means[0])
RATIO = OfMeans(lambda means, _: means[0] / means[1])


@dataclass(frozen=True)
class Quantiles(Statistic):
    """A sum of quantiles of one feature: `weights` maps each probability to its factor. It keeps every draw.

    A quantile's error is a quarter of the gap between the order statistics two binomial standard deviations either
    side of it (McKean and Schrader). Quantiles at p < q have the correlation √(p(1 − q) / (q(1 − p))).
    """

    weights: Mapping[float, float]

    def record(self, features: Sequence[Feature]) -> Record:
        return Draws(*cast(Sequence[Array], features))

    def finish(self, record: Record) -> Estimated:
        assert isinstance(record, Draws)
        draws = record.values[:, 0]
        ordered = np.sort(np.where(np.isfinite(draws), draws, np.nan), axis=1)
        count = np.isfinite(ordered).sum(axis=1)
        last = np.maximum(count - 1, 0)

        def at(position: Array) -> Array:
            position = np.clip(position, 0, last)
            low, high = (ordered[np.arange(len(ordered)), end(position).astype(int)] for end in (np.floor, np.ceil))
            return cast(Array, low + (position % 1) * (high - low))

        p, factors = np.array(list(self.weights.items())).T[..., None]
        reach = 2 * np.sqrt(count * p * (1 - p))
        centre = np.clip(p * last, reach, np.maximum(last - reach, reach))
        errors, odds = factors * (at(centre + reach) - at(centre - reach)) / 4, p / (1 - p)
        variance = np.einsum(
            "ic,ij,jc->c", errors, np.sqrt(np.minimum(odds, odds.T) / np.maximum(odds, odds.T)), errors
        )
        return (factors * at(p * last)).sum(axis=0), np.where(count > 1, np.sqrt(variance), np.nan), count


MEDIAN = Quantiles({0.5: 1})
