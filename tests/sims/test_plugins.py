"""Plug-ins as people write them."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import sims
from sims.plugins import load_plugins
from tests.support import SMALL, blocks_simulated, command, run, stored_summary, value, write_study

MOODY_PLUGIN = """
import warnings
import numpy as np
import sims

@sims.estimator
def moody(data, limit=0.0):
    if data.z[0, 1] > limit:
        raise RuntimeError("no luck")
    if data.z[1, 1] > 0:
        warnings.warn("shaky")
    return np.linalg.lstsq(data.x, data.y)[0]

@sims.rule
def constant(pair, share=0.5):
    return share

@sims.measure(batched=True)
def power(error, p=1):
    return np.abs(error[:, 0]) ** p
"""


def test_plugins_work_and_their_failures_and_warnings_are_recorded(cli, tmp_path):
    (tmp_path / "plugin.py").write_text(MOODY_PLUGIN)
    changes = SMALL | {
        "grid.rho": [0.1],
        "estimators.moody": {"method": "moody"},
        "estimators.never": {"method": "moody", "limit": -99},
        "estimators.ols": {"method": "ols"},
        "estimators.averaged": {
            "method": "average",
            "robust": "valid",
            "efficient": "full",
            "rule": "constant",
            "share": 1,
        },
        "report.baseline": "ols",
        "report.measures": ["rmse", "mse", "relative_mse", {"measure": "power", "p": 2}],
    }
    code, printed = cli("run", write_study(tmp_path, changes), "--plugin", "plugin.py", "--jobs", 2)
    summary, notes = stored_summary(tmp_path), pd.read_csv(tmp_path / "results/study/failures.csv")
    assert code == 1 and "FAILED study: `never` has no value in any replication" in printed
    assert summary.query("estimator == 'never'")["value"].isna().all()
    failed = value(summary, "failed", estimator="moody", measure="mse")
    assert 160 < failed < 240 and value(notes, "count", estimator="moody", message="RuntimeError: no luck") == failed
    assert 60 < value(notes, "count", estimator="moody", kind="warning", message="UserWarning: shaky") < 140
    # `moody` is OLS where it works, so the ratio is 1 only if both use the same replications.
    assert value(summary, estimator="moody", measure="relative_mse") == pytest.approx(1)
    assert value(summary, estimator="averaged", measure="power") == pytest.approx(
        value(summary, estimator="full", measure="mse")
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("import sims\n1 / 0", "plugin.py:2: the plug-in does not load"),
        ("x = 1", "nothing is registered"),
        ("import sims\n@sims.estimator\ndef slow(data): return [1, 2, 3]", "must be (2,)"),
    ],
)
def test_faulty_plugins_are_refused(cli, tmp_path, text, words):
    (tmp_path / "plugin.py").write_text(text)
    code, printed = cli(
        "run", write_study(tmp_path, SMALL | {"estimators.slow": {"method": "slow"}}), "--plugin", "plugin.py"
    )
    assert code == 2 and words in printed


HEAD = """
import numpy as np
import sims

def ols(data):
    params = np.linalg.lstsq(data.x, data.y)[0]
    return params, np.linalg.inv(data.x.T @ data.x) * ((data.y - data.x @ params) ** 2).mean()
"""


@pytest.fixture
def with_plugin(tmp_path):
    """Runs the example with a plug-in file and an estimator `mine`."""

    def go(text, changes=None, reps=40):
        (tmp_path / "plugin.py").write_text(HEAD + text)
        path = write_study(tmp_path, SMALL | {"estimators.mine": {"method": "mine"}} | (changes or {}))
        return run(path, plugins=[tmp_path / "plugin.py"], reps=reps)

    return go


ORDINARY = """
from __future__ import annotations
from dataclasses import dataclass
import numba
import sims
from tools.shifting import shifted

@dataclass
class Settings:
    times: float = 1.0

@numba.njit(cache=True)
def moved(values):
    return shifted(values)

@sims.estimator
def mine(data):
    import late
    return Settings().times * moved(late.ONES)
"""


@pytest.mark.processes
def test_helpers_dataclasses_and_cached_numba_work_and_helpers_are_part_of_the_key(tmp_path):
    (tmp_path / "code/tools").mkdir(parents=True)
    (tmp_path / "code/plugin.py").write_text(ORDINARY)
    (tmp_path / "code/late.py").write_text("import numpy\nONES = numpy.ones(2)")
    path = write_study(tmp_path, SMALL | {"estimators.mine": {"method": "mine"}, "replications": 20})
    for shift, reps, jobs, blocks in ((1, 20, 1, 1), (1, 40, 2, 1), (2, 60, 1, 4)):
        (tmp_path / "code/tools/shifting.py").write_text(f"import numba\nshifted = numba.njit(lambda x: x + {shift})")
        done = command("run", path, "--plugin", "code/plugin.py", "--reps", reps, "--jobs", jobs, cwd=tmp_path)
        assert done.returncode == 0 and blocks_simulated(done.stderr) == blocks, done.stderr
        assert value(stored_summary(tmp_path), estimator="mine", measure="bias", rho=0) == shift - 0.5


def test_a_fault_in_a_helper_is_shown_there(cli, tmp_path):
    (tmp_path / "plugin.py").write_text("import sims\nimport broken_helper")
    (tmp_path / "broken_helper.py").write_text("x = 1\ny = (")
    code, printed = cli("run", write_study(tmp_path, SMALL), "--plugin", "plugin.py")
    assert code == 2 and "broken_helper.py:2: the plug-in does not load" in printed


@pytest.mark.processes
def test_the_helper_of_a_scripts_own_function_is_part_of_the_key(tmp_path):
    script = "import sims, amounts\nsims.estimator('mine')(lambda data: [0, amounts.SLOPE])\nsims.run('study.yaml', out='.', jobs=1)"
    (tmp_path / "script.py").write_text(script)
    write_study(tmp_path, SMALL | {"estimators.mine": {"method": "mine"}, "replications": 20})
    for slope in (2.5, 13.5):
        (tmp_path / "amounts.py").write_text(f"SLOPE = {slope}")
        subprocess.run([sys.executable, "script.py"], cwd=tmp_path, check=True)
        assert value(stored_summary(tmp_path), estimator="mine", measure="bias", rho=0) == slope - 1.5


@pytest.mark.parametrize("batched", [False, True])
def test_a_plugin_reads_any_variable_and_reports_diagnostics(with_plugin, batched):
    text = f"""
@sims.estimator(batched={batched})
def mine(data):
    assert data["z"].shape == (*data.y.shape, 4)
    slope = (data["y"] - 1 - data["e"]).sum(axis=-1) / data["x"].sum(axis=-1)
    seen = {{"axis": data["rho"], "overlap": (data["q"] * data["e"]).mean(axis=-1)}}
    return sims.Estimate(np.stack([0 * slope, slope], axis=-1), diagnostics=seen)
"""
    summary = with_plugin(text, reps=200).query("estimator == 'mine'").set_index(["measure", "rho"])["value"]
    assert summary["rmse"].max() < 1e-8
    np.testing.assert_allclose(summary["axis"], summary["axis"].index, atol=1e-12)
    np.testing.assert_allclose(summary["overlap"], summary["overlap"].index, atol=0.04)


def test_a_plugin_reads_the_clusters_and_gives_its_own_interval(with_plugin):
    text = """
@sims.estimator
def mine(data):
    params = ols(data)[0]
    return sims.Estimate(params, interval=(params - data.level, params + 1), diagnostics={"groups": data.clusters.max() + 1})
"""
    changes = {"dgp.groups": {"firm": 5}, "model.cluster": "firm", "report.confidence": 0.9}
    summary = with_plugin(text, changes | {"report.measures": ["interval_length"]}).query(
        "estimator == 'mine' and rho == 0"
    )
    assert summary.set_index("measure")["value"].to_dict() == pytest.approx({"interval_length": 1.9, "groups": 10})


def test_a_plugin_that_reads_variables_is_bootstrapped_on_the_same_rows(with_plugin):
    text = "@sims.estimator\ndef mine(data): return np.polyfit(data['x'], data['y'], 1)[::-1]"
    pair = {"method": "average", "robust": "valid", "rule": "general", "covariance": "bootstrap", "resamples": 20}
    changes = {"estimators.ols": {"method": "ols"}, "grid.rho": [0], "report.measures": ["mean_weight"]}
    changes |= {f"estimators.with_{name}": pair | {"efficient": name} for name in ("mine", "ols")}
    summary = with_plugin(text, changes, reps=3)
    assert value(summary, estimator="with_mine") == pytest.approx(value(summary, estimator="with_ols"))


def test_a_plugin_serves_a_model_with_coefficients_on_data(tmp_path):
    (tmp_path / "plugin.py").write_text(HEAD + "@sims.estimator\ndef mine(data): return [np.median(data['income'])]")
    model = {
        "model": {"coefficients": {"centre": {"start": 0}}, "moments": ["y - centre"]},
        "estimators": {"mine": {"method": "mine"}},
    }
    data = pd.DataFrame({"y": [1.0, 2, 3, 4, 9], "income": [5.0, 6, 7, 8, 90]})
    assert sims.fit(data, model=model, plugins=[tmp_path / "plugin.py"]).params.at["centre", "mine"] == 7


def test_a_function_generates_any_data(with_plugin):
    text = """
@sims.function
def ranks(values):
    return values.argsort().argsort()

@sims.estimator
def mine(data):
    return sims.Estimate(ols(data)[0], diagnostics={"top": data["place"].max()})
"""
    assert value(with_plugin(text, {"dgp.equations.place": "ranks(w)"}), measure="top", rho=0) == 49


WITHOUT_INSTRUMENTS = {
    "model": {"outcome": "y", "regressors": ["x"], "truth": 1.5},
    "estimators": {"ols": {"method": "ols"}, "mine": {"method": "mine"}},
    "report": {},
}


def test_a_batched_plugin_needs_no_instruments(with_plugin):
    text = "@sims.estimator(batched=True)\ndef mine(data): return (data.x[..., 0] * data.y).sum(-1)[:, None] / (data.x**2).sum(-2)"
    summary = with_plugin(text, WITHOUT_INSTRUMENTS)
    np.testing.assert_allclose(*(summary[summary["estimator"] == name]["value"] for name in ("ols", "mine")))


def test_a_vector_given_as_cov_gets_a_warning(with_plugin, capsys):
    with_plugin(
        "@sims.estimator\ndef mine(data): return sims.Estimate(ols(data)[0], np.diag(ols(data)[1]) ** 0.5)",
        WITHOUT_INSTRUMENTS,
    )
    assert "`cov` is a matrix of variances" in capsys.readouterr().err


def test_a_negative_variance_is_a_counted_failure(with_plugin, capsys):
    text = "@sims.estimator\ndef mine(data): return sims.Estimate(ols(data)[0], ols(data)[1] * np.sign(data.y[0] - 1))"
    summary = with_plugin(text, {"report.measures": ["coverage"]}, reps=200)
    assert (
        70 < value(summary, "failed", estimator="mine", rho=0) < 130
        and "variance is negative" in capsys.readouterr().err
    )


def test_the_advice_for_a_missing_covariance_works(with_plugin):
    text, coverage = "@sims.estimator\ndef mine(data): return {}", {"report.measures": ["coverage"]}
    with pytest.raises(sims.InputError, match=r"return sims.Estimate\(params, cov="):
        with_plugin(text.format("ols(data)[0]"), coverage)
    assert set(with_plugin(text.format("sims.Estimate(*ols(data))"), coverage)["failed"]) == {0}


def test_a_rules_message_is_kept_in_a_limit_experiment(tmp_path, capsys):
    (tmp_path / "plugin.py").write_text(HEAD + "@sims.rule\ndef mine(pair): return 1 / int(pair.efficient[0] < 5)")
    estimators = {"mine": {"method": "average", "robust": "robust", "efficient": "efficient", "rule": "mine"}}
    study = {"grid": {"g": [0, 9]}, "limit": {"robust_cov": 2, "efficient_cov": 1, "gap": "g", "points": 16}}
    path = write_study(tmp_path, study | {"dgp": None, "model": None, "estimators": estimators, "report": {}})
    summary = run(path, plugins=[tmp_path / "plugin.py"], reps=3)
    assert summary.query("estimator == 'mine'")["failed"].tolist() == [0, 3]
    assert "ZeroDivisionError: division by zero" in capsys.readouterr().err


def test_a_worker_that_has_seen_a_later_helper_goes_back_to_the_right_one(tmp_path):
    (tmp_path / "plugin.py").write_text(
        "import sims\n@sims.measure\ndef mine(error):\n    import lately\n    return lately.N"
    )
    sent = []
    for number in (1, 2):
        (tmp_path / "lately.py").write_text(f"N = {number}")
        sent.append(pickle.dumps(load_plugins([tmp_path / "plugin.py"])["measure", "mine"]))
    plugins = [pickle.loads(each) for each in (*sent, sent[0])]
    assert [each.in_use()(each.function)(None) for each in plugins] == [1, 2, 1]


def test_two_plugins_keep_their_own_helpers_of_one_name(tmp_path):
    for name in ("a", "b"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "helper.py").write_text(f"NAME = '{name}'")
        text = f"import sims\n@sims.measure\ndef {name}(error):\n    import helper\n    return helper.NAME"
        (tmp_path / name / "plugin.py").write_text(text)
    plugins = load_plugins([tmp_path / name / "plugin.py" for name in "ab"])
    assert [plugins["measure", name].in_use()(plugins["measure", name].function)(None) for name in "ab"] == ["a", "b"]


def test_a_plugin_that_seeds_the_global_generator_makes_no_other_draws_repeat(tmp_path):
    (tmp_path / "noisy.py").write_text(
        "import numpy as np\nimport sims\n\n"
        "@sims.estimator\ndef seeding(data):\n    np.random.seed(0)\n    return np.zeros(data.x.shape[1])\n\n"
        "@sims.estimator\ndef drawing(data):\n    return np.random.normal(size=data.x.shape[1])\n"
    )

    def spread(*names):
        changes = {"estimators": {name: {"method": name} for name in names}, "report": {"measures": ["sd"]}}
        study = write_study(tmp_path, changes | {"grid.n": [50], "replications": 400, "block": 2})
        return run(study, plugins=[tmp_path / "noisy.py"]).query("estimator == 'drawing'")["value"].to_numpy()

    before = np.random.get_state()[1].copy()
    alone, beside = spread("drawing"), spread("seeding", "drawing")
    assert (
        (alone == beside).all() and alone == pytest.approx(1, abs=0.15) and (np.random.get_state()[1] == before).all()
    )


def test_a_plugin_that_is_edited_during_its_run_is_recorded_as_it_ran(cli, tmp_path):
    text = "@sims.estimator\ndef mine(data):\n    open(__file__, 'a').write('#')\n    return ols(data)[0]\n"
    (tmp_path / "plugin.py").write_text(HEAD + text)
    changes = {"estimators.mine": {"method": "mine"}, "replications": 4, "report.figures": {}}
    assert cli("run", write_study(tmp_path, SMALL | changes), "--plugin", "plugin.py")[0] == 0
    assert "another version of" in cli("check", "study.yaml")[1]


def test_a_second_run_in_one_process_sees_a_file_that_the_plugin_reads_as_it_loads(tmp_path):
    text = "SLOPE = float(open(__file__ + '.txt').read())\n@sims.estimator\ndef mine(data): return [0, SLOPE]"
    (tmp_path / "plugin.py").write_text(HEAD + text)
    path = write_study(tmp_path, SMALL | {"estimators.mine": {"method": "mine"}, "replications": 4})
    for slope in (2.5, 13.5):
        (tmp_path / "plugin.py.txt").write_text(str(slope))
        summary = run(path, plugins=tmp_path / "plugin.py")
        assert value(summary, estimator="mine", measure="bias", rho=0) == slope - 1.5
