"""A fit's findings in words."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from estimators.averaging.combined import SelectedFit
from estimators.models.dependence import Serial
from sims.applied.fitting.fitted import Fitted
from sims.applied.showing.diagnostics import Pieces
from sims.applied.showing.result import FitResult
from sims.applied.showing.risk import AverageRisk
from sims.estimation.method import OnSample

_INTERVALS = {
    "conservative": "Conservative intervals allow for the data-driven choice. They are centred on the {robust} estimate, not on "
    "the one above them",
    "two_step": "The two-step interval allows for the data-driven choice. It takes the average's estimated bias out, so it "
    "lies about the {robust} estimate",
    "fixed_length": "The fixed-length interval allows for the data-driven choice, and is centred on the average of the "
    "two estimates of the target",
    "naive": "Naive intervals are centred on their estimate and take the weight as fixed, so they cover too little",
    "anderson_rubin": "The Anderson–Rubin interval spans the values that the test accepts, and has no centre",
}


def _errors_of(fitted: Fitted, name: str) -> str:
    model = fitted.models.model_of(name)
    kind = cast(OnSample, fitted.models.methods[name]).error_kind(model.spec)
    rows, factor = model.spec.rows, ", with the small-sample factor" * (kind == "hc1")
    if rows.dependence.independent:
        return "robust" if kind == "hc0" else kind
    if isinstance(rows.dependence, Serial):
        within = f" within {fitted.data.source.unit}" * (rows.dependence.panel is not None)
        return f"Newey–West with {rows.dependence.lags} lags{within}{factor}"
    return f"clustered by {model.section.cluster} ({rows.units} clusters){factor}"


def errors_in_words(fitted: Fitted) -> str:
    """The kind of standard errors, by estimator where they differ."""
    users: dict[str, list[str]] = {}
    for name in (name for name, method in fitted.models.methods.items() if not method.members):
        users.setdefault(_errors_of(fitted, name), []).append(name)
    if len(users) == 1:
        return next(iter(users))
    return "; ".join(f"{kind} for {', '.join(names)}" for kind, names in users.items())


def heading(fitted: Fitted, result: FitResult) -> str:
    """The summary's first line."""
    rows, missing = f"{result.dropped:,} row{'s' * (result.dropped != 1)}", fitted.data.incomplete
    counts = f"{rows} with missing values left out"
    if missing < result.dropped:
        counts = f"{rows} left out" + f", {missing:,} of them for missing values" * bool(missing)
    return f"{fitted.request.title} on {result.nobs:,} observations ({counts}). Errors: {result.errors}."


def _choices(fitted: Fitted, result: FitResult) -> Iterator[str]:
    targets = fitted.targets
    aim = f"the MSE of {result.focus}" if result.focus else "the summed MSE of all coefficients"
    if not (result.focus or targets.focus.is_whole):
        aim += " that can be compared"
    for name, weights in result.combinations.items():
        fit, rule = fitted.on.combined(name), getattr(fitted.models.methods[name], "rule", "")
        if isinstance(fit, SelectedFit):
            scores = ", ".join(
                f"{member} {score:.5g}" for member, score in zip(weights, fit.scores.ravel(), strict=True)
            )
            chosen, whose = list(weights)[fit.choice.item()], f" by {name}" * (name != "selected")
            yield f"Selected{whose}: {chosen}, which has the lowest {rule.upper()} ({scores})."
        elif len(weights) == 2:
            robust, efficient = (result.meanings.get(member, member) for member in weights)
            loss = getattr(fitted.models.methods[name], "loss", None)
            own_aim = (
                f"the loss that weights {result.focus or 'the coefficients'} by the inverse {loss}" if loss else aim
            )
            shares = f"{fit.weight.item():.4f} on the {efficient} estimate, the rest on the {robust} one"
            yield f"Weight{f' of {name}' * (name != 'averaged')}: {shares}, by {rule} for {own_aim}."
        else:
            yield f"Weights of {name}: {', '.join(f'{weight:.4g} on {member}' for member, weight in weights.items())}."


def _intervals(result: FitResult) -> Iterator[str]:
    users: dict[str, list[str]] = {}
    for name, kind in result.interval_kinds.items():
        others = 0 < len(result.targets) < len(result.params[name].dropna())
        narrow = others and name in result.combinations and kind != "conservative"
        users.setdefault(kind.removesuffix("_robust"), []).append(f"{name}, for {result.focus}" if narrow else name)
        if narrow:
            users.setdefault("conservative", []).append(f"{name}, otherwise")
    firsts = {next(iter(weights)) for weights in result.combinations.values()}
    robust = firsts.pop() if len(firsts) == 1 else "first member’s"
    for kind, names in users.items():
        if kind in _INTERVALS:
            yield f"{_INTERVALS[kind].format(robust=robust)} ({'; '.join(names)})."


def _anderson_rubin(start: str, pieces: Pieces) -> str:
    if pieces is None:
        return f"{start} not available, because the moments' covariance is singular."
    if not pieces:
        return f"{start} empty, which speaks against the instruments."
    found = " and ".join(f"[{low:.4g}, {high:.4g}]" for low, high in pieces)
    unbounded = "" if np.isfinite(pieces).all() else ", and here they cannot bound it"
    return f"{start} {found}. It holds however weak the instruments are{unbounded}."


def _j_tests(fitted: Fitted, result: FitResult) -> Iterator[str]:
    for name, test in result.j_tests.iterrows():
        if not test["df"]:
            yield f"J, {name}: none, because the model is exactly identified."
        elif np.isnan(test["statistic"]):
            yield f"J, {name}: not available, because the moments' covariance is singular."
        else:
            found = f"{test['statistic']:.4f} on {test['df']:.0f} degrees of freedom, p = {test['p_value']:.4f}"
            doubted = "instruments" if "linear" in fitted.on.estimator_set.spec_of(name).forms else "moments"
            yield f"J, {name}: {found}; a small p speaks against the {doubted}."


def _first_stages(result: FitResult) -> Iterator[str]:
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


def findings(fitted: Fitted, result: FitResult, sets: dict[str, dict[str, Pieces]]) -> Iterator[str | AverageRisk]:
    """The sentences between the table and the notes. `sets` are Anderson and Rubin's, by estimator and regressor."""
    if result.meanings:
        yield " and ".join(f"`{name}` is the {meaning} estimate" for name, meaning in result.meanings.items()) + "."
    for name, found in result.diagnostics.items():
        yield f"{name}: {', '.join(f'{key} {value:g}' for key, value in found.items())}."
    yield from _choices(fitted, result)
    yield from result._risks.values()
    yield from _intervals(result)
    for name, own in sets.items():
        for regressor, pieces in own.items():
            yield _anderson_rubin(f"Anderson–Rubin {100 * result.level:g}% set for {regressor}, {name}:", pieces)
    yield from _j_tests(fitted, result)
    yield from _first_stages(result)
