"""Two ways to say the same thing about targets, members or levels give the same weights and intervals, for every rule."""

import numpy as np
import pytest
from scipy import stats

from calibration.choices import RULES, words_of
from sims import InputError
from sims.estimation.intervals import INTERVALS
from tests.identities.catalogue import fit, members_of, panel, plain_estimators, without_refused


def rules(**options):
    """Every rule, with its members."""
    plain = plain_estimators()
    members = {member: plain[member] for rule in RULES for member in members_of(plain[rule])}
    return members | {rule: plain[rule] | options for rule in RULES}


def weights(result):
    return {(name, member): each for name, own in result.combinations.items() for member, each in own.items()}


def test_a_loss_is_a_change_of_the_targets_units():
    """The robust member has half the rows and the losses are much alike, so that no rule's weight is stuck at zero."""
    scales, wanted = {"x": 1.1, "w": 0.9, "c": 1.2}, rules()
    wanted["valid"] = wanted["valid"] | {"model": {"keep": "t > 2"}}
    wanted["james_stein"] |= {"clip": False}
    del wanted["mallows"], wanted["jackknife"]  # These weigh fitted values, and no targets.
    with_loss = {"focus": list(scales), "loss": [scale**2 for scale in scales.values()]}
    expected, wanted = without_refused(lambda some: fit(panel(), "linear", with_loss, some), wanted)
    rescaled = panel().assign(**{name: panel()[name] / scale for name, scale in scales.items()})
    assert expected.combinations["james_stein"]["full"] != 0
    assert weights(fit(rescaled, "linear", {"focus": list(scales), "loss": [1, 1, 1]}, wanted)) == pytest.approx(
        weights(expected)
    )


@pytest.mark.parametrize(
    "rule", [rule for rule, (method, kind) in RULES.items() if kind.entry.many and method == "average"]
)
def test_the_order_of_the_efficient_members_changes_nothing(rule):
    members = {f"degree_{k}": {"method": "series", "variables": ["c", "d"], "degree": k} for k in (2, 4, 1)}
    data, found = panel().assign(y=lambda rows: rows["y"] + 0.2 * rows["c"] ** 2), []
    for order in (list(members), ["degree_2", "degree_1", "degree_4"]):
        found.append(fit(data, "linear", {}, members | {"it": {"method": "average", "rule": rule, "among": order}}))
    assert weights(found[0]) == pytest.approx(weights(found[1]), abs=1e-7) and max(weights(found[0]).values()) < 1


@pytest.mark.parametrize("covariance", ["influence", "bootstrap"])
@pytest.mark.parametrize(
    ("narrow", "wide"),
    [({}, {"cluster": "id"}), ({"cluster": "pair"}, {"cluster": "id"}), ({"hac": 1}, {"hac": 3})],
    ids=str,
)
def test_members_share_the_wider_of_their_kinds_of_dependence_in_either_order(narrow, wide, covariance):
    """With clusters the first absorbs groups of two, and gets hc1's factor for those only where no cluster holds them."""
    within = {} if "hac" in wide else {"absorb": ["pair"]}
    pair = {"method": "average", "rule": "inverse_variance", "covariance": covariance}

    def shares(own):
        wanted = {
            "first": {
                "method": "gmm",
                "first_step": "2sls",
                "model": within | own | {"instruments": ["w", "c", "z[0]"]},
            }
        }
        wanted["second"] = {"method": "ols", "model": wide}
        wanted["it"] = pair | {"robust": "first", "efficient": "second"}
        wanted["swapped"] = pair | {"robust": "second", "efficient": "first"}
        return [each["first"] for each in fit(panel(), "linear", {}, wanted).combinations.values()]

    assert shares(narrow) == pytest.approx([shares(wide)[0]] * 2, rel=0.04 if within and not narrow else 1e-6)


@pytest.mark.parametrize("own", [{"hac": 2}, {"cluster": "t"}], ids=str)
def test_kinds_of_dependence_of_which_neither_holds_the_other_are_refused(own):
    wanted = {"first": {"method": "2sls", "model": own}, "second": {"method": "ols", "model": {"cluster": "id"}}}
    wanted["it"] = {"method": "average", "rule": "general", "robust": "first", "efficient": "second"}
    with pytest.raises(InputError, match="the same `cluster` or `hac`"):
        fit(panel(), "linear", {}, wanted)


def test_a_nonlinear_target_has_the_weights_of_its_two_estimates_with_the_robust_ones_delta_method():
    wanted = {name: rules(covariance="efficient")[name] for name in ("valid", "full", "general")}
    linear, found = (fit(panel(), "linear", {"focus": focus}, wanted) for focus in ("x", "exp(5 * x)"))
    robust, efficient = linear.params.loc["x", ["valid", "full"]]
    # Under the efficient covariance `general` has the weight b / (b + D²), which tells the variance b of the difference.
    weight, slope = linear.combinations["general"]["full"], 5 * np.exp(5 * robust)
    noise = slope**2 * (efficient - robust) ** 2 * weight / (1 - weight)
    expected = noise / (noise + (np.exp(5 * efficient) - np.exp(5 * robust)) ** 2)
    assert found.combinations["general"]["full"] == pytest.approx(expected)


@pytest.mark.parametrize("sign", [-1, 1])
def test_the_conservative_interval_is_its_formula_for_a_weight_of_either_sign(sign):
    """The weight of least variance takes w²·Var(D) off the robust variance. Weighting the noisy rows more makes it negative."""
    wanted = {"ols": {"method": "ols"}, "other": {"method": "ols", "weights": f"(1 + z[0]**2)**{-sign}"}}
    wanted["ols"] |= {"errors": "hc0", "interval": "normal"}
    wanted["it"] = {"method": "average", "robust": "ols", "efficient": "other", "rule": "minimum_variance"}
    wanted["it"] |= {"clip": False, "interval": "conservative"}
    found = fit(panel(), "linear", {}, wanted | {"naive": wanted["it"] | {"interval": "naive"}})
    robust, averaged = (found.upper - found.params).loc["x", ["ols", "naive"]] / stats.norm.isf(0.025)
    half = stats.norm.isf(0.0125) * (averaged + np.sqrt(robust**2 - averaged**2))
    assert np.sign(found.combinations["it"]["other"]) == sign
    assert found.upper.at["x", "it"] - found.params.at["x", "ols"] == pytest.approx(half)


def test_a_cap_on_the_bootstrap_shortens_no_valid_interval():
    """The cap is for the weight. It follows the estimate's size, so it bites hardest on a coefficient of zero."""
    valid = [word for word in words_of(RULES["general"][1], "interval") if INTERVALS[word].is_valid]
    plain, capped = plain_estimators(), {"covariance": "bootstrap", "resamples": 100, "truncation": 0.001}
    wanted = {name: plain[name] for name in ("valid", "full")}
    wanted |= {interval: plain["general"] | capped | {"interval": interval} for interval in valid}
    found = fit(panel().eval("y = y - x - w - c - 1"), "linear", {}, wanted)
    lengths = (found.upper - found.lower).loc["x"]
    assert (lengths[valid] > 0.7 * lengths["valid"]).all()


@pytest.mark.parametrize("level", [0.8, 0.99])
def test_every_interval_and_set_has_the_level_that_is_asked_for(level):
    wanted = {
        "normal": {"method": "2sls", "interval": "normal"},
        "set": {"method": "2sls", "interval": "anderson_rubin"},
    }
    found = fit(panel(), "linear", {}, wanted, level=level)
    half = stats.norm.isf((1 - level) / 2) * found.std_errors.at["x", "normal"]
    assert found.upper.at["x", "normal"] - found.params.at["x", "normal"] == pytest.approx(half)
    [piece] = found.anderson_rubin["x"]
    assert piece == pytest.approx((found.lower.at["x", "set"], found.upper.at["x", "set"]))
    assert piece[1] - piece[0] != pytest.approx(np.ptp(fit(panel(), "linear", {}, wanted).anderson_rubin["x"]))
