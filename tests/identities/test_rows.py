"""Two ways to say the same thing about rows give the same numbers, for every estimator that accepts both."""

import numpy as np
import pandas as pd
import pytest

from calibration.choices import BASE_METHODS, RULES, words_of
from tests.identities.catalogue import (
    CASES,
    MODELS,
    PERIODS,
    STRUCTURES,
    UNITS,
    differing,
    fit,
    for_dependent_rows,
    members_of,
    panel,
    plain_estimators,
    usual,
    without_refused,
)

pytestmark = pytest.mark.identities
every_structure = pytest.mark.parametrize(("form", "structure"), CASES)


def structures(*names):
    return pytest.mark.parametrize(("form", "structure"), [case for case in CASES if case[1] in names])


def beside(data, form, keys, wanted):
    """The fit, and the names of the estimators that are not refused."""
    result, accepted = without_refused(lambda some: fit(data, form, keys, some), wanted)
    return result, list(accepted)


def without(wanted, exempt):
    """Also without what joins an estimator that is exempt."""
    gone = {name for name, each in wanted.items() if exempt(each)}
    return {name: each for name, each in wanted.items() if not gone & {name, *members_of(each)}}


def is_bootstrap(estimator):
    return "bootstrap" in estimator.values()


def is_student(estimator):
    return estimator.get("interval") == "t"


def has_statas_df(estimator):
    """Errors that do not allow for leverage get those, unless the interval is normal."""
    return is_student(estimator) or estimator.get("errors") in ("hc0", "hc1", "windmeijer")


def test_every_method_and_rule_is_among_the_estimators():
    accepted = [each for form in MODELS for each in usual(form, "independent")[1].values()]
    assert set(BASE_METHODS) <= {each["method"] for each in accepted}
    assert set(RULES) - {each.get("rule") for each in accepted} == {"james_stein"}  # see the test of several targets


@every_structure
def test_unit_weights_are_none_and_a_zero_weight_is_a_dropped_row(form, structure):
    """Rows of nonsense with the weight zero come between the others, and in units of their own."""
    keys, (expected, wanted), data = STRUCTURES[structure], usual(form, structure), panel()
    junk = data.sample(30, random_state=0).assign(y=1e3, id=lambda rows: rows["id"] + UNITS * (rows["t"] > 3))
    mixed = pd.concat([data.assign(there=1), junk.assign(there=0)]).sort_index(kind="stable").reset_index(drop=True)
    found, names = beside(mixed, form, keys | {"weights": f"there * {keys.get('weights', 1)}"}, wanted)
    assert found.nobs == expected.nobs and differing(found, expected, names) == ""
    assert {wanted[name]["method"] for name in set(wanted) - {*names, "optional_h"}} <= {"random_effects"}


@structures("independent", "cluster", "absorb within clusters")
def test_whole_weights_are_repeated_rows_that_form_a_cluster(form, structure):
    def counts_rows(estimator):
        """These count rows, or take their mean, their quantiles or one of them, and so tell copies from weights."""
        by_option = {"fuller", "knots", "homoskedastic"} & set(estimator) or isinstance(estimator.get("degree"), list)
        by_rule = estimator.get("rule") == "fmlc" or estimator.get("base") == "ols"
        by_method = estimator["method"] in ("quantile", "robinson") or estimator.get("interval") == "bootstrap"
        return by_option or by_rule or by_method or is_student(estimator) or estimator.get("errors") == "hc1"

    keys, data = STRUCTURES[structure], panel().assign(copies=lambda rows: 1 + rows.index % 3 * (rows["w"] > 0))
    wanted = without(usual(form, structure)[1], counts_rows)
    wanted = without(wanted, lambda each: each.get("centred"))
    # The default errors and quantiles count rows too.
    wanted = {
        name: each if members_of(each) else {"errors": "hc0", "interval": "normal"} | each
        for name, each in wanted.items()
    }
    wanted = {name: each | {"covariance": "influence"} if members_of(each) else each for name, each in wanted.items()}
    repeated = data.loc[data.index.repeat(data["copies"])].reset_index(names="original")
    weighted, names = beside(data, form, keys | {"weights": "copies"}, wanted)
    copied, others = beside(repeated, form, {"cluster": "original"} | keys, for_dependent_rows(form, wanted))
    both, target = set(names) & set(others), MODELS[form]["focus"]
    sets = {name for name in both if wanted[name].get("interval") == "anderson_rubin"}
    assert differing(weighted, copied, both - sets) == differing(weighted, copied, both, rows=(target, target)) == ""


@structures("independent", "absorb", "weights and keep")
@pytest.mark.parametrize("same", [{"cluster": "row"}, {"hac": 0}], ids=str)
def test_clusters_of_one_row_and_no_lags_are_independence(form, structure, same):
    expected, wanted = usual(form, structure)
    # Clusters give t their number less 1 as its degrees of freedom, whatever the coefficients.
    wanted = without(wanted, has_statas_df) if "cluster" in same else wanted
    found, names = beside(panel(), form, STRUCTURES[structure] | same, for_dependent_rows(form, wanted))
    assert differing(found, expected, names) == ""


@pytest.mark.parametrize("form", MODELS)
def test_auto_is_one_number_of_lags_for_the_weighting_and_another_for_the_errors(form):
    wanted = {
        name: usual(form, "hac")[1][name] for name in ("valid", "full", "general", "gmm_errors_hc0", "gmm_steps_1")
    }
    # ⌊4(240/100)^(2/9)⌋, and a window of ⌈1.3√240⌉
    auto, short, long = (fit(panel(), form, {"hac": lags}, wanted) for lags in ("auto", 4, 20))
    assert differing(auto, short, wanted, ["params", "weights", "j_tests"]) == ""
    assert differing(auto, short, ["gmm_errors_hc0"]) == ""
    assert differing(auto, long, ["gmm_steps_1"], ["std_errors", "lower", "upper"]) == ""


DUMMIES = {"absorb": [], "controls": [1, "d", f"dummies(id, {UNITS})[1:]"]}


@pytest.mark.parametrize("weights", [{}, {"weights": "weight"}], ids=str)
def test_absorbed_effects_are_dummies(weights):
    def sees_each_moment(estimator):
        """Among the moments, dummies change GEL's weights, an identity first step, iterating and the centring of Ω."""
        is_gmm = estimator["method"] == "gmm" and (
            estimator.get("centred") or estimator.get("iterate") or estimator.get("first_step") == "identity"
        )
        return is_gmm or estimator["method"] in ("cue", "el", "et") or is_bootstrap(estimator)

    keys, wanted = {"absorb": ["id"]} | weights, without(usual("linear", "absorb")[1], sees_each_moment)
    absorbed, dummies = (fit(panel(), "linear", each, wanted) for each in (keys, keys | DUMMIES))
    fitted = [name for name, each in wanted.items() if not members_of(each)]
    assert differing(dummies, absorbed, fitted, ["params"], ("x", "x")) == ""
    # GMM's sandwich takes its residuals from the dummies' GMM estimates, which are not the groups' means.
    # Under weights, the Anderson–Rubin set counts dummies, but measures what absorbed effects take.
    near = ["2sls_interval_anderson_rubin"] if weights else []
    sandwiches = [name for name in fitted if wanted[name]["method"] != "gmm" and name not in near]
    assert differing(dummies, absorbed, sandwiches, ["std_errors", "lower", "upper"], ("x", "x")) == ""
    others = [name for name in fitted if name not in sandwiches and wanted[name].get("errors") != "windmeijer"]
    lengths = [(each.upper - each.lower).loc["x", others] for each in (absorbed, dummies)]
    np.testing.assert_allclose(*lengths, rtol=0.1)


def with_errors():
    """Each method that has a choice of errors, with each of those that count the degrees of freedom."""
    plain = plain_estimators()
    return {
        f"{method}_{errors}": plain[method] | {"errors": errors}
        for method, kind in BASE_METHODS.items()
        for errors in ("adjusted", "classical", "hc1")
        if "classical" in words_of(kind, "errors")
    }


@pytest.mark.parametrize("units", [[], ["id"]], ids=str)
def test_so_is_an_interaction_alone_or_beside_another_effect(units):
    """No unit changes its region, so the two effects fall into as many unconnected parts as there are regions."""
    data = panel().assign(region=lambda rows: rows["id"] % 3, both=lambda rows: rows["region"] * PERIODS + rows["t"])
    absorbed, names = beside(data, "linear", {"absorb": [*units, "region:t"]}, with_errors())
    controls = [*(DUMMIES["controls"] if units else ["d"]), f"dummies(both, {3 * PERIODS})"]
    dummies = fit(data, "linear", {"controls": controls}, {name: with_errors()[name] for name in names})
    assert differing(dummies, absorbed, names, ["params", "std_errors"], ("x", "x")) == ""


@pytest.mark.parametrize("keys", [{}, {"cluster": "id"}], ids=str)
def test_an_estimators_own_zero_weights_are_dropped_rows_too(keys):
    data, wanted = panel().assign(there=lambda rows: 1 * (rows["id"] > 7)), {"it": {"method": "ols", "errors": "hc1"}}
    weighted = fit(data, "linear", keys, {"it": wanted["it"] | {"weights": "there"}})
    assert differing(weighted, fit(data.query("there == 1"), "linear", keys, wanted), wanted) == ""


@pytest.mark.parametrize("weights", [{}, {"weights": "weight"}], ids=str)
def test_so_they_are_within_clusters_but_for_statas_factor(weights):
    keys, (_, wanted) = {"absorb": ["id"], "cluster": "id"} | weights, usual("linear", "absorb within clusters")
    # Beside these, the dummies would stay among the moments, which the clusters are too few for.
    wanted = without(
        wanted, lambda each: each["method"] == "series" or each.get("weights") == "exp(d / 3)" or "optional" in each
    )
    absorbed, dummies = (fit(panel(), "linear", each, wanted) for each in (keys, keys | DUMMIES))
    hc1 = [name for name, each in wanted.items() if each.get("errors") == "hc1"]
    assert differing(dummies, absorbed, set(wanted) - set(hc1), rows=("x", "x")) == ""
    # As in Stata, dummies count in full, and absorbed effects within clusters as one.
    ratios = dummies.std_errors.loc["x", hc1] / absorbed.std_errors.loc["x", hc1]
    np.testing.assert_allclose(ratios, np.sqrt((240 - 1 - 4) / (240 - UNITS - 4)))


@every_structure
def test_the_order_of_the_rows_changes_nothing(form, structure):
    expected, wanted = usual(form, structure)
    shuffled = panel().assign(row=lambda rows: rows.index).sample(frac=1, random_state=1)
    # Resamples of rows are drawn by their places.
    wanted = wanted if {"cluster", "hac"} & set(STRUCTURES[structure]) else without(wanted, is_bootstrap)
    assert differing(fit(shuffled, form, STRUCTURES[structure], wanted), expected, wanted) == ""
