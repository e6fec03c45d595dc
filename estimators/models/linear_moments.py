"""The moment conditions of a linear model, which have closed forms."""

from functools import cached_property
from typing import cast

import numpy as np

from estimators.models.moments import Minimum, MomentConditions, linear_minimum, quadratic_packed, with_zeros
from estimators.models.rows import Rows
from estimators.numerics.columns import cross, residuals, weighted_cross
from estimators.numerics.linalg import SINGULAR, Array, diagonal, dot, join_columns, matvec, unpacked
from estimators.speed import accelerated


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
    def origin(self) -> Array:
        """For one regressor: the least-squares slope θ₀, about which the terms of `quadratic` cancel least."""
        return (dot(self.x[..., 0], self.y) / dot(self.x[..., 0], self.x[..., 0]))[..., None]

    @cached_property
    def quadratic(self) -> Array:
        """For one regressor: A, B and C (..., 3, pairs), packed, with uncentred Ω(θ₀ + t) = A − 2tB + t²C."""
        return omega_terms(self)

    @accelerated
    def step_at(self, weighting: Array, centred: bool, theta: Array) -> Minimum:
        return self.minimise(self.omega(weighting, centred))

    def made_of_rounding(self, variances: Array, theta: Array) -> Array:
        """Which moments hold only rounding.

        Their residuals must also be far smaller than another moment's, so an outcome with a large mean is spared.
        """
        lost = super().made_of_rounding(variances, theta)
        if not lost.any():
            return lost
        mean_squares = variances / diagonal(self.zz)
        return cast(Array, lost & (mean_squares < SINGULAR * mean_squares.max(axis=-1, keepdims=True)))

    def uncentred_omega(self, theta: Array) -> Array:
        """Ω = mean(u²zz′) at θ, for independent rows."""
        if self.x.shape[-1] > 1:
            u = self.residuals(theta)
            return self.without_rounding(weighted_cross(self.z, u, self.z, u), theta)
        (a, b, c), t = np.moveaxis(self.quadratic, -2, 0), theta - self.origin
        omega = unpacked(a + t * (t * c - 2 * b))
        # A dummy with one row has no variance where that row fits, and what is left there is rounding.
        return with_zeros(omega, diagonal(omega) <= SINGULAR * diagonal(unpacked(a + t * t * c)))

    def less_mean(self, scores: Array) -> Array:
        if (present := self.rows.present) is None:
            return super().less_mean(scores)
        mean = (present / present.sum(axis=-1, keepdims=True))[..., None, :] @ scores
        return np.asarray(present[..., None] * (scores - mean))

    def omega(self, theta: Array, centred: bool = False) -> Array:
        if not self.dependence.independent or (centred and self.rows.present is not None):
            return self.without_rounding(super().omega(theta, centred), theta)
        omega = self.uncentred_omega(theta)
        if centred:
            total = self.total(theta)
            omega = omega - total[..., :, None] * (total[..., None, :] / self.n)
        return omega


@accelerated
def omega_terms(moments: LinearMoments) -> Array:
    """The `quadratic` of moments with one regressor."""
    parts = moments.y[..., None] - moments.origin[..., None] * moments.x, moments.x
    return quadratic_packed(*(moments.dependence.units(moments.z * each) for each in parts))


class AddedMoments(LinearMoments):
    """The moments of `leading`, whose products are formed only once, and then those of the instruments `added`."""

    def __init__(self, leading: LinearMoments, added: Array) -> None:
        self.y, self.x, self.rows, self.dependence = leading.y, leading.x, leading.rows, leading.dependence
        self.leading, self.added = leading, leading.with_instruments(added)

    @cached_property
    def z(self) -> Array:  # type: ignore[override]
        return join_columns([self.leading.z, self.added.z])

    @property
    def count(self) -> int:
        return self.leading.count + self.added.count

    @cached_property
    def zx(self) -> Array:
        return join_columns([self.leading.zx.mT, self.added.zx.mT]).mT

    @cached_property
    def zy(self) -> Array:
        return join_columns([self.leading.zy[..., None, :], self.added.zy[..., None, :]])[..., 0, :]

    @cached_property
    def zz(self) -> Array:
        mixed = cross(self.leading.z, self.added.z)
        return join_columns([join_columns([self.leading.zz, mixed]).mT, join_columns([mixed.mT, self.added.zz]).mT])

    @cached_property
    def origin(self) -> Array:
        return self.leading.origin
