"""Errors of numbers that are calculated from several cells or estimators, against those of the paired draws."""

import numpy as np
import pandas as pd
import pytest

from sims.config.loading import load_study
from sims.config.schema import Query
from sims.results.folder import Folder
from sims.results.query import select
from sims.study import group
from sims.study.summary import FOLD_COLUMN
from tests.support import NORMAL, new_study, run

CHANGE = {"over": "s", "take": "change"}
REPLICATIONS = 2030


def write(folder):
    dgp = {"draws": {"x": NORMAL, "e": NORMAL, "f": NORMAL}, "equations": {"y": "x + e + s * f"}}
    return new_study(
        folder,
        replications=REPLICATIONS,
        block=120,
        grid={"n": [30], "s": [0.5, 0.6, 0.7]},
        dgp=dgp,
        model={"outcome": "y", "regressors": [1, "x"], "truth": [0, 1], "focus": "x"},
        estimators={"ols": {"method": "ols"}, "part": {"method": "ols", "model": {"keep": "position() > 1"}}},
        report={
            "measures": ["mse", "sd", "bias", "median_absolute_error"],
            "keep_draws": ["ols", "part"],
            "tables": {"change": {"measure": "mse", "estimator": "ols", "reduce": CHANGE}},
        },
    )


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shared")
    path = write(folder)
    run(path, out=folder)
    study, results = load_study(path), Folder(folder)
    draws = results.read(study, "draws")
    errors = draws.pivot(index="replication", columns=["estimator", "s"], values="draw.estimate") - 1
    return results.with_folds(study), errors


def resampled_error(errors, statistic):
    rng = np.random.default_rng(0)
    return np.std([statistic(errors.iloc[rng.integers(len(errors), size=len(errors))]) for _ in range(200)])


def mse(errors, estimator="ols"):
    return (errors[estimator] ** 2).mean()


def crossing(errors):
    return np.interp(0.05, mse(errors), mse(errors).index)


OLS = {"estimator": "ols", "measure": "mse"}
FIRST_TWO = {"where": {"s": [0.5, 0.6]}, "reduce": CHANGE}
CASES = {
    "change": (OLS | FIRST_TWO, lambda e: mse(e).diff()[0.6]),
    "change of a root": (OLS | FIRST_TWO | {"measure": "sd"}, lambda e: e["ols"].std().diff()[0.6]),
    "change of a quantile": (
        OLS | FIRST_TWO | {"measure": "median_absolute_error"},
        lambda e: e["ols"].abs().median().diff()[0.6],
    ),
    "second change": (OLS | {"reduce": [CHANGE, CHANGE]}, lambda e: mse(e).diff().diff()[0.7]),
    "mean change": (OLS | {"reduce": [CHANGE, {"over": "s", "take": "mean"}]}, lambda e: mse(e).diff().mean()),
    "crossing": (OLS | {"reduce": {"over": "s", "take": "crossing", "level": 0.05}}, crossing),
    "two estimators": (
        {"measure": "mse", "where": {"s": 0.5}, "let": {"a": OLS, "b": {"estimator": "part"}}, "value": "log(b / a)"},
        lambda e: np.log(mse(e, "part") / mse(e))[0.5],
    ),
    "a sum": (
        OLS | {"let": {"a": {"where": {"s": 0.5}}, "b": {"where": {"s": 0.6}}}, "value": "a + b"},
        lambda e: mse(e)[[0.5, 0.6]].sum(),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_an_error_is_that_of_the_paired_replications(stored, case):
    (summary, errors), (query, statistic) = stored, CASES[case]
    found = select(summary, Query.model_validate(query))
    assert found["value"].item() == pytest.approx(statistic(errors))
    # Three times the noise of 50 folds and 200 resamples.
    assert found["mcse"].item() == pytest.approx(resampled_error(errors, statistic), rel=0.34)


def test_without_folds_a_mean_has_the_error_of_perfectly_correlated_cells(stored):
    """No correlation gives more, by Cauchy and Schwarz. Independent cells would give 13 / 3, and the largest is 12."""
    cells = (
        stored[0]
        .query("estimator == 'ols' and measure == 'mse'")
        .assign(mcse=[3.0, 4.0, 12.0], **{FOLD_COLUMN: np.nan})
    )
    found = select(cells, Query.model_validate(OLS | {"reduce": {"over": "s", "take": "mean"}}))
    assert found["mcse"].item() == pytest.approx((3 + 4 + 12) / 3)


@pytest.mark.parametrize("lack", ["absent", "of another run", "too large"])
def test_without_folds_cells_count_as_independent_and_the_page_says_so(cli, tmp_path, monkeypatch, lack):
    monkeypatch.setattr(group, "MOST_FOLDED_ROWS", 10 if lack == "too large" else 100)
    cli("run", write(tmp_path), "--reps", 100, "--jobs", 1)
    results = tmp_path / "results/study"
    assert ("to be independent" in (results / "page.json").read_text()) == (lack == "too large")
    if lack == "absent":
        (results / "folds.parquet").unlink()
    elif lack == "of another run":
        pd.read_parquet(results / "folds.parquet").assign(mcse=1.0).to_parquet(results / "folds.parquet")
    cli("report")
    assert "to be independent" in (tmp_path / "results/report.html").read_text()
    cells = pd.read_parquet(results / "summary.parquet").query("estimator == 'ols' and measure == 'mse'")["mcse"]
    np.testing.assert_allclose(pd.read_csv(results / "change.csv")["mcse"], np.hypot(cells, cells.shift())[1:], 1e-6)
