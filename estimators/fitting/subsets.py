"""Regressions that leave out some of a design's columns, all from the factorisation of the largest."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.fitting.fit import Errors, LinearFit
from estimators.fitting.least_squares import LeastSquaresFit
from estimators.models.rows import Rows
from estimators.numerics.linalg import Array, dot


@dataclass(frozen=True, eq=False)
class Subsets:
    """Candidates, by which of the `optional` columns each one `keeps` (candidates, optional).

    If they are `nested`, each keeps the first few. `optional` are places among `size` columns.
    """

    size: int
    optional: tuple[int, ...]
    keeps: Array
    nested: bool

    @cached_property
    def masks(self) -> Array:
        """Which columns (candidates, size) each candidate has."""
        masks = np.ones((len(self.keeps), self.size), dtype=bool)
        masks[:, list(self.optional)] = self.keeps
        return masks


def _directions(rows: Array) -> list[Array]:
    """Furnival and Wilson's (1974) tree, by Gram and Schmidt's steps, which keep their accuracy on collinear columns.

    To hold a coefficient at 0 is to project Q′y off its row of R⁻¹. For these `rows` (..., q, q), item j has the unit
    directions (..., 2ʲ, q) that go with column j. Bit i of a direction's place is set if column i has gone already.
    """
    found, rows = [], rows[..., None, :, :]
    while rows.shape[-2]:
        first, rest = rows[..., 0, :], rows[..., 1:, :]
        found.append(unit := first / np.sqrt(dot(first, first))[..., None])
        rows = np.concatenate([rest, rest - dot(rest, unit[..., None, :])[..., None] * unit[..., None, :]], axis=-3)
    return found


class SubsetRegressions:
    """The regressions of y (..., n) on the `subsets` of a design (..., n, p). The plain twin is a `LeastSquaresFit` of each."""

    def __init__(self, y: Array, design: Array, rows: Rows, subsets: Subsets) -> None:
        self._y, self._design, self.rows, self.subsets = y, design, rows, subsets

    @cached_property
    def _largest(self) -> LeastSquaresFit:
        """The fit on all columns, with the optional ones last, and the coefficients in the design's order."""
        size, optional = self.subsets.size, self.subsets.optional
        order = [*(place for place in range(size) if place not in optional), *optional]
        design = self._design if order == sorted(order) else self._design[..., order]
        return LeastSquaresFit(self._y, design, np.eye(size)[:, order], rows=self.rows)

    @cached_property
    def _tree(self) -> list[Array]:
        optional = list(self.subsets.optional)
        return _directions(self._largest.factorisation[0][..., optional, -len(optional) :])

    @property
    def _places(self) -> Array:
        """The candidates' places among the leaves of the tree."""
        return np.asarray(~self.subsets.keeps @ 2 ** np.arange(len(self.subsets.optional)))

    def _lost(self, coordinates: Array) -> Array:
        """The squares (..., candidates, r) that each explains less than the largest, of outcomes with Q′u (..., p, r)."""
        if self.subsets.nested:
            squares = np.concatenate([coordinates**2, np.zeros_like(coordinates[..., :1, :])], axis=-2)
            return np.cumsum(squares[..., ::-1, :], axis=-2)[..., -1 - self.subsets.masks.sum(axis=1), :]
        lost = np.zeros_like(coordinates[..., :1, :])
        for units in self._tree:
            lost = np.concatenate([lost, lost + (units @ coordinates[..., -units.shape[-1] :, :]) ** 2], axis=-2)
        return lost[..., self._places, :]

    def _mapped(self, coordinates: Array, matrix: Array) -> Array:
        """Each candidate's part of the `coordinates` Q′u (..., p), times the `matrix` (..., p, m): (..., candidates, m)."""
        if self.subsets.nested:
            is_kept = np.arange(self.subsets.size) < self.subsets.masks.sum(axis=1, keepdims=True)
            return np.asarray((coordinates[..., None, :] * is_kept) @ matrix)
        count = len(self._tree)
        kept = coordinates[..., None, -count:]
        for units in self._tree:
            kept = np.concatenate([kept, kept - dot(kept, units)[..., None] * units], axis=-2)
        found = kept[..., self._places, :] @ matrix[..., -count:, :]
        found += coordinates[..., None, :-count] @ matrix[..., :-count, :]
        return np.asarray(found)

    @property
    def residual_squares(self) -> Array:
        """The residual sums of squares, (candidates, ...)."""
        lost = self._lost(self._largest.factorisation[1][..., None])[..., 0]
        return np.asarray(self._largest.residual_squares + np.moveaxis(lost, -1, 0))

    def coefficients(self, wanted: int) -> Array:
        """The first `wanted` coefficients, (..., candidates, wanted)."""
        root, coordinates = self._largest.factorisation
        return np.asarray(self._mapped(coordinates, root[..., :wanted, :].mT) * self.subsets.masks[:, :wanted])

    @cached_property
    def residuals(self) -> Array:
        """Each candidate's residuals, (..., candidates, n)."""
        fitted = self._mapped(self._largest.factorisation[1], self._largest.basis.mT)
        return np.asarray(np.subtract(self._y[..., None, :], fitted, out=fitted))

    def influence_weights(self, gradient: Array) -> Array:
        """Each candidate's weights (..., candidates, t, n) for the combinations `gradient` (..., t, p) of its coefficients.

        They are its fitted values of the largest regression's weights.
        """
        coordinates = np.moveaxis(gradient @ self._largest.factorisation[0], -2, 0)
        return np.moveaxis(self._mapped(coordinates, self._largest.basis.mT), 0, -2)

    @property
    def leverages(self) -> Array:
        """Each candidate's leverages (..., candidates, n): what it explains of each row's own dummy."""
        return np.asarray(self._largest.leverage[..., None, :] - self._lost(self._largest.basis.mT))

    def chosen(self, choice: Array, errors: Errors = "hc0") -> LinearFit:
        """The fit of the candidate whose place `choice` (...) gives for each sample."""
        return MaskedFit(self._y, self._design, self.subsets.masks[choice], errors, self.rows)


class MaskedFit(LinearFit):
    """Least squares on the columns that each sample's `mask` (..., p) keeps. The others' coefficients are 0.

    A column that is left out becomes the dummy of an added row, so that all samples share one batch.
    """

    def __init__(self, y: Array, design: Array, mask: Array, errors: Errors, rows: Rows) -> None:
        size = mask.shape[-1]
        design = np.concatenate([design * mask[..., None, :], np.eye(size) * ~mask[..., None, :]], axis=-2)
        y = np.concatenate([y, np.zeros((*y.shape[:-1], size))], axis=-1)
        self._padded = LeastSquaresFit(y, design, rows=Rows(rows.n + size, absorbed=rows.absorbed))
        self._mask = mask
        super().__init__(self._padded.params * mask, rows, errors, self._padded.notes)

    @property
    def terms(self) -> Array:
        return np.asarray(self._mask.sum(axis=-1))

    @cached_property
    def influence_weights(self) -> Array:
        return np.asarray(self._padded.influence_weights[..., : self.rows.n, :] * self._mask[..., None, :])

    @cached_property
    def residuals(self) -> Array:
        return self._padded.residuals[..., : self.rows.n]

    @cached_property
    def basis(self) -> Array:
        return self._padded.basis[..., : self.rows.n, :]
