"""One-step GMM, Arellano and Bond's first step and Windmeijer's errors, against plain loops."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import sims
from estimators.fitting.one_step import differenced_omega
from estimators.models.dependence import Clusters
from sims import InputError
from tests.support import NORMAL, new_study, one_block, value

ONE = {"method": "gmm", "first_step": "differenced", "steps": 1}
TWO = {"method": "gmm", "first_step": "differenced", "errors": "windmeijer"}
LINEAR = {"outcome": "y", "regressors": ["x", "w"], "instruments": ["w", "z1", "z2", "z3"], "suspect": ["s"]}
MOMENTS = {
    "coefficients": {"b": {"start": [0.5, 0.5]}},
    "equations": {"r": "y - dot(b, [x, w])"},
    "moments": ["r * [w, z1, z2, z3]"],
    "suspect": ["r * s"],
}
CURVED = MOMENTS | {"equations": {"r": "y - b[0] * x - exp(b[1] * w / 3) + 1"}}
FORMS = pytest.mark.parametrize("model", [LINEAR, MOMENTS], ids=["linear", "moments"])


@pytest.fixture(scope="module")
def panel():
    """Shuffled rows with gaps."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(300, 7)), columns=["w", "z1", "z2", "z3", "s", "v", "e"])
    data = data.assign(id=np.arange(300) // 6, t=1990 + np.arange(300) % 6, weight=rng.uniform(1, 3, 300))
    data = data.eval("x = z1 + z2 + s + v").eval("y = x + w + (v + e) * (1 + abs(z1))")
    return data.sample(250, random_state=0).reset_index(drop=True)


def fit(data, model, estimators, **arguments):
    return sims.fit(data, model={"model": model, "estimators": estimators}, **arguments)


def by_loop(z, units, periods):
    total = np.zeros((z.shape[1], z.shape[1]))
    for unit in np.unique(units):
        own, times = z[units == unit], periods[units == unit]
        total += own.T @ (2 * np.eye(len(own)) - (np.abs(times[:, None] - times) == 1)) @ own
    return total


def columns(data, instruments=("w", "z1", "z2", "z3")):
    return data["y"].to_numpy(), data[["x", "w"]].to_numpy(), data[list(instruments)].to_numpy()


def clustered(scores, data):
    sums = pd.DataFrame(scores).groupby(data["id"].to_numpy()).sum().to_numpy()
    return sums.T @ sums


@FORMS
@pytest.mark.parametrize("first_step", ["identity", "2sls", "differenced"])
def test_one_step_with_gaps_keep_weights_and_shuffled_rows(panel, model, first_step):
    keys = {"cluster": "id", "keep": "t != 1993", "weights": "weight"}
    found = fit(
        panel, model | keys, {"it": ONE | {"first_step": first_step, "use_suspect": True, "errors": "hc0"}}, time="t"
    )
    data = panel.query("t != 1993")
    y, x, z = ((each.T * np.sqrt(data["weight"].to_numpy())).T for each in columns(data, ["w", "z1", "z2", "z3", "s"]))
    omegas = {"identity": np.eye(5), "2sls": z.T @ z, "differenced": by_loop(z, *data[["id", "t"]].to_numpy().T)}

    def step(omega):
        weighted = x.T @ z @ np.linalg.inv(omega)
        return np.linalg.solve(weighted @ z.T @ x, weighted)

    bread = step(omegas[first_step])
    omega = clustered(z * (y - x @ bread @ z.T @ y)[:, None], data)
    rest = z.T @ (y - x @ step(omega) @ z.T @ y)
    np.testing.assert_allclose(found.params["it"], bread @ z.T @ y)
    np.testing.assert_allclose(found.cov["it"], bread @ omega @ bread.T)
    np.testing.assert_allclose(found.j_tests.at["it", "statistic"], rest @ np.linalg.solve(omega, rest))


def test_copies_of_a_cluster_in_a_resample_are_no_neighbours(panel):
    units, periods = panel[["id", "t"]].to_numpy().T
    clusters, z = Clusters(units, periods), columns(panel)[2]
    [drawn] = clusters.resamples(np.random.default_rng(1), len(panel), 1)
    found = differenced_omega(z[drawn.rows], clusters.among(drawn.rows, drawn.copies))
    np.testing.assert_allclose(found, by_loop(z[drawn.rows], drawn.copies, periods[drawn.rows]))
    # Resamples are fitted together only if their gaps are the same.
    assert not Clusters(np.zeros(2), np.array([0, 1])).same_as(Clusters(np.zeros(2), np.array([0, 2])))


@pytest.mark.parametrize("model", [LINEAR, CURVED], ids=["linear", "curved"])
@pytest.mark.parametrize(("rows", "centred"), [("cluster", False), ("cluster", True), ("hac", True), (None, True)])
def test_windmeijers_errors_by_a_numerical_derivative(panel, model, rows, centred):
    """The first step has the valid moments alone."""
    one = ONE | {"first_step": "2sls", "errors": "hc0"}
    two = TWO | {"first_step": "2sls", "centred": centred, "use_suspect": True}
    keys = {"cluster": {"cluster": "id"}, "hac": {"hac": 2}, None: {}}[rows]
    found = fit(panel, model | keys, {"one": one, "two": two})
    y, x, z = columns(panel, ["w", "z1", "z2", "z3", "s"])
    distance, ids = np.abs(np.subtract.outer(np.arange(len(y)), np.arange(len(y)))), panel["id"].to_numpy()
    kernel = {"cluster": ids[:, None] == ids, "hac": np.maximum(1 - distance / 3, 0), None: distance == 0}[rows]

    def residuals(b):
        return y - x @ b if model is LINEAR else y - b[0] * x[:, 0] - np.exp(b[1] * x[:, 1] / 3) + 1

    def derivative(function, at):
        return np.column_stack([(function(at + step) - function(at - step)) / 2e-4 for step in 1e-4 * np.eye(2)])

    def weighting(first):
        scores = z * residuals(first)[:, None]
        scores = scores - centred * scores.mean(axis=0)
        return np.linalg.inv(scores.T @ kernel @ scores)

    def second(first):
        w = z @ weighting(first) @ z.T
        return optimize.root(lambda b: derivative(residuals, b).T @ w @ residuals(b), first, tol=1e-13).x

    first = found.params["one"].to_numpy()
    d, slope = derivative(second, first), z.T @ derivative(residuals, second(first))
    v1, v2 = found.cov["one"].to_numpy(), np.linalg.inv(slope.T @ weighting(first) @ slope)
    np.testing.assert_allclose(found.params["two"], second(first), rtol=1e-6)
    np.testing.assert_allclose(found.cov["two"], v2 + d @ v2 + v2 @ d.T + d @ v1 @ d.T, rtol=1e-4)


def test_the_correction_mends_coverage_and_one_steps_j_has_its_size(tmp_path):
    """21 moments on 60 units, with a strictly exogenous regressor, much as in Windmeijer's design."""
    dgp = {
        "n": 480,
        "groups": {"id": 8},
        "draws": {"e": NORMAL, "v": NORMAL},
        "equations": {
            "t": "position(id)",
            "x": "ar(e, 0.5, id)",
            "y": "x + v * (0.5 + abs(x))",
            "period": "dummies(t, 8)[1:]",
        },
    }
    model = {
        "outcome": "y - lag(y, 1, id)",
        "regressors": ["x - lag(x, 1, id)"],
        "instruments": ["period * x", "period * lag(x, 1, id)", "period[1:] * lag(x, 2, id)"],
        "truth": [1],
        "keep": "t > 0",
        "cluster": "id",
    }
    two = TWO | {"centred": False}
    estimators = {"one": ONE, "plain": two | {"errors": "hc0"}, "corrected": two | {"errors": "adjusted"}}
    report = {"measures": ["coverage", "j_rejection_rate"]}
    study = new_study(tmp_path, replications=600, dgp=dgp, model=model, estimators=estimators, report=report)
    summary = one_block(study)[1].summary
    coverage = {name: value(summary, estimator=name, measure="coverage") for name in estimators}
    assert coverage["plain"] < 0.85 and abs(coverage["corrected"] - 0.95) < 0.03 and abs(coverage["one"] - 0.95) < 0.03
    assert value(summary, estimator="one", measure="j_rejection_rate") < 0.07


def test_a_formula_takes_the_options_and_says_what_they_reach(panel):
    def by_formula(**options):
        formula = "y ~ 1 + w + [x ~ z1 + z2 + z3]"
        return sims.fit(panel, formula, method="gmm", suspect="s", focus="x", cluster="id", time="t", **options)

    plain, corrected = (
        by_formula(first_step="differenced", **more) for more in ({"errors": "hc0"}, {"errors": "windmeijer"})
    )
    assert (corrected.std_errors["full"] != plain.std_errors["full"]).all()
    assert (corrected.lower["averaged"] < plain.lower["averaged"]).all() and corrected.weight == plain.weight
    assert corrected.hausman_tests.equals(plain.hausman_tests)
    words = "with Windmeijer's correction for GMM, GMM + s"
    assert words in corrected.summary and "Windmeijer" in corrected.to_latex() and "Windmeijer" not in plain.summary
    assert by_formula(steps=1).rule == "general"


@FORMS
@pytest.mark.parametrize(
    ("keys", "estimator", "time", "words"),
    [
        ({}, ONE, "t", "units as clusters"),
        ({"cluster": "id"}, ONE, None, "which rows are neighbouring periods"),
        ({"cluster": "region"}, ONE, "t", "one row a period"),
        ({"cluster": "id"}, ONE | {"errors": "windmeijer"}, "t", "exactly two steps"),
        ({"cluster": "id"}, TWO | {"iterate": True}, "t", "exactly two steps"),
        ({"cluster": "id"}, ONE | {"iterate": True}, "t", "`iterate` goes on"),
        ({"cluster": "id"}, ONE | {"use_suspect": True, "first_step_moments": "valid"}, "t", "no suspect one"),
    ],
)
def test_refusals(panel, model, keys, estimator, time, words):
    with pytest.raises(InputError, match=words):
        fit(panel.assign(region=panel["id"] // 2), model | keys, {"it": estimator}, time=time)


def test_without_times_the_clusters_must_be_the_groups_of_the_lags(panel):
    model = LINEAR | {"outcome": "y - lag(y, 1, id)", "cluster": "region"}
    with pytest.raises(InputError, match="one unit of the panel"):
        fit(panel.assign(region=panel["id"] // 2), model, {"it": ONE})


def test_one_step_has_no_efficient_covariance(panel):
    pair = {"method": "average", "robust": "valid", "efficient": "full", "rule": "general", "covariance": "efficient"}
    estimators = {"valid": ONE, "full": ONE | {"use_suspect": True}, "pair": pair}
    with pytest.raises(InputError, match="one step is not efficient"):
        fit(panel, LINEAR | {"cluster": "id"}, estimators, time="t")
