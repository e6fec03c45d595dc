"""The tuned path gives the plain path's numbers."""

import re

import numpy as np
import pandas as pd
import pytest

import sims
from sims.config.loading import load_study
from sims.plugins import load_plugins
from sims.study.plan import plan
from tests.support import SCALAR_EXAMPLE, VECTOR_EXAMPLE, one_block, run, write_study

VARIANTS = {
    "scalar": (SCALAR_EXAMPLE, {}),
    "vector": (VECTOR_EXAMPLE, {"report.measures": ["mse", "bias", "mean_weight", "dominance_margin", "median_bias"]}),
    "loss": (VECTOR_EXAMPLE, {"model.loss": [[2, 1, 0], [1, 2, 0], [0, 0, 1.5]]}),
    "offset and correlation": (
        SCALAR_EXAMPLE,
        {
            "dgp.draws": {
                "z": {"dist": "t", "df": 5, "size": 4},
                "e, v, w": {"dist": "normal", "cov": [[1, 0.5, "rho"], [0.5, 1, 0], ["rho", 0, 1]]},
            },
            "dgp.equations.q": "w + rho",
            "dgp.equations.x": "0.2 * sum(z) + v",
        },
    ),
    "an axis in x too": (SCALAR_EXAMPLE, {"grid.pi": [0.1, 0.3], "dgp.equations.x": "pi * sum(z) + 0.5 * w + v"}),
    "robust cue": (
        SCALAR_EXAMPLE,
        {
            "estimators.valid": {"method": "cue"},
            "estimators.full": {"method": "gmm", "use_suspect": True, "centred": False},
        },
    ),
    "ill-conditioned": (SCALAR_EXAMPLE, {"dgp.equations.q": "1e5 * (z[0] + 1e-2 * (w + rho * e))", "grid.n": [12]}),
    "singular in a cell": (SCALAR_EXAMPLE, {"dgp.equations.q": "z[0] + rho * w"}),
}


@pytest.mark.parametrize("replications", [1, 40])
@pytest.mark.parametrize("variant", VARIANTS)
def test_the_tuned_and_plain_paths_agree(tmp_path, variant, replications):
    path = write_study(tmp_path, VARIANTS[variant][1], VARIANTS[variant][0])
    (groups, tuned), (_, plain) = (one_block(path, {"replications": replications}, each) for each in (True, False))
    assert all(group.path.startswith("tuned") for group in groups)
    pd.testing.assert_frame_equal(tuned.summary, plain.summary, rtol=1e-7, atol=1e-10)
    pd.testing.assert_frame_equal(tuned.failures, plain.failures)
    assert (variant == "singular in a cell") == bool(len(tuned.failures))


def test_neither_path_gives_j_where_a_dummy_fits_its_only_row(tmp_path):
    changes = {f"dgp.equations.{name}_rest": f"{name} * (d == 0)" for name in "xzwe"} | {
        "dgp.equations.d": "0.3 * (position() == 0)",
        "dgp.equations.q": "w_rest + rho * e_rest",
        "model.regressors": ["d", "x_rest"],
        "model.instruments": ["d", "z_rest"],
        "model.focus": "x_rest",
        "report.measures": ["rmse", "j_rejection_rate"],
    }
    for tuned in (True, False):
        groups, tables = one_block(write_study(tmp_path, changes), {"replications": 40}, tuned)
        assert groups[0].path.startswith("tuned") == tuned
        failed = tables.summary.query("estimator == 'full'").groupby("measure")["failed"].agg(set)
        assert failed.to_dict() == {"rmse": {0}, "j_rejection_rate": {40}}


@pytest.mark.parametrize("study", ["cheng_liao_shi_s1", "cheng_liao_shi_s3", "cheng_liao_shi_printed"])
def test_the_paths_agree_replication_by_replication_on_the_papers_designs(study):
    for seed in range(4):
        overrides = {"replications": 1, "seed": seed, "grid.n": [50], "grid.c0": [0, 0.3, 1]}
        pd.testing.assert_frame_equal(
            *(one_block(study, overrides, each)[1].summary for each in (True, False)), rtol=1e-7, atol=1e-10
        )


def race(method, robust, efficient, rules, criteria):
    pair, both = (
        {"method": "average", "robust": robust, "efficient": efficient},
        {"method": "select", "among": [robust, efficient]},
    )
    return {
        robust: method,
        efficient: method | {"use_suspect": True},
        **{
            rule: pair | {"rule": rule}
            for rule in ("general", "hausman_pretest", "j_pretest", "inverse_variance", *rules)
        },
        **{rule: both | {"rule": rule} for rule in ("fmsc", "bic", *criteria)},
        **{
            kind: pair | {"rule": "general", "covariance": kind, "interval": "conservative"}
            for kind in ("efficient", "influence", "robust_residuals")
        },
        "gainful": pair | {"rule": "general", "require_gain": True, "covariance": "robust_residuals"},
        "own": both | {"rule": "fmsc", "omega": "own", "covariance": "efficient"},
        "zero": both | {"rule": "fmsc", "valid_bias": "zero", "covariance": "efficient", "interval": "conservative"},
    }


MEASURES = [
    "mse",
    "mean_weight",
    "coverage",
    "mean_standard_error",
    "interval_length",
    "j_rejection_rate",
    "dominance_margin",
]
METHODS = [
    {"method": "gmm"},
    {"method": "2sls"},
    {"method": "gmm", "errors": "hc0"},
    {"method": "2sls", "errors": "hc1"},
    {"method": "2sls", "errors": "classical"},
]
MODELS = {
    "scalar": (SCALAR_EXAMPLE, {}),
    "controls": (
        SCALAR_EXAMPLE,
        {"model.regressors": ["x"], "model.controls": [1], "model.truth": 1.5, "model.focus": None},
    ),
    "function": (SCALAR_EXAMPLE, {"model.focus": "x / const"}),
    "vector": (VECTOR_EXAMPLE, {"grid.omega": [[1, 0, 1]]}),
    "loss, and fewer suspects than targets": (
        VECTOR_EXAMPLE,
        {"grid.omega": [[1, 0, 1]], "model.loss": [1, 2, 3], "model.suspect": ["q[0]", "q[1]"]},
    ),
}


@pytest.mark.parametrize("method", METHODS, ids=lambda given: " ".join(given.values()))
@pytest.mark.parametrize("model", MODELS)
def test_every_rule_covariance_and_interval_stays_tuned_and_agrees(tmp_path, model, method):
    base, changes = MODELS[model]
    more = (["adaptive", "empirical_mse"], ["fmac", "fmlc"]) if base == SCALAR_EXAMPLE else (["james_stein"], [])
    changes = changes | {"estimators": race(method, "a", "b", *more), "report": {"measures": MEASURES}, "grid.n": [120]}
    path = write_study(tmp_path, changes, base)
    (groups, tuned), (_, plain) = (one_block(path, {"replications": 9}, each) for each in (True, False))
    assert all(group.path.startswith("tuned") for group in groups)
    # Adjusted errors need the leverages, which differ from cell to cell where a suspect instrument is used.
    assert all(re.search("results of b(, bic)?, which", group.path) or "plain" not in group.path for group in groups)
    assert "errors" not in method or not any("plain" in group.path for group in groups)
    pd.testing.assert_frame_equal(tuned.summary, plain.summary, rtol=1e-6, atol=1e-9)


def test_what_needs_the_samples_goes_plain_alone(tmp_path):
    changes = {
        "estimators.liml": {"method": "liml", "use_suspect": True},
        "estimators.drawn": {
            "method": "average",
            "robust": "valid",
            "efficient": "full",
            "rule": "general",
            "covariance": "bootstrap",
            "resamples": 20,
        },
        "estimators.valid.interval": "anderson_rubin",
        "estimators.full.errors": "hc0",
        "report.measures": ["rmse", "coverage"],
    }
    path = write_study(tmp_path, changes | {"grid.n": [60]})
    ([group], tuned), (_, plain) = (one_block(path, {"replications": 4}, each) for each in (True, False))
    tunable = {(key[1], key[-1]) for key in group.tunable(group.entries) if key[0] == "measure"}
    assert tunable == {
        ("valid", "rmse"),
        *((name, each) for name in ("full", "averaged") for each in ("rmse", "coverage")),
    }
    assert "plain for some or all results of valid, liml, drawn" in group.path
    pd.testing.assert_frame_equal(tuned.summary, plain.summary, rtol=1e-7, atol=1e-10)


def test_a_batched_plugin_rule_stays_tuned(tmp_path, monkeypatch):
    monkeypatch.setattr("sims.plugins.registry._registered", {})

    @sims.rule(batched=True)
    def mine(pair):
        gain = np.trace(pair.v_robust - pair.v_efficient, axis1=1, axis2=2)
        return gain / (gain + ((pair.efficient - pair.robust) ** 2).sum(axis=1))

    monkeypatch.setattr("sims.estimation.plugin_calls._AT_A_TIME", 30)
    given = {"method": "average", "robust": "conservative", "efficient": "aggressive", "rule": "mine"}
    path = write_study(tmp_path, {"estimators.mine": given}, VECTOR_EXAMPLE)
    assert "plain" not in plan(load_study(path), load_plugins())[0].path
    summary = run(path, reps=10)
    np.testing.assert_allclose(
        *(summary[summary["estimator"] == name]["value"] for name in ("mine", "empirical_optimal"))
    )


def test_too_few_valid_instruments_for_the_kernel_fail_nothing(tmp_path):
    changes = {"model.instruments": [1], "estimators": {"full": {"method": "2sls", "use_suspect": True}}, "report": {}}
    assert set(run(write_study(tmp_path, changes), reps=10)["failed"]) == {0}


def test_a_two_step_interval_has_the_same_draws_on_both_paths(tmp_path):
    given = {"method": "average", "robust": "conservative", "efficient": "aggressive", "rule": "general"}
    changes = {
        "estimators.added": given | {"interval": "two_step"},
        "report": {"measures": [{"measure": "interval_length", "estimators": "added"}]},
    }
    path = write_study(tmp_path, changes | {"grid.n": [120], "grid.omega": [[1, 0, 1]]}, VECTOR_EXAMPLE)
    ([group], tuned), (_, plain) = (one_block(path, {"replications": 9}, each) for each in (True, False))
    assert "plain" not in group.path
    pd.testing.assert_frame_equal(tuned.summary, plain.summary, rtol=1e-6, atol=1e-9)
