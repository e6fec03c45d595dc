"""A YAML file's `model` and `estimators`, and the columns that they name."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from itertools import takewhile
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from dgp.design import Design
from dgp.errors import DesignError, Place, at, suggest
from dgp.functions import FUNCTIONS
from dgp.syntax import Mentions
from sims.applied.compiling.request import Compiled, Request, Sampling, listed
from sims.applied.reading.dataset import Dataset, DataSource
from sims.config.schema import Config, validated
from sims.config.source import Source, locate, read_source
from sims.config.values import plain
from sims.errors import InputError, argument
from sims.estimation.models.row_rule import absorbed_groups
from sims.estimation.resolving import own_model, read_methods
from sims.plugins import Plugins
from sims.tabular.columns import Uses

#: The keys of a model whose expressions hold data.
_WITH_DATA = (
    "outcome",
    "regressors",
    "controls",
    "instruments",
    "suspect",
    "equations",
    "moments",
    "objective",
    "keep",
    "weights",
)


def _texts(value: object, place: Place) -> Iterator[tuple[Place, str]]:
    if isinstance(value, str):
        yield place, value
    elif isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _texts(item, (*place, key))


def _read_file(model: str | Path | Mapping[str, Any]) -> Source:
    if isinstance(model, Mapping):
        file = Source(Path("the model"), {}, {})
        with file.located():
            file = Source(file.path, plain(model), {})
    elif isinstance(model, str | PathLike):
        file = read_source(locate(model))
    else:
        raise InputError(
            f"`model` takes a dict or a YAML file, not a {type(model).__name__}; for a Study, give study.save(file)"
        )
    with file.located():
        config = validated(Config, {key: value for key, value in file.data.items() if key not in ("dgp", "report")})
    if not config.model or not config.estimators:
        raise file.error((), "a fit needs the sections `model` and `estimators`; add what is missing")
    return file


class ModelFile(Request):
    """A file, or a dict, that is already in the compiled form. The sampling arguments replace its keys."""

    def __init__(self, model: str | Path | Mapping[str, Any], sampling: Sampling, plugins: Plugins) -> None:
        self._file = _read_file(model)
        for key, value in sampling.as_keys().items():
            self._file = self._file.overridden({f"model.{key}": value}, argument(key))
        self.method, self._vectors = self._file.path.name, dict[str, list[str]]()
        #: What the expressions mention, with the first place of each name, and what the models define themselves.
        self._mentions, self._places, self._defined = Mentions(), dict[str, Place](), set[str]()
        self._groups, self._looked_up = list[tuple[Place, str]](), set[str]()
        with self.located():
            self._scan_model(self._file.data["model"], ("model",))
            self._scan_estimators(self._file.data["estimators"], plugins)
        functions = [FUNCTIONS[name] for name in self._mentions.functions if name in FUNCTIONS]
        self.reads_other_rows = any(function.grouped for function in functions)

    def _scan_expression(self, place: Place, text: str) -> None:
        with at(*place):
            self._mentions.add(text)
        self._places = dict.fromkeys(self._mentions.numbers | self._mentions.groups, place) | self._places

    def _scan_model(self, section: Mapping[str, Any], place: Place) -> None:
        for key in _WITH_DATA:
            for own_place, text in _texts(section.get(key), (*place, key)):
                self._scan_expression(own_place, text)
        for key in ("cluster", "absorb"):
            self._groups += [((*place, key), str(name)) for name in listed(section.get(key))]
        for key in ("coefficients", "equations"):
            self._defined |= set(section[key]) if isinstance(section.get(key), dict) else set()

    def _scan_estimators(self, estimators: Mapping[str, Mapping[str, object]], plugins: Plugins) -> None:
        for name, method in read_methods(estimators, Design({}, {}, {}, str), plugins).items():
            if isinstance(own := own_model(estimators[name], method), dict):
                self._scan_model(own, ("estimators", name, "model"))
            for option, text in method.expressions.items():
                if option in method.group_options and text.isidentifier():
                    self._groups.append((("estimators", name, option), text))
                else:
                    self._scan_expression(("estimators", name, option), text)
            if method.plugin:
                self._looked_up |= method.plugin.texts()

    def _columns_of(self, name: str, columns: list[str]) -> list[str]:
        """The name's column, or a vector's x[0], x[1], …, as `sims replay` writes them. Nothing if the data lack it."""
        if name in columns:
            return [name]
        if parts := list(takewhile(columns.__contains__, (f"{name}[{i}]" for i in range(len(columns))))):
            self._vectors[name] = parts
        return parts

    def _required(self, name: str, place: Place, columns: list[str]) -> list[str]:
        """The columns of a name that the data must have unless a model defines it. A header may differ in letter case."""
        if (found := self._columns_of(name, columns)) or name in self._defined:
            return found
        if name in ("pi", "π"):
            return []
        if name.casefold() not in map(str.casefold, columns):
            raise DesignError(f"the data have no column `{name}`. {suggest(name, [*columns, *self._defined])}", place)
        return [name]

    def read(self, source: DataSource) -> Dataset:
        words = [name for _, effect in self._groups for name in effect.split(":")]
        table = source.table(sorted({*self._places, *words} - self._defined))
        columns, mentions = list(table.cells.columns), self._mentions
        groups = [(place, name) for place, effect in self._groups for name in absorbed_groups(effect, columns)]
        groups += [(self._places[name], name) for name in sorted(mentions.groups)]
        with self.located():
            values = [
                each for name in sorted(mentions.numbers) for each in self._required(name, self._places[name], columns)
            ]
            labels = [each for place, name in groups for each in self._required(name, place, columns)]
        looked_up = [each for name in sorted(self._looked_up) for each in self._columns_of(name, columns)]
        data = Dataset(table, Uses(values, labels, looked_up, sorted(mentions.compared)), source)
        data.require(looked_up)
        # Columns that only `where` or `time` name must not take a name from the model.
        self._names = list(dict.fromkeys([*values, *labels, *looked_up]))
        return data

    def compiled(self, values: pd.DataFrame) -> Compiled:
        columns = {name: values[name] for name in self._names}
        return Compiled(self._file.data["model"], self._file.data["estimators"], columns, self._vectors)

    def located(self) -> AbstractContextManager[None]:
        return self._file.located()
