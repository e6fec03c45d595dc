"""A nonlinear model in which some coefficients are held at 0."""

from dataclasses import dataclass

import numpy as np

from estimators.models.nonlinear_moments import MomentFunction, Point
from estimators.numerics.linalg import Array


class WithZeros:
    """The `function` of its `free` coefficients alone. If it `is_gradient`, only their own scores remain."""

    #: The quicker sums are for all coefficients.
    totals = None

    def __init__(self, function: MomentFunction, free: tuple[int, ...], is_gradient: bool) -> None:
        self._function, self._free = function, np.array(free)
        self._moments = self._free if is_gradient else np.arange(function.count)
        self.batch, self.chunk, self.is_linear = function.batch, function.chunk, function.is_linear
        self.count, self.size = len(self._moments), len(free)

    def at(self, items: Array, theta: Array) -> Point:
        """The moments of these samples, at θ (items, free)."""
        point = self._function.at(items, _spread(theta, self._free, self._function.size))
        return _PointWithZeros(point, self._free, self._moments, self._function.count)


def _spread(values: Array, places: Array, size: int) -> Array:
    whole = np.zeros((len(values), size))
    whole[:, places] = values
    return whole


@dataclass(frozen=True)
class _PointWithZeros:
    """The parts of the `whole` point that belong to the `free` coefficients, and to some of its `count` moments."""

    whole: Point
    free: Array
    moments: Array
    count: int

    @property
    def scores(self) -> Array:
        return self.whole.scores.mT[:, self.moments].mT

    @property
    def loss(self) -> Array:
        return self.whole.loss

    def jacobian(self, weights: Array | None = None) -> Array:
        return self.whole.jacobian(weights)[:, self.moments[:, None], self.free]

    def along(self, multiplier: Array) -> Array:
        return self.whole.along(_spread(multiplier, self.moments, self.count))[..., self.free]

    def curvature(self, multiplier: Array, weights: Array | None = None) -> Array | None:
        whole = self.whole.curvature(_spread(multiplier, self.moments, self.count), weights)
        return None if whole is None else whole[:, self.free[:, None], self.free]
