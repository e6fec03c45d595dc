"""Reads the rows of `dgp.data`: the columns that the study names, checked, and shaped as they are resampled."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from io import BytesIO
from typing import Any

import numpy as np
import pandas as pd

from dgp.data import DataRows
from dgp.errors import DesignError
from dgp.syntax import Mentions
from sims.config.frames import DATA_FILE, FRAME, frame_in
from sims.config.loading import LoadedStudy, digest
from sims.config.schema import DataSection
from sims.config.source import texts_in
from sims.errors import InputError, counted, naming_keys
from sims.estimation.methods import METHODS
from sims.plugins import Plugins
from sims.tabular.cells import is_empty
from sims.tabular.columns import Columns, Uses
from sims.tabular.files import read_table
from sims.tabular.table import Table
from sims.tabular.totals import row_of_totals

_PLACE = ("dgp", "data")


def _models(study: LoadedStudy) -> list[Mapping[str, Any]]:
    own = (estimator.get("model") for estimator in study.config.estimators.values())
    return [study.source.data["model"], *(each for each in own if isinstance(each, dict))]


def _mentions(study: LoadedStudy) -> Mentions:
    """The names in the study's expressions. A faulty one is passed over, to be refused where it stands."""
    dgp, mentions = study.config.dgp, Mentions()
    assert dgp and dgp.data
    draws = [draw.model_dump(exclude={"dist", "per"}) for draw in dgp.draws.values()]
    options = [
        [given.get(option) for option in kind.literal]
        for given in study.config.estimators.values()
        if (kind := METHODS.get(str(given.get("method")))) and "rule" not in given
    ]
    models = [
        {key: value for key, value in each.items() if key not in ("cluster", "absorb")} for each in _models(study)
    ]
    for text in texts_in([dgp.equations, draws, models, options]):
        with suppress(DesignError):
            mentions.add(text)
    groups = [[each.get("cluster"), each.get("absorb")] for each in _models(study)]
    for text in texts_in([groups, dgp.data.by, [draw.per for draw in dgp.draws.values()]]):
        mentions.groups |= {text, *map(str.strip, text.split(":"))}
    return mentions


def _defined(study: LoadedStudy) -> Iterator[str]:
    """The names that the study gives to other things."""
    dgp = study.config.dgp
    assert dgp
    yield from ("n", *study.grid.values, *dgp.parameters, *dgp.groups, *dgp.equations)
    yield from (name.strip() for key in dgp.draws for name in key.split(","))
    yield from (
        name for each in _models(study) for key in ("coefficients", "equations") for name in each.get(key) or ()
    )


def _table(study: LoadedStudy, section: DataSection, wanted: list[str]) -> Table:
    if frame := frame_in(study.source.data):
        return Table(pd.read_parquet(BytesIO(frame.parquet)))
    if section.file.startswith(FRAME):
        raise InputError("the study was given a frame, which is not stored; run it from Python, or name a file here")
    return read_table(study.source.folder(DATA_FILE) / section.file, wanted, section.encoding, section.sheet)


def _uses(study: LoadedStudy, mentions: Mentions, headers: list[str], plugins: Plugins) -> Uses:
    """The names that are columns. A header may differ in letter case, unless the study defines that name."""
    defined, folded, named = set(_defined(study)), set(map(str.casefold, headers)), mentions.numbers | mentions.groups
    if both := sorted(named & defined & set(headers)):
        raise InputError(f"`{both[0]}` is a column of the data, and a name that the study defines too; rename one")
    texts = set(texts_in([study.config.estimators, study.config.grid]))
    looked_up = {name for (_, label), plugin in plugins.items() if label in texts for name in plugin.texts()}
    values, labels, either = (
        sorted(name for name in names - defined if name.casefold() in folded)
        for names in (mentions.numbers, mentions.groups, looked_up)
    )
    return Uses(values, labels, either, sorted(mentions.compared))


def _complete(table: Table, values: pd.DataFrame, drops: bool, notes: list[str]) -> pd.DataFrame:
    """The rows that have every value. Others are refused, unless they are to be dropped."""
    cells = table.cells.reset_index(drop=True)
    values = values if table.is_typed else values[~is_empty(cells)]
    if len(values) and (row := row_of_totals(cells.loc[values.index], values)) is not None:
        raise InputError(f"{table.place(row)} holds the totals of other rows; remove all such rows")
    for name, column in values.items():
        if (infinite := column.isin([np.inf, -np.inf])).any():
            raise InputError(f"`{name}` is infinite in {table.place(infinite.idxmax())}; correct or remove that row")
    if (lacking := values.isna().any(axis=1)).any():
        first, rows = lacking.idxmax(), counted(lacking.sum(), "row")
        what = f"`{values.loc[first].isna().idxmax()}` is missing in {table.place(first)}"
        if not drops:
            raise InputError(
                f"{what}, and a value that is used in {rows} in all; to drop such rows, set `drop_missing: true` here"
            )
        notes.append(f"{rows} of the data lack a value and are dropped; first, {what}")
    if (~lacking).sum() < 2:
        raise InputError("fewer than two rows have every value that is used; check the data")
    return values[~lacking]


def _units(labels: pd.Series, by: str) -> np.ndarray[Any, Any]:
    """The places (groups, rows in a group) of each group's rows, in the order of the file."""
    if (sizes := labels.value_counts().loc[lambda size: size > 0]).nunique() > 1:
        raise InputError(
            f"`by` needs groups of one size, but {by} = {sizes.idxmax()} has {counted(sizes.max(), 'row')} and "
            f"{by} = {sizes.idxmin()} has {sizes.min()}; keep a balanced part of the data, or set `rows: fixed`"
        )
    return np.argsort(pd.factorize(labels)[0], kind="stable").reshape(len(sizes), -1)


def _read(study: LoadedStudy, section: DataSection, contents: str | None, plugins: Plugins) -> DataRows:
    mentions = _mentions(study)
    table = _table(study, section, sorted((mentions.numbers | mentions.groups) - set(_defined(study))))
    uses = _uses(study, mentions, list(table.cells.columns), plugins)
    if section.by in uses.values:
        raise InputError(
            f"`{section.by}` is resampled `by`, so it numbers the drawn groups and has lost its own values. Write "
            f"C({section.by}) for their dummies; for the values, copy the column under another name in the data"
        )
    if section.by:  # it is refused there if it is no column
        uses = Uses(uses.values, [*uses.labels, section.by], uses.either, uses.compared)
    if not uses.every:
        raise InputError(f"the study uses none of the data's columns, which are {', '.join(table.cells.columns[:20])}")
    read = Columns(table, uses, section.decimal, section.missing)
    values = _complete(table, read.values, section.drop_missing, read.notes)
    units = _units(read.labels[section.by][values.index], section.by) if section.by else np.arange(len(values))[:, None]
    columns, categories = {}, {}
    for name, column in values.items():
        labels = read.labels.get(name, column)[values.index]
        if column.dtype != float or labels.nunique() != column.nunique():
            column, names = pd.factorize(labels, sort=True)
            categories[name] = tuple(map(str, names))
        columns[name] = np.asarray(column, dtype=float)[units]
    decided = digest(contents, section.model_dump(exclude={"file"}), digest(values.index.tolist()))
    return DataRows(columns, categories, section.rows == "resampled", section.by, decided, read.notes)


def data_rows(study: LoadedStudy, plugins: Plugins) -> DataRows | None:
    """The rows of the study's `dgp.data`, if it has that."""
    if not (section := study.config.dgp and study.config.dgp.data):
        return None
    contents = study.data_digest
    try:
        with naming_keys(".".join(_PLACE)):
            return _read(study, section, contents, plugins)
    except InputError as error:
        raise DesignError(str(error), _PLACE) from None
