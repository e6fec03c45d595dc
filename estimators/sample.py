"""A batch of samples of one linear model, and the moment conditions that it offers."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import cast

import numpy as np
from scipy import sparse

from estimators.kernels.products import weighted_products
from estimators.linalg import Array, dot, gram, join_columns, matvec


class Clusters:
    """One label per observation, shared by the whole batch."""

    def __init__(self, labels: Array) -> None:
        self.codes = np.unique(labels, return_inverse=True)[1]
        self.count = int(self.codes.max()) + 1
        self._members = sparse.csr_array((np.ones(len(labels)), (self.codes, np.arange(len(labels)))))

    def sum(self, scores: Array) -> Array:
        by_observation = np.moveaxis(scores, -2, 0)
        sums: Array = self._members @ by_observation.reshape(len(self.codes), -1)
        return np.moveaxis(sums.reshape(self.count, *by_observation.shape[1:]), 0, -2)


def independent(scores: Array, clusters: Clusters | None) -> Array:
    """Scores (..., n, m) summed to one row per independent unit."""
    return scores if clusters is None else clusters.sum(scores)


@dataclass
class LinearMoments:
    """The conditions E[z(y − x′θ)] = 0. Everything is a sum over observations, never a mean."""

    y: Array
    x: Array
    z: Array
    clusters: Clusters | None = None

    @property
    def n(self) -> int:
        return int(self.y.shape[-1])

    @property
    def overidentification(self) -> int:
        return int(self.z.shape[-1] - self.x.shape[-1])

    @cached_property
    def zx(self) -> Array:
        return self.z.mT @ self.x

    @cached_property
    def zy(self) -> Array:
        return matvec(self.z.mT, self.y)

    @cached_property
    def zz(self) -> Array:
        return gram(self.z)

    def residuals(self, theta: Array) -> Array:
        return self.y - matvec(self.x, theta)

    def total(self, theta: Array) -> Array:
        return self.zy - matvec(self.zx, theta)

    @cached_property
    def quadratic(self) -> tuple[Array, Array, Array, Array]:
        """For one regressor: θ₀, A, B and C with uncentred Ω(θ₀ + t) = A − 2tB + t²C.

        θ₀ is the least-squares slope, about which the three terms cancel least.
        """
        x = self.x[..., 0]
        origin = (dot(x, self.y) / dot(x, x))[..., None]
        residual = self.y - origin * x
        if self.clusters is None:
            a, b, c = weighted_products(self.z, residual, x)
            return origin, a, b, c
        at_origin, slope = (self.clusters.sum(self.z * each[..., None]) for each in (residual, x))
        cross = at_origin.mT @ slope
        return origin, gram(at_origin), (cross + cross.mT) / 2, gram(slope)

    def omega(self, theta: Array, centred: bool = False) -> Array:
        """The moments' covariance at θ: Cheng, Liao and Shi (4.5) when centred, times n."""
        if self.clusters is not None:
            scores = self.z * self.residuals(theta)[..., None]
            return gram(self.clusters.sum(scores - scores.mean(axis=-2, keepdims=True) if centred else scores))
        if self.x.shape[-1] == 1:
            origin, a, b, c = self.quadratic
            t = (theta - origin)[..., None]
            omega = a + t * (t * c - 2 * b)
        else:
            omega = gram(self.z * self.residuals(theta)[..., None])
        if centred:
            total = self.total(theta)
            omega = omega - total[..., :, None] * (total[..., None, :] / self.n)
        return cast(Array, omega)


@dataclass(frozen=True)
class Mixture:
    """Each cell's values as `loadings` (cells, parts) times `parts` (parts, replications, …), which all cells share."""

    loadings: Array
    parts: Array

    def mixed(self) -> Array:
        return np.tensordot(self.loadings, self.parts, axes=1)


@dataclass
class Sample:
    """Leading axes of the arrays broadcast against each other; the last of them counts replications.

    Attributes
    ----------
    y : (..., n) outcome.
    x : (..., n, k) regressors, then controls.
    z : (..., n, p) valid instruments.
    suspect : (..., n, q) suspect instruments.
    exogenous : column of x → the column of z that is the same variable.
    variables : further (..., n) arrays that an estimator's options name, such as weights.
    seeds : one integer per replication, for estimators that draw random numbers.
    y_mixture : the outcome again, where the cells share x and differ only in how they mix a few outcomes.
    raw_units : when instruments were orthonormalised block by block, R with [z, suspect]·R the ones given.
    """

    y: Array
    x: Array
    z: Array
    suspect: Array
    exogenous: Mapping[int, int] = field(default_factory=dict)
    variables: Mapping[str, Array] = field(default_factory=dict)
    clusters: Clusters | None = None
    seeds: Array = field(default_factory=lambda: np.zeros(1, dtype=np.uint64))
    y_mixture: Mixture | None = None
    raw_units: Array | None = None

    def __post_init__(self) -> None:
        self._moments: dict[tuple[int, ...], LinearMoments] = {}

    @property
    def n(self) -> int:
        return int(self.y.shape[-1])

    def moments(self, suspects: tuple[int, ...] = ()) -> LinearMoments:
        """The valid moments, followed by those of the given suspect columns."""
        if suspects not in self._moments:
            z = join_columns([self.z, self.suspect[..., list(suspects)]]) if suspects else self.z
            self._moments[suspects] = LinearMoments(self.y, self.x, z, self.clusters)
        return self._moments[suspects]

    def resampled(self, replication: int, rows: Array) -> "Sample":
        """One replication with its observations drawn by `rows` (resamples, n), which take the replications' axis."""

        def pick(array: Array) -> Array:
            return array[..., min(replication, array.shape[-3] - 1), :, :][..., rows, :]

        return replace(
            self,
            y=pick(self.y[..., None])[..., 0],
            y_mixture=None,
            x=pick(self.x),
            z=pick(self.z),
            suspect=pick(self.suspect),
            variables={name: pick(value[..., None])[..., 0] for name, value in self.variables.items()},
            seeds=self.seeds[replication] + np.arange(len(rows), dtype=np.uint64),
        )
