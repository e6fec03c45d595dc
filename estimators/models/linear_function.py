"""Linear moments in the form that a search takes."""

from typing import cast

from estimators.models.linear_moments import LinearMoments
from estimators.models.nonlinear_moments import CHUNK_VALUES, Point
from estimators.numerics.columns import residuals
from estimators.numerics.linalg import Array, flatten


class _LinearPoint(Point):
    """A `Point` of linear moments: z is (items, n, m), x is (items, n, k), and the residuals are (items, n)."""

    def __init__(self, z: Array, x: Array, residuals: Array) -> None:
        self.z, self.x, self._scores = z, x, z * residuals[..., None]

    @property
    def scores(self) -> Array:
        return self._scores

    def jacobian(self, weights: Array | None = None) -> Array:
        return -(self.z.mT @ (self.x if weights is None else self.x * weights[..., None]))

    def along(self, multiplier: Array) -> Array:
        return cast(Array, self.x * -(self.z @ multiplier[..., None]))


class LinearFunction:
    """The `MomentFunction` z(y − x′θ), on a batch of samples to which the moments' arrays broadcast."""

    is_linear, totals = True, None

    def __init__(self, moments: LinearMoments, batch: tuple[int, ...]) -> None:
        self._arrays = [flatten(array.mT, batch, 2) for array in (moments.y[..., None], moments.x, moments.z)]
        self.batch, self.count, self.size = batch, int(moments.z.shape[-1]), int(moments.x.shape[-1])
        self.chunk = max(1, CHUNK_VALUES // (moments.n * 3 * self.count))

    def at(self, items: Array, theta: Array) -> _LinearPoint:
        """The moments of these samples, at θ (items, k)."""
        y, x, z = ((array if len(array) == 1 else array[item_of[items]]).mT for array, item_of in self._arrays)
        return _LinearPoint(z, x, residuals(y[..., 0], x, theta))
