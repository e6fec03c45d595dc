"""Fits in which one row or cluster stands alone, as the only member of a category does."""

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS, IVLIML

import sims
from tests.applied.support import as_model

CONTROL = "y ~ 1 + w + d + [x ~ z1 + z2 + z3]"


def with_a_dummy(seed, n=200, rows=1):
    w, z1, z2, z3, q, v, e = np.random.default_rng(seed).normal(size=(7, n))
    x, d = (z1 + z2 + z3 + q) / 2 + v, 1.0 * (np.arange(n) < rows)
    columns = {"y": 1 + x + w + d + v / 2 + e, "x": x, "w": w, "d": d, "z1": z1, "z2": z2, "z3": z3, "q": q}
    return pd.DataFrame(columns | {"g": np.arange(n) // 4})


@pytest.mark.parametrize("seed", range(3))
def test_a_large_mean_makes_no_j_of_rounding(seed):
    data = with_a_dummy(seed, n=10_000)
    assert np.isnan(sims.fit(data.assign(y=data.y + 1e8), CONTROL).j_tests.at["valid", "statistic"])


@pytest.mark.parametrize("method", ["2sls", "gmm", "liml", "jive", "cue", "et"])
def test_a_large_mean_moves_the_constant_alone(method):
    data = with_a_dummy(0, rows=20)
    near, far = (
        sims.fit(data.assign(y=data.y + mean), CONTROL, suspect="q", focus="w", method=method) for mean in (0, 1e8)
    )
    for table in ("params", "lower", "upper"):
        moved = getattr(far, table) - getattr(near, table)
        np.testing.assert_allclose(moved.drop("Intercept"), 0, atol=1e-6)
        np.testing.assert_allclose(moved.loc["Intercept"], 1e8, rtol=0, atol=1e-5)


def test_liml_on_an_outcome_with_a_large_mean_is_that_of_linearmodels_without_it():
    data = with_a_dummy(1, rows=20)
    found = sims.fit(data.assign(y=data.y + 1e7), CONTROL, method="liml").params["valid"]
    expected = IVLIML.from_formula(CONTROL, data).fit().params
    np.testing.assert_allclose(found[["w", "d", "x"]], expected[["w", "d", "x"]], rtol=1e-6)


def moment_model(instruments, method, **options):
    model = {
        "coefficients": {name: {"start": 0} for name in "abcf"},
        "equations": {"r": "y - a - b * x - c * w - f * d"},
        "moments": ["r", "r * w", "r * d", *(f"r * {name}" for name in instruments)],
    }
    return as_model(model, method, **options)


@pytest.mark.parametrize("method", ["cue", "et"])
@pytest.mark.parametrize("instruments", [["z1"], ["z1", "z2", "z3"]])
@pytest.mark.parametrize("other_rows", [0, 1])
def test_gel_fails_on_a_dummy_with_one_row_however_it_is_coded(method, instruments, other_rows):
    def fit(seed, rows):
        data = with_a_dummy(seed, n=50, rows=rows)
        return sims.fit(data.assign(d=data.d + other_rows), model=moment_model(instruments, method))

    # In the last sample, a test by the normal equations would let CUE through.
    for seed in (2, 4, 297):
        with pytest.raises(sims.InputError, match="cannot be computed"):
            fit(seed, rows=1)
        assert fit(seed, rows=12).std_errors.notna().all(axis=None)


@pytest.mark.parametrize("method", ["cue", "el", "et"])
def test_gel_fails_in_samples_that_keep_fewer_rows_than_moments(method):
    study = {
        "grid": {"n": [12]},
        "replications": 30,
        "dgp": {"draws": {"y, a, b, c, k": {"dist": "normal"}}},
        "model": {
            "coefficients": {"mu": {"start": 0, "truth": 0}},
            "moments": ["y - mu", "a", "b", "c"],
            "keep": "k > 0.4",
        },
        "estimators": {"it": {"method": method}},
        "report": {"measures": ["bias"]},
    }
    assert 0 < sims.Study(study).run(jobs=1).summary["failed"].item() < 30


def test_iterated_gmm_says_why_it_has_no_estimate_or_no_errors():
    model, outcomes = (
        moment_model(["z1", "z2", "z3"], "gmm", iterate=True, first_step="identity", centred=True, errors="hc0"),
        set(),
    )
    for seed in range(20):
        try:
            fit = sims.fit(with_a_dummy(seed), model=model)
        except sims.InputError as error:
            assert "first step" not in str(error)
            outcomes.add("failed")
        else:
            assert ("no standard errors" in str(fit)) == fit.std_errors.isna().all(axis=None)
            outcomes.add("estimated")
    assert outcomes == {"failed", "estimated"}


def blank_rows(fit):
    """Those with no error. They have no interval or p-value either, and a note says why."""
    blank = fit.std_errors["valid"].isna()
    assert fit.p_values["valid"][blank].isna().all() and fit.cov["valid"].loc[blank].isna().all(axis=None)
    assert ("rests on one row or cluster" in " ".join(fit.notes)) == blank.any()
    return list(fit.params.index[blank])


@pytest.mark.parametrize(
    ("rows", "options", "is_lone"),
    [
        (1, {}, True),
        (1, {"hac": 2}, True),
        (1, {"absorb": "g"}, True),
        (3, {"cluster": "g"}, True),
        (2, {}, False),
        (5, {"cluster": "g"}, False),
        (1, {"errors": "classical"}, False),
        (1, {"errors": "hc1"}, False),
    ],
    ids=str,
)
def test_a_column_that_singles_out_one_row_or_cluster_has_no_error(rows, options, is_lone):
    fit = sims.fit(with_a_dummy(0, rows=rows), CONTROL, **options)
    assert blank_rows(fit) == ["d"] * is_lone
    assert fit.lower["valid"].isna().tolist() == fit.std_errors["valid"].isna().tolist()


@pytest.mark.parametrize(("rows", "options"), [(1, {}), (3, {"cluster": "g"})])
def test_as_the_only_instrument_it_gives_no_error_and_no_first_stage_f(rows, options):
    fit = sims.fit(with_a_dummy(0, rows=rows), "y ~ w + [x ~ d]", **options)
    assert "x" in blank_rows(fit) and np.isnan(fit.first_stage.at[("valid", "x"), "f_stat"])


@pytest.mark.parametrize(
    ("label", "blank"), [(0, ["Intercept", "C(k)[T.1]", "C(k)[T.2]", "C(k)[T.3]"]), (9, ["C(k)[T.9]"])]
)
@pytest.mark.parametrize(
    ("rows", "options", "is_lone"),
    [(1, {}, True), (2, {}, False), (3, {"cluster": "g"}, True), (5, {"cluster": "g"}, False)],
)
def test_a_lone_base_category_takes_every_contrast_with_it(label, blank, rows, options, is_lone):
    data = with_a_dummy(0, rows=rows)
    fit = sims.fit(data.assign(k=np.where(data.d, label, 1 + data.index % 3)), "y ~ C(k) + x", **options)
    assert blank_rows(fit) == blank * is_lone


@pytest.mark.parametrize("method", ["gmm", "m_estimator"])
@pytest.mark.parametrize(
    ("rows", "options", "is_lone"),
    [(1, {}, True), (2, {}, False), (3, {"cluster": "g"}, True), (6, {"cluster": "g"}, False)],
)
def test_so_it_is_in_a_nonlinear_model(method, rows, options, is_lone):
    model = {"coefficients": {"b": {"start": [0, 0, 0]}}, "equations": {"r": "y - dot(b, [1, w, d])"}}
    model |= {"moments": ["r * [1, w, d]"], "objective": "sqrt(9 + r**2)"}
    fit = sims.fit(with_a_dummy(0, rows=rows), model=as_model(model, method), **options)
    assert fit.std_errors["it"].isna().tolist() == [False, False, is_lone]


@pytest.mark.parametrize("formula", ["y ~ C(g) + x", "y ~ C(g) + [x ~ z1 + z2]"])
def test_the_dummies_of_the_clusters_themselves_have_none(formula):
    fit = sims.fit(with_a_dummy(0, n=60), formula, cluster="g")
    assert set(fit.params.index) - set(blank_rows(fit)) == {"x"}


@pytest.mark.parametrize("noise", [1e-6, 1e-8])
def test_limls_error_shrinks_with_the_noise(noise):
    data = with_a_dummy(1, rows=20)
    signal = 1 + data.x + data.w + data.d
    found = sims.fit(data.assign(y=signal + noise * (data.y - signal)), CONTROL, method="liml").params["valid"]
    expected = IVLIML.from_formula(CONTROL, data).fit().params
    np.testing.assert_allclose((found - 1) / noise, expected[found.index] - 1, atol=1e-5)


def test_el_blames_the_hull_for_an_instrument_with_one_row():
    """That moment is zero in every other row, so no positive weights balance it. Ω is regular, as CUE shows."""
    data, formula = with_a_dummy(0), "y ~ w + [x ~ z1 + z2 + d]"
    assert sims.fit(data, formula, method="cue").params.notna().all(axis=None)
    with pytest.raises(sims.InputError, match="convex hull"):
        sims.fit(data, formula, method="el")


@pytest.mark.parametrize(("rows", "options"), [(1, {}), (4, {"cluster": "g"})])
@pytest.mark.parametrize("flipped", [False, True])
def test_gmm_names_the_dummy_that_fails_it_and_needs_no_weight_when_exactly_identified(rows, options, flipped):
    data, exact = with_a_dummy(0, rows=rows), "y ~ 1 + w + d + [x ~ z1]"
    data = data.assign(d=1 - data.d) if flipped else data
    with pytest.raises(sims.InputError, match="`d` singles out one row or cluster"):
        sims.fit(data, CONTROL, method="gmm", **options)
    found = sims.fit(data, exact, method="gmm", **options).params["valid"]
    np.testing.assert_allclose(found, IV2SLS.from_formula(exact, data).fit().params[found.index])
