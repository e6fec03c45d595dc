"""Notes on columns that single out one row or cluster, whose noise robust errors cannot see."""

from collections.abc import Iterator, Sequence

import numpy as np

from estimators.models.dependence import Clusters
from sims.applied.fitting.matrix import ModelMatrix
from sims.applied.words import some_of
from sims.estimation.models.linear import LinearColumns
from sims.estimation.models.terms import Column


def _lone(matrix: ModelMatrix, columns: Sequence[Column]) -> list[str]:
    """The names of those that differ from their usual value in just one row, or one cluster."""
    values = matrix.raw[:, matrix.places(columns)]
    if isinstance(clusters := matrix.rows.dependence, Clusters):
        differences = clusters.units(np.abs(values - np.median(values, axis=0)))
    else:
        differences = values != np.median(values[:3], axis=0)  # if one row differs, any three show the usual value
    counts = np.count_nonzero(differences, axis=0)
    return [f"`{column.name}`" for column, count in zip(columns, counts, strict=True) if count == 1]


def lone_value_notes(matrix: ModelMatrix, columns: LinearColumns, instrumented: bool) -> Iterator[str]:
    """On the exogenous regressors and, if they are used, the excluded instruments. Classical errors need no such note."""
    unit, errors = ("cluster", "clustered") if isinstance(matrix.rows.dependence, Clusters) else ("row", "robust")

    def subject(names: list[str]) -> str:
        return f"{'Each of ' * (len(names) > 1)}{some_of(names)} differs from its usual value in one {unit} only"

    exogenous = [column for column in columns.regressors if not instrumented or column in columns.instruments]
    if names := _lone(matrix, exogenous):
        yield f"{subject(names)}, so its {errors} error leaves out that {unit}'s noise and is far too small."
    excluded = [column for column in columns.instruments + columns.suspect if column not in columns.x]
    if instrumented and (names := _lone(matrix, excluded)):
        yield (
            f"{subject(names)}. As an instrument it can make the first stage's F far too large, and the {errors} errors "
            "too small."
        )
