"""Leaves out the rows that no model can use, and builds the models on the rest."""

from collections.abc import Mapping
from functools import cache, partial
from typing import cast

import numpy as np
import pandas as pd

from dgp.design import Design
from dgp.expressions import SAMPLE
from dgp.functions import FUNCTIONS, OPERATORS
from dgp.graph import Node, call, walk
from dgp.missing import missing_rows
from dgp.scope import Definition
from estimators.numerics.linalg import Array
from sims.applied.compiling.order import has_gaps, note_lags, require_one_row_a_period
from sims.applied.compiling.request import Compiled, Request
from sims.applied.compiling.units import clustered_by_unit
from sims.applied.fitting.matrix import DataSetting
from sims.applied.fitting.models import DataModels
from sims.applied.fitting.precision import rounded_otherwise
from sims.applied.reading.dataset import Dataset, group_codes
from sims.errors import InputError, argument
from sims.plugins import Plugins, expression_functions


class Attempt:
    """A request's `models` on the rows that are used so far, and on the others too if its terms read other rows."""

    def __init__(self, request: Request, data: Dataset, level: float, plugins: Plugins) -> None:
        self._request, self._data = request, data
        #: Which rows of the data the design holds.
        self._held = data.used | request.reads_other_rows
        self._values = data.values if self._held.all() else data.values[self._held]
        #: The place in the user's data of each row that the design holds.
        self.places: Array = self._values.index.to_numpy()
        self.compiled: Compiled = self._compiled(self._values)
        design = Design({}, {}, {}, lambda _: "of the data", expression_functions(plugins))
        self._leaves = {name: self._leaf(design, name, values) for name, values in self.compiled.columns.items()}
        design.scope.define(self._definitions(design), "a column")
        design.periods = None if data.periods is None else design.column(data.periods[self._held])
        origins = {self._leaves[name]: origin for name, origin in self.compiled.origins.items()}
        rounded, usable = cache(partial(self._rounded_otherwise, design)), data.used[self._held]
        setting = DataSetting(
            design, ("model",), level, usable, request.constant, None, origins, rounded, request.no_constant
        )
        self.models = DataModels(self.compiled.model, self.compiled.estimators, setting, plugins)

    def _compiled(self, values: pd.DataFrame) -> Compiled:
        return clustered_by_unit(self._request.compiled(values), self._data.source.unit, values)

    def _leaf(self, design: Design, name: str, values: pd.Series | Array) -> Node:
        labels = self._data.labels[name].loc[self._values.index] if name in self._data.labels else None
        if labels is None or (values.dtype == float and labels.nunique() == pd.Series(values).nunique()):
            return design.column(np.asarray(values))
        return design.column(group_codes(labels), "labels")

    def _definitions(self, design: Design) -> list[Definition]:
        nodes = self._leaves | {SAMPLE: design.column(self._data.units[self._held])}
        for name, parts in self.compiled.vectors.items():
            nodes[name] = call(OPERATORS["List"], [self._leaves[part] for part in parts])
        return [Definition(list(nodes), (), lambda: nodes)]

    def _rounded_otherwise(self, design: Design) -> Mapping[Node, Array] | None:
        numbers = self._values.drop(columns=[name for name in self._data.labels if name in self._values])
        if (moved := rounded_otherwise(numbers)) is None:
            return None
        columns = self._compiled(self._values.assign(**moved)).columns
        if list(columns) != list(self._leaves):
            return None
        leaves = ((self._leaves[name], values) for name, values in columns.items())
        return design.columns | {leaf: np.asarray(each)[None, None] for leaf, each in leaves if leaf.use != "labels"}

    def _among_all(self, rows: Array) -> Array:
        """From a mask over the rows that are held to one over all rows."""
        mask = np.zeros(len(self._held), dtype=bool)
        mask[self._held] = rows
        return mask

    def _needed_columns(self) -> list[str]:
        """The data's own, but for those that stand only inside a lag or a `fill`, which a row can do without."""

        def needs_arguments(node: Node) -> bool:
            return not (node.function and (node.function.grouped or node.function is FUNCTIONS["fill"]))

        terms = [node for model in self.models.used for _, node in model.terms]
        spared = set(walk(terms)) - set(walk(terms, needs_arguments))
        return [name for name, leaf in self._leaves.items() if name in self._data.values and leaf not in spared]

    def leave_out_incomplete(self) -> None:
        """The rows in which a model that keeps them lacks a term, a group or a weight. They leave every model."""
        data, lacking = self._data, dict[str, Array]()
        for model in self.models.used:
            found = missing_rows([node for _, node in model.terms], model.design.columns)
            for (name, node), missing in zip(model.terms, found, strict=True):
                origin = cast(DataSetting, model.setting).origins.get(node)
                term = f"`{origin.term if origin else name.replace('`', '')}`"
                lacking[term] = lacking.get(term, False) | (missing[0, 0] & model.row_rule.kept)
            term = "`keep`, a group or a weight"
            lacking[term] = lacking.get(term, False) | model.row_rule.incomplete
        lacking = {term: self._among_all(rows) for term, rows in lacking.items() if rows.any()}
        if lacking:
            incomplete = np.logical_or.reduce(list(lacking.values()))
            data.require(self._needed_columns(), among=incomplete)
            data.refuse_infinite(incomplete)
            for term, rows in lacking.items():
                data.leave_out(rows, f"{term} is missing or not finite")

    def leave_out_uninformative(self) -> None:
        """The rows that have the weight zero, or are alone in a level, in every model."""
        rules = [model.row_rule for model in self.models.used]
        for model in self.models.used:
            weights = model.row_rule.fixed_weights
            if weights is not None and (negative := model.row_rule.kept & (weights < 0)).any():
                name, row = str(model.section.weights).replace("`", ""), self._data.first_row(self._among_all(negative))
                raise InputError(f"the weight `{name}` is negative in data row {row}; correct it")
        weightless = np.logical_and.reduce([rule.weightless for rule in rules])
        self._data.leave_out(self._among_all(weightless), "the weight is zero", incomplete=False)
        if not weightless.any():
            alone = np.logical_and.reduce([rule.singletons for rule in rules])
            self._data.leave_out(self._among_all(alone), "an absorbed effect has no other row", incomplete=False)

    def check_order(self) -> None:
        """Refuse lags and HAC errors that the times do not allow, and say what order they follow."""
        data, design, models = self._data, self.models.study.design, self.models.used
        nodes, by_unit = walk(node for model in models for _, node in model.terms), self._request.lags_by_unit
        along_rows = [(node.function, node.arguments[-1]) for node in nodes if node.function and node.function.grouped]
        for function, group in dict.fromkeys(along_rows):
            labels, ungrouped = design.columns[group][0, 0], group is design.scope[SAMPLE]
            by_unit |= ungrouped
            require_one_row_a_period(data, labels)
            if function is not FUNCTIONS["position"]:
                note_lags(data, labels, ungrouped)
            if function is FUNCTIONS["ar"] and has_gaps(data, self._held, labels):
                data.notes.append("The data have gaps, and `ar` takes the rows on either side of one to be neighbours.")
        groups = [name for model in models for name in (model.section.cluster, *model.section.absorb) if name]
        if by_unit and groups and not data.source.unit and data.periods is None:
            raise InputError(
                f"the rows have groups (`{groups[0]}`), and a lag would run from one into the next. For a panel give "
                f"{argument('unit')}, or write lag(x, 1, group); for one series give {argument('time')}"
            )
        for model in (model for model in models if model.section.hac is not None):
            require_one_row_a_period(data, data.units)
            if data.periods is None:
                data.notes.append(f"The HAC errors take the rows in the file's order; {argument('time')} sorts them.")
            if has_gaps(data, self._among_all(model.row_rule.used), data.units):
                data.notes.append(
                    "The data have gaps, and HAC errors take the rows on either side of one to be neighbours."
                )


def on_usable_rows(request: Request, data: Dataset, level: float, plugins: Plugins) -> Attempt:
    """A formula's terms can depend on the rows, as its dummies do, so they are made again whenever some are left out."""
    while True:
        attempt, before = Attempt(request, data, level, plugins), data.dropped
        attempt.leave_out_incomplete()
        if data.dropped == before:
            attempt.leave_out_uninformative()
        if data.dropped == before:
            attempt.check_order()
            return attempt
