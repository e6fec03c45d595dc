"""Samples whose rows differ, against the same estimators on the replayed data with those rows taken out."""

import numpy as np
import pytest

import sims
from dgp.graph import evaluate, placeholder
from tests.applied.support import assert_same_fit
from tests.support import NORMAL, new_study, one_block, replayed, run, value

DGP = {
    "n": 80,
    "groups": {"firm": 4, "half": 2},
    "draws": dict.fromkeys("cvew", NORMAL) | {"z": NORMAL | {"size": 2}, "u": {"dist": "uniform"}},
    "equations": {"x": "sum(z) + w + v", "y": "x + c + v + e", "share": "(u > cut) * (1 + u)"},
}
LINEAR = {"outcome": "y", "regressors": ["x"], "controls": [1, "c"], "instruments": ["z"], "suspect": ["w"], "truth": 1}
PAIR = {"method": "average", "robust": "gmm", "efficient": "full", "rule": "general"}
ESTIMATORS = {
    "ols": {"method": "ols", "errors": "hc1"},
    "fuller": {"method": "liml", "fuller": 1, "errors": "hc1"},
    "gmm": {"method": "gmm"},
    "full": {"method": "gmm", "use_suspect": True},
    "many": {"method": "many_iv"},
    "series": {"method": "series", "degree": 2, "knots": 1},
    "drawn": PAIR | {"covariance": "bootstrap", "resamples": 10},
    "other rows": {"method": "ols", "model": {"weights": "u < 0.8"}},
    "across": PAIR | {"efficient": "other rows"},
    "bic": {"method": "select", "among": ["gmm", "full"], "rule": "bic"},
}
ROWS = {"independent": {}, "clusters": {"cluster": "firm"}, "hac": {"hac": "auto"}, "effects": {"absorb": ["half"]}}


def study_of(tmp_path, model, estimators, cut=(0.3,), replications=6, **report):
    sections = {"grid": {"cut": list(cut)}, "dgp": DGP, "model": model, "estimators": estimators}
    return new_study(tmp_path, replications=replications, report=report, **sections)


@pytest.mark.parametrize("two_models", [False, True])
@pytest.mark.parametrize("rows", ROWS)
def test_each_sample_is_fitted_on_its_own_rows(tmp_path, rows, two_models):
    estimators = {name: each for name, each in ESTIMATORS.items() if two_models or name not in ("other rows", "across")}
    model = LINEAR | ROWS[rows] | {"weights": "share"}
    study = study_of(tmp_path, model, estimators, (0.2, 0.3), keep_draws=list(estimators))
    draws = one_block(study)[1].draws
    for replication in (2, 5):
        data, estimates = replayed(study, 1, replication)
        kept = draws.query(f"cut == 0.3 and replication == {replication}").set_index("estimator")
        np.testing.assert_allclose(kept["draw.estimate"], estimates["x"][kept.index], rtol=1e-8)
        rest = data if two_models else data.query("share > 0")
        found = sims.fit(rest, model={"model": model, "estimators": estimators})
        names = [name for name in estimators if name != "drawn"]
        np.testing.assert_allclose(kept["draw.estimate"][names], found.params.loc["x", names], rtol=1e-7)
        errors = found.std_errors.loc["x"].dropna()
        np.testing.assert_allclose(kept["draw.standard_error"][errors.index], errors, rtol=1e-7)


DEMEANED = "(c - group_mean(c, half)) * (y - b * c - group_mean(y - b * c, half))"


@pytest.mark.parametrize(
    "model",
    [
        {"outcome": "y", "regressors": ["c"], "controls": [1, "group_mean(c, firm)", "bspline(w, 5)[1:]"], "truth": 1},
        {"coefficients": {"b": {"truth": 1}}, "moments": [DEMEANED]},
    ],
)
def test_means_and_bases_know_no_row_with_the_weight_zero(tmp_path, model):
    sections = {"model": model | {"weights": "share", "keep": "firm > 2"}}
    sections["estimators"] = {"it": {"method": "gmm" if "moments" in model else "ols"}}
    study = study_of(tmp_path, **sections, keep_draws=["it"])
    kept = one_block(study)[1].draws.query("replication == 2").iloc[0]
    data = replayed(study, 0, 2)[0]
    found = sims.fit(data.query("share > 0"), model=sections)
    assert_same_fit(sims.fit(data, model=sections), found)
    assert kept["draw.estimate"] == pytest.approx(found.params.iat[0, 0], rel=1e-7)
    assert kept["draw.standard_error"] == pytest.approx(found.std_errors.iat[0, 0], rel=1e-7)


def test_a_replay_averages_no_absorbed_coefficient(tmp_path):
    estimators = {
        "pooled": {"method": "ols"},
        "within": {"method": "ols", "model": {"absorb": ["firm"], "regressors": ["c"]}},
    }
    estimators["mix"] = PAIR | {"robust": "within", "efficient": "pooled"}
    model = {"outcome": "y", "regressors": [1, "c"], "truth": [0, 1], "focus": "c"}
    estimates = replayed(study_of(tmp_path, model, estimators))[1]
    assert estimates["const"].isna().tolist() == [False, True, True] and estimates["c"].notna().all()


def test_classical_errors_cover_in_a_random_subsample(tmp_path):
    model = {"outcome": "y", "regressors": [1, "c"], "truth": [0, 1], "focus": "c", "weights": "u > cut"}
    study = study_of(
        tmp_path, model, {"ols": {"method": "ols", "errors": "classical"}}, (0.4,), 2000, measures=["coverage"]
    )
    assert value(run(study)) == pytest.approx(0.944, abs=0.02)  # normal quantiles on about 46 degrees of freedom


@pytest.mark.parametrize("rows", ROWS)
def test_a_sample_with_too_few_rows_is_a_counted_failure(tmp_path, rows):
    estimators = {name: ESTIMATORS[name] for name in ("ols", "series", "other rows")}
    study = study_of(tmp_path, LINEAR | ROWS[rows] | {"weights": "share"}, estimators, (0.3, 0.999), measures=["bias"])
    tables = one_block(study)[1]
    assert tables.summary["failed"].tolist() == [0, 0, 0, 6, 6, 0]
    assert tables.failures["message"].str.contains("too few rows").any()


def test_a_weighted_objective_is_a_weighted_mean(tmp_path):
    model = {"coefficients": {"b": {"truth": 0, "start": 0}}, "objective": "(x - b)^2", "weights": "share"}
    data, estimates = replayed(study_of(tmp_path, model, {"mean": {"method": "m_estimator"}}))
    assert estimates.at["mean", "b"] == pytest.approx(np.average(data["x"], weights=data["share"]))


def test_a_leaf_with_no_value_raises():
    with pytest.raises(LookupError):
        evaluate([placeholder((), random=True)], {})


def test_singletons_and_pairs_of_groups(tmp_path, capsys):
    groups = {"firm": [1, 1, 9, 29, 40], "half": 10}
    model = {"outcome": "y", "regressors": ["x"], "truth": 1, "absorb": ["firm:half"], "cluster": "firm"}
    study = study_of(tmp_path, model, {"ols": ESTIMATORS["ols"]}, replications=1, measures=["mean_standard_error"])
    found, data = run(study, overrides={"dgp.groups": groups}), replayed(study, overrides={"dgp.groups": groups})[0]
    assert "3 of the rows of ols are alone" in capsys.readouterr().err
    rest = data.assign(cell=10 * data["firm"] + data["half"]).groupby("cell").filter(lambda cell: len(cell) > 1)
    expected = sims.fit(rest, "y ~ x", absorb="cell", cluster="firm", errors="hc1")
    assert value(found) == pytest.approx(expected.std_errors.iat[0, 0])


@pytest.mark.parametrize(
    ("changes", "hint"),
    [
        ({"outcome": "ahead"}, "in 3 of the rows"),
        ({"outcome": "ahead", "keep": "position() < n - 3"}, None),
        ({"controls": ["behind"]}, None),
        ({"controls": ["lag(y, 1, firm)"]}, None),
        ({"controls": ["lag(y, 1, firm) * (position(firm) > 0)"]}, None),
        ({"controls": ["fill(lag(y, 1, firm), 0)"]}, None),
    ],
)
def test_padding_that_reaches_a_used_row_gets_a_hint(tmp_path, capsys, changes, hint):
    study = study_of(tmp_path, {"outcome": "y", "regressors": ["x"], "truth": 1} | changes, {"ols": {"method": "ols"}})
    run(study, overrides={"dgp.equations": DGP["equations"] | {"ahead": "lag(y, -3)", "behind": "lag(y, 1)"}})
    printed = capsys.readouterr().err
    assert hint in printed if hint else "counts as 0" not in printed


def test_fill_replaces_a_missing_value_and_a_lags_padding(tmp_path):
    model = {"outcome": "y", "regressors": ["fill(log(c), 9)", "fill(y - lag(y, 1, firm), 5)"], "truth": [0, 0]}
    data, _ = replayed(study_of(tmp_path, model, {"ols": {"method": "ols"}}))
    np.testing.assert_allclose(data[model["regressors"][0]], np.log(data["c"].where(data["c"] > 0)).fillna(9))
    np.testing.assert_allclose(data[model["regressors"][1]], data.groupby("firm")["y"].diff().fillna(5))


def test_a_coefficient_that_a_model_absorbs_is_left_out(tmp_path, capsys):
    estimators = {"within": {"method": "ols", "model": {"regressors": ["x"], "absorb": ["firm"]}}}
    model = {"outcome": "y", "regressors": [1, "x"], "truth": [0, 1]}
    found = run(study_of(tmp_path, model, estimators, measures=["bias"]))
    assert found["target"].tolist() == ["x"] and np.isfinite(value(found))
    assert not found["failed"].any() and not capsys.readouterr().err
