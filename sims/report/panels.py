"""A figure as a grid of panels, by its `rows` and `columns`, with one title and one legend."""

import textwrap
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dgp.errors import DesignError
from sims.config.schema import FigureExhibit
from sims.report import escaping
from sims.report.canvas import COLOURS, StyledFigure
from sims.report.tables import describe, keys_in_order
from sims.results.query import text_of

MOST_PANELS = 36
CELL_NUMBER = "cell number"
ERROR_BARS = "Error bars are ±2 Monte Carlo standard errors."


def rows_with(frame: pd.DataFrame, columns: list[str], key: tuple[Any, ...]) -> pd.DataFrame:
    """The rows whose `columns` have the values in `key`. A missing value matches a missing one."""
    chosen = np.ones(len(frame), dtype=bool)
    for column, value in zip(columns, key, strict=True):
        matches = frame[column].isna() if pd.isna(value) else frame[column] == value
        chosen &= matches.to_numpy(dtype=bool, na_value=False)
    return frame[chosen]


def with_cell_numbers(frame: pd.DataFrame, cells: pd.DataFrame) -> pd.DataFrame:
    """The frame with the column `CELL_NUMBER`: the place of each row's cell among the rows of `cells`, from 0."""
    if cells.columns.empty:
        return frame.assign(**{CELL_NUMBER: 0})
    numbered = cells.astype(frame.dtypes[cells.columns]).assign(**{CELL_NUMBER: range(len(cells))})
    return frame.merge(numbered, on=list(cells))


def caption(columns: list[str], key: tuple[Any, ...], labels: Mapping[str, str]) -> str:
    """The label of a panel or a line whose `columns` have the values in `key`, such as "n = 100, 2sls"."""
    return ", ".join(
        filter(None, (describe(column, value, labels) for column, value in zip(columns, key, strict=True)))
    )


def check_panels(count: int) -> None:
    """Refuse a figure with too many panels to read."""
    if count > MOST_PANELS:
        raise DesignError(
            f"the figure would have {count} panels, over the limit of {MOST_PANELS}; narrow it with `where`"
        )


def wrapped(text: str, width: int) -> str:
    """The text in lines of so many characters. Text with LaTeX is longer than it looks, and breaks only at its spaces."""
    is_plain = not escaping.has_latex(text)
    return textwrap.fill(text, max(width, 10), break_long_words=is_plain, break_on_hyphens=is_plain)


def add_title(figure: Figure, title: str) -> None:
    """Put the title, if there is one, above the figure, wrapped to its width."""
    if title:
        figure.suptitle(wrapped(title, int(figure.get_figwidth() * 12.5)), fontsize=10)


def _set_vertical_axis(axes: Axes, spec: FigureExhibit, row: str) -> None:
    if spec.log_y:
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(lambda value, _: f"{value:g}" if f"{value:e}"[0] in "25" else "")
    limits = spec.y_limits.get(row) if isinstance(spec.y_limits, dict) else spec.y_limits
    if isinstance(limits, tuple):
        axes.set_ylim(*limits)


def empty_panels(
    frame: pd.DataFrame, spec: FigureExhibit, labels: Mapping[str, str], x_label: str, y_label: str
) -> tuple[Figure, dict[Axes, pd.DataFrame]]:
    """A new figure, and each panel's axes with the rows to draw there. With columns alone, more than four wrap round."""
    rows, columns = spec.rows or [], spec.columns or []
    row_keys, column_keys = keys_in_order(frame, rows), keys_in_order(frame, columns)
    count = len(row_keys) * len(column_keys)
    width = 3 if len(row_keys) == 1 and count > 4 else len(column_keys)
    height = -(-count // width)
    size = (6.2, 4.0) if count == 1 else (max(2.7 * width + 0.6, 6.6), max(2.15 * height, 2.6) + 0.9)
    figure, panels = StyledFigure(figsize=spec.size or size, layout="constrained"), {}
    add_title(figure, labels.get(spec.title, spec.title))
    rows_label_the_axis = bool(rows) and set(rows) <= {"measure", "quantity", spec.label}
    for i, (down, across) in enumerate(product(row_keys, column_keys)):
        axes = figure.add_subplot(height, width, i + 1)
        if rows_label_the_axis:
            title, y_label = caption(columns, across, labels), caption(rows, down, labels)
        else:
            title = caption(columns + rows, across + down, labels)
        axes.set_title(title)
        if i + width >= count:
            axes.set_xlabel(spec.x_label or x_label)
        if i % width == 0:
            axes.set_ylabel(wrapped(y_label, 50 if count == 1 else 28))
        _set_vertical_axis(axes, spec, ",".join(map(text_of, down)))
        panels[axes] = rows_with(frame, rows + columns, down + across)
    return figure, panels


def add_legend(figure: Figure, remarks: Sequence[str] = ()) -> None:
    """Put one legend below the figure, with `remarks` above it. It names each line that has a `gid`, by that."""
    lines = {str(line.get_gid()): line for axes in figure.axes for line in axes.lines if line.get_gid()}
    if not lines and not remarks:
        return
    inches = figure.get_figwidth()
    # The later dashes need a longer sample of the line.
    length, characters = (3, 9) if len(lines) <= len(COLOURS) else (4.5, 16)
    names = [wrapped(name, int(inches * 14) - characters) for name in lines]
    widest = max(map(len, names), default=0) + characters
    columns = max(1, min(len(names), int(inches * 15 / widest)))
    remark = "\n".join(wrapped(each, int(inches * 15)) for each in remarks)
    rows = -(-len(names) // columns) + "".join(names).count("\n") + len(remark.splitlines())
    figure.set_figheight(figure.get_figheight() + 0.21 * rows)
    legend = figure.legend(
        lines.values(),
        ["."] * len(lines),
        loc="outside lower center",
        ncols=columns,
        handlelength=length,
        title=remark or None,
        title_fontsize=8,
    )
    # Set afterwards, because a legend skips labels that start with an underscore.
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(name)
