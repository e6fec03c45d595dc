"""Studies and checks that once gave a wrong answer, with the right one."""

import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sims
from tests.support import NORMAL, ROOT, new_study, replayed, run, value, words_of_command, write_study

OLS = {
    "replications": 200,
    "grid": {"n": [100]},
    "dgp": {"draws": {"x": NORMAL, "e": NORMAL}, "equations": {"y": "x + e"}},
    "model": {"outcome": "y", "regressors": ["x"], "truth": 1},
    "estimators": {"ols": {"method": "ols"}},
    "report": {"measures": ["coverage"], "tables": {"t": {"measure": "coverage"}}},
}


@pytest.fixture
def changed(tmp_path):
    (tmp_path / "base").mkdir()
    return lambda changes: write_study(tmp_path, changes, new_study(tmp_path / "base", **OLS))


def test_hausmans_test_has_the_power_of_one_degree_of_freedom(changed):
    changes = {
        "grid.n": [1000],
        "dgp": {
            "draws": {"z": NORMAL, "w": NORMAL | {"size": 3}, "v": NORMAL, "e": NORMAL},
            "equations": {"x": "z + v", "y": "e + v / 8"},
        },
        "model": {"outcome": "y", "regressors": [1, "w", "x"], "instruments": [1, "w", "z"], "truth": "zeros(5)"},
        "estimators.iv": {"method": "2sls"},
        "estimators.pretest": {"method": "average", "robust": "iv", "efficient": "ols", "rule": "hausman_pretest"},
        "report": {"measures": ["mean_weight"]},
    }
    power = stats.ncx2(1, 1000 / 64 / 2 / (1 + 1 / 64)).sf(stats.chi2(1).isf(0.05))
    assert 1 - value(run(changed(changes), reps=1500)) == pytest.approx(power, abs=0.035)


#: The suspect instruments are valid, but lead 2SLS to the noisy rows.
MISLEADING = {
    "grid.n": [2000],
    "dgp": {
        "draws": {"z": NORMAL | {"size": 6}, "loud": {"dist": "bernoulli"}, "e": NORMAL, "v": NORMAL | {"size": 6}},
        "equations": {"s": "z * (2 * loud - 1)", "x": "z + 0.3 * (s + v) + 0.2 * e", "y": "e * (1 + 2 * loud)"},
    },
    "model": {"outcome": "y", "regressors": ["x"], "instruments": ["z"], "suspect": ["s"], "truth": "zeros(6)"},
    "report": {"baseline": "valid", "measures": ["relative_mse"]},
}


def pair_of_methods(method, **options):
    pair = {"method": "average", "robust": "valid", "efficient": "full", "rule": "empirical_optimal"}
    return {
        "estimators": {
            "valid": {"method": method},
            "full": {"method": method, "use_suspect": True},
            "averaged": pair | options,
        }
    }


def test_the_default_covariance_for_2sls_does_not_raise_the_risk(changed, capsys):
    def risk(estimators):
        return value(run(changed(MISLEADING | estimators), reps=150), estimator="averaged"), capsys.readouterr().err

    named, said = risk(pair_of_methods("2sls", covariance="efficient"))
    assert named > 1.15 and not said
    for advice, most in (
        (pair_of_methods("2sls"), 1.01),
        (pair_of_methods("gmm"), 0.85),
    ):
        found, said = risk(advice)
        assert found < most and not said


def test_a_fit_uses_the_true_covariance_of_2sls_and_promises_only_what_the_theorem_does(changed):
    data, _ = replayed(changed(MISLEADING | pair_of_methods("2sls")))
    x, z, s = (" + ".join(f"`{name}[{i}]`" for i in range(6)) for name in "xzs")
    cases = [{}, {"method": "gmm", "rule": "james_stein"}, {"method": "gmm", "rule": "j_pretest"}, {"method": "gmm"}]
    fits = [sims.fit(data, f"y ~ [{x} ~ {z}]", s, **options) for options in cases]
    assert fits[0].weight == 0 and [fit.guarantee for fit in fits] == [False, False, False, True]
    assert ["cannot raise" in fit.summary for fit in fits] == [False, False, False, True]
    assert "robust estimate is taken to be unbiased" in str(sims.combine((1, 1), (2, 0.5)))


def verdicts(cli, tmp_path, changed, rows, changes, replications=1000):
    (tmp_path / "theirs.csv").write_text(rows)
    table = {"file": "theirs.csv", "replications": replications, "measure": "coverage"}
    code, printed = cli("run", changed(changes | {"report.published": table}), "--jobs", 1)
    return code, printed, pd.read_csv(tmp_path / "results/check.csv")["verdict"].tolist()


def test_a_published_whole_number_has_the_precision_of_its_column(cli, tmp_path, changed):
    half = {"model.truth": "1.19 + 0 * a", "grid.a": [1, 2, 3]}
    assert verdicts(cli, tmp_path, changed, "a,value\n1,1\n2,0\n3,0.525\n", half)[2] == ["differs", "differs", "match"]
    assert verdicts(cli, tmp_path, changed, "a,value\n1,1\n2,0\n", half)[2] == ["differs", "differs"]


def test_a_rare_event_that_we_never_saw_matches(cli, tmp_path, changed):
    code, _, found = verdicts(cli, tmp_path, changed, "n,value\n100,0.002\n", {"model.truth": 2})
    assert (code, found) == (0, ["match"])


def test_a_published_row_outside_the_grid_is_not_run(cli, tmp_path, changed):
    code, printed, found = verdicts(cli, tmp_path, changed, "n,value\n100,0.95\n500,0.95\n", {})
    assert (code, found) == (0, ["match", "not run"]) and "warning" in printed


def test_failures_are_marked_in_every_table(cli, tmp_path, changed):
    cli("run", changed({"dgp.draws.x": {"dist": "bernoulli", "p": 0.007}}), "--jobs", 1)
    tables = tmp_path / "results/study"
    assert (tables / "t.md").read_text().count("†") == (tables / "t.tex").read_text().count(r"\dag") == 2
    # Without a treated row there is no estimate, and with one there is no interval.
    assert abs(pd.read_csv(tables / "t.csv")["failed"].item() - 200 * stats.binom(100, 0.007).cdf(1)) < 20


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"dgp.draws.e": {"dist": "bernoulli", "p": "x"}}, "in the draw `e`, `p` lies outside"),
        ({"dgp.draws.e": NORMAL | {"sd": "x"}}, "in the draw `e`, `sd` is negative"),
        ({"dgp.draws.e": {"dist": "poisson", "mean": "x"}}, "in the draw `e`, `mean` is negative"),
        ({"estimators.ols.weights": "x"}, "`weights` are negative"),
    ],
)
def test_a_failure_names_its_cause(changed, capsys, changes, words):
    assert set(run(changed(changes), reps=5)["failed"]) == {5} and words in capsys.readouterr().err


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"grid.rho": [0, 0.5]}, "axis `rho`"),
        ({"dgp.draws.w": NORMAL, "model.instruments": "x + w", "estimators.ols.method": "2sls"}, "[x, w]"),
    ],
)
def test_what_is_probably_a_slip_gets_a_warning(changed, capsys, changes, words):
    run(changed(changes), reps=5)
    assert words in capsys.readouterr().err


def test_definitions_come_in_any_order_but_not_in_a_cycle(changed):
    later = {"dgp.draws.e": NORMAL | {"sd": "spread"}, "dgp.equations": {"y": "x + e", "spread": "3 + 0 * x"}}
    data, _ = replayed(changed(later | {"grid.n": [5000]}))
    assert (data["y"] - data["x"]).std() == pytest.approx(3, rel=0.05)
    with pytest.raises(sims.InputError, match="depend on each other"):
        run(changed(later | {"dgp.equations": {"y": "x + e", "spread": "y"}}))


@pytest.mark.regression
@pytest.mark.parametrize("broken", [False, True])
def test_a_large_study_is_compared_with_its_committed_excerpt(cli, tmp_path, monkeypatch, broken):
    name = "cheng_liao_shi_s3"
    shutil.copytree(ROOT / "results" / name, tmp_path / "results" / name, ignore=shutil.ignore_patterns("summary.*"))
    if broken:
        monkeypatch.setattr(
            "estimators.averaging.rules.Shrinkage.weight", lambda rule, distance: rule.gain / (2 * distance + rule.base)
        )
    code, printed = cli("check", name, "--fresh", "--jobs", 1)
    assert code == broken and "values were compared" in printed


def test_a_check_never_passes_on_nothing(cli, tmp_path, changed):
    cli("run", changed({}), "--jobs", 1)
    assert "1 value was compared" in cli("check", "--fresh", "--jobs", 1)[1]
    (tmp_path / "results/study/summary.parquet").unlink()
    code, printed = cli("check", "--fresh", "--jobs", 1)
    assert code == 1 and "nothing was compared" in printed


@pytest.mark.parametrize("name", ["two words", "a,b=c", "x=1", 'say "hi"', "twowords"])
def test_the_replay_command_of_any_cell_works(cli, tmp_path, changed, name):
    changes = {
        "grid.kind": ["two words", "a,b=c", "x=1", 'say "hi"', "twowords"],
        "grid.third": ["1/3"],
        "replications": 2,
    }
    changes["dgp.equations.y"] = f"x + e / (kind != '{name}') + third"
    cli("run", changed(changes), "--jobs", 1)
    [command] = pd.read_csv(tmp_path / "results/study/failures.csv")["replay"]
    code, printed = cli(*words_of_command(command)[1:])
    assert code == 0 and "not finite" in printed


def test_a_grid_takes_fractions(changed):
    grid = {"grid.a": ["1/3", {"from": "2/3", "to": 2, "step": "2/3"}], "dgp.equations.y": "x + a * e"}
    np.testing.assert_array_equal(run(changed(grid), reps=2)["a"], [1 / 3, 2 / 3, 4 / 3, 2])


def test_a_limit_experiment_keeps_to_the_limit_on_blocks():
    with pytest.raises(sims.InputError, match="400,000 blocks"):
        run("race_intervals_limit", reps=500_000)


def test_published_numbers_are_read_as_any_table_is(cli, tmp_path, changed):
    rows = "Table 2: coverage\n\n;N;Value;\n1;100;0,950;\n;;;\n"
    assert verdicts(cli, tmp_path, changed, rows, {})[2] == ["match"]
    assert pd.read_csv(tmp_path / "results/check.csv", dtype=str)["published"].item() == "0.950"
    assert "line 3" in verdicts(cli, tmp_path, changed, "n,value\n\n100,0.95*\n", {})[1]
