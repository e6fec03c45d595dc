"""CSV and its kin. Every cell stays text."""

import csv
import io
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import csv as arrow_csv

from sims.errors import InputError, argument
from sims.tabular.table import HEADER_WITHIN, Table, find_header
from sims.text import read_text

_DELIMITERS = ",;\t| "


def _fields(lines: list[str], delimiter: str) -> list[list[str]]:
    return [next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True), []) for line in lines]


def read_delimited(path: Path, wanted: Collection[str], encoding: str | None) -> Table:
    """The header is the row, and the delimiter the mark, that names most of the `wanted` columns."""
    lines = read_text(path, encoding, remedy=f", or name the code page, as in {argument('encoding', 'cp1252')}").split(
        "\n"
    )
    headers = {mark: find_header(_fields(lines[:HEADER_WITHIN], mark), wanted) for mark in _DELIMITERS}
    # Spaces separate the words of a title too, so they must name more columns than any other mark does.
    delimiter = max(_DELIMITERS, key=lambda mark: (headers[mark][0], mark != " ", headers[mark][1]))
    named, filled, above = headers[delimiter]
    if filled < 2 and not named:
        raise InputError(
            f"{path}: no header with columns separated by commas, semicolons, tabs or | was found; add one"
        )
    body = {number: line for number, line in enumerate(lines[above + 1 :], above + 2) if line.strip(" ")}
    first = next((line for line in body.values() if line.strip(f"{delimiter} \t")), None)
    if first is None:
        raise InputError(f"{path}: there are no rows below the header on line {above + 1}")
    header, first_row = _fields([lines[above], first], delimiter)
    # Rows and header may differ by empty fields at their ends, and by R's row names, which have no header.
    width = len(header) if any(header[len(first_row) :]) and '"' in first else len(first_row)
    names, odd_rows = list(map(str, range(width))), list[Any]()

    def skip(row: Any) -> str:
        odd_rows.append(row)
        return "skip"

    text = re.sub(f'{re.escape(delimiter)} +"', f'{delimiter}"', "\n".join(body.values()))
    cells = arrow_csv.read_csv(
        io.BytesIO(f"{text}\n".encode()),
        arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 24),
        arrow_csv.ParseOptions(delimiter=delimiter, newlines_in_values=True, invalid_row_handler=skip),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
    ).to_pandas()
    faults = [(row.text.split("\n")[0], row.actual_columns) for row in odd_rows if row.text.strip(f"{delimiter} \t")]
    is_overlong = any(cells[name].str.strip().ne("").any() for name in names[len(header) :])
    has_row_names = is_overlong and width == len(header) + 1 and len(cells) > 1 and cells["0"].is_unique and not faults
    if any(header[width:]) or (is_overlong and not has_row_names):
        faults = [(first, width)]
    if faults:
        row, count = faults[0]
        raise InputError(
            f"{path}:{lines.index(row, above + 1) + 1}: this row has {count} fields where the header has {len(header)}: "
            f"`{row[:60]}`. Remove notes below the data, and quote values that hold a `{delimiter}`."
        )
    header = ([""] * has_row_names + header + [""] * width)[:width]
    notes = ["The header has one field fewer than the rows, so their first is taken as R's row name."] * has_row_names
    skipped = {row.text for row in odd_rows}
    numbers = [number for number, line in body.items() if line not in skipped] if skipped else list(body)
    return Table(cells.set_axis(header, axis=1), numbers, delimiter, notes=notes)
