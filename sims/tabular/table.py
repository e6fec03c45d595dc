"""A user's table, as it was stored."""

import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from sims.text import LOOKALIKES

#: How far down a header may stand, below titles and notes.
HEADER_WITHIN = 50


def column_name(label: Any) -> str:
    """One spelling of a name's accents, spaces and minus signs."""
    return unicodedata.normalize("NFC", str(label)).translate(LOOKALIKES).strip()


def find_header(rows: Iterable[Sequence[Any]], wanted: Collection[str]) -> tuple[int, int, int]:
    """How many wanted columns the header names, its filled cells, and its place: the first row that has most of each."""
    folded = {name.casefold() for name in wanted}
    scores = []
    for row in rows:
        names = [column_name(cell).casefold() for cell in row if cell not in (None, "")]
        # R and pandas leave the first header empty, above the rows' names.
        scores.append((len(folded.intersection(names)), len(names) + (len(names) > 1 and row[0] in (None, ""))))
    scores = scores or [(0, 0)]
    return *max(scores), scores.index(max(scores))


@dataclass(frozen=True)
class Table:
    """The `cells` below the header, and what their source says about them.

    Attributes
    ----------
    lines : each row's line in a text file or a spreadsheet. Only in those may text stand for a number.
    delimiter : a text file's.
    dates : the days that a Stata file's numbers stand for, by column.
    labelled : the columns whose numbers have Stata's value labels.
    notes : what the user should know of how it was read.
    """

    cells: pd.DataFrame
    lines: Sequence[int] | None = None
    delimiter: str | None = None
    dates: Mapping[str, pd.Series] = field(default_factory=dict)
    labelled: Collection[str] = ()
    notes: Sequence[str] = ()

    @property
    def is_typed(self) -> bool:
        return self.lines is None

    def place(self, row: int) -> str:
        """Where the user finds the row that stands at this place, from 0."""
        return f"data row {row + 1}" + ("" if self.lines is None else f" (line {self.lines[row]})")
