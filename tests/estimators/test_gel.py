import numpy as np
import pytest
from linearmodels.iv import IVGMMCUE
from scipy import stats

import sims
from estimators.averaging import criteria
from estimators.fitting.gel import gel
from estimators.inference import covariance
from estimators.models.linear_moments import LinearMoments
from estimators.numerics.search import ON_EDGE
from tests.support import iv_sample, pair_of

BOX = np.array([-9.0]), np.array([11.0])
#: From linearmodels 7.1 and R's gmm 1.7-1: the coefficient on educ, and J or the likelihood ratio.
MROZ = {"cue": (0.0803259, 1.041198), "el": (0.0795509, 1.080972), "et": (0.0799410, 1.067407)}


@pytest.mark.parametrize("method", MROZ)
def test_mroz_values(mroz, method):
    result = sims.fit(
        mroz, "lwage ~ 1 + exper + expersq + [educ ~ motheduc + fatheduc + huseduc]", method=method, errors="hc0"
    )
    found = result.params.at["educ", "valid"], result.j_tests.at["valid", "statistic"]
    assert found == pytest.approx(MROZ[method], abs=1e-6)


@pytest.mark.parametrize("method", MROZ)
@pytest.mark.parametrize("analytic", [False, True])
def test_mroz_values_from_nonlinear_moments(mroz, method, analytic):
    data = mroz.dropna().assign(one=1.0)
    x, z = (
        data[["one", "exper", "expersq", "educ"]].to_numpy(),
        data[["one", "exper", "expersq", "motheduc", "fatheduc", "huseduc"]].to_numpy(),
    )

    def moments(theta, y):
        return z * (y - x @ np.append(theta[:3], np.exp(theta[3])))[:, None]

    def jacobian(theta, y):
        return -z[:, :, None] * (x * [1, 1, 1, np.exp(theta[3])])[:, None, :]

    result = sims.fit_gel(
        moments,
        data["lwage"].to_numpy(),
        [0, 0.04, 0, -2.5],
        method=method,
        jacobian=jacobian if analytic else None,
        errors="hc0",
    )
    assert result.converged and result.df == 2
    assert (np.exp(result.params.iloc[3]), result.statistic) == pytest.approx(MROZ[method], abs=1e-6)


def test_scalar_cue_agrees_with_linearmodels():
    sample = iv_sample(0, k=1)
    ours, theirs = (
        gel(sample.moments(), "cue"),
        IVGMMCUE(sample.y[0, 0], None, sample.x[0, 0], sample.z[0, 0], center=False).fit(),
    )
    assert (ours.params[0, 0, 0], ours.cov[0, 0, 0, 0]) == pytest.approx(
        (theirs.params.item(), theirs.cov.iloc[0, 0]), rel=1e-4
    )
    assert ours.j_stat[0, 0] <= theirs.j_stat.stat + 1e-10


def test_scalar_cue_is_global_on_samples_with_several_minima():
    moments, grid = iv_sample(1, n=30, replications=150, k=1, p=12, strength=0.05).moments(), np.linspace(-9, 11, 2001)
    values = []
    for theta in grid:
        scores = moments.z[0] * (moments.y[0] - theta * moments.x[0, ..., 0])[..., None]
        total = scores.sum(axis=1)
        values.append(np.einsum("ri,ri->r", total, np.linalg.solve(scores.mT @ scores, total[..., None])[..., 0]))
    values, ours = np.array(values), gel(moments, "cue", BOX)
    assert (((values[1:-1] < values[:-2]) & (values[1:-1] < values[2:])).sum(axis=0) > 1).sum() > 30
    assert (ours.j_stat[0] <= values.min(axis=0) + 1e-8).all()
    edge = next(note.where[0] for note in ours.notes if note.message == ON_EDGE)
    assert edge.any() and (edge == np.isin(values.argmin(axis=0), [0, 2000])).all()


@pytest.mark.parametrize("method", ["el", "et"])
def test_zero_outside_the_hull_is_reported(method):
    x = np.random.default_rng(0).uniform(size=50)
    result = sims.fit_gel(lambda theta, x: np.column_stack([x - theta, x**2 + 1]), x, 0.5, method=method)
    assert result.outside_hull and not result.converged and result.params.isna().all()


@pytest.mark.parametrize("method", MROZ)
def test_an_estimate_on_the_edge_is_reported(method):
    x = np.random.default_rng(0).normal(size=200)
    result = sims.fit_gel(lambda theta, x: x - theta, x, 0.5, method=method, bounds=(0.3, 1))
    assert result.converged and result.on_edge and result.params.item() == 0.3


def test_tau_hat_and_fmsc_under_local_misspecification():
    """Theorem 3.1 and Corollary 3.2. Here U_v = 1, U_S = 2 and τ = −δ, so the bias is δ/2 with an estimate of variance ½."""
    rng, n, count, delta = np.random.default_rng(0), 1000, 4000, 1.5
    z1, z2, w, v, e = rng.normal(size=(5, count, n))
    x = (0.8 * z1 + 0.6 * z2 + w + 0.3 * v)[..., None]
    z = np.stack([z1, z2, w + delta / np.sqrt(n) * e], axis=-1)
    valid, full = (gel(LinearMoments(x[..., 0] + e, x, z[..., :width]), "cue") for width in (2, 3))
    joint, step = covariance.under_efficiency(valid, full, valid.params, centred=False)
    assert stats.kstest(np.sqrt(n) * step.ravel(), stats.norm(delta / 2, np.sqrt(0.5)).cdf).pvalue > 1e-3
    pair = pair_of(valid.params, full.params, 1, 1, n=n)
    pair.joint, pair.bias = joint, step
    scores = criteria.fmsc(pair)
    assert scores.mean() == pytest.approx(0.5 + delta**2 / 4, abs=4 * scores.std() / np.sqrt(count))
    assert (n * (full.params - 1) ** 2).mean() == pytest.approx(0.5 + delta**2 / 4, rel=0.08)
