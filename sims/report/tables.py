"""A selection of a study's results, laid out as a table."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dgp.errors import DesignError
from sims.config.loading import LoadedStudy
from sims.config.schema import Exhibit, TableExhibit
from sims.report.escaping import BOLD
from sims.report.labels import labels_of
from sims.report.latex import bare_tabular, fits_a_page, latex_in_one, latex_in_pieces
from sims.report.layout import TableLayout, as_html, as_markdown, number, text_lines
from sims.results.query import BEYOND, dimensions, require, text_of, varying

_NAMED = ("estimator", "measure", "quantity")
_FAILED, _DOMINATED, _BEYOND = "†", "‡", "§"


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


def without_idle_target(frame: pd.DataFrame, spec: Exhibit) -> pd.DataFrame:
    """The frame without its `target`, if that tells no rows apart and holds `all`, our name for the whole vector."""
    if "target" not in frame or "target" in spec.placed or not (frame["target"] == "all").any():
        return frame
    rest = frame.drop(columns="target")
    return frame if not dimensions(rest) or rest.duplicated(dimensions(rest)).any() else rest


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
    return TableLayout(
        title, note, [labels.get(row, "" if row == "quantity" else row) for row in rows], header or [["value"]], body
    )


def _is_best(frame: pd.DataFrame, table: TableExhibit, rows: list[str]) -> pd.Series:
    """Which values are the best as printed: among the estimators or, if there is only one, within their row."""
    if table.bold is None:
        return pd.Series(False, index=frame.index)
    values = frame["value"].round(table.digits)
    shortfall = (
        (values - table.bold).abs() if isinstance(table.bold, float) else -values if table.bold == "max" else values
    )
    same = [name for name in varying(frame) if name != "estimator"] if "estimator" in varying(frame) else rows
    groups = frame.groupby(same, dropna=False).ngroup() if same else np.zeros(len(frame))
    return shortfall <= shortfall.groupby(groups).transform("min") + 1e-13


def lay_out(
    frame: pd.DataFrame, table: TableExhibit, labels: Mapping[str, str], failures: str = "failures.csv"
) -> TableLayout:
    """A selection as a table. Whatever varies and is not placed goes down the rows. Its note may point to `failures`."""
    require(frame, table.placed)
    frame, columns = without_idle_target(frame, table), table.columns
    if columns is None:
        columns = [name for name in _NAMED if name in varying(frame) and name not in (table.rows or ())]
    rows = list(table.rows or ())
    rows += [name for name in varying(frame) if name not in rows + columns]
    if len(set(rows + columns)) < len(rows + columns):
        raise DesignError("a column is placed twice in `rows` and `columns`; remove one")
    dominated = np.isfinite(frame["value"]) & frame["mcse"].isna() & (frame["reps"] > 1)
    beyond = frame.get(BEYOND, [False] * len(frame))
    cells = []
    flags = zip(_is_best(frame, table, rows), frame["failed"] > 0, dominated, beyond, strict=True)
    for value, mcse, (is_best, has_failed, is_dominated, is_beyond) in zip(
        frame["value"], frame["mcse"], flags, strict=True
    ):
        text = BOLD * is_best + number(value, table.digits)
        marks = _FAILED * has_failed + _DOMINATED * is_dominated + _BEYOND * is_beyond
        error = f"({number(mcse, table.digits)})" if table.show_mcse and mcse > 0 else ""
        cells.append(f"{text}{marks}\n{error}" if table.errors_below else f"{text} {error}".rstrip() + marks)
    notes = [table.note] + ["Monte Carlo standard errors are in parentheses."] * table.show_mcse
    if table.bold is not None:
        best = {"min": "least", "max": "greatest"}.get(str(table.bold), f"nearest to {table.bold}")
        notes.append(f"The {best} is in bold.")
    if most := frame["failed"].max():
        notes.append(
            f"{_FAILED} Some replications failed and are left out, {most:,.0f} in the worst cell; see {failures}."
        )
    if dominated.any():
        notes.append(f"{_DOMINATED} One replication dominates a mean behind this value, so it has no standard error.")
    if any(beyond):
        notes.append(f"{_BEYOND} The crossing lies beyond the grid, whose end stands for it.")
    title = shown(table.title, labels) or ", ".join(
        describe(name, frame[name].iloc[0], labels) for name in dimensions(frame) if name not in rows + columns
    )
    layout = pivot(frame, cells, rows, columns, labels, title, " ".join(notes).strip())
    return layout.in_two_rows(lambda cell: cell.partition("\n")) if table.errors_below else layout


class StudyTable:
    """A table of a study's results. It prints as text, and shows as a table in Jupyter.

    Attributes
    ----------
    frame : its numbers, unrounded and one a row: what the row is about, then value, mcse, reps and failed.
    """

    def __init__(self, frame: pd.DataFrame, spec: TableExhibit, study: LoadedStudy, failures: str) -> None:
        """The table of a selection of the study's results. Its note may point to `failures`."""
        self.frame, self._spec = frame, spec
        text, latex = labels_of(study), labels_of(study, as_latex=True)
        self._layout = lay_out(frame, spec, text, failures)
        self._for_latex = self._layout if latex == text else lay_out(frame, spec, latex, failures)
        if not fits_a_page(self._for_latex) and "errors_below" not in spec.model_fields_set:
            narrower = lay_out(frame, spec.model_copy(update={"errors_below": True}), latex, failures)
            if fits_a_page(narrower):
                self._for_latex = narrower

    def to_markdown(self) -> str:
        """The table in Markdown, with its title and note."""
        return as_markdown(self._layout)

    def to_latex(self) -> str:
        """The table in LaTeX, which needs booktabs."""
        if self._spec.bare:
            return bare_tabular(self._for_latex)
        if self._spec.split:
            return latex_in_pieces(self._for_latex, self._spec.latex_label)
        return latex_in_one(self._for_latex, 0, [], self._spec.latex_label)

    def __repr__(self) -> str:
        return "\n".join(filter(None, [self._layout.title, *text_lines(self._layout), self._layout.note]))

    def _repr_html_(self) -> str:
        return as_html(self._layout)
