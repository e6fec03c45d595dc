"""A moment function written in Python, on one sample, as the estimators of smooth moments see it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from estimators.failures import Unavailable
from estimators.models.jumping_moments import wide_steps
from estimators.models.nonlinear_moments import Point, PointWithSlopes
from estimators.numerics.linalg import Array, finite, numerical_jacobian

#: f(θ, data) → one row per observation.
MomentCallable = Callable[[Array, Any], ArrayLike]
#: A step for differences changes the moments by about this share of their spread.
_CHANGE = 3e-5


class PythonFunction:
    """A `MomentFunction` from a user's `function(θ, data)`, which gives (n, m) moments, and their `jacobian` (n, m, k).

    Without a Jacobian, central differences are taken with the absolute `step` of Chen, Jacho-Chávez and Linton's (4.14),
    or else with steps found from the moments, so that neither the origin nor the units of θ matter.
    """

    is_linear, totals = False, None

    def __init__(
        self, function: MomentCallable, jacobian: MomentCallable | None, data: Any, start: Array, step: float | None
    ) -> None:
        self._function, self._jacobian, self._data, self._step = function, jacobian, data, step
        self.batch: tuple[int, ...] = (1,)
        self.count, self.size, self.chunk = int(self.values(start).shape[1]), len(start), 1
        self._steps = 1e-5 * np.maximum(np.abs(start), 1)

    def values(self, theta: Array) -> Array:
        """The moments (n, m) at θ (k,)."""
        values = np.asarray(self._function(theta.copy(), self._data), dtype=float)
        if values.ndim not in (1, 2) or len(values) < 2:
            raise Unavailable(f"a moment function must return one row per observation, not the shape {values.shape}")
        return values.reshape(len(values), -1)

    def slopes(self, theta: Array, values: Array) -> Array:
        """The moments' derivatives (n, m, k) at θ, where they have these `values`."""
        shape = (*values.shape, len(theta))
        if not finite(values, 2):
            return np.full(shape, np.nan)
        if self._jacobian is None:
            if self._step is None:
                self._steps = np.array([self._tuned_step(theta, values, j) for j in range(len(theta))])
            return numerical_jacobian(
                self.values, theta, self._steps if self._step is None else np.full(len(theta), self._step)
            )
        given = np.asarray(self._jacobian(theta.copy(), self._data), dtype=float)
        if given.squeeze().shape != tuple(size for size in shape if size != 1):
            raise Unavailable(f"the Jacobian must have the shape (observations, moments, parameters) = {shape}")
        return given.reshape(shape)

    def _tuned_step(self, theta: Array, values: Array, j: int) -> float:
        spread, unit = np.sqrt((values**2).mean(axis=0)), np.eye(len(theta))[j]

        def change(step: float, power: int) -> float:
            gaps = np.abs(self.values(theta + step * unit) - self.values(theta - step * unit)) / 2
            return float(((gaps**power).mean(axis=0) ** (1 / power) / np.where(spread > 0, spread, np.inf)).max())

        step = float(self._steps[j])
        for _ in range(12):
            found = change(step, 2)
            if _CHANGE / 3 < found < 3 * _CHANGE:
                return step
            if found > 0:
                step *= np.clip(_CHANGE / found, 1e-3, 1e3)
            else:
                step *= 1e3 if found == 0 else 1e-3
        # No step gives so small a change, so the moments jump.
        return float(wide_steps(lambda steps: np.array([change(steps[0], 1)]), len(values), self._steps[j, None])[0])

    def at(self, items: Array, theta: Array) -> Point:
        """The moments of the one sample, at θ (1, k)."""
        values = self.values(theta[0])
        return PointWithSlopes(values[None], lambda: self.slopes(theta[0], values)[None])
