"""The one model of a printed table, and that table as text, Markdown and HTML. `latex.py` writes it as LaTeX."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from html import escape
from itertools import groupby
from typing import Any

import numpy as np

from sims.report import escaping
from sims.report.escaping import BOLD

#: The digits that fit across the report, in a window of 1,280 pixels.
_PAGE_DIGITS = 140


@dataclass(frozen=True)
class TableLayout:
    """A table as it is printed, in plain text that each format escapes. page.json stores these fields.

    `stub` names the leading columns, which say what a row is about. `header` has, per level, one label for each of the
    other columns. A cell that starts with `BOLD` is set in bold. In HTML alone, a cell may also be a comparison:
    [the published number, ours, the verdict].
    """

    title: str
    note: str
    stub: list[str]
    header: list[list[str]]
    rows: list[list[Any]]

    @property
    def header_rows(self) -> list[tuple[list[str], list[tuple[str, int]]]]:
        """Each level of the header: its cells above the stub, and its labels with the number of columns that they span."""
        paths, rows = list(zip(*self.header, strict=True)), []
        for depth in range(1, len(self.header) + 1):
            spans = [(path[-1], len(list(run))) for path, run in groupby(path[:depth] for path in paths)]
            rows.append((self.stub if depth == len(self.header) else [""] * len(self.stub), spans))
        return rows

    def columns(self, start: int, stop: int) -> "TableLayout":
        """The stub with some of the other columns."""
        stub = len(self.stub)
        rows = [row[:stub] + row[stub + start : stub + stop] for row in self.rows]
        return replace(self, header=[level[start:stop] for level in self.header], rows=rows)

    def in_two_rows(self, partition: Callable[[str], tuple[str, str, str]]) -> "TableLayout":
        """The table with each cell parted as by `str.partition`, and the later parts in a row of their own."""
        stub, rows = len(self.stub), []
        for row in self.rows:
            parts = [partition(cell) for cell in row[stub:]]
            rows.append(row[:stub] + [first for first, _, _ in parts])
            if any(rest for _, _, rest in parts):
                rows.append([""] * stub + [(joint + rest).strip() for _, joint, rest in parts])
        return replace(self, rows=rows)


def pieces(
    count: int, cut: Callable[[int, int], TableLayout], fits: Callable[[TableLayout], bool]
) -> Iterator[TableLayout]:
    """The longest runs of `count` columns or rows that fit. A run has at least one."""
    start = 0
    for stop in range(1, count + 1):
        if stop == count or not fits(cut(start, stop + 1)):
            yield cut(start, stop)
            start = stop


def number(value: float, digits: int) -> str:
    """A number as text with `digits` decimals: scientific from 10⁷ on, and in words if it is not finite."""
    if not np.isfinite(value):
        return "no value" if np.isnan(value) else "infinite"
    if abs(value) >= 1e7:
        return f"{value:.{digits}e}"
    # A share such as 0.9335 is a tie, which the last bits of its sum must not decide.
    return f"{Decimal(f'{value:.{digits + 6}f}'):z.{digits}f}"


def text_lines(table: TableLayout, gap: int = 2, stub_left: bool = False) -> list[str]:
    """The header and the rows in columns that are `gap` spaces apart, and flush right unless `stub_left`."""
    rows = [[""] * len(table.stub) + level for level in table.header[:-1]]
    rows += [table.stub + table.header[-1], *([cell.removeprefix(BOLD) for cell in row] for row in table.rows)]
    columns = []
    for place, cells in enumerate(zip(*rows, strict=True)):
        pad = str.ljust if stub_left and place < len(table.stub) else str.rjust
        width = max(map(len, cells))
        columns.append([pad(cell, width) for cell in cells])
    return [(" " * gap).join(cells) for cells in zip(*columns, strict=True)]


def _markdown_cell(cell: str) -> str:
    return f"**{escaping.markdown(cell[1:])}**" if cell.startswith(BOLD) else escaping.markdown(cell)


def as_markdown(table: TableLayout) -> str:
    """The table in Markdown, with its title and note. The header's levels are joined into one row."""
    heads = table.stub + [", ".join(filter(None, path)) for path in zip(*table.header, strict=True)]
    rule = ["---"] * len(table.stub) + ["--:"] * len(table.header[0])
    rows = [map(escaping.markdown, heads), rule, *(map(_markdown_cell, row) for row in table.rows)]
    lines = [f"**{escaping.markdown(table.title)}**", ""] if table.title else []
    lines += [f"| {' | '.join(row)} |" for row in rows]
    return "\n".join([*lines, "", escaping.markdown(table.note)]).rstrip() + "\n"


def _html_stub(names: list[str]) -> str:
    return "".join(f'<th style="text-align: left; white-space: pre-wrap">{escape(name)}</th>' for name in names)


def _html_cell(cell: str | list[str]) -> str:
    if isinstance(cell, str):
        return f"<td><b>{escape(cell[1:])}</b></td>" if cell.startswith(BOLD) else f"<td>{escape(cell)}</td>"
    theirs, ours, verdict = map(escape, cell)
    below = {"differs": f"≠ {ours}", "inconclusive": f"? {ours}", "not run": verdict}.get(verdict, ours)
    return f'<td class="{verdict}"><span class="theirs">{theirs}</span><br/>{below}</td>'


def _fits_the_page(table: TableLayout) -> bool:
    """Whether the table fits across the report. Headings break between their words."""
    heads = zip(*([""] * len(table.stub) + level for level in table.header), strict=True)
    width = 0.0
    for cells, labels in zip(zip(*table.rows, strict=True), heads, strict=True):
        texts = [cell if isinstance(cell, str) else f"≠ {max(cell[:2], key=len)}" for cell in cells]
        width += 2.2 + max(map(len, [*texts, *" ".join(labels).split()]))
    return width <= _PAGE_DIGITS


def html_grids(table: TableLayout) -> str:
    """The table in as many strips as keep it within the report's width."""
    return "\n".join(map(html_grid, pieces(len(table.header[0]), table.columns, _fits_the_page)))


def html_grid(table: TableLayout) -> str:
    """The header and the rows as an HTML table, without the title and the note. Only one without a header wraps."""
    lines, stub = ["<table><thead>"], len(table.stub)
    for names, spans in table.header_rows:
        heads = (f'<th colspan="{width}" style="text-align: center">{escape(label)}</th>' for label, width in spans)
        lines.append(f"<tr>{_html_stub(names)}{''.join(heads)}</tr>")
    lines.append('</thead><tbody style="white-space: nowrap">' if table.header else "</thead><tbody>")
    lines += [f"<tr>{_html_stub(row[:stub])}{''.join(map(_html_cell, row[stub:]))}</tr>" for row in table.rows]
    return "\n".join([*lines, "</tbody></table>"])


def html_paragraph(text: str) -> str:
    """Text as a paragraph of HTML that keeps its line breaks, or nothing if it is empty."""
    return text and f"<p>{escape(text)}</p>".replace("\n", "<br>")


def as_html(table: TableLayout, more_html: str = "") -> str:
    """The table for Jupyter, between its title and its note, and then `more_html`."""
    title, note = html_paragraph(table.title), html_paragraph(table.note)
    # Without these classes, Jupyter sets whatever stands between two $ as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{title}\n{html_grid(table)}\n{note}{more_html}</div>'
