import numpy as np
import pytest
from scipy import special, stats
from scipy.interpolate import BSpline

from dgp import bases, quantiles
from dgp.design import Design
from dgp.graph import evaluate
from dgp.rows import row_definitions


def sample(draws, name, n=20_000, **axes):
    design = Design({"n": n}, {axis: np.array(values) for axis, values in axes.items()}, {}, str)
    design.define(("dgp",), {}, draws, {}, row_definitions(design, None, {}, len(draws)))
    streams = {draw.key: np.random.default_rng(1) for draw in design.draws}
    return evaluate([design.expression(name)], design.axes(slice(None)) | design.standard_draws(streams, 1))[0][:, 0]


@pytest.mark.parametrize(
    ("spec", "law"),
    [
        ({"dist": "normal", "mean": 2, "sd": 3}, stats.norm(2, 3)),
        ({"dist": "t", "df": 3, "scale": 2}, stats.t(3, scale=2)),
        ({"dist": "uniform", "low": -1, "high": 3}, stats.uniform(-1, 4)),
        ({"dist": "exponential", "scale": 2}, stats.expon(scale=2)),
        ({"dist": "gamma", "shape": 2.5, "scale": 2}, stats.gamma(2.5, scale=2)),
        ({"dist": "beta", "a": 2, "b": 5}, stats.beta(2, 5)),
        ({"dist": "logistic", "mean": 1, "scale": 2}, stats.logistic(1, 2)),
        ({"dist": "chi2", "df": 4}, stats.chi2(4)),
        ({"dist": "lognormal", "mean": 1, "sd": 0.5}, stats.lognorm(0.5, scale=np.e)),
    ],
)
def test_distributions_follow_their_laws(spec, law):
    assert stats.kstest(sample({"x": spec}, "x")[0], law.cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("spec", "law"),
    [
        ({"dist": "poisson", "mean": 0.4}, stats.poisson(0.4)),
        ({"dist": "poisson", "mean": 900}, stats.poisson(900)),
        ({"dist": "binomial", "trials": 12, "p": 0.3}, stats.binom(12, 0.3)),
    ],
)
def test_counts_are_the_quantiles_of_their_uniform_draws(spec, law):
    np.testing.assert_array_equal(sample({"x": spec}, "x"), law.ppf(sample({"x": {"dist": "uniform"}}, "x")))


def test_an_argument_may_be_an_earlier_draw():
    draws = {"u": {"dist": "uniform"}, "d": {"dist": "bernoulli", "p": 0.3}, "e": {"dist": "normal", "sd": "1 + d"}}
    design = Design({"n": 40_000}, {}, {}, str)
    design.define(("dgp",), {}, draws, {}, row_definitions(design, None, {}, len(draws)))
    streams = {key: np.random.default_rng(i) for i, key in enumerate(draws)}
    d, e = (
        each.ravel() for each in evaluate([design.scope["d"], design.scope["e"]], design.standard_draws(streams, 1))
    )
    assert (d.mean(), e[d == 0].std(), e[d == 1].std()) == pytest.approx((0.3, 1, 2), rel=0.03)


@pytest.mark.parametrize("cov", [[[1, "r"], ["r", 4]], "diag([1, 4]) + r * (1 - eye(2))"])
def test_covariances_follow_the_axis_and_cells_share_their_draws(cov):
    values = sample({"e, v": {"dist": "normal", "mean": [0, 5], "cov": cov}}, "[e, v]", r=[-1, 1.5])
    for cell, r in zip(values, [-1, 1.5], strict=True):
        np.testing.assert_allclose(np.cov(cell), [[1, r], [r, 4]], atol=0.1)
    np.testing.assert_allclose(values[0, 0], values[1, 0])
    assert values[0, 1].mean() == pytest.approx(5, abs=0.05)


@pytest.mark.parametrize(("size", "degree"), [(4, 3), (15, 3), (6, 1)])
def test_splines_agree_with_scipy(size, degree):
    x = np.random.default_rng(0).normal(size=(1, 2, 50))
    knots = np.pad(np.quantile(x[0, 1], np.linspace(0, 1, size - degree + 1)), degree, mode="edge")
    np.testing.assert_allclose(
        bases.bspline(x, size, degree)[0, 1].T, BSpline.design_matrix(x[0, 1], knots, degree).toarray(), atol=1e-12
    )


def test_the_polynomial_basis_is_orthonormal_and_spans_the_powers():
    x = np.random.default_rng(0).lognormal(size=(1, 1, 200))
    basis, power = bases.polynomial(x, 12)[0, 0], x[0, 0] ** 11
    np.testing.assert_allclose(basis @ basis.T / 200, np.eye(12), atol=1e-10)
    np.testing.assert_allclose(basis.T @ (basis @ power) / 200, power, atol=1e-9 * power.max())


def test_group_means_stay_within_a_sample():
    x, group = np.array([[[1.0, 3, 5], [2, 4, 8]]]), np.array([[[0, 0, 1], [1, 0, 0]]])
    assert bases.group_mean(x, group).tolist() == [[[2, 2, 5], [2, 6, 6]]]


def test_chi_squared_with_one_degree_of_freedom_has_the_draws_of_the_quantile_function():
    drawn = sample({"x": {"dist": "chi2", "df": "k"}}, "x", n=500, k=[1, 3])
    np.testing.assert_allclose(drawn, stats.chi2([[1], [3]]).isf(np.random.default_rng(1).random(500)), rtol=1e-6)


@pytest.mark.parametrize(
    ("exact", "reference", "arguments"),
    [
        *((special.stdtrit, stats.t.ppf, [df]) for df in (0.5, 1, 5, 300)),
        *((special.gammaincinv, stats.gamma.ppf, [shape]) for shape in (0.01, 2, 1e4)),
        *((special.betaincinv, stats.beta.ppf, both) for both in ([0.1, 0.2], [2, 5], [1, 1])),
        (special.chdtri, stats.chi2.isf, [3]),
        *((quantiles.poisson, stats.poisson.ppf, [mean]) for mean in (0.01, 4, 19.9, 1e3, 1e5)),
        *((quantiles.binomial, stats.binom.ppf, both) for both in ([10, 0.3], [1e4, 0.5], [3, 1])),
    ],
)
def test_a_table_of_quantiles_keeps_six_digits_and_counts_whole(exact, reference, arguments):
    u = np.random.default_rng(0).random((1, 20, 500))
    found = quantiles.interpolated(exact, *(np.full((1, 1, 1), each, dtype=float) for each in arguments), u)
    is_count = exact in (quantiles.poisson, quantiles.binomial)
    np.testing.assert_allclose(found, reference(u, *arguments), rtol=0 if is_count else 1e-6, atol=1e-300)
