"""Robinson's estimator against a plain loop, and its default interval by simulation."""

import numpy as np
import pandas as pd
import pytest

import sims
from tests.support import NORMAL, run, value

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.normal(size=(70, 4)), columns=["a", "b", "v", "e"]).assign(w=RNG.uniform(0.5, 2, 70))
DATA = DATA.eval("x = a**2 + v").eval("y = x + sin(2 * a) + a * b + 0.3 * e")


def smoother(bandwidth, weights, with_own_row=True):
    """The matrix that takes values to what their kernel means leave."""
    z = DATA[["a", "b"]].to_numpy()
    z = z / np.sqrt(np.diag(np.cov(z.T, aweights=weights, ddof=0)))
    rows = []
    for i in range(70):
        kernel = weights * np.exp(-((z - z[i]) ** 2).sum(axis=1) / (2 * bandwidth**2))
        kernel[i] *= with_own_row
        rows.append(kernel / kernel.sum())
    return np.eye(70) - np.array(rows)


def last_step(matrix, weights):
    """The slope's weights on y, and the residuals."""
    x, y = matrix @ DATA["x"], matrix @ DATA["y"]
    on_y = (weights * x) @ matrix / (weights * x @ x)
    return on_y, y - x * (on_y @ DATA["y"])


@pytest.mark.parametrize("column", [None, "w"])
@pytest.mark.parametrize("bandwidth", [0.4, None])
def test_it_is_the_plain_loop(column, bandwidth):
    weights, options = DATA[column].to_numpy() if column else np.ones(70), {"bandwidth": bandwidth} if bandwidth else {}
    found = sims.fit(DATA, "y ~ x", method="robinson", controls="a + b", weights=column, errors="hc0", **options)
    if bandwidth is None:
        tried = 70 ** (-1 / 6) * 2 ** np.linspace(-2, 1, 7)
        bandwidth = min(tried, key=lambda h: weights @ last_step(smoother(h, weights, False), weights)[1] ** 2) / 2
    matrix = smoother(bandwidth, weights)
    on_y, residuals = last_step(matrix, weights)
    assert found.diagnostics["valid"]["bandwidth"] == pytest.approx(bandwidth)
    assert found.params.at["x", "valid"] == pytest.approx(on_y @ DATA["y"])
    np.testing.assert_allclose(found.residuals["valid"], residuals, atol=1e-9)
    is_near_others = np.diag(matrix) > 1e-12
    variance = (on_y**2 * residuals**2)[is_near_others] @ (1 / np.diag(matrix)[is_near_others])
    assert found.std_errors.at["x", "valid"] == pytest.approx(np.sqrt(variance))


def test_its_default_interval_covers_where_the_regressor_and_the_outcome_bend_alike():
    study = {
        "replications": 400,
        "dgp": {
            "n": 150,
            "draws": {"w": NORMAL | {"size": 2}, "v, e": NORMAL},
            "equations": {"x": "sum(w) + 0.5 * sum(w**2) + v", "y": "x + sum(exp(w / 2)) + e"},
        },
        "model": {"outcome": "y", "regressors": ["x"], "controls": [1, "w"], "truth": 1},
        "estimators": {"kernel": {"method": "robinson"}, "linear": {"method": "ols"}},
        "report": {"measures": ["coverage"]},
    }
    summary = run(study)
    assert value(summary, estimator="kernel") > 0.9 > 0.8 > value(summary, estimator="linear")
