"""What effects, clusters and small-sample factors do to tests, criteria and variance components."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from linearmodels.panel import RandomEffects

import sims
from tests.applied.support import as_model
from tests.support import NORMAL, new_study, run

IV = "y ~ w + [x ~ z1 + z2]"


@pytest.fixture(scope="module")
def panel():
    """10 firms over 20 years."""
    rng, firm = np.random.default_rng(5), np.repeat(np.arange(10), 20)
    data = pd.DataFrame(rng.normal(size=(200, 6)), columns=["z1", "z2", "z3", "w", "v", "e"])
    data = data.assign(firm=firm, year=np.tile(np.arange(20), 10), size=rng.normal(size=10)[firm])
    data["x"] = data.eval("z1 + z2 + z3 + v")
    data["y"] = data.eval("x + w + v + e") + rng.normal(size=10)[firm]
    return data.assign(within=data["w"] - data.groupby("firm")["w"].transform("mean"))


@pytest.mark.parametrize(
    ("term", "theirs"), [("dummies(year, 20)[1:]", "C(year)"), ("size", "size"), ("within", "within")]
)
def test_random_effects_count_the_rank_within_and_between_groups(panel, term, theirs):
    model = as_model({"outcome": "y", "regressors": [1, "x", term]}, "random_effects", group="firm", errors="classical")
    found = sims.fit(panel, model=model)
    expected = RandomEffects.from_formula(f"y ~ 1 + x + {theirs}", panel.set_index(["firm", "year"], drop=False)).fit()
    assert found.params.at["x", "it"] == pytest.approx(expected.params["x"], rel=1e-9)
    assert found.std_errors.at["x", "it"] == pytest.approx(expected.std_errors["x"], rel=1e-9)


@pytest.mark.parametrize(("errors", "theirs"), [("classical", "nonrobust"), ("hc0", "HC0"), ("hc1", "HC1")])
def test_the_first_stage_has_the_errors_of_the_fit(panel, errors, theirs):
    expected = smf.ols("x ~ w + z1 + z2 + C(firm)", panel).fit(cov_type=theirs).f_test("z1 = 0, z2 = 0").fvalue
    assert sims.fit(panel, IV, absorb="firm", errors=errors).first_stage["f_stat"].item() == pytest.approx(expected)


@pytest.mark.parametrize("errors", ["classical", "hc0", "hc1"])
def test_anderson_rubin_takes_absorbed_effects_for_dummies(panel, errors):
    absorbed = sims.fit(panel, IV, absorb="firm", errors=errors)
    dummies = sims.fit(panel, f"{IV} + 1 + C(firm)", errors=errors)
    np.testing.assert_allclose(absorbed.anderson_rubin["x"], dummies.anderson_rubin["x"], rtol=1e-8)


def test_hc1_keeps_the_sizes_of_j_and_anderson_rubin_with_effects_of_two_rows(tmp_path):
    draws = {"z": NORMAL | {"size": 3}, "v": NORMAL, "e": NORMAL}
    dgp = {"n": 1000, "groups": {"id": 2}, "draws": draws, "equations": {"x": "sum(z) + v", "y": "x + v + e"}}
    model = {"outcome": "y", "regressors": ["x"], "instruments": ["z"], "absorb": ["id"], "truth": 1}
    estimators = {"it": {"method": "2sls", "errors": "hc1", "interval": "anderson_rubin"}}
    report = {"measures": ["coverage", "j_rejection_rate"]}
    found = run(new_study(tmp_path, replications=2000, dgp=dgp, model=model, estimators=estimators, report=report))
    assert found["value"].tolist() == pytest.approx([0.95, 0.05], abs=0.017)  # 3.5 Monte Carlo errors


def test_clusters_do_not_move_fullers_estimate(panel):
    dummies = sims.fit(panel, f"{IV} + 1 + C(firm)", method="liml", fuller=4).params.at["x", "valid"]
    for cluster in (None, "firm", "year"):
        found = sims.fit(panel, IV, method="liml", fuller=4, absorb="firm", cluster=cluster)
        assert found.params.at["x", "valid"] == pytest.approx(dummies, rel=1e-10)


@pytest.mark.parametrize("method", ["2sls", "gmm", "cue"])
def test_bic_is_the_same_when_each_row_becomes_a_cluster_of_its_copies(panel, method):
    options = {"suspect": "z3", "method": method, "criterion": "bic", "focus": "x"}
    copies = pd.concat([panel] * 3).reset_index(names="row")
    found = sims.fit(copies, f"{IV} + 1", cluster="row", **options).criteria
    np.testing.assert_allclose(found, sims.fit(panel, f"{IV} + 1", **options).criteria, rtol=1e-6)
