"""Regressions that leave out some of a design's columns, all from the factorisation of the largest."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.fitting.fit import Errors, LinearFit
from estimators.fitting.least_squares import LeastSquaresFit
from estimators.models.rows import Rows
from estimators.numerics.linalg import Array, gram, matvec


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


def _nested(root: Array, coordinates: Array, counts: Array) -> tuple[Array, Array]:
    """The squares lost and the coefficients on the first `counts` columns, from R⁻¹ (..., wanted, p) and Q′y (..., p)."""
    zero = np.zeros_like(coordinates[..., :1])
    lost = np.cumsum(np.concatenate([coordinates, zero], axis=-1)[..., ::-1] ** 2, axis=-1)[..., ::-1]
    params = np.cumsum(root * coordinates[..., None, :], axis=-1)
    params = np.concatenate([np.zeros_like(params[..., :1]), params], axis=-1)
    return np.moveaxis(lost[..., counts], -1, 0), np.moveaxis(params[..., counts], -1, 0)


def _every_subset(table: Array) -> tuple[Array, Array]:
    """Furnival and Wilson's (1974) tree: each optional column in turn is kept, or swept out of the inverse.

    `table` is (optional + wanted, optional + 1, ...): those rows of (X′X)⁻¹ at the optional columns, beside the
    coefficients. In the result, bit j of a candidate's place is set if it leaves out column j.
    """
    table, squares = table[None], np.zeros((1, *table.shape[2:]))
    while table.shape[2] > 1:
        pivot, row, column, kept = table[:, 0, :1], table[:, 0, 1:], table[:, 1:, 0], table[:, 1:, 1:]
        slope = row / pivot
        squares = np.concatenate([squares, squares + row[:, -1] * slope[:, -1]])
        table = np.concatenate([kept, kept - column[:, :, None] * slope[:, None]])
    return squares, np.moveaxis(table[:, :, 0], 1, -1)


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

    def _solved(self, coordinates: Array, wanted: int) -> tuple[Array, Array]:
        """The regressions of outcomes u that have these `coordinates` Q′u (..., p).

        It gives the squares that each candidate explains less than the largest (candidates, ...), and the first `wanted`
        coefficients (candidates, ..., wanted).
        """
        root, optional = self._largest.factorisation[0], list(self.subsets.optional)
        if self.subsets.nested:
            return _nested(root[..., :wanted, :], coordinates, self.subsets.masks.sum(axis=1))
        rows, params = [*optional, *range(wanted)], matvec(root, coordinates)
        inverse = np.broadcast_to(gram(root.mT), (*params.shape, params.shape[-1]))
        table = np.concatenate([inverse[..., rows, :][..., optional], params[..., rows, None]], axis=-1)
        # The samples run fastest in memory, so that every step is a long loop.
        squares, swept = _every_subset(np.moveaxis(table, (-2, -1), (0, 1)).copy())
        places = ~self.subsets.keeps @ 2 ** np.arange(len(optional))
        is_kept = np.expand_dims(self.subsets.masks[:, :wanted], tuple(range(1, params.ndim)))
        return squares[places], swept[places] * is_kept

    def solved(self, wanted: int) -> tuple[Array, Array]:
        """The residual sums of squares (candidates, ...), and the first `wanted` coefficients (candidates, ..., wanted)."""
        lost, params = self._solved(self._largest.factorisation[1], wanted)
        return self._largest.residual_squares + lost, params

    def _fitted(self, coordinates: Array) -> Array:
        """Each candidate's fitted values (..., candidates, n) of outcomes with these `coordinates`."""
        return np.asarray(np.moveaxis(self._solved(coordinates, self.subsets.size)[1], 0, -2) @ self._design.mT)

    @cached_property
    def residuals(self) -> Array:
        """Each candidate's residuals, (..., candidates, n)."""
        fitted = self._fitted(self._largest.factorisation[1])
        return np.asarray(np.subtract(self._y[..., None, :], fitted, out=fitted))

    def influence_weights(self, gradient: Array) -> Array:
        """Each candidate's weights (..., candidates, t, n) for the combinations `gradient` (..., t, p) of its coefficients.

        They are its fitted values of the largest regression's weights.
        """
        coordinates = np.moveaxis(gradient @ self._largest.factorisation[0], -2, 0)
        return np.moveaxis(self._fitted(coordinates), 0, -2)

    @property
    def leverages(self) -> Array:
        """Each candidate's leverages (..., candidates, n): what it explains of each row's own dummy."""
        lost = self._solved(np.moveaxis(self._largest.basis, -2, 0), 0)[0]
        return np.asarray(self._largest.leverage[..., None, :] - np.moveaxis(lost, (0, 1), (-2, -1)))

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
