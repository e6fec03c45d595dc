"""Each estimator's table: a row for each coefficient, with its estimate, standard error, interval and p-value."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from estimators.averaging.pair import Focus
from estimators.inference.distributions import Student
from estimators.inference.uncertainty import Uncertainty
from estimators.numerics.linalg import Array
from sims.applied.fitting.fitted import Fitted
from sims.applied.fitting.models import DataModel
from sims.applied.showing.contents import COLUMNS, estimates_table
from sims.applied.summarising.diagnostics import Pieces
from sims.estimation.inference import confidence_region, rests_on_one_unit
from sims.estimation.intervals import DEFAULT_INTERVAL, INTERVALS
from sims.estimation.method import Method


class Estimates(NamedTuple):
    """One estimator's `table`, and the covariance of its rows if one describes them.

    The table has the `COLUMNS`, and `lone`, which marks the rows that rest on one unit and so have no error.
    """

    table: pd.DataFrame
    cov: pd.DataFrame | None


def wald_table(names: Sequence[str], estimates: Array, uncertainty: Uncertainty, level: float) -> pd.DataFrame:
    """The estimates with their standard errors, and the intervals and p-values that follow from those."""
    (lower, upper), distribution = uncertainty.about(estimates, level), uncertainty.distribution
    return estimates_table(
        names,
        estimates,
        std_errors=uncertainty.errors,
        lower=lower,
        upper=upper,
        p_values=uncertainty.p_values(estimates),
        degrees_of_freedom=distribution.df if isinstance(distribution, Student) else np.array(np.nan),
        lone=uncertainty.rests_on_one_unit,
    )


def _with_interval(table: pd.DataFrame, lower: Array | float, upper: Array | float) -> pd.DataFrame:
    """The table with an interval that does not come from the standard error. It gets no p-value, which could contradict it."""
    ends = (np.broadcast_to(np.ravel(end)[: len(table)], len(table)) for end in (lower, upper))
    return table.assign(**dict(zip(("lower", "upper"), ends, strict=True)), p_values=np.nan, degrees_of_freedom=np.nan)


def _focused(fitted: Fitted, name: str, method: Method, focus: Focus, names: Sequence[str]) -> pd.DataFrame:
    """The table of a focus's targets. After averaging or selection no standard error describes the estimate."""
    estimation, estimates = fitted.estimation, fitted.estimation.targets(name, focus)
    if method.members or (method.interval_kind == "bootstrap" and not estimation.fit(name).has_cov):
        table = estimates_table(names, estimates, lone=rests_on_one_unit(estimation, name, focus, method.interval_kind))
    else:
        table = wald_table(names, estimates, estimation.uncertainty(name, focus), fitted.level)
        if estimation.fit(name).interval is None and method.interval_kind not in ("anderson_rubin", "bootstrap"):
            return table
    return _with_interval(table, *confidence_region(estimation, name, fitted.level, focus, method.interval_kind).hull)


def _own_coefficients(fitted: Fitted, name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table of an estimator's own coefficients, and their derivatives by the fit's parameters."""
    fit, model = fitted.estimation.fit(name), fitted.models.model_of(name)
    params, slopes, names = fit.params, np.eye(fit.params.shape[-1]), list(model.spec.columns)
    shown, partialled = len(names), list[str]()
    if isinstance(model, DataModel):
        # A coefficient goes by one name, however each model spells it.
        spelt = {column: column.name for column in fitted.targets.shared}
        names = [spelt.get(column, column.name) for column in model.columns.x]
        shown = len(names if fitted.request.shows_controls else model.columns.regressors)
        if basis := model.orthonormal:
            params, slopes = params @ basis.to_given.T + basis.offset, basis.to_given
            partialled = [names[model.columns.x.index(column)] for column in model.effects]
    params, slopes = params[..., :shown], slopes[:shown]
    names = names[: len(slopes)]
    table = estimates_table(names, params, lone=False)
    if fit.has_cov:
        table = wald_table(names, params, fitted.estimation.uncertainty_by(name, slopes), fitted.level)
    if fit.errors in ("adjusted", "hc2"):
        # The fit knows nothing of the clusters' own effects, which were taken out before it.
        is_effect = table.index.isin(partialled)
        table.loc[is_effect, list(COLUMNS[1:])] = np.nan
        table["lone"] |= is_effect
    return _with_interval(table, *fit.interval) if fit.interval else table, pd.DataFrame(slopes, index=names)


def _slopes_of_targets(fitted: Fitted, name: str) -> pd.DataFrame:
    """The targets' derivatives by the fit's parameters, for the delta method."""
    estimation, fit = fitted.estimation, fitted.estimation.fit(name)
    shared = estimation.estimator_set.spec_of(name).shared(np.eye(fit.params.shape[-1]), fit)
    slopes = estimation.spec.focus.gradient(estimation.coefficients(name)) @ shared.mT
    return pd.DataFrame(slopes.reshape(slopes.shape[-2:]), index=fitted.targets.names)


def _with_rows(table: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """The table with new rows, which replace those of their names, or else go last."""
    order = list(dict.fromkeys([*table.index, *new.index]))
    return pd.concat([table.drop(new.index, errors="ignore"), new]).loc[order]


def _covariance(fitted: Fitted, name: str, table: pd.DataFrame, slopes: pd.DataFrame) -> pd.DataFrame:
    cov = fitted.estimation.uncertainty_by(name, slopes.loc[table.index].to_numpy()).cov.reshape(len(table), len(table))
    is_blank = table["lone"].to_numpy()
    return pd.DataFrame(np.where(is_blank | is_blank[:, None], np.nan, (cov + cov.T) / 2), table.index, table.index)


def estimates_of(fitted: Fitted, name: str) -> Estimates:
    """An estimator's own coefficients or, after averaging or selection, the shared ones; and then the targets."""
    estimators, targets = fitted.estimators, fitted.targets
    method, shared, slopes = estimators.methods[name], fitted.models.shared_names, None
    kind = method.interval_kind
    is_for_targets = kind == "anderson_rubin" or (kind in INTERVALS and INTERVALS[kind].is_for_the_focus)
    if method.members:
        for_all = method.model_copy(update={"interval": DEFAULT_INTERVAL}) if is_for_targets else method
        table, estimated = _focused(fitted, name, for_all, Focus(len(shared)), shared), []
    else:
        table, slopes = _own_coefficients(fitted, name)
        estimated = list(table.index)
        if kind == "bootstrap":
            resampled = _focused(fitted, name, method, Focus(len(shared)), shared)
            table = _with_rows(table, resampled[resampled.index.isin(estimated)])
    specs, unknown = estimators.specs_under([name]), fitted.models.unknown
    blank = {column for model in unknown if model.spec in specs for column in unknown[model]}
    needs_blank = targets.focus.function and blank & {targets.shared[place] for place in targets.uses}
    if (targets.focus.function or estimators.spec_of(name).own_focus or is_for_targets) and not needs_blank:
        table = _with_rows(table, _focused(fitted, name, method, estimators.spec.focus, targets.names))
        slopes = None if slopes is None else _with_rows(slopes, _slopes_of_targets(fitted, name))
    if unknown_rows := [each.name for each in blank if each.name not in estimated]:
        table = table.drop(unknown_rows, errors="ignore")
    cov = (
        _covariance(fitted, name, table, slopes) if slopes is not None and fitted.estimation.fit(name).has_cov else None
    )
    return Estimates(table, cov)


def _projected(wald: Estimates, regressor: str, low: float, high: float) -> pd.DataFrame:
    """Every coefficient's ends: the union of its Wald intervals over the regressor's values from `low` to `high`.

    Given that value, the others are least squares, and move linearly with it. This is a projection: Dufour (1997).
    """
    assert wald.cov is not None
    table, with_regressor = wald.table, wald.cov[regressor]
    slopes = with_regressor / with_regressor[regressor]
    quantiles = (table["upper"] - table["params"]) / table["std_errors"]
    half = quantiles * np.sqrt((table["std_errors"] ** 2 - slopes * with_regressor).clip(lower=0))
    moves = [(slopes * (end - table.at[regressor, "params"])).mask(slopes == 0, 0) for end in (low, high)]
    return pd.DataFrame(
        {"lower": table["params"] + np.minimum(*moves) - half, "upper": table["params"] + np.maximum(*moves) + half}
    )


def under_weak_instruments(fitted: Fitted, found: Estimates, robust: Estimates, sets: dict[str, Pieces]) -> Estimates:
    """The estimates with the intervals for a weak first stage, where Wald's cover too little.

    The weak regressor gets the hull of its Anderson–Rubin set, and the other coefficients what follows from that.
    `robust` is the estimator itself, or its robust member. Without a set, and for a nonlinear focus, nothing is known.
    """
    ends = pd.DataFrame(np.nan, found.table.index, ["lower", "upper"])
    for regressor, pieces in sets.items():
        hull = (np.nan, np.nan) if pieces is None else (pieces[0][0], pieces[-1][1]) if pieces else (np.inf, -np.inf)
        if pieces and robust.cov is not None and regressor in robust.cov:
            ends = _projected(robust, regressor, *hull).reindex(ends.index)
        ends.loc[ends.index == regressor] = hull
    if fitted.targets.focus.function:
        ends.loc[ends.index.isin(fitted.targets.names)] = np.nan
    return found._replace(table=_with_interval(found.table, ends["lower"].to_numpy(), ends["upper"].to_numpy()))
