"""What a column holds: numbers, truth values, categories or missing. Stored types are kept, and doubt is refused."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dgp.errors import suggest
from sims.errors import InputError, argument, as_typed

# The alternatives are grouped, because before 2.3.3 pandas' `fullmatch` does not group them.
_MISSING = r"(?i)(?:|na|n/a|nan|<na>|null|\.[a-z]?|#(?:n/a|div/0!|value!|ref!|name\?|num!|null!|spill!|calc!))"
_TRUTH = "(?i)(?:true|false)"
_CODE = re.compile(r"-9{2,}(\.9+)?|9{3,}(\.9+)?")
_MOST_LEVELS = 30


def _number_pattern(decimal: str) -> str:
    mark, thousands = (r"\.", "[, ']") if decimal == "." else (",", "[. ']")
    return rf"[-+]?(([1-9]\d{{0,2}}({thousands}\d{{3}})+|\d+)({mark}\d*)?|{mark}\d+)([eE][-+]?\d+)?"


def _is_text(column: pd.Series) -> bool:
    return bool(pd.api.types.is_object_dtype(column) or pd.api.types.is_string_dtype(column.dtype))


def _trimmed(column: pd.Series) -> pd.Series:
    return column.astype("string[pyarrow]").str.strip()


def _tidied(column: pd.Series) -> pd.Series:
    text = _trimmed(column)
    return text.mask(text.str.fullmatch(_MISSING).fillna(True))


def _decimal_mark(texts: dict[str, pd.Series], others: pd.DataFrame, delimiter: str | None) -> str:
    """The mark that some value can only be read with, in the model's columns or else in the others."""
    unsure = None
    for group in (texts.items(), ((name, _tidied(column)) for name, column in others.items() if _is_text(column))):
        proof: dict[str, str] = {}
        for name, text in group:
            marked = text[text.str.contains(r"[.,]").fillna(False)]
            point, comma = (marked.str.fullmatch(_number_pattern(mark)) for mark in ".,")
            for mark, only in ((".", point & ~comma), (",", comma & ~point)):
                proof |= {mark: f"`{marked[only].iloc[0]}` in `{name}`"} if only.any() else {}
            either = marked[point & comma & (marked.str.contains(",") | (delimiter == ";"))]
            unsure = unsure or (f"`{either.iloc[0]}` in `{name}`" if len(either) and name in texts else None)
        if len(proof) > 1:
            raise InputError(
                f"the data mix decimal points and commas: {' and '.join(proof.values())}; make them one kind"
            )
        if proof or not unsure:
            return next(iter(proof), ".")
    raise InputError(
        f"{unsure} may have a decimal or a thousands mark; say which is decimal with "
        f"{argument('decimal', '.')} or {argument('decimal', ',')}"
    )


def _floats(column: pd.Series) -> pd.Series:
    return pd.Series(column.to_numpy(dtype=float, na_value=np.nan), column.index) if column.dtype != float else column


def _as_decimals(column: pd.Series) -> pd.Series:
    """Float32 values as the decimals that they stand for, since a stored 3.1 is otherwise less than 3.1."""
    if getattr(column.dtype, "numpy_dtype", column.dtype) != np.float32:
        return _floats(column)
    values, places = np.unique(_floats(column).to_numpy(np.float32), return_inverse=True)
    return pd.Series(values.astype(str).astype(float)[places], column.index)


def _whole_if_possible(numbers: pd.Series) -> pd.Series:
    """So that a category is called 3, not 3.0."""
    present = numbers.dropna()
    return numbers.astype("Int64") if (present.abs() < 2**53).all() and not (present % 1).any() else numbers


def _categories(text: pd.Series, order: pd.Series | None = None) -> pd.Series:
    """One spelling of each accent. `order` gives the number that each spelling stands for."""
    codes, spellings = pd.factorize(text)
    composed = pd.Series([unicodedata.normalize("NFC", each) for each in spellings], dtype=object)
    keys = composed if order is None else pd.Series(order.groupby(codes).first().loc[0:].to_numpy())
    levels = pd.Index(composed[keys.sort_values(kind="stable").index].unique(), dtype=object)
    return pd.Series(pd.Categorical.from_codes(np.append(levels.get_indexer(composed), -1)[codes], levels), text.index)


@dataclass(frozen=True)
class Uses:
    """Of columns: in arithmetic or as a bare term; as a category or group; and as whatever they hold.

    Some of those are also `compared` with something.
    """

    values: Sequence[str] = ()
    labels: Sequence[str] = ()
    either: Sequence[str] = ()
    compared: Sequence[str] = ()

    @property
    def every(self) -> list[str]:
        return list(dict.fromkeys([*self.values, *self.labels, *self.either]))


class Columns:
    """The columns that are used. `values` holds float64, or categories, and `labels` the same as categories know them.

    `missing` lists further values that mean missing. `blank` marks the rows that are wholly empty.
    """

    def __init__(
        self, data: pd.DataFrame, uses: Uses, decimal: str | None = None, missing: Sequence[object] = ()
    ) -> None:
        self._uses, self._untyped = uses, data.attrs.get("untyped", False)
        self._missing = [str(each).strip() for each in missing]
        self.notes: list[str] = []
        data = _with_names(data, uses.every)
        _refuse_totals(data)
        others = data.drop(columns=uses.every)
        texts = {
            name: self._text(data[name])
            for name in uses.every
            if _is_text(data[name]) and not _holds_numbers(data[name])
        }
        if self._untyped:
            texts, decimal = self._with_one_mark(data, texts, others, decimal)
        self._decimal = decimal or "."
        read = {
            name: self._from_text(name, texts[name], data[name])
            if name in texts
            else self._from_stored(name, data[name])
            for name in uses.every
        }
        self.values = pd.DataFrame({name: values for name, (values, _) in read.items()}, index=data.index, copy=False)
        self.labels = {name: labels for name, (_, labels) in read.items() if labels is not None}
        self.blank = self.values.isna().all(axis=1)
        rows = others[self.blank].to_numpy()
        self.blank[self.blank] = np.array(
            [all(pd.isna(cell) is True or not str(cell).strip() for cell in row) for row in rows], dtype=bool
        )
        labelled = set(data.attrs.get("labelled", ())) & set(uses.values) - set(uses.labels)
        self.notes += [
            f"`{name}` has value labels but is used as a number; write C({name}) for categories."
            for name in sorted(labelled)
        ]

    def _text(self, column: pd.Series) -> pd.Series:
        text = _tidied(column) if self._untyped else _trimmed(column)
        return text.mask(text.isin(self._missing)) if self._missing else text

    def _with_one_mark(
        self, data: pd.DataFrame, texts: dict[str, pd.Series], others: pd.DataFrame, decimal: str | None
    ) -> tuple[dict[str, pd.Series], str]:
        """A spreadsheet's own numbers carry no marks, whatever the text cells beside them use."""
        counted = [name for name in texts if name in self._uses.values or name in self._uses.either]
        own = {
            name: data[name].map(lambda cell: isinstance(cell, int | float))
            for name in counted
            if data[name].dtype == object
        }
        written = {name: texts[name].mask(own[name]) if name in own else texts[name] for name in counted}
        mark = decimal or _decimal_mark(written, others, data.attrs.get("delimiter"))
        marked = {
            name: texts[name].mask(cells, texts[name].str.replace(".", mark, regex=False))
            for name, cells in own.items()
        }
        return texts | marked, mark

    def _without_codes(self, name: str, numbers: pd.Series) -> pd.Series:
        codes = pd.to_numeric(pd.Series(self._missing, dtype=object).str.replace(",", "."), errors="coerce")
        for code in codes.dropna():
            numbers = numbers.mask((numbers == code) | (numbers == float(np.float32(code))))
        if name in self._uses.values and (code := _likely_code(numbers)):
            remedy = as_typed(f"--missing={code}", f"missing={code}")
            self.notes.append(
                f"`{name}` is {code} in {np.isclose(numbers, float(code), 1e-7, 0).sum():,} rows, far from its other values. It "
                f"was used as data; if it is a code for missing, give {remedy}."
            )
        return numbers

    def _from_stored(self, name: str, column: pd.Series) -> tuple[pd.Series, pd.Series | None]:
        if isinstance(column.dtype, pd.CategoricalDtype):
            column = column.mask(column.astype(str).isin(self._missing)) if self._missing else column
            return column, column
        if pd.api.types.is_numeric_dtype(column) or pd.api.types.is_bool_dtype(column) or _holds_numbers(column):
            numbers = self._without_codes(
                name, _as_decimals(column) if name in self._uses.compared else _floats(column)
            )
            if name not in self._uses.labels:
                return numbers, None
            # Long identifiers would collide as floats.
            exact = pd.api.types.infer_dtype(column) in ("integer", "boolean")
            return numbers, column.convert_dtypes().mask(numbers.isna()) if exact else _whole_if_possible(numbers)
        if name in self._uses.values:
            raise InputError(
                f"the column `{name}` holds {column.dtype} values; turn them into numbers, or write C({name})"
            )
        return column, column

    def _from_text(self, name: str, text: pd.Series, raw: pd.Series) -> tuple[pd.Series, pd.Series | None]:
        present = text.dropna()
        numeric = present.str.fullmatch(_number_pattern(self._decimal))
        if self._untyped and numeric.all():
            return self._from_written_numbers(name, text)
        if self._untyped and present.str.fullmatch(_TRUTH).all():
            truth = _floats(text.str.lower() == "true")
            return truth, _whole_if_possible(truth)
        if name in self._uses.values:
            self._require_categories(name, present, numeric)
        categories = _categories(text)
        self._check_spellings(name, pd.Series(categories.cat.categories, dtype=object), raw)
        return categories, categories

    def _from_written_numbers(self, name: str, text: pd.Series) -> tuple[pd.Series, pd.Series | None]:
        thousands = "[, ']" if self._decimal == "." else "[. ']"
        digits = text.str.replace(thousands, "", regex=True).str.replace(",", ".", regex=False)
        numbers = self._without_codes(name, _floats(digits.astype("float64[pyarrow]")))
        if name not in self._uses.labels:
            return numbers, None
        text = text.mask(numbers.isna())
        spellings, values = text.nunique(), numbers.nunique()
        if spellings == values and not text.str.match(r"0\d").any():
            return numbers, _whole_if_possible(numbers)
        if spellings > values:
            self.notes.append(
                f"`{name}` has {spellings} categories as it is spelled, although they are only {values} different numbers."
            )
        return numbers, _categories(text, numbers)

    def _require_categories(self, name: str, present: pd.Series, numeric: pd.Series) -> None:
        """Text that is not in C() must plainly be categories."""
        if len(present) and numeric.all():
            raise InputError(
                f"the column `{name}` is stored as text, such as `{present.iloc[0]}`; convert it to numbers, or write "
                f"C({name}) if it is categorical"
            )
        if (
            numeric.any()
            or present.nunique() > _MOST_LEVELS
            or (len(present) and present.str.fullmatch(r"[\W\d]*\d[\W\d]*").all())
        ):
            row = (~numeric).idxmax()
            raise InputError(
                f"the column `{name}` holds `{present[row]}` in data row {row + 1}, which is not a number. Correct it, name "
                f"it with {argument('missing')}, or if the column is categorical write C({name}) in a formula."
            )

    def _check_spellings(self, name: str, spellings: pd.Series, raw: pd.Series) -> None:
        alike = spellings[spellings.str.casefold().duplicated(keep=False)]
        if alike.size and (self._untyped or name in self._uses.values):
            raise InputError(
                f"the column `{name}` holds both `{alike.iloc[0]}` and other letter cases of it; spell them alike"
            )
        written = _trimmed(raw).dropna()
        marks = written[written.str.fullmatch(_MISSING) & ~written.isin(self._missing)]
        if self._untyped and (marks == "NA").any():
            self.notes.append(f"`NA` in `{name}` is read as missing; if it is a category, spell it otherwise.")
        elif not self._untyped and len(marks):
            mark = marks.iloc[0]
            remedy = as_typed(f"--missing '{mark}'", f"missing={mark!r}")
            self.notes.append(
                f"The text `{mark}` in `{name}` is a category of its own; if it means missing, give {remedy}."
            )


def _holds_numbers(column: pd.Series) -> bool:
    """Of a column of Python objects."""
    kinds = ("integer", "floating", "mixed-integer-float", "decimal", "boolean")
    return bool(column.dtype == object and pd.api.types.infer_dtype(column) in kinds)


def _likely_code(numbers: pd.Series) -> str | None:
    """A run of nines at one end of the values, and well beyond the rest."""
    for end in (numbers.min(), numbers.max()):
        if _CODE.fullmatch(written := f"{end:.7g}") and len(rest := numbers[numbers != end].dropna()) > 1:
            low, high = rest.min(), rest.max()
            if max(low - end, end - high) > high - low or end < 0 <= low:
                return written
    return None


def _with_names(data: pd.DataFrame, used: Sequence[str]) -> pd.DataFrame:
    """The data with its columns spelled as they are used, if only their letter case differs."""
    for name in used:
        alike = [column for column in data if column.casefold() == name.casefold()]
        if len(alike) == 1 and alike[0] not in used:
            data = data.rename(columns={alike[0]: name})
        if name not in data:
            raise InputError(f"the data have no column `{name}`. {suggest(name, data.columns)}")
        if list(data.columns).count(name) > 1:
            raise InputError(f"the data have two columns named `{name}`; rename one")
    return data


def _refuse_totals(data: pd.DataFrame) -> None:
    for place, cell in enumerate(data.iloc[-1]) if len(data) else ():
        if str(cell).strip().lower().rstrip(":") in ("total", "sum") and (data.iloc[:, place] == cell).sum() == 1:
            raise InputError("the last row holds totals, not an observation; remove it")
