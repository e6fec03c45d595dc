"""Estimates on resamples of a sample's independent units. The estimators of a pair see the same resamples."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import islice

import numpy as np

from estimators.fitting.fit import Fit
from estimators.models.dependence import Dependence, Resample
from estimators.models.moments import Observations, Variable
from estimators.models.rows import Rows
from estimators.numerics.linalg import Array
from sims.estimation.specification import Specification

#: Rows of all the resamples that are fitted at a time.
_ROWS = 2_000_000
#: An estimator as `refitted` gives it: a function of a replication's place and some of its resamples.
Refit = Callable[[int, Sequence[Resample]], Array]


def side_by_side(arrays: Sequence[Array]) -> Array:
    """Arrays (..., k) joined along their last axis, with the others broadcast."""
    return np.concatenate(np.broadcast_arrays(*arrays), axis=-1)


def _own_part(drawn: Resample, places: Array | None) -> Resample:
    """The resample without the rows that are not at a model's `places`, and numbered as the model numbers them."""
    if places is None:
        return drawn
    used = np.isin(drawn.rows, places)
    return Resample(np.searchsorted(places, drawn.rows[used]), None if drawn.copies is None else drawn.copies[used])


def _batches(drawn: Sequence[Resample], dependence: Dependence) -> Iterator[tuple[Array, Dependence]]:
    """Runs of resamples that have one length and one dependence, and so can be fitted together."""
    start, among = 0, [dependence.among(each.rows, each.copies) for each in drawn]
    for end in range(1, len(drawn) + 1):
        if end == len(drawn) or len(drawn[end].rows) != len(drawn[start].rows) or not among[end].same_as(among[start]):
            yield np.stack([each.rows for each in drawn[start:end]]), among[start]
            start = end


def _resampled(sample: Observations, replication: int, rows: Array, dependence: Dependence) -> Observations:
    def lookup(name: str) -> Variable:
        assert sample.lookup
        values, per_row = sample.lookup(name)
        own = values[:, min(replication, values.shape[1] - 1)]
        return Variable(own[:, rows] if per_row else own[:, None], per_row)

    again = sample.resampled(replication, rows, dependence)
    again.lookup = cache(lookup) if sample.lookup else None
    return again


def refitted(
    sample: Observations,
    places: Array | None,
    spec: Specification,
    fit: Fit,
    estimate: Callable[[Observations], Array],
    replication: int,
    drawn: Sequence[Resample],
) -> Array:
    """An estimator's shared coefficients (cells, resamples, k) on the resamples `drawn` of one replication.

    `fit` is its fit to the `sample`, whose rows stand at `places` among those resampled. `estimate` fits it to another.
    """
    drawn = [_own_part(each, places) for each in drawn]
    counts = np.stack([np.bincount(each.rows, minlength=sample.rows.n) for each in drawn])
    if (quick := fit.reweighted(replication, counts)) is not None:
        return spec.shared_estimates(quick)
    parts = []
    for rows, dependence in _batches(drawn, sample.rows.dependence):
        if rows.shape[-1] < len(spec.columns):  # a resample of several models' rows can miss those of one
            parts.append(np.full((len(fit.params), len(rows), spec.focus.size), np.nan))
        else:
            parts.append(estimate(_resampled(sample, replication, rows, dependence)))
    return np.concatenate(parts, axis=-2)


def on_resamples(estimators: Sequence[Refit], rows: Rows, seeds: Array, resamples: int) -> list[Array]:
    """Each estimator's coefficients (cells, replications, resamples, k) on the same resamples of the rows."""
    found: list[list[Array]] = []
    for replication, seed in enumerate(seeds):
        stream, parts = rows.dependence.resamples(np.random.default_rng([int(seed), 1]), rows.n, resamples), []
        while drawn := list(islice(stream, max(1, _ROWS // rows.n))):
            parts.append([refit(replication, drawn) for refit in estimators])
        found.append([np.concatenate(each, axis=-2) for each in zip(*parts, strict=True)])
    return [np.stack(each, axis=1) for each in zip(*found, strict=True)]
