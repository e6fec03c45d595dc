"""A linear model in orthonormal columns, so that neither the variables' units nor their origin cost any digits."""

from collections.abc import Sequence

import numpy as np

from estimators.models.sample import Sample
from estimators.numerics.linalg import Array
from sims.applied.fitting.matrix import ModelMatrix
from sims.estimation.models.linear import LinearColumns
from sims.estimation.models.terms import Column


def _units(matrix: ModelMatrix, exogenous: list[Column], blocks: Sequence[list[Column]], whole: bool) -> Array:
    """R with [exogenous, *blocks] = basis·R. The later blocks are each made orthogonal to the first, not to each other.

    Unless `whole`, the blocks are only made orthogonal to the exogenous columns.
    """
    size, start = len(exogenous), len(exogenous)
    units = np.eye(size + sum(map(len, blocks)))
    for i, block in enumerate(blocks):
        before = exogenous + blocks[0] if i else exogenous
        index = [*range(len(before)), *range(start, start + len(block))]
        units[np.ix_(index, index)] = matrix.factor(before + block)
        start += len(block)
    if not whole:
        units[size:, size:] = np.eye(len(units) - size)
    return units


class Orthonormal:
    """The `sample` of a model after its `effects` are partialled out, with the exogenous regressors first.

    `columns` names its columns. Its outcome is net of all exogenous regressors, so that a large mean leaves no rounding
    in the residuals. The coefficients on the x that was given are `to_given` (k, fewer) times the sample's,
    plus `offset` (k,). Unless `whole`, the endogenous regressors and the excluded instruments keep their own units.
    """

    def __init__(self, matrix: ModelMatrix, given: LinearColumns, effects: list[Column], whole: bool) -> None:
        others = [given.x[place] for place in given.exogenous if given.x[place] not in effects]
        exogenous, excluded = effects + others, [column for column in given.instruments if column not in given.x]
        self.columns = LinearColumns(others + given.endogenous, [], others + excluded, given.suspects)
        x_units = _units(matrix, exogenous, [given.endogenous], whole)
        z_units = _units(matrix, exogenous, [excluded, *given.suspects.values()], whole)

        def basis(columns: list[Column], units: Array) -> Array:
            return np.asarray(np.linalg.inv(units).T @ matrix.data.T[matrix.places(columns)]).T[None, None]

        x, z = basis(exogenous + given.endogenous, x_units), basis(exogenous + excluded + given.suspect, z_units)
        y, count, valid = matrix.data[:, matrix.places([matrix.outcome])[0]], len(effects), len(given.instruments)
        controls = x[..., : len(exogenous)]
        along_controls = controls[0, 0].T @ y / matrix.rows.n
        self.sample = Sample(
            y - controls @ along_controls,
            x[..., count:],
            z[..., count:valid],
            z[..., valid:],
            matrix.rows.partialling(count),
            self.columns.exogenous,
            raw_units=z_units[count:, count:],
        )
        place_of = {column: place for place, column in enumerate(exogenous + given.endogenous)}
        to_given = np.linalg.inv(x_units)[[place_of[column] for column in given.x]]
        self.to_given, self.offset = to_given[:, count:], to_given[:, : len(exogenous)] @ along_controls
