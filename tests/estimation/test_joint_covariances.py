"""Pairs whose members differ in their errors, outcomes, controls or effects: Hausman's test keeps its size and power."""

import numpy as np
import pytest

import sims
from tests.support import NORMAL, new_study, replayed, run, value

CLASSICAL, HC1 = {"method": "ols", "errors": "classical"}, {"method": "ols", "errors": "hc1"}
IV, WITHIN = {"method": "2sls"}, {"model": {"regressors": ["x"], "absorb": ["id"]}}
RANDOM = {"method": "random_effects", "group": "id"}
DRAWS = dict.fromkeys("zwcveu", NORMAL) | {"a": NORMAL | {"per": "id"}, "b": NORMAL | {"per": "id"}}
EQUATIONS = {"x": "z + w + v + b", "y": "x + e", "other": "x + 0.8 * u", "with_c": "y + 2 * c", "with_a": "y + a"}
DGP = {"n": 1000, "groups": {"id": 2}, "draws": DRAWS, "equations": EQUATIONS}
MODEL = {"outcome": "y", "regressors": [1, "x"], "instruments": [1, "z"], "truth": [0, 1], "focus": "x"}
PAIR = {"method": "average", "robust": "first", "efficient": "second", "rule": "hausman_pretest"}
PAIRS = {
    "robust beside classical": ({}, IV, CLASSICAL),
    "classical beside robust": ({}, IV | {"errors": "classical"}, {"method": "ols"}),
    "two outcomes": ({}, CLASSICAL, CLASSICAL | {"model": {"outcome": "other"}}),
    "a control that matters": ({"outcome": "with_c"}, CLASSICAL | {"model": {"controls": ["c"]}}, CLASSICAL),
    "half the rows": ({}, CLASSICAL | {"model": {"keep": "position(id) == 0"}}, CLASSICAL),
    "fixed and random, hc1": ({"outcome": "with_a"}, HC1 | WITHIN, RANDOM | {"errors": "hc1"}),
    "fixed beside clustered": ({}, HC1 | WITHIN, HC1 | {"model": {"cluster": "id"}}),
    "fixed and random, classical": ({"outcome": "with_a"}, CLASSICAL | WITHIN, RANDOM | {"errors": "classical"}),
}


def study_of(tmp_path, model, estimators, replications=2000, measure="mean_weight", dgp=DGP):
    sections = {"dgp": dgp, "model": MODEL | model, "estimators": estimators, "report": {"measures": [measure]}}
    return new_study(tmp_path, replications=replications, **sections)


def rejects(tmp_path, model, first, second, replications=2000, **options):
    return 1 - value(
        run(study_of(tmp_path, model, {"first": first, "second": second, "it": PAIR | options}, replications))
    )


@pytest.mark.parametrize("pair", PAIRS)
def test_hausmans_size(tmp_path, pair):
    assert rejects(tmp_path, *PAIRS[pair]) == pytest.approx(0.05, abs=0.017)  # 3.5 Monte Carlo errors


def test_the_bootstrap_allows_for_absorbed_effects(tmp_path):
    first = IV | {"errors": "hc1"}
    estimators = {"first": first, "second": HC1, "it": PAIR | {"rule": "general"}}
    estimators["drawn"] = estimators["it"] | {"covariance": "bootstrap", "resamples": 4000, "truncation": None}
    model = MODEL | WITHIN["model"] | {"instruments": ["z"], "truth": 1}
    data = replayed(study_of(tmp_path, model, estimators))[0]
    naive = {
        name: each | {"interval": "naive"} if name in ("it", "drawn") else each for name, each in estimators.items()
    }
    found = sims.fit(data, model={"model": model, "estimators": naive})
    lengths = (found.upper - found.lower).loc["x"]
    assert lengths["drawn"] == pytest.approx(lengths["it"], rel=0.06)


def test_the_bootstrap_repeats_an_average_in_its_members_own_model(tmp_path):
    def weight(model, changes):
        estimators = {"first": IV | changes, "second": HC1 | changes, "inner": PAIR | {"rule": "general"}}
        estimators["it"] = estimators["inner"] | {"robust": "inner", "covariance": "bootstrap", "resamples": 20}
        return value(run(study_of(tmp_path, model, estimators, 3)), estimator="it")

    clustered, half = {"cluster": "id"}, {"keep": "position(id) == 0"}
    assert weight(clustered, {"model": half}) == pytest.approx(weight(clustered | half, {}))


def test_one_control_fewer_does_not_hide_the_endogenous_regressor(tmp_path):
    """The difference varies most for the first regressor, and only the second is endogenous."""
    model = {"outcome": "w + 2 * v + e", "regressors": ["0.3 * z + u", "w + v"], "truth": [0, 1], "focus": None}
    model |= {"controls": [1, "c"], "instruments": ["z", "w"]}
    assert rejects(tmp_path, model, IV, {"method": "ols", "model": {"controls": [1]}}, 100) == 1


def test_nor_does_it_hide_what_other_rows_show(tmp_path):
    """With rows of its own the second differs in every direction, and the bias lies in that of the first regressor."""
    model = {"outcome": "w + 3 * c + e", "regressors": ["0.2 * c + u", "w", "v"], "truth": [0, 1, 0], "focus": None}
    second = {"method": "ols", "model": {"controls": [], "keep": "id % 3 > 0"}}
    assert rejects(tmp_path, model | {"controls": ["c"]}, {"method": "ols"}, second, 100) > 0.9


def test_a_default_that_is_written_out_makes_no_other_model(tmp_path):
    estimators = {"first": IV, "second": {"method": "ols"}, "spelt": {"method": "ols", "model": {"controls": []}}}
    pair = PAIR | {"rule": "general", "covariance": "robust_residuals"}
    estimates = replayed(study_of(tmp_path, {}, estimators | {"it": pair, "again": pair | {"efficient": "spelt"}}))[1]
    assert np.isfinite(estimates.at["it", "x"]) and estimates.at["again", "x"] == estimates.at["it", "x"]


def test_one_estimator_that_is_computed_in_two_ways_gets_no_weight_from_rounding(mroz):
    """With as many instruments as regressors, these IV methods are one estimator."""
    model = {"outcome": "lwage", "regressors": [1, "exper", "educ"], "instruments": [1, "exper", "motheduc"]}
    twins = {name: {"method": name} for name in ("gmm", "liml", "el")}
    twins["reordered"] = IV | {"model": {"regressors": ["educ", "exper", 1]}}
    averages = {
        f"{rule} {twin}": PAIR | {"efficient": twin, "rule": rule}
        for rule in ("general", "empirical_optimal", "minimum_variance", "adaptive")
        for twin in twins
    }
    found = sims.fit(mroz, model={"model": model | {"focus": "educ"}, "estimators": {"first": IV} | twins | averages})
    assert {weights["first"] for weights in found.combinations.values()} == {1}
    np.testing.assert_allclose(found.params.loc["educ"], found.params.at["educ", "first"], rtol=1e-6)


@pytest.mark.parametrize("rule", ["adaptive", "soft_threshold"])
def test_the_fixed_length_interval_covers_a_nonlinear_focus_under_a_large_bias(tmp_path, rule):
    estimators = {"first": IV, "second": {"method": "ols"}, "it": PAIR | {"rule": rule, "interval": "fixed_length"}}
    model = {"outcome": "y - 4 * v", "focus": "exp(2 * x)"}
    found = run(study_of(tmp_path, model, estimators, 250, "coverage", DGP | {"n": 20000}))
    assert value(found[found["estimator"] == "it"]) > 0.9  # 3.5 Monte Carlo errors below 0.95


def test_the_regret_is_unbounded_at_a_correlation_of_one():
    found = sims.combine((0, 1), (1, 0.5), cov=0.5, rule="adaptive")
    assert found.regret == np.inf


@pytest.mark.parametrize(
    ("rows", "hinted"), [({"cluster": "id"}, True), ({"hac": 1}, True), ({"cluster": "town"}, False)]
)
def test_errors_that_allow_for_too_little_dependence_get_a_hint(tmp_path, capsys, rows, hinted):
    shared = NORMAL | {"per": "town"}
    dgp = DGP | {"groups": {"id": 2, "town": 10}, "draws": DRAWS | {"a": shared, "b": shared}}
    run(study_of(tmp_path, {"outcome": "with_a"} | rows, {"it": {"method": "ols"}}, 2, "bias", dgp))
    assert ("ignore some or all" in capsys.readouterr().err) == hinted
