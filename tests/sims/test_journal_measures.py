"""Size-adjusted power, paired tests, bootstrap intervals, and plug-ins that ask for more than the error or a pair."""

import numpy as np
import pytest
from scipy import stats

import sims
from tests.support import NORMAL, run, value

POWER = {"measure": "size_adjusted_power", "value": 0, "null_cell": {"b": 0}}
PAIR = {"robust": "mean", "efficient": "shrunk"}


def means(measures, n=8, b=(0, 0.8), replications=2000, **estimators):
    """The mean of n normal draws, and a shrunk one."""
    shrunk = {"method": "ols", "model": {"outcome": "0.8 * y"}}
    return {
        "replications": replications,
        "grid": {"b": list(b)},
        "dgp": {"n": n, "draws": {"e": NORMAL}, "equations": {"y": "b + e"}},
        "model": {"outcome": "y", "regressors": [1], "truth": "b"},
        "estimators": {"mean": {"method": "ols", "errors": "hc0", "interval": "normal"}, "shrunk": shrunk} | estimators,
        "report": {"measures": measures},
    }


def is_near(summary, exact, **where):
    return abs(value(summary, **where) - exact) < 4 * value(summary, "mcse", **where)


@pytest.mark.parametrize("confidence", [0.95, 0.8])
def test_size_adjusted_power_is_that_of_students_exact_test(confidence):
    measures = [POWER | {"confidence": confidence}, {"measure": "coverage", "confidence": confidence}]
    summary = run(means(measures, replications=10_000))
    critical, alternative = stats.t(7).isf((1 - confidence) / 2), stats.nct(7, 0.8 * np.sqrt(8))
    power = {"estimator": "mean", "measure": "size_adjusted_power"}
    assert is_near(summary, alternative.sf(critical) + alternative.cdf(-critical), b=0.8, **power)
    assert value(summary, b=0, **power) == pytest.approx(1 - confidence, abs=2e-4)
    assert is_near(summary, confidence, b=0, estimator="shrunk", measure="coverage")


def test_its_error_allows_for_the_estimated_critical_value():
    study = means([POWER | {"estimators": ["mean"]}], replications=1000) | {"block": 1000}
    found = [run(study, seed=seed) for seed in range(60)]
    powers, errors = (np.array([value(each, column, b=0.8) for each in found]) for column in ("value", "mcse"))
    assert errors.mean() == pytest.approx(powers.std(ddof=1), rel=0.25) and powers.std(ddof=1) > 1.4 * np.sqrt(
        0.25 / 1000
    )


def test_the_paired_test_is_the_t_test_on_the_differences_in_loss():
    study = means([{"measure": "paired_test", "against": "mean"}], b=[1.0], replications=500)
    study["report"]["keep_draws"] = ["mean", "shrunk"]
    results = sims.Study(study).run(jobs=1)
    own, other = (
        (results.draws.query("estimator == @name")["draw.estimate"].to_numpy() - 1) ** 2 for name in ("shrunk", "mean")
    )
    assert value(results.summary) == pytest.approx(stats.norm.cdf(stats.ttest_rel(own, other).statistic))


def test_a_measure_that_needs_the_truth_is_refused_without_one():
    study = means(["sd", "bias"])
    del study["model"]["truth"]
    with pytest.raises(sims.InputError, match="`truth` is missing, which `bias` needs"):
        run(study)


def test_the_bootstrap_interval_of_any_estimator_has_its_level_and_its_power():
    @sims.estimator(batched=True)
    def bare_mean(data):
        return data.y.mean(axis=-1, keepdims=True)

    resampled = {"interval": "bootstrap", "resamples": 79}
    estimators = {
        "ols": {"method": "ols"} | resampled,
        "mine": {"method": "bare_mean"} | resampled,
        "fixed": {"method": "average", **PAIR, "rule": "fixed", "weight": 0.5} | resampled,
    }
    measures = ["coverage", "interval_length", {"measure": "rejection_rate", "value": 0.3}]
    summary = run(means(measures, n=100, b=[0], replications=500, **estimators))
    assert is_near(summary, 0.95, estimator="ols", measure="coverage")
    assert value(summary, estimator="ols", measure="rejection_rate") > 0.75
    lengths = [value(summary, estimator=name, measure="interval_length") for name in estimators]
    assert lengths == pytest.approx(lengths[0] * np.array([1, 1, 0.9])) and lengths[0] == pytest.approx(0.4, rel=0.05)


def test_a_plug_in_measure_gets_what_its_parameters_name():
    @sims.measure
    def width(interval):
        return (interval[1] - interval[0]).sum()

    @sims.measure
    def mixture(estimate, standard_error, weight):
        return (estimate + 10 * standard_error).sum() + 100 * weight

    built_in = ["interval_length", "mean_estimate", "mean_standard_error", "mean_weight"]
    study = means(
        ["width", "mixture", *built_in], b=[1], replications=50, it={"method": "average", **PAIR, "rule": "general"}
    )
    found = run(study).query("estimator == 'it'").set_index("measure")["value"]
    assert found["width"] == pytest.approx(found["interval_length"])
    assert found["mixture"] == pytest.approx(found[built_in] @ np.array([0, 1, 10, 100]))


@pytest.mark.parametrize("method", ["average", "select"])
def test_a_plug_in_rule_of_all_members_can_refit_them(method):
    @sims.rule
    def by_first_rows(members, data):
        first, whole = members.refit(np.arange(3))[:, 0], members.estimates[:, 0]
        assert first == pytest.approx(data.y[:3].mean() * np.array([1, 0.8, 1])) and members.names[1] == "shrunk"
        assert members.cov[0, 0] == pytest.approx(data.y.var() / 8) and whole[0] == pytest.approx(data.y.mean())
        return [0.2, 0.5, 0.3]

    estimators = {
        "again": {"method": "ols"},
        "it": {"method": method, "among": [*PAIR.values(), "again"], "rule": "by_first_rows"},
    }
    found = run(means(["mean_estimate"], b=[1], replications=10, **estimators)).set_index("estimator")["value"]
    assert found["it"] == pytest.approx(found["mean"] * {"average": 0.9, "select": 0.8}[method])
