from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS, IVGMM

import sims
from estimators.fitting import gmm
from estimators.fitting.gel import gel
from estimators.fitting.least_squares import LeastSquaresFit
from estimators.inference import covariance
from estimators.models.linear_function import LinearFunction
from estimators.models.linear_moments import LinearMoments
from estimators.models.nonlinear_moments import NonlinearMoments, Space
from estimators.numerics.linalg import join_columns
from estimators.speed import plain_twins
from sims.study.tuned.added_moments import extend, partial_out
from tests.support import iv_sample

CLOSE = {"rtol": 1e-8, "atol": 1e-12}


def reference(kind, sample, replication, **options):
    z = sample.moments((0, 1)).z[0, replication]
    return kind(sample.y[0, replication], None, sample.x[0, replication], z, **options)


@pytest.mark.parametrize("k", [1, 3])
@pytest.mark.parametrize(
    ("errors", "theirs"),
    [("hc0", {}), ("hc1", {"debiased": True}), ("classical", {"cov_type": "unadjusted", "debiased": True})],
)
def test_two_stage_agrees_with_linearmodels(k, errors, theirs):
    sample = iv_sample(1, k=k)
    fit, expected = gmm.two_stage(sample.moments((0, 1)), errors), reference(IV2SLS, sample, 2).fit(**theirs)
    np.testing.assert_allclose(fit.params[0, 2], expected.params, **CLOSE)
    np.testing.assert_allclose(fit.cov[0, 2], expected.cov, **CLOSE)
    efficient = reference(IVGMM, sample, 2, debiased=errors == "hc1")
    j = expected.sargan.stat if errors == "classical" else efficient.fit().j_stat.stat
    assert fit.j_stat[0, 2] == pytest.approx(j, rel=1e-8)


@pytest.mark.parametrize("k", [1, 3])
@pytest.mark.parametrize("centred", [True, False])
@pytest.mark.parametrize("first", ["2sls", "identity"])
def test_two_step_agrees_with_linearmodels(k, centred, first):
    sample = iv_sample(2, k=k)
    fit = gmm.two_step_gmm(sample.moments((0, 1)), sample.first_step(first == "identity", (0, 1)), centred)
    weight = np.eye(6) if first == "identity" else None
    expected = reference(IVGMM, sample, 1, center=centred).fit(initial_weight=weight)
    np.testing.assert_allclose(fit.params[0, 1], expected.params, **CLOSE)
    np.testing.assert_allclose(fit.cov[0, 1], expected.cov, **CLOSE)
    assert (fit.j_stat[0, 1], fit.j_df) == pytest.approx((expected.j_stat.stat, expected.j_stat.df), rel=1e-8)


def test_a_singular_sample_fails_alone():
    sample = iv_sample(3)
    sample.x[0, 1, :, 1] = 2
    fit = gmm.two_stage(sample.moments())
    assert np.isnan(fit.params).any(axis=-1).tolist() == fit.notes[0].where.tolist() == [[False, True, False]]


def test_two_stage_is_ols_with_more_instruments_than_observations():
    sample = iv_sample(4, n=15, p=31)
    np.testing.assert_allclose(
        gmm.two_stage(sample.moments()).params, LeastSquaresFit(sample.y, sample.x).params, rtol=1e-9
    )


def test_joint_covariances_match_the_spread_of_the_pair():
    sample = iv_sample(5, n=1500, replications=1500, k=1, strength=1)
    first = sample.first_step(False)
    fits = [gmm.two_step_gmm(sample.moments(suspects), first) for suspects in ((), (0, 1))]
    spread = np.cov([fit.params.ravel() for fit in fits])
    joints = covariance.by_influence(*fits, 1), covariance.at_robust_residuals(*fits, 1)
    for joint in (*joints, covariance.under_efficiency(*fits, fits[0].params, True)[0]):
        means = [part.mean() for part in (joint.robust, joint.efficient, joint.cross)]
        np.testing.assert_allclose(means, [spread[0, 0], spread[1, 1], spread[0, 1]], rtol=0.13)


@pytest.mark.parametrize(("k", "added"), [(1, 1), (2, 5), (3, 1), (6, 6), (9, 4)])
@pytest.mark.parametrize("collinear", [0, 0.9999])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_kernel_agrees_with_gmm_replication_by_replication(k, added, collinear, weighted):
    rng, sample = np.random.default_rng(k), iv_sample(6, n=60, replications=37, k=k, p=k + 2, q=added + 2)
    y, x, z = sample.y[0], sample.x[0], sample.z[0] * np.logspace(-4, 4, k + 2)
    basis = (1 - collinear) * sample.suspect[0] + collinear * sample.z[0, ..., -1:]
    valid, every = LinearMoments(y, x, z), LinearMoments(y, x, join_columns([z, basis]))
    at, loadings = gmm.two_stage(valid).params, rng.normal(size=(3, added, added + 2))
    loadings[1, :-2] = loadings[0, :-2]  # the kernel keeps what neighbours share
    root = rng.normal(size=(max(k - 1, 1), k)) if weighted else None
    found = extend(partial_out(every, valid, every.omega(at, True)), loadings, k, root, ["top_gain", "gain_matrix"])
    for cell, each in enumerate(loadings):
        full = LinearMoments(y, x, join_columns([z, basis @ each.T]))
        first, second = (moments.minimise(moments.omega(at, True)) for moments in (valid, full))
        gain = first.bread - second.bread if root is None else root @ (first.bread - second.bread) @ root.T
        close = {"rtol": 2e-3, "atol": 1e-5} if collinear else {"rtol": 1e-7, "atol": 1e-11}
        usable = np.isfinite(second.objective) & np.isfinite(found.j_stat[cell])
        assert usable.mean() > (0.9 if collinear else 0.999)
        np.testing.assert_allclose(found.params[cell][usable], second.params[usable], **close)
        np.testing.assert_allclose(found.j_stat[cell][usable], second.objective[usable], **close)
        np.testing.assert_allclose(found.gain[cell][usable], np.trace(gain[usable], axis1=1, axis2=2), **close)
        np.testing.assert_allclose(found.matrix[cell][usable], gain[usable], **close)
        np.testing.assert_allclose(found.top_gain[cell][usable], np.linalg.eigvalsh(gain[usable])[:, -1], **close)


@pytest.mark.parametrize("centred", [False, True])
def test_the_kernels_for_one_regressor_agree_with_their_plain_twins(centred):
    def results():
        sample = iv_sample(8, n=50, replications=37, k=1)
        sample.z[0, 5, :, 1] = sample.z[0, 5, :, 0]
        moments, at = sample.moments((0, 1)), np.linspace(0, 2, 37)[None, :, None]
        return [*vars(moments.step_at(at, centred, at)).values(), moments.quadratic]

    with plain_twins():
        expected = results()
    for found, each in zip(results(), expected, strict=True):
        np.testing.assert_allclose(found, each, rtol=1e-9, atol=1e-12)
    assert np.isnan(expected[0]).sum() == 1


@pytest.mark.parametrize("centred", [False, True])
@pytest.mark.parametrize("form", [nullcontext, plain_twins])
def test_a_variance_made_of_rounding_is_singular(form, centred):
    """IV on a dummy with one row fits that row, so Ω is zero. With a second row it is not."""
    x, y = np.random.default_rng(3).normal(size=(2, 1, 60, 10))
    with form():
        for rows, fails in ((1, True), (2, False)):
            moments = LinearMoments(
                y, x[..., None], np.broadcast_to(np.arange(10.0)[:, None] < rows, (1, 60, 10, 1)) * 1.0
            )
            fit = gmm.two_step_gmm(moments, moments.two_stage.params, centred)
            expected = np.nan if fails else y[..., :rows].sum(axis=-1) / x[..., :rows].sum(axis=-1)
            np.testing.assert_allclose(fit.params[..., 0], expected)


def with_a_dummy(seed, rows, outcome_there=1):
    """The dummy's `rows` have no other instrument, so they say nothing about the slope."""
    rng = np.random.default_rng(seed)
    (a, b, c, v, e), dummy = rng.normal(size=(5, 60)), np.arange(60) < rows
    a, b, c = (each * ~dummy for each in (a, b, c))
    x = a + b + c + v * (1 if rows > 1 else ~dummy)
    y = (x + v + e) * np.where(dummy, outcome_there, 1)
    return pd.DataFrame({"y": y, "x": x, "d": 0.3 * dummy, "a": a, "b": b, "c": c, "g": np.arange(60) // 3})


DUMMY_FORMULA = "y ~ 0 + d + [x ~ a + b + c]"
#: One row; one cluster; and one cluster whose outcome is zero.
FITTED_EXACTLY = [((1,), {}), ((3,), {"cluster": "g"}), ((3, 0), {"cluster": "g"})]


@pytest.mark.parametrize(("design", "options"), FITTED_EXACTLY)
@pytest.mark.parametrize("seed", range(6))
def test_a_dummy_that_fits_its_only_row_or_cluster_leaves_no_j(seed, design, options):
    data = with_a_dummy(seed, *design)
    fit = sims.fit(data, DUMMY_FORMULA, **options)
    without = IV2SLS.from_formula("y ~ 0 + [x ~ a + b + c]", data[data.d == 0]).fit()
    assert fit.params.at["x", "valid"] == pytest.approx(without.params["x"])
    assert np.isnan(fit.j_tests.at["valid", "statistic"])
    for method in ("cue", "et"):
        with pytest.raises(sims.InputError, match="singular"):
            sims.fit(data, DUMMY_FORMULA, method=method, **options)


@pytest.mark.parametrize(("rows", "options"), [(2, {}), (6, {"cluster": "g"})])
def test_a_dummy_with_two_rows_or_clusters_has_its_j(rows, options):
    data = with_a_dummy(0, rows)
    theirs = {"weight_type": "clustered", "clusters": data.g} if options else {}
    expected = IVGMM.from_formula(DUMMY_FORMULA, data, **theirs).fit().j_stat.stat
    assert sims.fit(data, DUMMY_FORMULA, **options).j_tests.at["valid", "statistic"] == pytest.approx(expected)


@pytest.mark.parametrize("method", ["gmm", "cue", "et"])
@pytest.mark.parametrize("nonlinear", [False, True])
def test_no_search_takes_a_row_that_is_fitted_exactly_for_a_moment(method, nonlinear):
    def succeeds(rows):
        samples = [with_a_dummy(seed, rows) for seed in range(20)]
        y, x, z = (np.stack([each[names] for each in samples])[None] for names in ("y", ["d", "x"], list("dabc")))
        moments, box = LinearMoments(y, x, z), (np.full(2, -50.0), np.full(2, 50.0))
        first = moments.two_stage.params
        if nonlinear:
            moments = NonlinearMoments(LinearFunction(moments, (1, 20)), Space(np.zeros((1, 2)), *box))
        fit = gmm.two_step_gmm(moments, first) if method == "gmm" else gel(moments, method, box, starts=3)
        return np.isfinite(fit.params).all(axis=-1)

    assert not succeeds(rows=1).any()
    assert succeeds(rows=4).all()


@pytest.mark.parametrize("slopes", [[0.3, 1.7], [0.5, 2.0], [0.3], [2.0]])
@pytest.mark.parametrize("exactly", [False, True])
def test_data_without_noise_keep_their_exact_estimate(slopes, exactly):
    """From the true slopes, powers of 2 leave residuals of exactly zero on any processor."""
    sample = iv_sample(0, k=len(slopes))
    moments = LinearMoments(sample.x @ slopes, sample.x, sample.z)
    first = np.full((1, 3, len(slopes)), slopes) if exactly else moments.two_stage.params
    np.testing.assert_allclose(gmm.two_step_gmm(moments, first).params[0], [slopes] * 3)


@pytest.mark.parametrize("method", ["cue", "et"])
@pytest.mark.parametrize("rows", [1, 4])
def test_gel_fails_on_a_coefficient_of_one_row_though_its_start_does_not_fit_that_row(method, rows):
    data = with_a_dummy(0, 2).assign(one=1.0, d=np.arange(60) // rows == 5)
    x, z = data[["x", "one", "d"]].to_numpy(float), data[["one", "d", "a", "b", "c"]].to_numpy(float)
    fit = sims.fit_gel(lambda theta, y: z * (y - x @ theta)[:, None], data["y"].to_numpy(), np.zeros(3), method=method)
    assert fit.converged == (rows > 1)
    assert any("one row" in note for note in fit.notes) == (rows == 1)


def test_an_outcome_with_a_large_mean_keeps_its_j():
    sample = iv_sample(0, n=3000, k=2)
    near, far = (gmm.two_stage(LinearMoments(sample.y + mean, sample.x, sample.z)) for mean in (0, 1e10))
    np.testing.assert_allclose(far.j_stat, near.j_stat, rtol=0.01)


def test_j_keeps_its_digits_on_nearly_collinear_regressors():
    sample = iv_sample(0, k=2)
    collinear = sample.x @ [[1, 1], [0, 3e-5]]
    expected, found = (
        gmm.two_stage(LinearMoments(sample.y + 1e4 * sample.x[..., 1], x, sample.z)) for x in (sample.x, collinear)
    )
    np.testing.assert_allclose(found.j_stat, expected.j_stat, rtol=1e-4)
