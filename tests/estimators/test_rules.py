from functools import partial

import numpy as np
import pytest
from scipy import integrate, stats

from estimators.averaging import criteria, limit, rules, simplex
from estimators.averaging.dominance import Dominance
from estimators.averaging.joint_roots import JointRoots
from estimators.failures import Unavailable
from estimators.inference import intervals
from estimators.inference.two_step import two_step_interval
from tests.support import pair_of


def test_weights_in_the_gaussian_location_model():
    """Cheng, Liao and Shi (A.4) and (A.2)."""
    x, y = np.array([1.0, 0, 2, -1, 3]), np.array([0.0, 2, 1, 1, 0])
    pair, square = pair_of(x, (x + y) / 2, np.eye(5), np.eye(5) / 2), ((x - y) ** 2).sum()
    for rule in (rules.empirical_optimal, rules.general):
        assert rules.weigh(rule, pair) == pytest.approx(10 / (10 + square))
    assert rules.weigh(rules.james_stein, pair) / 2 == pytest.approx(3 / square)
    assert Dominance.by_efficiency(pair).holds
    assert not Dominance.by_efficiency(pair_of(x[:3], y[:3], np.eye(3), np.eye(3) / 2)).holds


@pytest.mark.parametrize("rule", [rules.empirical_optimal, rules.james_stein, rules.general])
def test_a_loss_matrix_is_a_change_of_coordinates(rule):
    rng = np.random.default_rng(0)
    a, b, root = rng.normal(size=5), rng.normal(size=5), np.eye(5) + 0.1 * rng.normal(size=(5, 5))
    v1, v2 = np.diag([2.0, 2.1, 2.2, 2.3, 2.4]), np.eye(5)
    weight = rules.weigh(rule, pair_of(a, b, v1, v2, loss=root.T @ root))
    assert 0 < weight < 1
    assert weight == pytest.approx(
        rules.weigh(rule, pair_of(root @ a, root @ b, root @ v1 @ root.T, root @ v2 @ root.T))
    )


@pytest.mark.parametrize("lambda_", [0, 0.5, 3.84])
def test_the_empirical_mse_weight_minimises_the_estimated_mse(lambda_):
    p = np.linspace(-1, 2, 300_001)
    objective = p**2 * (max(0, 4 - lambda_ * 2.6) + 1) + (1 - p) ** 2 * 3 + 2 * p * (1 - p) * 0.7
    weight = rules.weigh(partial(rules.empirical_mse, lambda_=lambda_), pair_of([0], [2], 3, 1, 0.7))
    assert weight == pytest.approx(p[objective.argmin()], abs=1e-5)


def test_the_options_of_the_general_weight():
    pair = pair_of([0], [0.1], 4, 1, 1.8)
    assert rules.weigh(partial(rules.general, clip=False), pair) == pytest.approx(2.2 / 1.41)
    assert rules.weigh(rules.general, pair) == 1
    assert rules.weigh(partial(rules.general, assume_efficient=True), pair) == pytest.approx(3 / 3.01)
    mixed = pair_of([0, 0], [1, 1], np.diag([4, 1]), np.diag([1, 2]), np.eye(2) / 2)
    assert rules.weigh(rules.general, mixed) > 0 == rules.weigh(partial(rules.general, require_gain=True), mixed)


def test_rules_that_cannot_apply_say_why():
    with pytest.raises(Unavailable, match="at least 3"):
        rules.james_stein(pair_of([0], [1], 2, 1))
    for rule in (rules.empirical_mse, criteria.fmac, criteria.fmlc):
        with pytest.raises(Unavailable, match="focus"):
            rule(pair_of([0, 0], [1, 1], 2 * np.eye(2), np.eye(2)))


def expectation(function, mean, sd):
    return integrate.quad(
        lambda x: function(x) * stats.norm.pdf(x, mean, sd), mean - 14 * sd, mean + 14 * sd, points=[0]
    )[0]


@pytest.mark.parametrize("p", [1, 1.5, 2, 3, 4])
@pytest.mark.parametrize("bias", [0, -0.7, 6])
def test_plug_in_risks_agree_with_quadrature(p, bias):
    assert criteria.lp(pair_of([0], [bias], 2, 0.8), p) == pytest.approx(
        expectation(lambda x: abs(x) ** p, bias, 0.8**0.5)
    )


@pytest.mark.parametrize(
    ("criterion", "loss"),
    [
        (criteria.fmsc, np.square),
        *((partial(criteria.fmlc, c=c), lambda x, c=c: np.exp(c * x) - c * x - 1) for c in (0.5, -1)),
    ],
)
def test_fmsc_and_fmlc_are_unbiased_for_their_risks(criterion, loss):
    mean = expectation(lambda estimate: criterion(pair_of([0], [estimate], 2, 0.8)), 0.6, 1.2**0.5)
    assert mean == pytest.approx(expectation(loss, 0.6, 0.8**0.5))


def test_limit_risks_agree_with_the_papers_formula():
    """De Chaisemartin and D'Haultfœuille (4.4) and (4.8), integrated by scipy."""
    gaps = np.array([0, 1, 2.7])
    integral = limit.Integral(pair_of([0], [0], 1, 0).joint, None, *limit.scalar_quadrature())
    change = integral.risk_change(rules.empirical_mse, gaps[:, None])
    for g, ours in zip(gaps, change.at(np.array([0.4])), strict=True):
        assert ours == pytest.approx(expectation(lambda x, g=g: (f := x / (1 + x * x)) * (f + 2 * (g + 0.4 - x)), g, 1))


def gaussian_pairs(gap, count=1500, size=4):
    rng = np.random.default_rng(7)
    v1, v2, cross = np.diag(np.arange(2.0, 2 + size)), 0.3 * np.eye(size), 0.2 * np.eye(size)
    draws = rng.multivariate_normal(np.zeros(2 * size), np.block([[v1, cross], [cross, v2]]), size=(1, count))
    return pair_of(draws[..., :size], draws[..., size:] + gap, v1, v2, cross)


def test_limit_risks_agree_with_simulation_for_a_vector():
    pair, gap = gaussian_pairs(1.0, 200_000), np.ones((1, 4))
    pair.loss = np.diag([1.0, 2, 0, 1])
    error = pair.robust + rules.weigh(rules.general, pair)[..., None] * pair.difference
    simulated = ((error**2 - pair.robust**2) @ np.diag(pair.loss)).mean()
    normals = stats.norm.ppf(stats.qmc.Sobol(4, rng=0).random(2**14))
    found = limit.Integral(pair.joint, pair.loss, normals, np.full(2**14, 2.0**-14)).risk_change(rules.general, gap)
    assert found.unbiased.item() == pytest.approx(simulated, rel=0.02)


def coverage(ends):
    return ((ends[0] <= 0) & (ends[1] >= 0)).mean(axis=(0, 1))


@pytest.mark.parametrize("gap", [0, 1, 2.5, 50])
def test_two_step_and_conservative_intervals_cover_in_the_limit_experiment(gap):
    pair = gaussian_pairs(gap)
    assert coverage(two_step_interval(rules.general, pair, pair.joint, 0.95, np.arange(1500), 1000, 12)).min() >= 0.95
    assert coverage(intervals.conservative(pair, rules.weigh(rules.general, pair), 0.95)).min() >= 0.95


def test_the_naive_interval_does_not():
    pair = gaussian_pairs(2.5, 20_000)
    weight = rules.weigh(rules.general, pair)
    errors = intervals.root_of(pair.joint.mixed_variances(weight))
    assert coverage(intervals.normal(pair.robust + weight[..., None] * pair.difference, errors, 0.95)).min() < 0.9


@pytest.mark.parametrize(
    ("rule", "size"),
    [(rules.general, 4), (rules.james_stein, 4), (partial(rules.empirical_mse, lambda_=2), 1), (rules.general, 2)],
)
@pytest.mark.parametrize("shifted", [True, False])
@pytest.mark.parametrize(("draws", "points"), [(500, 8), (203, 11)])
def test_the_two_step_kernel_agrees_with_its_plain_twin(rule, size, shifted, draws, points):
    pair = gaussian_pairs(0.7, 3, size)
    pair.loss = np.eye(size) + 0.05
    ends = [
        two_step_interval(each, pair, pair.joint, 0.9, np.arange(3), draws, points, shifted)
        for each in (rule, partial(rules.weigh, rule))
    ]
    np.testing.assert_allclose(*ends, rtol=1e-9)


def test_the_default_number_of_points_settles_the_ends():
    pair = gaussian_pairs(0.5, 20)
    few, many = (
        np.subtract(*two_step_interval(rules.general, pair, pair.joint, 0.95, np.arange(20), 1000, p))
        for p in (24, 1000)
    )
    assert (few / many).mean() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("rank", [5, 60])
def test_working_sets_reach_the_minimum_over_all_candidates(rank):
    rng = np.random.default_rng(rank)
    root, linear = rng.normal(size=(3, 200, rank)) + 0.3, rng.uniform(0, 2, (3, 200))
    weights = simplex.least_squares(root, linear)
    slopes = (root @ (root.mT @ weights[..., None]))[..., 0] + linear
    # No candidate's slope is below that of those in use, which makes it the minimum of a convex function.
    np.testing.assert_allclose((weights * slopes).sum(axis=1), slopes.min(axis=1), atol=1e-3)
    assert weights.sum(axis=1) == pytest.approx(1) and (weights >= 0).all()


def test_joint_roots_give_what_the_whole_covariance_gives():
    rng = np.random.default_rng(0)
    columns, gradient, shares = rng.normal(size=(2, 30, 12)), rng.normal(size=(2, 2, 3)), rng.dirichlet(np.ones(4), 2)
    factors, loss = 1 + np.minimum.outer(np.arange(4.0), np.arange(4.0)), np.array([[2, 0.5], [0.5, 1]])
    whole = (columns.mT @ columns).reshape(2, 4, 3, 4, 3)
    whole = np.einsum("sak,jl,sjklm,sbm->sjalb", gradient, factors, whole, gradient)
    roots = JointRoots.of(columns, factors).focused(gradient)
    root = roots.root_of_traces(np.linalg.cholesky(loss))
    np.testing.assert_allclose(root @ root.mT, np.einsum("ab,sjalb->sjl", loss, whole))
    joint = roots.of_first_and_average(shares)
    np.testing.assert_allclose(joint.robust, whole[:, 0, :, 0])
    np.testing.assert_allclose(joint.cross, np.einsum("salb,sl->sab", whole[:, 0], shares))
    np.testing.assert_allclose(joint.efficient, np.einsum("sj,sjalb,sl->sab", shares, whole, shares))
