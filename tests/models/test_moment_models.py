"""Models with coefficients of their own, against the linear form, statsmodels and SciPy."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize

import sims
from estimators.fitting import gel_objective
from estimators.kernels import multiplier
from estimators.speed import plain_twins
from tests.support import NORMAL, SCALAR_EXAMPLE, new_study, replayed, run, value, write_study

PAIR = {"method": "average", "robust": "valid", "efficient": "full"}
AS_MOMENTS = {
    "coefficients": {"const": {"truth": 1}, "slope": {"truth": "beta"}},
    "equations": {"r": "y - const - slope * x"},
    "moments": ["r", "r * z"],
    "suspect": ["r * q"],
    "focus": "slope",
}


@pytest.mark.parametrize("dependence", [{}, {"cluster": "firm"}, {"hac": 3}], ids=["independent", "clusters", "hac"])
def test_a_linear_model_written_as_moments_gives_the_same_numbers(tmp_path, dependence):
    estimators = {"valid": {"method": "gmm"}, "full": {"method": "gmm", "use_suspect": True}}
    estimators |= {name: {"method": name, "use_suspect": True} for name in ("cue", "el", "et")}
    estimators["iterated"] = {"method": "gmm", "iterate": True}
    # Moments do not show which parts are instruments, for 2SLS's first step and for leverages.
    for each in estimators.values():
        each |= {"errors": "hc0"} | ({"first_step": "identity"} if each["method"] == "gmm" else {})
    estimators["pretest"] = PAIR | {"rule": "j_pretest"}
    for kind in ("efficient", "influence", "robust_residuals", "bootstrap"):
        estimators[kind] = PAIR | {"rule": "general", "covariance": kind, "resamples": 20, "interval": "two_step"}
    estimators["selected"] = {
        "method": "select",
        "among": ["valid", "full"],
        "rule": "fmsc",
        "interval": "conservative",
    }
    changes = {"grid.n": [400], "grid.rho": [0.05], "dgp.groups": {"firm": 2}, "estimators": estimators}
    changes |= {
        "report.measures": ["bias", "interval_length", "mean_weight", "j_rejection_rate"],
        "dgp.equations.x": "sum(z) + w + v",
    }
    linear = run(write_study(tmp_path, changes | {f"model.{key}": item for key, item in dependence.items()}), reps=4)
    moments = run(write_study(tmp_path, changes | {"model": AS_MOMENTS | dependence}), reps=4)
    searched = linear["estimator"].isin(["cue", "el", "et", "iterated"])
    np.testing.assert_allclose(moments["value"][~searched], linear["value"][~searched], rtol=1e-8, atol=1e-12)
    np.testing.assert_allclose(moments["value"][searched], linear["value"][searched], atol=1e-7)


@pytest.mark.parametrize(
    ("model", "objective"),
    [
        (sm.Logit, "log(1 + exp(index)) - y * index"),
        (sm.Probit, "-log(normal_cdf((2 * y - 1) * index))"),
        (sm.Poisson, "exp(index) - y * index"),
    ],
)
@pytest.mark.parametrize("cluster", [None, "g"])
def test_m_estimators_agree_with_statsmodels(model, objective, cluster):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"one": 1.0, "x": rng.normal(size=400), "w": 1e3 * rng.normal(size=400), "g": np.arange(400) // 5}
    )
    data["y"] = (
        rng.poisson(np.exp(0.5 * data["x"])) if model is sm.Poisson else 1 * (data["x"] + rng.normal(size=400) > 0)
    )
    errors = (
        {"cov_type": "cluster", "cov_kwds": {"groups": data["g"], "use_correction": False}}
        if cluster
        else {"cov_type": "HC0"}
    )
    theirs = model(data["y"], data[["one", "x", "w"]]).fit(disp=0, tol=1e-12, **errors)
    section = {
        "coefficients": {"b": {"start": [0, 0, 0]}},
        "equations": {"index": "dot(b, [1, x, w])"},
        "objective": objective,
    }
    ours = sims.fit(
        data,
        model={
            "model": section | {"cluster": cluster},
            "estimators": {"ml": {"method": "m_estimator", "errors": "hc0"}},
        },
    )
    np.testing.assert_allclose(ours.params["ml"], theirs.params, rtol=1e-7)
    np.testing.assert_allclose(ours.std_errors["ml"], theirs.bse, rtol=1e-6)


def test_nonlinear_gmm_and_gel_agree_with_scipy():
    estimators = {name: {"method": name} for name in ("cue", "el", "et")}
    estimators["gmm"] = {"method": "gmm", "first_step": "identity", "centred": True}
    changes = {"estimators": estimators | {"iterated": {"method": "gmm", "iterate": True}}, "report": {}}
    data, ours = replayed("exponential_mean", overrides=changes)
    y, x, z = data["y"].to_numpy(), data["x"].to_numpy(), np.c_[np.ones(len(data)), data[["z1", "z2"]]]

    def scores(theta):
        return z * (y * np.exp(-theta[0] - theta[1] * x) - 1)[:, None]

    def least(objective, start=(0.5, 0.7)):
        return optimize.minimize(objective, start, method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-13}).x

    def weighted(omega):
        return lambda theta: scores(theta).sum(axis=0) @ np.linalg.solve(omega, scores(theta).sum(axis=0))

    def profile(rho):
        return lambda theta: (
            -optimize.minimize(lambda at, g: -rho(g @ at).sum(), np.zeros(3), (scores(theta),), "BFGS", tol=1e-10).fun
        )

    expected = {"gmm": least(weighted(np.cov(scores(least(weighted(np.eye(3)))).T)))}
    expected["iterated"] = least(weighted(np.cov(scores(ours.loc["iterated", ["level", "slope"]].to_numpy(float)).T)))
    expected["cue"] = least(lambda theta: weighted(scores(theta).T @ scores(theta))(theta))
    expected["el"] = least(profile(lambda v: np.log(np.maximum(1 - v, 1e-300))))
    expected["et"] = least(profile(lambda v: 1 - np.exp(v)))
    for name, theta in expected.items():
        assert ours.loc[name, ["level", "slope"]].tolist() == pytest.approx(theta, abs=2e-6), name


@pytest.mark.parametrize("family", ["el", "et"])
def test_the_multipliers_kernel_agrees_with_its_plain_twin(family):
    scores = np.random.default_rng(0).normal(0.2, 1, size=(5, 60, 3))
    scores[0, :, 0] = 1 + scores[0, :, 0] ** 2
    given = family, scores, np.zeros((5, 3)), 1e-13
    tuned, plain = gel_objective.newton_multiplier(*given), plain_twins()(gel_objective.newton_multiplier)(*given)
    np.testing.assert_allclose(tuned[0], plain[0], rtol=1e-9)
    np.testing.assert_allclose(tuned[1][1:], plain[1][1:], rtol=1e-6)
    assert tuned[0][0] == np.inf


def test_the_tilting_kernels_exponential_is_numpys():
    points = np.r_[np.linspace(-20, 20, 81), 1e-9, np.nan]
    excess, power = np.transpose([multiplier._exponentials(point) for point in points])
    np.testing.assert_allclose(excess, np.expm1(points), rtol=2e-14)
    np.testing.assert_allclose(power, np.exp(points), rtol=1e-12)


def test_heckits_errors_include_the_first_step_and_cover():
    changes = {"grid.bend": [0], "grid.n": [1000], "estimators": {"heckit": {"method": "gmm"}}}
    changes |= {
        "dgp.equations.y": "d * (dot(x, b) + 2 * v + 0.2 * e)",
        "report": {"measures": ["coverage", "sd", "mean_standard_error"]},
    }
    summary = run("sample_selection", reps=500, overrides=changes).groupby("measure")["value"].mean()
    assert summary["coverage"] == pytest.approx(0.95, abs=0.02)
    assert summary["mean_standard_error"] == pytest.approx(summary["sd"], rel=0.06)


def on_simplex(objective, size):
    conditions = {"bounds": [(0, 1)] * size, "constraints": {"type": "eq", "fun": lambda w: w.sum() - 1}}
    return optimize.minimize(objective, np.full(size, 1 / size), method="SLSQP", tol=1e-14, **conditions).x


@pytest.mark.parametrize("rule", ["mallows", "jackknife", "general"])
def test_weights_on_the_simplex_agree_with_a_general_solver(rule):
    rng = np.random.default_rng(5)
    x, names = rng.normal(size=(80, 4)), ["a", "b", "c", "d"]
    y, sizes = x @ [1, 0.3, 0.2, 0.1] + rng.normal(size=80), [4, 3, 2, 1]
    estimators = {f"m{k}": {"method": "ols", "errors": "hc0", "model": {"regressors": names[:k]}} for k in sizes}
    estimators["mix"] = {"method": "average", "among": list(estimators), "rule": rule}
    model = {"model": {"outcome": "y", "regressors": names, "loss": [1, 1, 1, 1]}, "estimators": estimators}
    ours = sims.fit(pd.DataFrame(x, columns=names).assign(y=y), model=model).combinations["mix"]
    fits = [sm.OLS(y, x[:, :k]).fit() for k in sizes]
    residuals = np.column_stack([fit.resid for fit in fits])
    left_out = np.column_stack([fit.get_influence().resid_press for fit in fits])
    params = np.array([np.pad(fit.params, (0, 4 - len(fit.params))) for fit in fits])
    influence = np.array([np.pad(fit.model.pinv_wexog * fit.resid, ((0, 4 - len(fit.params)), (0, 0))) for fit in fits])
    objectives = {
        "mallows": lambda w: ((residuals @ w) ** 2).sum() + 2 * fits[0].scale * (w @ sizes),
        "jackknife": lambda w: ((left_out @ w) ** 2).sum(),
        "general": lambda w: 100 * (((w @ params - params[0]) ** 2).sum() + (np.tensordot(w, influence, 1) ** 2).sum()),
    }
    assert list(ours.values()) == pytest.approx(on_simplex(objectives[rule], 4), abs=1e-5)


@pytest.mark.parametrize(
    "study", ["exponential_mean", "short_and_long", "sample_selection", "clustered", "dynamic_panel", "autocorrelated"]
)
def test_a_studys_file_fits_its_own_replayed_data(study):
    data, estimates = replayed(study, cell=1)
    found = sims.fit(data, model=study).params.T
    for name, row in found.iterrows():
        shared = row.dropna().index.intersection(estimates.loc[name].dropna().index)
        assert len(shared) and row[shared].tolist() == pytest.approx(estimates.loc[name, shared].tolist(), rel=1e-6), (
            name
        )


def test_a_search_that_cannot_succeed_is_a_counted_failure(tmp_path, capsys):
    """In a small sample a logit is often perfectly separated."""
    changes = {"grid": {"n": [12], "effect": [0]}, "estimators": {"long": {"method": "m_estimator"}}, "report": {}}
    summary = run("short_and_long", reps=100, overrides=changes)
    assert (
        20 < summary["failed"].iloc[0] < 100
        and value(summary, measure="rmse") < 50
        and "failures" in capsys.readouterr().err
    )


def test_more_starts_find_the_lower_minimum_and_the_share_says_when_they_would(tmp_path):
    model = {
        "coefficients": {"t": {"truth": 2, "start": -2, "bounds": [-4, 4]}},
        "moments": ["t**2 - 4 + e", "t - 2 + v"],
    }
    estimators = {"one": {"method": "gmm", "starts": 0}, "many": {"method": "gmm"}}
    study = {
        "grid": {"n": [100]},
        "dgp": {"draws": {"e": NORMAL, "v": NORMAL}},
        "model": model,
        "estimators": estimators,
    }
    summary = run(new_study(tmp_path, **study, report={"measures": ["missed_minimum_share", "bias"]}), reps=20)
    assert summary.query("measure == 'missed_minimum_share'")["value"].tolist() == [1, 0]
    assert (
        abs(value(summary, estimator="many", measure="bias")) < 0.03
        and value(summary, estimator="one", measure="bias") < -3
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"model.coefficients.spare": {"start": 0}, "model.moments": ["r", "r * z", "r * w"]}, "`spare`"),
        ({"model.moments": ["r"]}, "fewer moments"),
        ({"model.coefficients.slope": {"truth": 1, "start": 9, "bounds": [0, 2]}}, "outside"),
        (
            {
                "model.coefficients": {"const": {"start": 0}, "slope": {"truth": 1, "start": -1}},
                "model.equations.r": "y - const - log(slope) * x",
            },
            "not finite",
        ),
        ({"model.equations.r": "y - const - exp(slope) * x"}, "`start` or `bounds`"),
        ({"estimators.full.model": {"coefficients": {"slope": None}, "equations": {"r": "y - const"}}}, "slope"),
        ({"model.coefficients.w": {"start": 0}}, "`w` is already"),
        ({"model.equations.r": "(y < const + slope * x) - 0.5"}, "jump"),
        ({"estimators.valid.method": "2sls"}, "use another method"),
    ],
)
def test_bad_input_stops_with_its_file_and_line(tmp_path, changes, words):
    base = {"model": AS_MOMENTS, "estimators.valid.method": "gmm", "estimators.full.method": "gmm"}
    with pytest.raises(sims.InputError, match=rf"study.yaml:\d+: .*{words}"):
        run(write_study(tmp_path, base | changes, SCALAR_EXAMPLE))


@pytest.mark.parametrize("variance", ["theta", "theta**3"])
def test_an_outlier_does_not_make_a_search_look_as_if_it_ran_away(tmp_path, variance):
    """GMM lies far below the variance of skewed data, and one row dominates the moments wherever they are taken."""
    draws, skewed = {"a": {"dist": "normal", "size": 10}}, "(exp(a) - exp(0.5)) / sqrt(exp(2) - exp(1))"
    model = {"coefficients": {"theta": {"truth": 1, "start": 1}}, "moments": [f"d**2 - {variance}"]}
    bounded = {"method": "el", "model": {"coefficients": {"theta": {"bounds": [0.05, 3]}}}}
    sections = {"dgp": {"n": 50, "draws": draws, "equations": {"d": skewed}}, "report": {"measures": ["bias"]}}
    estimators = {"free": {"method": "el"}, "bounded": bounded}
    found = run(new_study(tmp_path, replications=100, model=model, estimators=estimators, **sections))
    assert found["failed"].tolist() == [0, 0]
    assert found["value"].iloc[0] == pytest.approx(found["value"].iloc[1], abs=0.01)
