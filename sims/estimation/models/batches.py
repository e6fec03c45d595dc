"""Splits a batch whose samples have different rows, because some of their drawn weights are zero.

Each part then has one number of rows, so no estimator needs to know of this, and a row with the weight zero is not
there for any count, window or resample.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from dgp.errors import DesignError
from dgp.graph import Node
from estimators.failures import Note
from estimators.models.rows import Rows
from estimators.numerics.linalg import Array
from sims.estimation.estimation import Estimation
from sims.estimation.models.building import Models
from sims.estimation.models.model import Model

TOO_FEW_ROWS = "too few rows or clusters have a weight above zero"


class Batch(NamedTuple):
    """The replications at some `places`: their draws and axes, their estimation, and what is wrong with their rows."""

    places: Array
    given: Mapping[Node, Array]
    estimation: Estimation
    faults: list[Note]


def positive_weights(models: Models, given: Mapping[Node, Array]) -> dict[Model, Array]:
    """For each model that has a drawn weight of zero, where its weights are not: (cells, replications, n)."""
    found = {model: model.row_rule.positive(given) for model in (models.study, *models.used)}
    return {model: positive for model, positive in found.items() if positive is not None}


def _share_their_rows(models: Models, used: Mapping[Model, Array]) -> bool:
    """Whether samples with equally many rows can be fitted together, whichever rows those are."""
    first = next(iter(used.values()))
    return all(
        model in used and np.array_equal(used[model], first) and model.rows_are_exchangeable
        for model in (models.study, *models.used)
    )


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
    whole = np.logical_and.reduce([(mask == model.row_rule.used).all(axis=1) for model, mask in used.items()])
    if whole.any():
        yield np.flatnonzero(whole), {}
    for place in np.flatnonzero(~whole):
        rows: dict[Model, Rows | None] = dict.fromkeys(used)
        for model, mask in used.items():
            with suppress(DesignError):
                rows[model] = model.row_rule.rows_among(mask[place])
        yield np.array([place]), rows


def _suffice(rows: Rows, model: Model, models: Models) -> bool:
    terms = [models.methods[name].terms(model.spec) for name in models.fitted_by(model)]
    return bool(rows.residual_df(max(terms, default=0)) > 0)


def batches(
    models: Models, given: Mapping[Node, Array], seeds: Array, positive: Mapping[Model, Array]
) -> Iterator[Batch]:
    """The batch whole, or in parts if some model has `positive_weights`, which must be the same in all its cells."""
    if not positive:
        yield Batch(np.arange(len(seeds)), given, models.estimation(given, seeds), [])
        return
    shape = len(seeds), models.study.design.n
    used = {model: np.broadcast_to(mask[0], shape) & model.row_rule.used for model, mask in positive.items()}
    for places, found in _parts(models, used):
        own = {node: values if values.shape[1] == 1 else values[:, places] for node, values in given.items()}
        rows = {model: each for model, each in found.items() if each and _suffice(each, model, models)}
        faults = []
        for model in (model for model in found if model not in rows):
            # Missing weights make each of its estimators fail in the usual way, so that the failure is counted.
            assert model.row_rule.weights
            own[model.row_rule.weights] = np.full((1, 1, shape[1]), np.nan)
            faults = [Note(TOO_FEW_ROWS, np.ones((1, len(places)), dtype=bool))]
        yield Batch(places, own, models.estimation(own, seeds[places], rows), faults)
