"""CUE, empirical likelihood and exponential tilting for linear models."""

from dataclasses import replace
from typing import cast

import numpy as np

from estimators import gel
from estimators.fit import failure
from estimators.gmm import MomentFit
from estimators.kernels.cue import global_cue
from estimators.linalg import Array, diagonal, dot, flatten, gram, inverse, whiten
from estimators.sample import LinearMoments

#: Without stated bounds, Θ reaches this many residual standard deviations per standard deviation of a regressor.
_REACH = 100


class _LinearProblem:
    def __init__(self, moments: LinearMoments, batch: tuple[int, ...]) -> None:
        self._arrays = [flatten(array.mT, batch, 2) for array in (moments.y[..., None], moments.x, moments.z)]
        self._dependence = moments.dependence

    def _take(self, items: Array) -> list[Array]:
        return [(array if len(array) == 1 else array[item_of[items]]).mT for array, item_of in self._arrays]

    def scores(self, items: Array, theta: Array) -> Array:
        y, x, z = self._take(items)
        return self._dependence.units(z * (y - x @ theta[..., None]))

    def derivatives(self, items: Array, theta: Array, multiplier: Array, weights: Array) -> tuple[Array, Array]:
        _, x, z = self._take(items)
        along = self._dependence.units(x * -(z @ multiplier[..., None]))
        return along, z.mT @ (x * -self._dependence.per_observation(weights)[..., None])


def _default_box(moments: LinearMoments) -> tuple[Array, Array]:
    centre = moments.two_stage.params
    residuals = moments.residuals(centre)
    reach = _REACH * np.sqrt(dot(residuals, residuals)[..., None] * diagonal(inverse(gram(moments.x))))
    return centre - reach, centre + reach


def linear_gel(moments: LinearMoments, family: gel.Family, bounds: tuple[Array, Array] | None = None) -> MomentFit:
    """With one regressor CUE's minimum is global. Other searches are local, from 2SLS and from GMM or that CUE."""
    low, high = bounds or _default_box(moments)
    scalar = moments.x.shape[-1] == 1
    if scalar and family == "cue":
        params = global_cue(moments, low, high)
        omega = moments.omega(params)
        white = whiten(omega, moments.total(params)[..., None])[..., 0]
        fit = MomentFit(params, moments, dot(white, white))
        fit.omega, fit.notes = omega, [failure(params, gel.SINGULAR_MOMENTS), gel.edge_note(params, low, high)]
        return fit
    first = moments.two_stage.params
    second = global_cue(moments, low, high) if scalar else moments.minimise(moments.omega(first)).params
    batch = second.shape[:-1]

    def flat(array: Array) -> Array:
        return cast(Array, np.broadcast_to(array, second.shape).reshape(-1, second.shape[-1]))

    found = gel.solve(_LinearProblem(moments, batch), family, [flat(first), flat(second)], flat(low), flat(high))
    fit = MomentFit(found.params.reshape(second.shape), moments, found.statistic.reshape(batch))
    fit.notes = [replace(note, where=note.where.reshape(batch)) for note in found.notes]
    return fit
