"""The kinds of figure. `prepare` checks one against its data, which is quick, and leaves the drawing for later."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dgp.errors import DesignError
from sims.config.schema import FigureExhibit
from sims.errors import counted
from sims.report import canvas
from sims.report.canvas import line_style
from sims.report.look import Look
from sims.report.panels import (
    CELL_NUMBER,
    ERROR_BARS,
    add_legend,
    caption,
    check_panels,
    empty_panels,
    rows_with,
    with_cell_numbers,
)
from sims.report.scale import Line, line_of, set_scales
from sims.report.scatter import scatter_figure
from sims.report.shares import shares_figure
from sims.report.tables import keys_in_order, shown, without_idle_target
from sims.results.query import BEYOND, dimensions, keeps_range, require, select, selected_rows, varying

MOST_LINES, _MANY_FAILED = 20, 0.05
Drawing = Callable[[], Figure]


def _y_label(frame: pd.DataFrame, spec: FigureExhibit, labels: Mapping[str, str]) -> str:
    single = "measure" in frame and frame["measure"].nunique() == 1
    return spec.y_label or (shown(frame["measure"].iloc[0], labels) if single else "value")


def _loops(frame: pd.DataFrame, spec: FigureExhibit) -> list[str]:
    """The axes that a nested loop runs through."""
    others = (*spec.placed, "estimator", "target", "measure", "quantity", spec.label)
    return [name for name in varying(frame) if name not in others]


def _line_columns(frame: pd.DataFrame, spec: FigureExhibit) -> list[str]:
    """The columns that tell a panel's lines apart: all that vary, and make neither the panels nor the horizontal axis."""
    horizontal = _loops(frame, spec) if spec.kind == "nested_loop" else [spec.x] * (spec.kind == "lines")
    return [name for name in varying(frame) if name not in (*spec.placed, *horizontal)]


def _without_repeats(frame: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """The frame with one line for an estimator that is the same at every value of an axis which makes lines."""
    axes = [name for name in columns if name not in ("estimator", "target", "measure", "quantity")]
    for axis in axes if "estimator" in columns else ():
        values = frame.groupby([name for name in dimensions(frame) if name != axis], dropna=False)["value"]
        is_same = np.isclose(values.transform("min"), values.transform("max"), 1e-9, 0) & (values.transform("size") > 1)
        frame = frame.assign(**{axis: frame[axis].mask(is_same.groupby(frame["estimator"]).transform("all"))})
        frame = frame.drop_duplicates(dimensions(frame))
    return frame


def _lines_in(
    panel: pd.DataFrame, columns: list[str], keys: list[tuple[Any, ...]], look: Look
) -> Iterator[tuple[str, pd.DataFrame, dict[str, Any]]]:
    """Each of the figure's lines, whose `keys` are values of the `columns`, that the panel has: its name, rows and style."""
    owners = [key[columns.index("estimator")] if "estimator" in columns else None for key in keys]
    is_by_estimator = "estimator" in columns or not columns
    for i, key in enumerate(keys):
        if len(rows := rows_with(panel, columns, key)):
            style = look.style(rows, i, owners[:i].count(owners[i]) if is_by_estimator else None)
            yield caption(columns, key, look.labels), rows, style


def _on_failures(frame: pd.DataFrame, labels: Mapping[str, str]) -> list[str]:
    """A remark, if many replications failed behind some of the points."""
    shares = frame["failed"] / (frame["failed"] + frame["reps"])
    if not (count := (shares > _MANY_FAILED).sum()):
        return []
    columns = varying(frame)
    worst = caption(columns, tuple(frame.loc[shares.idxmax(), columns]), labels)
    return [
        f"Over {_MANY_FAILED:.0%} of the replications failed, and are left out, at {counted(count, 'point')}; "
        f"at worst {shares.max():.0%}{worst and f' ({worst})'}."
    ]


def _show_errors(axes: Axes, line: Line) -> None:
    """Draw a band of two standard errors, or a bar where there is only one point."""
    if len(line.value) == 1:
        value = np.where(np.isfinite(line.value), line.value, np.nan)
        axes.errorbar(line.along, value, abs(line.band - value), fmt="none", color=line.colour, elinewidth=1, capsize=3)
    else:
        low, high = line.band
        axes.fill_between(line.along, low, high, color=line.colour, alpha=0.13, linewidth=0)


def _side_by_side(
    axes: Axes,
    rows: pd.DataFrame,
    names: dict[str, str],
    name: str,
    styles: list[dict[str, Any]],
    shift: float,
    look: Look,
) -> list[Line]:
    """Draw a point for each estimator, `shift` to the right of its tick. No line joins them."""
    points = []
    for i, (estimator, style) in enumerate(zip(rows["estimator"], styles, strict=True)):
        along, row = [list(names).index(estimator) + shift], rows.iloc[[i]]
        style.update(linestyle="", markevery=None)
        axes.plot(along, row["value"], gid=name, **style)
        points.append(
            line_of(", ".join(filter(None, [names[estimator], name])), style["color"], along, row, look.shares)
        )
    axes.set_xticks(range(len(names)), names.values(), rotation=40, ha="right", rotation_mode="anchor")
    axes.set_xlim(-0.5, len(names) - 0.5)
    return points


def _draw_reference(axes: Axes, panel: pd.DataFrame, spec: FigureExhibit) -> None:
    """Draw the horizontal reference line. A panel with a scale of its own gets it only if it lies near the values."""
    if spec.reference is None:
        return
    low, high = panel["value"].min(), panel["value"].max()
    if isinstance(spec.y_limits, str) or low - (high - low) / 2 <= spec.reference <= high + (high - low) / 2:
        axes.axhline(spec.reference, color="0.6", linewidth=0.7, zorder=0)


def _lines(frame: pd.DataFrame, spec: FigureExhibit, look: Look) -> Figure:
    x, columns, labels = str(spec.x), _line_columns(frame, spec), look.labels
    keys, is_numeric = keys_in_order(frame, columns), pd.api.types.is_numeric_dtype(frame[x])
    figure, panels = empty_panels(frame, spec, labels, labels.get(x, x), _y_label(frame, spec, labels))
    drawn: dict[Axes, list[Line]] = {axes: [] for axes in panels}
    for axes, panel in panels.items():
        lines = list(_lines_in(panel.sort_values(x) if is_numeric else panel, columns, keys, look))
        for i, (name, rows, style) in enumerate(lines):
            if x == "estimator":
                names = {estimator: shown(estimator, labels) for estimator in frame[x].unique()}
                styles = [style if columns else look.style(rows.iloc[[j]], 0) for j in range(len(rows))]
                drawn[axes] += _side_by_side(
                    axes, rows, names, name, styles, 0.6 * ((i + 0.5) / len(lines) - 0.5), look
                )
            else:
                along = rows[x] if is_numeric else [shown(value, labels) for value in rows[x]]
                (plotted,) = axes.plot(along, rows["value"], gid=name, **style)
                drawn[axes].append(line_of(name, style["color"], plotted.get_xdata(orig=False), rows, look.shares))
        for line in drawn[axes] if spec.bands else ():
            _show_errors(axes, line)
        _draw_reference(axes, panel, spec)
    remarks = set_scales(drawn, spec) + _on_failures(frame, labels)
    if BEYOND in frame:
        remarks.append("Where a crossing lies beyond the grid, the grid's end is drawn.")
    if any(axes.containers for axes in panels):
        remarks.append(ERROR_BARS)
    add_legend(figure, remarks)
    return figure


def _draw_loops(axes: Axes, cells: pd.DataFrame, labels: Mapping[str, str]) -> None:
    """Draw each axis as steps below the panel's values. `cells` has a row for each cell, in turn."""
    low, high = axes.get_ylim()
    ticks, band = [tick for tick in axes.get_yticks() if low <= tick <= high], (high - low) / 6
    for level, name in enumerate(cells, start=1):
        codes, values = pd.factorize(cells[name], use_na_sentinel=False)
        heights = low - band * (level - 0.4 * codes / codes.max())
        axes.step(np.arange(len(cells)) + 1, heights, where="mid", color="0.45", linewidth=0.8)
        listed = ", ".join(shown(value, labels) for value in values)
        axes.text(1, low - band * (level - 0.5), f"{labels.get(name, name)}: {listed[:60]}", fontsize=7)
    axes.set_yticks(ticks)
    axes.set_ylim(low - band * (cells.shape[1] + 0.2), high)


def _nested_loop(frame: pd.DataFrame, spec: FigureExhibit, look: Look) -> Figure:
    """Rücker and Schwarzer's (2014) plot: every cell in turn, with the axes drawn as steps underneath."""
    loops, columns, labels = _loops(frame, spec), _line_columns(frame, spec), look.labels
    keys, cells = keys_in_order(frame, columns), pd.DataFrame(keys_in_order(frame, loops), columns=loops)
    figure, panels = empty_panels(frame, spec, labels, "cell", _y_label(frame, spec, labels))
    drawn: dict[Axes, list[Line]] = {axes: [] for axes in panels}
    for axes, panel in panels.items():
        for name, rows, style in _lines_in(
            with_cell_numbers(panel, cells).sort_values(CELL_NUMBER), columns, keys, look
        ):
            along = rows[CELL_NUMBER] + 1
            axes.step(along, rows["value"], where="mid", gid=name, **style)
            drawn[axes].append(line_of(name, style["color"], along, rows))
        _draw_reference(axes, panel, spec)
    remarks = set_scales(drawn, spec) + _on_failures(frame, labels)
    for axes in panels:
        _draw_loops(axes, cells, labels)
    add_legend(figure, remarks)
    return figure


def _density(draws: pd.DataFrame, spec: FigureExhibit, look: Look) -> Figure:
    """Kernel densities of the kept draws, with a normal kernel and Scott's bandwidth."""
    from scipy import stats  # slow to load, and no other figure needs it

    x, columns, labels = spec.x or "estimate", _line_columns(draws, spec), look.labels
    keys, column = keys_in_order(draws, columns), f"draw.{x}"
    figure, panels = empty_panels(draws, spec, labels, labels.get(x, x), spec.y_label or "density")
    for axes, panel in panels.items():
        low, high = panel[column].quantile([0.001, 0.999])
        grid = np.linspace(low, high, 200)
        for i, (name, rows, style) in enumerate(_lines_in(panel[np.isfinite(panel[column])], columns, keys, look)):
            if rows[column].nunique() < 2:
                continue
            style["markevery"] = 25
            axes.plot(grid, stats.gaussian_kde(rows[column])(grid), gid=name or "Monte Carlo", **style)
            if spec.naive_normal:
                errors = rows["draw.standard_error"]
                laws = stats.norm.pdf(grid[:, None], rows["draw.truth"], errors.where(errors > 0))
                for j, (kind, law) in enumerate({"first replication": laws[:, 0], "mean": laws.mean(axis=1)}.items()):
                    label = ", ".join(filter(None, [name, f"naive normal law: {kind}"]))
                    axes.plot(grid, law, gid=label, **line_style(max(len(keys), len(look.estimators)) + 2 * i + j, 200))
    add_legend(figure)
    return figure


def _zip(draws: pd.DataFrame, spec: FigureExhibit, look: Look) -> Figure:
    """Morris, White and Crowther's (2019) plot: intervals ranked by how nearly they miss the truth."""
    figure, panels = empty_panels(draws, spec, look.labels, "interval less the truth", spec.y_label or "centile")
    for axes, panel in panels.items():
        low, high = ((panel[f"draw.{end}"] - panel["draw.truth"]).to_numpy() for end in ("lower", "upper"))
        # Draws of earlier releases know only an interval's outer ends.
        covers = panel.get("draw.covers", (low <= 0) & (high >= 0))
        covers, known = np.asarray(covers) == 1, ~np.isnan(low) & ~np.isnan(high)
        if not known.any():
            continue
        with np.errstate(all="ignore"):  # an interval may be unbounded, empty or of no length
            miss = np.nan_to_num(np.abs(high + low) / (high - low), nan=0)
        order = np.lexsort([miss, ~covers, ~known])[: known.sum()]
        picks = np.linspace(0, len(order) - 1, min(len(order), 400)).astype(int)
        some, covered, centiles = order[picks], 100 * covers[known].mean(), 100 * (picks + 0.5) / len(order)
        ends = np.concatenate([[0], low, high])
        left, right = np.quantile(ends[np.isfinite(ends)], [0.005, 0.995]) + np.array([-1e-9, 1e-9])
        colours = np.where(covers[some], "#9CCBEA", "#7A3300")
        starts, stops = np.clip(low[some], left, right), np.clip(high[some], left, right)
        drawn, points = low[some] < high[some], low[some] == high[some]
        axes.hlines(centiles[drawn], starts[drawn], stops[drawn], colors=colours[drawn].tolist(), linewidth=0.6)
        axes.scatter(starts[points], centiles[points], s=1, c=colours[points].tolist(), clip_on=False)
        axes.axvline(0, color="black", linewidth=0.7)
        axes.axhline(covered, color="black", linestyle=":", linewidth=0.8)
        failed = "" if known.all() else f"; {(~known).sum():,} failed"
        axes.set_title("\n".join(filter(None, [axes.get_title(), f"{covered:.1f}% cover (light){failed}"])))
        axes.set_xlim(left, right)
    return figure


def needs_draws(spec: FigureExhibit) -> bool:
    """Whether the figure is drawn from every replication, and not from the summary."""
    return spec.kind in ("density", "zip")


def _check(frame: pd.DataFrame, spec: FigureExhibit) -> None:
    """Refuse a figure of panels and lines that cannot be drawn from these rows, or could not be read."""
    if spec.kind == "density" and (spec.x or "estimate") not in ("estimate", "weight"):
        raise DesignError("a density's `x` is `estimate` or `weight`")
    if spec.kind == "lines":
        if spec.x is None:
            raise DesignError("a line plot needs `x`, the axis to plot against")
        require(frame, [spec.x])
        if spec.x in spec.placed:
            raise DesignError(f"`{spec.x}` is the horizontal axis, so it cannot also make the panels")
    require(frame, spec.placed)
    check_panels(len(keys_in_order(frame, spec.rows or [])) * len(keys_in_order(frame, spec.columns or [])))
    columns = _line_columns(frame, spec)
    if (count := len(keys_in_order(frame, columns))) > MOST_LINES:
        raise DesignError(f"a panel would have {count} lines, by {', '.join(columns)}; use `where`, `reduce` or panels")


def _drawing(frame: pd.DataFrame, spec: FigureExhibit, look: Look) -> Drawing:
    if spec.kind == "shares":
        return shares_figure(frame, spec, look.labels)
    if spec.kind == "scatter":
        return scatter_figure(frame, spec, look)
    if spec.kind == "zip":
        # It has no lines, so whatever varies makes panels.
        spec = spec.model_copy(update={"columns": [*(spec.columns or ()), *_line_columns(frame, spec)]})
    if spec.kind == "lines":
        frame = _without_repeats(frame, _line_columns(frame, spec))
    _check(frame, spec)
    draw = {"lines": _lines, "nested_loop": _nested_loop, "density": _density, "zip": _zip}[spec.kind]
    return partial(draw, frame, spec, look if keeps_range(spec) else replace(look, shares=()))


def _finished(drawing: Drawing, size: tuple[float, float] | None) -> Figure:
    figure = drawing()
    canvas.set_latex(figure)
    if size:
        figure.set_size_inches(size)
    return figure


def prepare(data: pd.DataFrame, spec: FigureExhibit, look: Look) -> Drawing:
    """Check a figure against its data, and return the function that draws it.

    `data` is the summary, or the kept draws for a density or zip plot.
    """
    frame = selected_rows(data, spec).drop(columns="replication") if needs_draws(spec) else select(data, spec)
    for name, label in look.labels.items():
        try:
            canvas.check_latex(label)
        except ValueError as error:
            cause = str(error).strip().splitlines()[-1].partition(": ")[2].partition("  ")[0]
            raise DesignError(
                f"a figure cannot set the LaTeX label of `{name}` ({cause}); use plain mathematics"
            ) from None
    frame = frame if spec.x == "target" else without_idle_target(frame, spec)
    return partial(_finished, _drawing(frame, spec, look), spec.size)
