"""Ordinary and weighted least squares, accurate on badly conditioned designs and shared across outcomes."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy

from estimators.failures import Note, failure
from estimators.fitting.fit import Errors, Information, LinearFit
from estimators.models.rows import Rows
from estimators.models.sample import Mixture
from estimators.numerics.columns import combined, cross, residuals
from estimators.numerics.linalg import SINGULAR, Array, diagonal, dot, finite, matvec, triangular, whiten

BAD_WEIGHTS = "some `weights` are negative or not finite"
#: Beyond this variance inflation the normal equations keep fewer than nine digits, and QR takes over.
_INFLATION = 1e6
#: From this many columns on, LAPACK beats the batched Cholesky factor.
_WIDE = 48
#: Of the normal equations, of which only the lower triangle is formed.
_ROWS_AT_A_TIME = 4


def _inverse_factor(products: Array) -> Array:
    """R⁻¹, where R′R = products."""
    if products.shape[-1] < _WIDE:
        return whiten(products, np.eye(products.shape[-1])).mT
    out = np.full(products.shape, np.nan)
    for item in np.ndindex(products.shape[:-2]):
        factor, failed = scipy.linalg.lapack.dpotrf(products[item].T)
        if not failed:
            out[item] = scipy.linalg.lapack.dtrtri(factor)[0]
    return out


def _apply(matrix: Array, vectors: Array) -> Array:
    """The matrix times the vectors. Where one matrix serves every cell, the cells become the columns of a single product."""
    if matrix.ndim == 4 and vectors.ndim == 3 and len(matrix) == 1:
        by_replication: Array = vectors.swapaxes(0, 1) @ matrix[0].mT
        return by_replication.swapaxes(0, 1)
    return matvec(matrix, vectors)


class LeastSquaresFit(LinearFit):
    """`contrast`·b for the regression of y (..., n) on `design` (..., n, p). `contrast` is (..., k, p), or the identity.

    With `weights` (..., n), the residuals are those of the weighted model.
    """

    def __init__(
        self,
        y: Array | Mixture,
        design: Array,
        contrast: Array | None = None,
        errors: Errors = "hc0",
        rows: Rows | None = None,
        weights: Array | None = None,
    ) -> None:
        rows = rows or Rows(design.shape[-2])
        self._loadings = y.loadings if isinstance(y, Mixture) else None
        y = y.parts if isinstance(y, Mixture) else y
        if weights is not None:
            rows, self.plain_residuals = replace(rows, present=weights != 0), False
            y, design = y * np.sqrt(weights), design * np.sqrt(weights)[..., None]
        identity = np.eye(design.shape[-1])
        contrast = identity if contrast is None else contrast
        products = cross(design, design)
        root = _inverse_factor(products)
        self._contrast = contrast @ root
        poor = ~((dot(root, root) * diagonal(products)).max(axis=-1, initial=0) < _INFLATION)
        if poor.any():
            design = design.copy(order="K")
            design[poor], r_inverse = triangular(design[poor])
            self._contrast[poor] = np.broadcast_to(contrast, self._contrast.shape)[poor] @ r_inverse
            root[poor] = identity
        # From here on design·root has orthonormal columns, and `_contrast` applies to their coefficients.
        self._y, self._design, self._root = y, design, root
        self._coordinates = _apply(root.mT, _apply(design.mT, y))
        params = self._mixed(_apply(self._contrast, self._coordinates))
        notes = [] if weights is None else [Note(BAD_WEIGHTS, ~finite(np.sqrt(weights), 1))]
        super().__init__(params, rows, errors, [*notes, failure(params, "singular fit: the regressors are collinear")])

    def _mixed(self, parts: Array) -> Array:
        return parts if self._loadings is None else Mixture(self._loadings, parts).mixed()

    @property
    def terms(self) -> int:
        return int(self._design.shape[-1])

    @property
    def factorisation(self) -> tuple[Array, Array]:
        """`contrast`·R⁻¹ (..., k, p) and Q′y (..., p), for the design's QR decomposition. Their product is the estimate."""
        return self._contrast, self._mixed(self._coordinates)

    def information(self, n: int) -> Information:
        return Information.of_least_squares(self.residual_squares, self.terms, self.rows)

    @cached_property
    def influence_factors(self) -> tuple[Array, Array]:
        return self._design, self._root @ self._contrast.mT

    @cached_property
    def _residual_parts(self) -> Array:
        return residuals(self._y, self._design, _apply(self._root, self._coordinates))

    @cached_property
    def residuals(self) -> Array:
        return self._mixed(self._residual_parts)

    @property
    def residual_mixture(self) -> Mixture | None:
        return None if self._loadings is None else Mixture(self._loadings, self._residual_parts)

    @cached_property
    def basis(self) -> Array:
        return combined(self._design, self._root)

    def reweighted(self, replication: int, counts: Callable[[], Array]) -> Array | None:
        """The estimates on resamples, from one factorisation for all cells."""

        def pick(array: Array) -> Array:
            return array[:, min(replication, array.shape[1] - 1)]

        designs, outcomes, contrasts = pick(self._design) @ pick(self._root), pick(self._y), pick(self._contrast)
        if len(designs) == 1:
            return self._mixed(_reweighted(designs[0], outcomes, contrasts[0], counts()))
        own = zip(designs, np.broadcast_to(outcomes, designs.shape[:2])[:, None], contrasts, strict=True)
        return self._mixed(np.concatenate([_reweighted(*cell, counts()) for cell in own]))


def _reweighted(design: Array, outcomes: Array, contrast: Array, counts: Array) -> Array:
    """The estimates (outcomes, resamples, contrasts) on an orthonormal design. One product gives all normal equations."""
    size, columns, weights = design.shape[1], np.ascontiguousarray(design.T), counts.T
    # The resamples run fastest in memory, so that they are factored many at a time.
    products, sides = np.zeros((size, size, len(counts))), np.empty((size, len(contrast) + len(outcomes), len(counts)))
    for start in range(0, size, _ROWS_AT_A_TIME):
        stop = min(start + _ROWS_AT_A_TIME, size)
        pairs = (columns[start:stop, None] * columns[:stop]).reshape(-1, len(design))
        products[start:stop, :stop] = (pairs @ weights).reshape(-1, stop, len(counts))
    # Taking this off makes a resample singular that has lost a whole column.
    products[range(size), range(size)] -= SINGULAR
    sides[:, : len(contrast)] = contrast.T[..., None]
    for place, outcome in enumerate(outcomes, len(contrast)):
        sides[:, place] = (columns * outcome) @ weights
    white = whiten(*(np.moveaxis(each, -1, 0)[None] for each in (products, sides)))[0]
    estimates: Array = white[..., : len(contrast)].mT @ white[..., len(contrast) :]
    return np.moveaxis(estimates, -1, 0)
