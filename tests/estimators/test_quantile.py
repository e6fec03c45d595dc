"""Quantile regression against a linear program, and its errors against their known limit."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import sims
from estimators.fitting.quantile import HEAPED, QuantileFit
from estimators.models.rows import Rows
from tests.support import NORMAL, run, value


def check_loss(residuals, quantile, weights=1):
    return (weights * residuals * (quantile - (residuals < 0))).sum()


def linear_program(y, x, quantile, weights):
    n, k = x.shape
    costs = np.concatenate([np.zeros(k), quantile * weights, (1 - quantile) * weights])
    bounds = [(None, None)] * k + [(0, None)] * (2 * n)
    return optimize.linprog(costs, A_eq=np.hstack([x, np.eye(n), -np.eye(n)]), b_eq=y, bounds=bounds)


@pytest.mark.parametrize("quantile", [0.1, 0.5, 0.83])
@pytest.mark.parametrize("k", [1, 2, 7])
def test_it_solves_the_linear_program(quantile, k):
    rng = np.random.default_rng(k)
    x = np.concatenate([np.ones((1, 6, 61, 1)), rng.standard_t(3, (1, 6, 61, k - 1))], axis=-1)
    y = x.sum(axis=-1) + rng.standard_cauchy((1, 6, 61))
    found = QuantileFit(y, x, quantile, "hc0", Rows(61), False).params[0]
    exact = [linear_program(*sample, quantile, np.ones(61)).x[:k] for sample in zip(y[0], x[0], strict=True)]
    np.testing.assert_allclose(found, exact, atol=1e-7)


@pytest.mark.parametrize("seed", range(5))
def test_with_ties_and_weights_it_reaches_the_least_loss(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.integers(0, 4, (80, 4)), columns=["y", "a", "b", "w"]).assign(
        w=lambda rows: rows["w"] + 0.5
    )
    found = sims.fit(data, "y ~ a + b", method="quantile", quantile=0.3, weights="w")
    x, weights = np.column_stack([np.ones(80), data[["a", "b"]]]), data["w"].to_numpy()
    loss = check_loss(data["y"] - x @ found.params["valid"].to_numpy(), 0.3, weights)
    assert loss == pytest.approx(linear_program(data["y"], x, 0.3, weights).fun, rel=1e-7)
    assert all("Quantile 0.3" in text and "Powell" in text for text in (found.summary, found.to_latex()))


def test_a_heaped_outcome_is_said_to_have_no_density():
    data = pd.DataFrame({"x": np.arange(50.0), "y": np.maximum(np.random.default_rng(0).normal(-1, 1, 50), 0)})
    assert HEAPED in sims.fit(data, "y ~ x", method="quantile").summary


def test_its_errors_are_those_of_the_asymptotic_formula():
    study = {
        "replications": 300,
        "dgp": {"n": 2000, "draws": {"x, e": NORMAL}, "equations": {"y": "x + e"}},
        "model": {"outcome": "y", "regressors": ["x"], "controls": [1], "truth": 1},
        "estimators": {"it": {"method": "quantile", "quantile": 0.25}},
        "report": {"measures": ["mean_standard_error", "sd"]},
    }
    summary, exact = run(study), np.sqrt(0.25 * 0.75 / 2000) / stats.norm.pdf(stats.norm.ppf(0.25))
    assert value(summary, measure="mean_standard_error") == pytest.approx(exact, rel=0.05)
    assert value(summary, measure="sd") == pytest.approx(exact, rel=0.15)


def test_hausmans_test_of_nested_quantiles_has_its_size_and_its_power():
    """The coefficients of w do not differ to first order, but their noise is about as large as the difference in x's."""
    pretest = {"method": "average", "rule": "hausman_pretest", "among": "nested", "base": "long", "optional": ["c"]}
    pretest["resamples"] = 30
    study = {
        "replications": 150,
        "grid": {"effect": [0, 1]},
        "dgp": {
            "n": 300,
            "draws": {"v, c, e": NORMAL, "w": NORMAL | {"size": 2}},
            "equations": {"x": "v + 0.5 * c", "y": "x + effect * c + e"},
        },
        "model": {"outcome": "y", "regressors": ["x", "w"], "controls": [1, "c"]},
        "estimators": {"long": {"method": "quantile"}, "it": pretest},
        "report": {"measures": ["mean_weight"]},
    }
    accepted = run(study)["value"]
    assert accepted[0] > 0.9 and accepted[1] < 0.4


def test_a_count_has_its_estimate_but_no_error_or_interval():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=400), "y": rng.poisson(3.3, 400)})
    found = sims.fit(data, "y ~ x", method="quantile")
    assert list(found.params["valid"]) == pytest.approx([3, 0], abs=1e-9) and HEAPED in found.summary
    assert all(table["valid"].isna().all() for table in (found.std_errors, found.lower, found.p_values))
