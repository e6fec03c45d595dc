"""What a formula and a YAML file have in common: each compiles to a `model`, `estimators` and their variables."""

import re
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dgp.syntax import quoted
from estimators.numerics.linalg import Array
from sims.applied.reading.dataset import Dataset, DataSource
from sims.errors import InputError, argument
from sims.estimation.models.row_rule import absorbed_groups
from sims.tabular.table import column_name


def listed(given: object) -> list[object]:
    """An argument that may be nothing, one thing or a list, as a list."""
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple) else [given]


def listed_values(given: object, key: str) -> list[object]:
    """The texts or numbers of the argument `key`, as a list. It may also be a set, an array or an Index."""
    values = listed(given)
    if isinstance(given, set | frozenset):
        values = sorted(given, key=str)
    elif isinstance(given, range | np.ndarray | pd.Index | pd.Series):
        values = list(np.ravel(given))
    if any(map(pd.api.types.is_list_like, values)):
        raise InputError(
            f"{argument(key)} takes one value or a flat list of them, not a {type(given).__name__} like this"
        )
    return values


def column_names(given: object, key: str) -> list[str]:
    """The columns that the argument `key` names. An array is a column's values, and is refused."""
    if not all(isinstance(name, str) for name in listed(given)):
        raise InputError(f"{argument(key)} takes the name of a column; add the values to the data, and give their name")
    return [column_name(name).strip("`") for name in listed(given)]


def one_column(given: object, key: str) -> str | None:
    """The column that the argument `key` names, if any. More than one is refused."""
    if len(names := column_names(given, key)) > 1:
        two_way = "; two-way clustering is not offered" * (key == "cluster")
        raise InputError(f"{argument(key)} takes one column only{two_way}")
    return names[0] if names else None


@dataclass(frozen=True)
class Sampling:
    """The arguments that describe how the rows were sampled. They are the model's keys of the same names."""

    cluster: str | None
    absorb: Sequence[str]
    weights: str | None
    hac: int | str | None

    @classmethod
    def of(cls, cluster: object, absorb: object, weights: object, hac: int | str | None) -> "Sampling":
        """The sampling that these arguments of `sims.fit` describe, once they are checked."""
        if column_names(cluster, "cluster") and hac is not None:
            raise InputError(f"give {argument('cluster')} or {argument('hac')}, not both")
        if hac is not None and not re.fullmatch(r"\d+|auto", str(hac)):
            raise InputError(f"{argument('hac')} takes a number of lags, or auto, not `{hac}`")
        by, weighted = one_column(cluster, "cluster"), one_column(weights, "weights")
        return cls(by, column_names(absorb, "absorb"), weighted, None if hac is None else str(hac))

    def groups(self, columns: Sequence[str]) -> list[str]:
        """The columns of the clusters and the effects, in data that have these."""
        effects = [name for effect in self.absorb for name in absorbed_groups(effect, columns)]
        return [*filter(None, [self.cluster]), *effects]

    def as_keys(self) -> dict[str, object]:
        """The arguments that are given, as keys of a model."""
        keys = vars(self) | {"weights": self.weights and quoted(self.weights)}
        return {key: value for key, value in keys.items() if value not in (None, [])}


class Origin(NamedTuple):
    """The `term` that a column comes from, whether that holds categories alone, and the variables in it."""

    term: str
    is_effect: bool
    variables: frozenset[Hashable]


@dataclass(frozen=True)
class Compiled:
    """The sections `model` and `estimators`, and the `columns` (n,) that they name.

    Attributes
    ----------
    vectors : a name → the columns that are its components.
    origins : of the columns that a formula made.
    focus_name : what the user wrote, if the model's `focus` spells it otherwise.
    """

    model: Mapping[str, Any]
    estimators: Mapping[str, Mapping[str, object]]
    columns: Mapping[str, pd.Series | Array]
    vectors: Mapping[str, Sequence[str]] = field(default_factory=dict)
    origins: Mapping[str, Origin] = field(default_factory=dict)
    focus_name: str | None = None


class Request(ABC):
    """What to fit. The attributes are those of a YAML file, and a formula sets its own."""

    #: What the result calls the fit.
    method: str
    #: The average and the selection that a result's `weight` and `selected` describe, and their rule and criterion.
    headline: tuple[str, str] | None = None
    rule = criterion = ""
    #: The constant's name, and what to say if there is none.
    constant = "const"
    no_constant: str | None = "If it needs one, list 1 among its terms."
    #: Whether its model has terms that read other rows, so that those which are left out must stay within reach.
    reads_other_rows = False
    #: Whether it has lags of its own that name no group, and so run along the panel's units.
    lags_by_unit = False
    shows_controls = True
    #: An estimator → what its name stands for.
    meanings: Mapping[str, str] = {}
    #: An estimator → what heads its column in print, where that is not its name.
    headings: Mapping[str, str] = {}

    @property
    def title(self) -> str:
        return self.method

    @property
    def caption(self) -> str:
        """The caption of a table for a paper, whose readers know no file."""
        return "Estimates"

    @abstractmethod
    def read(self, source: DataSource) -> Dataset:
        """The data set of the columns that the request uses."""

    @abstractmethod
    def compiled(self, values: pd.DataFrame) -> Compiled:
        """The model, the estimators and their columns, on these rows of the data."""

    @abstractmethod
    def located(self) -> AbstractContextManager[None]:
        """A context that turns a fault in the compiled sections into one in what the user wrote."""
