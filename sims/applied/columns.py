"""What the text in a column means: numbers, truth values, categories or missing. Whatever is in doubt is refused."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from dgp.errors import suggest
from sims.applied.files import column_name
from sims.errors import InputError

_MISSING = r"(?i)|na|n/a|#n/a|nan|<na>|null|\.[a-z]?"
_MOST_LEVELS = 30


def _number_pattern(decimal: str) -> str:
    mark, thousands = (r"\.", "[, ']") if decimal == "." else (",", "[. ']")
    return rf"[-+]?(([1-9]\d{{0,2}}({thousands}\d{{3}})+|\d+)({mark}\d*)?|{mark}\d+)([eE][-+]?\d+)?"


def _is_text(column: pd.Series) -> bool:
    return bool(pd.api.types.is_object_dtype(column) or pd.api.types.is_string_dtype(column.dtype))


def _tidied(column: pd.Series) -> pd.Series:
    text = column.astype("string[pyarrow]").str.strip()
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
        f"{unsure} may have a decimal or a thousands mark; say which is decimal with --decimal . or --decimal ,"
    )


def _converted(name: str, text: pd.Series, decimal: str, categorical: bool) -> pd.Series:
    present = text.dropna()
    numeric = present.str.fullmatch(_number_pattern(decimal))
    if numeric.all():
        digits = text.str.replace("[, ']" if decimal == "." else "[. ']", "", regex=True).str.replace(
            ",", ".", regex=False
        )
        # Long identifiers would collide as floats.
        return (
            text.astype(object)
            if categorical and present.str.len().max() > 15
            else digits.astype("float64[pyarrow]").astype(float)
        )
    if present.str.fullmatch("(?i)true|false").all():
        return text.str.lower().map({"true": 1.0, "false": 0.0}).astype(float)
    if not categorical and (
        numeric.any() or present.nunique() > _MOST_LEVELS or present.str.fullmatch(r"[\W\d]*\d[\W\d]*").all()
    ):
        row = (~numeric).idxmax()
        raise InputError(
            f"the column `{name}` holds `{present[row]}` in data row {row + 1}, which is not a number. Correct it, write NA "
            f"if it is missing, or write C({name}) if the column is categorical."
        )
    spellings = pd.Series(present.unique())
    if (alike := spellings[spellings.str.casefold().duplicated(keep=False)]).size:
        raise InputError(
            f"the column `{name}` holds both `{alike.iloc[0]}` and other letter cases of it; spell them alike"
        )
    return text.astype(object).where(text.notna(), None)


def model_columns(
    data: pd.DataFrame, used: Sequence[str], categorical: Collection[str], decimal: str | None = None
) -> tuple[pd.DataFrame, int]:
    """The used columns in the rows where none is missing, and how many rows were left out. Empty rows do not count."""
    data = data.rename(columns=column_name).reset_index(drop=True)
    for name in used:
        alike = [column for column in data if column.casefold() == name.casefold()]
        if len(alike) == 1 and alike[0] not in used:
            data = data.rename(columns={alike[0]: name})
        if name not in data:
            raise InputError(f"the data have no column `{name}`. {suggest(name, data.columns)}")
        if list(data.columns).count(name) > 1:
            raise InputError(f"the data have two columns named `{name}`; rename one")
    for place, cell in enumerate(data.iloc[-1]) if len(data) else ():
        if str(cell).strip().lower().rstrip(":") in ("total", "sum") and (data.iloc[:, place] == cell).sum() == 1:
            raise InputError("the last row holds totals, not an observation; remove it")
    others = data.drop(columns=list(used))
    # A spreadsheet's own numbers carry no marks, whatever the text cells beside them use.
    own = {
        name: data[name].map(lambda cell: isinstance(cell, int | float)) for name in used if data[name].dtype == object
    }
    texts = {name: _tidied(data[name]) for name in used if _is_text(data[name])}
    typed = {name: text.mask(own[name]) if name in own else text for name, text in texts.items()}
    decimal = decimal or _decimal_mark(typed, others, data.attrs.get("delimiter"))
    columns = {}
    for name in used:
        column = data[name]
        if name in texts:
            text = (
                texts[name].mask(own[name], texts[name].str.replace(".", decimal, regex=False))
                if name in own
                else texts[name]
            )
            column = _converted(name, text, decimal, name in categorical)
        elif pd.api.types.is_numeric_dtype(column):
            column = column if name in categorical else column.astype(float)
        elif name not in categorical and not isinstance(column.dtype, pd.CategoricalDtype):
            raise InputError(
                f"the column `{name}` holds {column.dtype} values; turn them into numbers, or write C({name})"
            )
        columns[name] = column
    frame = pd.DataFrame(columns)
    complete, blank = frame.notna().all(axis=1), frame.isna().all(axis=1)
    empty = sum(all(pd.isna(cell) is True or not str(cell).strip() for cell in row) for row in others[blank].to_numpy())
    if not complete.any():
        raise InputError(f"no row has all of {', '.join(used)}; `{frame.isna().sum().idxmax()}` is missing most often")
    frame = frame if complete.all() else frame[complete]
    for name in used:
        if isinstance(frame[name].dtype, pd.CategoricalDtype):
            frame[name] = frame[name].cat.remove_unused_categories()
        elif (
            name in categorical
            and frame[name].dtype == float
            and (np.abs(frame[name]) < 2**53).all()
            and not (frame[name] % 1).any()
        ):
            frame[name] = frame[name].astype(np.int64)
    return frame, int((~complete).sum()) - empty
