"""The files of `sims combine`: an estimate with its covariance matrix, the covariance of two estimates, and their draws."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from estimators.numerics.linalg import Array
from sims.applied.combining.matrices import is_hausman
from sims.applied.reading.columns import Columns, Uses
from sims.applied.reading.files import column_name, read_data
from sims.errors import InputError, argument
from sims.text import finite_number

#: Headers by which the first row is told from a title above it.
_HEADERS = ("name", "estimate", "term", "coef")
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_SIDE = re.compile(r"(robust|efficient)(?:[:._ ](.+))?", re.IGNORECASE)
_STANDARD_ERROR = re.compile(r"(?<![a-z])[br]?s\.?[ed](?![a-z])|std|err|dev", re.IGNORECASE)
_LAYOUT = "a row for each coefficient: its name, the estimate, and its row of the covariance matrix"


def _is_number(cell: object) -> bool:
    return bool(_NUMBER.fullmatch(str(cell).strip()))


def _is_filled(cells: pd.DataFrame) -> Array:
    return np.asarray(cells.map(lambda cell: pd.notna(cell) and bool(str(cell).strip())), dtype=bool)


@dataclass(frozen=True)
class EstimateFiles:
    """Reads them in any format of `sims fit`, with the settings that such a file may leave open."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None

    def _cells(self, path: str, headers: Sequence[str]) -> pd.DataFrame:
        """Without the empty rows and columns that a spreadsheet leaves at the end. Another empty row is a failed draw."""
        frame = read_data(path, headers, self.encoding, self.sheet)
        is_filled = _is_filled(frame)
        rows = np.cumsum(is_filled[::-1].sum(axis=1))[::-1] > 0
        return frame.loc[rows, is_filled.any(axis=0) | ~frame.columns.isin(["", "nan"])]

    def _numbers(self, path: str, cells: pd.DataFrame) -> pd.DataFrame:
        """With the cells' own labels."""
        names = [f"column {place + 1}" for place in range(cells.shape[1])]
        try:
            values = Columns(cells.set_axis(names, axis=1), Uses(either=names), self.decimal).values
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        for header, (_, column) in zip(cells.columns, values.items(), strict=True):
            if column.dtype != float:
                word = next((cell for cell in column.dropna() if not _is_number(cell)), column.dropna().iloc[0])
                raise InputError(f"{path}: the column `{header}` holds the text `{word}`; it must hold numbers")
        return values.set_axis(cells.columns, axis=1)

    def _named_rows(self, path: str, headers: Sequence[str]) -> pd.DataFrame:
        """The numbers, by the names in the first column. The header may be absent, and then the columns are numbered."""
        cells = self._cells(path, headers)
        cells = cells[_is_filled(cells).any(axis=1)]
        has_header = not _is_number(cells.columns[1]) if cells.shape[1] > 1 else True
        if cells.shape[1] > 2 and cells.columns[0] in ("", "nan") and not _is_number(cells.iloc[0, 1]):
            cells = cells.iloc[:, 1:]  # the row labels that R and pandas write before the names
        if not has_header and list(cells.columns[1:]) != [str(place) for place in range(cells.shape[1] - 1)]:
            body, first = cells.set_axis(range(cells.shape[1]), axis=1), pd.DataFrame([list(cells.columns)])
            cells = pd.concat([first, body], ignore_index=True)
            cells.attrs = body.attrs
        return self._numbers(path, cells.iloc[:, 1:]).set_axis(list(map(column_name, cells.iloc[:, 0])))

    def estimate(self, path: str, needs_cov: bool) -> pd.Series | tuple[pd.Series, pd.DataFrame]:
        """The estimates and, if it is needed, their covariance matrix."""
        table = self._named_rows(path, _HEADERS)
        names, width = list(table.index), table.shape[1]
        if width != len(names) + 1 and (needs_cov or width != 1):
            raise InputError(
                f"{path}: {len(names)} coefficients need {len(names) + 2} columns, and there are {width + 1}. Write {_LAYOUT}"
                + ". Beside draws the first two will do" * (not needs_cov)
            )
        params, cov = table.iloc[:, 0], table.iloc[:, 1:]
        if not needs_cov:
            return params
        if len(names) == 1 and _STANDARD_ERROR.search(str(cov.columns[0])) and names != list(cov):
            raise InputError(f"{path}: the last column must hold the variance, not the standard error; square it")
        return params, _with_columns(cov, names)

    def cov(self, path: str, efficient: Sequence[str]) -> pd.DataFrame:
        """A row for each robust coefficient, after its name, and a column for each of the `efficient` ones."""
        table = self._named_rows(path, [*_HEADERS, *efficient])
        if not set(table.columns) & set(efficient) and table.shape[1] != len(efficient):
            raise InputError(
                f"{path}: after the names there must be a column for each of the {len(efficient)} efficient coefficients, "
                f"and there are {table.shape[1]}; write Cov(robust, efficient), with a row for each robust coefficient"
            )
        return _with_columns(table, efficient) if table.shape[1] == len(efficient) else table

    def draws(self, path: str, robust: Sequence[str], efficient: Sequence[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
        """A row for each resample. The columns are robust:NAME and efficient:NAME, or each side's names in turn."""
        labelled = [
            f"{side}:{name}" for side, names in (("robust", robust), ("efficient", efficient)) for name in names
        ]
        cells = self._cells(path, [*labelled, *robust, "robust", "efficient"])
        if list(cells.columns[cells.columns != ""]) == [*robust, *efficient]:
            cells = cells.loc[:, cells.columns != ""].set_axis(labelled, axis=1)
        parts, sides = [_SIDE.fullmatch(str(header)) for header in cells.columns], []
        for side, names in (("robust", robust), ("efficient", efficient)):
            own = {place: found[2] or "" for place, found in enumerate(parts) if found and found[1].lower() == side}
            if not own:
                raise InputError(f"{path}: no column holds {side} draws; head the columns {', '.join(labelled[:12])}")
            labels = [label or names[0] for label in own.values()]
            sides.append(self._numbers(path, cells.iloc[:, list(own)]).set_axis(labels, axis=1))
        return sides[0], sides[1]

    def _side(self, flag: str, words: Sequence[str], has_draws: bool) -> Any:
        values = [finite_number(word) for word in words]
        if len(words) == 1 and values[0] is None and not _is_number(words[0]):
            return self.estimate(words[0], needs_cov=not has_draws)
        if None in values and len(words) <= 2:
            word = words[values.index(None)]
            raise InputError(f"{flag}: `{word}` is not a finite number; write decimals with a point and no separators")
        if len(values) != (1 if has_draws else 2):
            wanted = (
                "the estimate alone, as the draws give its error" if has_draws else "an estimate and its standard error"
            )
            raise InputError(f"{flag} takes one file, or {wanted}")
        return values[0] if has_draws else values

    def arguments(
        self, robust: Sequence[str], efficient: Sequence[str], cov: str | None, draws: str | None
    ) -> dict[str, Any]:
        """Those of `sims.combine`, from the words that follow the flags of these names."""
        first = self._side(argument("robust"), robust, draws is not None)
        second = self._side(argument("efficient"), efficient, draws is not None)
        found = {"robust": first, "efficient": second}
        if is_hausman(cov):
            found["cov"] = cov
        elif cov is not None:
            number = finite_number(cov)
            if number is None and _is_number(cov):
                raise InputError(f"{argument('cov')}: write `{cov}` with a decimal point and no separators")
            found["cov"] = self.cov(cov, _names(second)) if number is None else number
        if draws is not None:
            found["draws"] = self.draws(draws, _names(first), _names(second))
        return found


def _names(estimate: Any) -> list[str]:
    params = estimate[0] if isinstance(estimate, tuple) else estimate
    return list(params.index) if isinstance(params, pd.Series) else ["estimate"]


def _with_columns(matrix: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """Columns go by their headers if those are the names, and else by their order: R and Stata respell headers."""
    if set(matrix.columns) == set(names):
        return matrix
    if misplaced := [
        name for header, name in zip(matrix.columns, names, strict=True) if header != name and header in names
    ]:
        raise InputError(
            f"the matrix has no column `{misplaced[0]}` in its place; head every column with its coefficient's name"
        )
    return matrix.set_axis(list(names), axis=1)
