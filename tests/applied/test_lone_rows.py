"""Fits in which one row or cluster stands alone, as the only member of a category does."""

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IVLIML

import sims

CONTROL = "y ~ 1 + w + d + [x ~ z1 + z2 + z3]"


def with_a_dummy(seed, n=200, rows=1):
    w, z1, z2, z3, q, v, e = np.random.default_rng(seed).normal(size=(7, n))
    x, d = (z1 + z2 + z3 + q) / 2 + v, 1.0 * (np.arange(n) < rows)
    columns = {"y": 1 + x + w + d + v / 2 + e, "x": x, "w": w, "d": d, "z1": z1, "z2": z2, "z3": z3, "q": q}
    return pd.DataFrame(columns | {"g": np.arange(n) // 4})


@pytest.mark.parametrize("seed", range(3))
def test_a_large_mean_makes_no_j_of_rounding(seed):
    data = with_a_dummy(seed, n=10_000)
    assert np.isnan(sims.fit(data.assign(y=data.y + 1e8), CONTROL).j_tests.at["valid", "statistic"])


@pytest.mark.parametrize("method", ["2sls", "gmm", "liml", "jive", "cue", "et"])
def test_a_large_mean_moves_the_constant_alone(method):
    data = with_a_dummy(0, rows=20)
    near, far = (
        sims.fit(data.assign(y=data.y + mean), CONTROL, suspect="q", focus="w", method=method) for mean in (0, 1e8)
    )
    for table in ("params", "lower", "upper"):
        moved = getattr(far, table) - getattr(near, table)
        np.testing.assert_allclose(moved.drop("Intercept"), 0, atol=1e-6)
        np.testing.assert_allclose(moved.loc["Intercept"], 1e8, rtol=0, atol=1e-5)


def test_liml_on_an_outcome_with_a_large_mean_is_that_of_linearmodels_without_it():
    data = with_a_dummy(1, rows=20)
    found = sims.fit(data.assign(y=data.y + 1e7), CONTROL, method="liml").params["valid"]
    expected = IVLIML.from_formula(CONTROL, data).fit().params
    np.testing.assert_allclose(found[["w", "d", "x"]], expected[["w", "d", "x"]], rtol=1e-6)
