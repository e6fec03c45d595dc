"""The comparison with the papers, and proof that it can fail."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sims
from dgp.draws import Draw
from estimators.averaging import rules
from runners.backends import Backend
from sims.check.drift import drift
from sims.check.stored import made_from_other_config
from sims.check.verdicts import Verdicts, judged_again, verdicts_of
from sims.config.loading import load_study
from sims.config.source import by_name
from sims.estimation.rules import AVERAGING_RULES
from sims.results.folder import Folder
from sims.running.regression import check_fresh
from sims.running.studies import Settings
from sims.study import jobs
from tests.support import NO_FIGURES, ROOT, stored_summary, value, write_study

COMMITTED = Folder(ROOT)


def wrong_weight(patch):
    def doubled(pair):
        return rules.Shrinkage(2 * pair.gain, 2 * pair.gain)

    patch.setitem(AVERAGING_RULES, "empirical_optimal", replace(AVERAGING_RULES["empirical_optimal"], function=doubled))


def wrong_degrees_of_freedom(patch):
    right = rules._critical_value
    patch.setattr(rules, "_critical_value", lambda df, level: right(df + 6, level))


def wrong_error_variance(patch):
    right = Draw.take
    patch.setattr(Draw, "take", lambda draw, *given: right(draw, *given) * (1.2 if draw.key.startswith("e") else 1))


FAULTS = [wrong_weight, wrong_degrees_of_freedom, wrong_error_variance]


@pytest.fixture(autouse=True)
def forget_built_groups():
    vars(jobs._built).clear()
    yield
    vars(jobs._built).clear()


@pytest.mark.regression
@pytest.mark.parametrize("fault", [None, *FAULTS])
def test_a_slice_of_table_1_matches_the_paper_unless_a_fault_is_planted(fault, monkeypatch):
    if fault:
        fault(monkeypatch)
    summary = sims.run("cheng_liao_shi_s2", reps=2000, jobs=1, overrides={"grid.n": [100]}, progress=False)
    verdicts = verdicts_of(load_study("cheng_liao_shi"), summary.assign(design="S2"), partial=True)
    assert (verdicts.numbers["verdict"] != "not run").sum() == 6
    assert bool(verdicts.problems()) == bool(fault)


@pytest.mark.regression
@pytest.mark.parametrize("fault", [None, *FAULTS])
def test_the_regression_check_catches_planted_faults(fault, monkeypatch):
    if fault:
        fault(monkeypatch)
    problems, _ = check_fresh([load_study("race_vector")], COMMITTED, Settings(Backend(1), progress=False))
    assert ["drift" in problem for problem in problems] == [True] * bool(fault)


def test_the_committed_results_come_from_the_configs_in_the_tree():
    studies = [load_study(path) for path in by_name().values()]
    assert [line for study in studies for line in made_from_other_config(study, COMMITTED, strict=True)] == []
    assert all(COMMITTED.manifest(study.name)["full_size"] for study in studies)


def test_the_committed_check_covers_every_published_number():
    check = pd.read_csv(ROOT / "results/check.csv")
    published = {path.stem: len(pd.read_csv(path)) for path in ROOT.glob("configs/**/published/*.csv")}
    assert check.groupby("table").size().to_dict() == published
    assert sum(published[path.stem] for path in ROOT.glob("configs/published/*.csv")) == 945
    assert (
        set(check["verdict"]) == {"match", "differs", "inconclusive"}
        and Verdicts.read(COMMITTED, *COMMITTED.names()).problems() == []
    )


def test_check_works_on_a_fresh_clone(cli, tmp_path):
    shutil.copytree(
        ROOT / "results", tmp_path / "results", ignore=shutil.ignore_patterns(".store", "draws.*", "summary.*")
    )
    code, printed = cli("check", *by_name().values())
    assert code == 0 and "shi_table1" in printed
    pd.testing.assert_frame_equal(*(pd.read_csv(root / "results/check.csv") for root in (ROOT, tmp_path)))


def test_a_users_published_numbers_and_claims(cli, tmp_path):
    table = {"file": "theirs.csv", "replications": 100, "estimator": "full", "measure": "sd"}
    claim = {
        "claim": "It helps",
        "estimator": "full",
        "measure": "relative_mse",
        "reduce": {"over": "rho", "take": "max"},
    }
    changes = NO_FIGURES | {"grid.n": [400], "replications": 300}
    cli("run", write_study(tmp_path, changes), "--jobs", 1)
    ours, error = (
        value(stored_summary(tmp_path), each, rho=0, estimator="full", measure="sd") for each in ("value", "mcse")
    )
    # With a third of our replications, the joint standard error is twice ours.
    rows = f"0,{ours + 7.9 * error:.9f}\n0,{ours + 8.1 * error:.9f}\n0.1,{ours:.9f}\n"
    (tmp_path / "theirs.csv").write_text(f"rho,value\n{rows}")
    code, printed = cli("run", write_study(tmp_path, changes | {"report.published": table}), "--jobs", 1)
    assert code == 1 and "theirs row 2" in printed
    assert pd.read_csv(tmp_path / "results/check.csv")["verdict"].tolist() == ["match", "differs", "match"]

    changes["report.published"] = table | {"known": [{"cells": {"rho": 0}, "evidence": "a misprint"}]}
    write_study(tmp_path, changes)
    assert cli("check")[0] == 0 and "a misprint" in (tmp_path / "results/check.csv").read_text()
    assert cli("check", "--fresh", "--jobs", 1) == (
        1,
        "FAILED study: the stored results were made from another config than study.yaml; run it again\n",
    )
    write_study(tmp_path, changes | {"report.claims": [claim | {"holds": "value < 1"}]})
    assert cli("check")[0] == 1 and pd.read_csv(tmp_path / "results/claims.csv")["verdict"].item() == "does not hold"
    write_study(tmp_path, changes | {"seed": 5})
    assert "another config" in cli("check")[1]


def test_the_efficiency_bound_beside_table_2():
    """Var Φ(1 + X) is a bivariate normal probability less a square."""
    h = 0.5**0.5
    variance = stats.multivariate_normal(cov=[[1, 0.5], [0.5, 1]], seed=0).cdf([h, h]) - stats.norm.cdf(h) ** 2
    bounds = pd.read_csv(ROOT / "results/chen_jacho_chavez_linton_newey/table_2.csv").query("quantity == 'bound'")
    np.testing.assert_allclose(bounds["value"], (bounds["n"] * variance) ** -0.5, rtol=1e-3)


@pytest.mark.parametrize(("fresh", "stored"), [(np.inf, np.inf), (1.0, np.inf), (np.inf, 1.0), (-np.inf, np.inf)])
def test_an_infinite_value_drifts_unless_it_stays(fresh, stored):
    frames = [pd.DataFrame({"n": [1], "value": [each], "mcse": [np.nan]}) for each in (fresh, stored)]
    assert bool(drift("study", *frames, ["n"])) == (fresh != stored)


def test_judging_stored_values_again_moves_only_the_gaps_that_are_out_of_date():
    study, stored = load_study("cheng_liao_shi"), Verdicts.read(COMMITTED, "cheng_liao_shi")
    gaps = stored.numbers["gap"].copy()
    stored.numbers.loc[0, "gap"] += 0.01
    again = judged_again(study, stored).numbers["gap"]
    assert again[0] == pytest.approx(gaps[0]) and again[1:].equals(gaps[1:])


def test_a_claim_that_starts_with_a_sign_is_read_back_as_it_was_written(cli, tmp_path):
    """claims.csv puts an apostrophe before it, for spreadsheets."""
    claim = {
        "claim": "-1 bounds the bias",
        "holds": "-1 < value",
        "estimator": "full",
        "measure": "bias",
        "where": {"rho": 0},
    }
    changes = NO_FIGURES | {"grid.n": [400], "replications": 50, "report.claims": [claim]}
    assert cli("run", write_study(tmp_path, changes), "--jobs", 1)[0] == 0
    assert "Needed: -1 &lt; value" in (tmp_path / "results/report.html").read_text(encoding="utf-8")
    assert cli("check", "--fresh", "--jobs", 1)[0] == 0
    for file in ("claims.csv", "study/claims.csv"):
        assert pd.read_csv(tmp_path / "results" / file)["condition"].item() == "'-1 < value"
