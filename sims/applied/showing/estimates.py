"""Each estimator's table: a row for each coefficient, with its estimate, standard error and interval."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from estimators.averaging.pair import Focus
from estimators.inference import intervals
from estimators.numerics.linalg import Array
from sims.applied.fitting.fitted import Fitted
from sims.applied.fitting.models import DataModel


def interval_kinds(fitted: Fitted) -> dict[str, str]:
    """An estimator → its interval for the targets, if it joins others or was told one. It is conservative by default."""
    estimators = fitted.on.estimator_set
    kinds = {name: "conservative" for name in estimators.shown if estimators.methods[name].members}
    if len(fitted.targets.names) == 1:
        kinds |= {name: kind for name, kind in fitted.request.one_target_intervals.items() if name in kinds}
    told = {name: str(given["interval"]) for name, given in fitted.compiled.estimators.items() if "interval" in given}
    return kinds | told


def _table(estimate: Array, error: Array | None, ends: intervals.Interval, names: Sequence[str]) -> pd.DataFrame:
    columns = {
        "params": estimate,
        "std_errors": np.full(len(names), np.nan) if error is None else error,
        "lower": ends[0],
        "upper": ends[1],
    }
    return pd.DataFrame({key: np.ravel(values) for key, values in columns.items()}, index=list(names))


def _focused(fitted: Fitted, name: str, focus: Focus, names: Sequence[str], interval: str | None) -> pd.DataFrame:
    """After averaging or selection no standard error describes the estimate. `interval` replaces the method's own."""
    on, method = fitted.on, fitted.on.estimator_set.methods[name]
    if interval is not None and method.members:
        method = method.model_copy(update={"interval": interval})
    error = None if method.members else on.standard_errors(name, focus)
    ends = method.confidence_region(on, name, fitted.level, focus).hull
    return _table(method.estimates(on, name, focus), error, ends, names)


def _own_coefficients(fitted: Fitted, name: str) -> pd.DataFrame:
    fit, model = fitted.on.fit(name), fitted.models.model_of(name)
    params, cov, names = fit.params, fit.cov if fit.has_cov else None, list(model.spec.columns)
    shown = len(names)
    if isinstance(model, DataModel):
        # A coefficient goes by one name, however each model spells it.
        spelt = {column: column.name for column in fitted.targets.shared}
        names = [spelt.get(column, column.name) for column in model.columns.x]
        shown = len(names if fitted.request.shows_controls else model.columns.regressors)
        if basis := model.orthonormal:
            params, cov = params @ basis.to_given.T + basis.offset, basis.to_given @ fit.cov @ basis.to_given.T
    errors = np.full(params.shape, np.nan) if cov is None else intervals.standard_error(cov)
    ends = fit.interval or intervals.normal(params, errors, fitted.level)
    return _table(params, errors, ends, names[: params.shape[-1]])[:shown]


def estimates_of(fitted: Fitted, name: str, interval: str | None) -> pd.DataFrame:
    """An estimator's own coefficients or, after averaging or selection, the shared ones; and then the targets."""
    estimators, targets = fitted.on.estimator_set, fitted.targets
    joins, shared = bool(estimators.methods[name].members), fitted.models.shared_names
    if joins:
        table = _focused(fitted, name, Focus(len(shared)), shared, "conservative")
    else:
        table = _own_coefficients(fitted, name)
    specs, unknown = estimators.specs_under([name]), fitted.models.unknown
    blank = {column for model in unknown if model.spec in specs for column in unknown[model]}
    if targets.focus.function or estimators.spec_of(name).own_focus or interval not in (None, "conservative"):
        found = _focused(fitted, name, estimators.spec.focus, targets.names, interval)
        if targets.focus.function and blank & {targets.shared[place] for place in targets.uses}:
            found = found[:0]
        order = list(dict.fromkeys([*table.index, *found.index]))
        table = found.combine_first(table).loc[order, list(table)]
    estimated = _own_coefficients(fitted, name).index if blank and not joins else []
    return table.drop([each.name for each in blank if each.name not in estimated], errors="ignore")
