"""A random `keep`, a `truth` for each sample, and the functions across rows, against plain loops and pandas."""

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats

import sims
from dgp.expressions import parse
from dgp.graph import evaluate, placeholder
from sims import InputError
from sims.config.loading import load_study
from sims.study.plan import plan
from tests.support import NORMAL, ROOT, SCALAR_EXAMPLE, new_study, one_block, replayed, value, write_study

OLS = {"ols": {"method": "ols"}}
DGP = {
    "n": 12,
    "groups": {"firm": 3},
    "draws": dict.fromkeys("xe", NORMAL) | {"u": {"dist": "uniform"}, "slope": NORMAL | {"per": "sample", "mean": 3}},
    "equations": {"y": "slope * x + e + shift * x"},
}
LINEAR = {"outcome": "y", "regressors": ["x"], "truth": "slope + shift"}
MOMENTS = {"coefficients": {"b": {"truth": "slope + shift"}}, "moments": ["(y - b * x) * x"]}


def small_study(folder, model, estimators=OLS, **report):
    """With the standard draws of its first block, each (replications, n), by name."""
    sections = {"replications": 60, "grid": {"shift": [0, 1]}, "dgp": DGP, "report": report}
    return simulated(new_study(folder, model=model, estimators=estimators, **sections))


def simulated(path, overrides=None):
    [group], tables = one_block(path, overrides)
    count = group.study.config.replications
    [(given, _)] = group.slices(0, count, count)
    return tables, {draw.key: given[draw.standard][0] for draw in group.design.draws}


def test_the_trial_is_a_plain_loop():
    measures = ["bias", "sd", "rmse", "median_bias", "coverage", "interval_length"]
    overrides = {"replications": 101, "report.measures": measures}
    tables, draws = simulated(ROOT / "configs/gallery/randomised_trial.yaml", overrides)
    errors, halves = [], []
    for base, noise, lot, luck in zip(*(draws[name] for name in ("base", "effect", "lot", "stays")), strict=True):
        effect, treated, stays = 1 + 2 * noise, lot < np.median(lot), luck < 0.8
        ones, zeros = (base + effect)[treated & stays], base[~treated & stays]
        errors.append(ones.mean() - zeros.mean() - effect.mean())
        variance = ones.var(ddof=1) / len(ones) + zeros.var(ddof=1) / len(zeros)
        halves.append(stats.t.ppf(0.975, stays.sum() - 2) * np.sqrt(variance))
    errors, halves = np.array(errors), np.array(halves)
    expected = [errors.mean(), errors.std(ddof=1), np.sqrt(np.mean(errors**2)), np.median(errors)]
    expected += [np.mean(np.abs(errors) < halves), 2 * halves.mean()]
    found = [value(tables.summary, estimator="student", spread=2, measure=each) for each in measures]
    np.testing.assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("model", "method", "focus"),
    [(LINEAR, "ols", "x**2"), (LINEAR | {"cluster": "firm"}, "2sls", "x**2"), (MOMENTS, "gmm", "b**2")],
)
def test_a_nonlinear_focus_has_each_samples_truth_and_too_few_rows_are_counted(tmp_path, model, method, focus):
    keys = {"keep": "u < 0.2", "focus": focus} | ({"instruments": ["x"]} if method == "2sls" else {})
    estimators = {"it": {"method": method}, "all": {"method": method, "model": {"keep": None}}}
    tables, draws = small_study(tmp_path, model | keys, estimators, measures=["bias"], keep_draws=["it"])
    x, kept, slope = draws["x"], draws["u"] < 0.2, 4 + draws["slope"][:, 0]
    enough = kept.reshape(-1, 4, 3).any(axis=2).sum(axis=1) > 2 if "cluster" in model else kept.sum(axis=1) > 1
    estimates = (
        slope + (kept * x * draws["e"]).sum(axis=1) / np.where(enough, (kept * x * x).sum(axis=1), np.nan)
    ) ** 2
    found = tables.draws.query("shift == 1")
    np.testing.assert_allclose(found[["draw.estimate", "draw.truth"]].T, [estimates, slope**2], rtol=1e-7)
    assert value(tables.summary, shift=1, estimator="it") == pytest.approx(np.nanmean(estimates - slope**2))
    assert set(tables.failures["estimator"]) == {"it"} and tables.failures["message"].str.contains("too few rows").all()
    assert tables.failures["count"].tolist() == [(~enough).sum()] * 2 and not enough.all()


@pytest.mark.parametrize("rule", ["general", "mallows", "jackknife"])
def test_an_average_fails_where_one_member_has_too_few_rows(tmp_path, rule):
    estimators = {"long": {"method": "ols", "model": {"controls": [1, "u"]}}, "short": {"method": "ols"}}
    estimators["it"] = {"method": "average", "among": ["long", "short"], "rule": rule}
    tables, draws = small_study(tmp_path, LINEAR | {"keep": "u < 0.4"}, estimators, measures=["bias"])
    kept = (draws["u"] < 0.4).sum(axis=1)
    failed = [value(tables.summary, "failed", shift=0, estimator=name) for name in estimators]
    assert failed == [(kept < least).sum() for least in (4, 2, 4)] and failed[0] > failed[1]


@pytest.mark.parametrize("method", ["jive", "et"])
def test_a_resample_without_enough_of_a_members_rows_is_a_counted_failure(tmp_path, method):
    few = {"method": method, "model": {"keep": "position() < 3", "controls": [1]}}
    it = {"method": "average", "among": ["few", "ols"], "rule": "general", "covariance": "bootstrap", "resamples": 80}
    estimators = OLS | {"few": few, "it": it}
    path = new_study(
        tmp_path,
        replications=1,
        grid={"shift": [0, 1]},
        dgp=DGP,
        model=LINEAR | {"instruments": ["x"]},
        estimators=estimators,
    )
    assert set(one_block(path)[1].summary.query("estimator == 'it'")["failed"]) == {1}


def test_a_mean_of_no_rows_fails_too_when_the_cells_share_their_fit(tmp_path):
    tables, draws = small_study(
        tmp_path, {"outcome": "e + shift * x", "regressors": [1], "truth": 0, "keep": "u < 0.1"}
    )
    assert set(tables.summary["failed"]) == {((draws["u"] < 0.1).sum(axis=1) < 2).sum()}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"keep": "log(u - 0.05) < 0"}, "`keep` is missing"),
        ({"truth": "sample_mean(log(u - 0.05))"}, "the truth is not"),
    ],
)
def test_a_missing_keep_or_truth_is_a_counted_failure(tmp_path, keys, message):
    tables, draws = small_study(tmp_path, LINEAR | keys)
    assert tables.failures["message"].str.contains(message).all()
    assert tables.failures["count"].tolist() == [(draws["u"] < 0.05).any(axis=1).sum()] * 2


def test_a_plugin_that_reads_variables_sees_the_kept_rows_or_fails(tmp_path):
    (tmp_path / "mine.py").write_text("import sims\n@sims.estimator\ndef top(data): return [data.variables['u'].max()]")
    model = MOMENTS | {"coefficients": {"b": {"truth": 0}}, "keep": "u < 0.2"}
    sections = {"grid": {"shift": [0]}, "dgp": DGP, "model": model, "estimators": {"it": {"method": "top"}}}
    study = sims.Study(sections | {"report": {"measures": [{"measure": "quantile", "at": 0.95}]}})
    found = study.run(reps=40, jobs=1, plugins=[tmp_path / "mine.py"], progress=False)
    assert found.summary["value"].item() < 0.2 and found.failures["message"].str.contains("too few rows").item()


def test_cells_may_keep_different_rows_and_a_replay_has_them(tmp_path):
    model = LINEAR | {"keep": "u > 0.2 + shift / 5"}
    tables, _ = small_study(tmp_path, model, keep_draws=["ols"])
    for cell in (0, 1):
        data, estimates = replayed(tmp_path / "study.yaml", cell, 7)
        kept = data[data["u"] > 0.2 + cell / 5]
        expected = pytest.approx(kept["x"] @ kept["y"] / (kept["x"] @ kept["x"]))
        assert estimates.at["ols", "x"] == expected
        assert value(tables.draws, "draw.estimate", shift=cell, replication=7) == expected


@pytest.mark.parametrize("truth", ["x", "group_mean(x, firm)", "slope + position()", "rank(u)", "firm"])
def test_a_truth_that_varies_by_row_is_refused(tmp_path, truth):
    for model in (LINEAR | {"truth": truth}, MOMENTS | {"coefficients": {"b": {"truth": truth}}}):
        with pytest.raises(InputError, match=r"truth: .*varies from row to row"):
            small_study(tmp_path, model)


def test_neither_takes_the_tuned_path(tmp_path):
    def path(changes):
        return plan(load_study(write_study(tmp_path, {"grid.n": [50]} | changes)), {})[0].path

    outcome = yaml.safe_load(SCALAR_EXAMPLE.read_text())["model"]["outcome"]
    assert path({}).startswith("tuned")
    assert path({"model.keep": f"{outcome} > -1"}).startswith("plain: the model keeps some rows")
    assert path({"model.truth": [1, f"sample_mean({outcome})"]}).startswith("plain: each sample has a truth")


def test_ranks_and_means_are_those_of_pandas():
    rng = np.random.default_rng(0)
    values, groups = rng.integers(5, size=(1, 3, 2, 30)).astype(float), rng.integers(3, size=(1, 3, 30)).astype(float)
    values[0, 1, 0, :4], groups[0, 2, 5] = np.nan, np.nan
    scope = {"v": placeholder((2,), random=True), "g": placeholder((), random=True)}
    nodes = [parse(text, scope) for text in ("rank(v[0])", "rank(v[0], g)", "group_mean(v, g)", "sample_mean(v)")]
    found = evaluate(nodes, {scope["v"]: values, scope["g"]: groups})
    for i in range(3):
        frame = pd.DataFrame(values[0, i].T)
        by_group = frame.groupby(groups[0, i])
        means = by_group.transform("mean") + 0 * frame, frame.mean() + 0 * frame
        for ours, theirs in zip(found, [frame[0].rank() - 1, by_group[0].rank() - 1, *means], strict=True):
            np.testing.assert_allclose(ours[0, i].T, theirs)


def test_on_data_they_run_over_the_complete_rows_and_take_groups_of_text():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(40, 3)).round(1), columns=["y", "a", "b"]).assign(g=list("pqrs") * 10)
    data.loc[3, "y"], data.loc[8, "a"] = np.nan, np.nan
    terms = [1, "rank(a, g)", "group_mean([a, b], g)", "b - sample_mean(b)"]
    found = sims.fit(data, model={"model": {"outcome": "y", "regressors": terms}, "estimators": OLS})
    rest = data.dropna()
    groups = rest.groupby("g")
    x = np.column_stack(
        [np.ones(38), groups["a"].rank() - 1, groups[["a", "b"]].transform("mean"), rest["b"] - rest["b"].mean()]
    )
    np.testing.assert_allclose(found.params["ols"], np.linalg.lstsq(x, rest["y"])[0])


def test_a_sample_that_zero_weights_leave_with_two_clusters_fails(tmp_path):
    tables, draws = small_study(tmp_path, LINEAR | {"cluster": "firm", "weights": "u < 0.35"}, measures=["bias"])
    clusters = (draws["u"] < 0.35).reshape(-1, 4, 3).any(axis=2).sum(axis=1)
    assert (clusters == 2).any() and value(tables.summary, "failed", shift=0) == (clusters <= 2).sum()


@pytest.mark.parametrize("term", ["lag(x, 1, year)", "ar(x, 0.5, year)"])
def test_a_period_is_refused_as_the_group_of_a_series(tmp_path, term):
    dgp = DGP | {"equations": {"year": "position(firm)", "y": f"{term} + e"}}
    with pytest.raises(InputError, match=r"equations.y: .*such as a period.*name its unit"):
        one_block(new_study(tmp_path, grid={"shift": [0]}, dgp=dgp, model=LINEAR, estimators=OLS))
