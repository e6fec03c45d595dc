"""The rows of a user's data as variables of a design: the same in every sample, or drawn with replacement."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dgp.bases import Array
from dgp.design import Design
from dgp.draws import Draw
from dgp.errors import DesignError
from dgp.functions import Function
from dgp.graph import Node, call, placeholder
from dgp.scope import Definition


@dataclass(frozen=True)
class DataRows:
    """The columns that a study uses.

    Attributes
    ----------
    columns : name → values (units, rows in a unit). A unit is what is resampled: a row, or a group of the column `by`.
    categories : for a column of text, the names that its values 0, 1, … stand for.
    digest, notes : of all that decides the rows; what the user should know of how they were read.
    """

    columns: Mapping[str, Array]
    categories: Mapping[str, tuple[str, ...]]
    resampled: bool
    by: str | None
    digest: str
    notes: Sequence[str] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(next(iter(self.columns.values())).shape)

    def _column(self, design: Design, name: str, values: Array) -> Node:
        return design.column(values, "labels" if name in self.categories else "group", self.categories.get(name, ()))

    def _fixed(self, design: Design) -> dict[str, Node]:
        if design.n > self.shape[0]:
            raise DesignError(f"n = {design.n:,} is more than the data's {self.shape[0]:,} rows; set `rows: resampled`")
        return {name: self._column(design, name, values[: design.n, 0]) for name, values in self.columns.items()}

    def _resampled(self, design: Design) -> dict[str, Node]:
        if design.n % (size := self.shape[1]):
            raise DesignError(f"each `{self.by}` has {size} rows, which do not divide n = {design.n:,}; change n")
        (copies, places), uniform = np.divmod(np.arange(design.n), size), placeholder((), random=True)
        design.draws.append(Draw("the data's rows", "random", uniform, {}, [], copies if self.by else None))
        nodes = {}
        for name, values in self.columns.items():
            if name == self.by:  # two copies of a group are two groups
                nodes[name] = design.column(copies)
            elif (values == values[0]).all():  # as a balanced panel's period is
                nodes[name] = self._column(design, name, values[0, places])
            else:
                is_of_unit = (values == values[:, :1]).all()
                inputs = [uniform] if is_of_unit else [uniform, design.column(places)]
                nodes[name] = call(Function(partial(_drawn, values)), inputs)
                if name in self.categories:
                    nodes[name] = replace(nodes[name], use="labels", categories=self.categories[name])
                design.possible_values[nodes[name]] = values
        return nodes

    def definition(self, design: Design) -> Definition:
        """The definition of all the columns."""
        return Definition(
            list(self.columns), ("dgp", "data"), partial(self._resampled if self.resampled else self._fixed, design)
        )


def _drawn(values: Array, uniform: Array, places: Array | None = None) -> Array:
    """The values of the units that uniform draws pick, at these places within them. NaN where a draw is."""
    with np.errstate(invalid="ignore"):
        rows = (uniform * len(values)).astype(int) * values.shape[1]
    return np.asarray(values.take(rows if places is None else rows + places.astype(int), mode="clip") + 0 * uniform)
