"""Sizes and coverages of the commonest choices, by simulation. `make calibrate` crosses all of them."""

import pytest

from tests.support import NORMAL, new_study, run

#: Three coefficients, of which one is endogenous, and errors whose spread grows with an instrument.
DGP = {
    "groups": {"firm": 4},
    "draws": {
        "z": NORMAL | {"size": 2},
        "w": NORMAL,
        "s": NORMAL,
        "v": NORMAL,
        "e": NORMAL,
        "a": NORMAL | {"per": "firm"},
        "b": NORMAL | {"per": "firm"},
    },
    "equations": {
        "first": "z + b",
        "u": "(e + a) * sqrt(0.5 + 0.25 * z[0]**2)",
        "q": "s + bias * u",
        "x": "origin + unit * (0.6 * sum(first) + s + v + 0.5 * endogeneity * e)",
        "y": "origin + (x - origin) / unit + w + u",
    },
}
MODEL = {
    "outcome": "y",
    "regressors": [1, "w", "x"],
    "instruments": [1, "w", "first"],
    "suspect": ["q"],
    "truth": ["origin - origin / unit", 1, "1 / unit"],
}
COVARIANCES = ["efficient", "influence", "robust_residuals", "bootstrap"]
GMM = {"method": "gmm", "first_step": "2sls"}
PAIR = {"method": "average", "robust": "valid", "efficient": "full", "resamples": 60}


def simulated(
    tmp_path, estimators, measures, clustered=False, reps=600, focus=None, bias=(0,), endogeneity=1, moved=False
):
    dgp = DGP | {"parameters": {"origin": 100 * moved, "unit": 0.01 if moved else 1, "endogeneity": endogeneity}}
    if not clustered:
        dgp |= {"draws": DGP["draws"] | {"a": NORMAL, "b": NORMAL}}
    model = MODEL | {"cluster": "firm" if clustered else None, "focus": focus}
    grid = {"n": [600 if clustered else 400], "bias": list(bias)}
    path = new_study(tmp_path, grid=grid, dgp=dgp, model=model, estimators=estimators, report={"measures": measures})
    summary = run(path, reps=reps)
    assert set(summary["failed"]) == {0}
    return summary


def outside(summary, low, high):
    return summary[~summary["value"].between(low, high)][["bias", "estimator", "target", "measure", "value"]].to_dict(
        "records"
    )


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("method", [GMM, {"method": "2sls"}], ids=["gmm", "2sls"])
def test_pretests_have_their_size(tmp_path, method, clustered):
    kinds = [None, *(kind for kind in COVARIANCES if kind != "bootstrap")]
    estimators = {f"hausman {kind}": PAIR | {"rule": "hausman_pretest", "covariance": kind} for kind in kinds}
    estimators |= {"valid": method, "full": method | {"use_suspect": True}, "j": PAIR | {"rule": "j_pretest"}}
    assert outside(simulated(tmp_path, estimators, ["mean_weight"], clustered, reps=2000), 0.93, 0.97) == []


@pytest.mark.parametrize("focus", [None, "x", "w", ["w", "x"]])
def test_hausmans_test_of_ols_never_rejects_too_often_and_has_its_size_where_it_sees_x(tmp_path, focus):
    estimators = {"valid": {"method": "2sls"}, "full": {"method": "ols"}, "pretest": PAIR | {"rule": "hausman_pretest"}}
    summary = simulated(tmp_path, estimators, ["mean_weight"], reps=2000, focus=focus, endogeneity=0)
    assert outside(summary, 0.93, 1 if focus == "w" else 0.97) == []


@pytest.mark.parametrize("clustered", [False, True])
def test_the_base_estimators_intervals_cover_and_their_j_tests_have_their_size(tmp_path, clustered):
    names = ["2sls", "gmm", "liml", "cue", "el", "et", "many_iv", "series_iv", *["jive"] * (not clustered)]
    estimators = {name: {"method": name, "use_suspect": True} for name in names}
    summary = simulated(tmp_path, estimators, ["rejection_rate", "j_rejection_rate"], clustered, reps=500)
    assert len(summary) >= 30 and outside(summary, 0.02, 0.095) == []


@pytest.mark.parametrize("covariance", COVARIANCES)
def test_tests_and_intervals_do_not_depend_on_the_origin_or_the_units(tmp_path, covariance):
    pair = PAIR | {"covariance": covariance, "truncation": None}
    estimators = {"valid": GMM, "full": GMM | {"use_suspect": True}, "pretest": pair | {"rule": "hausman_pretest"}}
    estimators |= {
        kind: pair | {"rule": "general", "interval": kind} for kind in ("two_step", "conservative", "fixed_length")
    }
    plain, moved = (
        simulated(tmp_path, estimators, ["mean_weight", "coverage"], reps=20, focus="x", bias=(0.12,), moved=each)
        for each in (False, True)
    )
    assert moved["value"].tolist() == pytest.approx(plain["value"].tolist(), abs=1e-3)


def test_a_bootstrapped_hausman_test_has_its_size(tmp_path):
    estimators = {"valid": {"method": "2sls"}, "full": {"method": "ols"}}
    estimators["pretest"] = PAIR | {"rule": "hausman_pretest", "covariance": "bootstrap"}
    assert outside(simulated(tmp_path, estimators, ["mean_weight"], reps=400, endogeneity=0), 0.915, 0.985) == []
