"""Each estimator's table: a row for each coefficient, with its estimate, standard error, interval and p-value."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from estimators.averaging.pair import Focus
from estimators.fitting.fit import Fit
from estimators.inference import intervals
from estimators.numerics.linalg import Array
from sims.applied.fitting.fitted import Fitted
from sims.applied.fitting.models import DataModel

COLUMNS = ("params", "std_errors", "lower", "upper", "p_values")


def interval_kinds(fitted: Fitted) -> dict[str, str]:
    """An estimator → its interval for the targets, if it joins others or was told one. It is conservative by default."""
    estimators = fitted.on.estimator_set
    kinds = {name: "conservative" for name in estimators.shown if estimators.methods[name].members}
    if len(fitted.targets.names) == 1:
        kinds |= {name: kind for name, kind in fitted.request.one_target_intervals.items() if name in kinds}
    told = {name: str(given["interval"]) for name, given in fitted.compiled.estimators.items() if "interval" in given}
    return kinds | told


class Estimates(NamedTuple):
    """One estimator's `table`, with the `COLUMNS`, and the covariance of its rows if one describes them."""

    table: pd.DataFrame
    cov: pd.DataFrame | None


def student_df(fitted: Fitted, name: str) -> Array | None:
    """The degrees of freedom of an estimator with `interval: t`, and None for any other."""
    return fitted.on.student_df(name) if fitted.on.estimator_set.methods[name].uses_t else None


def _wald(estimate: Array, error: Array, level: float, df: Array | None) -> tuple[intervals.Interval, Array]:
    """The interval, and the two-sided p-value of a true value of 0. Their reference distribution is chosen here alone."""
    statistic = np.abs(estimate / error)
    if df is None:
        return intervals.normal(estimate, error, level), 2 * special.ndtr(-statistic)
    return intervals.student(estimate, error, level, df), 2 * special.stdtr(df[..., None], -statistic)


def _table(
    estimate: Array,
    error: Array,
    own_ends: intervals.Interval | None,
    level: float,
    df: Array | None,
    names: Sequence[str],
) -> pd.DataFrame:
    """An interval of the estimator's own gets no p-value, because one from the standard error could contradict it."""
    ends, p_values = _wald(estimate, error, level, df) if own_ends is None else (own_ends, np.full(len(names), np.nan))
    columns = map(np.ravel, (estimate, error, *ends, p_values))
    return pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)), index=list(names))


def _focused(fitted: Fitted, name: str, focus: Focus, names: Sequence[str], interval: str | None) -> pd.DataFrame:
    """After averaging or selection no standard error describes the estimate. `interval` replaces the method's own."""
    on, method = fitted.on, fitted.on.estimator_set.methods[name]
    if interval is not None and method.members:
        method = method.model_copy(update={"interval": interval})
    error = np.full(len(names), np.nan) if method.members else on.standard_errors(name, focus)
    is_wald = not method.members and on.fit(name).interval is None and (interval in (None, "normal") or method.uses_t)
    own_ends = None if is_wald else method.confidence_region(on, name, fitted.level, focus).hull
    return _table(method.estimates(on, name, focus), error, own_ends, fitted.level, student_df(fitted, name), names)


def _own_coefficients(fitted: Fitted, name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Their table, and their derivatives by the fit's parameters."""
    fit, model = fitted.on.fit(name), fitted.models.model_of(name)
    params, slopes, names = fit.params, np.eye(fit.params.shape[-1]), list(model.spec.columns)
    cov, shown = fit.cov if fit.has_cov else np.full(slopes.shape, np.nan), len(names)
    if isinstance(model, DataModel):
        # A coefficient goes by one name, however each model spells it.
        spelt = {column: column.name for column in fitted.targets.shared}
        names = [spelt.get(column, column.name) for column in model.columns.x]
        shown = len(names if fitted.request.shows_controls else model.columns.regressors)
        if basis := model.orthonormal:
            slopes = basis.to_given
            params, cov = params @ slopes.T + basis.offset, slopes @ cov @ slopes.T
    names = names[: len(slopes)]
    table = _table(params, intervals.standard_error(cov), fit.interval, fitted.level, student_df(fitted, name), names)
    return table[:shown], pd.DataFrame(slopes, index=names)[:shown]


def _slopes_of_targets(fitted: Fitted, name: str) -> pd.DataFrame:
    """Their derivatives by the fit's parameters, for the delta method."""
    on, fit = fitted.on, fitted.on.fit(name)
    shared = on.estimator_set.spec_of(name).shared(np.eye(fit.params.shape[-1]), fit)
    slopes = on.spec.focus.gradient(on.coefficients(name)) @ shared.mT
    return pd.DataFrame(slopes.reshape(slopes.shape[-2:]), index=fitted.targets.names)


def _with_rows(table: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """The new rows replace those of their names, or else go last."""
    order = list(dict.fromkeys([*table.index, *new.index]))
    return pd.concat([table.drop(new.index, errors="ignore"), new]).loc[order]


def _covariance(fit: Fit, slopes: pd.DataFrame) -> pd.DataFrame:
    size = slopes.shape[1]
    cov = slopes.to_numpy() @ fit.cov.reshape(size, size) @ slopes.to_numpy().T
    return pd.DataFrame((cov + cov.T) / 2, index=slopes.index, columns=slopes.index)


def estimates_of(fitted: Fitted, name: str, interval: str | None) -> Estimates:
    """An estimator's own coefficients or, after averaging or selection, the shared ones; and then the targets."""
    estimators, targets = fitted.on.estimator_set, fitted.targets
    shared, slopes = fitted.models.shared_names, None
    if estimators.methods[name].members:
        table, estimated = _focused(fitted, name, Focus(len(shared)), shared, "conservative"), []
    else:
        table, slopes = _own_coefficients(fitted, name)
        estimated = list(table.index)
    specs, unknown = estimators.specs_under([name]), fitted.models.unknown
    blank = {column for model in unknown if model.spec in specs for column in unknown[model]}
    needs_blank = targets.focus.function and blank & {targets.shared[place] for place in targets.uses}
    has_targets = targets.focus.function or estimators.spec_of(name).own_focus or interval not in (None, "conservative")
    if has_targets and not needs_blank:
        table = _with_rows(table, _focused(fitted, name, estimators.spec.focus, targets.names, interval))
        slopes = None if slopes is None else _with_rows(slopes, _slopes_of_targets(fitted, name))
    if unknown_rows := [each.name for each in blank if each.name not in estimated]:
        table = table.drop(unknown_rows, errors="ignore")
    fit = fitted.on.fit(name)
    return Estimates(table, _covariance(fit, slopes.loc[table.index]) if slopes is not None and fit.has_cov else None)
