"""The risk of a rule when the two estimates are exactly Gaussian with a known covariance."""

from typing import NamedTuple, cast

import numpy as np

from estimators.linalg import Array, dot, inverse_root, matvec, square_root
from estimators.pair import Joint, Pair, quadratic_form, weighted_trace
from estimators.rules import Rule, weigh


class RiskChange(NamedTuple):
    """A rule's risk less the robust estimate's is `unbiased` + 2·bias′·`pull`, for a robust estimate with that bias.

    This is (4.8) of de Chaisemartin and D'Haultfœuille, and Cheng, Liao and Shi's g(h) when the bias is 0.
    """

    unbiased: Array
    pull: Array
    mean_weight: Array

    def at(self, bias: Array) -> Array:
        return cast(Array, self.unbiased + 2 * dot(bias, self.pull))


def risk(cov: Array, bias: Array, loss: Array | None) -> Array:
    return weighted_trace(cov, loss) + quadratic_form(bias, loss)


def risk_change(rule: Rule, joint: Joint, loss: Array | None, gaps: Array, normals: Array, mass: Array) -> RiskChange:
    """Integrate over the difference D = gap + noise, for each row of `gaps` (cells, t).

    `normals` (points, t) and `mass` are an integration rule for the standard normal. The weight depends on D alone,
    and the robust estimate's mean given D is linear, so the other t dimensions are integrated exactly.
    """
    noise = square_root(joint.difference)[0] @ normals.T
    expected_error = (joint.cross - joint.robust) @ inverse_root(joint.difference) @ normals.T
    drawn = Pair(np.zeros(len(noise)), (noise + gaps[:, :, None]).mT, lambda: joint, loss)
    drawn.difference = drawn.efficient
    weight = np.broadcast_to(weigh(rule, drawn), drawn.distance.shape)
    step = drawn.difference.mT * weight[:, None, :]
    weighted_error = mass * (expected_error if loss is None else loss @ expected_error)
    unbiased = (weight * weight * drawn.distance) @ mass + 2 * step.reshape(len(gaps), -1) @ weighted_error.ravel()
    pull = step @ mass
    return RiskChange(unbiased, pull if loss is None else matvec(loss, pull), weight @ mass)


def scalar_quadrature(points: int = 20_001) -> tuple[Array, Array]:
    """The trapezoid rule on ±10 standard deviations, which unlike Gauss–Hermite also copes with a rule's jumps."""
    normals = np.linspace(-10, 10, points)
    mass = np.exp(-(normals**2) / 2)
    return normals[:, None], mass / mass.sum()
