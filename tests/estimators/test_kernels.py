"""Each kernel against its plain twin."""

import numpy as np
import pytest

from dgp.bases import bspline
from estimators import speed
from estimators.fitting.gel import gel
from estimators.fitting.global_cue import global_cue
from estimators.inference.fixed_length import mixture_coverage
from estimators.kernels.arrays import is_by_replication
from estimators.kernels.compiling import kernel
from estimators.kernels.eigenvalues import largest_eigenvalue, rows_of_work
from estimators.kernels.one_regressor import row_starts
from estimators.models.linear_moments import AddedMoments, LinearMoments
from estimators.models.moments import quadratic_packed
from estimators.numerics import linalg
from estimators.numerics.normals import QuickNormals
from estimators.speed import plain_twins
from runners.tally import Moments
from sims.study.statistics import moments_of
from sims.study.tuned.added_moments import with_added_moments
from sims.study.tuned.cross_products import Mixing, at_residuals, fourth_order
from sims.study.tuned.errors import UnstoredErrors, squares
from tests.support import iv_sample

CLOSE = {"rtol": 1e-9, "atol": 1e-12}
plain_global_cue = plain_twins()(global_cue)


def stacked(array):
    return np.moveaxis(np.ascontiguousarray(np.moveaxis(array, 1, -1)), -1, 1)


def definite(rng, *shape):
    return linalg.gram(rng.normal(size=(*shape[:-1], shape[-1] + 2, shape[-1])))


def test_every_function_in_the_table_has_its_kernel():
    assert all(callable(speed._kernel(file, name)) for file, names in speed.KERNELS.items() for name in names)


@pytest.mark.parametrize(("added", "terms", "count"), [(1, 1, 3), (2, 3, 17), (5, 2, 300)])
def test_added_moments_agree_with_their_plain_twin(added, terms, count):
    rng = np.random.default_rng(added)
    loadings = rng.normal(size=(4, added, 7)) * (np.arange(7) - np.arange(added)[:, None] < terms) * np.tri(7, added).T
    loadings[1, :-1], loadings[2] = loadings[0, :-1], loadings[1]
    given = definite(rng, count, 7), np.ones((count, 7)), rng.normal(size=(count, 7, 6)), rng.normal(size=(count, 3))
    given = *given, loadings, range(2, 5), range(2, 5), True, True
    for found, expected in zip(with_added_moments(*given), plain_twins()(with_added_moments)(*given), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-9)


def test_stacks_agree_with_numpy():
    rng = np.random.default_rng(0)
    matrix, side = definite(rng, 3, 13, 4), rng.normal(size=(1, 13, 4, 2))
    matrix[0, 0], matrix[1, 5, 2, 1], matrix[2, 12] = 1, np.nan, 2 * np.eye(4)
    assert is_by_replication(stacked(matrix), 2) and not is_by_replication(matrix, 2)
    np.testing.assert_allclose(
        linalg.whiten(stacked(matrix), side), plain_twins()(linalg.whiten)(matrix, side), **CLOSE
    )
    np.testing.assert_allclose(linalg.product(stacked(matrix), side), matrix @ side, **CLOSE)
    matrix -= 3 * np.eye(4)
    values, vectors = linalg.eigh(stacked(matrix))
    np.testing.assert_allclose(values, linalg.eigh(matrix)[0], **CLOSE)
    np.testing.assert_allclose(linalg.eigenvalues(stacked(matrix)), values, **CLOSE)
    usable = np.isfinite(values[..., 0])
    np.testing.assert_allclose((vectors * values[..., None, :] @ vectors.mT)[usable], matrix[usable], atol=1e-11)


def test_a_relative_spectrum_agrees_with_numpy_even_where_the_scale_is_singular():
    rng = np.random.default_rng(5)
    matrix, scale, vector = definite(rng, 2, 9, 5), definite(rng, 1, 9, 5), rng.normal(size=(2, 9, 5))
    scale[0, 3, 4], scale[0, 3, :, 4] = 0, 0
    (values, along), expected = (linalg.relative_spectrum(each, scale, vector) for each in (stacked(matrix), matrix))
    assert np.isfinite(values).all()
    np.testing.assert_allclose([values, along**2], [expected[0], expected[1] ** 2], rtol=1e-7, atol=1e-10)


@kernel
def top(matrices, trace, work, out):
    largest_eigenvalue(matrices, len(matrices), trace, work, out)


@pytest.mark.parametrize("size", [2, 5])
def test_the_largest_eigenvalue_survives_ties_and_any_units(size):
    rng = np.random.default_rng(1)
    values = rng.uniform(size=(400, size))
    values[:, 0] = values[:, 1:].max(axis=1) + np.geomspace(1e-16, 1, 400)
    values[:4] = np.array([0, 1, 1e-60, 1e60])[:, None] * values[-1]
    values[4] = 1
    turn = np.linalg.qr(rng.normal(size=(400, size, size)))[0]
    matrices = turn * values[:, None] @ turn.mT
    out, work = np.empty(400), np.empty((rows_of_work(size), 400))
    top(np.moveaxis(matrices, 0, -1).copy(), values.sum(axis=1), work, out)
    np.testing.assert_allclose(out.ravel(), values.max(axis=1), rtol=2e-8, atol=1e-200)


@pytest.mark.parametrize("count", [8, 21])
def test_errors_are_summed_as_if_they_were_stored(count):
    rng = np.random.default_rng(2)
    end, start = 1e6 + rng.standard_cauchy((4, count, 3)), 1e6 + rng.normal(size=(1, count, 3))
    blend = UnstoredErrors(start, end, rng.uniform(size=(4, count)), rng.normal(size=(1, 1, 3)))
    end[1, :8, 0], end[2, -1, 1], end[3] = np.nan, np.inf, np.nan
    tail = np.stack([np.full((1, count), 0.1), rng.normal(size=(1, count))], axis=1)
    np.testing.assert_allclose(squares(blend), (np.asarray(blend) ** 2).sum(axis=1), rtol=1e-13)
    found, expected = Moments(*moments_of(blend, tail)), Moments.of(np.asarray(blend), tail)
    np.testing.assert_allclose(moments_of(np.asarray(blend), tail)[2], found.comoment, rtol=1e-7, atol=1e-8)
    assert (found.mean[[0, 2], 3] == 0.1).all() and (found.covariance()[0, 3, 3] == 0)
    assert found.count.tolist() == expected.count.tolist() == [count, count - 8, count - 1, 0]
    np.testing.assert_allclose(found.mean, expected.mean, rtol=1e-13)
    np.testing.assert_allclose(found.comoment, expected.comoment, rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize(("symmetric", "cells", "count"), [(True, 5, 9), (False, 5, 3), (True, 1, 9)])
def test_sandwiches_agree_with_the_sums_over_rows(symmetric, cells, count):
    rng = np.random.default_rng(3)
    parts, left = rng.normal(size=(count, 20, 3)), rng.normal(size=(count, 20, 5))
    right = left if symmetric else rng.normal(size=(count, 20, 2))
    first, second = rng.normal(size=(2, cells, count, 3))
    before = Mixing(2, 2, rng.normal(size=(5, count, 2, 3)))
    after = Mixing(3, 2, rng.normal(size=(5, 1, 1, 3))) if symmetric else Mixing(1, 2)
    weights = np.einsum("rni,cri,rnj,crj->crn", parts, first, parts, second)
    expected = after.times(before.times(np.einsum("crn,rni,rnj->crij", weights, left, right)).mT).mT
    found = at_residuals(fourth_order(parts, left, right), first, second, before, after)
    np.testing.assert_allclose(found, expected, **CLOSE)


def test_products_agree_with_numpy():
    sample = iv_sample(2, k=1)
    added, z = sample.moments((0, 1)), sample.moments((0, 1)).z
    expected = quadratic_packed(z * added.residuals(added.origin)[..., None], z * sample.x)
    for moments in (added, added.with_instruments(z)):
        np.testing.assert_allclose(moments.quadratic, expected, **CLOSE)
    np.testing.assert_allclose(sample.moments((0, 1)).zz, z.mT @ z, **CLOSE)


def test_cue_stops_where_its_objective_is_level():
    moments = iv_sample(4, replications=11, k=1).moments((0, 1))
    fit = gel(moments, "cue")
    with plain_twins():
        plain = moments.with_instruments(moments.z)
        below, at, above = (
            linalg.gram(linalg.whiten(plain.omega(theta), plain.total(theta)[..., None]))[..., 0, 0]
            for theta in (fit.params - 1e-5, fit.params, fit.params + 1e-5)
        )
    np.testing.assert_allclose(fit.j_stat, at, rtol=1e-9)
    assert (np.abs(above - below) < 0.02 * (above + below - 2 * at)).all()


@pytest.mark.parametrize(("strength", "bound"), [(0.5, 50), (0.02, 50), (0.5, 0.9)])
def test_the_global_cue_agrees_with_its_plain_twin(strength, bound):
    """Weak instruments give several minima, and a narrow box puts some on its edge."""
    moments = iv_sample(5, replications=40, k=1, strength=strength).moments((0, 1))
    given = (
        moments.origin,
        moments.quadratic,
        moments.total(moments.origin),
        moments.zx[..., 0],
        *np.c_[[-bound, bound]],
    )
    np.testing.assert_allclose(plain_global_cue(*given), global_cue(*given), rtol=1e-5)


@pytest.mark.parametrize(("size", "degree", "full_rows"), [(9, 3, 0), (12, 3, 1), (6, 0, 2), (8, 1, 0)])
def test_cue_and_gmm_pass_over_the_zeros_of_splines_and_dummies(size, degree, full_rows):
    rng = np.random.default_rng(size)
    z, u, v = rng.normal(size=(3, 1, 12, 150))
    instruments = np.concatenate([bspline(z, size, degree).mT, rng.normal(size=(1, 12, 150, full_rows))], axis=-1)
    x = np.array([0.3, 0.5])[:, None, None] * z + v
    moments = LinearMoments(x + u + v, x[..., None], instruments[..., :size])
    if full_rows:
        moments = AddedMoments(moments, instruments[..., size:])
    np.testing.assert_allclose(
        moments.quadratic,
        quadratic_packed(instruments * moments.residuals(moments.origin)[..., None], instruments * x[..., None]),
        atol=1e-10,
    )
    assert tuple(row_starts(moments.quadratic)) == (*(max(row - degree, 0) for row in range(size)), *[0] * full_rows)
    given = moments.origin, moments.quadratic, moments.total(moments.origin), moments.zx[..., 0], *np.c_[[-20, 20]]
    np.testing.assert_allclose(plain_global_cue(*given), global_cue(*given), rtol=1e-5)
    for centred in (False, True):
        at = moments.origin + 0.5
        found, plain = moments.step_at(at, centred, at), moments.minimise(moments.omega(at, centred))
        for name, values in vars(plain).items():
            np.testing.assert_allclose(getattr(found, name), values, rtol=1e-8)


@pytest.mark.parametrize("search", [global_cue, plain_global_cue])
def test_a_dummy_with_one_row_gives_the_cue_no_false_minimum(search):
    """Its moment adds 1 to the objective at every θ but the one that fits that row, so the others decide."""
    rng, dummies = np.random.default_rng(2), np.equal.outer([0, *[1, 2, 3] * 6], range(4)).astype(float)
    u, v = rng.normal(size=(2, 1, 150, 19))
    z = np.broadcast_to(dummies, (1, 150, 19, 4))

    def minimum(instruments):
        moments = LinearMoments(0.1 + v + u, 0.1 + v[..., None], instruments)
        given = moments.origin, moments.quadratic, moments.total(moments.origin), moments.zx[..., 0]
        return search(*given, *np.c_[[-20, 20]])

    found, expected = minimum(z), minimum(z[..., 1:])
    assert np.isfinite(expected).all()
    assert np.isfinite(found).mean() > 0.4
    np.testing.assert_allclose(found[np.isfinite(found)], expected[np.isfinite(found)], rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("size", [2, 3])
def test_a_root_does_not_turn_on_the_last_bits_of_its_matrix(size):
    matrices = linalg.gram(np.random.default_rng(0).normal(size=(200, 9, size)))
    np.testing.assert_allclose(
        linalg.square_root(matrices * (1 + 1e-13))[0], linalg.square_root(matrices)[0], atol=1e-9
    )


def test_the_coverage_of_a_mixture_agrees_with_scipy():
    rng = np.random.default_rng(3)
    c, spread = rng.uniform(0.02, 3, size=(2, 6, 1, 1))
    means, mass = rng.normal(size=(6, 4, 50)) * 3, rng.dirichlet(np.ones(50))
    means[1, 2, 3], means[2, 0, 0], c[3], c[4] = np.nan, np.inf, np.inf, np.nan
    np.testing.assert_allclose(
        mixture_coverage(c, means, spread, mass),
        plain_twins()(mixture_coverage)(c, means, spread, mass),
        atol=1e-12,
        rtol=0,
    )


def test_a_solve_agrees_with_numpy_and_is_missing_where_the_matrix_is_singular():
    rng = np.random.default_rng(4)
    matrix, side = definite(rng, 2, 3, 5), rng.normal(size=(1, 3, 5, 2))
    expected = np.linalg.solve(matrix, side)
    matrix[1, 2], expected[1, 2] = 1, np.nan
    np.testing.assert_allclose(linalg.solve(matrix, side), expected, **CLOSE)


def test_quick_normals_are_numpys_own():
    quick, plain = QuickNormals(np.random.PCG64(5)), np.random.default_rng(5)
    for size in ((3, 7), (1000, 500)):  # over 100 of these lie in the ziggurat's tail
        np.testing.assert_allclose(quick.standard_normal(size=size), plain.standard_normal(size=size), rtol=1e-14)
    assert quick.random() == plain.random()
