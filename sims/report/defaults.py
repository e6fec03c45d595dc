"""The tables and figures of a study that declares none: one of each per measure."""

import re
from math import prod
from typing import Any

import pandas as pd

from sims.config.loading import LoadedStudy
from sims.config.schema import FigureExhibit, Step, TableExhibit
from sims.report.figures import MOST_LINES
from sims.report.labels import labels_of
from sims.report.shares import LEADING, MOST_CANDIDATES, candidates_in_order, leading_candidates
from sims.report.tables import shown
from sims.results.query import varying
from sims.study.measures import MEASURES

_MOST_ROWS, _MOST_PANELS = 300, 16
_SERIES = ("estimator", "target", "measure")
_MEAN_WEIGHT = "The mean weight, or share of selections, of all members together but the first, the robust one"
_MEMBER_WEIGHTS = "Each candidate's mean weight, or share of selections"


def _by_measure(summary: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Each measure's rows, under a name that can be a file's."""
    names: dict[str, pd.DataFrame] = {}
    for i, (measure, rows) in enumerate(summary.groupby("measure", sort=False)):
        name = re.sub(r"[^a-z0-9_]", "_", measure.lower())[:60].strip("_")
        is_free = name and name not in (*names, "summary", "check", "claims", "failures", "replay")
        names[name if is_free else f"measure_{i}"] = rows
    return names


def _axes(rows: pd.DataFrame) -> list[str]:
    return [name for name in varying(rows) if name not in _SERIES]


def _kind_and_level(study: LoadedStudy, name: str) -> tuple[str, float | None]:
    """Which measure has this name in the summary, and its nominal level. Parts that disagree leave these open."""
    kinds, levels = set(), set()
    for report in (member.config.report for member in study.members):
        if given := report.named_measures().get(name):
            entry = MEASURES.get(given["measure"])
            kinds.add(given["measure"])
            level = given.get("confidence") or report.confidence
            levels.add(entry.nominal(level, given) if isinstance(level, float) and entry and entry.nominal else None)
    return kinds.pop() if len(kinds) == 1 else name, levels.pop() if len(levels) == 1 else None


def _listed_candidates(rows: pd.DataFrame) -> tuple[list[str], str]:
    """The candidates that a table of shares lists, and a note on those that it leaves out."""
    every = candidates_in_order(rows, [*_axes(rows), "estimator"])
    cells = prod(rows[axis].nunique() for axis in _axes(rows))
    count = MOST_CANDIDATES if len(every) <= MOST_CANDIDATES and len(every) * cells <= _MOST_ROWS else LEADING
    by_estimator = rows.groupby("estimator", sort=False)["target"].unique().map(tuple)
    leading: set[str] = set()
    for candidates in dict.fromkeys(by_estimator):
        alike = [estimator for estimator, each in by_estimator.items() if each == candidates]
        leading.update(leading_candidates(rows[rows["estimator"].isin(alike)], count))
    listed, others = [name for name in every if name in leading], rows[~rows["target"].isin(leading)]
    if others.empty:
        return listed, ""
    most = others.groupby([*_axes(rows), "estimator"], dropna=False)["value"].sum().max()
    return listed, (
        f"Of {len(every):,} candidates, the {len(listed)} that reach the largest shares are listed. The others together "
        f"have up to {most:.4f} of an estimator's weight in a cell; the summary has each."
    )


def default_tables(summary: pd.DataFrame, study: LoadedStudy) -> dict[str, TableExhibit]:
    """One table for each measure.

    A grid too long to read is shown by its least and greatest values over its longest axes.
    """
    tables = {}
    for name, rows in _by_measure(summary).items():
        measure, over = rows["measure"].iloc[0], list[str]()
        kind, _ = _kind_and_level(study, measure)
        keys: dict[str, Any] = {"note": f"{_MEAN_WEIGHT}."} if kind == "mean_weight" else {}
        rows_per_cell = 1
        if kind == "member_weights":
            listed, left_out = _listed_candidates(rows)
            keys = {"note": f"{_MEMBER_WEIGHTS}. {left_out}".strip()}
            keys |= {} if listed == list(rows["target"].unique()) else {"target": listed}
            rows_per_cell = len(listed)
        lengths = {axis: rows[axis].nunique() for axis in _axes(rows)}
        while lengths and rows_per_cell * prod(lengths.values()) > _MOST_ROWS:
            over.append(max(lengths, key=lambda axis: lengths[axis]))
            del lengths[over[-1]]
        ends = {end: TableExhibit(reduce=[Step(over=over, take=end)]) for end in ("min", "max") if over}
        labels = labels_of(study)
        title = shown(measure, labels) + f", over {', '.join(shown(axis, labels) for axis in over)}" * bool(over)
        columns = ["estimator", "quantity"] if over else ["estimator"]
        tables[name] = TableExhibit(
            title=title, measure=[measure], values=dict(ends), columns=columns, digits=4, **keys
        )
    return tables


def _longest_axis(rows: pd.DataFrame) -> str | None:
    """The axis with the most values; a numeric one, if there is any."""
    axes = _axes(rows)
    numeric = [axis for axis in axes if pd.api.types.is_numeric_dtype(rows[axis])]
    return max(reversed(numeric or axes), key=lambda axis: rows[axis].nunique(), default=None)


def _layout(rows: pd.DataFrame) -> dict[str, Any]:
    """Lines against the longest axis, or the estimators side by side in one cell; a nested loop past too many panels."""
    x = _longest_axis(rows) or "estimator"
    panels = [axis for axis in [*_axes(rows), *["target"] * (rows["target"].nunique() > 1)] if axis != x]
    if prod(rows[axis].nunique() for axis in panels) <= _MOST_PANELS:
        return {"x": x, "columns": panels[:1], "rows": panels[1:]}
    return {"kind": "nested_loop", "rows": ["target"]}


def default_figures(summary: pd.DataFrame, study: LoadedStudy) -> dict[str, FigureExhibit]:
    """One figure for each measure."""
    figures = {}
    for name, rows in _by_measure(summary).items():
        measure, notes = rows["measure"].iloc[0], []
        kind, nominal = _kind_and_level(study, measure)
        keys: dict[str, Any] = {"measure": [measure]}
        limits = {"estimator": MOST_LINES} | ({} if kind == "member_weights" else {"target": _MOST_PANELS})
        for key, most in limits.items():
            every = list(rows[key].unique())
            keys[key], rows = every[:most], rows[rows[key].isin(every[:most])]
            if len(every) > most:
                notes.append(f"Only the first {most} of {len(every)} {key}s are drawn.")
        if kind == "member_weights":
            keys |= {"kind": "shares", "x": _longest_axis(rows), "title": _MEMBER_WEIGHTS}
        elif kind in MEASURES and MEASURES[kind].nominal:
            keys |= _layout(rows) | {"y_limits": "shared", "reference": nominal}
            if nominal is not None:
                notes.append(f"The grey line is the nominal level, {nominal:g}.")
        else:
            keys |= _layout(rows) | {"y_limits": "tame", "reference": 1 if "relative" in name + kind else None}
        if kind == "mean_weight":
            # No legend names a lone estimator.
            whose = f" ({shown(keys['estimator'][0], labels_of(study))})" * (len(keys["estimator"]) == 1)
            keys |= {"title": _MEAN_WEIGHT + whose, "y_limits": "shared"}
        figures[name] = FigureExhibit.model_validate(keys | {"note": " ".join(notes)})
    return figures
