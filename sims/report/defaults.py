"""The tables and figures of a study that declares none: one of each per measure."""

import re
from math import prod

import pandas as pd

from sims.config.schema import FigureExhibit, Step, TableExhibit
from sims.report.figures import MOST_LINES
from sims.results.query import varying

_MOST_ROWS, _MOST_PANELS = 300, 16
_SERIES = ("estimator", "target", "measure")


def _by_measure(summary: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """By a name that can be a file's."""
    names: dict[str, pd.DataFrame] = {}
    for i, (measure, rows) in enumerate(summary.groupby("measure", sort=False)):
        name = re.sub(r"[^a-z0-9_]", "_", measure.lower())[:60].strip("_")
        names[
            name
            if name and name not in (*names, "summary", "check", "claims", "failures", "replay")
            else f"measure_{i}"
        ] = rows
    return names


def _axes(rows: pd.DataFrame) -> list[str]:
    return [name for name in varying(rows) if name not in _SERIES]


def default_tables(summary: pd.DataFrame) -> dict[str, TableExhibit]:
    """One table for each measure.

    A grid too long to read is shown by its least and greatest values over its longest axes.
    """
    tables = {}
    for name, rows in _by_measure(summary).items():
        measure, over = rows["measure"].iloc[0], list[str]()
        lengths = {axis: rows[axis].nunique() for axis in _axes(rows)}
        while prod(lengths.values()) > _MOST_ROWS:
            over.append(max(lengths, key=lambda axis: lengths[axis]))
            del lengths[over[-1]]
        ends = {end: TableExhibit(reduce=[Step(over=over, take=end)]) for end in ("min", "max") if over}
        title = f"{measure}, over {', '.join(over)}" if over else measure
        columns = ["estimator", "quantity"] if over else ["estimator"]
        tables[name] = TableExhibit(title=title, measure=[measure], values=dict(ends), columns=columns, digits=4)
    return tables


def default_figures(summary: pd.DataFrame) -> dict[str, FigureExhibit]:
    """One figure for each measure.

    Lines against the longest numeric axis; a nested-loop plot when that would take too many panels.
    """
    figures = {}
    for name, rows in _by_measure(summary).items():
        axes, measure = _axes(rows), [rows["measure"].iloc[0]]
        estimators, targets = (
            list(rows[key].unique())[:most] for key, most in (("estimator", MOST_LINES), ("target", _MOST_PANELS))
        )
        common = {
            "measure": measure,
            "estimator": estimators,
            "target": targets,
            "reference": 1 if "relative" in name else None,
        }
        numeric = [axis for axis in axes if pd.api.types.is_numeric_dtype(rows[axis])]
        x = max(reversed(numeric or axes or ["target"]), key=lambda axis: rows[axis].nunique())
        panels = [axis for axis in [*axes, *["target"] * (len(targets) > 1)] if axis != x]
        if prod(rows[axis].nunique() for axis in panels) <= _MOST_PANELS:
            figures[name] = FigureExhibit.model_validate(common | {"x": x, "columns": panels[:1], "rows": panels[1:]})
        else:
            figures[name] = FigureExhibit.model_validate(common | {"kind": "nested_loop", "rows": ["target"]})
    return figures
