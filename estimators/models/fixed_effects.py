"""Fixed effects: sweeping them out, the degrees of freedom that they use, and the rows that they fit exactly."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import cast
from weakref import WeakKeyDictionary

import numpy as np
import scipy

from estimators.failures import Unavailable
from estimators.models.dependence import Clusters, Dependence, codes_of, is_nested
from estimators.numerics.groups import Groups
from estimators.numerics.linalg import Array, dot, finite, pseudo_inverse

#: Up to this many levels, besides those of the largest effect, their equations are solved directly.
_DIRECT = 1500
#: Beyond those, they are written out if they have fewer entries than this, and factored if that takes less work than that.
_MOST_LINKS, _MOST_BANDED_WORK = 2e7, 2e9
#: The share of its squares below which what is left of a column is rounding.
_EXPLAINED = 1e-24


def singletons(labels: Sequence[Array], among: Array) -> Array:
    """Which of the rows `among` (n,) are alone in a level, or are once those are gone, as in reghdfe (Correia, 2015).

    Each effect has `labels` (n,). Such a row tells nothing, but would count as an observation and often as a cluster.
    """
    left, effects = among.copy(), [codes_of(each) for each in labels]
    while True:
        alone = np.zeros(len(left), dtype=bool)
        for codes in effects:
            alone |= left & (np.bincount(codes, left)[codes] == 1)
        if not alone.any():
            return np.asarray(among & ~left)
        left &= ~alone


def _without_rounding(left: Array, columns: Array) -> Array:
    """What is `left` of the columns (..., n, c), set to zero in place where it is only rounding."""
    left.mT[dot(left.mT, left.mT) < _EXPLAINED * dot(columns.mT, columns.mT)] = 0
    return left


def _dummies(codes: Array) -> "scipy.sparse.csr_array":
    return scipy.sparse.csr_array((np.ones(len(codes)), codes, np.arange(len(codes) + 1)))


class Effects:
    """Fixed effects, with `labels` (n,) for each dimension. The largest is swept out by its means, and the rest solved for."""

    def __init__(self, labels: Sequence[Array]) -> None:
        self.codes = sorted(map(codes_of, labels), key=lambda codes: -codes.max())
        self.levels = sum(int(codes.max()) + 1 for codes in self.codes)
        self._counts = WeakKeyDictionary[Dependence, int]()

    def count(self, dependence: Dependence) -> int:
        """The degrees of freedom that the effects use. As in Stata and fixest, effects within clusters count as a constant.

        It is exact for two dimensions, and may be a little high for more.
        """
        if dependence not in self._counts:
            self._counts[dependence] = self._count(dependence)
        return self._counts[dependence]

    def crossing(self, dependence: Dependence) -> list[Array]:
        """The codes of the effects whose levels do not lie within clusters."""
        is_clustered = isinstance(dependence, Clusters)
        return [
            codes for codes in self.codes if not (is_clustered and is_nested(codes, cast(Clusters, dependence).codes))
        ]

    def shrinkage(self, dependence: Dependence, weights: Array | None) -> Array | None:
        """The factor (...) by which sweeping shrinks a sandwich, if one effect at most crosses the clusters.

        For disturbances and regressors that are white noise before they are weighted, both have the covariance
        S = MWM once swept. The true variance is then ΣSᵢⱼ², of which a sandwich has the pairs that its dependence joins.
        Within a level Sᵢⱼ is wᵢ where i = j, less dᵢdⱼ(vᵢ + vⱼ). Here d² are the shares of the weight, and v = w − Σd²w / 2.
        """
        if len(crossing := self.crossing(dependence)) != 1:
            return None if crossing else np.ones(())
        levels = Groups(crossing[0])
        w, shares = np.ones(len(levels.codes)) if weights is None else weights, levels.shares(weights)
        means = levels.sums((shares * w)[..., None])
        v = w - levels.spread(means)[..., 0] / 2
        joined = partial(dependence.within_levels, levels=levels.codes)
        seen = dot(w, w - 4 * shares * v) + 2 * joined(shares * v**2, shares) + 2 * joined(shares * v, shares * v)
        return np.asarray((dot(w**2, 1 - 2 * shares) + (means**2).sum(axis=(-2, -1))) / seen)

    def _count(self, dependence: Dependence) -> int:
        counted = list(map(_dummies, self.crossing(dependence)))
        shared = 1
        if len(counted) > 1:
            links = counted[0].T @ counted[1]
            shared = scipy.sparse.csgraph.connected_components(
                scipy.sparse.block_array([[None, links], [links.T, None]]), directed=False
            )[0]
        return int(sum(dummies.shape[1] - 1 for dummies in counted) + 2 - shared)

    def _sweeper(self, weights: Array) -> Callable[[Array], Array]:
        """A function from columns (n, c) to their weighted residuals on several effects."""
        largest = _dummies(self.codes[0])
        sums = largest.T.multiply(weights).tocsr()
        mass = sums.sum(axis=1)
        means = scipy.sparse.diags_array(1 / np.where(mass > 0, mass, 1)) @ sums

        def demeaned(columns: Array) -> Array:
            return np.asarray(columns - largest @ (means @ columns))

        others = scipy.sparse.hstack(list(map(_dummies, self.codes[1:])), format="csr")
        other_sums = others.T.multiply(weights).tocsr()
        solve = _solver(other_sums @ others, other_sums @ largest, means @ others)

        def swept(columns: Array) -> Array:
            within = demeaned(columns)
            return within - demeaned(others @ solve(other_sums @ within))

        return swept

    @cached_property
    def _unweighted(self) -> Callable[[Array], Array]:
        return self._sweeper(np.ones(len(self.codes[0])))

    @cached_property
    def largest(self) -> Groups:
        """The levels of the effect that has the most."""
        return Groups(self.codes[0])

    def _less_means(self, columns: Array, weights: Array | None) -> Array:
        """The columns less their means in one effect's levels. Samples with different weights (..., n) are swept at once."""
        levels = self.largest
        if weights is None:
            means = levels.sums(columns) / levels.sizes[:, None]
        else:
            mass = levels.sums(weights[..., None])
            means = levels.sums(columns * weights[..., None]) / np.where(mass > 0, mass, 1)
        left = levels.spread(means)
        return _without_rounding(np.subtract(columns, left, out=left), columns)

    def residuals(self, columns: Array, weights: Array | None) -> Array:
        """The columns (..., n, c) less the effects. One that they explain becomes exactly zero, so that a fit on it fails openly."""
        if len(self.codes) == 1:
            return self._less_means(columns, weights)
        if weights is not None and weights.ndim > 1:
            batch = np.broadcast_shapes(columns.shape[:-2], weights.shape[:-1])
            columns, weights = (
                np.broadcast_to(columns, batch + columns.shape[-2:]),
                np.broadcast_to(weights, (*batch, weights.shape[-1])),
            )
            return np.stack([self.residuals(columns[i], weights[i]) for i in np.ndindex(batch)]).reshape(columns.shape)
        sweep = self._unweighted if weights is None else self._sweeper(weights)
        by_row = np.moveaxis(columns, -2, 0)
        flat = np.ascontiguousarray(by_row).reshape(len(by_row), -1)
        left = _without_rounding(sweep(flat), flat)
        return np.ascontiguousarray(np.moveaxis(left.reshape(by_row.shape), 0, -1)).mT


def _banded_inverse(system: "scipy.sparse.csr_array") -> "scipy.sparse.linalg.LinearOperator | None":
    """The inverse, if the levels can be ordered so that each is linked to near ones only: Cuthill and McKee (1969).

    Those are the systems on which conjugate gradients crawl, as when workers' moves form a chain of firms.
    """
    order = scipy.sparse.csgraph.reverse_cuthill_mckee(system.tocsr(), symmetric_mode=True)
    ordered = system[order][:, order].tocoo()
    if len(order) * float((ordered.row - ordered.col).max() + 1) ** 2 > _MOST_BANDED_WORK:
        return None
    factor, back = scipy.sparse.linalg.splu(ordered.tocsc(), "NATURAL", diag_pivot_thresh=0), np.argsort(order)
    return scipy.sparse.linalg.LinearOperator(system.shape, lambda side: factor.solve(side[order])[back], dtype=float)


def _solver(
    whole: "scipy.sparse.csr_array", left: "scipy.sparse.csr_array", right: "scipy.sparse.csr_array"
) -> Callable[[Array], Array]:
    """A solver of the singular but consistent system whole − left·right."""
    scale = whole.diagonal()
    if len(scale) <= _DIRECT:
        system = (whole - left @ right).toarray()
        explained = np.diagonal(system) < 1e-10 * scale
        system[explained], system[:, explained] = 0, 0
        inverse = pseudo_inverse(system)
        return lambda sides: inverse @ sides
    operator = scipy.sparse.linalg.LinearOperator(whole.shape, lambda v: whole @ v - left @ (right @ v), dtype=float)
    scale = np.where(scale > 0, scale, 1)
    is_sparse = (np.diff(right.indptr) ** 2.0).sum() < _MOST_LINKS
    banded = _banded_inverse(whole - left @ right + scipy.sparse.diags_array(1e-9 * scale)) if is_sparse else None
    nearly_inverse = scipy.sparse.diags_array(1 / scale) if banded is None else banded

    def one(side: Array) -> Array:
        if not finite(side, 1):
            return np.full(len(side), np.nan)
        floor = 1e-13 * np.linalg.norm(side) + 1e-300
        solution, failed = scipy.sparse.linalg.cg(
            operator, side, rtol=1e-11, atol=floor, M=nearly_inverse, maxiter=100_000
        )
        if failed:
            raise Unavailable(
                "the fixed effects could not be swept out, as their levels are barely connected; absorb fewer"
            )
        return np.asarray(solution)

    return lambda sides: np.column_stack([one(side) for side in sides.T])
