import numpy as np
import pytest
import yaml
from scipy import stats

from sims import InputError
from tests.support import run, value, write_study

MEAN_OF_25 = {
    "grid": {"n": [25]},
    "dgp": {"draws": {"y": {"dist": "normal", "mean": 3}}},
    "model": {"outcome": "y", "regressors": [1], "truth": 3},
    "estimators": {"mean": {"method": "ols", "errors": "classical"}},
}


def test_quantiles_and_their_standard_errors_agree_with_closed_forms(tmp_path):
    measures = [{"measure": "quantile", "at": 0.95}, "iqr", "decile_range", "mean_standard_error"]
    summary = run(write_study(tmp_path, MEAN_OF_25 | {"report": {"measures": measures}}), reps=100_000)
    law = stats.norm(0, 0.2)
    expected = [law.ppf(0.95), 2 * law.ppf(0.75), 2 * law.ppf(0.9), 0.2 * stats.chi(24).mean() / 24**0.5]
    assert (np.abs(summary["value"] - expected) < 4 * summary["mcse"]).all()
    variances = [0.95 * 0.05, 2 * 0.25 * 0.5, 2 * 0.1 * 0.8] / law.pdf(law.ppf([0.95, 0.75, 0.9])) ** 2
    np.testing.assert_allclose(summary["mcse"][:3], np.sqrt(variances / 100_000), rtol=0.15)


def test_the_j_test_has_its_size_and_is_reported_only_where_there_is_one(tmp_path):
    changes = {"grid": {"n": [1000], "rho": [0, 0.3]}, "report.measures": ["j_rejection_rate"]}
    changes |= {"estimators.ols": {"method": "ols"}, "estimators.gmm": {"method": "gmm", "use_suspect": True}}
    summary = run(write_study(tmp_path, changes), reps=2000)
    assert set(summary["estimator"]) == {"valid", "full", "gmm"} and value(summary, rho=0.3, estimator="gmm") > 0.8
    sizes = summary.query("rho == 0")
    assert (np.abs(sizes["value"] - 0.05) < 3 * sizes["mcse"]).all()
    with pytest.raises(InputError, match="overidentified moment estimator, and there is none"):
        run(write_study(tmp_path, MEAN_OF_25 | {"report": {"measures": ["j_rejection_rate"]}}))


def test_a_measure_that_one_estimator_lacks_is_refused_with_the_entry_that_mends_it(tmp_path):
    (tmp_path / "mine.py").write_text("import sims\n@sims.estimator\ndef bare(data): return [data.y.mean()]")

    def attempt(measure):
        estimators = MEAN_OF_25["estimators"] | {"bare": {"method": "bare"}, "yes": {"method": "ols"}}
        changes = MEAN_OF_25 | {"estimators": estimators, "report": {"measures": ["bias", measure]}}
        return run(write_study(tmp_path, changes), reps=2, plugins=[tmp_path / "mine.py"])

    with pytest.raises(InputError, match=r"estimators\.bare: .* need a covariance") as refusal:
        attempt({"measure": "rejection_rate", "name": "power", "value": 0})
    mended = yaml.safe_load(str(refusal.value).partition("write it as ")[2])
    assert mended == {"measure": "rejection_rate", "name": "power", "value": 0, "estimators": ["mean", "yes"]}
    assert list(attempt(mended).query("measure == 'power'")["estimator"]) == ["mean", "yes"]


def test_a_plugin_keeps_its_name_when_a_built_in_one_takes_it(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import sims\n@sims.estimator\ndef liml(data, fit=4): return [fit]\n@sims.measure\ndef iqr(error): return error[0]"
    )
    changes = MEAN_OF_25 | {"estimators": {"it": {"method": "liml", "fit": 5}}, "report": {"measures": ["iqr"]}}
    assert run(write_study(tmp_path, changes), reps=2, plugins=[tmp_path / "mine.py"])["value"].item() == 2


def test_a_limit_experiment_has_its_known_standard_errors():
    limit = {"robust_cov": 9, "efficient_cov": 4, "gap": "g", "points": 16}
    estimators = {"it": {"method": "select", "among": ["robust", "efficient"], "rule": "fmsc"}}
    study = {"grid": {"g": [0, 100]}, "limit": limit, "estimators": estimators}
    found = run(study | {"report": {"measures": ["mean_standard_error"]}}, reps=2)
    assert [value(found, g=100, estimator=name) for name in ("robust", "efficient", "it")] == pytest.approx([3, 2, 3])
