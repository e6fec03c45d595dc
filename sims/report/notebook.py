"""Tables as a Python session shows them: as plain text, and as HTML in a notebook."""

from collections.abc import Mapping
from html import escape

import pandas as pd

from sims.report import tables
from sims.report.tables import TableLayout


def as_html(layout: TableLayout) -> str:
    """The table with its title and note, all escaped."""
    lines = ["<table>", f"<caption>{escape(layout.title)}</caption>", "<thead>"]
    for level, spans in enumerate(layout.spans, start=1):
        stub = layout.stub if level == len(layout.header) else [""] * len(layout.stub)
        heads = [f"<th>{escape(name)}</th>" for name in stub]
        heads += [f'<th colspan="{width}" style="text-align: center">{escape(label)}</th>' for label, width in spans]
        lines.append(f"<tr>{''.join(heads)}</tr>")
    lines.append("</thead><tbody>")
    for row in layout.rows:
        tags = ["th"] * len(layout.stub) + ["td"] * len(layout.header[0])
        cells = [f"<{tag}>{escape(cell)}</{tag}>" for tag, cell in zip(tags, row, strict=True)]
        lines.append(f"<tr>{''.join(cells)}</tr>")
    return "\n".join([*lines, "</tbody></table>", f"<p><small>{escape(layout.note)}</small></p>"])


def as_text(layout: TableLayout) -> str:
    """The table in aligned columns, with its title and note."""
    rows = [[""] * len(layout.stub) + level for level in layout.header[:-1]]
    rows += [layout.stub + layout.header[-1], *layout.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in rows]
    return "\n".join(filter(None, [layout.title, *lines, layout.note]))


def facts_as_html(heading: str, facts: Mapping[str, str]) -> str:
    """A table of two columns, all escaped."""
    left = 'style="text-align: left"'
    rows = [f"<tr><th {left}>{escape(name)}</th><td {left}>{escape(fact)}</td></tr>" for name, fact in facts.items()]
    return "\n".join(["<table>", f'<tr><th colspan="2" {left}>{escape(heading)}</th></tr>', *rows, "</table>"])


def facts_as_text(heading: str, facts: Mapping[str, str]) -> str:
    """The heading, and a line for each fact."""
    width = max(map(len, facts))
    return "\n".join([heading, *(f"  {name:<{width}}  {fact}" for name, fact in facts.items())])


class StudyTable:
    """A table of a study's results. It prints as text, and shows as a table in Jupyter.

    Attributes
    ----------
    frame : its numbers, unrounded and one a row: what the row is about, then value, mcse, reps and failed.
    """

    def __init__(self, frame: pd.DataFrame, layout: TableLayout) -> None:
        self.frame, self._layout = frame, layout

    def to_markdown(self) -> str:
        """The table in Markdown, with its title and note."""
        return tables.as_markdown(self._layout)

    def to_latex(self) -> str:
        """The table in LaTeX, which needs booktabs."""
        return tables.as_latex(self._layout)

    def __repr__(self) -> str:
        return as_text(self._layout)

    def _repr_html_(self) -> str:
        return as_html(self._layout)
