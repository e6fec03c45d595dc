"""Batches whose samples have different rows, because `keep` is random or drawn weights are zero.

Least squares, IV and GMM fit such samples together, with zeros in the absent rows. For other estimators the batch is
split into parts with one number of rows, so that a row that is left out is not there for any count, window or resample.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, get_args

import numpy as np

from dgp.errors import DesignError
from dgp.graph import Node
from estimators.failures import Note
from estimators.inference.uncertainty import Wald
from estimators.models.dependence import Clusters
from estimators.models.rows import Rows
from estimators.numerics.linalg import Array
from sims.estimation.combining import Combining
from sims.estimation.estimation import Estimation
from sims.estimation.estimator_set import EstimatorSet
from sims.estimation.intervals import INTERVALS
from sims.estimation.models.building import Models
from sims.estimation.models.model import Model

TOO_FEW_ROWS = "too few rows or clusters are kept and have a weight above zero"
MISSING_KEEP = "`keep` is missing in some row"


class Batch(NamedTuple):
    """The replications at some `places`: their draws and axes, their estimation, and what is wrong with their rows."""

    places: Array
    given: Mapping[Node, Array]
    estimation: Estimation
    faults: list[Note]


def drawn_rows(models: Models, given: Mapping[Node, Array]) -> dict[Model, Array]:
    """For each model whose draws leave some row out, the rows that they leave in: (cells, replications, n)."""
    found = {model: model.row_rule.drawn_rows(given) for model in dict.fromkeys([models.study, *models.used])}
    return {model: drawn for model, drawn in found.items() if drawn is not None}


def _share_their_rows(models: Models, used: Mapping[Model, Array]) -> bool:
    """Whether samples with equally many rows can be fitted together, whichever rows those are."""
    first = next(iter(used.values()))
    are_alike = all(
        model in used and np.array_equal(used[model], first) and model.rows_are_exchangeable
        for model in (models.study, *models.used)
    )
    # A model that has too few falls back on all rows, which cannot be joined with rows that differ by sample.
    fewest = Rows(int(first.sum(axis=1).min()))
    return are_alike and (len(models.used) == 1 or all(_suffice(fewest, model, models) for model in models.used))


def _parts(models: Models, used: Mapping[Model, Array]) -> Iterator[tuple[Array, dict[Model, Rows | None]]]:
    """Some replications with each model's rows in them, or None where it has none to fit. `used` is (replications, n)."""
    if _share_their_rows(models, used):
        mask = used[models.study]
        counts = mask.sum(axis=1)
        for count in np.unique(counts).tolist():
            places = np.flatnonzero(counts == count)
            index = np.nonzero(mask[places])[1].reshape(len(places), count)
            yield places, dict.fromkeys(used, Rows(count, index=index))
        return
    alike: dict[bytes, list[int]] = {}
    for place, pattern in enumerate(np.hstack(list(used.values()))):
        alike.setdefault(pattern.tobytes(), []).append(place)
    for same in alike.values():
        rows: dict[Model, Rows | None] = dict.fromkeys(used)
        for model, mask in used.items():
            with suppress(DesignError):
                rows[model] = model.row_rule.rows_among(mask[same[0]])
        yield np.array(same), rows


def _suffice(rows: Rows, model: Model, models: Models) -> bool:
    terms = [models.methods[name].terms(model.spec) for name in models.fitted_by(model)]
    return bool((rows.residual_df(max(terms, default=0)) > 0).all())


def _takes_zeros(name: str, estimators: EstimatorSet) -> bool:
    """Whether rows of zeros leave all of an estimator's results as they are without those rows."""
    method, (spec, *others) = estimators.methods[name], estimators.specs_under([name])
    if not isinstance(method, Combining):
        return method.offers.ignores_zeros and method.interval_kind in get_args(Wald)
    counts_clusters = (method.entry.is_test or method.loss == "gain") and not spec.rows.dependence.independent
    resamples = "bootstrap" in (method.covariance, method.interval)
    is_of_pairs = not (method.entry.takes_all_at_once or method.on_simplex or INTERVALS[method.interval].simulates_rule)
    return is_of_pairs and not (others or counts_clusters or resamples)


def _present_rows(model: Model, models: Models, used: Array) -> tuple[Array, Array]:
    """Which of the model's rows each sample has (replications, n), and the samples (replications,) that can take zeros.

    Those are linear, with independent rows or clusters, at most one effect within those, and rows and clusters to spare.
    """
    spec, rows = model.spec, model.spec.rows
    present, effects = used if rows.index is None else used[:, rows.index], rows.effects
    clusters = rows.dependence.groups if isinstance(rows.dependence, Clusters) else None
    is_crossed = effects and (len(effects.codes) > 1 or (clusters and effects.crossing(rows.dependence)))
    if is_crossed or "linear" not in spec.forms or not (clusters or rows.dependence.independent):
        return present, np.zeros(len(used), dtype=bool)
    if effects:  # a row that is alone in its level goes too
        present = present & effects.largest.spread(effects.largest.sums(1.0 * present[..., None]) > 1)[..., 0]
    moments = len(spec.columns) + spec.valid + sum(map(len, spec.blocks.values()))
    is_ample = replace(rows, present=present).residual_df(moments) > 0
    if clusters:
        sizes = clusters.sums(1.0 * present[..., None])[..., 0]
        is_ample &= (np.count_nonzero(sizes, axis=1) > 2) & (sizes.max(axis=1) > 1)
    return present, is_ample


def _with_zeros(models: Models, used: Mapping[Model, Array]) -> tuple[Array, dict[Model, Rows | None]]:
    """The replications that can be fitted together with zeros in their absent rows, and each model's rows in them."""
    if not all(_takes_zeros(name, models.estimator_set) for name in models.estimator_set.methods):
        return np.zeros(0, dtype=int), {}
    found = {model: _present_rows(model, models, mask) for model, mask in used.items()}
    places = np.flatnonzero(np.all([is_ample for _, is_ample in found.values()], axis=0))
    return places, {model: replace(model.spec.rows, present=each[None, places]) for model, (each, _) in found.items()}


def batches(models: Models, given: Mapping[Node, Array], seeds: Array, drawn: Mapping[Model, Array]) -> Iterator[Batch]:
    """The batch whole, or in parts if some model has `drawn_rows`, which must be the same in all its cells."""
    if not drawn:
        yield Batch(np.arange(len(seeds)), given, models.estimation(given, seeds), [])
        return
    shape = len(seeds), models.study.design.n
    used = {model: np.broadcast_to(mask[0], shape) & model.row_rule.used for model, mask in drawn.items()}
    together = _with_zeros(models, used)
    parts, rest = [together] * bool(len(together[0])), np.setdiff1d(np.arange(len(seeds)), together[0])
    if len(rest):
        split = _parts(models, {model: mask[rest] for model, mask in used.items()})
        parts += [(rest[places], found) for places, found in split]
    for places, found in parts:
        is_whole = len(places) == len(seeds)
        part = {
            node: values if is_whole or values.shape[1] == 1 else values[:, places] for node, values in given.items()
        }
        rows = {model: each for model, each in found.items() if each and _suffice(each, model, models)}
        empty = [model for model in found if model not in rows]
        faults = [Note(MISSING_KEEP, model.row_rule.undecided(part)) for model in empty]
        faults += [Note(TOO_FEW_ROWS, np.ones((1, len(places)), dtype=bool))] if empty else []
        yield Batch(places, part, models.estimation(part, seeds[places], rows, empty), faults)
