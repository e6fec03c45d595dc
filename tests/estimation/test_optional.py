"""Candidates by `optional`, and the criteria that choose among them, against statsmodels and plain loops."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from linearmodels import IV2SLS

import sims
from estimators.averaging.goodness import donald_newey
from sims import InputError
from sims.estimation.member_pairs import candidates, covariance_of_all
from tests.support import NORMAL, estimation_of, iv_sample, new_study, one_block

CONTROLS = ["a", "b", "c"]
SUBSETS = [list(some) for size in (3, 2, 1, 0) for some in combinations(CONTROLS, size)]
PLAIN = {"errors": "hc0", "interval": "normal"}
LINEAR = {"outcome": "y", "regressors": [1, "x"], "controls": CONTROLS, "focus": "x"}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(4)
    frame = pd.DataFrame(rng.normal(size=(120, 4)) + rng.normal(size=(120, 1)), columns=["x", *CONTROLS])
    index = 0.5 * frame.x + 0.3 * frame.a + 0.13 * frame.c
    z = pd.DataFrame(rng.normal(size=(120, 6)), columns=[f"z[{i}]" for i in range(6)])
    u = rng.normal(size=120)
    w = z @ [0.6, 0.4, 0.3, 0.1, 0, 0] + u
    outcomes = {"y": index + rng.normal(size=120), "d": 1.0 * (index > rng.logistic(size=120)), "w": w}
    return frame.join(z).assign(**outcomes, v=w + frame.a + 0.8 * u + 0.6 * rng.normal(size=120))


def fitted(data, model, base, **rules):
    choice = {"base": "base", "among": "subsets", "optional": CONTROLS}
    estimators = {"base": base} | {name: choice | each for name, each in rules.items()}
    return sims.fit(data, model={"model": model, "estimators": estimators})


def by_criteria(data, model, base, optional):
    rules = {rule: {"method": "select", "rule": rule, "interval": "naive"} for rule in ("aic", "bic", "hq")}
    rules |= {rule: {"method": "average", "rule": rule} for rule in ("smoothed_aic", "smoothed_bic")}
    return fitted(data, model, base, **{name: each | {"optional": optional} for name, each in rules.items()})


def assert_as_statsmodels(found, theirs, target):
    slopes = np.array([fit.params["x"] for fit in theirs])
    scores = {"aic": [fit.aic for fit in theirs], "bic": [fit.bic for fit in theirs]}
    scores["hq"] = [-2 * fit.llf + 2 * np.log(np.log(120)) * len(fit.params) for fit in theirs]
    for rule, own in scores.items():
        best = theirs[np.argmin(own)]
        assert found.params.at[target, rule] == pytest.approx(best.params["x"])
        assert [found.lower.at[target, rule], found.upper.at[target, rule]] == pytest.approx(
            list(best.conf_int().loc["x"])
        )
    for rule in ("aic", "bic"):
        weights = np.exp(-np.array(scores[rule]) / 2) / np.exp(-np.array(scores[rule]) / 2).sum()
        assert list(found.combinations[f"smoothed_{rule}"].values()) == pytest.approx(weights, rel=1e-5)
        assert found.params.at[target, f"smoothed_{rule}"] == pytest.approx(weights @ slopes)
    assert len({np.argmin(own) for own in scores.values()} - {0}) > 0


@pytest.mark.parametrize("errors", ["hc1", "hc3"])
def test_least_squares_criteria_are_those_of_statsmodels(data, errors):
    found = by_criteria(data, LINEAR, {"method": "ols", "errors": errors, "interval": "normal"}, CONTROLS)
    theirs = [sm.OLS(data.y, sm.add_constant(data[["x", *some]])).fit(cov_type=errors.upper()) for some in SUBSETS]
    assert_as_statsmodels(found, theirs, "x")
    assert list(found.combinations["aic"]) == [" + ".join(some) or "none" for some in SUBSETS]


@pytest.mark.parametrize("curved", [CONTROLS, ["a"]], ids=["every control", "one"])
def test_a_series_loses_the_powers_of_the_controls_that_are_left_out(data, curved):
    base = {"method": "series", "degree": 2, "interactions": 1} | ({} if curved == CONTROLS else {"variables": curved})
    found = by_criteria(data, LINEAR | {"regressors": ["x"], "controls": [1, *CONTROLS]}, base | PLAIN, CONTROLS)
    designs = [data[["x", *some]].join(data[some].filter(curved).add_suffix("²") ** 2) for some in SUBSETS]
    assert_as_statsmodels(found, [sm.OLS(data.y, sm.add_constant(x)).fit(cov_type="HC0") for x in designs], "x")


def test_likelihood_criteria_are_those_of_statsmodels(data):
    model = {
        "coefficients": {"level": {"start": 0}, "slope": {"start": 0}, "g": {"start": [0, 0, 0]}},
        "equations": {"index": "level + slope * x + dot(g, [a, b, c])"},
        "objective": "log(1 + exp(index)) - d * index",
        "focus": "slope",
    }
    found = by_criteria(data, model, {"method": "m_estimator"} | PLAIN, ["g"])
    theirs = [sm.Logit(data.d, sm.add_constant(data[["x", *some]])).fit(disp=0, cov_type="HC0") for some in SUBSETS]
    assert_as_statsmodels(found, theirs, "slope")


@pytest.mark.parametrize("method", ["gmm", "el"])
def test_a_coefficient_that_is_left_out_is_zero(data, method):
    def model(index, **coefficients):
        keys = {
            "coefficients": {"slope": {"start": 0.3}, **coefficients},
            "equations": {"r": f"y - sin(slope) * x{index}"},
        }
        return keys | {"moments": ["r * [x, a, b]"], "focus": "slope"}

    choice = {"method": "average", "rule": "inverse_variance", "optional": ["g"]}
    found = fitted(data, model(" - g * a", g={"start": 0}), {"method": method} | PLAIN, it=choice)
    short = fitted(data, model(""), {"method": method} | PLAIN)
    weights = list(found.combinations["it"].values())
    assert found.params.at["slope", "it"] == pytest.approx(
        np.dot(weights, [each.params.at["slope", "base"] for each in (found, short)])
    )
    assert weights[1] / weights[0] == pytest.approx(
        (found.std_errors["base"]["slope"] / short.std_errors["base"]["slope"]) ** 2
    )


@pytest.mark.parametrize("among", ["nested", "subsets"])
def test_donald_and_newey_by_a_plain_loop(data, among):
    z, exogenous = data.filter(like="z["), sm.add_constant(data[["a"]])
    every = [list(some) for size in range(1, 7) for some in combinations(z, size)]
    sets = every if among == "subsets" else [list(z)[:size] for size in range(1, 7)]
    stages = [sm.OLS(data.w, exogenous.join(z[some])).fit() for some in sets]
    squares, counts = np.array([each.ssr for each in stages]), np.array([len(some) for some in sets])

    def iv(place):
        return IV2SLS(data.v, exogenous, data.w, z[sets[place]]).fit()

    first = np.argmin(squares + 2 * stages[-1].scale * counts)
    u, e = stages[first].resid, iv(first).resids
    best = iv(np.argmin((u @ e / 120) ** 2 * counts**2 + e @ e / 120 * (squares + u @ u / 120 * counts)))

    model = {"outcome": "v", "regressors": ["w"], "controls": [1, "a"], "instruments": ["z"]}
    choice = {"method": "select", "rule": "donald_newey", "among": among, "optional": ["z"], "interval": "naive"}
    found = fitted(data, model, {"method": "2sls"} | PLAIN, it=choice)
    assert found.params.at["w", "it"] == pytest.approx(best.params["w"]) != found.params.at["w", "base"]
    assert found.lower.at["w", "it"] == pytest.approx(best.conf_int().at["w", "lower"])


def test_donald_and_neweys_preliminary_fit_has_the_least_mallows_criterion():
    """The scores of many samples, because the preliminary fit seldom changes the choice."""
    n, sample = 40, iv_sample(0, n=40, replications=200, k=1, p=1, q=4, strength=0.25)
    sets = {f"iv{size}": {"method": "2sls", "use_suspect": [f"q{j}" for j in range(size)]} for size in range(5)}
    choice = {"method": "select", "rule": "donald_newey", "among": list(sets)}
    on = estimation_of(sample, sets | {"it": choice}, endogenous=1)
    method, counts = on.estimator_set.methods["it"], np.arange(1, 6)
    found = donald_newey(candidates(method, on, covariance_of_all(method), on.spec.focus))

    decisive = set()
    for i in range(200):
        y, x, z = sample.y[0, i], sample.x[0, i, :, 0], np.hstack([sample.z[0, i], sample.suspect[0, i]])
        stages = [z[:, :count] @ np.linalg.lstsq(z[:, :count], x, rcond=None)[0] for count in counts]
        squares = np.array([np.sum((x - stage) ** 2) for stage in stages])
        first = {factor: np.argmin(squares + factor * counts * squares[-1] / (n - 5)) for factor in (1.9, 2, 2.1)}
        decisive |= {factor for factor in first if first[factor] != first[2]}
        stage = stages[first[2]]
        u, e = x - stage, y - x * (stage @ y) / (stage @ x)
        expected = (u @ e / n) ** 2 * counts**2 + e @ e / n * (squares + u @ u / n * counts)
        assert found[:, 0, i] == pytest.approx(expected)
    assert decisive == {1.9, 2.1}


def test_donald_and_newey_fail_on_fewer_rows_than_instruments():
    """A random `keep` can leave so few."""
    choice = {"method": "select", "rule": "donald_newey", "among": ["few", "many"]}
    estimators = {"few": {"method": "2sls"}, "many": {"method": "2sls", "use_suspect": True}, "it": choice}
    usual = estimation_of(iv_sample(0, k=1), estimators, endogenous=1)
    with np.errstate(all="ignore"):
        assert np.isnan(usual.again({usual.spec: iv_sample(0, n=5, k=1)}).fit("it").params).all()


@pytest.mark.parametrize("rule", ["general", "mallows", "jackknife", "fmsc"])
@pytest.mark.parametrize("covariance", ["influence", "bootstrap"])
def test_candidates_are_the_models_written_out(data, rule, covariance):
    joining = {"method": "select" if rule == "fmsc" else "average", "rule": rule, "covariance": covariance}
    found = fitted(data, LINEAR, {"method": "ols"}, it=joining | {"among": "nested", "optional": ["c", "x"]})
    own = {"long": {}, "no_x": {"regressors": [1]}, "short": {"regressors": [1], "controls": ["a", "b"]}}
    estimators = {name: {"method": "ols", "model": changes} for name, changes in own.items()}
    written = sims.fit(data, model={"model": LINEAR, "estimators": estimators | {"it": joining | {"among": list(own)}}})
    for table in ("params", "lower", "upper"):
        assert getattr(found, table).at["x", "it"] == pytest.approx(getattr(written, table).at["x", "it"])


DGP = {
    "n": 60,
    "groups": {"id": 5},
    "draws": {
        "z": NORMAL | {"size": 4},
        "q": NORMAL | {"size": 3},
        "u, e": NORMAL,
        "w": {"dist": "lognormal", "sd": 0.2},
    },
    "equations": {"x": "dot(z, [0.7, 0.3, 0.2, 0]) + u", "y": "x + size * sum(q) + 0.5 * u + e"},
}


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"absorb": ["id"], "weights": "w"},
        {"cluster": "id"},
        {"regressors": ["x", "q"], "controls": [], "truth": [1, 0, 0, 0]},
    ],
)
def test_one_factorisation_gives_what_the_single_fits_give(tmp_path, monkeypatch, keys):
    model = {"outcome": "y", "regressors": ["x"], "controls": ["q"], "instruments": ["z"], "truth": 1} | keys
    estimators = {"ols": {"method": "ols", "errors": "hc1"}, "iv": {"method": "2sls", "errors": "hc1"}}
    estimators["default"] = {"method": "ols"}
    for among in ("subsets", "nested"):
        choice = {"method": "select", "among": among, "base": "ols", "optional": ["q[2]", "x", "q[0]", "q[1]"]}
        estimators[f"aic_{among}"] = choice | {"rule": "aic"}
        estimators[f"bic_{among}"] = choice | {"method": "average", "rule": "smoothed_bic", "optional": ["q"]}
        estimators[f"fmsc_{among}"] = choice | {"rule": "fmsc", "base": "default"}
        averaged = choice | {"method": "average", "optional": ["q[2]", "q[0]"]}
        estimators[f"general_{among}"] = averaged | {"rule": "general"}
        if "cluster" not in keys:
            estimators[f"mallows_{among}"] = averaged | {"rule": "mallows"}
        if set(keys).isdisjoint({"cluster", "absorb"}):
            estimators[f"jackknife_{among}"] = averaged | {"rule": "jackknife"}
        if set(keys).isdisjoint({"cluster", "controls"}):
            estimators[f"dn_{among}"] = choice | {"rule": "donald_newey", "base": "iv", "optional": ["z"]}
    report = {"measures": ["bias", "mean_standard_error", "member_weights"]}
    study = new_study(
        tmp_path, replications=20, grid={"size": [0, 0.3]}, dgp=DGP, model=model, estimators=estimators, report=report
    )
    factored = one_block(study)[1].summary
    monkeypatch.setattr("sims.estimation.member_fits.factored_family", lambda *_: None)
    monkeypatch.setattr("sims.estimation.methods.select.factored_family", lambda *_: None)
    single, is_rough = one_block(study)[1].summary, factored["estimator"] == "mallows_subsets"
    pd.testing.assert_frame_equal(factored[~is_rough], single[~is_rough], rtol=1e-6, atol=1e-9)
    # All subsets have collinear residuals, so rounding moves Mallows's weights.
    pd.testing.assert_frame_equal(factored[is_rough], single[is_rough], atol=5e-3)
    shares = factored[factored["measure"] == "member_weights"].groupby(["size", "estimator"])["value"].sum()
    assert shares.to_numpy() == pytest.approx(1) and not factored["failed"].any()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"optional": ["aa"]}, "no regressor.*Did you mean `a`"),
        ({"optional": ["a", "a"]}, "twice"),
        ({"optional": ["z"]}, "uses no instruments"),
        ({"optional": ["z", "a"]}, "list one kind"),
        ({"optional": []}, "list under `optional`"),
        ({"base": None}, "needs `base`"),
        ({"rule": "donald_newey"}, "chooses the instruments of 2sls"),
        ({"interval": "fixed_length"}, "needs a rule for a pair"),
    ],
)
def test_refusals(data, changes, words):
    with pytest.raises(InputError, match=words):
        fitted(
            data,
            LINEAR | {"instruments": [1, "x", "z"]},
            {"method": "ols"},
            it={"method": "select", "rule": "aic"} | changes,
        )


def test_a_series_that_is_left_without_a_regressor_is_refused(data):
    choice = {"method": "select", "rule": "aic", "optional": ["x"]}
    with pytest.raises(InputError, match="needs a regressor beside its controls"):
        fitted(data, LINEAR | {"regressors": ["x"]}, {"method": "series"}, it=choice)


def test_too_many_candidates_are_refused(data):
    with pytest.raises(InputError, match="more than 1,024 candidates"):
        model = LINEAR | {"controls": [*CONTROLS, "z", "w", "v"]}
        fitted(data, model, {"method": "ols"}, it={"method": "select", "rule": "aic", "optional": model["controls"]})


def test_hausmans_test_of_added_instruments_has_one_degree_of_freedom_for_one_endogenous_regressor(data):
    model = {"outcome": "v", "regressors": ["w", "a", "b"], "instruments": ["a", "b", "z[1]", "z[0]"]}
    choice = {"method": "average", "rule": "hausman_pretest", "among": "nested", "optional": ["z[1]", "z[0]"]}
    assert fitted(data, model, {"method": "2sls"}, it=choice).hausman_tests["df"].tolist() == [1]


def test_j_cannot_choose_among_exogenous_regressors(data):
    model = {"outcome": "v", "regressors": ["w"], "controls": CONTROLS, "instruments": ["z"]}
    with pytest.raises(InputError, match="takes its moment with it"):
        fitted(data, model, {"method": "2sls"}, it={"method": "select", "rule": "bic"})


def test_a_focus_that_needs_an_optional_coefficient_is_refused(data):
    model = {"outcome": "y", "regressors": ["x", *CONTROLS], "focus": "x / a"}
    with pytest.raises(InputError, match="not finite when an optional coefficient is 0"):
        fitted(data, model, {"method": "ols"}, it={"method": "select", "rule": "bic"})


def test_a_collinear_optional_column_is_left_out_of_every_candidate(data):
    found = fitted(data.assign(c=data.a + data.b), LINEAR, {"method": "ols"}, it={"method": "select", "rule": "bic"})
    assert list(found.combinations["it"]) == ["a + b", "a", "b", "none"]


def test_hausmans_test_finds_an_omitted_control_that_swamps_the_errors():
    rng = np.random.default_rng(0)
    model = {"outcome": "y", "regressors": ["x", "a", "b"], "controls": ["c"]}
    choice = {"method": "average", "rule": "hausman_pretest", "optional": ["c"]}
    for _ in range(8):
        frame = pd.DataFrame(rng.normal(size=(400, 5)), columns=["x", "a", "b", "c", "y"])
        frame = frame.assign(x=frame.x + 0.3 * frame.c, y=frame.y + 10 * frame.c)
        assert fitted(frame, model, {"method": "ols"}, it=choice).hausman_tests["p_value"].item() < 0.01


@pytest.mark.parametrize("rule", ["smoothed_aic", "general", "mallows", "jackknife"])
def test_one_factorisation_keeps_its_accuracy_on_powers_of_the_year(monkeypatch, rule):
    rng = np.random.default_rng(0)
    trend, noise = rng.integers(-10, 11, 300), rng.normal(size=(2, 300))
    data = pd.DataFrame({"year": 2000.0 + trend, "x": noise[0] + 0.05 * trend, "y": noise.sum(axis=0) + 0.07 * trend})
    powers = [f"year**{power}" for power in range(1, 5)]
    averaged = {"method": "average", "rule": rule, "base": "long", "among": "subsets", "optional": powers}
    model = {"outcome": "y", "regressors": ["x"], "controls": [1, *powers]}
    whole = {"model": model, "estimators": {"long": {"method": "ols"}, "it": averaged}}
    factored = sims.fit(data, model=whole).params.at["x", "it"]
    monkeypatch.setattr("sims.estimation.member_fits.factored_family", lambda *_: None)
    assert factored == pytest.approx(sims.fit(data, model=whole).params.at["x", "it"], abs=1e-6)
