"""The moment conditions of a linear model, which have closed forms."""

from functools import cached_property
from typing import cast

import numpy as np

from estimators.kernels.factor import SINGULAR, Band, band_of
from estimators.kernels.gmm_step import ScalarGmm
from estimators.kernels.products import weighted_products
from estimators.kernels.switch import kernels_wanted
from estimators.models.moments import Minimum, MomentConditions, linear_minimum, quadratic_packed, with_zeros
from estimators.models.rows import Rows
from estimators.numerics.columns import cross, residuals, weighted_cross
from estimators.numerics.linalg import Array, diagonal, dot, gram, join_columns, matvec, unpacked


class LinearMoments(MomentConditions):
    """The conditions E[z(y − x′θ)] = 0, for y (..., n), x (..., n, k) and z (..., n, m). By default the rows are independent."""

    def __init__(self, y: Array, x: Array, z: Array, rows: Rows | None = None) -> None:
        self.y, self.x, self.z, self.rows = y, x, z, rows or Rows(y.shape[-1])
        self.dependence = self.rows.dependence

    def with_instruments(self, z: Array) -> "LinearMoments":
        """The same equation with other instruments (..., n, m)."""
        return LinearMoments(self.y, self.x, z, self.rows)

    @property
    def n(self) -> int:
        return self.rows.n

    @property
    def count(self) -> int:
        return int(self.z.shape[-1])

    @property
    def overidentification(self) -> int:
        return self.count - int(self.x.shape[-1])

    @cached_property
    def zx(self) -> Array:
        return cross(self.z, self.x)

    @cached_property
    def zy(self) -> Array:
        return cross(self.z, self.y[..., None])[..., 0]

    @cached_property
    def zz(self) -> Array:
        return cross(self.z, self.z)

    def residuals(self, theta: Array) -> Array:
        """y − x′θ, (..., n)."""
        return residuals(self.y, self.x, theta)

    def total(self, theta: Array) -> Array:
        """The moments' sum (..., m) at θ."""
        return self.zy - matvec(self.zx, theta)

    def scores(self, theta: Array) -> Array:
        return self.z * self.residuals(theta)[..., None]

    def tangent(self, theta: Array) -> tuple[Array, Array]:
        return self.zx, self.zy

    def minimise(self, omega: Array) -> Minimum:
        """GMM with the weight Ω⁻¹, for Ω (..., m, m)."""
        return linear_minimum(self.zx, self.zy, omega)

    @cached_property
    def two_stage(self) -> Minimum:
        return self.minimise(self.zz)

    @cached_property
    def _about_origin(self) -> tuple[Array, Array]:
        x = self.x[..., 0]
        origin = (dot(x, self.y) / dot(x, x))[..., None]
        return origin, self.y - origin * x

    @property
    def origin(self) -> Array:
        """For one regressor: the least-squares slope θ₀, about which the terms of `quadratic` cancel least."""
        return self._about_origin[0]

    @cached_property
    def _overlap(self) -> Array:
        """Which instruments (m, m) are ever nonzero in the same row. Splines and dummies seldom are."""
        if (self.z[..., :1, :] != 0).all(axis=-1).any():
            return np.ones((self.count, self.count), dtype=bool)
        together = gram((self.z != 0).astype(np.float32))
        return np.asarray(together.any(axis=tuple(range(together.ndim - 2))))

    @cached_property
    def band(self) -> Band:
        """The band outside which Ω is zero, if there is one."""
        return band_of(self._overlap) if self.dependence.independent else ()

    def _weighted_products(self) -> Array:
        return weighted_products(self.z, self._about_origin[1], self.x[..., 0], self._overlap)

    @cached_property
    def quadratic(self) -> Array:
        """For one regressor: A, B and C (..., 3, pairs), packed, with uncentred Ω(θ₀ + t) = A − 2tB + t²C."""
        if self.dependence.independent and kernels_wanted():
            return self._weighted_products()
        sides = (self.dependence.units(self.z * each) for each in (self._about_origin[1][..., None], self.x))
        return quadratic_packed(*sides)

    @cached_property
    def _scalar(self) -> ScalarGmm | None:
        if self.x.shape[-1] > 1 or not self.dependence.independent or not kernels_wanted():
            return None
        return ScalarGmm(self.origin, self.quadratic, self.total(self.origin), self.zx[..., 0], self.n, self.band)

    def step_at(self, weighting: Array, centred: bool, theta: Array) -> Minimum:
        if self._scalar and np.broadcast_shapes(weighting.shape[:-1], self._scalar.batch) == self._scalar.batch:
            return self._scalar.minimum(weighting, centred)
        return super().step_at(weighting, centred, theta)

    def made_of_rounding(self, variances: Array, theta: Array) -> Array:
        """Its residuals must also be far smaller than another moment's, so an outcome with a large mean is spared."""
        lost = super().made_of_rounding(variances, theta)
        if not lost.any():
            return lost
        mean_squares = variances / diagonal(self.zz)
        return cast(Array, lost & (mean_squares < SINGULAR * mean_squares.max(axis=-1, keepdims=True)))

    def uncentred_omega(self, theta: Array) -> Array:
        """Of independent rows."""
        if self.x.shape[-1] > 1:
            u = self.residuals(theta)
            return self.without_rounding(weighted_cross(self.z, u, self.z, u), theta)
        (a, b, c), t = np.moveaxis(self.quadratic, -2, 0), theta - self.origin
        omega = unpacked(a + t * (t * c - 2 * b))
        # A dummy with one row has no variance where that row fits, and what is left there is rounding.
        return with_zeros(omega, diagonal(omega) <= SINGULAR * diagonal(unpacked(a + t * t * c)))

    def omega(self, theta: Array, centred: bool = False) -> Array:
        if not self.dependence.independent:
            return self.without_rounding(super().omega(theta, centred), theta)
        omega = self.uncentred_omega(theta)
        if centred:
            total = self.total(theta)
            omega = omega - total[..., :, None] * (total[..., None, :] / self.n)
        return omega


class AddedMoments(LinearMoments):
    """Those of `leading`, whose products are formed only once, and then those of the instruments `added`."""

    def __init__(self, leading: LinearMoments, added: Array) -> None:
        self.y, self.x, self.rows, self.dependence = leading.y, leading.x, leading.rows, leading.dependence
        self._leading, self._added = leading, leading.with_instruments(added)

    @cached_property
    def z(self) -> Array:  # type: ignore[override]
        return join_columns([self._leading.z, self._added.z])

    @property
    def count(self) -> int:
        return self._leading.count + self._added.count

    @cached_property
    def zx(self) -> Array:
        return join_columns([self._leading.zx.mT, self._added.zx.mT]).mT

    @cached_property
    def zy(self) -> Array:
        return join_columns([self._leading.zy[..., None, :], self._added.zy[..., None, :]])[..., 0, :]

    @cached_property
    def zz(self) -> Array:
        mixed = cross(self._leading.z, self._added.z)
        return join_columns([join_columns([self._leading.zz, mixed]).mT, join_columns([mixed.mT, self._added.zz]).mT])

    @cached_property
    def _about_origin(self) -> tuple[Array, Array]:
        return self._leading._about_origin

    @cached_property
    def _overlap(self) -> Array:
        overlap, first = np.ones((self.count, self.count), dtype=bool), self._leading.count
        overlap[:first, :first], overlap[first:, first:] = self._leading._overlap, self._added._overlap
        return overlap

    def _weighted_products(self) -> Array:
        earlier = self._leading.z, self._leading.quadratic
        return weighted_products(self._added.z, self._about_origin[1], self.x[..., 0], self._overlap, earlier)
