"""The one builder of a fit's result, whether a formula or a YAML file asked for it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from estimators.averaging.combined import SelectedFit
from estimators.models.dependence import Clusters
from sims.applied.fitting.fitted import Fitted
from sims.applied.fitting.matrix import origin_of
from sims.applied.fitting.models import DataModel
from sims.applied.showing import diagnostics, findings
from sims.applied.showing.estimates import COLUMNS, estimates_of
from sims.applied.showing.labels import coefficient_labels
from sims.applied.showing.residuals import residuals_of
from sims.applied.showing.result import FitResult
from sims.applied.showing.risk import AverageRisk
from sims.applied.showing.table_note import caption, table_note
from sims.applied.showing.weak import under_weak_instruments
from sims.estimation.estimator_set import blaming


def _tables(fitted: Fitted, weak: dict[str, dict[str, diagnostics.Pieces]]) -> dict[str, Any]:
    """Each of the `COLUMNS`, with a column for each estimator; the covariances; and the rows that have no error."""
    found = {}
    for name in fitted.on.estimator_set.shown:
        with blaming(name):
            found[name] = estimates_of(fitted, name)
    robust = diagnostics.robust_members(fitted.on.estimator_set)
    wald = dict(found)
    for name, sets in weak.items():
        member = robust.get(name, name)
        found[name] = under_weak_instruments(fitted, wald[name], wald.get(member) or estimates_of(fitted, member), sets)
    index = pd.Index(list(dict.fromkeys(name for each in found.values() for name in each.table.index.tolist())))
    # One array for all, since pandas takes a millisecond to align a single column.
    values = np.full((len(COLUMNS), len(index), len(found)), np.nan)
    for place, each in enumerate(found.values()):
        values[:, index.get_indexer(each.table.index), place] = each.table.to_numpy().T
    tables = {key: pd.DataFrame(own, index, list(found)) for key, own in zip(COLUMNS, values, strict=True)}
    cov = {name: each.cov for name, each in found.items() if each.cov is not None}
    return {**tables, "cov": cov, "_lone": {name: each.rest_on_one_unit for name, each in found.items()}}


def _interval_kinds(fitted: Fitted, weak: dict[str, dict[str, diagnostics.Pieces]]) -> dict[str, str]:
    """An estimator → its interval for the targets, if it joins others, was told one, or has weak instruments for them."""
    estimators, kinds = fitted.on.estimator_set, {}
    for name in estimators.shown:
        kind = str(getattr(estimators.methods[name], "interval", "adjusted"))
        if all(weak.get(name, {}).get(target) is not None for target in fitted.targets.names):
            kind = "anderson_rubin"
        if kind != "adjusted":
            kinds[name] = kind
    return kinds


def _counts(fitted: Fitted) -> dict[str, dict[str, int]]:
    """The observations of each estimator, and the clusters of each that has some."""
    rows = {name: fitted.on.joint_rows([name])[0] for name in fitted.on.estimator_set.shown}
    return {
        "Observations": {name: each.n for name, each in rows.items()},
        "Clusters": {name: each.units for name, each in rows.items() if isinstance(each.dependence, Clusters)},
    }


def _choices(fitted: Fitted) -> dict[str, str]:
    """Each selection's chosen candidate, by the name of its column if it has one."""
    on, estimators = fitted.on, fitted.on.estimator_set
    choices = {}
    for name in (name for name in estimators.shown if isinstance(on.fit(name), SelectedFit)):
        label = estimators.member_labels(name)[on.selected(name).choice.item()]
        choices[name] = label if estimators.family_of(name) else diagnostics.listed_as(estimators, label)
    return choices


def _combinations(fitted: Fitted) -> dict[str, dict[str, float]]:
    """Each average's and selection's weights on its members."""
    on, methods = fitted.on, fitted.on.estimator_set.methods
    return {
        name: {
            label: on.combined(name).member_weight(place).item()
            for place, label in enumerate(on.estimator_set.member_labels(name))
        }
        for name in on.estimator_set.shown
        if methods[name].members
    }


def _risks(fitted: Fitted) -> dict[str, AverageRisk]:
    """Of each average of two."""
    pairs = [name for name in fitted.on.estimator_set.shown if len(fitted.on.estimator_set.methods[name].members) == 2]
    names = [name for name in pairs if not isinstance(fitted.on.fit(name), SelectedFit)]
    return {name: AverageRisk.of(fitted, name, f"{name}: " * (len(names) > 1)) for name in names}


def _headline(fitted: Fitted, kinds: dict[str, str], risks: dict[str, AverageRisk]) -> dict[str, Any]:
    """The attributes that describe the request's one average and one selection, if it names such."""
    if fitted.request.headline is None:
        return {}
    average, selection = fitted.request.headline
    selected, candidates = fitted.on.selected(selection), fitted.on.estimator_set.methods[selection].members
    return {
        "weight": fitted.on.combined(average).weight.item(),
        "selected": candidates[selected.choice.item()],
        "criteria": pd.Series(selected.scores.ravel(), index=candidates, name=fitted.request.criterion),
        "dominance": risks[average].holds,
        "gain_ratio": risks[average].ratio,
        "guarantee": risks[average].guaranteed,
        "two_step": fitted.targets.names[0] if kinds[average] == "two_step" else None,
    }


def _dummies(fitted: Fitted) -> dict[str, list[str]]:
    """The columns of each term that holds categories, or that a formula has expanded."""
    terms: dict[str, dict[str, None]] = {}
    for model in (model for model in fitted.models.used if isinstance(model, DataModel)):
        for column in model.columns.x if fitted.request.shows_controls else model.columns.regressors:
            origin = origin_of(column, model.setting)
            if "[" in column.name and (origin.is_effect or column.node in model.setting.origins):
                terms.setdefault(origin.term, {})[column.name] = None
    return {term: list(names) for term, names in terms.items()}


def result_of(fitted: Fitted) -> FitResult:
    """With its tables, its diagnostics and its sentences."""
    shown, names = fitted.on.estimator_set.shown, fitted.targets.names
    focused = fitted.models.study.section.focus is not None
    risks = _risks(fitted)
    first_stage, sets, weak = diagnostics.instrument_strength(fitted)
    kinds = _interval_kinds(fitted, weak)
    numbers = {name: fitted.on.fit(name).diagnostics for name in shown}
    result = FitResult(
        nobs=fitted.on.joint_rows(shown)[0].n,
        dropped=fitted.data.dropped,
        method=fitted.request.method,
        errors=findings.errors_in_words(fitted),
        rule=fitted.request.rule,
        criterion=fitted.request.criterion,
        focus=", ".join(names) if focused else None,
        level=fitted.level,
        notes=fitted.notes,
        j_tests=diagnostics.j_tests(fitted),
        first_stage=first_stage,
        singles=diagnostics.single_estimates(fitted),
        anderson_rubin=next(iter(sets.values()), {}),
        diagnostics={
            name: {key: float(each.item()) for key, each in own.items()} for name, own in numbers.items() if own
        },
        combinations=_combinations(fitted),
        targets=names if focused else [],
        dummies=_dummies(fitted),
        interval_kinds=kinds,
        meanings=dict(fitted.request.meanings),
        residuals=residuals_of(fitted),
        hausman_tests=diagnostics.hausman_tests(fitted),
        _labels=coefficient_labels(fitted),
        _counts=_counts(fitted),
        _choices=_choices(fitted),
        _anderson_rubin_sets=sets,
        _risks=risks,
        _weak=weak,
        **_tables(fitted, weak),
        **_headline(fitted, kinds, risks),
    )
    return replace(
        result,
        notes=[*result.notes, *findings.blanks(result)],
        _heading=findings.heading(fitted, result),
        _findings=list(findings.findings(fitted, result)),
        _caption=caption(fitted),
        _table_note=" ".join(table_note(fitted, result)),
    )
