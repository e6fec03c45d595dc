"""Stored work is found by what it computes."""

import random
from copy import deepcopy

import pandas as pd
import pytest
import yaml

from sims.study.tuned.group import TunedGroup
from tests.support import (
    NO_FIGURES,
    SCALAR_EXAMPLE,
    SMALL,
    blocks_simulated,
    one_block,
    run,
    stored_summary,
    write_study,
)

PAIR = {"method": "average", "robust": "valid", "efficient": "full"}


@pytest.fixture
def simulated(cli, tmp_path):
    def count(changes, *flags):
        code, printed = cli("run", write_study(tmp_path, SMALL | {"replications": 40} | changes), "--jobs", 1, *flags)
        assert code == 0, printed
        return blocks_simulated(printed)

    return count


SAME_WORK = [
    {"title": "Another"},
    {"grid.rho": [0.4, 0.1, 0, 0.3, 0.2]},
    {"grid": {"rho": [0.1, 0.3], "n": [50]}},
    {"report.measures": ["relative_mse", "rmse", {"measure": "bias", "name": "error"}, "mse"]},
    {"estimators.averaged": None},
    {
        "estimators": {
            "mix": {"rule": "empirical_optimal", "method": "average", "robust": "a", "efficient": "b"},
            "b": {"method": "2sls", "use_suspect": ["q"]},
            "a": {"method": "2sls"},
        },
        "report.baseline": "a",
    },
    {
        "estimators.valid.errors": "adjusted",
        "estimators.averaged.covariance": "robust_residuals",
        "report.confidence": 0.95,
    },
    {"dgp.draws.w": {"sd": 1, "dist": "normal", "mean": 0.0, "fixed": False}, "model.controls": []},
    {"dgp.equations": {"y": "1+beta*x+e", "x": "0.2*sum( z ) + 0.5*w + v", "q": "sqrt(1-rho ** 2)*w+rho*e"}},
]
OTHER_WORK = [
    {"seed": 9},
    {"dgp.parameters.beta": 2},
    {"dgp.draws.w.sd": 2},
    {"estimators.valid.method": "gmm"},
    {"estimators.averaged.covariance": "influence"},
    {"model.focus": "const"},
    {"report.baseline": "full"},
]


def test_edits_that_change_no_number_simulate_nothing(simulated, monkeypatch):
    assert simulated({}) == 2
    assert [simulated(changes) for changes in SAME_WORK] == [0] * len(SAME_WORK)
    assert [simulated(changes) for changes in OTHER_WORK] == [2] * len(OTHER_WORK)
    monkeypatch.setattr("sims.study.identity.source_digest", lambda: "edited")
    assert simulated({}) == 2


def test_what_is_new_is_computed_alone(simulated, monkeypatch):
    asked, simulate = set(), TunedGroup.simulate

    def spy(group, block, count, wanted):
        asked.add((group.n, len(group.cells), block, *sorted({key[1] for key in wanted}), len(wanted)))
        return simulate(group, block, count, wanted)

    def computed(changes, *flags):
        asked.clear()
        simulated(changes, *flags)
        return asked

    simulated({})
    monkeypatch.setattr(TunedGroup, "simulate", spy)
    more = {"estimators.more": PAIR | {"rule": "general"}}
    assert computed(more) == {(50, 5, block, "more", 4) for block in (0, 1)}
    assert computed({"report.measures": ["rmse", {"measure": "coverage", "estimators": "full"}]}) == {
        (50, 5, block, "full", 1) for block in (0, 1)
    }
    assert {each[:2] for each in computed({"grid.n": [50, 60]})} == {(60, 5)}
    assert {each[:2] for each in computed({"grid.rho": [0, 0.25, 0.4]})} == {(50, 1)}
    assert computed(more, "--reps", 60) == {(50, 5, 2, "averaged", "full", "more", "valid", 16)}


def edited(study, rng):
    study = deepcopy(study)
    some = lambda items, least=1: rng.sample(items, rng.randint(least, len(items)))  # noqa: E731
    optional = {
        "averaged": PAIR | {"rule": "general", "covariance": rng.choice(["influence", "efficient"])},
        "chosen": {"method": "select", "among": ["valid", "full"], "rule": rng.choice(["fmsc", "bic"])},
        "liml": {"method": "liml", "use_suspect": True},
        rng.choice(["ols", "least squares"]): {"method": "ols"},
    }
    given = {name: study["estimators"][name] for name in some(["valid", "full"], 2)}
    key, choice = rng.choice(
        [
            ("estimators", dict(some(list(optional.items()), 0)) | given),
            ("grid", {"n": some([30, 40]), "rho": some([0, 0.1, 0.2, 0.3])}),
            ("replications", rng.choice([20, 30, 40])),
            (
                "report",
                study["report"]
                | {"measures": ["rmse", *some(["bias", "coverage", "relative_mse", "median_bias"])]}
                | {"baseline": rng.choice(["valid", "full"]), "keep_draws": some(["valid", "full"], 0)},
            ),
        ]
    )
    return study | {key: choice}


@pytest.mark.regression
def test_after_random_edits_the_results_are_those_of_a_fresh_run(cli, tmp_path):
    """The suspect instrument is singular at ρ = 0, so there are failures to carry along too."""
    changes = NO_FIGURES | {"block": 10, "replications": 20, "grid.n": [30], "dgp.equations.q": "z[0] + rho * (w + e)"}
    changes |= {"grid.rho": [0, 0.1]}
    path, rng = write_study(tmp_path, changes, SCALAR_EXAMPLE), random.Random(1)
    study = yaml.safe_load(path.read_text())
    for step in range(20):
        study = edited(study, rng)
        path.write_text(yaml.safe_dump(study, sort_keys=False))
        for out in ("kept", f"fresh{step}"):
            run(path, out=tmp_path / out)
        kept, fresh = (tmp_path / out / "results/study" for out in ("kept", f"fresh{step}"))
        assert sorted(each.name for each in kept.iterdir()) == sorted(each.name for each in fresh.iterdir())
        for file in fresh.glob("*.parquet"):
            pd.testing.assert_frame_equal(
                pd.read_parquet(kept / file.name), pd.read_parquet(file), rtol=1e-9, atol=1e-12
            )
        for file in fresh.glob("failures.csv"):
            assert file.read_text() == (kept / file.name).read_text()


def test_a_limit_experiment_is_reused_too(cli, tmp_path):
    small = ["run", "de_chaisemartin_pretest", "--jobs", 1, "--set", "limit.points=64", "--set", "report.figures={}"]
    assert blocks_simulated(cli(*small, "--set", "grid.lambda=[1, 2]")[1]) == 4
    assert blocks_simulated(cli(*small, "--set", "grid.lambda=[2, 3]")[1]) == 2


def test_pruning_keeps_what_the_latest_runs_used(simulated, cli, tmp_path, monkeypatch):
    simulated({"seed": 5})
    simulated({})
    cli("run", write_study(tmp_path, SMALL | {"seed": 6, "replications": 20}, name="gone"), "--jobs", 1)
    (tmp_path / "gone.yaml").unlink()
    before = stored_summary(tmp_path)
    assert "Removed 4 checkpoint files" in cli("prune")[1] and "Removed 0" in cli("prune")[1]
    pd.testing.assert_frame_equal(stored_summary(tmp_path), before)
    assert simulated({"grid.rho": [0.1]}) == 0 and simulated({"seed": 5}) == 2


@pytest.mark.parametrize(
    ("study", "changes"),
    [
        ("race_regret", {"grid.b": [0, 2], "limit.points": 64}),
        ("race_spline", {"grid.violation": [0.2]}),
        ("tian_families", {"grid.n": [100], "grid.rho": [0.2]}),
        ("dynamic_panel", {"grid.gamma": [0.1]}),
        ("few_treated", {}),
    ],
)
def test_no_two_entries_that_differ_share_a_name_in_the_store(study, changes):
    changes = changes | {"replications": 2}
    pd.testing.assert_frame_equal(run(study, overrides=changes), one_block(study, changes)[1].summary, rtol=1e-9)


TYPED = """
import sims

def kind(value):
    return {int: 0.1, float: 0.2, bool: 0.3}[type(value)]

sims.estimator("typed")(lambda data, value=None: [kind(value)] * 2)
sims.rule("typed")(lambda pair, value=None: kind(value))
sims.measure("typed")(lambda error, value=None: kind(value))
"""


def test_a_plugins_options_that_differ_in_their_type_alone_are_different(tmp_path):
    (tmp_path / "plugin.py").write_text(TYPED)
    values = {"int": 1, "float": 1.0, "bool": True}
    estimators = {name: {"method": "typed", "value": each} for name, each in values.items()}
    pair = {"method": "average", "robust": "first", "efficient": "second", "rule": "typed"}
    estimators |= {f"{name} rule": pair | {"value": each} for name, each in values.items()}
    estimators |= {"first": {"method": "2sls"}, "second": {"method": "ols"}}
    measures = [
        "bias",
        "mean_weight",
        *({"measure": "typed", "name": name, "value": each} for name, each in values.items()),
    ]
    path = write_study(tmp_path, {"grid.n": [50], "estimators": estimators, "report": {"measures": measures}})
    found = run(path, reps=3, plugins=[tmp_path / "plugin.py"]).groupby(["estimator", "measure"])["value"].mean()
    assert [found[name, "bias"] - found["int", "bias"] for name in values] == pytest.approx([0, 0.1, 0.2])
    assert [found[f"{name} rule", "mean_weight"] for name in values] == pytest.approx([0.1, 0.2, 0.3])
    assert [found["first", name] for name in values] == pytest.approx([0.1, 0.2, 0.3])
