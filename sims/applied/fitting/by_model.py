"""A fit from a YAML file: its `model` and `estimators`, on the columns of a data set."""

import json
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from dgp.design import Design
from dgp.errors import suggest
from dgp.expressions import SAMPLE
from dgp.functions import OPERATORS
from dgp.graph import Node, call, evaluate
from dgp.scope import Definition
from estimators.averaging.pair import Focus
from estimators.inference import intervals
from estimators.models.dependence import Serial
from sims.applied.reading.columns import Columns, Uses
from sims.applied.reading.request import DataSource, Sampling, errors_in_words, few_clusters
from sims.applied.reading.rows import Rows
from sims.applied.showing import estimates
from sims.applied.showing.result import FitResult
from sims.config import source as yaml_source
from sims.config.schema import Config, validated
from sims.errors import InputError
from sims.estimation.estimation import Estimation
from sims.estimation.estimator_set import blaming
from sims.estimation.method import OnSample
from sims.estimation.models.building import Models
from sims.estimation.models.model import Setting
from sims.plugins import Plugins, expression_functions

_WORD = r"[^\W\d]\w*"


def _read_model(model: str | Path | Mapping[str, Any], sampling: Sampling) -> yaml_source.Source:
    if isinstance(model, Mapping):
        file = yaml_source.Source(Path("the model"), json.loads(json.dumps(model)), {})
    else:
        file = yaml_source.read_source(yaml_source.locate(model))
    with file.located():
        config = validated(Config, {key: value for key, value in file.data.items() if key not in ("dgp", "report")})
    if not config.model or not config.estimators:
        raise file.error((), "a fit needs the sections `model` and `estimators`; add what is missing")
    return file.overridden({f"model.{key}": value for key, value in sampling.as_keys.items()})


def _model_sections(data: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    own = [given["model"] for given in data["estimators"].values() if isinstance(given.get("model"), dict)]
    return [data["model"], *own]


def _words(data: Mapping[str, Any]) -> tuple[set[str], set[str]]:
    """Every word that could name a column, and those that name groups."""
    sections = [
        {key: value for key, value in each.items() if key not in ("truth", "focus", "loss")}
        for each in _model_sections(data)
    ]
    options = [given.get(key) for given in data["estimators"].values() for key in ("weights", "group")]
    defined = [name for each in sections for key in ("coefficients", "equations") for name in each.get(key) or ()]
    texts = yaml_source.texts_in([[{**each, "coefficients": None} for each in sections], options, defined])
    groups = yaml_source.texts_in([[each.get("cluster"), each.get("absorb")] for each in sections])
    return {word for text in texts for word in re.findall(rf"(?<![\w.]){_WORD}(?!\w|\s*\()", text)}, set(groups)


def _variables(words: set[str], columns: list[str]) -> dict[str, list[str] | str]:
    """A word → its column, or for a vector its columns x[0], x[1], …, as `sims replay` writes them."""
    found: dict[str, list[str] | str] = {}
    for word in sorted(words):
        parts = list(takewhile(columns.__contains__, (f"{word}[{i}]" for i in range(len(columns)))))
        if word in columns or parts:
            found[word] = word if word in columns else parts
    return found


def _design(variables: Mapping[str, list[str] | str], columns: Columns, index: pd.Index, plugins: Plugins) -> Design:
    design = Design({}, {}, {}, lambda _: "of the data", expression_functions(plugins))

    def column(name: str) -> Node:
        values = columns.values[name].loc[index]
        labels = columns.labels[name].loc[index] if name in columns.labels else values
        if values.dtype == float and labels.nunique() == values.nunique():
            return design.column(values.to_numpy())
        return design.column(np.where(labels.isna(), np.nan, pd.factorize(labels)[0]), "labels")

    def build(name: str) -> dict[str, Node]:
        parts = variables[name]
        return {name: column(parts) if isinstance(parts, str) else call(OPERATORS["List"], map(column, parts))}

    sample = Definition([SAMPLE], (), lambda: {SAMPLE: design.column(np.zeros(len(index)))})
    design.scope.define([sample, *(Definition([name], (), partial(build, name)) for name in variables)], "a column")
    return design


def _complete_models(
    file: yaml_source.Source, design: Design, rows: Rows, index: pd.Index, plugins: Plugins, level: float
) -> Models:
    """Without the rows in which some model has a term that is missing or not finite."""

    def built() -> Models:
        setting = Setting(design, on_data=True, usable=rows.used[index].to_numpy(), level=level)
        return Models(file.data["model"], file.data["estimators"], setting, plugins)

    models, lacking = built(), np.zeros(len(index), dtype=bool)
    for model in models.used:
        kept = model.row_rule.used(np.arange(len(index)))
        for values in evaluate(model.observed, design.columns):
            lacking[kept] |= np.broadcast_to(
                ~np.isfinite(values).reshape(-1, values.shape[-1]).all(axis=0), len(index)
            )[kept]
    rows.leave_out(index[lacking], "a term of the model is missing or not finite")
    return built() if lacking.any() else models


def _table(on: Estimation, models: Models, name: str, level: float, told: bool) -> pd.DataFrame:
    """An estimator's own coefficients; after averaging or selection, the shared ones. Then the targets."""
    method, fit, targets = on.estimator_set.methods[name], on.fit(name), models.study.targets
    if method.members:
        table = estimates.focused_table(on, name, level, Focus(len(targets.shared)), targets.shared, "conservative")
    else:
        names = on.estimator_set.spec_of(name).columns[: fit.params.shape[-1]]
        errors = intervals.standard_error(fit.cov) if fit.has_cov else np.full(fit.params.shape, np.nan)
        table = estimates.estimate_table(
            fit.params, errors, fit.interval or intervals.normal(fit.params, errors, level), names
        )
    if not told and not targets.focus.function:
        return table
    kind = "conservative" if method.members and not told else None
    return estimates.with_targets(table, estimates.focused_table(on, name, level, targets.focus, targets.names, kind))


def _errors(models: Models, file: yaml_source.Source) -> str:
    words: dict[str, list[str]] = {}
    for name in (name for name in models.estimator_set.shown if not models.estimator_set.methods[name].members):
        spec, own = models.estimator_set.spec_of(name), file.data["estimators"][name].get("model")
        cluster = {**file.data["model"], **(own if isinstance(own, dict) else {})}.get("cluster")
        kind = cast(OnSample, models.estimator_set.methods[name]).error_kind
        words.setdefault(errors_in_words(spec.used_dependence, spec.n, cluster, kind), []).append(name)
    return (
        next(iter(words))
        if len(words) == 1
        else "; ".join(f"{kind} for {', '.join(names)}" for kind, names in words.items())
    )


def _combinations(on: Estimation) -> dict[str, dict[str, float]]:
    """Each average's weights on its members. A selection gives one of them the weight 1."""
    found = {}
    for name in on.estimator_set.shown:
        if members := on.estimator_set.methods[name].members:
            found[name] = dict(zip(members, on.combined(name).member_weights().ravel().tolist(), strict=True))
    return found


def _result(file: yaml_source.Source, models: Models, on: Estimation, level: float) -> FitResult:
    estimator_set, targets = on.estimator_set, models.study.targets
    told = {name: given["interval"] for name, given in file.data["estimators"].items() if "interval" in given}
    tables = {}
    for name in estimator_set.shown:
        with blaming(name):
            tables[name] = _table(on, models, name, level, name in told)
    rows, focused = estimator_set.joint_rows(estimator_set.shown)[0], file.data["model"].get("focus") is not None
    return FitResult(
        models.study.design.n if rows is None else len(rows),
        0,
        file.path.name,
        _errors(models, file),
        "",
        "",
        ", ".join(targets.names) if focused else None,
        level,
        *estimates.by_quantity(tables),
        j_tests=estimates.j_tests(on),
        diagnostics=estimates.diagnostics(on),
        targets=targets.names if focused else [],
        combinations=_combinations(on),
        interval_kinds={name: "conservative" for name in estimator_set.shown if estimator_set.methods[name].members}
        | told,
    )


def fit_model(
    source: DataSource, model: str | Path | Mapping[str, Any], sampling: Sampling, level: float, plugins: Plugins
) -> FitResult:
    file = _read_model(model, sampling)
    words, groups = _words(file.data)
    words |= {word for plugin in plugins.values() if plugin.kind == "estimator" for word in plugin.texts()}
    frame = source.frame(sorted(words | groups))
    if absent := groups - set(frame.columns):
        raise InputError(
            f"the data have no column `{min(absent)}` for the groups. {suggest(min(absent), frame.columns)}"
        )
    variables = _variables(words | groups, list(frame.columns))
    names = [name for parts in variables.values() for name in ([parts] if isinstance(parts, str) else parts)]
    columns, rows = source.read(frame, Uses(labels=sorted(groups), either=names))
    # Where terms read other rows, those that lack a value stay until the terms are made.
    along_rows = re.search(r"\b(lag|ar|position)\s*\(", json.dumps(_model_sections(file.data)))
    rows.require(groups if along_rows else names)
    index = (
        rows.values.index[rows.values[sorted(groups)].notna().all(axis=1)]
        if along_rows
        else rows.values.index[rows.used]
    )
    with file.located():
        design = _design(variables, columns, index, plugins)
        models = _complete_models(file, design, rows, index, plugins, level)
        on = models.estimation(design.columns, np.zeros(1, dtype=np.uint64))
        models.check(on)
        notes = [f"{hint[0].upper()}{hint[1:]}." for _, hint in dict.fromkeys([*design.hints, *models.hints()])]
        notes += [note for each in models.used for note in few_clusters(each.spec.used_dependence, each.spec.n, 0)]
        notes += estimates.require_estimates(on)
        notes += rows.notes_on_order(False, any(isinstance(each.spec.dependence, Serial) for each in models.used))
        result = _result(file, models, on, level)
    return replace(result, dropped=rows.dropped, notes=list(dict.fromkeys([*columns.notes, *rows.notes, *notes])))
