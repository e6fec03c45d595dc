"""Exact derivatives against central differences, through every function."""

import re

import numpy as np
import pytest

import sims
from dgp.functions import FUNCTIONS
from tests.support import NORMAL, group_of

MATRIX = "(diag(exp(b)) + outer(b, b) * u)"
EXPRESSIONS = [
    "fill(log(v[0]) * a, a**2) + fill(exp(dot(b, sqrt(v))), 0) + where(v[1] > 0, dot(b, [log(v[1]), 1]), a)",
    *(
        f"{name}(a * u + dot(b, v) / 9)"
        for name in ("exp", "abs", "sin", "cos", "tanh", "normal_cdf", "normal_pdf", "logistic")
    ),
    *(f"{name}(a * u / 2 + b[0]**2)" for name in ("log", "sqrt", "normal_quantile")),
    "exp(a * u) * (u * v[0] * -v[1]) * (2 * a)",
    "minimum(a * u, b[0]) * maximum(b[1], a * v[0])",
    "where(u > 0.5, a**2, b[0] * a) + a * sign(v[0]) + a * floor(3 * u)",
    "sum(b * v) * mean(b + v) + min(b * v) - max(a * v)",
    "sum(v * b) * mean(u * b * v) + dot(exp(b), v) * dot(b, b) + sum(tanh(b * v - u) / 2) + sum(b - b) + sum(-b)",
    "dot(roll(concat(a, b), 1), [u, 1, a]) / (1 + a) + -(u**a) + a**u",
    f"sum(inv({MATRIX}) @ v) + (transpose(cholesky({MATRIX})) @ b)[0]",
    f"sum(block({MATRIX}, eye(2), zeros(2, 2), a * ones(2, 2)) @ arange(4))",
    "dot(normal_weights(5), exp(a * u * normal_nodes(5)))",
    "dot(powers(a * u + b[0], 3), [1, 2, 3]) + dot(dummies(position(g), 2), b) * a",
    "group_mean(exp(dot(b, v)), g) * a + lag(a * dot(b, v), 1, g)",
    "dot(group_mean(exp(b * v), g), b) + sum(group_mean(a * v + b, g)) + sum(sample_mean(b * v)) * sample_mean(a + u)",
    "ar(a * u, b[0], g) + ar(dot(b, v), b) + sum(ar(a * v, outer(b, b)))",
]


def moments_of(tmp_path, expression):
    draws = {"u": {"dist": "uniform"}, "v": NORMAL | {"size": 2}}
    model = {"coefficients": {"a": {"truth": 0.7, "start": 0.7}, "b": {"truth": 0.3, "start": [0.3, 0.4]}}}
    model["moments"] = [f"({expression}) * [1, u]", "a - u", "b - v"]
    group = group_of(
        tmp_path, dgp={"n": 24, "groups": {"g": 4}, "draws": draws}, model=model, estimators={"it": {"method": "gmm"}}
    )
    return group.estimation(slice(1), *next(group.slices(0, 1, 1))).sample_of("it").moments()


@pytest.mark.parametrize("expression", EXPRESSIONS)
def test_the_jacobian_agrees_with_differences(tmp_path, expression):
    moments, theta = moments_of(tmp_path, expression), np.array([[[0.7, 0.3, 0.4]]])
    changes = [
        (moments.scores(theta + step) - moments.scores(theta - step)).sum(axis=-2) / 2e-6 for step in 1e-6 * np.eye(3)
    ]
    np.testing.assert_allclose(-moments.tangent(theta)[0], np.stack(changes, axis=-1), rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("expression", EXPRESSIONS)
def test_the_kernels_totals_agree_with_their_plain_twin_and_with_differences(tmp_path, expression):
    function, item, theta = (
        moments_of(tmp_path, expression).function,
        np.zeros(1, dtype=int),
        np.array([[0.7, 0.3, 0.4]]),
    )
    totals, point, multiplier = function.totals(item, theta), function.at(item, theta), np.arange(1.0, 6)[None]
    expected = point.scores.sum(axis=1), (point.scores**2).sum(axis=1), point.jacobian()
    for found, each in zip(totals, expected, strict=False):
        np.testing.assert_allclose(found, each, rtol=1e-10, atol=1e-12)
    steps = 1e-6 * np.eye(3)
    changes = [
        (function.at(item, theta + step).jacobian() - function.at(item, theta - step).jacobian()) / 2e-6
        for step in steps
    ]
    np.testing.assert_allclose(totals.hessians, np.stack(changes, axis=-1), rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(
        np.einsum("imab,im->iab", totals.hessians, multiplier), point.curvature(multiplier), atol=1e-9
    )


def test_every_function_is_tried_or_refused(tmp_path):
    refused = {"polynomial", "bspline", "rank"}
    assert set(FUNCTIONS) - set(re.findall(r"\w+", " ".join(EXPRESSIONS))) == refused
    for name in refused:
        with pytest.raises(sims.InputError, match="no derivative"):
            moments_of(tmp_path, f"concat(1, {name}(a * u, 4))[1]")


@pytest.mark.parametrize("index", ["dot(v, b)", "sum(v * b)", "mean(2 * b * v)", "dot(v, exp(b))"])
def test_an_index_has_one_direction_however_it_is_written(tmp_path, index):
    slopes = moments_of(tmp_path, f"logistic({index})").function.program.slopes
    assert [(way.start, way.stop) for term, way in slopes if term.start == 0 and way.start] == [(1, 3)]
