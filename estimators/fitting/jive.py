"""Jackknife instrumental variables."""

import numpy as np

from estimators.failures import Note
from estimators.fitting import gmm
from estimators.fitting.fit import Errors, LinearFit
from estimators.models.linear_moments import LinearMoments
from estimators.numerics.columns import combined, cross
from estimators.numerics.linalg import dot, finite, whiten


class JackknifeFit(LinearFit):
    """JIVE1 of Angrist, Imbens and Krueger (1999): IV with a first stage that leaves each observation out.

    The errors are those of that exactly identified IV fit.
    """

    def __init__(self, moments: LinearMoments, errors: Errors) -> None:
        basis = combined(moments.z, whiten(moments.zz, np.eye(moments.count)).mT)
        leverage = dot(basis, basis)[..., None]
        alone = leverage > 1 - 1e-10
        fitted = (combined(basis, cross(basis, moments.x)) - leverage * moments.x) / np.where(
            alone, np.nan, 1 - leverage
        )
        iv = gmm.two_stage(moments.with_instruments(fitted))
        note = Note(
            "an observation alone decides its own first stage, so it cannot be left out",
            ~finite(fitted, 2) & finite(basis, 2) & finite(moments.x, 2),
        )
        super().__init__(iv.params, moments.rows, errors, [note, *iv.notes])
        self.influence_factors, self.residuals = iv.influence_factors, iv.residuals
