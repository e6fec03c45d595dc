"""What a column holds: numbers, truth values, categories or missing. Stored types are kept, and doubt is refused."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dgp.errors import suggest
from sims.errors import InputError, argument, as_typed
from sims.tabular.cells import MISSING, decimal_mark, numbers_in, present_text, trimmed
from sims.tabular.table import Table

_CODE = re.compile(r"-9{2,}(\.9+)?|9{3,}(\.9+)?")
_MOST_LEVELS = 30
_NUMERIC = ("integer", "floating", "mixed-integer-float", "decimal", "boolean")


@dataclass(frozen=True)
class Uses:
    """The columns that are used as numbers (`values`), as categories or groups (`labels`), and as whatever they hold.

    Some of them are also `compared` with something.
    """

    values: Sequence[str] = ()
    labels: Sequence[str] = ()
    either: Sequence[str] = ()
    compared: Sequence[str] = ()

    @property
    def every(self) -> list[str]:
        return list(dict.fromkeys([*self.values, *self.labels, *self.either]))


def _header_of(name: str, headers: Sequence[str]) -> str:
    """The header that spells the name, or else the one that differs from it in letter case alone."""
    alike = [each for each in headers if each == name] or [
        each for each in headers if each.casefold() == name.casefold()
    ]
    if not alike:
        raise InputError(f"the data have no column `{name}`. {suggest(name, headers)}")
    if len(alike) > 1:
        raise InputError(f"the data have two columns named `{name}`; rename one")
    return alike[0]


def _whole_if_possible(numbers: pd.Series) -> pd.Series:
    """The numbers as integers if all are whole, so that a category is called 3, not 3.0."""
    present = numbers.dropna()
    return numbers.astype("Int64") if (present.abs() < 2**53).all() and not (present % 1).any() else numbers


def _categories(text: pd.Series) -> pd.Series:
    """The text as categories in alphabetical order, with one spelling of each accent."""
    codes, spellings = pd.factorize(text)
    composed = pd.Categorical([unicodedata.normalize("NFC", each) for each in spellings])
    return pd.Series(composed.take(codes, allow_fill=True), text.index)


def _likely_code(numbers: pd.Series) -> str | None:
    """A run of nines at one end of the values, and well beyond the rest."""
    for end in (numbers.min(), numbers.max()):
        if _CODE.fullmatch(written := f"{end:.7g}") and len(rest := numbers[numbers != end].dropna()) > 1:
            low, high = rest.min(), rest.max()
            if max(low - end, end - high) > high - low or end < 0 <= low:
                return written
    return None


class Columns:
    """The columns that are used, with the rows numbered from 0. `missing` lists further values that mean missing.

    `values` holds float64, dates or categories. `labels` holds those columns that are groups, as they are spelled.
    """

    def __init__(self, table: Table, uses: Uses, decimal: str | None, missing: Sequence[object]) -> None:
        self._table = table = replace(table, cells=table.cells.reset_index(drop=True))
        self._uses, self._missing = uses, [str(each).strip() for each in missing]
        headers = {name: _header_of(name, list(table.cells.columns)) for name in uses.every}
        counted = [headers[name] for name in (*uses.values, *uses.either)]
        self._mark = decimal or ("." if table.is_typed else decimal_mark(table, counted))
        self.labels: dict[str, pd.Series] = {}
        self.dates = {name: table.dates[header] for name, header in headers.items() if header in table.dates}
        self.notes = [*table.notes] + [
            f"`{name}` has value labels but is used as a number; write C({name}) for categories."
            for name in sorted(set(uses.values) - set(uses.labels))
            if headers[name] in table.labelled
        ]
        read = {name: self._read(name, table.cells[header]) for name, header in headers.items()}
        self.values = pd.DataFrame(read, table.cells.index, copy=False)
        self.labels = {
            name: self.labels.get(name, read[name]) for name in read if name in uses.labels or read[name].dtype != float
        }

    def _read(self, name: str, column: pd.Series) -> pd.Series:
        kind = pd.api.types.infer_dtype(column)
        if kind == "categorical":
            return column.mask(column.astype(str).isin(self._missing)) if self._missing else column
        if kind in _NUMERIC:
            return self._from_numbers(name, column, is_exact=kind in ("integer", "boolean"))
        if pd.api.types.is_string_dtype(column.dtype):
            return self._from_text(name, column)
        if name in self._uses.values:
            raise InputError(
                f"the column `{name}` holds {column.dtype} values; turn them into numbers, or write C({name})"
            )
        return column

    def _without_codes(self, name: str, numbers: pd.Series) -> pd.Series:
        for code in pd.to_numeric([each.replace(",", ".") for each in self._missing], errors="coerce"):
            numbers = numbers.mask((numbers == code) | (numbers == float(np.float32(code))))
        if name in self._uses.values and (code := _likely_code(numbers)):
            remedy = as_typed(f"--missing={code}", f"missing={code}")
            self.notes.append(
                f"`{name}` is {code} in {np.isclose(numbers, float(code), 1e-7, 0).sum():,} rows, far from its other values. It "
                f"was used as data; if it is a code for missing, give {remedy}."
            )
        return numbers

    def _from_numbers(self, name: str, column: pd.Series, is_exact: bool) -> pd.Series:
        values = column.to_numpy() if column.dtype == float else column.to_numpy(dtype=float, na_value=np.nan)
        if name in self._uses.compared and getattr(column.dtype, "numpy_dtype", column.dtype) == np.float32:
            # As the decimals that they stand for, since a stored 3.1 is otherwise less than 3.1.
            distinct, places = np.unique(values.astype(np.float32), return_inverse=True)
            values = distinct.astype(str).astype(float)[places]
        numbers = self._without_codes(name, pd.Series(values, copy=False))
        if name in self._uses.labels:  # long identifiers would collide as floats
            self.labels[name] = (
                column.convert_dtypes().mask(numbers.isna()) if is_exact else _whole_if_possible(numbers)
            )
        return numbers

    def _from_text(self, name: str, column: pd.Series) -> pd.Series:
        is_typed = self._table.is_typed
        text = trimmed(column) if is_typed else present_text(column)
        text = text.mask(text.isin(self._missing)) if self._missing else text
        numbers = numbers_in(column, self._mark).mask(text.isna())
        if not is_typed and numbers.count() == text.count():
            numbers = self._without_codes(name, numbers)
            if name in self._uses.labels:
                self.labels[name] = self._as_spelled(name, numbers, text.mask(numbers.isna()))
            return numbers
        if not is_typed and text.dropna().str.fullmatch("(?i)(?:true|false)").all():
            return self._from_numbers(name, text.str.lower().eq("true").astype("Int64"), is_exact=True)
        if name in self._uses.values:
            self._require_categories(name, text.dropna(), numbers[text.notna()])
        categories = _categories(text)
        self._check_spellings(name, categories.cat.categories, trimmed(column).dropna())
        return categories

    def _as_spelled(self, name: str, numbers: pd.Series, text: pd.Series) -> pd.Series:
        """A column's labels: its numbers, or its text where that says more, as for 1.1 and 1.10, or 007."""
        spellings, values = text.nunique(), numbers.nunique()
        if spellings == values and not text.str.match(r"0\d").any():
            return _whole_if_possible(numbers)
        if spellings > values:
            self.notes.append(
                f"`{name}` has {spellings} categories as it is spelled, but only {values} different numbers."
            )
        return _categories(text).cat.reorder_categories(
            numbers.groupby(text).first().sort_values(kind="stable").index.tolist()
        )

    def _require_categories(self, name: str, text: pd.Series, numbers: pd.Series) -> None:
        """Refuse text outside C(), unless it is plainly categories."""
        if len(text) and numbers.notna().all():
            raise InputError(
                f"the column `{name}` is stored as text, such as `{text.iloc[0]}`; convert it to numbers, or write "
                f"C({name}) if it is categorical"
            )
        if len(text) and (
            numbers.count() or text.nunique() > _MOST_LEVELS or text.str.fullmatch(r"[\W\d]*\d[\W\d]*").all()
        ):
            row = numbers.isna().idxmax()
            raise InputError(
                f"the column `{name}` holds `{text[row]}` in {self._table.place(row)}, which is not a number. Correct it, name "
                f"it with {argument('missing')}, or if the column is categorical write C({name})."
            )

    def _check_spellings(self, name: str, levels: pd.Index, written: pd.Series) -> None:
        is_typed, alike = self._table.is_typed, levels[levels.map(str.casefold).duplicated(keep=False)]
        if alike.size and (not is_typed or name in self._uses.values):
            raise InputError(
                f"the column `{name}` holds both `{alike[0]}` and other letter cases of it; spell them alike"
            )
        marks = written[written.str.fullmatch(MISSING) & ~written.isin(self._missing)]
        if not is_typed and (marks == "NA").any():
            self.notes.append(f"`NA` in `{name}` is read as missing; if it is a category, spell it otherwise.")
        elif is_typed and len(marks):
            remedy = as_typed(f"--missing '{marks.iloc[0]}'", f"missing={marks.iloc[0]!r}")
            self.notes.append(
                f"The text `{marks.iloc[0]}` in `{name}` is a category of its own; if it means missing, give {remedy}."
            )
