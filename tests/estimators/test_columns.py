"""Passes over columns, by kernel and by NumPy, against einsum."""

from contextlib import nullcontext

import numpy as np
import pytest

from estimators.fitting.gmm import two_stage
from estimators.fitting.least_squares import LeastSquaresFit
from estimators.models.dependence import Clusters
from estimators.models.linear_moments import LinearMoments
from estimators.models.rows import Rows
from estimators.numerics.columns import combined, cross, residuals, weighted_cross
from estimators.numerics.groups import Groups
from estimators.speed import plain_twins

CLOSE = {"rtol": 1e-11, "atol": 1e-12}


@pytest.fixture(autouse=True, params=[nullcontext, plain_twins])
def with_and_without_kernels(request):
    with request.param():
        yield


@pytest.mark.parametrize(("a", "b"), [(1, 1), (2, 2), (3, 1), (3, 5), (9, 8), (0, 2)])
def test_products_of_columns_that_some_cells_share(a, b):
    rng = np.random.default_rng(a + b)
    left, right, matrix = (
        rng.normal(size=(1, 4, 37, a)),
        rng.normal(size=(3, 4, b, 37)).mT,
        rng.normal(size=(3, 1, a, b)),
    )
    u, v = rng.normal(size=(3, 1, 37)), np.broadcast_to(rng.normal(size=(4, 1)), (4, 37))
    np.testing.assert_allclose(cross(left, right), np.einsum("...ia,...ib->...ab", left, right), **CLOSE)
    expected = np.einsum("...ia,...i,...ib,...i->...ab", left, u, right, v)
    np.testing.assert_allclose(weighted_cross(left, u, right, v), expected, **CLOSE)
    np.testing.assert_allclose(combined(left, matrix), np.einsum("...ia,...ab->...ib", left, matrix), **CLOSE)
    theta = rng.normal(size=(3, 4, a))
    np.testing.assert_allclose(residuals(u, left, theta), u - np.einsum("...ia,...a->...i", left, theta), **CLOSE)


@pytest.mark.parametrize("errors", ["classical", "hc0", "hc1"])
@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("cells", [1, 2])
def test_the_targets_covariances_are_those_of_the_whole_fits(errors, clustered, cells):
    rng = np.random.default_rng(5)
    z = rng.normal(size=(1, 3, 40, 4))
    x, y = z[..., :3] + rng.normal(size=(1, 3, 40, 3)), rng.normal(size=(cells, 3, 40))
    rows = Rows(40, dependence=Clusters(np.arange(40) % 8)) if clustered else Rows(40)
    fits = LeastSquaresFit(y, x, errors=errors, rows=rows), two_stage(LinearMoments(y, x, z, rows), errors)
    targets = np.array([[1.0, -2, 0], [0, 1, 3]])
    cut = [fit.of_targets(targets) for fit in fits]
    for i, j in [(0, 0), (0, 1), (1, 1)]:
        expected = targets @ fits[i].sandwich(fits[i], (fits[j], fits[j]), 3) @ targets.T
        np.testing.assert_allclose(cut[i].sandwich(cut[i], (cut[j], cut[j]), 2), expected, **CLOSE)


def test_a_missing_value_spoils_only_the_products_of_its_own_sample_and_column():
    columns = np.random.default_rng(0).normal(size=(2, 20, 3))
    columns[1, 5, 2] = np.nan
    spoilt = np.zeros((2, 3, 3), dtype=bool)
    spoilt[1, 2], spoilt[1, :, 2] = True, True
    assert (np.isnan(cross(columns, columns)) == spoilt).all()


@pytest.mark.parametrize("codes", [[0, 0, 0, 1, 2, 2], [2, 0, 0, 1, 2, 0], [0]])
def test_sums_within_groups_whose_rows_need_not_be_neighbours(codes):
    groups, columns = Groups(np.array(codes)), np.random.default_rng(1).normal(size=(2, 3, len(codes), 4))
    dummies = np.equal.outer(codes, range(max(codes) + 1))
    np.testing.assert_allclose(groups.sums(columns), dummies.T @ columns, **CLOSE)
    np.testing.assert_allclose(groups.spread(groups.sums(columns)), dummies @ (dummies.T @ columns), **CLOSE)
