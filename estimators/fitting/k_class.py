"""Limited-information maximum likelihood and Fuller's modification of it, as k-class estimators."""

from functools import cached_property
from typing import cast

import numpy as np

from estimators.failures import failure
from estimators.fitting import gmm
from estimators.fitting.fit import Errors, LinearFit
from estimators.models.linear_moments import LinearMoments
from estimators.numerics.columns import cross
from estimators.numerics.linalg import Array, dot, eigh, gram, inverse, join_columns, matvec, solve, whiten


class LimlFit(gmm.TwoStageFit):
    """The k-class estimate (X′(I − κM)X)⁻¹X′(I − κM)y, where M leaves the residuals on the instruments. J is as for 2SLS.

    LIML's κ is the least value of u′u / u′Mu over the coefficients. Fuller (1977) takes C / (n − instruments) from it.
    """

    def __init__(self, moments: LinearMoments, fuller: float, errors: Errors) -> None:
        # The least-squares residuals stand for y, whose noise a strong signal would drown in the cross-products.
        origin = solve(cross(moments.x, moments.x), cross(moments.x, moments.y[..., None]))[..., 0]
        residuals = moments.residuals(origin)[..., None]
        both = join_columns([moments.x, residuals])
        projected = whiten(moments.zz, join_columns([moments.zx, cross(moments.z, residuals)]))
        whole, explained = cross(both, both), gram(projected)
        least = np.maximum(eigh(gram(whiten(whole, projected.mT).mT))[0][..., 0], 0)
        excess = least / (1 - least) - fuller / moments.rows.exact_df(moments.count)
        products = explained - excess[..., None, None] * (whole - explained)
        self._bread = inverse(products[..., :-1, :-1])
        step = matvec(self._bread, products[..., :-1, -1])
        rest = projected[..., -1] - matvec(projected[..., :-1], step)
        super().__init__(origin + step, moments, dot(rest, rest), errors)
        self.notes = [failure(self.params, gmm.SINGULAR_FIT)]

    @cached_property
    def influence_factors(self) -> tuple[Array, Array]:
        return self.moments.z, solve(self.moments.zz, self.moments.zx) @ self._bread

    def of_targets(self, rows: Array) -> LinearFit | None:
        return None if self.errors == "classical" else super().of_targets(rows)

    @cached_property
    def cov(self) -> Array:
        if self.errors != "classical":
            return self.sandwich_cov
        return cast(Array, self._bread * self.scaled_residuals[..., :1, None] ** 2)
