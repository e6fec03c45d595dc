"""Leaves out the rows that no model can use, and builds the models on the rest.

The models' design holds the rows that are still used, or all rows if a term reads others, as a lag does. `held` (n,)
marks those among all rows.
"""

from collections.abc import Iterable
from typing import cast

import numpy as np

from dgp.expressions import SAMPLE
from dgp.functions import FUNCTIONS
from dgp.graph import Node, walk
from dgp.missing import missing_rows
from estimators.numerics.linalg import Array
from sims.applied.compiling.order import has_gaps, note_lags, require_one_row_a_period
from sims.applied.compiling.request import Compiled, Request
from sims.applied.fitting.design import models_on
from sims.applied.fitting.matrix import DataSetting
from sims.applied.fitting.models import DataModels
from sims.applied.reading.dataset import Dataset
from sims.errors import InputError, argument
from sims.plugins import Plugins


def _among_all(rows: Array, held: Array) -> Array:
    """A mask over the rows that are held, as one over all rows."""
    mask = np.zeros(len(held), dtype=bool)
    mask[held] = rows
    return mask


def _needed(columns: Iterable[str], models: DataModels) -> list[str]:
    """The columns that a row cannot do without: all but those that stand only inside a lag or a `fill`."""

    def needs_arguments(node: Node) -> bool:
        return not (node.function and (node.function.grouped or node.function is FUNCTIONS["fill"]))

    terms = [node for model in models.used for _, node in model.terms]
    spared = set(walk(terms)) - set(walk(terms, needs_arguments))
    return [name for name in columns if models.study.design.scope[name] not in spared]


def _leave_out_incomplete(data: Dataset, held: Array, models: DataModels, columns: Iterable[str]) -> None:
    """Take from every model the rows in which one that keeps them lacks a term, a group or a weight."""
    lacking: dict[str, Array] = {}
    for model in models.used:
        found = missing_rows([node for _, node in model.terms], model.design.columns)
        for (name, node), missing in zip(model.terms, found, strict=True):
            origin = cast(DataSetting, model.setting).origins.get(node)
            term = f"`{origin.term if origin else name.replace('`', '')}`"
            lacking[term] = lacking.get(term, False) | (missing[0, 0] & model.row_rule.kept)
        term = "`keep`, a group or a weight"
        lacking[term] = lacking.get(term, False) | model.row_rule.incomplete
    lacking = {term: _among_all(rows, held) for term, rows in lacking.items() if rows.any()}
    if lacking:
        incomplete = np.logical_or.reduce(list(lacking.values()))
        data.require(_needed((name for name in columns if name in data.values), models), among=incomplete)
        data.refuse_infinite(incomplete)
        for term, rows in lacking.items():
            data.leave_out(rows, f"{term} is missing or not finite")


def _leave_out_uninformative(data: Dataset, held: Array, models: DataModels) -> None:
    """Leave out the rows that have the weight zero, or are alone in a level, in every model."""
    for model in models.used:
        weights = model.row_rule.fixed_weights
        if weights is not None and (negative := model.row_rule.kept & (weights < 0)).any():
            name, row = str(model.section.weights).replace("`", ""), data.first_row(_among_all(negative, held))
            raise InputError(f"the weight `{name}` is negative in data row {row}; correct it")
    weightless = np.logical_and.reduce([model.row_rule.weightless for model in models.used])
    data.leave_out(_among_all(weightless, held), "the weight is zero", incomplete=False)
    if not weightless.any():
        alone = np.logical_and.reduce([model.row_rule.singletons for model in models.used])
        data.leave_out(_among_all(alone, held), "an absorbed effect has no other row", incomplete=False)


def _check_lags(data: Dataset, held: Array, models: DataModels, by_unit: bool) -> None:
    """Refuse lags that the times do not allow, and say what order they follow. `by_unit` is `Request.lags_by_unit`."""
    design, nodes = models.study.design, walk(node for model in models.used for _, node in model.terms)
    along_rows = [(node.function, node.arguments[-1]) for node in nodes if node.function and node.function.grouped]
    for function, group in dict.fromkeys(along_rows):
        labels, ungrouped = design.columns[group][0, 0], group is design.scope[SAMPLE]
        by_unit |= ungrouped
        require_one_row_a_period(data, labels)
        if function is not FUNCTIONS["position"]:
            note_lags(data, labels, ungrouped)
        if function is FUNCTIONS["ar"] and has_gaps(data, held, labels):
            data.notes.append("The data have gaps, and `ar` takes the rows on either side of one to be neighbours.")
    groups = [name for model in models.used for name in (model.section.cluster, *model.section.absorb) if name]
    if by_unit and groups and not data.source.unit and data.periods is None:
        raise InputError(
            f"the rows have groups (`{groups[0]}`), and a lag would run from one into the next. For a panel give "
            f"{argument('unit')}, or write lag(x, 1, group); for one series give {argument('time')}"
        )


def _check_hac(data: Dataset, held: Array, models: DataModels) -> None:
    """Refuse HAC errors that the times do not allow, and say what order they follow."""
    for model in (model for model in models.used if model.section.hac is not None):
        require_one_row_a_period(data, data.units)
        if data.periods is None:
            data.notes.append(f"The HAC errors take the rows in the file's order; {argument('time')} sorts them.")
        if has_gaps(data, _among_all(model.row_rule.used, held), data.units):
            data.notes.append(
                "The data have gaps, and HAC errors take the rows on either side of one to be neighbours."
            )


def models_on_usable_rows(
    request: Request, data: Dataset, level: float, plugins: Plugins
) -> tuple[DataModels, Compiled, Array]:
    """The request's models, the form that it compiles to, and the place in the user's data of each row that they hold.

    A formula's terms can depend on the rows, as its dummies do, so they are made again whenever some are left out.
    """
    while True:
        held, before = data.used | request.reads_other_rows, data.dropped
        models, compiled = models_on(request, data, held, level, plugins)
        _leave_out_incomplete(data, held, models, compiled.columns)
        if data.dropped == before:
            _leave_out_uninformative(data, held, models)
        if data.dropped == before:
            _check_lags(data, held, models, request.lags_by_unit)
            _check_hac(data, held, models)
            return models, compiled, data.values.index.to_numpy()[held]
