import numpy as np
import pytest
from scipy import stats

import sims


@pytest.mark.parametrize("step", [0.1, None])
def test_an_average_of_quantiles_ignores_the_origin_and_the_units(step):
    def standardised(mean, sd):
        x = mean + sd * np.random.default_rng(0).normal(size=2000)
        moments = [lambda theta, x, u=u: (x <= theta + sd * stats.norm.ppf(u)) - u for u in np.arange(1, 10) / 10]
        found = sims.average_moments(moments, x, start=mean - sd / 2, step=step and step * sd)
        return (found.params.item() - mean) / sd, found.std_errors.item() / sd

    usual = standardised(3, 1)
    assert usual[1] == pytest.approx(2000**-0.5, rel=0.12)
    for mean, sd in ((0, 1), (100, 1), (3e-6, 1e-6)):
        assert standardised(mean, sd) == pytest.approx(usual, abs=2e-3)


@pytest.mark.parametrize("method", ["cue", "el", "et"])
def test_a_search_finds_the_estimate_or_says_that_it_failed(method):
    z, (v, e) = np.random.default_rng(1).normal(size=(500, 3)), np.random.default_rng(2).normal(size=(2, 500))
    x = 0.4 * z.sum(axis=1) + 0.5 * v
    y, instruments = np.exp(0.5 + 0.7 * x + 0.3 * (v + e) - 0.09), np.c_[np.ones(500), z]

    def moments(theta, _):
        return instruments * (y * np.exp(-theta[0] - theta[1] * x) - 1)[:, None]

    near, *others = (
        sims.fit_gel(moments, y, start, method=method) for start in ((0.5, 0.7), (1, 1), (0, 0), (5, -3), (-14, 10))
    )
    assert near.converged and near.params.tolist() == pytest.approx([0.5, 0.7], abs=0.06)
    for each in others:
        assert each.params.tolist() == pytest.approx(near.params.tolist(), abs=1e-5) if each.converged else each.notes


def test_a_list_of_scalar_starts():
    x = np.random.default_rng(0).normal(3, 1, 500)
    one, many = (
        sims.fit_gel(lambda t, x: np.c_[x - t, (x - t) ** 2 - 1], x, start) for start in (2.5, [1.0, 2.5, 4.0])
    )
    assert many.params.tolist() == pytest.approx(one.params.tolist())


def test_bad_options_are_refused_by_name():
    x, mean = np.random.default_rng(0).normal(3, 1, 50), lambda t, x: x - t
    with pytest.raises(sims.InputError, match="`keep`: must be"):
        sims.average_moments([mean, mean], x, 2.5, keep=0)
    with pytest.raises(sims.InputError, match="a name twice"):
        sims.fit_gel(lambda t, x: np.c_[x - t[0], x**2 - t[1]], x, [3, 10], names=["a", "a"])
    with pytest.raises(sims.InputError, match="no moment condition could be solved"):
        sims.average_moments([lambda t, x: x**2 + 1], x, 2.5)
