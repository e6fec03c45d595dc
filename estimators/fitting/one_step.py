"""GMM that stops after its first step, and Arellano and Bond's weighting for that step.

The minimum of a first step is not χ², so its J test is Hansen's, as for 2SLS: that of a second step with uncentred Ω.
"""

from functools import cached_property
from typing import cast

import numpy as np

from estimators.failures import failure
from estimators.fitting.fit import Fit, LinearFit
from estimators.fitting.gmm import SINGULAR_FIT, sensitivity, two_step_gmm
from estimators.fitting.nonlinear_gmm import NonlinearFit
from estimators.models.dependence import Clusters
from estimators.models.linear_moments import LinearMoments
from estimators.numerics.linalg import Array, gram, triangular


def differenced_omega(z: Array, clusters: Clusters) -> Array:
    """ΣZᵢ′HZᵢ, (..., m, m), where H has 2 on its diagonal and −1 for neighbouring periods: Arellano and Bond (1991).

    Up to scale it is the moments' covariance, if the residual is the first difference of white noise.
    """
    earlier, later = clusters.neighbours
    cross = z[..., earlier, :].mT @ z[..., later, :]
    return cast(Array, 2 * gram(z) - cross - cross.mT)


class LinearOneStep(LinearFit):
    """The `params` that weight the moments by the inverse of `omega`.

    Without `omega` the moments are unweighted, after any matrix `to_given` has taken them to the data's own units.
    """

    def __init__(
        self, params: Array, moments: LinearMoments, omega: Array | None = None, to_given: Array | None = None
    ) -> None:
        super().__init__(params, moments.rows, notes=[failure(params, SINGULAR_FIT)])
        self.moments, self._omega, self._to_given = moments, omega, to_given

    @cached_property
    def influence_factors(self) -> tuple[Array, Array]:
        if self._omega is not None:
            return self.moments.z, sensitivity(self.moments.zx, self._omega)
        root = np.eye(self.moments.count) if self._to_given is None else self._to_given
        slope = root @ self.moments.zx
        # Unweighted moments can differ in scale by many orders; QR copes with that when the largest rows come first.
        order = np.argsort(-np.abs(slope).max(axis=-1), axis=-1)
        root = np.broadcast_to(root, (*order.shape, self.moments.count))
        root, slope = (np.take_along_axis(each, order[..., None], axis=-2) for each in (root, slope))
        q, r_inverse = triangular(slope, tolerance=0.0)
        return self.moments.z, root.mT @ q @ r_inverse.mT

    @cached_property
    def residuals(self) -> Array:
        return self.moments.residuals(self.params)

    @cached_property
    def j_stat(self) -> Array:
        return two_step_gmm(self.moments, self.params, centred=False).with_errors(self.errors).j_stat

    @property
    def j_df(self) -> int:
        return self.moments.overidentification


class NonlinearOneStep(Fit):
    """A `first` step, which other estimators may share. `starts` is for the J test."""

    def __init__(self, first: NonlinearFit, starts: int) -> None:
        super().__init__(first.params, first.notes)
        self.dependence, self._first, self._starts = first.dependence, first, starts
        self.search_again = lambda: first.missed_minimum

    @cached_property
    def contributions(self) -> Array:
        return self._first.contributions

    def contributions_at(self, params: Array) -> Array:
        return self._first.contributions_at(params)

    def information_shares(self, gradient: Array) -> Array | None:
        return self._first.information_shares(gradient)

    def rests_on_one_unit(self, gradient: Array) -> Array:
        return self._first.rests_on_one_unit(gradient)

    @cached_property
    def j_stat(self) -> Array:
        return two_step_gmm(self._first.moments, self.params, False, self._starts).j_stat

    @property
    def j_df(self) -> int:
        return self._first.j_df
