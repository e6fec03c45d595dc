"""What lags and HAC errors need of the rows' order in time, and the notes that say which order they follow."""

import numpy as np
import pandas as pd

from estimators.numerics.linalg import Array
from sims.applied.reading.dataset import Dataset
from sims.errors import InputError, argument


def require_one_row_a_period(data: Dataset, groups: Array) -> None:
    """Refuse a period that one of these groups (n,) has twice."""
    if data.periods is None:
        return
    twice = pd.DataFrame({"group": groups, "period": data.periods}).duplicated().to_numpy() & ~np.isnan(groups)
    if twice.any():
        time, value = data.source.time, data.values[data.source.time][twice].iloc[0]
        shown = f"{value:.10g}" if isinstance(value, float) else value
        remedy = (
            "within one group; keep one row for each"
            if groups.any()
            else f"so the data are not one series; for a panel, give {argument('unit')}"
        )
        raise InputError(f"{argument('time')}: `{time}` is {shown} in several rows, {remedy}")


def note_lags(data: Dataset, groups: Array, ungrouped: bool) -> None:
    """Say what the lags within these groups (n,) follow. `ungrouped` ones name no group of their own."""
    time, unit = data.source.time, data.source.unit
    if time is None:
        order = f"Lags follow the file's order, and know of no gaps (see {argument('time')})"
    elif data.step:
        order = f"Lags follow `{time}`, in periods of {data.step}"
    else:
        order = f"`{time}` is unevenly spaced, so lags count its distinct values as the periods"
    if ungrouped and unit:
        order += f". They stay within `{unit}`"
    elif ungrouped and time is None:
        order += f". In a panel they cross the units, unless you give {argument('unit')}"
    if time and pd.Series(data.periods).groupby(groups).diff().median() > 1:
        order += f". But most rows lack the period before theirs: look for a stray value of `{time}`"
    data.notes.append(f"{order}.")


def has_gaps(data: Dataset, rows: Array, groups: Array) -> bool:
    """Whether these rows (n,) skip a period, or without a time another row, within one of the groups (n,)."""
    periods = pd.Series(groups).groupby(groups).cumcount() if data.periods is None else pd.Series(data.periods)
    steps = periods[rows].groupby(groups[rows]).diff()
    return bool(steps.max() > steps.min())
