"""A request's models on some rows of a data set, whose columns become the variables of a design."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from dgp.design import Design
from dgp.expressions import SAMPLE
from dgp.functions import OPERATORS
from dgp.graph import Node, call
from dgp.scope import Definition
from estimators.numerics.linalg import Array
from sims.applied.compiling.request import Compiled, Request
from sims.applied.fitting.matrix import DataSetting
from sims.applied.fitting.models import DataModels
from sims.applied.fitting.precision import rounded_otherwise
from sims.applied.reading.dataset import Dataset, group_codes
from sims.plugins import Plugins, expression_functions


def _unclustered_if_it_has_other_errors(estimator: Mapping[str, Any]) -> Mapping[str, Any]:
    model = estimator.get("model", {})
    if isinstance(model, dict) and (model.get("hac") is not None or estimator.get("errors") in ("classical", "hc3")):
        return {**estimator, "model": {"cluster": None} | model}
    return estimator


def _clustered_by_unit(compiled: Compiled, unit: str | None, values: pd.DataFrame) -> Compiled:
    """The model with a panel's `unit` as its clusters, unless it has `cluster` or `hac`, even as null."""
    if unit is None or {"cluster", "hac"} & set(compiled.model) or values[unit].nunique() < 2:
        return compiled
    if all(each.get("errors") in ("classical", "hc3") for each in compiled.estimators.values() if "rule" not in each):
        return compiled
    estimators = {name: _unclustered_if_it_has_other_errors(each) for name, each in compiled.estimators.items()}
    model, columns = {**compiled.model, "cluster": unit}, {unit: values[unit], **compiled.columns}
    return replace(compiled, model=model, estimators=estimators, columns=columns)


def _leaf(design: Design, values: pd.Series | Array, labels: pd.Series | None) -> Node:
    """A column's node. It can only be a group if numbers do not tell its `labels` apart."""
    if labels is None or (values.dtype == float and labels.nunique() == pd.Series(values).nunique()):
        return design.column(np.asarray(values))
    return design.column(group_codes(labels), "labels", tuple(map(str, pd.factorize(labels, sort=True)[1])))


def models_on(
    request: Request, data: Dataset, held: Array, level: float, plugins: Plugins
) -> tuple[DataModels, Compiled]:
    """The request's models on the rows that are `held` (n,), and the form that it compiles to on those."""
    values = data.values if held.all() else data.values[held]
    compiled = _clustered_by_unit(request.compiled(values), data.source.unit, values)
    design = Design({}, {}, {}, lambda _: "of the data", expression_functions(plugins))
    leaves = {
        name: _leaf(design, column, data.labels[name].loc[values.index] if name in data.labels else None)
        for name, column in compiled.columns.items()
    }
    nodes = leaves | {SAMPLE: design.column(data.units[held])}
    for name, parts in compiled.vectors.items():
        nodes[name] = call(OPERATORS["List"], [leaves[part] for part in parts])
    design.scope.define([Definition(list(nodes), (), lambda: nodes)], "a column")
    design.periods = None if data.periods is None else design.column(data.periods[held])

    @cache
    def rounded() -> Mapping[Node, Array] | None:
        """The design's columns with other rounding errors in the data, or None if that tells nothing."""
        if (moved := rounded_otherwise(values.drop(columns=list(data.labels), errors="ignore"))) is None:
            return None
        other = values.assign(**moved)
        columns = _clustered_by_unit(request.compiled(other), data.source.unit, other).columns
        if list(columns) != list(leaves):
            return None
        numbers = (name for name in columns if leaves[name].use != "labels")
        return design.columns | {leaves[name]: np.asarray(columns[name])[None, None] for name in numbers}

    origins = {leaves[name]: origin for name, origin in compiled.origins.items()}
    setting = DataSetting(
        design, ("model",), level, data.used[held], request.constant, None, origins, rounded, request.no_constant
    )
    return DataModels(compiled.model, compiled.estimators, setting, plugins), compiled
