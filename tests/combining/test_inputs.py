"""Each kind of input to `sims.combine`, against the formulas in NumPy."""

import json
import pickle
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from linearmodels import IV2SLS
from scipy import stats

import sims
from calibration.choices import REQUIRED
from sims import InputError
from sims.estimation.rules import AVERAGING_RULES, SELECTION_RULES
from sims.plugins import registry

NAMES = list("abcd")
generator = np.random.default_rng(0)
ROOT = generator.normal(size=(8, 14)) * np.repeat([1, 0.6], 4)[:, None]
WHOLE = ROOT @ ROOT.T
V1, V2, C = WHOLE[:4, :4], WHOLE[4:, 4:], WHOLE[:4, 4:]
B1, B2 = np.array([1.0, 2, 3, 4]), np.array([3.0, -1, 5, 9])


def named(params, cov):
    return pd.Series(params, NAMES), pd.DataFrame(cov, NAMES, NAMES)


def by_formula(b1, b2, v1, v2, cross, loss=None):
    """Shi's weight, and Hausman's statistic."""
    noise, difference, loss = v1 + v2 - cross - cross.T, b2 - b1, np.eye(len(b1)) if loss is None else loss
    weight = np.trace(loss @ (v1 - cross)) / (np.trace(loss @ noise) + difference @ loss @ difference)
    return weight, difference @ np.linalg.pinv(noise, 1e-9) @ difference


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(rng.normal(size=(240, 4)), columns=["x", "w", "v", "e"]).assign(group=np.arange(240) // 4)
    return frame.assign(w=frame.w + frame.x, v=frame.v + frame.w, y=frame.x + frame.w + 0.05 * frame.v + frame.e)


def test_labelled_matrices_are_joined_by_name():
    params, cov = named(B2, V2)
    cross, loss = pd.DataFrame(C, NAMES, NAMES), pd.Series([4, 3, 2, 1], NAMES[::-1])
    found = sims.combine(
        named(B1, V1), (params[::-1], cov.iloc[[2, 0, 1, 3]]), cross.iloc[::-1, [1, 0, 3, 2]], loss=loss
    )
    weight, statistic = by_formula(B1, B2, V1, V2, C, np.diag([1, 2, 3, 4]))
    assert (found.weight, *found.test) == pytest.approx((weight, statistic, 4, stats.chi2.sf(statistic, 4)))
    assert found.estimate.to_dict() == pytest.approx(dict(zip(NAMES, B1 + weight * (B2 - B1), strict=True)))
    assert found.rule == "general" and not found.hausman and "as given" in str(found)
    least_favourable = pickle.loads(pickle.dumps(found)).plot().axes[0].lines[0].get_ydata()
    assert max(least_favourable) == pytest.approx(1 + found.max_loss, abs=0.01) and "<table" in found._repr_html_()


@pytest.mark.parametrize("focus", ["a / d", lambda b: b["a"] / b["d"]])
def test_a_nonlinear_focus_is_two_numbers_by_the_delta_method(focus):
    found = sims.combine(named(B1, V1), named(B2, V2), C, focus=focus, interval="conservative")
    g = np.array([1 / 4, 0, 0, -1 / 16])
    weight, _ = by_formula(np.array([1 / 4]), np.array([1 / 3]), *(np.array([[g @ each @ g]]) for each in (V1, V2, C)))
    assert found.estimate.item() == pytest.approx(1 / 4 + weight / 12)


def test_the_guarantee_needs_the_theorems_covariance():
    assumed = sims.combine((B1, 2 * V2), (B2, V2), rule="empirical_optimal", loss="gain")
    hausman = (B2 - B1) @ np.linalg.solve(V2, B2 - B1)
    assert assumed.weight == pytest.approx(4 / (4 + hausman)) and "is assumed" in str(assumed)
    assert assumed.dominance and assumed.guarantee and assumed.max_loss == 0 < assumed.max_gain
    other = sims.combine((B1, 2 * V2), (B2, V2), cov=0, rule="empirical_optimal", loss="gain")
    assert other.dominance and not other.guarantee and "in place of the one that was found" in str(other)


@pytest.mark.parametrize("digits", [17, 7, 5])
def test_a_singular_gap_is_ordinary_however_it_was_rounded(digits):
    gap, rounded = ROOT[:4, :2] @ ROOT[:4, :2].T, np.vectorize(lambda value: float(f"{value:.{digits}g}"))
    b2 = B1 + ROOT[:4, :2] @ [1, 2]
    found = sims.combine((B1, rounded(V2 + gap)), (b2, rounded(V2)), rule="hausman_pretest")
    assert found.test[:2] == pytest.approx((5, 2), rel=1e-3) and found.weight == 1
    assert "2 of 4 directions" in str(found) and "speaks against this covariance" not in str(found)


def test_estimates_that_differ_where_the_gap_has_no_variance_get_a_note():
    found = sims.combine(([0, 0], np.diag([2.0, 1])), ([1, 1], np.eye(2)))
    assert found.test.df == 1 and "speaks against this covariance" in str(found)


def test_two_estimates_of_the_errors_variance_are_no_gain(mroz):
    rows, exogenous = mroz.dropna(), "lwage ~ 1 + exper + expersq + age"
    formulas = f"{exogenous} + [educ ~ motheduc + fatheduc]", f"{exogenous} + educ"
    iv, ols = (IV2SLS.from_formula(formula, rows).fit(cov_type="unadjusted") for formula in formulas)
    found = sims.combine(iv, ols, loss="gain")
    assert found.test.df == 1 and found.test.p_value == pytest.approx(iv.wu_hausman().pval, abs=0.005)
    assert not found.dominance and found.max_loss > 0.01 and "two estimates of the errors' variance" in str(found)


@pytest.mark.parametrize("threshold", [10, 14, 40])
def test_a_rule_that_holds_on_to_far_biases_is_covered_and_bounded(threshold):
    found = sims.combine((0, 1), (1, 0.6), rule_options={"lambda": threshold**2}, interval="fixed_length")
    noise, rest = np.random.default_rng(0).normal(size=(2, 20_000))
    t = np.linspace(threshold - 5, threshold + 1, 25)[:, None] + noise
    errors = 0.6 * rest - 0.8 * noise + 0.8 * t / (1 + np.maximum(t**2 - threshold**2, 0))
    assert (np.abs(errors) < found.interval[1] - found.estimate).mean(axis=1).min() > 0.95
    assert found.max_loss == pytest.approx((errors**2).mean(axis=1).max() - 1, rel=0.01)


def test_results_of_three_packages_give_the_same(data):
    pyfixest = pytest.importorskip("pyfixest")
    long, short = smf.ols("y ~ x + w + v", data).fit(), smf.ols("y ~ x + w", data).fit()
    expected = sims.combine((long.params["w"], long.bse["w"]), (short.params["w"], short.bse["w"]))
    theirs = IV2SLS.from_formula("y ~ 1 + x + w + v", data).fit(cov_type="unadjusted", debiased=True)
    for robust, efficient in ((long, short), (theirs, pyfixest.feols("y ~ w + x", data, vcov="iid"))):
        found = sims.combine(robust, efficient, focus="w")
        assert (found.estimate["w"], found.max_loss) == pytest.approx((expected.estimate, expected.max_loss))
        assert found.interval[0]["w"] == pytest.approx(expected.interval[0], rel=0.002) and "neither: v." in str(found)


def test_draws_give_their_own_covariance_and_failures_are_counted():
    draws = np.concatenate([B1, B2]) + np.random.default_rng(2).normal(size=(300, 14)) @ ROOT.T
    draws[:3, 5] = np.nan
    found, whole = sims.combine(B1, B2, draws=(draws[:, :4], draws[:, 4:]), loss=np.ones(4)), np.cov(draws[3:].T)
    expected = by_formula(B1, B2, whole[:4, :4], whole[4:, 4:], whole[:4, 4:])
    assert (found.weight, found.test.statistic) == pytest.approx(expected)
    assert (found.resamples, found.failed) == (300, 3) and "3 of 300 resamples failed" in str(found)


def slopes(columns):
    def fit(frame):
        within = frame[[*columns, "y"]] - frame.groupby("group")[[*columns, "y"]].transform("mean")
        return pd.Series(np.linalg.lstsq(within[columns], within["y"])[0], columns)

    return fit


def test_functions_see_the_same_resamples_of_whole_clusters(data):
    seen = []

    def robust(frame):
        seen.append(frame)
        if len(seen) == 5:
            raise ZeroDivisionError("unlucky")
        return slopes(["x", "w", "v"])(frame)

    found = sims.combine(robust, slopes(["x", "w"]), data=data, cluster="group", resamples=25, focus="w")
    resamples = [frame for place, frame in enumerate(seen[2:]) if place != 2]
    assert all((frame.groupby("group").size() == 4).all() and frame.duplicated("e").any() for frame in resamples)
    draws = [[slopes(columns)(frame)["w"] for frame in resamples] for columns in (["x", "w", "v"], ["x", "w"])]
    assert found.cov.iloc[0, 0] == pytest.approx(np.cov(draws)[0, 1])
    assert (found.resamples, found.failed) == (25, 1) and "ZeroDivisionError: unlucky" in str(found)


def test_a_function_that_reads_the_clusters_labels_is_refused(data):
    with pytest.raises(InputError, match="depend on the labels"):
        sims.combine(lambda d: d.y[d.group < 30].mean(), lambda d: d.y.mean(), data=data, cluster="group", resamples=20)


RULES = AVERAGING_RULES | SELECTION_RULES


@pytest.mark.parametrize("rule", RULES)
def test_every_rule_of_a_pair_works_and_the_others_are_refused(rule):
    if RULES[rule].reads_fits:
        with pytest.raises(InputError, match="which two estimates do not have"):
            sims.combine((B1, V1), (B2, V2), C, rule=rule)
        return
    size = 4 if rule == "james_stein" else 1
    v1, v2, cross = (each[:size, :size] for each in (V1, V2, C))
    found = sims.combine(
        (B1[:size], v1), (B2[:size], v2), cross, rule=rule, interval="conservative", rule_options=REQUIRED.get(rule)
    )
    if rule in SELECTION_RULES:
        assert found.weight in (0, 1)
    assert found.estimate.to_numpy() == pytest.approx((B1 + found.weight * (B2 - B1))[:size])
    assert 0 <= found.max_gain < 1 and (found.max_loss == np.inf) == rule.endswith(("_variance", "_bias", "fixed"))


def test_a_pretests_worst_risk_is_the_closed_form():
    found = sims.combine((0, 1), (1, 0.6), rule="hausman_pretest", rule_options={"level": 0.1}, interval="conservative")
    bias, c = np.linspace(0, 5, 501), stats.norm.isf(0.05)
    accepted = stats.norm.cdf(c - bias) - stats.norm.cdf(-c - bias)
    edges = (c - bias) * stats.norm.pdf(c - bias) + (c + bias) * stats.norm.pdf(c + bias)
    change = 0.64 * ((bias**2 - 1) * accepted + edges)
    assert (found.max_gain, found.max_loss) == pytest.approx((-change.min(), change.max()), abs=1e-3)


def test_plugins(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import sims\n"
        "@sims.rule\n"
        "def twin(pair, scale=2.0):\n"
        "    gain = (pair.v_robust - pair.cross).item()\n"
        "    return scale * gain / (gain + (pair.efficient - pair.robust).item() ** 2)\n"
        "@sims.rule\n"
        "def by_sign(pair):\n"
        "    return float(pair.robust[0] > 0)\n"
        "@sims.rule\n"
        "def by_n(pair):\n"
        "    return 1 / pair.n\n"
    )

    def combined(**options):
        return sims.combine((1, 0.5), (0.6, 0.3), interval=options.pop("interval", "fixed_length"), **options)

    files = {"plugins": str(tmp_path / "mine.py")}
    twin, built_in = combined(rule="twin", rule_options={"scale": np.int64(1)}, **files), combined()
    assert (twin.max_loss, *twin.interval) == pytest.approx((built_in.max_loss, *built_in.interval), rel=1e-4)
    by_sign = combined(rule="by_sign", interval=None, **files)
    assert (by_sign.weight, by_sign.max_loss, by_sign.interval_kind) == (1, None, "tail_split")
    for rule, words in (("by_sign", "difference alone"), ("by_n", "sample size"), (None, "name it with `rule`")):
        with pytest.raises(InputError, match=words):
            combined(rule=rule, **files)


def test_a_plugin_replaces_the_default_rule_only_if_it_is_named(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    sims.rule("empirical_mse", batched=True)(lambda pair: np.full(len(pair.robust), 0.25))
    for rule, weight in ((None, 0.5), ("empirical_mse", 0.25)):
        assert sims.combine((1, 0.5), (0.6, 0.3), rule=rule, interval="conservative").weight == pytest.approx(weight)


def test_the_result_of_two_numbers_stays_plain():
    fields = json.loads(json.dumps(asdict(sims.combine((1, 0.5), (0.6, 0.3), interval="conservative"))))
    assert fields["weight"] == pytest.approx(0.5)


DRAWS = B1 + np.random.default_rng(3).normal(size=(50, 4)) / 10


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        (((B1, V1), (B2, V1 - np.diag([1, 1, 1, -0.01]))), {}, "not positive semidefinite.*`draws`"),
        (((B1, V1), (B2, V2), 3 * V2), {}, "no joint covariance"),
        (((B1, V1), (B2, V2), WHOLE), {}, "must be 4 × 4"),
        (((B1, V1), (B2, np.triu(V2))), {}, "not symmetric"),
        (((B1, np.ones(4)), (B2, V2)), {}, "whole covariance matrix"),
        ((named(B1, V1), (pd.Series(B2, list("wxyz")), V2)), {}, "names do not overlap"),
        (((B1, V1), (B2[:3], V2[:3, :3])), {}, "joined by name"),
        (((B1, V1), (B2, V2), C), {"rule": "adaptive"}, "one coefficient"),
        (((B1, V1), (B2, V2), C), {"rule_options": {"clipp": True}}, "`rule_options`.*`clip`"),
        (((B1, V1), (B2, V2), C), {"cluster": "id"}, "for resampling two functions"),
        ((B1, B1), {"draws": (DRAWS, DRAWS[1:])}, "not paired"),
        ((B1, B1), {"draws": (DRAWS, DRAWS[:, ::-1])}, "order of the columns"),
        ((B1, B1), {"draws": (DRAWS, DRAWS)}, "no variance"),
        (((B1, V1), (B2, V2), C), {"rule_options": ["clip"]}, "`rule_options` takes a dict"),
        (((B1, V1), (B2, V2), C, "95%"), {}, "level must lie between"),
        ((B1, B2), {}, "bare estimates need draws"),
    ],
)
def test_refusals_name_their_cause(arguments, options, words):
    with pytest.raises(InputError, match=words) as caught:
        sims.combine(*arguments, **options)
    assert "--" not in str(caught.value)
