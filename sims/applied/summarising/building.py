"""Builds a fit's result, whether a formula or a YAML file asked for it."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from estimators.averaging.assessment import Assessment
from estimators.averaging.combined import SelectedFit
from estimators.averaging.extremes import LimitRisk
from estimators.inference.bias_bounds import BiasBounds
from estimators.models.dependence import Clusters
from estimators.numerics.linalg import finite
from sims.applied.fitting.fitted import Fitted
from sims.applied.fitting.matrix import origin_of
from sims.applied.fitting.models import DataModel
from sims.applied.showing.contents import side_by_side
from sims.applied.showing.result import FitResult
from sims.applied.summarising import diagnostics, findings
from sims.applied.summarising.estimates import estimates_of, under_weak_instruments
from sims.applied.summarising.labels import coefficient_labels
from sims.applied.summarising.residuals import residuals_of
from sims.applied.summarising.table_note import caption, table_note
from sims.estimation.combining import variants
from sims.estimation.estimator_set import blaming
from sims.estimation.inference import AfterChoiceOnSamples
from sims.estimation.member_pairs import true_pair
from sims.estimation.methods.average import Average


def _tables(fitted: Fitted, weak: diagnostics.SetsByEstimator) -> dict[str, Any]:
    """Each of the `COLUMNS`, with a column for each estimator; the covariances; and the rows that have no error."""
    found = {}
    for name in fitted.estimators.shown:
        with blaming(name):
            found[name] = estimates_of(fitted, name)
    robust = diagnostics.robust_members(fitted)
    wald = dict(found)
    for name, sets in weak.items():
        member = robust.get(name, name)
        found[name] = under_weak_instruments(fitted, wald[name], wald.get(member) or estimates_of(fitted, member), sets)
    tables = {name: each.table for name, each in found.items()}
    cov = {name: each.cov for name, each in found.items() if each.cov is not None}
    lone = {name: list(table.index[table["lone"].to_numpy(dtype=bool)]) for name, table in tables.items()}
    return {**side_by_side(tables), "cov": cov, "_lone": lone}


def _interval_kinds(fitted: Fitted, weak: diagnostics.SetsByEstimator) -> dict[str, str]:
    """An estimator → its interval for the targets, if it joins others, was told one, or has weak instruments for them."""
    estimators, kinds = fitted.estimators, {}
    for name in estimators.shown:
        kind = estimators.methods[name].interval_kind or "adjusted"
        if all(weak.get(name, {}).get(target) is not None for target in fitted.targets.names):
            kind = "anderson_rubin"
        if kind != "adjusted":
            kinds[name] = kind
    return kinds


def _counts(fitted: Fitted) -> dict[str, dict[str, int]]:
    """The observations of each estimator, and the clusters of each that has some."""
    rows = {name: fitted.estimation.joint_rows([name])[0] for name in fitted.estimators.shown}
    return {
        "Observations": {name: each.n for name, each in rows.items()},
        "Clusters": {name: each.units for name, each in rows.items() if isinstance(each.dependence, Clusters)},
    }


def _choices(fitted: Fitted) -> dict[str, str]:
    """Each selection's chosen candidate, by the name of its column if it has one."""
    estimators, choices = fitted.estimators, {}
    for name in (name for name in estimators.shown if isinstance(fitted.estimation.fit(name), SelectedFit)):
        label = estimators.member_labels(name)[fitted.estimation.selected(name).choice.item()]
        choices[name] = label if estimators.family_of(name) else diagnostics.listed_as(estimators, label)
    return choices


def _combinations(fitted: Fitted) -> dict[str, dict[str, float]]:
    """Each average's and selection's weights on its members."""
    found = {}
    for name in fitted.joining:
        fit, labels = fitted.estimation.combined(name), fitted.estimators.member_labels(name)
        found[name] = {label: fit.member_weight(place).item() for place, label in enumerate(labels)}
    return found


def _candidates(fitted: Fitted, pairs: Iterable[str]) -> dict[str, list[str]]:
    """The two members in words, of those `pairs` that are made from `optional` terms."""
    estimators = fitted.estimators
    return {
        name: [diagnostics.in_words(estimators, name, member) for member in estimators.methods[name].members]
        for name in pairs
        if estimators.family_of(name)
    }


def _assessment(fitted: Fitted, name: str) -> Assessment:
    """The assessment of the average or the selection of two with this name."""
    estimation, method = fitted.estimation, fitted.joining[name]
    pair, limit = estimation.combined(name).pair, None
    if method.reads_loss and not pair.robust_risk.item():
        return Assessment(pair.robust.shape[-1], has_no_loss=True)
    if not (method.entry.reads_fits or method.plugin):
        whole = true_pair(method, estimation, method.members[1], estimation.spec.focus)
        seen, true = (each.of_sample((1, 1), (0, 0)) for each in (pair, whole))
        if finite(true.joint.difference, 2) and seen.robust_risk > 0:
            limit = LimitRisk(method.rule_of_pair, seen, true.joint)
    has_theorem = method.can_dominate(estimation.estimator_set)
    return Assessment.of(pair, method.dominance(pair), has_theorem, limit)


def _assessments(fitted: Fitted) -> dict[str, Assessment]:
    """Each average of two, and each selection by the two estimates alone → its assessment."""
    return {
        name: _assessment(fitted, name)
        for name, each in fitted.joining.items()
        if len(each.members) == 2 and not (each.selects and each.entry.reads_fits)
    }


def _bias_bounds(fitted: Fitted, weak: diagnostics.SetsByEstimator) -> dict[str, BiasBounds]:
    """Each average of two single estimates of one target → the intervals that `bounded_bias` would give its members."""
    estimation, found = fitted.estimation, {}
    estimators, bounded = estimation.estimator_set, variants(Average)["bounded_bias"]
    for name, method in fitted.joining.items() if len(fitted.targets.names) == 1 else ():
        if method.selects or name in weak or estimators.outer_members(name) != tuple(method.members):
            continue
        if method.covariance == "bootstrap" or all(estimation.fit(each).has_cov for each in method.members):
            options = {key: getattr(method, key) for key in ("robust", "efficient", "among", "covariance", "resamples")}
            as_bounded = method if isinstance(method, bounded) else bounded.model_construct(**options)
            with blaming(name):
                bounds = AfterChoiceOnSamples(as_bounded, estimation, name, estimation.spec.focus).bias_bounds(
                    fitted.level
                )
            found[name] = bounds.of_one_sample()
    return {name: each for name, each in found.items() if np.isfinite(each.shortest(np.zeros(1))).all()}


def _headline(fitted: Fitted, kinds: dict[str, str], assessments: dict[str, Assessment]) -> dict[str, Any]:
    """The attributes that describe the request's one average and one selection, if it names such."""
    if fitted.request.headline is None:
        return {}
    average, selection = fitted.request.headline
    selected, candidates = fitted.estimation.selected(selection), fitted.joining[selection].members
    return {
        "weight": fitted.estimation.combined(average).weight.item(),
        "selected": candidates[selected.choice.item()],
        "criteria": pd.Series(selected.scores.ravel(), index=candidates, name=fitted.request.criterion),
        "dominance": assessments[average].dominance,
        "gain_ratio": assessments[average].gain_ratio,
        "guarantee": assessments[average].guarantee,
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
    """The fit's result, with its tables, its diagnostics and its sentences."""
    shown, names = fitted.estimators.shown, fitted.targets.names
    focused = fitted.models.study.section.focus is not None
    assessments = _assessments(fitted)
    first_stage, sets, weak = diagnostics.instrument_strength(fitted)
    kinds = _interval_kinds(fitted, weak)
    numbers = {name: fitted.estimation.fit(name).diagnostics for name in shown}
    result = FitResult(
        nobs=fitted.estimation.joint_rows(shown)[0].n,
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
            name: {key: float(each.item()) for key, each in found.items()} for name, found in numbers.items() if found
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
        _assessments=assessments,
        _bias_bounds=_bias_bounds(fitted, weak),
        _headings=fitted.request.headings,
        _candidates=_candidates(fitted, assessments),
        _weak=weak,
        **_tables(fitted, weak),
        **_headline(fitted, kinds, assessments),
    )
    return replace(
        result,
        notes=[*result.notes, *findings.blanks(result), *findings.rejected_bounds(fitted, result)],
        _heading=findings.heading(fitted, result),
        _sentences=list(findings.findings(fitted, result)),
        _caption=caption(fitted),
        _table_note=" ".join(table_note(fitted, result)),
    )
