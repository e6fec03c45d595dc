"""What the cells of a text file or a spreadsheet mean: a number, a missing value or text."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sims.errors import InputError, argument
from sims.tabular.table import Table

# The alternatives are grouped, because before 2.3.3 pandas' `fullmatch` does not group them.
MISSING = r"(?i)(?:|na|n/a|nan|<na>|null|\.[a-z]?|#(?:n/a|div/0!|value!|ref!|name\?|num!|null!|spill!|calc!))"
_THOUSANDS = {".": "[, ']", ",": "[. ']"}
_NUMBER = {
    mark: rf"[-+]?(([1-9]\d{{0,2}}({thousands}\d{{3}})+|\d+)([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?"
    for mark, thousands in _THOUSANDS.items()
}


def trimmed(cells: pd.Series) -> pd.Series:
    """The cells as text, without the spaces around it."""
    return cells.astype("string[pyarrow]").str.strip()


def present_text(cells: pd.Series) -> pd.Series:
    """The cells as trimmed text, and NA where they say that the value is missing."""
    text = trimmed(cells)
    return text.mask(text.str.fullmatch(MISSING).fillna(True))


def is_empty(cells: pd.DataFrame) -> pd.Series:
    """Whether each row has nothing in it."""
    empty = np.ones(len(cells), dtype=bool)
    for _, column in cells.items():
        empty[empty] = trimmed(column[empty]).fillna("") == ""
    return pd.Series(empty, cells.index)


def _is_own_number(cells: pd.Series) -> pd.Series:
    """Which cells are stored as numbers, as a spreadsheet's may be. They have no mark, whatever the text beside them has."""
    if cells.dtype != object:
        return pd.Series(pd.api.types.is_numeric_dtype(cells), cells.index)
    return cells.map(lambda cell: type(cell) in (int, float)).astype(bool)


def plain_digits(cells: pd.Series, mark: str) -> pd.Series:
    """The numbers that have this decimal mark, as text with a decimal point and no other mark. NA for any other cell."""
    text = trimmed(cells)
    written = text.where(text.str.fullmatch(_NUMBER[mark]).fillna(False))
    digits = written.str.replace(_THOUSANDS[mark], "", regex=True).str.replace(",", ".", regex=False)
    return digits.mask(_is_own_number(cells), text)


def numbers_in(cells: pd.Series, mark: str) -> pd.Series:
    """The cells as floats, with this decimal mark. NaN where a cell is no number."""
    return pd.Series(plain_digits(cells, mark).astype("float64[pyarrow]").to_numpy(float, na_value=np.nan), cells.index)


def decimal_mark(table: Table, used: Sequence[str], remedy: str | None = None) -> str:
    """The mark that some number can only be read with, in the `used` columns or else in any. Doubt is refused."""
    doubt = None
    for columns in (table.cells.loc[:, table.cells.columns.isin(used)], table.cells):
        proofs = {}
        for name, cells in columns.items():
            text = trimmed(cells)[~_is_own_number(cells)].dropna()
            marked = text[text.str.contains("[.,]")]
            point, comma = (marked.str.fullmatch(_NUMBER[mark]) for mark in ".,")
            for mark, proving in ((".", marked[point & ~comma]), (",", marked[comma & ~point])):
                if len(proving):
                    proofs[mark] = f"`{proving.iloc[0]}` in `{name}`"
            either = marked[point & comma & (marked.str.contains(",") | (table.delimiter == ";"))]
            if len(either) and not doubt:
                doubt = f"`{either.iloc[0]}` in `{name}`"
        if len(proofs) > 1:
            raise InputError(
                f"the data mix decimal points and commas: {' and '.join(proofs.values())}; make them one kind"
            )
        if proofs or not doubt:
            return next(iter(proofs), ".")
    remedy = remedy or f"say which is decimal with {argument('decimal', '.')} or {argument('decimal', ',')}"
    raise InputError(f"{doubt} may have a decimal or a thousands mark; {remedy}")
