"""Linear moments that are known by their cross-products alone, so that a cell costs nothing that grows with n.

A residual is u(θ) = c(θ)′e with e = [y − x′θ₀, x] and c = [1, θ₀ − θ]. So Σ u(a)u(b)·l·r′ is a sum over the pairs of
entries of e, and their fourth-order products with l and r, formed once a replication, serve every cell.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, Never

import numpy as np

from estimators.failures import NeedsSamples
from estimators.models.dependence import INDEPENDENT
from estimators.models.linear_moments import LinearMoments
from estimators.models.moments import Minimum
from estimators.models.rows import Rows
from estimators.numerics.linalg import Array, join_columns


class Mixing(NamedTuple):
    """A matrix with `size` rows: the identity on its first `kept` columns, and `weights` in its lower right corner.

    `weights` is (cells, replications or 1, rows, columns), and lies to the right of the identity.
    """

    size: int
    kept: int
    weights: Array = np.empty((1, 1, 0, 0))

    @property
    def width(self) -> int:
        return self.kept + int(self.weights.shape[3])

    def matrix(self) -> Array:
        """The whole matrix (cells, replications or 1, size, width)."""
        whole = np.zeros((*self.weights.shape[:2], self.size, self.width))
        whole[..., : self.kept] = np.eye(self.size, self.kept)
        whole[..., self.size - self.weights.shape[2] :, self.kept :] = self.weights
        return whole

    def times(self, matrices: Array) -> Array:
        """This matrix times matrices (..., replications, width, m), which gives (cells, replications, size, m)."""
        return np.asarray(self.matrix() @ matrices)


def residual_weights(theta: Array, origin: Array) -> Array:
    """The weights c(θ) (cells, replications, 1 + k) that make the residuals at θ."""
    gap = (origin - theta).mT
    return np.concatenate([np.ones_like(gap[:, :1]), gap], axis=1).mT


def fourth_order(parts: Array, left: Array, right: Array) -> Array:
    """Σ l·r′·eᵢeⱼ for i ≥ j: (replications, entries, pairs), from arrays (replications, n, columns). The entries go row by row."""
    i, j = np.tril_indices(parts.shape[-1])
    found = np.empty((len(parts), left.shape[-1], right.shape[-1], len(i)))
    for replication, own in enumerate(parts):
        e, rows, columns = (np.ascontiguousarray(each.T) for each in (own, left[replication], right[replication]))
        pairs = (e[i] * e[j]).T
        for place, row in enumerate(rows):
            found[replication, place] = (columns * row) @ pairs
    return found.reshape(len(parts), -1, len(i))


def at_residuals(products: Array, first: Array, second: Array, left: Mixing, right: Mixing) -> Array:
    """left·[Σ u(a)u(b)·l·r′]·right′, from the `fourth_order` products, for `first` = c(a) and `second` = c(b)."""
    i, j = np.tril_indices(first.shape[-1])
    cells = max(map(len, (first, second, left.weights, right.weights)))
    out = np.empty((len(products), cells, left.size, right.size))
    firsts, seconds = (np.ascontiguousarray(each.transpose(1, 2, 0)) for each in (first, second))
    lefts, rights = left.matrix(), right.matrix()
    # One replication's products serve all its cells, and what they make then stays in the cache.
    for replication, (own, a, b) in enumerate(zip(products, firsts, seconds, strict=True)):
        weights = a[i] * b[j] + (i != j)[:, None] * a[j] * b[i]
        middle = (weights.T @ own.T).reshape(-1, left.width, right.width)
        out[replication] = lefts[:, replication % lefts.shape[1]] @ middle @ rights[:, replication % rights.shape[1]].mT
    return out.swapaxes(0, 1)


class ProductMoments(LinearMoments):
    """The instruments are `mixing`, which is the same in all replications, times a basis that all cells share.

    `second` gives θ₀ and the basis's products with x, y and itself; `fourth` its fourth-order products.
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
        return self.minimise(self.omega(weighting, centred))
