"""Tables and diagnostics of estimators that were run on one data set."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import special

from estimators.averaging.pair import Focus
from estimators.inference.intervals import Region
from estimators.numerics.linalg import Array, finite
from sims.errors import InputError
from sims.estimation.estimation import Estimation

_REMEDIES = {
    "controls": "Lower the `degree`, or name fewer `variables`",
    "linear": "Usual causes are instruments unrelated to a regressor, a dummy or interaction that is non-zero in very few rows, "
    "and fewer clusters than instruments. Merge rare categories, or use 2sls",
    "search": "Try another `start`, give `bounds`, or check that the moments identify every coefficient",
}


def require_estimates(on: Estimation) -> list[str]:
    """Refuses a fit that failed, and returns what there is to say about the others."""
    notes = []
    for name, method in sorted(on.estimator_set.methods.items(), key=lambda item: bool(item[1].members)):
        fit, spec = on.fit(name), on.estimator_set.spec_of(name)
        happened = [note for note in fit.notes if note.where.any()]
        if not finite(fit.params, 1).all():
            remedy = _REMEDIES[
                "controls" if method.needs.controls else "linear" if "linear" in spec.forms else "search"
            ]
            cause = next((note.message for note in happened if note.fatal), "the estimate is not finite")
            raise InputError(f"the estimator `{name}` cannot be computed: {cause}. {remedy}.")
        notes += [f"{name}: {note.message}." for note in happened if not note.fatal]
        notes += filter(None, [method.invariance_advice(spec)])
    return list(dict.fromkeys(notes))


def estimate_table(
    estimate: Array, error: Array | None, ends: tuple[Array, Array], names: Sequence[str]
) -> pd.DataFrame:
    columns = {
        "params": estimate,
        "std_errors": np.full(len(names), np.nan) if error is None else error,
        "lower": ends[0],
        "upper": ends[1],
    }
    return pd.DataFrame({key: np.ravel(values) for key, values in columns.items()}, index=list(names))


def focused_table(
    on: Estimation, name: str, level: float, focus: Focus, names: Sequence[str], interval: str | None = None
) -> pd.DataFrame:
    """After averaging or selection no standard error describes the estimate. `interval` replaces the method's own."""
    method = on.estimator_set.methods[name]
    method = method if interval is None else method.model_copy(update={"interval": interval})
    error = None if method.members else on.standard_errors(name, focus)
    return estimate_table(
        focus.value(on.coefficients(name)), error, method.confidence_region(on, name, level, focus).hull, names
    )


def with_targets(table: pd.DataFrame, targets: pd.DataFrame) -> pd.DataFrame:
    """The targets' rows replace those of the same name, and the others follow."""
    return targets.combine_first(table).loc[list(dict.fromkeys([*table.index, *targets.index])), list(table)]


def by_quantity(tables: Mapping[str, pd.DataFrame]) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """From a table for each estimator to params, std_errors, lower and upper."""
    index = list(dict.fromkeys(name for table in tables.values() for name in table.index))

    def across(key: str) -> pd.DataFrame:
        return pd.DataFrame({name: table[key] for name, table in tables.items()}, index=index)

    return across("params"), across("std_errors"), across("lower"), across("upper")


def j_tests(on: Estimation) -> pd.DataFrame:
    rows = {}
    for name in (name for name in on.estimator_set.shown if on.estimator_set.methods[name].offers.j):
        fit = on.fit(name)
        statistic = fit.j_stat.item() if fit.j_df else np.nan
        rows[name] = {"statistic": statistic, "df": fit.j_df, "p_value": special.chdtrc(fit.j_df, statistic)}
    return pd.DataFrame.from_dict(rows, orient="index")


def diagnostics(on: Estimation) -> dict[str, dict[str, float]]:
    found = {
        name: {key: float(value.item()) for key, value in on.fit(name).diagnostics.items()}
        for name in on.estimator_set.shown
    }
    return {name: numbers for name, numbers in found.items() if numbers}


def pieces(region: Region) -> list[tuple[float, float]] | None:
    """Of one set, with neighbours joined. None if it could not be computed."""
    if region.failed.any():
        return None
    joined: list[tuple[float, float]] = []
    for low, high in zip(region.low.ravel().tolist(), region.high.ravel().tolist(), strict=True):
        if low <= high:
            joined.append((joined.pop()[0] if joined and joined[-1][1] >= low else low, high))
    return joined
