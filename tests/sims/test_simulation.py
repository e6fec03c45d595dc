import gc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sims
from sims.config.loading import load_study
from sims.estimation.estimation import Estimation
from sims.study.measures import MEASURES
from sims.study.plan import plan
from sims.study.replay import find_cell, replay
from tests.support import SCALAR_EXAMPLE, VECTOR_EXAMPLE, one_block, run, value, words_of_command, write_study

SELECT = {"method": "select", "among": ["valid", "full"], "rule": "fmsc"}


@pytest.mark.parametrize(("example", "axes"), [(SCALAR_EXAMPLE, ["n", "rho"]), (VECTOR_EXAMPLE, ["n", "c0", "omega"])])
def test_the_examples_run_with_identical_bits_on_one_and_two_jobs(example, axes):
    one, two = (run(example, jobs=jobs) for jobs in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    assert list(one) == [*axes, "estimator", "target", "measure", "value", "mcse", "reps", "failed"]
    assert one[["value", "mcse"]].notna().all(axis=None) and set(one["reps"]) == {2000}


@pytest.mark.parametrize("changes", [{}, {"dgp.equations.q": "w + sin(rho * e)"}], ids=["tuned", "plain"])
def test_a_further_grid_value_or_estimator_changes_no_other_number(tmp_path, changes):
    small = run(write_study(tmp_path, changes | {"grid.rho": [0.2], "grid.n": [100]}), reps=300)
    large = run(write_study(tmp_path, changes | {"estimators.ols": {"method": "ols"}}), reps=300)
    pd.testing.assert_frame_equal(
        small, small[["n", "rho", "estimator", "target", "measure"]].merge(large), check_exact=True
    )


def test_an_outcome_that_is_linear_in_an_axis_gives_the_numbers_of_one_that_is_not():
    overrides = {"replications": 3, "grid.rho": [0, 0.3], "grid.n": [200]}
    outcome = "dot(x1, beta) + sum(x2) + u + {}(100 + rho * nonlinear)"
    (groups, linear), (others, opaque) = (
        one_block("shi_main", overrides | {"dgp.equations.y": outcome.format(f)}) for f in ("", "abs")
    )
    assert "fitted once" in groups[0].path and "fitted once" not in others[0].path
    pd.testing.assert_frame_equal(linear.summary, opaque.summary, rtol=1e-6, atol=1e-9)


def test_validate_says_which_path_and_why(cli, tmp_path):
    assert "path: tuned" in cli("validate", VECTOR_EXAMPLE)[1]
    printed = cli("validate", write_study(tmp_path, {"dgp.equations.q": "exp(rho * e) + w"}))[1]
    assert "plain: the suspect instruments are not linear" in printed and "time: roughly" in printed


@pytest.mark.parametrize(("design", "trace", "margin"), [("s1", 4, 4 / 3), ("s2", 8, 8 / 3), ("s3", 0.4916, -1.4748)])
def test_the_population_values_of_the_dominance_condition(design, trace, margin):
    """Footnotes 27 and 28, from the simulated design at a large n and exactly from its limit experiment."""
    cell = {"grid.c0": [0], "grid.omega": [[1] * (5 if design == "s3" else 6)]}
    sampled = one_block(f"cheng_liao_shi_{design}", cell | {"grid.n": [200_000], "replications": 3})[1].summary
    exact = one_block(f"cheng_liao_shi_limit_{design}", cell | {"replications": 1})[1].summary
    assert value(sampled, measure="trace_gain") == pytest.approx(trace, rel=0.02)
    assert value(sampled, measure="dominance_margin") == pytest.approx(margin, rel=0.15)
    assert (value(exact, measure="trace_gain"), value(exact, measure="dominance_margin")) == pytest.approx(
        (trace, margin), abs=5e-5
    )


def test_standard_errors_agree_with_the_spread_over_seeds(tmp_path):
    others = {"quadrature_gap", "j_rejection_rate", "regret", "size_adjusted_power", "paired_test"}
    measures = [name for name in MEASURES if name not in others and not name.endswith("_share")]
    measures[measures.index("quantile")] = {"measure": "quantile", "at": 0.9}
    measures[measures.index("truncated_mse")] = {"measure": "truncated_mse", "at": 2}
    changes = {
        "grid.n": [100],
        "grid.rho": [0.3],
        "dgp.equations.x": "0.5 * sum(z) + w + v",
        "report.measures": measures,
    }
    study = load_study(write_study(tmp_path, changes | {"block": 400}))
    [group] = plan(study, {}, tuned=False)
    rows = [row for row in group.rows if row.estimator == "averaged"]
    tallies = [group.simulate(block, 400, [row.key for row in rows]) for block in range(150)]
    for row in rows:
        values, errors, _ = np.array([row.measure.finish(tally[row.key]) for tally in tallies])[..., 0].T
        assert np.sqrt(np.mean(errors**2)) == pytest.approx(values.std(ddof=1), rel=0.2), row.measure.name
    assert len({row.measure.name for row in rows}) == len(measures)


def test_measures_agree_with_closed_forms(tmp_path):
    """The mean of 25 normals, against a stated truth that is 0.1 too low."""
    measures = [
        "bias",
        "median_bias",
        "variance",
        "sd",
        "mse",
        "rmse",
        "median_absolute_error",
        "coverage",
        "interval_length",
    ]
    path = write_study(
        tmp_path,
        {
            "grid": {"n": [25]},
            "dgp": {"draws": {"y": {"dist": "normal", "mean": 0.1}}},
            "model": {"outcome": "y", "regressors": [1], "truth": 0},
            "estimators": {"mean": {"method": "ols", "errors": "classical"}},
            "report": {
                "measures": [
                    *measures,
                    {"measure": "rejection_rate", "value": 0.1},
                    {"measure": "truncated_mse", "at": 1},
                ]
            },
        },
    )
    z, law = stats.t(24).ppf(0.975), stats.norm(0.1, 0.2)
    expected = [0.1, 0.1, 0.04, 0.2, 0.05, 0.05**0.5, stats.foldnorm(0.5, scale=0.2).median()]
    expected += [
        np.diff(stats.nct(24, 0.5).cdf([-z, z]))[0],
        2 * z * 0.2 * stats.chi(24).mean() / 24**0.5,
        2 * stats.t(24).sf(z),
    ]
    summary = run(path, reps=40_000)
    assert (np.abs(summary["value"] - [*expected, law.expect(lambda x: min(x * x, 0.04))]) < 4 * summary["mcse"]).all()


def test_a_constant_dummy_is_counted_shown_and_replayed(cli, tmp_path):
    arguments = [f"--set=grid.{cut}" for cut in ("n=[8]", "tau=[3]", "phi=[0.5]", "basis=[power]")]
    code, printed = cli("run", "chen_jacho_chavez_linton_newey", "--reps", 400, "--jobs", 1, *arguments)
    folder = tmp_path / "results/chen_jacho_chavez_linton_newey"
    summary, failures = pd.read_csv(folder / "summary.csv"), pd.read_csv(folder / "failures.csv")
    share = stats.norm.cdf(0.5**0.5) ** 8
    assert code == 0 and "failures in 1 cell," in printed and summary["value"].abs().max() < 100
    assert set(summary["failed"] + summary["reps"]) == {400} and abs(summary["failed"] / 400 - share).max() < 0.06
    assert failures.groupby("estimator")["count"].sum().tolist() == summary["failed"].iloc[[-1, 0]].tolist()
    code, printed = cli(*words_of_command(failures["replay"].iloc[0])[1:])
    assert "singular fit" in printed and pd.read_csv(folder / "replay.csv")["s"].nunique() == 1


def test_replay_gives_the_replication_of_the_run(tmp_path):
    path = write_study(tmp_path, {"block": 7})
    study = load_study(path)
    errors = [replay(study, find_cell(study, "n=100,rho=0.2"), rep, {})[1]["x"].iloc[2] - 1.5 for rep in range(1, 11)]
    assert value(run(path, reps=10), n=100, rho=0.2, estimator="averaged", measure="bias") == pytest.approx(
        np.mean(errors)
    )


def test_data_and_simulation_share_one_code_path(tmp_path):
    study = load_study(
        write_study(tmp_path, {"estimators.selected": SELECT, "estimators.averaged.covariance": "robust_residuals"})
    )
    data, estimates = replay(study, 2, 17, {})
    result = sims.fit(data, "y ~ 1 + [x ~ `z[0]` + `z[1]` + `z[2]` + `z[3]`]", suspect="q", focus="x")
    np.testing.assert_allclose(result.params.loc["x"], estimates["x"], rtol=1e-9)


def test_axes_reach_options_sizes_and_rules(tmp_path):
    changes = {
        "grid": {
            "n": [200],
            "rho": [0.1],
            "k, level": [[2, 1e-12], [5, 0.999999]],
            "rule": ["j_pretest", "hausman_pretest"],
        },
        "dgp.draws.z.size": "k",
        "estimators.averaged.rule": "rule",
        "estimators.averaged.level": "level",
        "report.measures": ["mean_weight"],
    }
    assert run(write_study(tmp_path, changes), reps=50)["value"].tolist() == [1, 1, 0, 0]


@pytest.mark.parametrize("basis", ["bspline", "polynomial"])
def test_a_constant_beside_a_basis_that_spans_it_changes_nothing(tmp_path, basis):
    without, beside = (
        run(write_study(tmp_path, {"model.instruments": [*one, f"{basis}(z[0], 5)"]}), reps=20) for one in ([], [1])
    )
    pd.testing.assert_frame_equal(without, beside, rtol=1e-7)
    assert set(beside["failed"]) == {0}


def test_selection_among_subsets_drops_the_invalid_block(tmp_path):
    changes = {
        "grid": {"n": [2000], "rho": [0.6]},
        "dgp.draws.good": {"dist": "normal"},
        "dgp.equations.x": "0.2 * sum(z) + 0.5 * w + good + v",
        "model.suspect": {"bad": ["q"], "fine": ["good"]},
        "estimators": {
            "valid": {"method": "gmm"},
            "oracle": {"method": "gmm", "use_suspect": ["fine"]},
            "selected": {"method": "select", "among": "subsets", "base": "valid", "rule": "bic"},
        },
    }
    summary = run(write_study(tmp_path, changes), reps=100)
    oracle, selected = (value(summary, estimator=name, measure="relative_mse") for name in ("oracle", "selected"))
    assert oracle < 0.3 and selected == pytest.approx(oracle, abs=0.15)


def test_a_smooth_focus_follows_the_delta_method(tmp_path):
    changes = {
        "grid.n": [400],
        "grid.rho": [0.1],
        "estimators.selected": SELECT,
        "report.measures": ["rmse", "mean_weight", "coverage"],
    }
    changes |= {"estimators.valid": {"method": "gmm"}, "estimators.full": {"method": "gmm", "use_suspect": True}}
    plain, scaled = (
        run(write_study(tmp_path, changes | {"model.focus": focus}), reps=100) for focus in ("x", "3 * x + 0 * const")
    )
    np.testing.assert_allclose(scaled["value"], plain["value"] * np.where(plain["measure"] == "rmse", 3, 1), rtol=1e-6)


def test_the_bootstrap_serves_any_pair(tmp_path):
    pair = {"method": "average", "robust": "valid", "efficient": "full", "rule": "general"}
    changes = {"grid": {"n": [1500], "rho": [0]}, "estimators.averaged": pair, "report.measures": ["mean_weight"]}
    summary = run(
        write_study(tmp_path, changes | {"estimators.resampled": pair | {"covariance": "bootstrap"}}), reps=20
    )
    assert summary["value"].iloc[1] == pytest.approx(summary["value"].iloc[0], abs=0.04)


def test_limit_experiments_agree_with_quadrature():
    summary = run(
        "de_chaisemartin_pretest", overrides={"grid.lambda": [2], "grid.g": [0, 1, 2.7], "limit.sequence": "sobol"}
    )
    gaps = summary[(summary["measure"] == "quadrature_gap") & summary["estimator"].isin(["pretest", "empirical_mse"])]
    assert (
        (gaps["mcse"] > 0).all()
        and (gaps["value"].abs() < 5 * gaps["mcse"] + 1e-6).all()
        and gaps["value"].abs().max() < 1e-4
    )


def test_green_and_strawdermans_risk_at_zero_has_a_closed_form():
    summary = run("cheng_liao_shi_location", overrides={"grid.k": [10], "grid.distance": [0]})
    assert value(summary, estimator="green_strawderman", measure="mse_difference") == pytest.approx(
        -(10 - 2) / 2, abs=2e-3
    )


def estimations_in_memory():
    # Other libraries leave dead weak proxies behind, on which isinstance raises.
    return sum(issubclass(type(each), Estimation) for each in gc.get_objects())


def test_a_block_leaves_no_samples_for_the_garbage_collector():
    """They would crowd the memory and the cache until it next ran."""
    group = plan(load_study(SCALAR_EXAMPLE), {}, tuned=False)[0]
    gc.collect()
    gc.disable()
    try:
        before = estimations_in_memory()
        group.simulate(0, 10)
        assert estimations_in_memory() == before
    finally:
        gc.enable()
