"""Linear moments that are known by their cross-products alone, so that a cell costs nothing that grows with n.

A residual is u(θ) = c(θ)′e with e = [y − x′θ₀, x] and c = [1, θ₀ − θ]. So Σ u(a)u(b)·l·r′ is a sum over the pairs of
entries of e, and their fourth-order products with l and r, formed once a replication, serve every cell.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Never

import numpy as np

from estimators.failures import NeedsSamples
from estimators.kernels.compiler.tiles import new_rows
from estimators.kernels.sandwich import Mixing, at_residuals, step_at_residuals
from estimators.models.dependence import INDEPENDENT
from estimators.models.linear_moments import LinearMoments
from estimators.models.moments import Minimum
from estimators.models.rows import Rows
from estimators.numerics.linalg import Array, join_columns, matvec


def residual_weights(theta: Array, origin: Array) -> Array:
    """c(θ)."""
    weights = new_rows(len(theta), len(origin), theta.shape[-1] + 1)
    weights[..., 0] = 1
    np.subtract(origin, theta, out=weights[..., 1:])
    return weights


def fourth_order(parts: Array, left: Array, right: Array) -> Array:
    """Σ l·r′·eᵢeⱼ for i ≥ j: (replications, entries, pairs), from arrays (replications, n, columns).

    The entries of l·r′ go row by row, and only up to the diagonal where `left` is `right`.
    """
    first, second = np.tril_indices(parts.shape[-1])
    found = []
    for replication, own in enumerate(parts):
        e, rows, columns = (np.ascontiguousarray(each.T) for each in (own, left[replication], right[replication]))
        pairs = (e[first] * e[second]).T
        found.append(
            np.vstack([(columns[: i + 1 if left is right else None] * row) @ pairs for i, row in enumerate(rows)])
        )
    return np.stack(found)


class ProductMoments(LinearMoments):
    """The instruments are `mixing`, which is the same in all replications, times a basis that all cells share.

    `second` gives θ₀ and the basis's products with x, y and itself; `fourth` its fourth-order products, in tiles.
    """

    def __init__(
        self, n: int, size: int, mixing: Mixing, second: Callable[[], tuple[Array, ...]], fourth: Callable[[], Array]
    ) -> None:
        self.rows, self._size, self._mixing, self._second, self._fourth = Rows(n), size, mixing, second, fourth
        self.dependence = INDEPENDENT

    def __getattr__(self, name: str) -> Never:
        raise NeedsSamples if name in ("y", "x", "z") else AttributeError(name)

    @property
    def count(self) -> int:
        return self._mixing.size

    @property
    def overidentification(self) -> int:
        return self.count - self._size

    @cached_property
    def _system(self) -> Array:
        _, zx, zy, _ = self._second()
        return self._mixing.times(join_columns([zx, zy[..., None]]))

    @cached_property
    def zx(self) -> Array:
        return self._system[..., :-1]

    @cached_property
    def zy(self) -> Array:
        return self._system[..., -1]

    @cached_property
    def zz(self) -> Array:
        return self._mixing.times(self._mixing.times(self._second()[3]).mT)

    def uncentred_omega(self, theta: Array) -> Array:
        weights = residual_weights(theta, self._second()[0])
        return at_residuals(self._fourth(), weights, weights, self._mixing, self._mixing)

    def step_at(self, weighting: Array, centred: bool, theta: Array) -> Minimum:
        origin, zx, zy, _ = self._second()
        system = join_columns([(zy - matvec(zx, origin))[..., None], zx])
        step = step_at_residuals(
            self._fourth(), residual_weights(weighting, origin), self._mixing, system, centred / self.n
        )
        return replace(step, params=weighting + step.params)
