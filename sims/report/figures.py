"""The kinds of figure. Each checks its data when made, and draws when called."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from dgp.errors import DesignError
from sims.config import schema
from sims.report.canvas import Canvas, caption, line_style, rows_with
from sims.report.tables import keys_in_order, shown
from sims.results.query import require, select, selected_rows, varying

MOST_LINES = 20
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


def _lines(frame: pd.DataFrame, spec: schema.FigureExhibit, labels: Mapping[str, str]) -> Drawing:
    if spec.x is None:
        raise DesignError("a line plot needs `x`, the axis to plot against")
    x = spec.x
    require(frame, [x])
    canvas = Canvas(frame, spec, labels)
    if x in canvas.rows + canvas.columns:
        raise DesignError(f"`{x}` is the horizontal axis, so it cannot also make the panels")
    columns, keys = _lines_of(frame, [x, *canvas.rows, *canvas.columns])

    def draw() -> Figure:
        for axes, panel in canvas.panels(labels.get(x, x), _y_label(frame, spec, labels)):
            for i, key in enumerate(keys):
                rows = rows_with(panel, columns, key)
                if rows.empty:
                    continue
                numeric = pd.api.types.is_numeric_dtype(rows[x])
                rows = rows.sort_values(x) if numeric else rows
                along, style = (
                    rows[x] if numeric else [shown(value, labels) for value in rows[x]],
                    line_style(i, len(rows)),
                )
                axes.plot(along, rows["value"], gid=caption(columns, key, labels), **style)
                band = rows["value"] - 2 * rows["mcse"], rows["value"] + 2 * rows["mcse"]
                axes.fill_between(along, *band, color=style["color"], alpha=0.13, linewidth=0)
            low, high = panel["value"].min(), panel["value"].max()
            if spec.reference is not None and low - (high - low) / 2 <= spec.reference <= high + (high - low) / 2:
                axes.axhline(spec.reference, color="0.6", linewidth=0.7, zorder=0)
        return canvas.finish()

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

    def draw() -> Figure:
        for axes, panel in canvas.panels("cell", _y_label(frame, spec, labels)):
            for i, key in enumerate(keys):
                rows = rows_with(panel, columns, key)
                rows = rows.loc[position[rows.index].sort_values().index]
                style = line_style(i, len(rows))
                axes.step(position[rows.index], rows["value"], where="mid", gid=caption(columns, key, labels), **style)
            low, high = axes.get_ylim()
            ticks = [tick for tick in axes.get_yticks() if low <= tick <= high]
            order, band = position.sort_values().index, (high - low) / 6
            for level, name in enumerate(loops, start=1):
                steps = codes.loc[order, name] / codes[name].max()
                axes.step(position[order], low - band * (level - 0.4 * steps), where="mid", color="0.45", linewidth=0.8)
                values = ", ".join(shown(value, labels) for value in frame[name].unique())
                axes.text(1, low - band * (level - 0.5), f"{labels.get(name, name)}: {values}"[:70], fontsize=7)
            axes.set_yticks(ticks)
        return canvas.finish()

    return draw


def _density(draws: pd.DataFrame, spec: schema.FigureExhibit, labels: Mapping[str, str]) -> Drawing:
    from scipy import stats  # slow to load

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
                axes.plot(grid, stats.gaussian_kde(rows[f"draw.{drawn}"])(grid), gid=name, **line_style(i, 200))
                if spec.naive_normal:
                    laws = stats.norm.pdf(grid[:, None], rows["draw.truth"], rows["draw.standard_error"])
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
            miss = np.abs(high + low) / (high - low)
            order = np.argsort(miss)[: np.isfinite(miss).sum()]
            if not len(order):
                continue
            picks = np.linspace(0, len(order) - 1, min(len(order), 400)).astype(int)
            some, covered = order[picks], 100 * np.mean(miss[order] <= 1)
            colours = np.where(miss[some] <= 1, "#9CCBEA", "#7A3300").tolist()
            axes.hlines(100 * (picks + 0.5) / len(order), low[some], high[some], colors=colours, linewidth=0.6)
            axes.axvline(0, color="black", linewidth=0.7)
            axes.axhline(covered, color="black", linestyle=":", linewidth=0.8)
            axes.set_title("\n".join(filter(None, [axes.get_title(), f"{covered:.1f}% cover (light)"])))
            axes.set_xlim(np.quantile(low[order], 0.01), np.quantile(high[order], 0.99))
        return canvas.finish()

    return draw


def needs_draws(spec: schema.FigureExhibit) -> bool:
    """Whether the figure is drawn from every replication, and not from the summary."""
    return spec.kind in ("density", "zip")


def prepare(data: pd.DataFrame, spec: schema.FigureExhibit, labels: Mapping[str, str]) -> Drawing:
    """Check a figure against its data, and return the function that draws it.

    `data` is the summary, or the kept draws for a density or zip plot.
    """
    if needs_draws(spec):
        return (_density if spec.kind == "density" else _zip)(selected_rows(data, spec), spec, labels)
    return (_lines if spec.kind == "lines" else _nested_loop)(select(data, spec), spec, labels)
