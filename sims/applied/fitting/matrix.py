"""A linear model's columns on one data set, after weights and fixed effects, with their rank."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from dgp.expressions import INDEX
from dgp.functions import FUNCTIONS
from dgp.graph import Node, literal, walk
from estimators.models.dependence import Clusters, codes_of, is_nested
from estimators.models.rank import Rank, compressed
from estimators.numerics.linalg import Array
from sims.applied.compiling.request import Origin
from sims.estimation.models.linear import LinearModel
from sims.estimation.models.model import Setting
from sims.estimation.models.terms import Column


@dataclass(frozen=True)
class DataSetting(Setting):
    """A model's setting on data, with the `origins` of a formula's columns, and a way to get the data `rounded` otherwise."""

    origins: Mapping[Node, Origin] = field(default_factory=dict)
    rounded: Callable[[], Mapping[Node, Array] | None] = lambda: None
    no_constant: str | None = None


def origin_of(column: Column, setting: DataSetting) -> Origin:
    """The formula's term, or else the model's own. A variable that stands only in a lag is not the term's own."""
    if column.node in setting.origins:
        return setting.origins[column.node]
    whole = column.node.arguments[0] if column.node.function is INDEX else column.node
    parts = walk([column.node], lambda node: not (node.function and node.function.grouped))
    variables = frozenset(node for node in parts if node.random and node.function is None)
    return Origin(column.term.replace("`", ""), column.is_constant or whole.function is FUNCTIONS["dummies"], variables)


class ModelMatrix:
    """A model's columns, its `outcome` and `ones` on one data set: `raw` (n, c), and as `data` after its `rows`' transform."""

    def __init__(self, model: LinearModel, setting: DataSetting) -> None:
        self._model, self._setting, written = model, setting, model.written
        self.origin = partial(origin_of, setting=setting)
        self.outcome = Column("the outcome", str(model.section.outcome), "", model.y)
        self.ones = Column(setting.constant, setting.constant, "1", literal(1.0))
        self._columns = list(
            dict.fromkeys([*written.x, *written.instruments, *written.suspect, self.ones, self.outcome])
        )
        self._places = {column: place for place, column in enumerate(self._columns)}
        rows, weights = model.row_rule.rows, model.row_rule.fixed_weights
        self.rows = rows if weights is None else replace(rows, weights=rows.take(weights))
        self.raw = model.values_of(self._columns, model.design.columns)

    @cached_property
    def data(self) -> Array:
        return self.rows.transform(self.raw)

    def places(self, columns: Sequence[Column]) -> list[int]:
        """The places of these columns in `raw` and `data`."""
        return [self._places[column] for column in columns]

    def _change_by_rounding(self) -> Array | None:
        if (other := self._setting.rounded()) is None:
            return None
        return self.rows.transform(np.nan_to_num(self._model.values_of(self._columns, other) - self.raw))

    @cached_property
    def rank(self) -> Rank:
        r, effects = compressed(self.data), self._model.row_rule.effects
        lengths = np.linalg.norm(replace(self.rows, effects=None).transform(self.raw) if effects else r, axis=0)
        # Effects in several dimensions may be swept out by iterating, which leaves more.
        return Rank(r, lengths, 1e-9 if len(effects) > 1 else 1e-13, self._change_by_rounding)

    def dependent(self, candidates: Sequence[Column], given: Sequence[Column] = ()) -> dict[Column, list[Column]]:
        """The candidates that add nothing to `given` and the earlier ones, each with the columns that it combines."""
        found = self.rank.dependent(self.places(candidates), self.places(given))
        return {self._columns[place]: [self._columns[each] for each in combined] for place, combined in found.items()}

    def factor(self, columns: Sequence[Column]) -> Array:
        """The triangle (c, c) that turns orthonormal columns, of unit mean square, into these."""
        return self.rank.factor(self.places(columns), self.rows.n)

    def in_words(self, column: Column, combined: Sequence[Column]) -> str:
        """Why a column, which is a combination of these, adds nothing."""
        terms = list(dict.fromkeys(self.origin(each).term for each in combined if not each.is_constant))
        if not terms:
            effects = " and ".join(self._model.row_rule.effects)
            return f"the effects of {effects} absorb it" if effects else "it does not vary"
        if all(self.origin(each).is_effect for each in combined) and self.origin(column).term not in terms:
            return f"the effects {' and '.join(terms)} absorb it"
        constant = ["the constant"] if any(each.is_constant for each in combined) else []
        return f"it is a combination of {', '.join(terms + constant)}"

    def categories(self, columns: Sequence[Column]) -> dict[str, Array]:
        """Each row's category (n,) in each term whose dummies are among the columns. Category 0 has none of those dummies."""
        dummies: dict[str, list[Column]] = {}
        for column in (column for column in columns if self.origin(column).is_effect and not column.is_constant):
            dummies.setdefault(self.origin(column).term, []).append(column)
        found = {}
        for term, its_dummies in dummies.items():
            patterns = self.raw[:, self.places(its_dummies)] @ np.sqrt(np.arange(2, len(its_dummies) + 2))
            found[term] = np.where(patterns == 0, 0, 1 + codes_of(patterns))
        return found

    def singles_out_one_unit(self, column: Column) -> bool:
        """Whether the column is the same in all rows but one, or in all but those of one cluster."""
        values, dependence = self.raw[:, self._places[column]], self.rows.dependence
        units = dependence.codes if isinstance(dependence, Clusters) else np.arange(len(values))
        return len(np.unique(units[values != np.median(values)])) == 1

    def effects_within_clusters(self, columns: Sequence[Column]) -> list[Column]:
        """The columns that are the dummies of groups inside the clusters, with the constant.

        Their moments are zero in every cluster, which makes Ω singular unless they are partialled out.
        """
        if not isinstance(clusters := self.rows.dependence, Clusters):
            return []
        nested = {term for term, codes in self.categories(columns).items() if is_nested(codes, clusters.codes)}
        return [column for column in columns if self.origin(column).term in nested or (nested and column.is_constant)]
