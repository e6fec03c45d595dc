"""The risk of a rule when the two estimates are exactly Gaussian with a known covariance."""

from typing import NamedTuple, cast

import numpy as np

from estimators.averaging.pair import Joint, Pair, quadratic_form, weighted_trace
from estimators.averaging.rules import Rule, weigh
from estimators.numerics.linalg import Array, dot, matvec


class RiskChange(NamedTuple):
    """A rule's risk less the robust estimate's is `unbiased` + 2·bias′·`pull`, for a robust estimate with that bias.

    This is (4.8) of de Chaisemartin and D'Haultfœuille, and Cheng, Liao and Shi's g(h) when the bias is 0.
    """

    unbiased: Array
    pull: Array
    mean_weight: Array

    def at(self, bias: Array) -> Array:
        """The change in risk (cells,) when the robust estimate has this bias (cells, t)."""
        return cast(Array, self.unbiased + 2 * dot(bias, self.pull))


def risk(cov: Array, bias: Array, loss: Array | None) -> Array:
    """The expected loss (...) of an estimate with covariance (..., t, t) and bias (..., t)."""
    return weighted_trace(cov, loss) + quadratic_form(bias, loss)


class Integral:
    """A rule's risk as an integral over the difference D = gap + noise.

    `normals` (points, t) and `mass` (points,) are an integration rule for the standard normal.
    The weight depends on D alone, and the robust estimate's mean given D is linear, so the other t dimensions are
    integrated exactly.
    """

    def __init__(self, joint: Joint, loss: Array | None, normals: Array, mass: Array) -> None:
        self._joint, self._loss, self._mass = joint, loss, mass
        root, slope, _ = joint.noise_roots
        self._noise = noise = root @ normals.T
        self._squares = dot(noise.T, noise.T if loss is None else noise.T @ loss)
        expected_error = slope @ normals.T
        error = mass * (expected_error if loss is None else loss @ expected_error)
        # The step weight·(noise + gap) is never formed: its sums are those of the weight against these rows.
        self._rows = np.vstack([mass, dot(noise.T, error.T), mass * noise, error])

    def risk_change(self, rule: Rule, gaps: Array) -> RiskChange:
        """The rule's change in risk at each row of `gaps` (cells, t), the mean of the difference."""
        drawn = Pair(np.zeros(gaps.shape[1]), (self._noise + gaps[:, :, None]).mT, self._joint, self._loss)
        drawn.difference = drawn.efficient
        if self._loss is not None:  # the square is multiplied out, so that no point meets the loss matrix again
            weighted = gaps @ self._loss
            drawn.distance = np.maximum(self._squares + 2 * weighted @ self._noise + dot(weighted, gaps)[:, None], 0)
        weight = np.broadcast_to(weigh(rule, drawn), drawn.distance.shape)
        sums = matvec(self._rows, weight)
        mean_weight, along, (of_noise, of_error) = sums[:, 0], sums[:, 1], np.split(sums[:, 2:], 2, axis=1)
        unbiased = (weight * weight * drawn.distance) @ self._mass + 2 * (along + dot(gaps, of_error))
        pull = of_noise + mean_weight[:, None] * gaps
        return RiskChange(unbiased, pull if self._loss is None else matvec(self._loss, pull), mean_weight)


def scalar_quadrature(points: int = 20_001) -> tuple[Array, Array]:
    """The trapezoid rule on ±10 standard deviations, which unlike Gauss–Hermite also copes with a rule's jumps."""
    normals = np.linspace(-10, 10, points)
    mass = np.exp(-(normals**2) / 2)
    return normals[:, None], mass / mass.sum()
