"""Each kernel against its plain twin, written out for small matrices and in loops for large ones."""

import re
from functools import cache

import numpy as np
import pytest
from estimators.kernels.compiler import listing, machine_code, simd, unrolling
from estimators.kernels.compiler.memory import Strided, Tiles, local
from estimators.kernels.compiler.tiles import as_rows, tiled, untiled
from estimators.kernels.eigenvalue import largest_eigenvalue
from estimators.kernels.lazy_errors import LazyErrors, centred_sums, summing_lazily
from estimators.kernels.products import weighted_products
from llvmlite import binding as llvm

from dgp.bases import bspline
from estimators.fitting.gel import gel
from estimators.fitting.global_cue import global_cue, plain_global_cue
from estimators.inference.fixed_length import plain_coverage
from estimators.kernels import stacks
from estimators.kernels.normal_mass import compiled_coverage
from estimators.kernels.normals import QuickNormals
from estimators.kernels.sandwich import Mixing, at_residuals
from estimators.models.linear_moments import AddedMoments, LinearMoments
from estimators.models.moments import quadratic_packed
from estimators.numerics import linalg
from estimators.speed import plain_twins
from runners.tally import Moments
from sims.study.tuned.cross_products import fourth_order
from tests.support import iv_sample

CLOSE = {"rtol": 1e-9, "atol": 1e-12}


@pytest.fixture(params=["written out", "in loops"])
def either_form(request, monkeypatch):
    monkeypatch.setattr(unrolling, "_compiled", cache(unrolling._compiled.__wrapped__))
    if request.param == "in loops":
        monkeypatch.setattr(listing, "_MOST_LINES", 0)


def stacked(array):
    return np.moveaxis(as_rows(array, array.shape[1]), -1, 1)


def definite(rng, *shape):
    return linalg.gram(rng.normal(size=(*shape[:-1], shape[-1] + 2, shape[-1])))


@pytest.mark.parametrize("count", [1, 7, 8, 9, 23, 24])
def test_tiles_give_back_every_replication(count):
    array = np.arange(count * 6.0).reshape(count, 2, 3)
    assert (untiled(tiled(array), count) == array).all()


def test_stacks_agree_with_numpy(either_form):
    rng = np.random.default_rng(0)
    matrix, side = definite(rng, 3, 13, 4), rng.normal(size=(1, 13, 4, 2))
    matrix[0, 0], matrix[1, 5, 2, 1], matrix[2, 12] = 1, np.nan, 2 * np.eye(4)
    assert stacks.is_stack(stacked(matrix)) and not stacks.is_stack(matrix)
    np.testing.assert_allclose(linalg.whiten(stacked(matrix), side), linalg.plain_whiten(matrix, side), **CLOSE)
    np.testing.assert_allclose(linalg.product(stacked(matrix), side), matrix @ side, **CLOSE)
    matrix -= 3 * np.eye(4)
    values, vectors = linalg.eigh(stacked(matrix))
    np.testing.assert_allclose(values, linalg.eigh(matrix)[0], **CLOSE)
    np.testing.assert_allclose(linalg.eigenvalues(stacked(matrix)), values, **CLOSE)
    usable = np.isfinite(values[..., 0])
    np.testing.assert_allclose((vectors * values[..., None, :] @ vectors.mT)[usable], matrix[usable], atol=1e-11)


def test_a_relative_spectrum_agrees_with_numpy_even_where_the_scale_is_singular(either_form):
    rng = np.random.default_rng(5)
    matrix, scale, vector = definite(rng, 2, 9, 5), definite(rng, 1, 9, 5), rng.normal(size=(2, 9, 5))
    scale[0, 3, 4], scale[0, 3, :, 4] = 0, 0
    (values, along), expected = (linalg.relative_spectrum(each, scale, vector) for each in (stacked(matrix), matrix))
    assert np.isfinite(values).all()
    np.testing.assert_allclose([values, along**2], [expected[0], expected[1] ** 2], rtol=1e-7, atol=1e-10)


@unrolling.Unrolled
def top(matrices: Tiles, out: Tiles):
    size = matrices.shape[1]
    for tile in simd.loop(out.shape[0]):
        own = local(size, size)
        for i in simd.span(size):
            for j in simd.span(i + 1):
                own[i, j] = matrices[tile, i, j]
        out[tile] = largest_eigenvalue(own, size, simd.total(simd.span(size), lambda i, own=own: own[i, i]))


@pytest.mark.parametrize("size", [2, 5])
def test_the_largest_eigenvalue_survives_ties_and_any_units(either_form, size):
    rng = np.random.default_rng(1)
    values = rng.uniform(size=(400, size))
    values[:, 0] = values[:, 1:].max(axis=1) + np.geomspace(1e-16, 1, 400)
    values[:4] = np.array([0, 1, 1e-60, 1e60])[:, None] * values[-1]
    values[4] = 1
    turn = np.linalg.qr(rng.normal(size=(400, size, size)))[0]
    matrices = turn * values[:, None] @ turn.mT
    out = np.empty((50, 8))
    top(tiled(matrices), out)
    np.testing.assert_allclose(out.ravel(), values.max(axis=1), rtol=2e-8, atol=1e-200)


@pytest.mark.parametrize("count", [8, 21])
def test_errors_are_summed_as_if_they_were_stored(either_form, count):
    rng = np.random.default_rng(2)
    end, start = 1e6 + rng.standard_cauchy((4, count, 3)), 1e6 + rng.normal(size=(1, count, 3))
    blend = LazyErrors(end, rng.normal(size=(1, 1, 3)), start, rng.uniform(size=(4, count)))
    end[1, :8, 0], end[2, -1, 1], end[3] = np.nan, np.inf, np.nan
    tail = np.stack([np.full((1, count), 0.1), rng.normal(size=(1, count))], axis=-1)
    with summing_lazily():
        np.testing.assert_allclose(blend.squares(), (blend.values**2).sum(axis=-1), rtol=1e-13)
    at_ends = [LazyErrors(each, blend.origin).squares() for each in (start, end)]
    between = blend.squares_between(*at_ends, LazyErrors(end, start).squares())
    usable = np.isfinite(blend.values).all(axis=-1)
    np.testing.assert_allclose(between[usable], (blend.values**2).sum(axis=-1)[usable], rtol=1e-13)
    assert not np.isfinite(between[~usable]).any()
    found, expected = Moments(*centred_sums(blend, tail)), Moments.of(blend.values.mT, tail.mT)
    assert found.count.tolist() == expected.count.tolist() == [count, count - 8, count - 1, 0]
    np.testing.assert_allclose(found.mean, expected.mean, rtol=1e-13)
    np.testing.assert_allclose(found.comoment, expected.comoment, rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize(("symmetric", "cells", "count"), [(True, 5, 9), (False, 5, 3), (True, 1, 9)])
def test_sandwiches_agree_with_the_sums_over_rows(either_form, symmetric, cells, count):
    rng = np.random.default_rng(3)
    parts, left = rng.normal(size=(count, 20, 3)), rng.normal(size=(count, 20, 5))
    right = left if symmetric else rng.normal(size=(count, 20, 2))
    first, second = rng.normal(size=(2, cells, count, 3))
    before = Mixing(2, 2, rng.normal(size=(5, count, 2, 3)))
    after = Mixing(3, 2, rng.normal(size=(5, 1, 1, 3))) if symmetric else Mixing.identity(1, 2)
    weights = np.einsum("rni,cri,rnj,crj->crn", parts, first, parts, second)
    expected = after.times(before.times(np.einsum("crn,rni,rnj->crij", weights, left, right)).mT).mT
    found = at_residuals(tiled(fourth_order(parts, left, right)), first, second, before, after)
    np.testing.assert_allclose(found, expected, **CLOSE)


def test_products_agree_with_numpy():
    sample = iv_sample(2, k=1)
    u, x, z = sample.y, sample.x, sample.moments((0, 1)).z
    given = u, x[..., 0], np.ones((z.shape[-1],) * 2, dtype=bool)
    earlier = sample.z, weighted_products(sample.z, *given)
    for found in (weighted_products(z, *given), weighted_products(sample.suspect, *given, earlier)):
        np.testing.assert_allclose(found, quadratic_packed(z * u[..., None], z * x), **CLOSE)
    np.testing.assert_allclose(sample.moments((0, 1)).zz, z.mT @ z, **CLOSE)


def test_cue_stops_where_its_objective_is_level(either_form):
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
    assert moments.band == (*(max(row - degree, 0) for row in range(size)), *[0] * full_rows)
    given = moments.origin, moments.quadratic, moments.total(moments.origin), moments.zx[..., 0], *np.c_[[-20, 20]]
    np.testing.assert_allclose(plain_global_cue(*given), global_cue(*given, moments.band), rtol=1e-5)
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
        compiled_coverage(c, means, spread, mass), plain_coverage(c, means, spread, mass), atol=1e-12, rtol=0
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


@unrolling.Unrolled
def doubled(values: Strided, out: Strided):
    for _, at in simd.tiles_of(out.shape[-1]):
        out[0, at] = 2.0 * values[0, at]


@pytest.mark.parametrize("values", [np.ones(18)[::2], np.ones(9, dtype=np.float32), np.ones(5)])
def test_an_array_that_a_kernel_would_misread_is_refused(values):
    with pytest.raises(TypeError, match="not laid out"):
        doubled(values[None], np.empty((1, 9)))


def test_stored_code_is_used_again_unless_it_is_damaged_or_cannot_be_kept(tmp_path, monkeypatch):
    def run(folder):
        monkeypatch.setenv("NUMBA_CACHE_DIR", str(folder))
        monkeypatch.setattr(unrolling, "_compiled", cache(unrolling._compiled.__wrapped__))
        out = np.empty(9)
        doubled(np.arange(9.0)[None], out[None])
        assert out.tolist() == list(range(0, 18, 2))

    run(tmp_path)
    [path] = tmp_path.iterdir()
    code, written = path.read_bytes(), path.stat().st_ino
    run(tmp_path)
    assert path.stat().st_ino == written
    path.write_bytes(code[:-40])
    run(tmp_path)
    assert path.read_bytes() == code
    run(path / "below a file")


def test_code_for_windows_calls_nothing_but_the_stack_probe_that_is_provided():
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    key = [unrolling._Shape(Strided, (9, 9))] * 3
    module = llvm.parse_assembly(unrolling._module(stacks._whiten._function, key)[0])
    try:
        machine = llvm.Target.from_triple("x86_64-pc-windows-msvc-elf").create_target_machine()
    except RuntimeError:
        pytest.skip("this LLVM cannot write x86-64")
    assert set(re.findall(r"\b(__\w+|mem\w+)", machine.emit_assembly(module))) == {machine_code.STACK_PROBE}
