"""Notes on terms that single out one row or cluster, whose noise robust errors cannot see."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from estimators.models.dependence import Clusters
from estimators.numerics.linalg import Array
from sims.applied.fitting.matrix import ModelMatrix
from sims.applied.words import some_of
from sims.estimation.models.terms import Column


class _LoneTerms:
    """The terms of some `columns` that single out a row or cluster. Without a constant, only the value 0 is a baseline."""

    def __init__(self, matrix: ModelMatrix, columns: Sequence[Column], has_constant: bool) -> None:
        self._matrix, self._has_constant, dependence = matrix, has_constant, matrix.rows.dependence
        self._clusters = dependence if isinstance(dependence, Clusters) else None
        self.unit, self.errors = ("cluster", "clustered") if self._clusters else ("row", "robust")
        plain = [column for column in columns if not matrix.origin(column).is_effect]
        self.variables = [f"`{column.name}`" for column in plain if self._differs_once(column)]
        categories = matrix.categories(columns)
        self.categorical = [f"`{term}`" for term, codes in categories.items() if self._has_lone_category(codes)]

    def _differs_once(self, column: Column) -> bool:
        values = self._matrix.raw[:, self._matrix.places([column])]
        if self._has_constant:
            # If one row alone differs, any three show the usual value.
            values = values - np.median(values if self._clusters else values[:3])
        return bool(np.count_nonzero(self._clusters.units(np.abs(values)) if self._clusters else values) == 1)

    def _has_lone_category(self, codes: Array) -> bool:
        if self._clusters:
            # One entry for each category in each cluster.
            codes = codes[np.unique(codes * self._clusters.groups.count + self._clusters.codes, return_index=True)[1]]
        return bool((np.bincount(codes)[0 if self._has_constant else 1 :] == 1).any())

    def _subject(self, names: list[str]) -> str:
        return "Each of " * (len(names) > 1) + some_of(names)

    @property
    def on_variables(self) -> str:
        return f"{self._subject(self.variables)} differs from its usual value in one {self.unit} only"

    @property
    def on_categories(self) -> str:
        return f"{self._subject(self.categorical)} has a category with one {self.unit} only"


def lone_value_notes(
    matrix: ModelMatrix, exogenous: Sequence[Column], excluded: Sequence[Column], noted: Collection[Column]
) -> Iterator[str]:
    """On the `exogenous` regressors that are not `noted` already, and on the `excluded` instruments."""
    has_constant = bool(matrix.dependent([matrix.ones], exogenous))
    lone = _LoneTerms(matrix, [column for column in exogenous if column not in noted], has_constant)
    noise = f"that {lone.unit}'s noise"
    if lone.variables:
        yield f"{lone.on_variables}, so its {lone.errors} error leaves out {noise} and is far too small."
    if lone.categorical:
        yield (
            f"{lone.on_categories}, so the {lone.errors} errors of its effects and of the constant leave out {noise}, "
            "and can be far too small."
        )
    lone = _LoneTerms(matrix, excluded, has_constant)
    harm = f"As an instrument it can make the first stage's F far too large, and the {lone.errors} errors too small."
    if lone.variables:
        yield f"{lone.on_variables}. {harm}"
    if lone.categorical:
        yield f"{lone.on_categories}. {harm}"
