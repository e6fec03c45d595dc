"""Moments that are any smooth function of the coefficients, and samples of a model that has them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from estimators.models.dependence import INDEPENDENT, Dependence
from estimators.models.moments import MomentConditions
from estimators.numerics.linalg import Array, matvec

#: Numbers in the arrays of one evaluation: more leave the cache, and fewer pay for Python's overhead.
CHUNK_VALUES = 600_000


class Point(Protocol):
    """The moments of some samples, each at a θ of its own. `weights` (items, n) weight the observations."""

    @property
    def scores(self) -> Array:
        """gᵢ, (items, n, m)."""

    @property
    def loss(self) -> Array:
        """An M-estimator's objective (items,), whose gradient the scores are."""
        raise TypeError("these moments are the gradient of no objective")

    def jacobian(self, weights: Array | None = None) -> Array:
        """Σᵢ wᵢ·∂gᵢ/∂θ, (items, m, k)."""

    def along(self, multiplier: Array) -> Array:
        """λ′∂gᵢ/∂θ, (items, n, k)."""

    def curvature(self, multiplier: Array, weights: Array | None = None) -> Array | None:
        """Σᵢ wᵢ·∂²λ′gᵢ/∂θ∂θ′, (items, k, k), unless it is zero or unknown."""
        return None


class PointWithSlopes(Point):
    """A `Point` from its scores, and from a function for each row's derivatives (items, n, m, k), which is called once."""

    def __init__(self, scores: Array, slopes: Callable[[], Array]) -> None:
        self._scores, self._slopes = scores, cache(slopes)

    @property
    def scores(self) -> Array:
        return self._scores

    def jacobian(self, weights: Array | None = None) -> Array:
        slopes = self._slopes()
        return np.asarray(slopes.sum(axis=1) if weights is None else np.einsum("in,inmk->imk", weights, slopes))

    def along(self, multiplier: Array) -> Array:
        return np.asarray(np.einsum("im,inmk->ink", multiplier, self._slopes()))


class Totals(NamedTuple):
    """Each item's and moment's sum over the rows, its sum of squares, and the sum's first and second derivatives."""

    total: Array
    squares: Array
    jacobian: Array
    hessians: Array


class MomentFunction(Protocol):
    """`count` moments of `size` coefficients on a `batch` of samples, which items number in row-major order."""

    batch: tuple[int, ...]
    count: int
    size: int
    chunk: int
    is_linear: bool

    def at(self, items: Array, theta: Array) -> Point:
        """The moments of these samples, at θ (items, k)."""

    @property
    def totals(self) -> Callable[[Array, Array], Totals] | None:
        """A quicker way to all that GMM's search needs at (items, θ), if there is one."""
        return None


@dataclass(frozen=True)
class Space:
    """The box Θ, and the `starts` (s, k) that the user gave."""

    starts: Array
    low: Array
    high: Array

    def of(self, places: list[int]) -> "Space":
        """The space of the coefficients at these places."""
        return Space(self.starts[:, places], self.low[places], self.high[places])


@dataclass
class NonlinearMoments(MomentConditions):
    """The conditions E[g(θ)] = 0 for a `function` g, whose θ is searched for in a `space`."""

    function: MomentFunction
    space: Space
    dependence: Dependence = INDEPENDENT
    #: The GMM fit that GEL starts from, once it is known.
    pilot: Any = field(default=None, init=False)

    @property
    def overidentification(self) -> int:
        return self.function.count - self.function.size

    @property
    def items(self) -> Array:
        return np.arange(math.prod(self.function.batch))

    @property
    def box(self) -> tuple[Array, Array]:
        """The corners of Θ: (k,), or (items, k) where they differ between samples."""
        low, high = (self.flat(end) if end.ndim > 1 else end for end in (self.space.low, self.space.high))
        return low, high

    def flat(self, array: Array, core: int = 1) -> Array:
        """The array with one axis of items in place of the batch's axes, which stand before `core` further ones."""
        shape = array.shape[array.ndim - core :]
        return np.broadcast_to(array, self.function.batch + shape).reshape(-1, *shape)

    def shaped(self, array: Array) -> Array:
        """The array with the batch's axes in place of its one axis of items."""
        return array.reshape(self.function.batch + array.shape[1:])

    def evaluated(self, theta: Array, take: Callable[..., tuple[Array, ...]], *vectors: Array) -> list[Array]:
        """What `take` makes of the `Point` at θ and of each sample's `vectors`, in the shape of the batch.

        Without those, θ may have more cells than the batch.
        """
        if theta.ndim == 3 and len(theta) > self.function.batch[0]:
            return [
                np.concatenate(each) for each in zip(*(self.evaluated(cell[None], take) for cell in theta), strict=True)
            ]
        # Each chunk has some replications in every cell, so that the function can find what the cells share.
        grid = self.items.reshape(self.function.batch[0] if len(self.function.batch) > 1 else 1, -1)
        size, flat, given = max(1, self.function.chunk // len(grid)), self.flat(theta), list(map(self.flat, vectors))
        parts = []
        for start in range(0, grid.shape[1], size):
            items = grid[:, start : start + size].ravel()
            taken = take(self.function.at(items, flat[items]), *(each[items] for each in given))
            parts.append([each.reshape(len(grid), -1, *each.shape[1:]) for each in taken])
        whole = [each[0] if len(each) == 1 else np.concatenate(each, axis=1) for each in zip(*parts, strict=True)]
        return [each.reshape(self.function.batch + each.shape[2:]) for each in whole]

    def scores(self, theta: Array) -> Array:
        return self.evaluated(theta, lambda point: (point.scores.mT,))[0].mT

    def tangent(self, theta: Array) -> tuple[Array, Array]:
        jacobian, total = self.evaluated(theta, lambda point: (point.jacobian(), point.scores.sum(axis=-2)))
        return -jacobian, total - matvec(jacobian, theta)
