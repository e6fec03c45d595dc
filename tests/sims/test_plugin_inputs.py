"""What a plug-in is given and returns is read rightly, and its stored work is reused only while it still holds."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sims
from sims import InputError

STUDY = {
    "replications": 60,
    "block": 30,
    "grid": {"n": [40], "b": [0.5, 2]},
    "dgp": {"draws": {"x, e": {"dist": "normal"}, "u": {"dist": "uniform"}}, "equations": {"y": "1 + b * x + e"}},
    "model": {"outcome": "y", "regressors": ["x"], "controls": [1], "truth": "b"},
    "estimators": {"ols": {"method": "ols", "errors": "hc0", "interval": "normal"}, "mine": {"method": "mine"}},
    "report": {"measures": ["bias"]},
}


@pytest.fixture
def run(tmp_path):
    def run(body, overrides=None, top="", **options):
        lines = ["import numpy as np, pandas as pd, sims", top, "@sims.estimator", "def mine(data):"]
        (tmp_path / "mine.py").write_text("\n".join([*lines, *(f"    {line}" for line in body.splitlines())]))
        return sims.Study(STUDY).run(jobs=1, overrides=overrides, plugins=tmp_path / "mine.py", **options)

    return run


def values(results, estimator):
    return results.summary.query("estimator == @estimator")["value"].to_numpy()


OLS = "X = data.x[:, ::-1]\nb = np.linalg.lstsq(X, data.y)[0]\nrows = X * (data.y - X @ b)[:, None] @ np.linalg.inv(X.T @ X)\n"


@pytest.mark.parametrize(
    "spread",
    ["cov=rows.T @ rows", "influence=rows", "influence=pd.DataFrame(rows[:, ::-1], columns=['x', '_cons'])"],
)
def test_a_series_is_joined_by_name(run, spread):
    found = run(
        f"{OLS}return sims.Estimate(pd.Series(b, ['Intercept', 'x']), {spread})",
        {"report.measures": ["bias", "mean_standard_error"]},
    )
    np.testing.assert_allclose(values(found, "mine"), values(found, "ols"))


@pytest.mark.parametrize(
    "form", ["named.to_frame()", "named.to_frame().T", "named.to_dict()", "pl.DataFrame([named.to_dict()])"]
)
def test_so_are_frames_and_dicts(run, form):
    found = run(
        f"{OLS}named = pd.Series(b, ['Intercept', 'x'])\nreturn {form}", {"replications": 3}, "import polars as pl"
    )
    np.testing.assert_allclose(values(found, "mine"), values(found, "ols"))


def test_other_names_are_refused(run):
    with pytest.raises(InputError, match="names its coefficients a, slope"):
        run(f"{OLS}return pd.Series(b, ['a', 'slope'])")


def test_labels_in_a_study_or_a_loss_are_not_read_by_position(mroz):
    with pytest.raises(InputError, match="labels such as `x`"):
        sims.Study(STUDY | {"model": STUDY["model"] | {"truth": pd.Series({"x": 1.0})}})
    options = {"formula": "lwage ~ exper + [educ ~ motheduc]", "suspect": "huseduc", "focus": ["educ", "exper"]}
    named = sims.fit(mroz, loss=pd.Series({"exper": 900, "educ": 1}), **options)
    assert named.weight == pytest.approx(sims.fit(mroz, loss=[1, 900], **options).weight)


def test_swapped_ends_are_counted_failures(run):
    found = run(
        "return sims.Estimate(np.ones(2), interval=(np.ones(2), np.zeros(2)))", {"report.measures": ["coverage"]}
    )
    assert found.failures["count"].sum() == 120 and "lower end" in found.failures["message"][0]


def test_weights_come_beside_the_data_as_they_are(run):
    body = """assert np.allclose(data.y, data["y"]) and np.allclose(data.weights, data["u"])
root = np.sqrt(data.weights)
return np.linalg.lstsq(data.x * root[:, None], data.y * root)[0]"""
    pair = {
        "method": "average",
        "rule": "general",
        "robust": "mine",
        "efficient": "ols",
        "covariance": "bootstrap",
        "resamples": 20,
    }
    found = run(body, {"model.weights": "u", "estimators.pair": pair, "replications": 4})
    assert found.failures.empty
    np.testing.assert_allclose(values(found, "mine"), values(found, "ols"))


def test_a_plugin_that_ignores_the_weights_is_refused_with_a_remedy_that_works(run):
    body = "return np.linalg.lstsq(data.x, data.y)[0]"
    with pytest.raises(InputError, match=r"data\.weights"):
        run(body, {"model.weights": "u"})
    found = run(body, {"model.weights": "u", "estimators.mine.model": {"weights": None}})
    np.testing.assert_allclose(values(found, "mine"), values(run(body), "ols"))


def test_an_edit_to_a_file_that_a_plugin_reads_is_seen_even_if_a_share_hides_it(run, tmp_path, capsys):
    body = f"half = np.loadtxt({str(tmp_path / 'half.txt')!r})\nb = np.linalg.lstsq(data.x, data.y)[0]\n"
    body += "return sims.Estimate(b, interval=(b - half, b + half))"
    changes = {"report.measures": ["coverage"], "replications": 300}

    def coverage(half, more=None, **options):
        (tmp_path / "half.txt").write_text(str(half))
        return values(run(body, changes | (more or {}), **options), "mine")

    coverage(0.45, out=tmp_path)
    capsys.readouterr()
    first = coverage(0.45, {"grid.b": [2]}, out=tmp_path / ".")
    assert "0 blocks simulated" in capsys.readouterr().err
    assert (coverage(0.9, out=tmp_path) == coverage(0.9)).all() and (coverage(0.9) > first).all()
    assert (coverage(0.45, {"grid.b": [2]}, out=tmp_path) == first).all()


def test_an_edit_to_a_module_elsewhere_is_seen_even_if_few_replications_show_it(run, tmp_path, monkeypatch):
    (elsewhere := tmp_path / "elsewhere").mkdir()
    monkeypatch.syspath_prepend(elsewhere)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def bias(cap, **options):
        (elsewhere / "far_helper.py").write_text(f"CAP = {cap}")
        sys.modules.pop("far_helper", None)
        body = "return np.full(2, min(data['e'].max(), far_helper.CAP))"
        return values(run(body, {"replications": 900}, top="import far_helper", **options), "mine")

    before = bias(99, out=tmp_path)
    assert (bias(3.6, out=tmp_path) == bias(3.6)).all() and (bias(3.6) < before).all()
    (elsewhere / "far_helper.py").write_text("CAP = 99")
    with pytest.raises(InputError, match="or of a plug-in"):
        sims.load(STUDY, tmp_path)
    # A run before the module is reloaded must not leave its numbers under the new file's name.
    run(
        "return np.full(2, min(data['e'].max(), far_helper.CAP))",
        {"replications": 900},
        "import far_helper",
        out=tmp_path,
    )
    assert (bias(99, out=tmp_path) == before).all()


def test_stored_results_are_not_loaded_once_their_plugin_is_edited(run, tmp_path):
    found = run("return np.ones(2)", out=tmp_path)
    pd.testing.assert_frame_equal(sims.load(STUDY, tmp_path).summary, found.summary)
    run("return np.zeros(2)")
    with pytest.raises(InputError, match="or of a plug-in"):
        sims.load(STUDY, tmp_path)


@pytest.mark.parametrize("form", [str, Path])
def test_one_file_needs_no_list(tmp_path, mroz, form):
    (tmp_path / "mine.py").write_text("import sims\n@sims.rule\ndef quarter(pair): return 0.25")
    given = {"rule": "quarter", "plugins": form(tmp_path / "mine.py")}
    assert sims.fit(mroz, "lwage ~ [educ ~ motheduc]", "huseduc", **given).weight == 0.25
    assert sims.combine((1.0, 2.0), (2.0, 1.0), **given).weight == 0.25
