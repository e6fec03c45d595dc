"""The columns of a formula on the rows that are used, after weights and fixed effects, with their rank."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from estimators.models.fixed_effects import Effects, Transform, is_nested
from estimators.numerics.linalg import Array, join_columns
from sims.applied.compiling.formula import FormulaParts
from sims.applied.compiling.terms import CONSTANT, Column, Evaluator, with_lags
from sims.applied.reading.columns import Columns
from sims.applied.reading.rank import Rank, compressed, rounded_otherwise
from sims.applied.reading.request import Sampling
from sims.applied.reading.rows import Rows


class Table:
    """`columns` ends with a column of ones and the outcome. The other attributes list the places of each part.

    With `constant`, categories are coded as if the formula had a 1, and the formula's own 1 is left out.
    """

    def __init__(self, parts: FormulaParts, columns: Columns, rows: Rows, sampling: Sampling, constant: bool) -> None:
        self.parts, lagged = with_lags(parts, rows.values)
        self._labels, self._constant, self.sampling = columns.labels, constant or bool(sampling.absorb), sampling
        order_notes, rows.values = self.parts != parts, lagged
        rows.require([name for name in self.parts.names if name in parts.names])
        sampling.require(rows)
        blocks = self._finite_blocks(rows)
        self.columns = [column for block in blocks for column in block]
        ends = np.cumsum([len(block) for block in blocks])
        places = [list(range(end - len(block), end)) for end, block in zip(ends, blocks, strict=True)]
        self.exogenous, self.endogenous, self.excluded, self.controls, *self.suspects, (self.ones, self.outcome) = (
            places
        )
        self.n, self.notes = len(self._values), rows.notes_on_order(order_notes, sampling.hac is not None)
        self.codes = {name: pd.factorize(columns.labels[name].loc[self._values.index])[0] for name in sampling.groups}
        self.dependence = sampling.dependence(self.codes, self.n)
        effects = Effects([self.codes[name] for name in sampling.absorb]) if sampling.absorb else None
        self.absorbed = effects.count(self.dependence) if effects else 0
        self.transform = Transform(effects, self._weights(rows))

    def _blocks(self, values: pd.DataFrame) -> list[list[Column]]:
        evaluator, parts, one = Evaluator(values, self._labels), self.parts, "1" * self._constant
        before = f"{parts.exogenous or 0} + 1" if self._constant else parts.exogenous
        added = [
            evaluator.columns(text, before)
            for text in (parts.endogenous, parts.instruments, parts.controls, *parts.suspects)
        ]
        ones = Column(CONSTANT, "1", True, np.ones(len(values)))
        return [evaluator.columns(parts.exogenous, one), *added, [ones, evaluator.outcome(parts.outcome)]]

    def _finite_blocks(self, rows: Rows) -> list[list[Column]]:
        """Rows that a transformation makes missing are left out, and the columns are then made again without them."""
        while True:
            self._values = (
                rows.values[self.parts.names] if rows.used.all() else rows.values.loc[rows.used, self.parts.names]
            )
            blocks, before = self._blocks(self._values), rows.used.sum()
            for column in (column for block in blocks for column in block if not np.isfinite(column.values.sum())):
                lacking = self._values.index[~np.isfinite(column.values)]
                rows.leave_out(lacking[rows.used[lacking].to_numpy()], f"`{column.term}` is not finite")
            if rows.used.sum() == before:
                return blocks

    def _weights(self, rows: Rows) -> Array | None:
        if self.sampling.weights is None:
            return None
        weights = rows.values[self.sampling.weights][rows.used].to_numpy()
        return np.asarray(weights / weights.mean())

    @cached_property
    def raw(self) -> Array:
        return join_columns([column.values[:, None] for column in self.columns])

    @cached_property
    def data(self) -> Array:
        return self.transform(self.raw)

    def _change_by_rounding(self) -> Array | None:
        if (other := rounded_otherwise(self._values)) is None:
            return None
        columns = [column.values[:, None] for block in self._blocks(other) for column in block]
        return (
            self.transform(np.nan_to_num(join_columns(columns) - self.raw))
            if len(columns) == len(self.columns)
            else None
        )

    @cached_property
    def rank(self) -> Rank:
        r = compressed(self.data)
        lengths = np.linalg.norm(
            Transform(None, self.transform.weights)(self.raw) if self.sampling.absorb else r, axis=0
        )
        # Effects in several dimensions may be swept out by iterating, which leaves more.
        return Rank(r, lengths, 1e-9 if len(self.sampling.absorb) > 1 else 1e-13, self._change_by_rounding)

    def names(self, places: Sequence[int]) -> list[str]:
        return [self.columns[place].name for place in places]

    def in_words(self, place: int, combined: Sequence[int]) -> str:
        """Why a column adds nothing."""
        others = [self.columns[each] for each in combined]
        terms = list(dict.fromkeys(each.term for each in others if each.name != CONSTANT))
        if not terms:
            return (
                "the effects of " + " and ".join(self.sampling.absorb) + " absorb it"
                if self.sampling.absorb
                else "it does not vary"
            )
        if all(each.effect for each in others) and self.columns[place].term not in terms:
            return f"the effects {' and '.join(terms)} absorb it"
        return f"it is a combination of {', '.join([*terms, *['the constant'] * any(each.name == CONSTANT for each in others)])}"

    def effects_within_clusters(self, places: Sequence[int]) -> list[int]:
        """Those of the columns that are the dummies of groups inside the clusters, with the constant.

        Their moments are zero in every cluster, which makes Ω singular unless they are partialled out.
        """
        if self.sampling.cluster is None:
            return []
        clusters, found = self.codes[self.sampling.cluster], []
        for term in dict.fromkeys(self.columns[place].term for place in places if self.columns[place].effect):
            own = [place for place in places if self.columns[place].term == term]
            patterns = np.unique(self.raw[:, own] @ np.sqrt(np.arange(2, len(own) + 2)), return_inverse=True)[1]
            found += own if is_nested(patterns, clusters) else []
        return sorted({*found, *(place for place in places if found and self.columns[place].name == CONSTANT)})
