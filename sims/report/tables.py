"""A selection laid out as a table, and that table as Markdown and LaTeX."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import groupby, pairwise
from typing import Any

import numpy as np
import pandas as pd

from dgp.errors import DesignError
from sims.config.schema import TableExhibit
from sims.report import escaping
from sims.results.query import BEYOND, dimensions, require, text_of, varying

_NAMED = ("estimator", "measure", "quantity")
_FAILED, _DOMINATED, _BEYOND = "†", "‡", "§"
_PAGE_WIDTH, _PAGE_ROWS = 74, 38


@dataclass(frozen=True)
class TableLayout:
    """A table as it is printed.

    `stub` names the leading columns. `header` has, per level, one label for each of the other columns.
    """

    title: str
    note: str
    stub: list[str]
    header: list[list[str]]
    rows: list[list[Any]]

    @property
    def spans(self) -> list[list[tuple[str, int]]]:
        """The header with neighbours under the same labels merged."""
        paths = list(zip(*self.header, strict=True))
        return [
            [(path[-1], len(list(run))) for path, run in groupby(path[: level + 1] for path in paths)]
            for level in range(len(self.header))
        ]


def shown(value: Any, labels: Mapping[str, str]) -> str:
    """A value as a reader sees it: its label, or else its own text."""
    return labels.get(text_of(value), text_of(value))


def describe(column: str, value: Any, labels: Mapping[str, str]) -> str:
    """A column's value in words: "n = 100" for a number, and the bare name for a name."""
    bare = column in _NAMED or pd.isna(value) or (isinstance(value, str) and not value.startswith("["))
    return shown(value, labels) if bare else f"{labels.get(column, column)} = {text_of(value)}"


def keys_in_order(frame: pd.DataFrame, columns: Sequence[str]) -> list[tuple[Any, ...]]:
    """The distinct rows, nested by column, with each column's values in their order of appearance."""
    if not columns:
        return [()]
    distinct = frame[list(columns)].drop_duplicates()
    order = np.lexsort([pd.factorize(distinct[column], use_na_sentinel=False)[0] for column in reversed(columns)])
    return list(distinct.iloc[order].itertuples(index=False, name=None))


def pivot(
    frame: pd.DataFrame,
    cells: Sequence[Any],
    rows: list[str],
    columns: list[str],
    labels: Mapping[str, str],
    title: str,
    note: str,
) -> TableLayout:
    """A table of `cells`, one for each row of the frame, with the columns `rows` down and `columns` across."""

    def texts(key: Sequence[Any]) -> tuple[str, ...]:
        return tuple(map(text_of, key))

    keys = frame[rows + columns].itertuples(index=False, name=None) if rows + columns else [()]
    at = dict(zip(map(texts, keys), cells, strict=True))
    across = keys_in_order(frame, columns)
    header = [[describe(column, key[level], labels) for key in across] for level, column in enumerate(columns)]
    body = [
        [shown(value, labels) for value in down] + [at.get(texts(down + key), "") for key in across]
        for down in keys_in_order(frame, rows)
    ]
    return TableLayout(title, note, [labels.get(row, row) for row in rows], header or [["value"]], body)


def number(value: float, digits: int) -> str:
    """A number as text with `digits` decimals: scientific from 10⁷ on, and in words if it is not finite."""
    if not np.isfinite(value):
        return "no value" if np.isnan(value) else "infinite"
    if abs(value) >= 1e7:
        return f"{value:.{digits}e}"
    # A share such as 0.9335 is a tie, which the last bits of its sum must not decide.
    return f"{Decimal(f'{value:.{digits + 6}f}'):z.{digits}f}"


def lay_out(
    frame: pd.DataFrame, table: TableExhibit, labels: Mapping[str, str], failures: str = "failures.csv"
) -> TableLayout:
    """A selection as a table. Whatever varies and is not placed goes down the rows. Its note may point to `failures`."""
    require(frame, [*(table.rows or ()), *(table.columns or ())])
    columns = table.columns
    if columns is None:
        columns = [name for name in _NAMED if name in varying(frame) and name not in (table.rows or ())]
    rows = list(table.rows or ())
    rows += [name for name in varying(frame) if name not in rows + columns]
    if len(set(rows + columns)) < len(rows + columns):
        raise DesignError("a column is placed twice in `rows` and `columns`; remove one")
    dominated = np.isfinite(frame["value"]) & frame["mcse"].isna() & (frame["reps"] > 1)
    beyond = frame.get(BEYOND, [False] * len(frame))
    cells = [
        number(value, table.digits)
        + (f" ({number(mcse, table.digits)})" if table.show_mcse and mcse > 0 else "")
        + _FAILED * (failed > 0)
        + _DOMINATED * is_dominated
        + _BEYOND * is_beyond
        for value, mcse, failed, is_dominated, is_beyond in zip(
            frame["value"], frame["mcse"], frame["failed"], dominated, beyond, strict=True
        )
    ]
    notes = [table.note] + ["Monte Carlo standard errors are in parentheses."] * table.show_mcse
    if most := frame["failed"].max():
        notes.append(
            f"{_FAILED} Some replications failed and are left out, {most:,.0f} in the worst cell; see {failures}."
        )
    if dominated.any():
        notes.append(f"{_DOMINATED} One replication dominates a mean behind this value, so it has no standard error.")
    if any(beyond):
        notes.append(f"{_BEYOND} The crossing lies beyond the grid, whose end stands for it.")
    title = table.title or ", ".join(
        describe(name, frame[name].iloc[0], labels) for name in dimensions(frame) if name not in rows + columns
    )
    return pivot(frame, cells, rows, columns, labels, title, " ".join(notes).strip())


def as_markdown(layout: TableLayout) -> str:
    """The table in Markdown, with its title and note. The header's levels are joined into one row."""
    heads = layout.stub + [", ".join(filter(None, path)) for path in zip(*layout.header, strict=True)]
    rule = ["---"] * len(layout.stub) + ["--:"] * len(layout.header[0])
    rows = [map(escaping.markdown, heads), rule, *(map(escaping.markdown, row) for row in layout.rows)]
    lines = [f"**{escaping.markdown(layout.title)}**", ""] if layout.title else []
    lines += [f"| {' | '.join(row)} |" for row in rows]
    return "\n".join([*lines, "", escaping.markdown(layout.note)]).rstrip() + "\n"


def _pieces(layout: TableLayout) -> Iterator[TableLayout]:
    """Parts that fit a page, by a count of characters. Each repeats the leading columns and the header."""
    stub, count = len(layout.stub), len(layout.header[0])
    heads = [*layout.stub, *layout.header[-1]]
    widths = [max(len(head), *(len(row[i]) for row in layout.rows)) + 3 for i, head in enumerate(heads)]
    starts = [0]
    for column in range(1, count):
        if sum(widths[:stub]) + sum(widths[stub + starts[-1] : stub + column + 1]) > _PAGE_WIDTH:
            starts.append(column)
    for start, stop in pairwise([*starts, count]):
        for top in range(0, len(layout.rows), _PAGE_ROWS):
            rows = [row[:stub] + row[stub + start : stub + stop] for row in layout.rows[top : top + _PAGE_ROWS]]
            title = layout.title + " (continued)" * bool(start or top)
            yield replace(layout, title=title, header=[level[start:stop] for level in layout.header], rows=rows)


def as_latex(layout: TableLayout) -> str:
    """booktabs tables to \\input: one, or several where one would overrun the page."""
    pieces = [_latex_table(piece) for piece in _pieces(layout)]
    # LaTeX holds only so many floats at a time.
    return escaping.with_font_comment("".join(piece + "\\clearpage\n" * (i % 8 == 7) for i, piece in enumerate(pieces)))


def _latex_table(layout: TableLayout) -> str:
    stub, lines = len(layout.stub), []
    for level, spans in enumerate(layout.spans):
        last = level == len(layout.header) - 1
        heads = [f"\\multicolumn{{{width}}}{{c}}{{{escaping.latex(label)}}}" for label, width in spans]
        lines.append(" & ".join([escaping.latex(name) if last else "" for name in layout.stub] + heads) + r" \\")
        ends = stub + np.cumsum([width for _, width in spans])
        rules = (f"\\cmidrule(lr){{{end - width + 1}-{end}}}" for end, (_, width) in zip(ends, spans, strict=True))
        lines.append(r"\midrule" if last else " ".join(rules))
    for row in layout.rows:
        cells = [escaping.latex(cell) for cell in row]
        lines.append(" & ".join(cells[:stub] + [cell.replace("-", "$-$") for cell in cells[stub:]]) + r" \\")
    return "\n".join(
        [
            r"\begin{table}[htbp]\centering\small",
            f"\\caption{{{escaping.latex(layout.title)}}}",
            f"\\begin{{tabular}}{{{'l' * stub}{'r' * len(layout.header[0])}}}",
            r"\toprule",
            *lines,
            r"\bottomrule",
            r"\end{tabular}",
            f"\\par\\smallskip{{\\footnotesize {escaping.latex(layout.note)}}}",
            "\\end{table}\n",
        ]
    )
