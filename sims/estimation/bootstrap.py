"""Estimates on resamples of a sample's independent units. The estimators of a pair see the same resamples."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import islice

import numpy as np

from estimators.models.dependence import Dependence, Resample
from estimators.models.moments import Observations, Variable
from estimators.models.rows import Rows
from estimators.numerics.linalg import Array
from sims.estimation.specification import Specification

#: Rows of all the resamples that are fitted at a time.
_ROWS = 2_000_000


def side_by_side(arrays: Sequence[Array]) -> Array:
    """Arrays (..., k) joined along their last axis, with the others broadcast."""
    return np.concatenate(np.broadcast_arrays(*arrays), axis=-1)


def _counts(drawn: Sequence[Resample], n: int) -> Array:
    """How often each of the n rows is in each resample, (resamples, n)."""
    places = np.concatenate([each.rows for each in drawn])
    places += np.repeat(n * np.arange(len(drawn)), [len(each.rows) for each in drawn])
    return np.bincount(places, minlength=n * len(drawn)).reshape(-1, n).astype(float)


def _own_part(drawn: Resample, places: Array | None) -> Resample:
    """The resample without the rows that are not at a model's `places`, and numbered as the model numbers them."""
    if places is None:
        return drawn
    used = np.isin(drawn.rows, places)
    return Resample(np.searchsorted(places, drawn.rows[used]), None if drawn.copies is None else drawn.copies[used])


def _batches(drawn: Sequence[Resample], dependences: Sequence[Dependence]) -> Iterator[list[Resample]]:
    """Runs of resamples that have one length and the same dependences, and so can be fitted together."""
    start, among = 0, [[kind.among(each.rows, each.copies) for kind in dependences] for each in drawn]
    for end in range(1, len(drawn) + 1):
        is_like = end < len(drawn) and len(drawn[end].rows) == len(drawn[start].rows)
        if not (is_like and all(a.same_as(b) for a, b in zip(among[end], among[start], strict=True))):
            yield list(drawn[start:end])
            start = end


def resampled(sample: Observations, replication: int, drawn: Sequence[Resample]) -> Observations:
    """One of the `_batches` of resamples, as a batch of samples."""
    rows = np.stack([each.rows for each in drawn])

    def lookup(name: str) -> Variable:
        assert sample.lookup
        values, per_row = sample.lookup(name)
        own = values[:, min(replication, values.shape[1] - 1)]
        return Variable(own[:, rows] if per_row else own[:, None], per_row)

    again = sample.resampled(replication, rows, sample.rows.dependence.among(drawn[0].rows, drawn[0].copies))
    again.lookup = cache(lookup) if sample.lookup else None
    return again


@dataclass(frozen=True)
class Refit:
    """An estimator that can be fitted to resamples.

    Attributes
    ----------
    samples, places : those of the models under it, and where each one's rows stand among those that are resampled.
    estimate : gives the numbers that are wanted (..., size) from other such samples.
    whole : those numbers in the samples themselves.
    reweighted : gives them from a replication's place and its rows' counts, or None if it has no such shortcut.
    """

    samples: Mapping[Specification, Observations]
    places: Mapping[Specification, Array | None]
    estimate: Callable[[Mapping[Specification, Observations]], Array]
    whole: Array
    reweighted: Callable[[int, Callable[[], Array]], Array | None]

    def on(
        self, replication: int, drawn: Sequence[Resample], counts: Callable[[], Array], among_all: Dependence
    ) -> Array:
        """The numbers (cells, resamples, size) on the resamples `drawn` of one replication, whose rows had this dependence."""
        spec, *others = self.samples
        if others and any(self.places[each] is not None for each in self.samples):
            return np.concatenate([self._on_own_rows(replication, each, among_all) for each in drawn], axis=-2)
        places = self.places[spec]
        quick = self.reweighted(replication, counts if places is None else lambda: counts()[:, places])
        if quick is not None:
            return quick
        drawn = [_own_part(each, places) for each in drawn]
        runs = _batches(drawn, [each.rows.dependence for each in self.samples.values()])
        return np.concatenate([self._on_batch(replication, dict.fromkeys(self.samples, run)) for run in runs], axis=-2)

    def _on_own_rows(self, replication: int, drawn: Resample, among_all: Dependence) -> Array:
        """The numbers on one resample, of which each model uses some rows."""
        own = {spec: [_own_part(drawn, self.places[spec])] for spec in self.samples}
        places = {spec: at for spec, at in self.places.items() if at is not None}
        index = {spec: np.flatnonzero(np.isin(drawn.rows, at)) for spec, at in places.items()}
        return self._on_batch(replication, own, index, among_all.among(drawn.rows, drawn.copies))

    def _on_batch(
        self,
        replication: int,
        drawn: Mapping[Specification, Sequence[Resample]],
        index: Mapping[Specification, Array] = {},
        among_all: Dependence | None = None,
    ) -> Array:
        shape = len(self.whole), len(next(iter(drawn.values()))), self.whole.shape[-1]
        if any(len(own[0].rows) < len(spec.columns) for spec, own in drawn.items()):
            return np.full(shape, np.nan)  # a resample of several models' rows can miss those of one
        again = {spec: resampled(self.samples[spec], replication, own) for spec, own in drawn.items()}
        for spec in index.keys() & again.keys():
            again[spec].rows = replace(again[spec].rows, index=index[spec], among_all=among_all)
        return np.broadcast_to(self.estimate(again), shape)


def on_resamples(estimators: Sequence[Refit], rows: Rows, seeds: Array, resamples: int) -> list[Array]:
    """Each estimator's numbers (cells, replications, resamples, size) on the same resamples of the rows."""
    found: list[list[Array]] = []
    for replication, seed in enumerate(seeds):
        stream, parts = rows.dependence.resamples(np.random.default_rng([int(seed), 1]), rows.n, resamples), []
        while drawn := list(islice(stream, max(1, _ROWS // rows.n))):
            counts = cache(partial(_counts, drawn, rows.n))
            parts.append([refit.on(replication, drawn, counts, rows.dependence) for refit in estimators])
        found.append([np.concatenate(each, axis=-2) for each in zip(*parts, strict=True)])
    return [np.stack(each, axis=1) for each in zip(*found, strict=True)]
