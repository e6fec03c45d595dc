"""The shortest natural study is right. Each tolerance is about three Monte Carlo errors."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from estimators.inference.distributions import Normal
from estimators.inference.intervals import tail_split
from estimators.speed import plain_twins
from sims.errors import InputError
from tests.support import NORMAL, new_study, pair_of, run, value

IV = {
    "dgp": {
        "n": 400,
        "draws": {"z": NORMAL | {"size": 3}, "v": NORMAL, "e": NORMAL},
        "equations": {"x": "0.5 * sum(z) + v", "y": "b * x + rho * v + e"},
    },
    "model": {"outcome": "y", "regressors": ["x"], "instruments": ["z"], "truth": "b"},
}
MEMBERS = {"iv": {"method": "2sls"}, "ols": {"method": "ols"}}
AVERAGE = {"method": "average", "robust": "iv", "efficient": "ols"}


def simulated(folder, measures, replications=1000, **sections):
    return run(new_study(folder, replications=replications, report={"measures": measures}, **sections))


@pytest.mark.parametrize(("efficient", "cross"), [(0.2, 0.2), (0.9, 0.9), (0.5, 0.0), (4.0, 1.5)])
def test_the_tail_split_interval_has_exact_coverage_at_every_bias(efficient, cross):
    """By quadrature over the difference. Given that, the robust estimate is normal, and the interval moves with it."""
    noise, gain = 1 + efficient - 2 * cross, 1 - cross
    errors = np.sqrt(noise) * stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)[:, None]
    given = stats.norm(-gain / noise * errors, np.sqrt(1 - gain**2 / noise))
    for bias in (0, 0.5, -1.5, 3, 20):
        low, high = tail_split(pair_of(0 * errors, bias + errors, 1, efficient, cross), np.ones(1), Normal(), 0.95)
        assert (given.cdf(-low) - given.cdf(-high)).mean() == pytest.approx(0.95, abs=2e-4)
        assert (high - low).mean() < 2 * 1.96 * (1.03 if bias else 1)


def test_intervals_after_a_choice_cover_and_are_no_longer_than_the_robust_one(tmp_path):
    estimators = MEMBERS | {rule: AVERAGE | {"rule": rule} for rule in ("hausman_pretest", "general")}
    estimators["fmsc"] = {"method": "select", "among": ["iv", "ols"], "rule": "fmsc"}
    estimators["naive"] = estimators["hausman_pretest"] | {"interval": "naive"}
    grid = {"b": [1], "rho": [0, 0.13]}
    found = simulated(tmp_path, ["coverage", "interval_length"], grid=grid, estimators=estimators, **IV)
    table = found.set_index(["measure", "estimator", "rho"])["value"].sort_index()
    assert table["coverage", "naive", 0.13] < 0.8
    for name in ("hausman_pretest", "general", "fmsc"):
        np.testing.assert_allclose(table["coverage", name], 0.95, atol=0.021)
        assert table["interval_length", name, 0] < 0.96 * table["interval_length", "iv", 0]


def test_weights_stay_within_0_and_1_and_are_free_of_the_origin(tmp_path):
    estimators = MEMBERS | {"it": AVERAGE | {"rule": "general", "covariance": "bootstrap", "resamples": 30}}
    found = simulated(tmp_path, ["mean_weight"], 40, grid={"b": [0, 10], "rho": [0]}, estimators=estimators, **IV)
    assert 0.3 < value(found, b=0) == pytest.approx(value(found, b=10), rel=1e-6)


def test_james_stein_on_independent_estimates_has_green_and_strawdermans_risk(tmp_path):
    """Without a bias it is 5·(1/2) + 2·(1/2) for five unit variances, before the clip."""
    estimators = {"it": {"method": "average", "robust": "robust", "efficient": "efficient", "rule": "james_stein"}}
    estimators["unclipped"] = estimators["it"] | {"clip": False}
    limit = {"robust_cov": "eye(5)", "efficient_cov": "eye(5)", "cross_cov": "0 * eye(5)", "gap": "zeros(5)"}
    found = simulated(tmp_path, ["mse"], 8, limit=limit, estimators=estimators)
    assert value(found, estimator="it") < value(found, estimator="unclipped") == pytest.approx(3.5, rel=0.03)


def test_a_models_lag_leaves_out_the_rows_that_it_does_not_reach(tmp_path):
    """The series' mean is 20, so a 0 in place of the first lag would pull the slope far down."""
    dgp = {
        "n": 400,
        "groups": {"id": 5},
        "draws": {"e": NORMAL},
        "equations": {"y": "20 + ar(e, 0.5, id)"},
    }
    model = {"outcome": "y", "regressors": ["lag(y, 1, id)"], "controls": [1], "truth": 0.5}
    found = simulated(tmp_path, ["bias"], 100, dgp=dgp, model=model, estimators={"ols": {"method": "ols"}})
    assert abs(value(found)) < 0.02


def test_a_models_group_mean_skips_the_rows_that_are_not_kept(tmp_path):
    dgp = {"n": 120, "groups": {"id": 6}, "draws": {"x": NORMAL, "e": NORMAL}, "equations": {"y": "x + e"}}
    model = {"outcome": "y", "regressors": ["x"], "controls": [1, "group_mean(x, id)"], "truth": 1}
    kept, weighted = (
        simulated(tmp_path, ["bias"], 5, dgp=dgp, model=model | {key: "e > -0.5"}, estimators={"ols": MEMBERS["ols"]})
        for key in ("keep", "weights")
    )
    assert value(kept) == pytest.approx(value(weighted))


def test_errors_by_hac_auto_cover_at_a_high_autocorrelation(tmp_path):
    dgp = {"n": 200, "draws": {"u": NORMAL, "e": NORMAL}, "equations": {"x": "ar(u, 0.7)", "y": "x + ar(e, 0.7)"}}
    model = {"outcome": "y", "regressors": ["x"], "controls": [1], "truth": 1, "hac": "auto"}
    estimators = {"default": {"method": "ols"}, "plain": {"method": "ols", "errors": "hc0", "interval": "normal"}}
    found = simulated(tmp_path, ["coverage"], 3000, dgp=dgp, model=model, estimators=estimators)
    assert value(found, estimator="plain") < 0.9 < value(found, estimator="default")


def test_an_estimator_without_moments_gets_measures_that_exist(tmp_path):
    weak = {"dgp": IV["dgp"] | {"n": 30}, "model": IV["model"] | {"instruments": ["z[0]"]}, "replications": 300}
    sections = weak | {"grid": {"b": [1], "rho": [0.5]}, "estimators": MEMBERS}
    found = run(new_study(tmp_path, report={"baseline": "iv"}, **sections))
    assert set(found["measure"]) == {"median_bias", "iqr", "median_absolute_error", "relative_truncated_mse"}
    named = run(
        new_study(tmp_path, report={"baseline": "iv", "tables": {"t": {"measure": "relative_mse"}}}, **sections)
    )
    assert set(named["measure"]) - set(found["measure"]) == {"relative_mse"}
    assert set(run(new_study(tmp_path, grid=sections["grid"], estimators=MEMBERS, **IV), reps=5)["measure"]) == {
        "bias",
        "sd",
        "rmse",
    }


def test_a_mean_that_one_replication_dominates_is_marked_and_has_no_error(cli, tmp_path):
    dgp = {"n": 5, "draws": {"y": {"dist": "t", "df": "df"}}}
    sections = {"grid": {"df": [0.3, 30]}, "dgp": dgp, "model": {"outcome": "y", "regressors": [1], "truth": 0}}
    report = {"measures": ["mse"], "tables": {"t": {"measure": "mse"}}}
    cli("run", new_study(tmp_path, estimators={"mean": MEMBERS["ols"]}, report=report, **sections), "--jobs", 1)
    assert pd.read_csv(tmp_path / "results/study/t.csv")["mcse"].isna().tolist() == [True, False]
    assert (tmp_path / "results/study/t.md").read_text().count("‡") == 2  # the value, and the note


def test_hausmans_test_of_fixed_against_random_effects_has_power_where_they_differ_least(tmp_path):
    """The first regressor varies mostly within units, and the whole bias lies in its direction."""
    two = NORMAL | {"size": 2}
    dgp = {
        "n": 600,
        "groups": {"id": 6},
        "draws": {"m": two | {"per": "id"}, "a": NORMAL | {"per": "id"}, "u": two, "e": NORMAL},
        "equations": {"x": "[0.2, 2] * m + u", "y": "sum(x) + bias * m[0] + a + e"},
    }
    model = {"outcome": "y", "regressors": ["x"], "controls": [1], "truth": [1, 1], "cluster": "id"}
    estimators = {"fe": {"method": "ols", "model": {"absorb": ["id"]}}, "re": {"method": "random_effects"}}
    estimators["it"] = {"method": "average", "robust": "fe", "efficient": "re", "rule": "hausman_pretest"}
    found = simulated(
        tmp_path, ["mean_weight"], 500, grid={"bias": [0, 1.3]}, dgp=dgp, model=model, estimators=estimators
    )
    assert value(found, bias=0) > 0.92 and value(found, bias=1.3) < 0.3


def test_exponential_tilting_on_sparse_instruments_is_the_same_without_kernels(tmp_path):
    draws = {"z": {"dist": "bernoulli", "p": 0.15, "size": 3}, "w": NORMAL, "v": NORMAL, "e": NORMAL}
    dgp = {"n": 60, "draws": draws, "equations": {"x": "0.6 * sum(z) + 0.7 * w + v", "y": "x + 0.5 * v + e"}}
    coefficients = {"a": {"truth": 0, "start": 0}, "b": {"truth": 1, "start": 0.8, "bounds": [-3, 4]}}
    model = {"coefficients": coefficients, "moments": ["(y - a - b * x) * concat(1, z, w + 0.5 * e)"]}
    study = partial(
        simulated, tmp_path, ["median_bias"], 400, dgp=dgp, model=model, estimators={"et": {"method": "et"}}
    )
    with plain_twins():
        plain = study()
    pd.testing.assert_frame_equal(study(), plain, rtol=1e-4)


def few_clusters(sizes):
    draws = {key: NORMAL | {"per": "g"} for key in ("a", "b", "c")} | {"v": NORMAL, "e": NORMAL}
    equations = {"x": "b + v", "y": "x + a + e + bias * v"}
    dgp = {"n": sum(sizes), "groups": {"g": sizes}, "draws": draws, "equations": equations}
    model = {"outcome": "y", "regressors": ["x"], "controls": [1], "instruments": ["b"], "truth": 1, "cluster": "g"}
    return {"dgp": dgp, "model": model}


@pytest.mark.parametrize("sizes", [[10] * 12, [3, 3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 40]], ids=["equal", "unequal"])
def test_hausmans_test_is_near_its_size_with_few_clusters(tmp_path, sizes):
    sections = few_clusters(sizes)
    estimators = MEMBERS | {"it": AVERAGE | {"rule": "hausman_pretest"}}
    found = simulated(tmp_path, ["mean_weight"], grid={"bias": [0, 10]}, estimators=estimators, **sections)
    assert value(found, bias=0) > 0.89 and value(found, bias=10) < 0.2


def test_the_anderson_rubin_set_covers_and_has_power_with_few_clusters(tmp_path):
    """With χ²'s quantile, 7.8, a statistic of seven clusters could never reject."""
    sections = few_clusters([30] * 7)
    sections["dgp"]["draws"]["z"] = NORMAL | {"size": 3}
    sections["dgp"]["equations"]["x"] = "sum(z) + v"
    sections["model"]["instruments"] = ["z"]
    estimators = {"iv": {"method": "2sls", "interval": "anderson_rubin"}}
    found = simulated(tmp_path, ["coverage", "unbounded_share"], grid={"bias": [0]}, estimators=estimators, **sections)
    assert value(found, measure="coverage") > 0.92 and value(found, measure="unbounded_share") < 0.1


def test_the_j_test_of_empirical_likelihood_keeps_its_size_with_many_instruments(tmp_path):
    dgp = IV["dgp"] | {"n": 100, "draws": IV["dgp"]["draws"] | {"z": NORMAL | {"size": 15}}}
    dgp["equations"] = {"x": "0.5 * sum(z) + v", "y": "x + bias * z[0] + e"}
    estimators = {"score": {"method": "el"}, "ratio": {"method": "el", "errors": "hc0"}}
    model, grid = IV["model"] | {"truth": 1}, {"bias": [0, 1]}
    found = simulated(tmp_path, ["j_rejection_rate"], 400, grid=grid, dgp=dgp, model=model, estimators=estimators)
    assert value(found, estimator="score", bias=0) < 0.07 and value(found, estimator="ratio", bias=0) > 0.2
    assert value(found, estimator="score", bias=1) > 0.8


def test_a_models_lag_never_crosses_its_groups(tmp_path):
    sections = few_clusters([10] * 7)
    sections["model"]["controls"] = [1, "lag(v, 1)"]
    with pytest.raises(InputError, match=r"write lag\(x, 1, g\)"):
        simulated(tmp_path, ["bias"], grid={"bias": [0]}, estimators=MEMBERS, **sections)
