"""The kinds of figure. Each checks its data when made, and draws when called."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dgp.errors import DesignError
from estimators.numerics.linalg import Array
from sims.config import schema
from sims.errors import counted
from sims.report.canvas import ERROR_BARS, Canvas, caption, line_style, rows_with
from sims.report.scale import Line, line_of, set_scales
from sims.report.shares import shares_figure
from sims.report.tables import keys_in_order, shown
from sims.results.query import BEYOND, keeps_range, require, select, selected_rows, varying

MOST_LINES, _MANY_FAILED = 20, 0.05
Drawing = Callable[[], Figure]
_SERIES = ("estimator", "target", "measure", "quantity")


def _y_label(frame: pd.DataFrame, spec: schema.FigureExhibit, labels: Mapping[str, str]) -> str:
    single = "measure" in frame and frame["measure"].nunique() == 1
    return spec.y_label or (shown(frame["measure"].iloc[0], labels) if single else "value")


def _lines_of(frame: pd.DataFrame, placed: list[str]) -> tuple[list[str], list[tuple[object, ...]]]:
    columns = [name for name in varying(frame) if name not in placed]
    keys = keys_in_order(frame, columns)
    if len(keys) > MOST_LINES:
        raise DesignError(
            f"a panel would have {len(keys)} lines, by {', '.join(columns)}; use `where`, `reduce` or panels"
        )
    return columns, keys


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
    """A band of two standard errors, or a bar where there is only one point."""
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
    style: dict[str, Any],
    shift: float,
    shares: Collection[str],
) -> list[Line]:
    """A point with its error bar for each estimator, `shift` to the right of its tick. No line joins them."""
    along = np.array([list(names).index(estimator) + shift for estimator in rows["estimator"]])
    style = {**style, "linestyle": "", "markevery": None}
    axes.plot(along, rows["value"], gid=name, **style)
    points = [
        line_of(", ".join(filter(None, [names[estimator], name])), style["color"], along[[i]], rows.iloc[[i]], shares)
        for i, estimator in enumerate(rows["estimator"])
    ]
    for point in points:
        _show_errors(axes, point)
    axes.set_xticks(range(len(names)), names.values(), rotation=40, ha="right", rotation_mode="anchor")
    axes.set_xlim(-0.5, len(names) - 0.5)
    return points


def _draw_reference(axes: Axes, panel: pd.DataFrame, spec: schema.FigureExhibit) -> None:
    """On a panel's own scale, only if it lies near the values."""
    if spec.reference is None:
        return
    low, high = panel["value"].min(), panel["value"].max()
    if isinstance(spec.y_limits, str) or low - (high - low) / 2 <= spec.reference <= high + (high - low) / 2:
        axes.axhline(spec.reference, color="0.6", linewidth=0.7, zorder=0)


def _lines(
    frame: pd.DataFrame, spec: schema.FigureExhibit, labels: Mapping[str, str], shares: Collection[str]
) -> Drawing:
    if spec.x is None:
        raise DesignError("a line plot needs `x`, the axis to plot against")
    x = spec.x
    require(frame, [x])
    canvas = Canvas(frame, spec, labels)
    if x in canvas.rows + canvas.columns:
        raise DesignError(f"`{x}` is the horizontal axis, so it cannot also make the panels")
    columns, keys = _lines_of(frame, [x, *canvas.rows, *canvas.columns])

    numeric = pd.api.types.is_numeric_dtype(frame[x])

    def draw() -> Figure:
        drawn: dict[Axes, list[Line]] = {}
        for axes, panel in canvas.panels(labels.get(x, x), _y_label(frame, spec, labels)):
            drawn[axes] = []
            for i, key in enumerate(keys):
                rows, name = rows_with(panel, columns, key), caption(columns, key, labels)
                if rows.empty:
                    continue
                rows = rows.sort_values(x) if numeric else rows
                along = rows[x] if numeric else [shown(value, labels) for value in rows[x]]
                style = line_style(i, len(rows))
                if x == "estimator":
                    names = {estimator: shown(estimator, labels) for estimator in frame[x].unique()}
                    shift = 0.6 * ((i + 0.5) / len(keys) - 0.5)
                    drawn[axes] += _side_by_side(axes, rows, names, name, style, shift, shares)
                    continue
                (plotted,) = axes.plot(along, rows["value"], gid=name, **style)
                line = line_of(name, style["color"], plotted.get_xdata(orig=False), rows, shares)
                _show_errors(axes, line)
                drawn[axes].append(line)
            _draw_reference(axes, panel, spec)
        remarks = set_scales(drawn, spec) + _on_failures(frame, labels)
        remarks += ["Where a crossing lies beyond the grid, the grid's end is drawn."] * (BEYOND in frame)
        return canvas.finish([*remarks, *[ERROR_BARS] * any(axes.containers for axes in drawn)])

    return draw


def _nested_loop(frame: pd.DataFrame, spec: schema.FigureExhibit, labels: Mapping[str, str]) -> Drawing:
    """Rücker and Schwarzer's plot: every cell in turn, with the axes drawn as steps underneath."""
    canvas = Canvas(frame, spec, labels)
    placed = canvas.rows + canvas.columns
    loops = [name for name in varying(frame) if name not in (*placed, *_SERIES, spec.label)]
    columns, keys = _lines_of(frame, placed + loops)
    codes = pd.DataFrame(
        {name: pd.factorize(frame[name], use_na_sentinel=False)[0] for name in loops}, index=frame.index
    )
    position = codes.groupby(loops).ngroup() + 1 if loops else pd.Series(1, index=frame.index)

    def draw_loops(axes: Axes) -> None:
        low, high = axes.get_ylim()
        ticks = [tick for tick in axes.get_yticks() if low <= tick <= high]
        order, band = position.sort_values().index, (high - low) / 6
        for level, name in enumerate(loops, start=1):
            steps = codes.loc[order, name] / codes[name].max()
            axes.step(position[order], low - band * (level - 0.4 * steps), where="mid", color="0.45", linewidth=0.8)
            values = ", ".join(shown(value, labels) for value in frame[name].unique())
            axes.text(1, low - band * (level - 0.5), f"{labels.get(name, name)}: {values}"[:70], fontsize=7)
        axes.set_yticks(ticks)
        if isinstance(spec.y_limits, str):
            axes.set_ylim(low - band * (len(loops) + 0.2), high)

    def draw() -> Figure:
        drawn: dict[Axes, list[Line]] = {}
        for axes, panel in canvas.panels("cell", _y_label(frame, spec, labels)):
            drawn[axes] = []
            for i, key in enumerate(keys):
                rows = rows_with(panel, columns, key)
                rows = rows.loc[position[rows.index].sort_values().index]
                style, name = line_style(i, len(rows)), caption(columns, key, labels)
                axes.step(position[rows.index], rows["value"], where="mid", gid=name, **style)
                drawn[axes].append(line_of(name, style["color"], position[rows.index], rows))
            _draw_reference(axes, panel, spec)
            if not isinstance(spec.y_limits, str):
                draw_loops(axes)
        remarks = set_scales(drawn, spec) + _on_failures(frame, labels)
        for axes in drawn if isinstance(spec.y_limits, str) else ():
            draw_loops(axes)
        return canvas.finish(remarks)

    return draw


def _normal_densities(grid: Array, means: pd.Series, sds: pd.Series | float) -> Array:
    """(grid, means). Loading scipy.stats for this would take longer than the figure."""
    sd = np.where(np.asarray(sds) > 0, sds, np.nan)
    return np.asarray(np.exp(-0.5 * ((grid[:, None] - means.to_numpy()) / sd) ** 2) / (sd * np.sqrt(2 * np.pi)))


def _kernel_density(grid: Array, draws: pd.Series) -> Array:
    """With a normal kernel and Scott's bandwidth."""
    return np.asarray(_normal_densities(grid, draws, draws.std() * len(draws) ** -0.2).mean(axis=1))


def _density(draws: pd.DataFrame, spec: schema.FigureExhibit, labels: Mapping[str, str]) -> Drawing:
    drawn = spec.x or "estimate"
    if drawn not in ("estimate", "weight"):
        raise DesignError("a density's `x` is `estimate` or `weight`")
    draws = draws.drop(columns="replication")
    canvas = Canvas(draws, spec, labels)
    columns, keys = _lines_of(draws, canvas.rows + canvas.columns)

    def draw() -> Figure:
        for axes, panel in canvas.panels(labels.get(drawn, drawn), spec.y_label or "density"):
            low, high = panel[f"draw.{drawn}"].quantile([0.001, 0.999])
            grid = np.linspace(low, high, 200)
            for i, key in enumerate(keys):
                rows = rows_with(panel, columns, key).dropna(subset=f"draw.{drawn}")
                if rows[f"draw.{drawn}"].nunique() < 2:
                    continue
                name = caption(columns, key, labels) or "Monte Carlo"
                axes.plot(grid, _kernel_density(grid, rows[f"draw.{drawn}"]), gid=name, **line_style(i, 200))
                if spec.naive_normal:
                    laws = _normal_densities(grid, rows["draw.truth"], rows["draw.standard_error"])
                    for j, (kind, law) in enumerate(
                        {"first replication": laws[:, 0], "mean": laws.mean(axis=1)}.items()
                    ):
                        label = ", ".join(filter(None, [caption(columns, key, labels), f"naive normal law: {kind}"]))
                        axes.plot(grid, law, gid=label, **line_style(len(keys) + 2 * i + j, 200))
        return canvas.finish()

    return draw


def _zip(draws: pd.DataFrame, spec: schema.FigureExhibit, labels: Mapping[str, str]) -> Drawing:
    """Morris, White and Crowther's plot: intervals ranked by how nearly they miss the truth."""
    draws = draws.drop(columns="replication")
    loose = [name for name in varying(draws) if name not in (*(spec.rows or ()), *(spec.columns or ()))]
    canvas = Canvas(draws, spec.model_copy(update={"columns": [*(spec.columns or ()), *loose]}), labels)

    def draw() -> Figure:
        for axes, panel in canvas.panels("interval less the truth", spec.y_label or "centile"):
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
        return canvas.finish()

    return draw


def needs_draws(spec: schema.FigureExhibit) -> bool:
    """Whether the figure is drawn from every replication, and not from the summary."""
    return spec.kind in ("density", "zip")


def prepare(
    data: pd.DataFrame, spec: schema.FigureExhibit, labels: Mapping[str, str], shares: Collection[str] = ()
) -> Drawing:
    """Check a figure against its data, and return the function that draws it.

    `data` is the summary, or the kept draws for a density or zip plot. The measures in `shares` lie from 0 to 1.
    """
    if needs_draws(spec):
        return (_density if spec.kind == "density" else _zip)(selected_rows(data, spec), spec, labels)
    if spec.kind == "lines":
        return _lines(select(data, spec), spec, labels, shares if keeps_range(spec) else ())
    return (_nested_loop if spec.kind == "nested_loop" else shares_figure)(select(data, spec), spec, labels)
