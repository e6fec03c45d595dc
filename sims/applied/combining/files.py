"""The files of `sims combine`: an estimate with its covariance matrix, the covariance of two estimates, and their draws."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from sims.applied.combining.matrices import is_hausman
from sims.errors import InputError, argument, tell
from sims.tabular.cells import decimal_mark, is_empty, numbers_in, present_text, trimmed
from sims.tabular.files import read_table
from sims.tabular.table import Table, column_name
from sims.text import finite_number

#: Headers by which the first row is told from a title above it.
_HEADERS = ("name", "estimate", "term", "coef")
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_SIDE = re.compile(r"(robust|efficient)(?:[:._ ](.+))?", re.IGNORECASE)
_STANDARD_ERROR = re.compile(r"(?<![a-z])[br]?s\.?[ed](?![a-z])|std|err|dev", re.IGNORECASE)
_LAYOUT = "a row for each coefficient: its name, the estimate, and its row of the covariance matrix"


def _is_number(cell: object) -> bool:
    return bool(_NUMBER.fullmatch(str(cell).strip()))


def _has_digits(cells: pd.Series) -> bool:
    """Whether a column is meant to hold numbers, and not names or remarks: some cell is one, or all start as one does."""
    text = present_text(cells).dropna()
    return bool(any(map(_is_number, text)) or (len(text) and text.str.match(r"[-+(]?[.,]?\d").all()))


@dataclass(frozen=True)
class EstimateFiles:
    """A reader of the files, in any format of `sims fit`, with the settings that such a file may leave open."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None

    def _table(self, path: str, headers: Sequence[str]) -> Table:
        """The file's table, less the empty rows and columns at a spreadsheet's end. Another empty row is a failed draw."""
        table = read_table(path, headers, self.encoding, self.sheet)
        for note in table.notes:
            tell(f"{path}: {note}")
        cells = table.cells
        if is_empty(cells).all():
            raise InputError(f"{path}: there are no rows below the header; write {_LAYOUT}")
        rows = ~is_empty(cells)[::-1].cummin()[::-1]
        columns = [name != "" or present_text(column).notna().any() for name, column in cells.items()]
        return replace(table, cells=cells.loc[rows, columns])

    def _numbers(self, path: str, table: Table, cells: pd.DataFrame) -> pd.DataFrame:
        """The numbers in these cells of the table. Text is refused."""
        try:
            mark = self.decimal or decimal_mark(replace(table, cells=cells), list(cells.columns))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        found = []
        for header, column in cells.items():
            found.append(numbers_in(column, mark))
            if len(words := present_text(column)[found[-1].isna()].dropna()):
                raise InputError(
                    f"{path}: the column `{header}` holds the text `{words.iloc[0]}`; it must hold numbers"
                )
        return pd.DataFrame(dict(enumerate(found)), cells.index).set_axis(cells.columns, axis=1)

    def _named_rows(self, path: str, headers: Sequence[str]) -> pd.DataFrame:
        """The numbers, by the names before them, and without remarks. If there is no header, the columns are numbered."""
        table = self._table(path, headers)
        cells, width = table.cells[~is_empty(table.cells)], table.cells.shape[1]
        is_numbered = list(cells.columns[1:]) == list(map(str, range(width - 1)))
        if width > 1 and _is_number(cells.columns[1]) and not is_numbered:
            cells = pd.DataFrame([list(cells.columns), *cells.to_numpy().tolist()], dtype=object)
        folded = [str(header).casefold() for header in cells.columns]
        has_digits = [_has_digits(column) for _, column in cells.items()]
        worded = [i for i in range(width) if not has_digits[i] and present_text(cells.iloc[:, i]).notna().all()]
        first = next((i for i in range(width) if folded[i] in ("name", "term")), worded[0] if worded else 0)
        names = list(map(column_name, cells.iloc[:, first]))
        # Before the names, a column without a header holds the rows' numbers. R leaves a collinear one's all missing.
        others = [i for i in range(width) if i > first or (i < first and folded[i])]
        numeric = [
            i for i in others if has_digits[i] or (trimmed(cells.iloc[:, i]) == "NA").all() or cells.columns[i] in names
        ]
        numeric.sort(key=lambda i: folded[i] != "estimate")
        return self._numbers(path, table, cells.iloc[:, numeric]).set_axis(names)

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
        """Cov(robust, efficient): a row for each robust coefficient, after its name, and a column for each of the `efficient` ones."""
        table = self._named_rows(path, [*_HEADERS, *efficient])
        if not set(table.columns) & set(efficient) and table.shape[1] != len(efficient):
            raise InputError(
                f"{path}: after the names there must be a column for each of the {len(efficient)} efficient coefficients, "
                f"and there are {table.shape[1]}; write Cov(robust, efficient), with a row for each robust coefficient"
            )
        return _with_columns(table, efficient) if table.shape[1] == len(efficient) else table

    def draws(self, path: str, robust: Sequence[str], efficient: Sequence[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Each side's draws, a resample a row. The columns are robust:NAME and efficient:NAME, or each side's names in turn."""
        labelled = [
            f"{side}:{name}" for side, names in (("robust", robust), ("efficient", efficient)) for name in names
        ]
        table = self._table(path, [*labelled, *robust, "robust", "efficient"])
        cells = table.cells
        if list(cells.columns[cells.columns != ""]) == [*robust, *efficient]:
            cells = cells.loc[:, cells.columns != ""].set_axis(labelled, axis=1)
        parts, sides = [_SIDE.fullmatch(str(header)) for header in cells.columns], []
        for side, names in (("robust", robust), ("efficient", efficient)):
            columns = {place: found[2] or "" for place, found in enumerate(parts) if found and found[1].lower() == side}
            if not columns:
                raise InputError(f"{path}: no column holds {side} draws; head the columns {', '.join(labelled[:12])}")
            labels = [label or names[0] for label in columns.values()]
            sides.append(self._numbers(path, table, cells.iloc[:, list(columns)]).set_axis(labels, axis=1))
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
        """The arguments of `sims.combine`, from the words that follow the flags of these names."""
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
    """The matrix with these names for its columns. R and Stata respell headers, so other headers go by their order."""
    if set(matrix.columns) == set(names):
        return matrix
    if misplaced := [
        name for header, name in zip(matrix.columns, names, strict=True) if header != name and header in names
    ]:
        raise InputError(
            f"the matrix has no column `{misplaced[0]}` in its place; head every column with its coefficient's name"
        )
    return matrix.set_axis(list(names), axis=1)
