"""Estimates on resamples of a sample's independent units. The estimators of a pair see the same resamples."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from itertools import islice

import numpy as np

from estimators.failures import Unavailable
from estimators.models.dependence import Dependence, Resample
from estimators.models.moments import Observations, Variable
from estimators.numerics.linalg import Array
from sims.estimation.estimation import Estimation
from sims.estimation.specification import Specification

#: Rows of all the resamples that are fitted at a time.
_ROWS = 2_000_000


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
    start, among = 0, [dependence.on(each.rows, each.copies) for each in drawn]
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


def _estimates(
    on: Estimation, name: str, replication: int, drawn: Sequence[Resample], places: Mapping[Specification, Array | None]
) -> Array:
    spec, *others = on.estimator_set.specs_under([name])
    if others:
        raise Unavailable(f"the bootstrap cannot repeat `{name}`, which itself joins different models; use its members")
    sample, own = on.sample_for(spec), [_own_part(each, places[spec]) for each in drawn]
    counts = np.stack([np.bincount(each.rows, minlength=sample.rows.n) for each in own])
    if (quick := on.fit(name).reweighted(replication, counts)) is not None:
        return spec.shared_estimates(quick)

    def fitted(rows: Array, dependence: Dependence) -> Array:
        if rows.shape[-1] < len(spec.columns):  # a resample of several models' rows can miss those of one
            cells, _, size = on.coefficients(name).shape
            return np.full((cells, len(rows), size), np.nan)
        return on.again({spec: _resampled(sample, replication, rows, dependence)}).coefficients(name)

    return np.concatenate([fitted(*batch) for batch in _batches(own, sample.rows.dependence)], axis=-2)


def _drawn(on: Estimation, names: Sequence[str], joined: Sequence[str], resamples: int) -> list[Array]:
    """Each one's estimates (cells, replications, resamples, coefficients) on resamples of the rows of those `joined`."""
    rows, places = on.joint_rows(joined)
    found: list[list[Array]] = []
    for replication, seed in enumerate(on.seeds):
        stream, parts = rows.dependence.resamples(np.random.default_rng([int(seed), 1]), rows.n, resamples), []
        while drawn := list(islice(stream, max(1, _ROWS // rows.n))):
            parts.append([_estimates(on, name, replication, drawn, places) for name in names])
        found.append([np.concatenate(own, axis=-2) for own in zip(*parts, strict=True)])
    return [np.stack(own, axis=1) for own in zip(*found, strict=True)]


def resampled_estimates(on: Estimation, names: Sequence[str], resamples: int) -> Array:
    """The estimators' shared coefficients side by side: (cells, replications, resamples, coefficients).

    The models decide the resamples, so an estimator that several pairs of these models hold is fitted to them once.
    """
    models = tuple(on.estimator_set.specs_under(names))
    if lacking := [name for name in names if (name, models, resamples) not in on.resampled]:
        for name, estimates in zip(lacking, _drawn(on, lacking, names, resamples), strict=True):
            on.resampled[name, models, resamples] = estimates
    return side_by_side([on.resampled[name, models, resamples] for name in names])
