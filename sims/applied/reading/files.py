"""Data as people have them. Text stays text here; `columns.py` decides what it means.

A frame's `attrs` say whether its source is `untyped`, as CSV and spreadsheets are, so that its text may be numbers.
"""

import csv
import io
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from runners.threads import caught_warnings
from sims.errors import InputError, argument
from sims.text import LOOKALIKES, read_text

_DELIMITERS = ",;\t|"
_NOT_READ = (".xls", ".ods", ".sav", ".rds", ".rdata", ".sas7bdat", ".zip", ".dta.gz", ".tar.gz")
#: How far down a header may stand, below titles and notes.
_HEADER_WITHIN = 50


def column_name(label: Any) -> str:
    """One spelling of a name's accents, spaces and minus signs."""
    return unicodedata.normalize("NFC", str(label)).translate(LOOKALIKES).strip()


def _best_header(rows: Iterable[Sequence[Any]], wanted: Collection[str]) -> tuple[tuple[int, int], int]:
    """The score and the place of the first row that names most of the wanted columns, or else of the first of the widest.

    A score is the number of those names, and then the number of filled cells.
    """
    folded = {name.casefold() for name in wanted}
    scores = [
        (
            len(folded & {column_name(cell).casefold() for cell in row}),
            sum(pd.notna(cell) and cell != "" for cell in row),
        )
        for row in rows
    ] or [(0, 0)]
    return max(scores), scores.index(max(scores))


def _read_text(path: Path, wanted: Collection[str], encoding: str | None) -> pd.DataFrame:
    text = read_text(path, encoding, remedy=f", or name the code page, as in {argument('encoding', 'cp1252')}")
    top = [line[:100_000].replace("\0", "") for line in text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN]]
    split = {
        mark: [next(csv.reader([line], delimiter=mark, skipinitialspace=True), []) for line in top]
        for mark in _DELIMITERS
    }
    delimiter = max(_DELIMITERS, key=lambda mark: _best_header(split[mark], wanted)[0])
    (_, width), above = _best_header(split[delimiter], wanted)
    if width < 2:
        raise InputError(
            f"{path}: no header with columns separated by commas, semicolons, tabs or | was found; add one"
        )
    header, faults = split[delimiter][above], list[Any]()
    body = text.split("\n", above + 1)[-1] if text.count("\n") > above else ""
    if not body.strip():
        raise InputError(f"{path}: there are no rows below the header on line {above + 1}")

    def odd_row(row: Any) -> str:
        if row.text.strip(f"{delimiter} \t"):
            faults.append(row)
        return "skip"

    names = [str(i) for i in range(len(header))]
    table = arrow_csv.read_csv(
        io.BytesIO(re.sub(f'{re.escape(delimiter)} +"', f'{delimiter}"', body).encode()),
        arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 24),
        arrow_csv.ParseOptions(delimiter=delimiter, newlines_in_values=True, invalid_row_handler=odd_row),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
    )
    if faults:
        first = faults[0].text.split("\n")[0]
        line = above + 1 + ("\n" + body + "\n").partition(f"\n{first}\n")[0].count("\n") + 1
        raise InputError(
            f"{path}:{line}: this row has {faults[0].actual_columns} fields where the header has {len(header)}: "
            f"`{first[:60]}`. Remove notes below the data, and quote values that hold a `{delimiter}`."
        )
    frame = table.to_pandas().set_axis(header, axis=1)
    frame.attrs = {"delimiter": delimiter, "untyped": True}
    return frame


def _read_excel(path: Path, wanted: Collection[str], sheet: str | None) -> pd.DataFrame:
    sheets = pd.read_excel(path, sheet_name=None, header=None, dtype=object, keep_default_na=False, engine="openpyxl")
    if sheet is not None and sheet not in sheets:
        raise InputError(f"{path}: there is no sheet `{sheet}`; use one of {', '.join(sheets)}")
    found = {
        name: _best_header(cells.head(_HEADER_WITHIN).to_numpy(), wanted)
        for name, cells in sheets.items()
        if sheet in (None, name)
    }
    best = [name for name, (score, _) in found.items() if score[0] == max(found.values())[0][0]]
    if len(best) > 1:
        raise InputError(f"{path}: the sheets {', '.join(best)} fit equally well; choose one with {argument('sheet')}")
    cells, above = sheets[best[0]], found[best[0]][1]
    frame = cells.iloc[above + 1 :].set_axis(list(cells.iloc[above]), axis=1).reset_index(drop=True)
    frame.attrs["untyped"] = True
    return frame


def _read_stata(path: Path) -> pd.DataFrame:
    """Dates and numbers with value labels stay numbers, and empty text is missing, as in Stata."""
    frame = pd.read_stata(path, convert_categoricals=False, convert_dates=False)
    for name in frame.select_dtypes(exclude="number"):
        frame[name] = frame[name].mask(frame[name] == "")
    with suppress(ValueError, StopIteration), pd.read_stata(path, chunksize=1, convert_dates=False) as labelled:
        frame.attrs["labelled"] = list(next(labelled).select_dtypes("category"))
    return frame


def _read_file(path: Path, wanted: Collection[str], encoding: str | None, sheet: str | None) -> pd.DataFrame:
    if not path.is_file():
        raise InputError(f"{path}: no such file; check the name and the folder")
    kind = path.suffix.lower()
    if path.name.lower().endswith(_NOT_READ):
        raise InputError(
            f"{path}: such files are not read; save the data as CSV, .csv.gz, .xlsx, .dta, Parquet or Feather"
        )
    try:
        with caught_warnings():
            if kind == ".dta":
                return _read_stata(path)
            if kind in (".parquet", ".pq"):
                return pd.read_parquet(path, dtype_backend="numpy_nullable")
            if kind in (".feather", ".arrow", ".ipc"):
                return pd.read_feather(path, dtype_backend="numpy_nullable")
            if kind in (".xlsx", ".xlsm"):
                return _read_excel(path, wanted, sheet)
            return _read_text(path, wanted, encoding)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{path}: this is not a readable {kind or 'text'} file ({error}); save it again") from None


def _from_arrays(data: Mapping[Any, Any]) -> pd.DataFrame:
    columns = {name: np.squeeze(values) if np.ndim(values) == 2 else values for name, values in data.items()}
    distinct = {np.shape(values) for values in columns.values()}
    if len(distinct) != 1 or len(distinct.pop()) != 1:
        shapes = ", ".join(f"{name} {np.shape(values)}" for name, values in data.items())
        raise InputError(f"each array must be one column, and all of one length; the shapes are {shapes}")
    return pd.DataFrame(columns)


def read_data(
    data: object, wanted: Collection[str], encoding: str | None = None, sheet: str | None = None
) -> pd.DataFrame:
    """With its own index, whose named levels are columns too. By the `wanted` columns a header and a sheet are found."""
    if isinstance(data, str | Path):
        frame = _read_file(Path(data), wanted, encoding, sheet)
    elif isinstance(data, Mapping):
        frame = _from_arrays(data)
    elif isinstance(data, pd.DataFrame):
        frame = data
    elif hasattr(data, "__arrow_c_stream__"):
        frame = pa.table(data).to_pandas(integer_object_nulls=True)
    else:
        raise InputError(
            f"the data must be a pandas or polars frame, a dict of arrays or a file's path, not {type(data).__name__}"
        )
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    whole = (frame.reset_index(levels).set_axis(frame.index) if levels else frame).rename(columns=column_name)
    whole.attrs = frame.attrs
    return whole
