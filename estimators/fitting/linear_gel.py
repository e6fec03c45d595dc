"""CUE, empirical likelihood and exponential tilting for linear models."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from estimators.failures import failure
from estimators.fitting import gel
from estimators.fitting.gmm import SINGULAR_MOMENTS, MomentFit
from estimators.kernels.cue import global_cue
from estimators.models.linear_moments import LinearMoments
from estimators.models.nonlinear_moments import CHUNK_VALUES
from estimators.numerics import search
from estimators.numerics.linalg import Array, diagonal, dot, flatten, gram, inverse

#: Without stated bounds, Θ reaches this many residual standard deviations per standard deviation of a regressor.
REACH = 100


@dataclass(frozen=True)
class _LinearPoint:
    scores: Array
    x: Array
    z: Array

    @property
    def loss(self) -> Array:
        raise NotImplementedError

    def jacobian(self, weights: Array | None = None) -> Array:
        return -(self.z.mT @ (self.x if weights is None else self.x * weights[..., None]))

    def along(self, multiplier: Array) -> Array:
        return cast(Array, self.x * -(self.z @ multiplier[..., None]))

    def curvature(self, multiplier: Array, weights: Array | None = None) -> None:
        return None


class _LinearFunction:
    is_linear, totals = True, None

    def __init__(self, moments: LinearMoments, batch: tuple[int, ...]) -> None:
        self._arrays = [flatten(array.mT, batch, 2) for array in (moments.y[..., None], moments.x, moments.z)]
        self.batch, self.count, self.size = batch, int(moments.z.shape[-1]), int(moments.x.shape[-1])
        self.chunk = max(1, CHUNK_VALUES // (moments.n * 3 * self.count))

    def at(self, items: Array, theta: Array) -> _LinearPoint:
        y, x, z = ((array if len(array) == 1 else array[item_of[items]]).mT for array, item_of in self._arrays)
        return _LinearPoint(z * (y - x @ theta[..., None]), x, z)


class _SearchedFit(MomentFit):
    def __init__(
        self, moments: LinearMoments, family: gel.Family, starts: list[Array], low: Array, high: Array
    ) -> None:
        self._shape = starts[-1].shape
        self._profile = gel.Profile(_LinearFunction(moments, self._shape[:-1]), family, moments.dependence)
        self._box = self._flat(low), self._flat(high)
        self._found = gel.solve(self._profile, [self._flat(start) for start in starts], *self._box)
        super().__init__(
            self._found.params.reshape(self._shape), moments, 2 * self._found.value.reshape(self._shape[:-1])
        )
        self.notes = [replace(note, where=note.where.reshape(self._shape[:-1])) for note in self._found.notes]

    def _flat(self, array: Array) -> Array:
        return np.broadcast_to(array, self._shape).reshape(-1, self._shape[-1])

    @cached_property
    def missed_minimum(self) -> Array:
        errors = self._flat(np.sqrt(diagonal(self.cov)))
        return search.finds_lower(self._profile, self._found, errors, *self._box).reshape(self._shape[:-1])


def _default_box(moments: LinearMoments) -> tuple[Array, Array]:
    centre = moments.two_stage.params
    residuals = moments.residuals(centre)
    reach = REACH * np.sqrt(dot(residuals, residuals)[..., None] * diagonal(inverse(gram(moments.x))))
    return centre - reach, centre + reach


def _global_cue(moments: LinearMoments, low: Array, high: Array) -> Array:
    origin = moments.origin
    return global_cue(origin, moments.quadratic, moments.total(origin), moments.zx[..., 0], low, high)


@gel.estimate.register
def linear_gel(
    moments: LinearMoments, family: gel.Family, bounds: tuple[Array, Array] | None = None, starts: int = 0
) -> MomentFit:
    """With one regressor CUE's minimum is global. Other searches are local, from 2SLS and from GMM or that CUE."""
    low, high = bounds or _default_box(moments)
    scalar = moments.x.shape[-1] == 1
    if scalar and family == "cue":
        params = _global_cue(moments, low, high)
        step = moments.step_at(params, False, params)
        fit = MomentFit(params, moments, step.objective + ((params - step.params) ** 2 / step.bread[..., 0])[..., 0])
        fit.notes = [failure(params, SINGULAR_MOMENTS), search.edge_note(params, low, high)]
        return fit
    first = moments.two_stage.params
    second = _global_cue(moments, low, high) if scalar else moments.minimise(moments.omega(first)).params
    return _SearchedFit(moments, family, [first, second], low, high)
