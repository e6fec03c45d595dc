import numpy as np
import pytest
from scipy import stats

import sims
from estimators.fitting import gmm
from estimators.fitting.many import ManyInstrumentFit, Screening
from estimators.models.linear_moments import LinearMoments
from tests.support import NORMAL, iv_sample, new_study, run


def test_homoskedastic_optimal_weights_give_two_stage_with_orthogonal_instruments():
    sample = iv_sample(0, k=1, p=5)
    moments = LinearMoments(sample.y, sample.x, np.linalg.qr(sample.z)[0])
    ours = ManyInstrumentFit(moments, {}, "optimal", homoskedastic=True)
    np.testing.assert_allclose(ours.params, gmm.two_stage(moments).params, rtol=1e-10)


@pytest.mark.parametrize("weights", ["equal", "inverse_variance", "optimal"])
def test_with_one_instrument_the_average_is_neweys_estimator(weights):
    moments = iv_sample(1, p=2).moments()
    ours, newey = ManyInstrumentFit(moments, {0: 0}, weights), gmm.series_iv(moments)
    np.testing.assert_allclose(ours.params, newey.params, rtol=1e-9)
    np.testing.assert_allclose(ours.cov, newey.cov, rtol=1e-8)


def test_neweys_estimator_is_two_stage():
    moments = iv_sample(2).moments()
    np.testing.assert_allclose(gmm.series_iv(moments).params, gmm.two_stage(moments).params, rtol=1e-10)


@pytest.mark.parametrize("k", [2, 3])
def test_the_optimal_average_attains_the_efficient_gmm_variance(k):
    """Proposition 1. Equal weights do not."""
    moments = iv_sample(3, n=100_000, replications=1, k=k, p=5).moments()
    two_stage = gmm.two_stage(moments)
    bound = np.diagonal(gmm.two_step_gmm(moments, two_stage.params).cov[0, 0])[1:]
    variances = {
        each: np.diagonal(ManyInstrumentFit(moments, {0: 0}, each).cov[0, 0])[1:] for each in ("optimal", "equal")
    }
    np.testing.assert_allclose(variances["optimal"], bound, rtol=1e-3)
    assert (variances["equal"] > 1.05 * bound).all()


def test_standard_errors_match_the_spread():
    ours = ManyInstrumentFit(iv_sample(4, n=1000, replications=1500, strength=1).moments(), {0: 0}, "inverse_variance")
    np.testing.assert_allclose(np.sqrt(np.diagonal(ours.cov[0].mean(axis=0))), ours.params[0].std(axis=0), rtol=0.07)


def test_more_instruments_than_observations_still_give_weights_that_sum_to_one():
    ours = ManyInstrumentFit(iv_sample(5, n=15, p=31).moments(), {0: 0})
    np.testing.assert_allclose(ours.weights.sum(axis=-3), 1)


def test_screening_keeps_the_largest_t_statistics():
    moments = iv_sample(6, replications=1, p=7).moments()
    every = ManyInstrumentFit(moments, {0: 0}, "equal")
    singles = every.singles.ravel()
    t = np.abs(singles) / np.sqrt(every.single_cov.ravel())
    for screening, kept in (
        (Screening(largest=2), np.argsort(t)[-2:]),
        (Screening(above=np.median(t)), t > np.median(t)),
    ):
        assert ManyInstrumentFit(moments, {0: 0}, "equal", screening=screening).params[0, 0, 1] == pytest.approx(
            singles[kept].mean()
        )
    assert np.isnan(ManyInstrumentFit(moments, {0: 0}, screening=Screening(above=1e9)).params).all()


def test_the_quantile_location_estimator():
    """Example 4: its V is known, and with normal data the optimal average is nearly as good as the mean."""
    x, levels = np.random.default_rng(0).normal(3, 1, 40_001), np.arange(1, 10) / 10
    offsets = stats.norm.ppf(levels)
    moments = [lambda theta, x, u=u, c=c: (x <= theta + c) - u for u, c in zip(levels, offsets, strict=True)]
    slopes = [lambda theta, x, c=c: np.full(len(x), stats.norm.pdf(c)) for c in offsets]
    v = (np.minimum.outer(levels, levels) - np.outer(levels, levels)) / np.outer(*[stats.norm.pdf(offsets)] * 2)
    expected = (np.linalg.inv(v).sum() * len(x)) ** -0.5
    for result in (
        sims.average_moments(moments, x, 0, jacobians=slopes),
        sims.average_moments(moments, x, 0, step=0.05),
    ):
        np.testing.assert_allclose(result.singles["estimate"], np.quantile(x, levels) - offsets, atol=1e-3)
        assert result.std_errors.item() == pytest.approx(expected, rel=0.03)
        assert result.params.item() == pytest.approx(x.mean(), abs=expected)
    assert len(result.plot().axes[0].lines[0].get_xdata()) == 9


def test_a_users_nonlinear_moments_agree_with_the_linear_estimator():
    moments = iv_sample(7, n=3000, replications=1, p=4, strength=1).moments()
    y, x, z = moments.y[0, 0], moments.x[0, 0], moments.z[0, 0]
    functions = [lambda theta, _, j=j: z[:, [0, j]] * (y - x @ np.exp(theta))[:, None] for j in (1, 2, 3)]
    ours, linear = sims.average_moments(functions, None, [0.1, 0.1]), ManyInstrumentFit(moments, {0: 0})
    np.testing.assert_allclose(np.exp(ours.singles["estimate"].to_numpy()[1::2]), linear.singles.ravel(), rtol=1e-6)
    assert np.exp(ours.params.iloc[1]) == pytest.approx(linear.params[0, 0, 1], abs=2e-3)
    assert np.exp(ours.params.iloc[1]) * ours.std_errors.iloc[1] == pytest.approx(
        np.sqrt(linear.cov[0, 0, 1, 1]), rel=0.02
    )


def test_on_moments_the_order_of_the_coefficients_does_not_matter(tmp_path):
    """The shared moment, in w, tells nothing about the slope of x."""
    draws = {"z": NORMAL | {"size": 3}, "w": NORMAL, "v": NORMAL, "e": NORMAL}
    dgp = {"draws": draws, "equations": {"x": "sum(z) + v", "y": "x + w + v + e"}}

    def errors(order):
        model = {
            "coefficients": {name: {"truth": 1} for name in order},
            "moments": ["(y - a * x - b * w) * concat(w, z)"],
        }
        sections = {"dgp": dgp, "model": model | {"focus": ["a", "b"]}, "estimators": {"it": {"method": "many_iv"}}}
        report = {"measures": ["rmse", "mean_standard_error"]}
        return run(new_study(tmp_path, replications=200, grid={"n": [1000]}, report=report, **sections))["value"]

    np.testing.assert_allclose(errors("ab"), errors("ba"), rtol=0.01)
