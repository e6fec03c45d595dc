from itertools import product

import numpy as np
import pytest
import statsmodels.api as sm

from dgp.bases import bspline
from estimators.averaging import rules
from estimators.averaging.pair import Joint, Pair
from estimators.failures import Unavailable
from estimators.fitting.least_squares import LeastSquaresFit
from estimators.fitting.series import Basis, series
from estimators.inference import covariance
from estimators.models.sample import Mixture


def data(n=300, seed=0):
    rng = np.random.default_rng(seed)
    x = 1 + rng.normal(size=(n, 3))
    return x, 3 * x[:, 0] + np.sin(x[:, 1]) + x[:, 1] * x[:, 2] + rng.normal(size=n) * (0.5 + np.abs(x[:, 0]))


def fit(x, y, basis, **options):
    return series(y[None, None], x[None, None], range(x.shape[1]), [0], basis, **options)


@pytest.mark.parametrize("errors", ["hc0", "hc1", "hc2", "hc3", "classical"])
def test_the_series_agrees_with_statsmodels_on_raw_powers(errors):
    x, y = data()
    powers = [p for p in product(range(5), repeat=3) if sum(p) <= 3 or sum(p) == max(p)]
    raw = np.column_stack([np.prod(x**p, axis=1) for p in powers])
    expected = sm.OLS(y, raw).fit(cov_type="nonrobust" if errors == "classical" else errors.upper())
    ours, place = fit(x, y, Basis((0, 1, 2), 3, own_powers=4), errors=errors), powers.index((1, 0, 0))
    assert ours.terms == len(powers)
    assert (ours.params.item(), np.sqrt(ours.cov.item())) == pytest.approx(
        (expected.params[place], expected.bse[place]), rel=1e-8
    )


def test_splines_agree_with_another_basis_of_the_same_space():
    x, y = data()
    expected = sm.OLS(y, np.column_stack([x[:, 0], bspline(x[None, None, :, 1], 7)[0, 0].T])).fit(cov_type="HC0")
    ours = fit(x[:, :2], y, Basis((1,), 3, knots=3))
    assert (ours.params.item(), np.sqrt(ours.cov.item())) == pytest.approx(
        (expected.params[0], expected.bse[0]), rel=1e-8
    )


@pytest.mark.parametrize("errors", ["hc3", "classical"])
def test_a_mixture_of_outcomes_gets_the_results_of_separate_fits(errors):
    x, y = data()
    mixture = Mixture(np.array([[1, 0], [1, 0.5], [-2, 3]]), np.stack([y, y**2])[:, None])

    def results(outcome):
        fits = (
            series(outcome, x[None, None], range(3), [0], Basis((1, 2)), errors=errors),
            LeastSquaresFit(outcome, x[None, None]),
        )
        joints = covariance.by_influence(*fits, 1), covariance.at_robust_residuals(*fits, 1)
        arrays = [
            fits[0].params,
            fits[0].reweighted(0, lambda: np.arange(300)[None] % 3),
            *(part for j in joints for part in vars(j).values() if part is not None),
        ]
        return np.column_stack([array.ravel() for array in arrays])

    expected = np.concatenate([results(each[None]) for each in mixture.mixed()])
    for together in (mixture, mixture.mixed()):
        np.testing.assert_allclose(results(together), expected, rtol=1e-9)


def test_basis_sizes():
    every = tuple(range(8))
    assert Basis(every, 4).size(8) == 495
    assert Basis(every, 3, own_powers=4).size(8) == 173
    assert Basis(every, 4, interactions=2).size(8) == 201
    assert Basis(every, 4, groups=tuple((j, j + 4) for j in range(4))).size(8) == 57


def test_badly_scaled_and_skewed_powers_stay_accurate():
    rng = np.random.default_rng(1)
    skewed, x = rng.lognormal(size=500), rng.normal(size=500)
    y = 2.5 * x + (skewed / skewed.max()) ** 9 - skewed
    ours = fit(np.column_stack([x, 1e9 + 1e7 * skewed]), y, Basis((1,), 9))
    assert ours.params.item() == pytest.approx(2.5, abs=1e-9)


def test_leave_one_out_picks_the_degree_that_refitting_picks():
    x, y = data(n=60)

    def error(degree):
        raw = np.column_stack([x[:, 0], x[:, 2], np.vander(x[:, 1], degree + 1)])
        return sum((y[i] - raw[i] @ np.linalg.lstsq(np.delete(raw, i, 0), np.delete(y, i))[0]) ** 2 for i in range(60))

    best = min(range(1, 6), key=error)
    ours = fit(x, y, Basis((1,)), degrees=range(1, 6))
    assert ours.diagnostics["degree"].item() == best
    assert ours.cov.item() == pytest.approx(fit(x, y, Basis((1,), best)).cov.item())


def test_more_terms_than_observations_are_refused_with_both_counts():
    with pytest.raises(Unavailable, match=r"35 terms .* 30 observations"):
        fit(*data(n=30), Basis((0, 1, 2), 4))


def test_weighted_least_squares_agrees_with_statsmodels():
    x, y = data()
    weights = np.maximum(x[:, 1], 0)
    ours = LeastSquaresFit(y[None, None], x[None, None], weights=weights[None, None])
    expected = sm.WLS(y, x, weights).fit(cov_type="HC0")
    np.testing.assert_allclose(ours.params[0, 0], expected.params)
    np.testing.assert_allclose(ours.cov[0, 0], expected.cov_params())


def test_resampling_by_counts_is_refitting():
    x, y = data()
    rows = np.random.default_rng(0).integers(300, size=300)
    ours = fit(x, y, Basis((0, 1, 2), 3)).reweighted(0, lambda: np.bincount(rows, minlength=300)[None])
    assert ours.item() == pytest.approx(fit(x[rows], y[rows], Basis((0, 1, 2), 3)).params.item(), rel=1e-9)


def bootstrapped(estimates, resampled):
    return Joint.of_influence(*np.split(covariance.truncated_root(estimates, resampled, 1.0), 2, axis=-1))


def test_bootstrap_and_influence_weights_agree_at_large_n():
    x, y = data(n=8000)
    y = y - x[:, 1] * x[:, 2]
    fits = fit(x, y, Basis((0, 1, 2), 2)), LeastSquaresFit(y[None, None], sm.add_constant(x, prepend=False)[None, None])
    counts = np.random.default_rng(0).multinomial(8000, np.full(8000, 1 / 8000), size=1500)
    drawn = (
        np.concatenate([each.params[..., :1] for each in fits], axis=-1),
        np.concatenate([each.reweighted(0, lambda: counts)[None, ..., :1] for each in fits], axis=-1),
    )
    joints = covariance.by_influence(*fits, 1), bootstrapped(*drawn)
    weights = [
        rules.weigh(rules.general, Pair(fits[0].params, fits[1].params[..., :1], lambda j=j: j)).item() for j in joints
    ]
    assert 0.1 < weights[0] < 1
    assert weights[1] == pytest.approx(weights[0], abs=0.05)


def test_the_bootstrap_truncates_as_shao_does():
    joint = bootstrapped(np.array([2.0, 0.0]), np.array([[12.0, 1], [-8, -1]]))
    assert (joint.robust.item(), joint.efficient.item(), joint.cross.item()) == pytest.approx((4, 0.05**2, 0.1))
