"""The adaptive rules and the fixed-length interval. Figures are those of Armstrong, Kline and Sun's tables and example."""

from functools import partial

import numpy as np
import pytest
from scipy import optimize, stats

import sims
from estimators.averaging import adaptive, adaptive_solver, rules
from estimators.failures import Unavailable
from estimators.inference.fixed_length import fixed_length
from tests.support import NORMAL, new_study, pair_of, run, value

#: ρ, the regret, the soft threshold, and δ at 1, 2 and 4.
PUBLISHED = [
    (0.9414, 2.2477, 0.9557, 0.1434, 0.9949, 2.8344),
    (0.8957, 1.8738, 0.8166, 0.2039, 1.1846, 2.9899),
    (0.8178, 1.5594, 0.6917, 0.2729, 1.345, 3.1485),
    (0.6911, 1.3098, 0.5871, 0.3422, 1.4682, 3.2827),
    (0.5005, 1.1308, 0.509, 0.4014, 1.5519, 3.3798),
    (0.2449, 1.0271, 0.4624, 0.4417, 1.5954, 3.4365),
]
EXAMPLE = {"robust": (2217.2312, 257.3961), "efficient": (2408.8413, 220.6057), "cov": 44722.61}


def hausman_pair(rho, t):
    t = np.atleast_1d(t)[:, None]
    return pair_of(0 * t, rho * t, 1, 1 - rho**2)


@pytest.mark.parametrize("row", PUBLISHED)
def test_the_rules_agree_with_the_published_tables(row):
    (rho, regret, threshold, *delta), t = row, np.array([1.0, 2, 4])
    assert t * (1 - adaptive.adaptive(hausman_pair(rho, t))) == pytest.approx(delta, abs=0.01)
    assert 4 * adaptive.soft_threshold(hausman_pair(rho, 4.0)) == pytest.approx(threshold, abs=0.01)
    found = sims.combine((0, 1), (0, (1 - rho**2) ** 0.5), rule="adaptive", interval="fixed_length")
    assert found.regret == pytest.approx(regret, rel=0.005)


def test_the_oracle_has_the_known_risks_of_a_bounded_normal_mean():
    risks = adaptive.bounded_risk(np.array([0.0, 1, 2, 3, 5, 9, 1e6]), adaptive.table().bounded_risk)
    assert risks == pytest.approx([0, 0.4496, 0.6448, 0.7506, 0.8573, 0.9352, 1], abs=2e-4)


def test_the_bounds_on_the_regret_are_close_and_soft_thresholding_is_no_better():
    lower, upper, soft = adaptive.table().regret.T
    assert (lower <= upper + 1e-6).all() and (upper < 1.004 * lower).all() and (soft >= lower).all()


@pytest.mark.parametrize("ratio", [80, 1e3, 1e5])
@pytest.mark.parametrize(("rule", "column"), [("adaptive", 1), ("soft_threshold", 2)])
def test_the_regret_stays_the_least_when_the_efficient_estimate_is_far_more_precise(rule, column, ratio):
    regrets = adaptive.table().regret[:, column]
    least = np.interp(np.arccosh(ratio), adaptive.ROW_STEP * np.arange(len(regrets)), regrets)
    found = sims.combine((0.1, 1), (0, 1 / ratio), rule=rule, interval="fixed_length").regret
    assert found == pytest.approx(least, rel=0.02) and found < 3.3 * np.log(ratio)


@pytest.mark.regression
def test_the_table_is_what_the_solver_gives():
    table, oracle = adaptive.table(), adaptive_solver.bounded_risks()
    for key, solved in adaptive_solver.solve(np.array([8, 20]), oracle)._asdict().items():
        np.testing.assert_allclose(solved, getattr(table, key)[... if key == "bounded_risk" else [8, 20]], atol=1e-4)


def test_the_published_example(cli, tmp_path):
    both = [sims.combine(**EXAMPLE, rule=rule) for rule in ("adaptive", "soft_threshold")]
    assert [each.estimate for each in both] == pytest.approx([2302.29, 2286.82], abs=0.5)
    assert [each.regret for each in both] == pytest.approx([1.146, 1.154], abs=0.002)
    flags = ["--robust", *EXAMPLE["robust"], "--efficient", *EXAMPLE["efficient"], "--cov", EXAMPLE["cov"]]
    code, printed = cli("combine", *flags, "--rule", "adaptive", "--plot", "risk.png")
    assert code == 0 and "2302" in printed and (tmp_path / "risk.png").stat().st_size > 10_000
    assert "Did you mean `adaptive`" in cli("combine", *flags, "--rule", "adaptiv")[1]


def test_the_regret_measure_finds_the_solvers_value_and_no_rule_beats_it():
    summary = run("race_regret", reps=2, overrides={"grid.efficiency": [1 - np.tanh(0.8) ** 2]})
    regrets = summary.query("measure == 'regret'").groupby("estimator")["value"].max()
    assert regrets.idxmin() == "adaptive" and regrets["robust"] == pytest.approx(np.cosh(0.8) ** 2)
    assert regrets[["adaptive", "soft_threshold"]].tolist() == pytest.approx(adaptive.table().regret[8, 1:], rel=0.003)


def test_the_rules_need_one_target_and_pass_failures_on():
    with pytest.raises(Unavailable, match="one coefficient"):
        adaptive.adaptive(pair_of([0, 0], [1, 1], np.eye(2), np.eye(2) / 2))
    for rule in (adaptive.adaptive, adaptive.soft_threshold):
        assert np.isnan(rule(pair_of([np.nan], [1], 2, 1))) and np.isnan(rule(pair_of([0], [1], np.nan, 1)))
        assert rule(pair_of([1], [1], 1, 1)) == 0


def half_length(rule, pair, level=0.95):
    return fixed_length(rule, pair, np.zeros(1), pair.joint, level)[1].item()


@pytest.mark.parametrize("cross", [0.5, 0.1, 0.9])
@pytest.mark.parametrize(
    "rule",
    [
        rules.empirical_mse,
        adaptive.adaptive,
        rules.hausman_pretest,
        lambda pair: 1.0 * (np.abs(pair.difference[..., 0] - 1) < 1),
    ],
)
def test_the_worst_coverage_of_a_fixed_length_interval_is_its_level(rule, cross):
    half = half_length(rule, pair_of([0], [0], 2, 0.5, cross))
    errors = np.random.default_rng(0).multivariate_normal([0, 0], [[2, cross], [cross, 0.5]], 60_000)

    def coverage(bias):
        pair = pair_of(errors[:, :1], errors[:, 1:] + bias, 2, 0.5, cross)
        return np.mean(np.abs(errors[:, 0] + rules.weigh(rule, pair) * pair.difference[:, 0]) <= half)

    assert min(map(coverage, [*np.arange(-6, 6, 0.25), 50])) == pytest.approx(0.95, abs=0.004)


def test_fixed_length_intervals_with_closed_forms():
    pair = pair_of([0], [1], 4, 1)
    assert half_length(lambda pair: 0 * pair.distance, pair, 0.9) == pytest.approx(2 * stats.norm.ppf(0.95), rel=1e-4)
    assert half_length(rules.inverse_variance, pair) == np.inf
    # Far from zero, soft thresholding is the robust estimate with a constant bias.
    bias = 100 * adaptive.soft_threshold(pair_of([0], [100], 4, 1))
    far = optimize.brentq(lambda c: stats.foldnorm(bias / 2).cdf(c / 2) - 0.95, 0, 20)
    assert half_length(adaptive.soft_threshold, pair) == pytest.approx(far, rel=1e-3)


def test_a_fixed_length_interval_refuses_other_rules():
    pair = pair_of([0], [1], 4, 1)
    for rule, words in (
        (rules.j_pretest, "J statistic"),
        (lambda pair: np.tanh(pair.robust[..., 0]), "difference alone"),
    ):
        with pytest.raises(Unavailable, match=words):
            half_length(rule, pair)


def test_a_fit_takes_the_rule_and_the_interval(mroz):
    fit = partial(
        sims.fit, mroz, "lwage ~ 1 + exper + [educ ~ motheduc + fatheduc]", "huseduc", focus="educ", rule="adaptive"
    )
    usual, fixed = fit(interval="conservative"), fit(interval="fixed_length")
    lengths = [(each.upper - each.lower).at["educ", "averaged"] for each in (usual, fixed)]
    assert 0 < usual.weight == fixed.weight < 1 and lengths[1] < lengths[0]
    assert (fixed.upper + fixed.lower).at["educ", "averaged"] / 2 == pytest.approx(fixed.params.at["educ", "averaged"])


@pytest.mark.parametrize("rule", ["adaptive", "soft_threshold"])
def test_the_bound_on_the_risk_holds_under_a_nonlinear_focus(tmp_path, rule):
    dgp = {"draws": dict.fromkeys("zve", NORMAL), "equations": {"x": "0.5 * z + v", "y": "x - 2 * v + e"}}
    model = {"outcome": "y", "regressors": ["x"], "instruments": ["z"], "truth": 1, "focus": "exp(x)"}
    estimators = {"iv": {"method": "2sls"}, "ols": {"method": "ols"}}
    estimators["it"] = {"method": "average", "robust": "iv", "efficient": "ols", "rule": rule}
    report = {"baseline": "iv", "measures": ["relative_mse"]}
    found = run(new_study(tmp_path, grid={"n": [2000]}, dgp=dgp, model=model, estimators=estimators, report=report))
    # OLS has 4% of the variance, so the risk is at most the regret of that row.
    assert value(found, estimator="it") < adaptive.table().regret[23, 2]
