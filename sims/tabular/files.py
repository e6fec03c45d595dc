"""From a file, a frame or arrays to a `Table`."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from runners.threads import about_data, caught_warnings
from sims.errors import InputError, argument
from sims.tabular.delimited import read_delimited
from sims.tabular.table import HEADER_WITHIN, Table, column_name, find_header
from sims.text import LOOKALIKES

_NOT_READ = (".xls", ".ods", ".sav", ".rds", ".rdata", ".sas7bdat", ".zip", ".dta.gz", ".tar.gz")


def _read_excel(path: Path, wanted: Collection[str], sheet: str | None) -> Table:
    import openpyxl

    sheets = {each.title: each for each in openpyxl.load_workbook(path, data_only=True).worksheets}
    if sheet is not None and sheet not in sheets:
        raise InputError(f"{path}: there is no sheet `{sheet}`; use one of {', '.join(sheets)}")
    rows = {name: list(each.values) for name, each in sheets.items() if sheet in (None, name)}
    headers = {name: find_header(each[:HEADER_WITHIN], wanted) for name, each in rows.items() if each}
    best = [name for name, header in headers.items() if header[0] == max(headers.values())[0]]
    if len(best) != 1:
        cause = f"the sheets {', '.join(best)} fit equally well" if best else "the sheet is empty"
        raise InputError(f"{path}: {cause}; choose one with {argument('sheet')}")
    plain = [[cell.translate(LOOKALIKES) if isinstance(cell, str) else cell for cell in row] for row in rows[best[0]]]
    cells, above = np.array(plain, dtype=object), headers[best[0]][2]
    for merged in sheets[best[0]].merged_cells.ranges:
        cells[merged.min_row : merged.max_row, merged.min_col - 1] = cells[merged.min_row - 1, merged.min_col - 1]
    header = ["" if name is None else name for name in cells[above]]
    return Table(pd.DataFrame(cells[above + 1 :], columns=header, dtype=object), range(above + 2, len(cells) + 1))


def _stata_kind(path: Path, name: str) -> str:
    """NumPy's letter for a column as Stata shows it: M for dates, and O for value labels."""
    try:
        with pd.read_stata(path, columns=[name], chunksize=1) as rows:
            return str(next(rows)[name].dtype.kind)
    except ValueError:  # pandas refuses value labels that repeat
        return "O"


def _read_stata(path: Path, wanted: Collection[str]) -> Table:
    """Dates and numbers with value labels stay numbers, and empty text is missing, as in Stata."""
    cells, folded = pd.read_stata(path, convert_categoricals=False, convert_dates=False), set(map(str.casefold, wanted))
    numbers = [name for name in cells.select_dtypes("number") if name.casefold() in folded and len(cells)]
    with caught_warnings():  # they are about reading in pieces
        kinds = {name: _stata_kind(path, name) for name in numbers}
    dated = [name for name in numbers if kinds[name] == "M"]
    dates = pd.read_stata(path, columns=dated, convert_categoricals=False) if dated else {}
    # Stata's weeks start again with each year, so their numbers count them better than their dates do.
    days = {name: each for name, each in dates.items() if (each.dropna().dt.dayofyear % 7 != 1).any()}
    labelled = [name for name in numbers if kinds[name] == "O"]
    return Table(cells.mask(cells == ""), dates=days, labelled=labelled)


def _from_arrow(table: pa.Table) -> Table:
    """The levels of polars' Categorical are in the order of arrival, which means nothing, so it is text."""
    cells = table.to_pandas(integer_object_nulls=True)
    for column in table.schema:
        if any(key.startswith(b"_PL_CATEGORICAL") for key in column.metadata or {}):
            cells[column.name] = cells[column.name].astype(object)
    return Table(cells)


def _read_file(path: Path, wanted: Collection[str], encoding: str | None, sheet: str | None) -> Table:
    if not path.is_file():
        raise InputError(f"{path}: no such file; check the name and the folder")
    if path.name.lower().endswith(_NOT_READ):
        raise InputError(
            f"{path}: such files are not read; save the data as CSV, .csv.gz, .xlsx, .dta, Parquet or Feather"
        )
    match path.suffix.lower():
        case ".dta":
            return _read_stata(path, wanted)
        case ".parquet" | ".pq":
            from pyarrow import parquet

            return _from_arrow(parquet.read_table(path))
        case ".feather" | ".arrow" | ".ipc":
            from pyarrow import feather

            return _from_arrow(feather.read_table(path))
        case ".xlsx" | ".xlsm":
            return _read_excel(path, wanted, sheet)
    return read_delimited(path, wanted, encoding)


def _from_python(data: Any) -> Table:
    if isinstance(data, pd.DataFrame):
        return Table(data)
    if isinstance(data, Mapping):
        columns = {name: np.squeeze(values) if np.ndim(values) == 2 else values for name, values in data.items()}
        distinct = {np.shape(values) for values in columns.values()}
        if len(distinct) != 1 or len(distinct.pop()) != 1:
            shapes = ", ".join(f"{name} {np.shape(values)}" for name, values in data.items())
            raise InputError(f"each array must be one column, and all of one length; the shapes are {shapes}")
        if len({len(each) for each in (pd.DataFrame(columns), *columns.values())}) > 1:
            raise InputError("the Series have different indexes, so their rows do not match; give them one index")
        return Table(pd.DataFrame(columns))
    if not hasattr(data, "__arrow_c_stream__"):
        kind = type(data).__name__
        raise InputError(f"the data must be a pandas or polars frame, a dict of arrays or a file's path, not {kind}")
    if hasattr(data, "with_columns"):  # Arrow has no type for polars' longest integers.
        data = data.with_columns(column.cast(int) for column in data if str(column.dtype).endswith("Int128"))
    return _from_arrow(pa.table(data))


def read_table(data: object, wanted: Collection[str], encoding: str | None = None, sheet: str | None = None) -> Table:
    """The table in a file or a frame. It keeps its own index, whose named levels are columns too.

    The `wanted` columns tell the header and the sheet.
    """
    try:
        with caught_warnings() as caught:
            is_file = isinstance(data, str | PathLike)
            table = _read_file(Path(str(data)), wanted, encoding, sheet) if is_file else _from_python(data)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        source, remedy = (data, "save it again") if is_file else ("the data", "give plain numbers and text")
        raise InputError(f"{source}: this is not a readable table ({error}); {remedy}") from None
    cells = table.cells
    if levels := [name for name in cells.index.names if name is not None and name not in cells.columns]:
        cells = cells.reset_index(levels).set_axis(cells.index)
    notes = [*table.notes, *(f"While the data were read: {each}" for each in about_data(caught))]
    return replace(table, cells=cells.rename(columns=column_name), notes=notes)
