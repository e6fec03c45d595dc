"""Selecting, combining and reducing rows of a summary. Tables, figures, published numbers and claims all use this."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from dgp.errors import DesignError, suggest
from dgp.expressions import parse
from dgp.graph import evaluate, placeholder
from estimators.numerics.linalg import Array
from runners.grid import label_of
from sims.config.axes import but_for_rounding
from sims.config.schema import Query, Step
from sims.results.uncertainty import MonteCarloErrors, errors_of_means, errors_of_sum
from sims.study.summary import FOLD_COLUMN

NUMBERS = ["value", "mcse", "reps"]
#: Whether a number rests on a crossing that lies beyond the grid, for which the axis's end stands.
BEYOND = "beyond_grid"
#: A selection also carries that, the most replications that failed in any cell behind a number, and its error's folds.
_CARRIED = [*NUMBERS, "failed", BEYOND, FOLD_COLUMN]


class NothingSelected(DesignError):
    """The summary lacks these rows, which is no fault when overrides have cut the study down."""


def dimensions(frame: pd.DataFrame) -> list[str]:
    """The columns that say what a row is about, such as axes, estimator and measure, and not its numbers."""
    return [column for column in frame.columns.tolist() if column not in _CARRIED and not column.startswith("draw.")]


def varying(frame: pd.DataFrame) -> list[str]:
    """The dimensions that take more than one value."""
    return [column for column in dimensions(frame) if frame[column].nunique(dropna=False) > 1]


def require(frame: pd.DataFrame, names: list[str]) -> None:
    """Refuse any name that is not a dimension of the frame."""
    known = dimensions(frame)
    for name in names:
        if name not in known:
            raise DesignError(f"there is no column `{name}` here. {suggest(name, known)}")


def in_one_piece(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame, ready for many selections. Text that was read or stacked lies in pieces, which each would join anew."""
    texts = [name for name in dimensions(frame) if not pd.api.types.is_numeric_dtype(frame[name])]
    return frame.assign(**{name: frame[name].array.take(np.arange(len(frame))) for name in texts})


def text_of(value: Any) -> str:
    """A value as text: ten significant digits for a float, and nothing for a missing value."""
    if pd.isna(value):
        return ""
    return f"{value:.10g}" if isinstance(value, float | np.floating) else str(value)


def matching(column: pd.Series, wanted: Any) -> pd.Series:
    """Rows equal to a value, in a list of values, or within {from, to}."""
    numeric = pd.api.types.is_numeric_dtype(column)
    present = column.unique() if pd.api.types.is_float_dtype(column) else []
    if isinstance(wanted, dict):
        if (
            not numeric
            or not set(wanted) <= {"from", "to"}
            or not all(isinstance(v, int | float) for v in wanted.values())
        ):
            raise DesignError(f"a range of `{column.name}` needs a numeric axis and the numbers `from` or `to`")
        return column.between(
            but_for_rounding(wanted.get("from", -np.inf), present), but_for_rounding(wanted.get("to", np.inf), present)
        )
    listed = wanted if isinstance(wanted, list) else [wanted]
    if (
        not numeric
        and listed
        and all(isinstance(item, int | float) for item in listed)
        and str(column.iloc[0])[:1] == "["
    ):
        listed = [listed]
    try:
        labels = [label_of(but_for_rounding(item, present)) for item in listed]
    except (TypeError, ValueError):
        raise DesignError(f"`{wanted}` is not a value of `{column.name}`") from None
    # An axis holds true and false as those words.
    return column.isin(
        labels if numeric else [str(each).lower() if isinstance(each, bool) else str(each) for each in labels]
    )


def _pins(query: Query) -> dict[str, Any]:
    named = {key: getattr(query, key) for key in ("estimator", "measure", "target")}
    return {key: value for key, value in named.items() if value is not None} | query.where


def filtered(frame: pd.DataFrame, pins: Mapping[str, Any]) -> pd.DataFrame:
    """The matching rows, in the order in which lists name them."""
    require(frame, list(pins))
    # Summaries have millions of rows, so only the column in hand is narrowed, until the last.
    rows = np.arange(len(frame))
    numbers_first = sorted(pins.items(), key=lambda pin: not pd.api.types.is_numeric_dtype(frame[pin[0]]))
    for place, (name, wanted) in enumerate(numbers_first):
        column = frame[name].take(rows) if place else frame[name]
        chosen = np.flatnonzero(matching(column, wanted))
        if not len(chosen):
            present = [text_of(value) for value in column.dropna().unique()]
            first = wanted[0] if isinstance(wanted, list) and wanted else wanted
            raise NothingSelected(f"no result has {name} = {wanted}. {suggest(str(first), present)}")
        if isinstance(wanted, list) and len(wanted) > 1 and name in ("estimator", "measure", "target"):
            every = [str(value) for value in column.unique()]
            if absent := [item for item in wanted if item not in every]:
                raise NothingSelected(f"no result has {name} = {absent[0]}. {suggest(absent[0], every)}")
            chosen = np.concatenate([np.flatnonzero(column == item) for item in dict.fromkeys(wanted)])
        rows = rows[chosen]
    frame = frame.take(rows) if pins else frame
    return frame.drop(columns=[name for name in dimensions(frame) if frame[name].array.isna().all()])


def selected_rows(frame: pd.DataFrame, query: Query) -> pd.DataFrame:
    """The rows that match the query's `estimator`, `measure`, `target` and `where`, before any calculation."""
    return filtered(frame, _pins(query))


def evaluate_columns(expression: str, columns: Mapping[str, Array]) -> Array:
    """The value of an expression in each row, from named columns (rows,). One that uses no column gives (1,)."""
    scope = {name: placeholder((), [name]) for name in columns}
    node = parse(expression, scope)
    if node.shape or node.is_text:
        raise DesignError(f"`{expression}` must give one number a row")
    given = {scope[name]: np.asarray(values, dtype=float)[:, None, None] for name, values in columns.items()}
    return evaluate([node], given)[0][:, 0, 0]


def _part(frame: pd.DataFrame, query: Query, keep: tuple[str, ...] = ()) -> pd.DataFrame:
    """A nested selection, without the columns that it pins to one value."""
    result = _selected(frame, query)
    pinned = [
        name
        for name, wanted in _pins(query).items()
        if name in result and name not in keep and not isinstance(wanted, dict)
    ]
    return result.drop(columns=[name for name in pinned if result[name].nunique() == 1])


def _derived(frame: pd.DataFrame, query: Query) -> pd.DataFrame:
    """The query's `value`, an expression of the selections in `let`, with its standard error by the delta method."""
    assert query.value is not None
    parts = [
        _part(frame, part).rename(columns={key: f"{name}.{key}" for key in _CARRIED})
        for name, part in query.let.items()
    ]

    def join(left: pd.DataFrame, right: pd.DataFrame) -> pd.DataFrame:
        shared = [column for column in left if column in right]
        return left.merge(right, on=shared) if shared else left.merge(right, how="cross")

    joined = reduce(join, parts) if parts else frame.drop(columns=_CARRIED)
    if joined.empty:
        raise NothingSelected("the selections in `let` share no cell; pin the columns in which they differ")
    axes = [column for column in joined if "." not in column]
    inputs = {name: joined[name].to_numpy() for name in axes if pd.api.types.is_numeric_dtype(joined[name])}
    inputs |= {name: joined[f"{name}.value"].to_numpy() for name in query.let}
    value = evaluate_columns(query.value, inputs)
    errors = [MonteCarloErrors(np.zeros((len(joined), 1)), np.zeros(len(joined)))]
    for name in query.let:
        step = 1e-3 * joined[f"{name}.mcse"].to_numpy()
        # Central, so that the two sides of a kink cancel, as in abs(a − b) where a is b.
        above, below = (evaluate_columns(query.value, inputs | {name: inputs[name] + each}) for each in (step, -step))
        rise = np.where(np.isnan(below), above - value, (above - below) / 2)
        errors.append(MonteCarloErrors.from_rows(joined, f"{name}.").times(rise / np.where(step == 0, 1, step)))
    reps = joined[[f"{name}.reps" for name in query.let]].min(axis=1) if parts else frame["reps"]
    failed = joined[[f"{name}.failed" for name in query.let]].max(axis=1) if parts else 0
    beyond = joined[[f"{name}.{BEYOND}" for name in query.let]].any(axis=1)
    carried = {"reps": reps, "failed": failed, BEYOND: beyond, **errors_of_sum(errors).columns()}
    return joined[axes].assign(value=np.broadcast_to(value, len(joined)), **carried)


def _crossing(rows: pd.DataFrame, axis: str, level: float) -> dict[str, Any]:
    """Where the value first exceeds the level, by linear interpolation; or the end of the axis that it lies beyond."""
    rows = rows.sort_values(axis)
    x, y = (rows[column].to_numpy(dtype=float) for column in (axis, "value"))
    found = {"value": x[-1], "mcse": 0.0, "reps": rows["reps"].min(), BEYOND: rows[BEYOND].any(), FOLD_COLUMN: None}
    stops = np.flatnonzero(~(y <= level))
    if not len(stops):
        return found | {BEYOND: True}
    i = stops[0]
    if np.isnan(y[i]):
        return found | {"value": np.nan}
    if i == 0:
        return found | {"value": x[0], BEYOND: True}
    share, run = (level - y[i - 1]) / (y[i] - y[i - 1]), (x[i] - x[i - 1]) / (y[i] - y[i - 1])
    ends = MonteCarloErrors.from_rows(rows.iloc[i - 1 : i + 1]).times(-run)
    error = MonteCarloErrors(np.array([[1 - share, share]]) @ ends.shared, ends.separate.max(keepdims=True)).columns()
    return found | {"value": x[i - 1] + (level - y[i - 1]) * run} | {key: each[0] for key, each in error.items()}


def _reduced(frame: pd.DataFrame, step: Step, guide: pd.DataFrame | None) -> pd.DataFrame:
    """The rows after one step of `reduce`. A missing value makes the result missing; it is never passed over.

    `guide` has the measure whose extreme picks the cell, if that is another one.
    """
    require(frame, step.over)
    frame, rest = frame.reset_index(drop=True), [column for column in dimensions(frame) if column not in step.over]
    groups = frame.groupby(rest, sort=False, dropna=False).ngroup() if rest else pd.Series(0, index=frame.index)
    frame["failed"] = frame["failed"].groupby(groups).transform("max")
    if step.take in ("min", "max"):
        key = frame["value"]
        if guide is not None:
            shared = [column for column in dimensions(frame) if column != "measure"]
            key = frame[shared].merge(guide[[*shared, "value"]], how="left", on=shared)["value"]
        signed = (key if step.take == "max" else -key).fillna(np.inf)
        # Among cells that tie but for rounding, the first gives the standard error, on any machine.
        slack = 1e-6 * frame["mcse"].where(np.isfinite(frame["mcse"]), 0) if guide is None else 0
        tied = signed >= signed.groupby(groups).transform("max") - slack
        return frame.loc[tied.groupby(groups).idxmax(), rest + _CARRIED]
    first = frame[[*rest, "failed"]].groupby(groups).head(1).reset_index(drop=True)
    if step.take == "mean":
        numbers = frame[["value", "reps"]]
        means = numbers.groupby(groups).mean().mask(numbers.isna().groupby(groups).any())
        means[BEYOND] = frame[BEYOND].groupby(groups).any()
        return first.join(means).assign(
            **errors_of_means(MonteCarloErrors.from_rows(frame), groups.to_numpy()).columns()
        )
    axis = step.over[0]
    if len(step.over) > 1 or not pd.api.types.is_numeric_dtype(frame[axis]):
        raise DesignError(f"`take: {step.take}` runs over one numeric axis")
    if step.take == "crossing":
        return first.join(pd.DataFrame([_crossing(rows, axis, step.level) for _, rows in frame.groupby(groups)]))
    ordered = frame.sort_values(axis, kind="stable")
    earlier = ordered[[axis, "value", "mcse", BEYOND, FOLD_COLUMN]].groupby(groups).shift()
    errors = errors_of_sum([MonteCarloErrors.from_rows(ordered), MonteCarloErrors.from_rows(earlier).times(-1.0)])
    changes = ordered.assign(value=ordered["value"] - earlier["value"], **errors.columns())
    changes[BEYOND] |= earlier[BEYOND].eq(True)
    if earlier[axis].isna().all():
        raise NothingSelected(f"a change over `{axis}` needs two of its values")
    return changes[earlier[axis].notna()]


def _selected(summary: pd.DataFrame, query: Query) -> pd.DataFrame:
    frame = selected_rows(summary, query).assign(**{BEYOND: False})
    if FOLD_COLUMN not in frame:
        frame = frame.assign(**{FOLD_COLUMN: np.nan})
    if query.values:
        if query.value or query.let:
            raise DesignError("`values` stacks selections and `value` calculates one; use either")
        parts = {name: _part(frame, part, ("estimator",)) for name, part in query.values.items()}
        labelled = (part.assign(**{query.label: name}) if query.label else part for name, part in parts.items())
        frame = pd.concat(labelled, ignore_index=True)
        if frame.duplicated(dimensions(frame)).any():
            raise DesignError("the selections in `values` overlap; give them a `label` that no other column has")
    elif query.value:
        frame = _derived(frame, query)
    elif query.let:
        raise DesignError("`let` names selections for an expression; add `value`")
    for i, step in enumerate(query.reduce):
        if step.of and (i or query.value or query.values or step.take not in ("min", "max")):
            raise DesignError("`of` belongs to a first step that takes the min or max of a plain selection")
        frame = _reduced(frame, step, filtered(summary, _pins(query) | {"measure": step.of}) if step.of else None)
    return frame[dimensions(frame) + _CARRIED].reset_index(drop=True)


def select(summary: pd.DataFrame, query: Query) -> pd.DataFrame:
    """The query's rows: some of the summary's dimensions, then value, mcse, reps, failed and, if any is, beyond_grid."""
    frame = _selected(summary, query)
    return frame.drop(columns=[FOLD_COLUMN] if frame[BEYOND].any() else [BEYOND, FOLD_COLUMN])


def keeps_range(query: Query) -> bool:
    """Whether the selection's values lie within the range of the measure that each row names."""
    if query.value or any(step.take in ("change", "crossing") for step in query.reduce):
        return False
    return all(map(keeps_range, query.values.values()))


def joins_errors(query: Query) -> bool:
    """Whether a standard error of the selection depends on how those of several rows go together."""
    if len(query.let) > 1 or any(step.take == "change" for step in query.reduce):
        return True
    return any(map(joins_errors, [*query.let.values(), *query.values.values()]))
