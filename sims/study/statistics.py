"""From the features of many replications to a value and its Monte Carlo standard error."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from estimators.numerics.linalg import Array, diagonal
from estimators.speed import accelerated
from runners.tally import Draws, FoldedMoments, Moments, Record, sums_by_fold

#: For each cell: the value, its standard error and the replications used.
Estimated = tuple[Array, Array, Array]
#: Among fewer replications, one can hold half of a sum by chance.
_FEWEST_TO_DOMINATE = 50


@accelerated
def moments_of(*features: Array) -> Sequence[Array]:
    """The fields of the `Moments` of features (cells or 1, features, replications)."""
    return Moments.of(*map(np.asarray, features)).arrays()


class Statistic:
    """How a measure's value comes from the features of many replications."""

    #: Whether its memory grows with the replications.
    keeps_draws = False

    def record(self, features: Sequence[Array], start: int | None = None) -> Record:
        """What to keep of the features (cells or 1, features, replications), in a form that merges across blocks.

        With the number of the first replication, `start`, it keeps what `by_fold` needs too.
        """
        raise NotImplementedError

    def finish(self, record: Record) -> Estimated:
        """The value, its Monte Carlo standard error and the replications used, each (cells,)."""
        raise NotImplementedError

    def by_fold(self, record: Record) -> Array:
        """Each fold's part (cells, folds) in the value's Monte Carlo error, to first order and up to a factor."""
        raise NotImplementedError


@dataclass(frozen=True)
class OfMeans(Statistic):
    """`formula(means, count)` of the features' means (features, cells), with a delta-method error.

    A ratio so uses the pairing of its two estimators. The gradient comes from a complex step, which is exact to
    rounding, so the formula must accept complex numbers.

    The features at the places `sizes` are never negative, as a loss is not. Where one replication dominates one of
    them, the mean may not exist and the central limit theorem says nothing, so the value gets no error.
    """

    formula: Callable[[Array, Array], Array]
    sizes: tuple[int, ...] = ()

    def record(self, features: Sequence[Array], start: int | None = None) -> Record:
        moments = Moments(*moments_of(*features))
        return moments if start is None else FoldedMoments.adding_to(moments, list(map(np.asarray, features)), start)

    def _linearised(self, record: Moments) -> tuple[Array, Array]:
        """The means, and the formula's gradient at them, each (features, cells)."""
        means = np.where(record.count > 0, record.mean.T, np.nan)
        step = 1e-20 * np.maximum(np.abs(means), 1e-100)
        nudged = [self.formula(means + 1j * step * unit[:, None], record.count).imag for unit in np.eye(len(means))]
        return means, np.stack(nudged) / step

    def by_fold(self, record: Record) -> Array:
        assert isinstance(record, FoldedMoments)
        deviations = record.fold_sums - record.mean[..., None] * record.fold_counts[:, None]
        return cast(Array, (self._linearised(record)[1].T[..., None] * deviations).sum(axis=1))

    def finish(self, record: Record) -> Estimated:
        assert isinstance(record, Moments)
        (means, gradient), count = self._linearised(record), record.count
        # Python's sums keep their order, where NumPy's would change the last bit with the number of cells.
        variance = sum(gradient * sum(gradient[:, None] * record.covariance().T)) / count
        value = self.formula(means, count)
        has_no_error = np.isinf(value) | self._is_dominated(record)
        return value, np.where(has_no_error, np.nan, np.sqrt(np.maximum(variance, 0))), count

    def _is_dominated(self, record: Moments) -> Array:
        """Whether Σx² / (Σx)² is as large as if one replication held half of the sum."""
        places, count = list(self.sizes), record.count[:, None]
        squared_means, variances = record.mean[:, places] ** 2, diagonal(record.covariance())[:, places]
        concentration = (1 + variances * (count - 1) / count / squared_means) / count
        return np.asarray(((concentration > 1 / 4) & (count >= _FEWEST_TO_DOMINATE)).any(axis=1))

    def root(self) -> "OfMeans":
        """The square root of this statistic."""
        return OfMeans(lambda means, count: np.sqrt(self.formula(means, count)), self.sizes)


MEAN = OfMeans(lambda means, _: means[0])
MEAN_SIZE = OfMeans(MEAN.formula, (0,))
RATIO = OfMeans(lambda means, _: means[0] / means[1], (0, 1))


class TruncatedRatio(Statistic):
    """The ratio of two mean losses, both capped at 100 times the median of the second. Its error takes that cap as given."""

    keeps_draws = True

    def record(self, features: Sequence[Array], start: int | None = None) -> Record:
        return Draws(np.concatenate(np.broadcast_arrays(*features), axis=1))

    def _capped(self, record: Record) -> FoldedMoments:
        assert isinstance(record, Draws)
        median = MEDIAN.finish(Draws(record.values[:, 1:]))[0]
        return cast(FoldedMoments, RATIO.record([np.minimum(record.values, 100 * median[:, None, None])], 0))

    def finish(self, record: Record) -> Estimated:
        return RATIO.finish(self._capped(record))

    def by_fold(self, record: Record) -> Array:
        return RATIO.by_fold(self._capped(record))


@dataclass(frozen=True)
class Quantiles(Statistic):
    """A sum of quantiles of one feature: `weights` maps each probability to its factor. It keeps every draw.

    A quantile's error is a quarter of the gap between the order statistics two binomial standard deviations either
    side of it (McKean and Schrader). Quantiles at p < q have the correlation √(p(1 − q) / (q(1 − p))).
    """

    weights: Mapping[float, float]
    keeps_draws = True

    def record(self, features: Sequence[Array], start: int | None = None) -> Record:
        return Draws(*features)

    def _quantiles(self, draws: Array) -> tuple[Array, Array, Array]:
        """Each quantile and its error, (quantiles, cells), and the replications used."""
        ordered = np.sort(np.where(np.isfinite(draws), draws, np.nan), axis=1)
        count = np.isfinite(ordered).sum(axis=1)
        last = np.maximum(count - 1, 0)

        def at(position: Array) -> Array:
            position = np.clip(position, 0, last)
            low, high = (ordered[np.arange(len(ordered)), end(position).astype(int)] for end in (np.floor, np.ceil))
            return cast(Array, low + (position % 1) * (high - low))

        p = np.array(list(self.weights))[:, None]
        reach = 2 * np.sqrt(count * p * (1 - p))
        centre = np.clip(p * last, reach, np.maximum(last - reach, reach))
        return at(p * last), (at(centre + reach) - at(centre - reach)) / 4, count

    def by_fold(self, record: Record) -> Array:
        """A quantile rises with the share of the draws that lie above it."""
        assert isinstance(record, Draws)
        draws, parts = record.values[:, 0], []
        quantiles, errors, _ = self._quantiles(draws)
        for (p, factor), quantile, error in zip(self.weights.items(), quantiles, errors, strict=True):
            above = np.where(np.isfinite(draws), p - (draws <= quantile[:, None]), 0)
            parts.append(factor * error[:, None] * sums_by_fold(above) / np.sqrt(p * (1 - p)))
        return cast(Array, sum(parts))

    def finish(self, record: Record) -> Estimated:
        assert isinstance(record, Draws)
        quantiles, errors, count = self._quantiles(record.values[:, 0])
        p, factors = np.array(list(self.weights.items())).T[..., None]
        errors, odds = factors * errors, p / (1 - p)
        variance = np.einsum(
            "ic,ij,jc->c", errors, np.sqrt(np.minimum(odds, odds.T) / np.maximum(odds, odds.T)), errors
        )
        return (factors * quantiles).sum(axis=0), np.where(count > 1, np.sqrt(variance), np.nan), count


MEDIAN = Quantiles({0.5: 1})
