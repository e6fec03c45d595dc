"""Splits a batch whose samples have different rows, because `keep` is random or drawn weights are zero.

Each part then has one number of rows, so no estimator needs to know of this, and a row that is left out is not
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
    return bool(rows.residual_df(max(terms, default=0)) > 0)


def batches(models: Models, given: Mapping[Node, Array], seeds: Array, drawn: Mapping[Model, Array]) -> Iterator[Batch]:
    """The batch whole, or in parts if some model has `drawn_rows`, which must be the same in all its cells."""
    if not drawn:
        yield Batch(np.arange(len(seeds)), given, models.estimation(given, seeds), [])
        return
    shape = len(seeds), models.study.design.n
    used = {model: np.broadcast_to(mask[0], shape) & model.row_rule.used for model, mask in drawn.items()}
    for places, found in _parts(models, used):
        part = {node: values if values.shape[1] == 1 else values[:, places] for node, values in given.items()}
        rows = {model: each for model, each in found.items() if each and _suffice(each, model, models)}
        empty = [model for model in found if model not in rows]
        faults = [Note(MISSING_KEEP, model.row_rule.undecided(part)) for model in empty]
        faults += [Note(TOO_FEW_ROWS, np.ones((1, len(places)), dtype=bool))] if empty else []
        yield Batch(places, part, models.estimation(part, seeds[places], rows, empty), faults)
