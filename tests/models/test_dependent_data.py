"""Clusters, panels and time series in studies."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from linearmodels.panel import PanelOLS, RandomEffects
from statsmodels.tsa.arima_process import arma_acovf

import sims
from estimators.models.dependence import Clusters, Serial
from tests.support import NORMAL, new_study, replayed, run, write_study

MEAN = {"model": {"outcome": "y", "regressors": [1], "truth": 0}, "estimators": {"mean": {"method": "ols"}}}


def generated(tmp_path, n, equations, draws=None, groups=None, replication=1):
    """The design's variables: they are named as instruments, so that a replay writes them."""
    dgp = {"n": n, "groups": groups or {}, "draws": {"y": NORMAL} | (draws or {}), "equations": equations}
    model = MEAN["model"] | {"instruments": [1, *equations, *(draws or ())]}
    return replayed(new_study(tmp_path, dgp=dgp, model=model, estimators=MEAN["estimators"]), replication=replication)[
        0
    ]


def one_replication(study, cell, estimators):
    changes = {
        "estimators": estimators,
        "report": {"measures": ["bias", "mean_standard_error"]},
        "replications": 1,
        **cell,
    }
    return replayed(study, overrides=changes)[0], run(study, overrides=changes)


@pytest.mark.parametrize("sizes", [4, "concat(2 * ones(50), 6 * ones(50))"])
def test_within_and_random_effects_agree_with_linearmodels(sizes):
    within, classical = {"regressors": ["x"], "absorb": ["person"]}, {"errors": "classical"}
    estimators = {
        "within": {"method": "ols", "model": within, "errors": "hc0"},
        "within classical": {"method": "ols", "model": within | {"cluster": None}} | classical,
        "random": {"method": "random_effects", "errors": "hc0"},
        "random classical": {"method": "random_effects", "group": "person", "model": {"cluster": None}} | classical,
    }
    data, ours = one_replication("fixed_or_random", {"grid.correlation": [0.3], "dgp.groups.person": sizes}, estimators)
    data = data.set_index(["person", "position(person)"]).rename(index=int)
    clustered = {
        "cov_type": "clustered",
        "cluster_entity": True,
        "debiased": False,
        "auto_df": False,
        "count_effects": False,
    }
    fixed, random = PanelOLS.from_formula("y ~ x + EntityEffects", data), RandomEffects.from_formula("y ~ 1 + x", data)
    theirs = [
        fixed.fit(**clustered),
        fixed.fit(),
        random.fit(cov_type="clustered", cluster_entity=True, debiased=False),
        random.fit(),
    ]
    for name, fit in zip(estimators, theirs, strict=True):
        assert ours[ours["estimator"] == name]["value"].tolist() == pytest.approx(
            [fit.params["x"] - 1, fit.std_errors["x"]], rel=1e-8
        ), name


@pytest.mark.parametrize("errors", ["hc0", "hc1"])
def test_clustered_and_newey_west_errors_agree_with_statsmodels(errors):
    corrected = {"use_correction": errors == "hc1"}
    data, ours = one_replication("clustered", {"grid.rho": [0.6]}, {"ols": {"method": "ols", "errors": errors}})
    theirs = smf.ols("y ~ x", data).fit(cov_type="cluster", cov_kwds={"groups": data["firm"].astype(int), **corrected})
    assert ours["value"].tolist() == pytest.approx([theirs.params["x"] - 0.85, theirs.bse["x"]], rel=1e-8)
    data, ours = one_replication(
        "autocorrelated", {"grid.rho": [0.5]}, {"ols": {"method": "ols", "errors": errors, "model": {"hac": 4}}}
    )
    theirs = smf.ols("y ~ x", data[100:]).fit(cov_type="HAC", cov_kwds={"maxlags": 4, **corrected})
    assert ours["value"].tolist() == pytest.approx([theirs.params["x"], theirs.bse["x"]], rel=1e-8)


@pytest.mark.parametrize("phi", [[0.7], [0.5, -0.3]])
def test_ar_has_its_autocovariances(tmp_path, phi):
    series = generated(tmp_path, 200_000, {"s": f"ar(y, {phi})"})["s"].to_numpy()
    found = [np.mean(series[lag:] * series[: len(series) - lag]) for lag in range(4)]
    assert found == pytest.approx(arma_acovf([1, *-np.array(phi)], [1], 4), abs=0.03)


def test_a_matrix_gives_a_var(tmp_path):
    data = generated(tmp_path, 20, {"s": "ar(e, [[0.5, 0.2], [-0.1, 0.3]])"}, {"e": NORMAL | {"size": 2}})
    s, e = (data[[f"{name}[0]", f"{name}[1]"]].to_numpy() for name in "se")
    np.testing.assert_allclose(s[1:], s[:-1] @ np.array([[0.5, 0.2], [-0.1, 0.3]]).T + e[1:])


def test_lags_never_cross_a_group(tmp_path):
    equations = {"past": "lag(y, 2, g)", "next": "lag(y, -1, g)", "walk": "ar(y, 1, g)", "across": "lag(y, 1)"}
    data = generated(tmp_path, 20, equations, groups={"g": [1, 7, 2, 10]})
    by_group = data.groupby("g")["y"]
    expected = [by_group.shift(2), by_group.shift(-1), by_group.cumsum(), data["y"].shift()]
    np.testing.assert_allclose(data[list(equations)], pd.concat(expected, axis=1).fillna(0))
    assert data["position(g)"].tolist() == by_group.cumcount().tolist()


def test_draws_by_group_and_fixed_draws(tmp_path):
    draws = {"a": NORMAL | {"per": "g"}, "b": NORMAL | {"per": "sample"}, "c": NORMAL | {"fixed": True}}
    first, later = (generated(tmp_path, 12, {}, draws, {"g": 3}, replication) for replication in (1, 300))
    assert first[list(draws)].nunique().tolist() == [4, 1, 12] and set(first.groupby("g")["a"].nunique()) == {1}
    assert (first[list(draws)] == later[list(draws)]).mean().tolist() == [0, 0, 1]


def test_intervals_cover_under_hac_with_a_block_bootstrap_too(tmp_path):
    pair = {"method": "average", "robust": "valid", "efficient": "full", "rule": "general", "interval": "conservative"}
    changes = {
        "grid": {"n": [800], "rho": [0]},
        "model.hac": "auto",
        "report.measures": ["coverage", "mean_standard_error"],
    }
    changes |= {"dgp.equations": {"q": "w", "s": "ar(z, 0.5)", "x": "sum(s) + w + v", "y": "1 + beta * x + ar(e, 0.5)"}}
    changes |= {
        "model.instruments": [1, "s"],
        "estimators.averaged": pair,
        "estimators.blind": {"method": "2sls", "model": {"hac": None}},
    }
    summary = (
        run(write_study(tmp_path, changes), reps=600).query("measure == 'coverage'").set_index("estimator")["value"]
    )
    assert summary["blind"] < 0.9 < 0.915 < summary["valid"] < summary["averaged"]
    changes["estimators.drawn"] = pair | {"covariance": "bootstrap", "resamples": 100}
    errors = run(write_study(tmp_path, changes), reps=8).query("measure != 'coverage'").set_index("estimator")["value"]
    assert errors["drawn"] == pytest.approx(errors["averaged"], rel=0.1) and errors["drawn"] > 1.1 * errors["blind"]


@pytest.mark.parametrize("study", ["dynamic_panel", "few_treated", "hall_horowitz"])
@pytest.mark.processes
def test_the_bits_depend_neither_on_the_jobs_nor_on_stopping(study, tmp_path):
    small = {"block": 10, "report.published": [], "report.figures": {}, "report.tables": {"t": {}}}
    run(study, reps=20, overrides=small, out=tmp_path)
    resumed = run(study, reps=40, overrides=small, out=tmp_path, jobs=2)
    pd.testing.assert_frame_equal(resumed, run(study, reps=40, overrides=small), check_exact=True)


def test_errors_that_a_study_names_get_no_hint(capsys):
    run("clustered", reps=2)
    run("fixed_or_random", reps=2)
    assert not capsys.readouterr().err


def test_an_explosive_series_is_a_counted_failure(capsys):
    summary = run("autocorrelated", reps=3, overrides={"grid.rho": [0.5, 50]})
    assert summary.groupby("rho")["failed"].max().tolist() == [0, 3] and "not finite" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"dgp.groups.firm": 7}, "divide"),
        ({"model.cluster": "frim"}, "Did you mean `firm`"),
        ({"dgp.draws.w.per": "frim"}, "Did you mean `firm`"),
        ({"model.keep": "[w > 0, w < 1]"}, "one number for each row"),
        ({"dgp.groups.firm": 25, "estimators.valid.method": "gmm"}, "clusters are too few"),
        ({"model.hac": 2}, "`hac`"),
        ({"estimators.valid.errors": "classical"}, "independent"),
    ],
)
def test_bad_input_stops_with_its_file_and_line(tmp_path, changes, words):
    with pytest.raises(sims.InputError, match=rf"study.yaml:\d+: .*{words}"):
        run(write_study(tmp_path, {"dgp.groups.firm": 5, "model.cluster": "firm"} | changes))


def test_hac_errors_allow_for_fewer_lags_only_within_the_same_panel():
    rows = np.arange(12)
    panels = [None, Clusters(rows % 3), Clusters(rows // 4)]

    def linked(dependence):
        """The pairs of rows whose product enters the covariance."""
        windows = dependence.units(np.eye(12))
        return windows.T @ windows > 1e-12

    for own in panels:
        for other in panels:
            wide, narrow = Serial(2, own), Serial(1, other)
            assert wide.allows_for(narrow) == (own is other)
            assert linked(wide)[linked(narrow)].all() or not wide.allows_for(narrow)
            assert wide.allows_for(Serial(0, other)) and not narrow.allows_for(wide)


def panel_with_years(tmp_path, model):
    dgp = {
        "n": 60,
        "groups": {"firm": 6},
        "draws": {"v": NORMAL, "e": NORMAL},
        "equations": {"year": "position(firm)", "x": "v + year", "y": "x + firm + year**2 + e", "high": "v > 0"},
    }
    model = {"outcome": "y", "regressors": ["x"], "truth": [1]} | model
    return new_study(tmp_path, dgp=dgp, model=model, estimators={"ols": {"method": "ols"}})


@pytest.mark.parametrize("cluster", ["firm", "year"])
def test_a_panels_period_can_be_absorbed_and_clustered_on(tmp_path, cluster):
    study = panel_with_years(tmp_path, {"absorb": ["firm", "year"], "cluster": cluster})
    data, ours = one_replication(study, {}, {"ols": {"method": "ols", "errors": "hc0"}})
    clusters = {"groups": data[cluster].astype(int), "use_correction": False}
    theirs = smf.ols("y ~ x + C(firm) + C(year)", data).fit(cov_type="cluster", cov_kwds=clusters)
    np.testing.assert_allclose(ours["value"], [theirs.params["x"] - 1, theirs.bse["x"]], rtol=1e-8)


def test_a_variable_that_is_drawn_cannot_be_absorbed(tmp_path):
    with pytest.raises(sims.InputError, match="`high` cannot be a group"):
        run(panel_with_years(tmp_path, {"absorb": ["high"]}), reps=1)


def test_a_draw_per_period_is_shared_by_the_firms_and_may_depend_on_the_period(tmp_path):
    draws = {"shock": {"dist": "normal", "per": "year", "mean": "100 * year"}}
    data = generated(tmp_path, 12, {"year": "position(firm)"}, draws, {"firm": 3})
    by_firm = data["shock"].to_numpy().reshape(4, 3)
    assert (by_firm == by_firm[0]).all() and len(set(by_firm[0] % 100)) == 3
    np.testing.assert_allclose(by_firm[0], [0, 100, 200], atol=5)
    with pytest.raises(sims.InputError, match="varies from row to row"):
        generated(tmp_path, 12, {"year": "position(firm)"}, {"shock": draws["shock"] | {"mean": "firm"}}, {"firm": 3})
