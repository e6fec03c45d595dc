"""Linear moments that are known by their cross-products alone, so that a cell costs nothing that grows with n.

A residual is u(θ) = c(θ)′e with e = [y − x′θ₀, x] and c = [1, θ₀ − θ]. So Σ u(a)u(b)·l·r′ is a sum over the pairs of
entries of e, and their fourth-order products with l and r, formed once a replication, serve every cell.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Never, cast

import numpy as np

from estimators.dependence import INDEPENDENT
from estimators.fit import NeedsSamples
from estimators.linalg import Array, join_columns
from estimators.sample import LinearMoments

#: Cell-replications whose middle matrices are held at a time, which keeps them in the cache.
_AT_A_TIME = 128


def residual_weights(theta: Array, origin: Array) -> Array:
    """c(θ)."""
    gap = origin - theta
    return np.concatenate([np.ones_like(gap[..., :1]), gap], axis=-1)


def fourth_order(parts: Array, left: Array, right: Array) -> Array:
    """Σ eᵢeⱼ·l·r′ for i ≥ j: (replications, pairs, l, r), from arrays (replications, n, columns)."""
    first, second = np.tril_indices(parts.shape[-1])
    out = np.empty((len(parts), len(first), left.shape[-1], right.shape[-1]))
    for replication, own in enumerate(parts):
        e, rows, columns = (np.ascontiguousarray(each.T) for each in (own, left[replication], right[replication]))
        pairs = e[first] * e[second]
        for i, row in enumerate(rows):
            upto = i + 1 if left is right else None
            out[replication, :, i, :upto] = pairs @ (columns[:upto] * row).T
    return np.tril(out) + np.tril(out, -1).mT if left is right else out


def at_residuals(products: Array, first: Array, second: Array, left: Array | None, right: Array | None) -> Array:
    """left·[Σ u(a)u(b)·l·r′]·right′, for `first` = c(a) and `second` = c(b). All but `products` have cells first."""
    i, j = np.tril_indices(first.shape[-1])
    first, second = first.swapaxes(0, 1), second.swapaxes(0, 1)
    cells = max(first.shape[1], second.shape[1], *(len(side) for side in (left, right) if side is not None))
    step, found = max(1, _AT_A_TIME // cells), []
    for start in range(0, len(products), step):
        some = slice(start, start + step)
        a, b, own = first[some], second[some], products[some]
        weights = (a[..., i] * b[..., j] + a[..., j] * b[..., i]) * np.where(i == j, 0.5, 1)
        middle = (weights @ own.reshape(*own.shape[:2], -1)).reshape(len(own), -1, *own.shape[2:])
        before, after = (side if side is None or side.shape[1] == 1 else side[:, some] for side in (left, right))
        middle = middle if before is None else before.swapaxes(0, 1) @ middle
        found.append(middle if after is None else middle @ after.swapaxes(0, 1).mT)
    return np.concatenate(found).swapaxes(0, 1)


class ProductMoments(LinearMoments):
    """The instruments are `mixing` (cells, 1, m, basis) times a basis that all cells share.

    `second` gives θ₀ and the basis's products with x, y and itself; `fourth` its fourth-order products.
    """

    def __init__(
        self, n: int, size: int, mixing: Array, second: Callable[[], tuple[Array, ...]], fourth: Callable[[], Array]
    ) -> None:
        self._n, self._size, self._mixing, self._second, self._fourth = n, size, mixing, second, fourth
        self.dependence, self._scalar = INDEPENDENT, None

    def __getattr__(self, name: str) -> Never:
        raise NeedsSamples if name in ("y", "x", "z") else AttributeError(name)

    @property
    def n(self) -> int:
        return self._n

    @property
    def overidentification(self) -> int:
        return int(self._mixing.shape[-2]) - self._size

    @cached_property
    def _system(self) -> Array:
        _, zx, zy, _ = self._second()
        return self._mixing @ join_columns([zx, zy[..., None]])

    @cached_property
    def zx(self) -> Array:
        return self._system[..., :-1]

    @cached_property
    def zy(self) -> Array:
        return self._system[..., -1]

    @cached_property
    def zz(self) -> Array:
        return cast(Array, self._mixing @ self._second()[3] @ self._mixing.mT)

    def uncentred_omega(self, theta: Array) -> Array:
        weights = residual_weights(theta, self._second()[0])
        return at_residuals(self._fourth(), weights, weights, self._mixing, self._mixing)
