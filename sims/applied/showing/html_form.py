"""Results as HTML, for Jupyter."""

from collections.abc import Sequence
from html import escape

import pandas as pd

from sims.applied.showing.contents import FitContents
from sims.applied.showing.text_form import summary_rows, summary_sentences

#: Without these classes, Jupyter sets whatever stands between two $ as mathematics.
_PLAIN_TEXT = "tex2jax_ignore mathjax_ignore"


def _row(cells: Sequence[str], tag: str) -> str:
    name, *values = map(escape, cells)
    others = "".join(f'<{tag} style="text-align: right; white-space: nowrap">{value}</{tag}>' for value in values)
    return f'<tr><th style="text-align: left">{name}</th>{others}</tr>'


def html_page(
    heading: str,
    header: Sequence[str],
    rows: Sequence[Sequence[str]],
    sentences: Sequence[str],
    singles: pd.DataFrame | None,
) -> str:
    """A table whose rows start with their names, with sentences below it and any single estimates. All text is escaped."""
    lines = [f"<p>{escape(heading)}</p>"] if heading else []
    lines += ["<table>", f"<thead>{_row(header, 'th')}</thead>", "<tbody>"]
    lines += [*(_row(row, "td") for row in rows), "</tbody>", "</table>"]
    if sentences:
        lines.append(f"<p>{'<br>'.join(map(escape, sentences))}</p>")
    if singles is not None:
        lines += ["<p>Single estimators:</p>", singles.to_html(border=0)]
    return "\n".join([f'<div class="{_PLAIN_TEXT}">', *lines, "</div>"])


def as_html(result: FitContents) -> str:
    """What the summary says."""
    header = ["", *result.params.columns]
    return html_page(result._heading, header, summary_rows(result), summary_sentences(result), result.singles)
