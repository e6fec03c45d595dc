"""A figure of one quantity against another, with a point for each estimator."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dgp.errors import DesignError, suggest
from sims.config.schema import FigureExhibit
from sims.report.look import Look
from sims.report.panels import ERROR_BARS, add_legend, caption, check_panels, empty_panels, rows_with
from sims.report.scale import Line, line_of, set_scales
from sims.report.tables import keys_in_order, shown
from sims.results.query import dimensions, require, varying

_CURVE: dict[str, Any] = {"color": "black", "marker": ".", "markersize": 5, "linewidth": 1, "zorder": 3}


def _side_by_side(frame: pd.DataFrame, spec: FigureExhibit) -> tuple[pd.DataFrame, str]:
    """The rows of the vertical quantity, with the horizontal one as `along` and `along_mcse`; and the former's name."""
    label = spec.label if spec.values and spec.label else "measure"
    names = list(frame[label].unique())
    if len(names) != 2 or spec.x not in names:
        raise DesignError(
            f"a scatter needs two `values` or two measures, of which `x` names one. {suggest(str(spec.x), names)}"
        )
    frame = frame.drop(columns=["measure"] * (label != "measure"), errors="ignore")
    horizontal, vertical = (
        rows.drop(columns=label) for rows in (frame[frame[label] == spec.x], frame[frame[label] != spec.x])
    )
    keys = dimensions(vertical)
    along = horizontal[[*keys, "value", "mcse"]].rename(columns={"value": "along", "mcse": "along_mcse"})
    return vertical.merge(along, on=keys), names[1 - names.index(spec.x)]


def _draw(axes: Axes, rows: pd.DataFrame, name: str, style: dict[str, Any], bands: bool) -> Line:
    axes.plot(rows["along"], rows["value"], gid=name, **style)
    errors = {"xerr": 2 * rows["along_mcse"], "yerr": 2 * rows["mcse"]}
    if bands:
        axes.errorbar(
            rows["along"], rows["value"], fmt="none", color=style["color"], elinewidth=0.6, alpha=0.6, **errors
        )
    return line_of(name, style["color"], rows["along"], rows)


def _scatter(frame: pd.DataFrame, y: str, spec: FigureExhibit, look: Look) -> Figure:
    labels = look.labels
    columns = [name for name in varying(frame) if name not in (*spec.placed, "along", "along_mcse")]
    on_curve = {estimator for estimators in spec.curves.values() for estimator in estimators}
    keys = keys_in_order(frame[~frame["estimator"].isin(on_curve)] if on_curve else frame, columns)
    figure, panels = empty_panels(frame, spec, labels, shown(spec.x, labels), spec.y_label or shown(y, labels))
    drawn: dict[Axes, list[Line]] = {axes: [] for axes in panels}
    for axes, panel in panels.items():
        for name, estimators in spec.curves.items():
            rows = pd.concat([panel[panel["estimator"] == each] for each in estimators])
            drawn[axes].append(_draw(axes, rows, name, _CURVE, spec.bands))
        for i, key in enumerate(keys, start=bool(on_curve)):
            if len(rows := rows_with(panel, columns, key)):
                style = look.style(rows, i, 0 if columns == ["estimator"] else None) | {
                    "linestyle": "",
                    "markevery": None,
                    "markersize": 5.5,
                }
                drawn[axes].append(_draw(axes, rows, caption(columns, key, labels), style, spec.bands))
        if spec.reference is not None:
            axes.axhline(spec.reference, color="0.6", linewidth=0.7, zorder=0)
    remarks = set_scales(drawn, spec, always_mark=True)
    add_legend(figure, remarks + [ERROR_BARS] * bool(spec.bands and np.any(frame["mcse"] > 0)))
    return figure


def scatter_figure(frame: pd.DataFrame, spec: FigureExhibit, look: Look) -> Callable[[], Figure]:
    """Check the selection, and return the function that draws it. The estimators of each of `curves` are joined in order."""
    frame, y = _side_by_side(frame, spec)
    require(frame, [*spec.placed, *["estimator"] * bool(spec.curves)])
    check_panels(len(keys_in_order(frame, spec.rows or [])) * len(keys_in_order(frame, spec.columns or [])))
    for estimator in (each for estimators in spec.curves.values() for each in estimators):
        if estimator not in (known := list(frame["estimator"].unique())):
            raise DesignError(f"`curves` names `{estimator}`, which is not selected. {suggest(estimator, known)}")
    return partial(_scatter, frame, y, spec, look)
