"""A fit's findings in words."""

from collections.abc import Iterator
from functools import partial
from typing import cast

import numpy as np

from estimators.averaging.combined import SelectedFit
from estimators.inference.uncertainty import ONE_UNIT, Uncertainty
from estimators.models.dependence import Clusters, Serial
from sims.applied.fitting.fitted import Fitted
from sims.applied.showing.contents import ResultContents, Sentence, printed_name
from sims.applied.summarising.diagnostics import WEAK, Pieces
from sims.applied.words import chi_squared_in_words, hausman_in_words, risk_in_words, some_of, weight_in_words
from sims.estimation.combining import Combining
from sims.estimation.intervals import DEFAULT_INTERVAL, INTERVALS

_MOST_TESTS, _MOST_NAMES, _MOST_MEMBERS = 8, 5, 8


def _uncertainty(fitted: Fitted, name: str) -> Uncertainty:
    """The uncertainty of a base estimator's first coefficient, which tells the kind of its errors and quantiles."""
    return fitted.estimation.uncertainty_by(name, np.ones((1, 1)))


def _errors_of(fitted: Fitted, name: str) -> str:
    model, uncertainty = fitted.models.model_of(name), _uncertainty(fitted, name)
    rows, kind = model.spec.rows, uncertainty.fit.errors
    factor = ", with the small-sample factor" * (kind in ("adjusted", "hc1"))
    if uncertainty.uses_leverages:
        factor = ", CR2" if isinstance(rows.dependence, Clusters) else ", HC2"
    if rows.dependence.independent:
        return f"robust{factor}" if kind in ("adjusted", "hc0") else kind
    if isinstance(rows.dependence, Serial) and uncertainty.lags is None:
        return f"clustered by {fitted.data.source.unit} ({uncertainty.rows.units} clusters){factor}"
    if isinstance(rows.dependence, Serial):
        within = f" within {fitted.data.source.unit}" * (rows.dependence.panel is not None)
        return f"Newey–West with {uncertainty.lags} lags{within}{factor}"
    return f"clustered by {model.section.cluster} ({rows.units} clusters){factor}"


def _corrections(fitted: Fitted) -> Iterator[str]:
    users: dict[str, list[str]] = {}
    for name, method in fitted.models.methods.items():
        if method.offers.correction and ((fit := fitted.estimation.fit(name)).correction or fit.corrected_cov):
            users.setdefault(method.offers.correction, []).append(name)
    yield from (f"with {authors}'s correction for {', '.join(names)}" for authors, names in users.items())


def errors_in_words(fitted: Fitted) -> str:
    """The kind of standard errors, by estimator where they differ."""
    users: dict[str, list[str]] = {}
    for name in (name for name, method in fitted.models.methods.items() if not method.members):
        users.setdefault(_errors_of(fitted, name), []).append(name)
    kinds = list(users) if len(users) == 1 else [f"{kind} for {', '.join(names)}" for kind, names in users.items()]
    return "; ".join([*kinds, *_corrections(fitted)])


def heading(fitted: Fitted, result: ResultContents) -> str:
    """The summary's first line."""
    rows, missing = f"{result.dropped:,} row{'s' * (result.dropped != 1)}", fitted.data.incomplete
    counts = f"{rows} with missing values left out"
    if missing < result.dropped:
        counts = f"{rows} left out" + f", {missing:,} of them for missing values" * bool(missing)
    return f"{fitted.request.title} on {result.nobs:,} observations ({counts}). Errors: {result.errors}."


def _focus_in_words(result: ResultContents) -> str:
    return ", ".join(printed_name(result, name) for name in result.targets)


def _targets_in_words(fitted: Fitted, result: ResultContents) -> str:
    return _focus_in_words(result) or "all coefficients" + " that can be compared" * (not fitted.targets.focus.is_whole)


def tested_in_words(fitted: Fitted, result: ResultContents) -> str:
    """What Hausman's test compares: the targets, by name unless they are many."""
    names = [printed_name(result, name) for name in fitted.targets.names]
    return ", ".join(names) if len(names) <= _MOST_NAMES else _targets_in_words(fitted, result)


def rule_in_words(fitted: Fitted, result: ResultContents, name: str) -> str:
    """How an average or a selection chooses. Only a rule that weighs the risk has a loss to name."""
    method, targets = cast(Combining, fitted.estimation.estimator_set.methods[name]), _targets_in_words(fitted, result)
    rule = method.rule.upper() if isinstance(fitted.estimation.fit(name), SelectedFit) else method.rule
    if fitted.has_plugin_rule(name):
        return f"the plug-in {rule}, from the estimates of {targets}"
    if method.entry.is_test:
        return f"{rule} on {targets}"
    if not method.reads_loss:
        return rule
    if method.loss:
        return f"{rule} for the loss that weights {_focus_in_words(result) or 'the coefficients'} by the inverse {method.loss}"
    if fitted.models.study.section.loss is not None:
        return f"{rule} for the given loss over {targets}"
    if isinstance(fitted.estimation.fit(name), SelectedFit):
        return f"{rule} for {targets}"
    return f"{rule} for the MSE of {targets}"


def _leading(values: dict[str, float], form: str, lowest: bool) -> str:
    """Each member with its number; of many, only the few with the lowest or the highest."""
    if len(values) <= _MOST_MEMBERS:
        return ", ".join(form.format(member=member, value=value) for member, value in values.items())
    first = sorted(values, key=values.__getitem__, reverse=not lowest)[:_MOST_NAMES]
    return (
        f"{_leading({member: values[member] for member in first}, form, lowest)}, and {len(values) - len(first):,} more"
    )


def _choices(fitted: Fitted, result: ResultContents) -> Iterator[str]:
    estimators = fitted.estimation.estimator_set
    for base in dict.fromkeys(family.base for family in estimators.families.values()):
        yield f"The candidates that are made of {base} are named by the optional terms that they keep."
    for name, weights in result.combinations.items():
        fit, method = fitted.estimation.combined(name), cast(Combining, estimators.methods[name])
        if method.entry.is_information and estimators.methods[method.members[0]].offers.objective:
            yield f"The criterion of {name} takes the objective to be a negative log-likelihood."
        if isinstance(fit, SelectedFit):
            scores = _leading(dict(zip(weights, fit.scores.ravel(), strict=True)), "{member} {value:.5g}", lowest=True)
            chosen, whose = list(weights)[fit.choice.item()], f" by {name}" * (name != "selected")
            yield f"Selected{whose}: {chosen}, which has the lowest {method.rule.upper()} ({scores})."
        elif len(weights) == 2:
            robust, efficient = (result.meanings.get(member, member) for member in weights)
            shares = weight_in_words(fit.weight.item(), robust, efficient, rule_in_words(fitted, result, name))
            yield f"Weight{f' of {name}' * (name != 'averaged')}: {shares}."
        else:
            yield f"Weights of {name}: {_leading(weights, '{value:.4g} on {member}', lowest=False)}."


def _robust_in_words(result: ResultContents) -> str:
    """The first member of every average and selection."""
    firsts = {next(iter(weights)) for weights in result.combinations.values()}
    return firsts.pop() if len(firsts) == 1 and firsts <= set(result.params) else "robust member’s"


def _users_of_intervals(fitted: Fitted, result: ResultContents) -> dict[str, list[str]]:
    """An interval after averaging or selection → the estimators that show it, in words."""
    users: dict[str, list[str]] = {}
    for name in (name for name in result.combinations if name not in result._weak):
        kind, rows = cast(Combining, fitted.models.methods[name]).interval, set(result.params[name].dropna().index)
        is_narrow = INTERVALS[kind].simulates_rule and bool(rows - set(fitted.targets.names))
        users.setdefault(kind, []).append(f"{name}, for {_focus_in_words(result)}" if is_narrow else name)
        if is_narrow:
            users.setdefault(DEFAULT_INTERVAL, []).append(f"{name}, otherwise")
    return users


def on_intervals(fitted: Fitted, result: ResultContents) -> Iterator[str]:
    """Where each kind of interval in the table comes from."""
    yield from _quantiles(fitted, result)
    for kind, users in _users_of_intervals(fitted, result).items():
        yield INTERVALS[kind].about.format(users=f" ({'; '.join(users)})", robust=_robust_in_words(result))
    told = [
        name for name, kind in result.interval_kinds.items() if kind == "anderson_rubin" and name not in result._weak
    ]
    if told:
        yield f"Anderson–Rubin intervals ({', '.join(told)}) span the values that this test accepts."
    weak: dict[tuple[str, bool], list[str]] = {}
    for name, sets in result._weak.items():
        for regressor, pieces in sets.items():
            weak.setdefault((regressor, pieces is not None), []).append(name)
    for (regressor, has_set), names in weak.items():
        start, whose = f"The first-stage F of {regressor} is below {WEAK}, so", f"({', '.join(names)})"
        if has_set:
            yield f"{start} its interval {whose} is the Anderson–Rubin set, and the others cover every value in that set."
        else:
            yield f"{start} the intervals {whose} are blank: none that holds for weak instruments is available."
    if result._weak and fitted.targets.focus.function:
        yield "A focus that is a function of the coefficients then has no interval; name one to get it all the same."
    yield from _conditions_of_intervals(fitted, result)


def blanks(result: ResultContents) -> Iterator[str]:
    """Why some estimates have neither an error nor an interval."""
    users: dict[tuple[str, ...], list[str]] = {}
    for name, rows in result._lone.items():
        if rows:
            users.setdefault(tuple(printed_name(result, row) for row in rows), []).append(name)
    for names, estimators in users.items():
        whose = f" ({', '.join(estimators)})" * (len(result._lone) > 1)
        yield f"No error, interval or p-value is given for {some_of(list(names))}{whose}: {ONE_UNIT}."


def _conditions_of_intervals(fitted: Fitted, result: ResultContents) -> Iterator[str]:
    """What an interval takes for granted about a plug-in rule, which cannot be checked."""
    for name, kind in result.interval_kinds.items():
        if kind in INTERVALS and INTERVALS[kind].simulates_rule and fitted.has_plugin_rule(name):
            yield (
                f"The {kind.replace('_', '-')} interval of {name} holds only if the plug-in's weight depends on the two "
                "estimates through their difference alone."
            )


def _quantiles(fitted: Fitted, result: ResultContents) -> Iterator[str]:
    """The distributions of the base estimators' intervals, where they are not the normal."""
    users: dict[str, list[str]] = {}
    for name in (name for name in result.cov if result.p_values[name].notna().any()):
        uncertainty, df = _uncertainty(fitted, name), result.degrees_of_freedom[name].dropna()
        if uncertainty.interval == "adjusted" and uncertainty.lags:
            users.setdefault("fixed-b quantiles", []).append(name)
        elif len(df):
            low, high = (f"{end:,.{int(end < 100 and abs(end - round(end)) > 0.05)}f}" for end in (df.min(), df.max()))
            count = f"{low} to {high}" if low != high else low
            whose = ", by Bell and McCaffrey" * (uncertainty.interval == "adjusted" and uncertainty.uses_leverages)
            users.setdefault(f"Student's t with {count} degree{'s' * (count != '1')} of freedom{whose}", []).append(
                name
            )
    for words, names in users.items():
        yield f"The coefficients' intervals and p-values use {words} ({', '.join(names)})."


def _intervals(fitted: Fitted, result: ResultContents) -> Iterator[str]:
    for name in (name for name, cov in result.cov.items() if cov.isna().all(axis=None) and not result._lone[name]):
        yield f"`{name}` has no standard errors, because its covariance cannot be computed in this sample."
    yield from on_intervals(fitted, result)
    if names := [name for name in result.params if fitted.estimation.fit(name).interval is not None]:
        yield f"A plug-in's own intervals need not be centred on its estimates ({', '.join(names)})."


def _anderson_rubin(start: str, pieces: Pieces, is_weak: bool) -> str:
    if pieces is None:
        return f"{start} not available, because the moments' covariance is singular."
    if not pieces:
        return f"{start} empty, which speaks against the instruments."
    found = " and ".join(f"[{low:.4g}, {high:.4g}]" for low, high in pieces)
    cause = "they cannot bound it" if is_weak else "there are too few independent units to bound it"
    unbounded = "" if np.isfinite(pieces).all() else f", and here {cause}"
    return f"{start} {found}. It holds however weak the instruments are{unbounded}."


def _j_tests(fitted: Fitted, result: ResultContents) -> Iterator[str]:
    for name, test in result.j_tests.iterrows():
        if not test["df"]:
            yield f"J, {name}: none, because the model is exactly identified."
        elif np.isnan(test["statistic"]):
            yield (
                f"J, {name}: not available, because the moments' covariance is singular. "
                "Usual causes are a dummy with one row or cluster, and fewer clusters than instruments."
            )
        else:
            doubted = "instruments" if "linear" in fitted.estimation.estimator_set.spec_of(name).forms else "moments"
            step = ", from a second step" * fitted.models.methods[name].offers.one_step
            yield f"J, {name}{step}: {chi_squared_in_words(*test)}; a small p speaks against the {doubted}."


def _hausman_tests(fitted: Fitted, result: ResultContents) -> Iterator[str]:
    """A sentence on each of Hausman's tests. Where many subsets would drown the rest, only listed estimators get one."""
    tests, targets = result.hausman_tests, tested_in_words(fitted, result)
    shown = tests
    if len(tests) > _MOST_TESTS:
        shown = tests[tests.index.get_level_values("efficient").isin(result.params.columns)]
    for (robust, efficient), test in shown.iterrows():
        yield hausman_in_words(test.tolist(), robust, efficient, targets)
    if len(shown) < len(tests):
        yield f"Hausman's tests of {len(tests) - len(shown)} more subsets are not shown; the JSON form has them."


def _first_stages(result: ResultContents) -> Iterator[str]:
    def shown(value: float) -> str:
        return "not available" if np.isnan(value) else f"{value:.2f}"

    users: dict[tuple[str, str], list[str]] = {}
    for (name, regressor), stage in result.first_stage.iterrows():
        alone = f"F = {shown(stage['f_stat'])}, partial R² = {stage['partial_r2']:.4f}"
        if np.isinf(stage["f_stat"]):
            found = "it is its own instrument"
        elif len(result.first_stage.loc[name]) > 1:
            found = f"conditional F = {shown(stage['conditional_f'])}, which signals weak instruments below about 10. Alone, {alone}"
        else:
            found = f"{alone}; below about 10, F signals weak instruments"
        users.setdefault((regressor, found), []).append(name)
    for (regressor, found), names in users.items():
        yield f"First stage of {regressor}, {' and '.join(names)}: {found}."


def findings(fitted: Fitted, result: ResultContents) -> Iterator[Sentence]:
    """The sentences between the table and the notes."""
    if result.meanings:
        yield " and ".join(f"`{name}` is the {meaning} estimate" for name, meaning in result.meanings.items()) + "."
    for name, found in result.diagnostics.items():
        yield f"{name}: {', '.join(f'{key} {value:g}' for key, value in found.items())}."
    yield from _choices(fitted, result)
    for name, assessment in result._assessments.items():
        yield partial(risk_in_words, assessment, f"{name}: " * (len(result._assessments) > 1))
    yield from _intervals(fitted, result)
    for name, sets in result._anderson_rubin_sets.items():
        for regressor, pieces in sets.items():
            start, f_stat = f"Anderson–Rubin {100 * result.level:g}% set", result.first_stage["f_stat"][name, regressor]
            yield _anderson_rubin(f"{start} for {regressor}, {name}:", pieces, is_weak=not f_stat >= WEAK)
    yield from _j_tests(fitted, result)
    yield from _hausman_tests(fitted, result)
    yield from _first_stages(result)
