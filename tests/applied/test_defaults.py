"""The shortest natural fit is right."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from linearmodels.iv import IVGMM

import sims
from sims.errors import InputError

FORMULA = "lwage ~ exper + [educ ~ motheduc + fatheduc]"
OLS = {"estimators": {"ols": {"method": "ols"}}}


@pytest.fixture(scope="module")
def panel():
    rng, firm = np.random.default_rng(8), np.arange(240) // 6
    frame = pd.DataFrame({"firm": firm, "year": 2000 + np.arange(240) % 6})
    frame["x"] = rng.normal(size=40)[firm] + rng.normal(size=240)
    return frame.assign(y=frame.x + rng.normal(size=40)[firm] + rng.normal(size=240))


def test_a_formula_has_a_constant_unless_it_says_otherwise(mroz):
    for terms in ("educ", "1 + educ", "0 + educ", "educ - 1"):
        found = sims.fit(mroz, f"lwage ~ {terms}", method="ols").params["valid"]
        assert found.to_dict() == pytest.approx(smf.ols(f"lwage ~ {terms}", mroz).fit().params.to_dict())


def test_gmm_is_linearmodels_in_any_units(mroz):
    data, formula = mroz.dropna(), "lwage ~ 1 + exper + [educ ~ motheduc + faminc]"
    theirs = IVGMM.from_formula(formula, data).fit()
    for scale in (1, 1e-4):
        found = sims.fit(data.assign(faminc=scale * data.faminc), formula, method="gmm")
        np.testing.assert_allclose(found.params["valid"], theirs.params, rtol=1e-7)
        assert found.j_tests.at["valid", "statistic"] == pytest.approx(theirs.j_stat.stat)


def test_the_weight_for_several_targets_is_free_of_units(mroz):
    first, second = (sims.fit(mroz.assign(exper=each * mroz.exper), FORMULA, "huseduc") for each in (1, 1e-3))
    assert 0 < first.weight == pytest.approx(second.weight) and first.selected == second.selected
    covs, scale = (np.diag([4.0, 1.0]), np.diag([1.0, 0.8])), np.array([1.0, 1e3])
    weights = [
        sims.combine((0 * each, covs[0] * np.outer(each, each)), (each, covs[1] * np.outer(each, each))).weight
        for each in (np.ones(2), scale)
    ]
    assert 0 < weights[0] == pytest.approx(weights[1])


def test_a_unit_clusters_the_errors(panel):
    def errors(**rows):
        return sims.fit(panel, "y ~ x", method="ols", **rows).std_errors.at["x", "valid"]

    assert errors(unit="firm", time="year") == pytest.approx(errors(cluster="firm"))
    assert errors(cluster="firm") > 1.2 * errors()


@pytest.mark.parametrize("rows", [{"cluster": "firm"}, {"absorb": "firm"}], ids=str)
def test_a_lag_never_crosses_units(panel, rows):
    with pytest.raises(InputError, match="unit"):
        sims.fit(panel, "y ~ lag(x)", method="ols", **rows)
    found = sims.fit(panel, "y ~ lag(x)", method="ols", unit="firm", **rows)
    expected = sims.fit(panel.assign(before=panel.groupby("firm").x.shift()), "y ~ before", method="ols", **rows)
    np.testing.assert_allclose(found.params, expected.params)


def test_a_keep_that_is_always_true_changes_nothing(panel):
    model = {"outcome": "y", "regressors": [1, "lag(y, 1, firm)"]}
    plain, kept = (sims.fit(panel, model=OLS | {"model": model | more}) for more in ({}, {"keep": "year > 0"}))
    assert plain.nobs == kept.nobs == 200
    pd.testing.assert_frame_equal(plain.params, kept.params)


def test_a_weak_first_stage_gets_the_anderson_rubin_set_in_every_format(mroz):
    formula = "lwage ~ exper + [educ ~ age]"
    found, named = sims.fit(mroz, formula, "educ", focus="educ"), sims.fit(mroz, formula, interval="normal")
    assert np.isfinite(named.lower.at["educ", "valid"])
    for name in ("valid", "averaged", "selected"):
        assert found.upper.at["educ", name] - found.lower.at["educ", name] == np.inf
    assert "Tail-split" not in found.summary
    assert r"\infty" in found.to_latex() and "inf" in found.to_csv() and found.plot().axes
    assert None in np.ravel(json.loads(json.dumps(found.to_dict()))["estimators"]["valid"]["intervals"]["educ"])


def test_clustered_results_are_not_given_hausmans_covariance(panel):
    errors = {"cov_type": "cluster", "cov_kwds": {"groups": panel.firm}}
    data = panel.assign(w=panel.x + np.cos(np.arange(240)))
    robust, efficient = (smf.ols(formula, data).fit(**errors) for formula in ("y ~ x + w", "y ~ x"))
    with pytest.raises(InputError, match=r"sims\.combine\(robust, efficient, data=data, cluster="):
        sims.combine(robust, efficient, focus="x")
    by_numbers = sims.combine(*((each.params["x"], each.bse["x"]) for each in (robust, efficient)))
    assert sims.combine(robust, efficient, focus="x", cov="hausman").weight == pytest.approx(by_numbers.weight)


def test_the_gain_can_be_the_loss_of_paired_draws():
    noise = np.random.default_rng(1).normal(size=(2, 400, 3))
    found = sims.combine(np.zeros(3), np.ones(3), draws=(noise[0] + noise[1], 1 + noise[0]), loss="gain")
    assert found.weight == pytest.approx(3 / (3 + 3), abs=0.08) and 0 < found.max_gain < 1


def test_a_fixed_length_interval_follows_the_curvature_of_its_focus(mroz):
    """A large bias makes it miss on one side only, so that side must reach as far as the curved focus does."""
    found = sims.fit(mroz, FORMULA, "huseduc", focus="exp(10 * educ)", rule="soft_threshold", interval="fixed_length")
    params, low, high = (table.loc[found.targets[0]] for table in (found.params, found.lower, found.upper))
    linear_end = 2 * params["averaged"] - low["averaged"]
    assert high["averaged"] == pytest.approx(params["valid"] * np.exp(linear_end / params["valid"] - 1))


def test_under_weak_instruments_a_control_covers_too():
    """Its estimate moves with that of the endogenous regressor, which is far off."""
    rng, covered, wald = np.random.default_rng(2), [], []
    for _ in range(40):
        data = pd.DataFrame(rng.normal(size=(200, 8)), columns=["z0", "z1", "z2", "z3", "z4", "w", "e", "v"])
        data = data.eval("x = 0.04 * (z0 + z1 + z2 + z3 + z4) + w + 0.8 * e + 0.6 * v").eval("y = x + w + e")
        found = sims.fit(data, "y ~ w + [x ~ z0 + z1 + z2 + z3 + z4]")
        covered.append(found.lower.at["w", "valid"] <= 1 <= found.upper.at["w", "valid"])
        wald.append(abs(found.params.at["w", "valid"] - 1) < 2 * found.std_errors.at["w", "valid"])
    assert np.mean(wald) < 0.7 and np.mean(covered) >= 0.85


def test_a_controls_interval_spans_least_squares_at_both_ends_of_the_anderson_rubin_set(mroz):
    data = mroz.dropna().head(60)
    found = sims.fit(data, "lwage ~ exper + [educ ~ motheduc]", errors="classical")
    ends = found.lower.at["educ", "valid"], found.upper.at["educ", "valid"]
    assert found.first_stage["f_stat"].item() < 10 and np.isfinite(ends).all()
    low, high = sorted(smf.ols(f"I(lwage - {end} * educ) ~ exper", data).fit().params["exper"] for end in ends)
    assert 0 < low - found.lower.at["exper", "valid"] == pytest.approx(found.upper.at["exper", "valid"] - high)


def test_hac_auto_in_a_panel_of_many_units_clusters_by_them(panel):
    treated = panel.assign(d=1.0 * ((panel.firm == 0) & (panel.year > 2002)))
    found = sims.fit(treated, "y ~ x + d", method="ols", absorb="firm", unit="firm", time="year", hac="auto")
    theirs = smf.ols("y ~ x + d + C(firm)", treated).fit(
        cov_type="cluster", cov_kwds={"groups": panel.firm, "use_correction": False}
    )
    assert found.std_errors.at["x", "valid"] == pytest.approx(theirs.bse["x"], rel=0.03)
    assert np.isnan(found.std_errors.at["d", "valid"]) and "clustered by firm (40 clusters)" in found.errors


@pytest.mark.filterwarnings("ignore")
def test_resampling_refuses_an_estimate_that_rests_on_one_cluster(panel):
    data = panel.assign(d=1.0 * (panel.firm == 3), w=np.cos(np.arange(240)))
    functions = [lambda frame, terms=terms: smf.ols(f"y ~ d + {terms}", frame).fit() for terms in ("x + w", "x")]
    with pytest.raises(InputError, match=r"without the `firm` of row 19 .* rests on one"):
        sims.combine(*functions, data=data, cluster="firm", focus="d", resamples=60)
    assert np.isfinite(sims.combine(*functions, data=data, cluster="firm", focus="x", resamples=60).interval).all()


def test_combine_takes_the_robust_results_own_quantiles(panel):
    robust, other = (smf.ols("y ~ x", panel[rows]).fit() for rows in (slice(6), slice(6, None)))
    low, high = np.ravel(sims.combine(robust, other, cov=0, focus="x").interval)
    assert 0.8 < (high - low) / np.diff(robust.conf_int().loc["x"]).item() < 1.1
