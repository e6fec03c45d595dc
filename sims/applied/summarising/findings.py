"""A fit's findings in words."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from estimators.averaging.combined import SelectedFit
from estimators.inference.uncertainty import ONE_UNIT, Uncertainty
from estimators.models.dependence import Clusters, Serial
from sims.applied.fitting.fitted import Fitted
from sims.applied.showing.contents import WEAK, ResultContents, heading_of, headings_of, printed_name
from sims.applied.words import on_bias_bound, on_rejected_bound, on_risk, options_in_words
from sims.estimation.inference import failed_resamples
from sims.estimation.intervals import DEFAULT_INTERVAL, INTERVALS
from sims.estimation.options import arguments_of
from sims.text import some_of

_MOST_NAMES, _MOST_MEMBERS, _LINE = 5, 8, 120
#: From so many degrees of freedom on, Student's quantile is within 5% of the normal one.
_MANY_DF = 30


def _uncertainty(fitted: Fitted, name: str) -> Uncertainty:
    """The uncertainty of a base estimator's first coefficient, which tells the kind of its errors and quantiles."""
    return fitted.estimation.uncertainty_by(name, np.ones((1, 1)))


def _errors_of(fitted: Fitted, name: str) -> str:
    model, uncertainty = fitted.models.model_of(name), _uncertainty(fitted, name)
    rows, kind = model.spec.rows, uncertainty.fit.errors
    factor = ", with the small-sample factor" * (kind in ("adjusted", "hc1"))
    if uncertainty.uses_leverages:
        factor = ", CR2" if isinstance(rows.dependence, Clusters) else ", HC2"
    if author := fitted.models.methods[name].offers.density_by:
        factor = f", {author}'s sandwich" + (", adjusted for leverage" if uncertainty.uses_leverages else factor)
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
            users.setdefault(method.offers.correction, []).append(fitted.request.headings.get(name, name))
    yield from (f"with {authors}'s correction for {', '.join(names)}" for authors, names in users.items())


def errors_in_words(fitted: Fitted) -> str:
    """The kind of standard errors, by estimator where they differ."""
    users: dict[str, list[str]] = {}
    for name in (name for name, method in fitted.models.methods.items() if not method.members):
        users.setdefault(_errors_of(fitted, name), []).append(fitted.request.headings.get(name, name))
    kinds = list(users) if len(users) == 1 else [f"{kind} for {', '.join(names)}" for kind, names in users.items()]
    return "; ".join([*kinds, *_corrections(fitted)])


def heading(fitted: Fitted, result: ResultContents) -> str:
    """The summary's first line."""
    rows, missing = f"{result.dropped:,} row{'s' * (result.dropped != 1)}", fitted.data.incomplete
    counts = f"{rows} with missing values left out"
    if missing < result.dropped:
        counts = f"{rows} left out" + f", {missing:,} of them for missing values" * bool(missing)
    left_out = f" ({counts})" * bool(result.dropped)
    return f"{fitted.request.title} on {result.nobs:,} observations{left_out}. Errors: {result.errors}."


def _focus_in_words(result: ResultContents) -> str:
    return ", ".join(printed_name(result, name) for name in result.targets)


def _targets_in_words(fitted: Fitted, result: ResultContents) -> str:
    if len(fitted.targets.names) == 1:
        return printed_name(result, fitted.targets.names[0])
    return _focus_in_words(result) or "all coefficients" + " that can be compared" * (not fitted.targets.focus.is_whole)


def tested_in_words(fitted: Fitted, result: ResultContents) -> str:
    """What Hausman's test compares: the targets, by name unless they are many."""
    names = [printed_name(result, name) for name in fitted.targets.names]
    return ", ".join(names) if len(names) <= _MOST_NAMES else _targets_in_words(fitted, result)


def rule_in_words(fitted: Fitted, result: ResultContents, name: str) -> str:
    """How an average or a selection chooses. Only a rule that weighs the risk has a loss to name."""
    method, targets = fitted.joining[name], _targets_in_words(fitted, result)
    rule = method.rule.upper() if method.selects else method.rule
    if method.plugin:
        return f"the plug-in {rule}, from the estimates of {targets}"
    rule += options_in_words(method)
    if method.entry.is_test or method.entry.interval == "bounded_bias":
        return f"{rule} on {targets}"
    if not method.reads_loss:
        return rule
    if method.loss:
        return f"{rule} for the loss that weights {_focus_in_words(result) or 'the coefficients'} by the inverse {method.loss}"
    if fitted.models.study.section.loss is not None:
        return f"{rule} for the given loss over {targets}"
    if method.selects:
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
    """Each rule, and what the table has no room for: the scores or the weights of more than two members."""
    estimators = fitted.estimators
    rules = [f"{heading_of(result, name)}: {rule_in_words(fitted, result, name)}." for name in result.combinations]
    yield from [" ".join(rules)] if len(" ".join(rules)) in range(1, _LINE) else rules
    for base in dict.fromkeys(family.base for family in estimators.families.values()):
        yield f"The candidates that are made of {heading_of(result, base)} are named by the optional terms that they keep."
    for name, weights in result.combinations.items():
        fit, method = fitted.estimation.combined(name), fitted.joining[name]
        if method.entry.is_information and estimators.methods[method.members[0]].offers.objective:
            yield f"The criterion of {name} takes the objective to be a negative log-likelihood."
        members = [heading_of(result, member) for member in weights]
        if isinstance(fit, SelectedFit) and len(members) > 2:
            scores = _leading(dict(zip(members, fit.scores.ravel(), strict=True)), "{member} {value:.5g}", lowest=True)
            yield f"{heading_of(result, name)} has the lowest {method.rule.upper()} ({scores})."
        elif not isinstance(fit, SelectedFit) and not set(weights) <= set(result.params):
            yield f"Weights of {name}: {_leading(weights, '{value:.4g} on {member}', lowest=False)}."


def _given_bounds(fitted: Fitted, result: ResultContents) -> dict[str, float]:
    """Each average that was given a bound on the bias, and has its interval → that bound."""
    methods = {name: fitted.joining[name] for name in result._bias_bounds}
    bounded = {name: each for name, each in methods.items() if each.entry.interval == "bounded_bias"}
    return {name: cast(float, arguments_of(each)["max_bias"]) for name, each in bounded.items()}


def on_bias_bounds(fitted: Fitted, result: ResultContents) -> Iterator[str]:
    """The bound on the bias that each rule was given."""
    for name, max_bias in _given_bounds(fitted, result).items():
        (robust, _), (efficient, weight) = result.combinations[name].items()
        names = heading_of(result, robust), heading_of(result, efficient)
        yield on_bias_bound(result._bias_bounds[name], weight, max_bias, *names)


def rejected_bounds(fitted: Fitted, result: ResultContents) -> Iterator[str]:
    """A note on each bound that the data reject."""
    for name, max_bias in _given_bounds(fitted, result).items():
        yield from on_rejected_bound(result._bias_bounds[name], max_bias)


def _robust_in_words(result: ResultContents) -> str:
    """The first member of every average and selection."""
    firsts = {next(iter(weights)) for weights in result.combinations.values()}
    return heading_of(result, firsts.pop()) if len(firsts) == 1 and firsts <= set(result.params) else "robust member’s"


def _users_of_intervals(fitted: Fitted, result: ResultContents) -> dict[str, list[str]]:
    """An interval after averaging or selection → the estimators that show it, in words."""
    users: dict[str, list[str]] = {}
    for name in (name for name in result.combinations if name not in result._weak):
        kind, rows = fitted.joining[name].interval, set(result.params[name].dropna().index)
        is_narrow = INTERVALS[kind].is_for_the_focus and bool(rows - set(fitted.targets.names))
        heading = heading_of(result, name)
        users.setdefault(kind, []).append(f"{heading}, for {_focus_in_words(result)}" if is_narrow else heading)
        if is_narrow:
            users.setdefault(DEFAULT_INTERVAL, []).append(f"{heading}, for other coefficients")
    return users


def on_intervals(fitted: Fitted, result: ResultContents) -> Iterator[str]:
    """Where each kind of interval in the table comes from."""
    for kind, users in _users_of_intervals(fitted, result).items():
        yield INTERVALS[kind].about.format(users=f" ({'; '.join(users)})", robust=_robust_in_words(result))
    told = [
        name for name, kind in result.interval_kinds.items() if kind == "anderson_rubin" and name not in result._weak
    ]
    if told:
        yield f"Anderson–Rubin intervals ({headings_of(result, told)}) span the values that this test accepts."
    for name in (name for name, kind in result.interval_kinds.items() if kind == "bootstrap"):
        heading, count = heading_of(result, name), fitted.models.methods[name].resamples
        yield f"The regressors' intervals ({heading}) are percentiles of {count:,} resamples."
        yield from (
            f"{heading}: {each.message}." for each in failed_resamples(fitted.estimation, name) if each.where.any()
        )
    weak: dict[tuple[str, bool], list[str]] = {}
    for name, sets in result._weak.items():
        for regressor, pieces in sets.items():
            weak.setdefault((regressor, pieces is not None), []).append(name)
    for (regressor, has_set), names in weak.items():
        start, whose = f"The first-stage F of {regressor} is below {WEAK}, so", f"({headings_of(result, names)})"
        if has_set:
            others = " The other coefficients' intervals cover every value in that set." * (not result.targets)
            yield f"{start} its interval {whose} is the Anderson–Rubin set.{others}"
        else:
            yield f"{start} the intervals {whose} are blank: none that holds for weak instruments is available."
    for name in (name for name in result._weak if fitted.models.methods[name].interval_kind == "bounded_bias"):
        yield f"The bounded-bias interval ({heading_of(result, name)}) needs strong instruments, so it is not given."
    if set(result._weak) & set(result._assessments):
        yield "The best and the worst risk take the instruments to be strong, so they are a rough guide here."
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
        whose = f" ({headings_of(result, estimators)})" * (len(result._lone) > 1)
        yield f"No error, interval or p-value is given for {some_of(list(names))}{whose}: {ONE_UNIT}."


def _conditions_of_intervals(fitted: Fitted, result: ResultContents) -> Iterator[str]:
    """What an interval takes for granted about a plug-in rule, which cannot be checked."""
    for name, kind in result.interval_kinds.items():
        if (
            kind in INTERVALS
            and INTERVALS[kind].simulates_rule
            and name in fitted.joining
            and fitted.joining[name].plugin
        ):
            yield (
                f"The {kind.replace('_', '-')} interval of {heading_of(result, name)} holds only if the plug-in's "
                "weight depends on the two estimates through their difference alone."
            )


def on_quantiles(fitted: Fitted, result: ResultContents, most_df: float = np.inf) -> Iterator[str]:
    """The distributions of the base estimators' intervals: fixed-b, or Student's with under `most_df` degrees of freedom."""
    users: dict[str, list[str]] = {}
    for name in (name for name in result.cov if result.p_values[name].notna().any()):
        uncertainty, df = _uncertainty(fitted, name), result.degrees_of_freedom[name].dropna()
        if uncertainty.interval == "adjusted" and uncertainty.lags:
            users.setdefault("fixed-b quantiles", []).append(name)
        elif df.min() < most_df:
            low, high = (f"{end:,.{int(end < 100 and abs(end - round(end)) > 0.05)}f}" for end in (df.min(), df.max()))
            count = f"{low} to {high}" if low != high else low
            whose = ", by Bell and McCaffrey" * (uncertainty.interval == "adjusted" and uncertainty.uses_leverages)
            users.setdefault(f"Student's t with {count} degree{'s' * (count != '1')} of freedom{whose}", []).append(
                name
            )
    for words, names in users.items():
        yield f"The coefficients' intervals and p-values use {words} ({headings_of(result, names)})."


def _intervals(fitted: Fitted, result: ResultContents) -> Iterator[str]:
    for name in (name for name, cov in result.cov.items() if cov.isna().all(axis=None) and not result._lone[name]):
        yield f"`{name}` has no standard errors, because its covariance cannot be computed in this sample."
    yield from on_quantiles(fitted, result, _MANY_DF)
    yield from on_intervals(fitted, result)
    if names := [name for name in result.params if fitted.estimation.fit(name).interval is not None]:
        yield f"A plug-in's own intervals need not be centred on its estimates ({', '.join(names)})."


def _lacking_tests(result: ResultContents) -> Iterator[str]:
    """Why the table of diagnostics has a gap."""
    without_j = [name for name, test in result.j_tests.iterrows() if test["df"] and np.isnan(test["statistic"])]
    if without_j:
        yield (
            f"J is not available ({headings_of(result, without_j)}), because the moments' covariance is singular. "
            "Usual causes are a dummy with one row or cluster, and fewer clusters than instruments."
        )
    if result.hausman_tests["statistic"].isna().any():
        yield "Hausman's test is not available where the covariance of the difference is not finite."
    for name, sets in result._anderson_rubin_sets.items():
        for regressor, pieces in sets.items():
            if pieces and np.isinf(pieces).any() and result.first_stage["f_stat"][name, regressor] >= WEAK:
                yield "The Anderson–Rubin set is unbounded, because there are too few independent units to bound it."


def findings(fitted: Fitted, result: ResultContents) -> Iterator[str]:
    """The sentences between the tables and the notes."""
    yield from _choices(fitted, result)
    yield from on_bias_bounds(fitted, result)
    for name, assessment in result._assessments.items():
        yield from on_risk(assessment, heading_of(result, name))
    yield from _intervals(fitted, result)
    yield from _lacking_tests(result)
