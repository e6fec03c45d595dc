"""Fits in which one row or cluster stands alone, as the only member of a category does."""

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IVLIML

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
    model, outcomes = moment_model(["z1", "z2", "z3"], "gmm", iterate=True), set()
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


@pytest.mark.parametrize(
    ("formula", "warning"), [(CONTROL, "is far too small"), ("y ~ 1 + w + [x ~ d]", "F far too large")]
)
@pytest.mark.parametrize(
    ("rows", "options", "unit"),
    [
        (1, {}, "row"),
        (1, {"hac": 2}, "row"),
        (1, {"absorb": "g"}, "row"),
        (3, {"cluster": "g"}, "cluster"),
        (2, {}, None),
        (5, {"cluster": "g"}, None),
        (1, {"errors": "classical"}, None),
    ],
)
def test_a_column_that_singles_out_one_row_or_cluster_gets_a_note(formula, warning, rows, options, unit):
    notes = [note for note in sims.fit(with_a_dummy(0, rows=rows), formula, **options).notes if "usual value" in note]
    assert len(notes) == bool(unit)
    assert all(f"`d` differs from its usual value in one {unit} only" in note and warning in note for note in notes)


@pytest.mark.parametrize("formula", ["y ~ 1 + C(k) + x", "y ~ C(k) + x", "y ~ 1 + [x ~ C(k)]"])
@pytest.mark.parametrize("label", [0, 9])
@pytest.mark.parametrize(
    ("rows", "options", "unit"),
    [(1, {}, "row"), (2, {}, None), (3, {"cluster": "g"}, "cluster"), (5, {"cluster": "g"}, None)],
)
def test_so_does_a_category_whether_or_not_it_is_the_base(formula, label, rows, options, unit):
    data = with_a_dummy(0, rows=rows)
    notes = sims.fit(data.assign(k=np.where(data.d, label, 1 + data.index % 3)), formula, **options).notes
    found = [note for note in notes if "has a category" in note]
    assert len(found) == bool(unit)
    assert all(f"`C(k)` has a category with one {unit} only" in note for note in found)


@pytest.mark.parametrize(("controls", "noted"), [([1, "rest"], True), (["rest"], False), (["d"], True)])
def test_a_control_that_is_zero_in_one_row_singles_it_out_only_beside_a_constant(controls, noted):
    data = with_a_dummy(0).assign(rest=lambda data: 1 - data.d)
    fit = sims.fit(data, model=as_model({"outcome": "y", "regressors": ["x"], "controls": controls}))
    assert ("one row only" in " ".join(fit.notes)) == noted
