import numpy as np
import pytest
from linearmodels.iv import IVLIML

import sims
from tests.support import estimation_of, iv_sample, run, value, write_study


@pytest.mark.parametrize("fuller", [0, 1, 4])
@pytest.mark.parametrize(("errors", "theirs"), [("hc0", "robust"), ("hc1", "robust"), ("classical", "unadjusted")])
def test_it_equals_linearmodels(fuller, errors, theirs):
    sample = iv_sample(0, k=3, p=6, strength=0.2)
    fit = estimation_of(sample, {"it": {"method": "liml", "fuller": fuller, "errors": errors}}).fit("it")
    for i, (y, x, z) in enumerate(zip(sample.y[0], sample.x[0], sample.z[0], strict=True)):
        expected = IVLIML(y, x[:, :1], x[:, 1:], z[:, 1:], fuller=fuller).fit(cov_type=theirs, debiased=errors != "hc0")
        np.testing.assert_allclose(fit.params[0, i], expected.params, rtol=1e-8)
        np.testing.assert_allclose(fit.cov[0, i], expected.cov, rtol=1e-8)


def test_on_data_with_clusters_averaged_and_selected(mroz):
    data, formula = mroz.dropna(), "lwage ~ 1 + exper + [educ ~ motheduc + fatheduc]"
    ours = sims.fit(data, formula, "huseduc", method="liml", fuller=1, cluster="age", focus="educ", errors="hc0")
    for name, text in (("valid", formula), ("full", formula.replace("]", " + huseduc]"))):
        theirs = IVLIML.from_formula(text, data, fuller=1).fit(cov_type="clustered", clusters=data["age"])
        np.testing.assert_allclose(ours.params[name], theirs.params, rtol=1e-8)
        np.testing.assert_allclose(ours.std_errors[name], theirs.std_errors, rtol=1e-8)
    assert 0 < ours.weight <= 1 and ours.selected == "full"


def test_when_exactly_identified_it_is_two_stage():
    on = estimation_of(iv_sample(1, p=2), {name: {"method": name} for name in ("liml", "2sls")})
    np.testing.assert_allclose(on.fit("liml").params, on.fit("2sls").params, rtol=1e-9)


def test_a_study_averages_and_selects_it(tmp_path):
    changes = {
        "grid": {"n": [400], "rho": [0]},
        "estimators.valid": {"method": "liml"},
        "estimators.full": {"method": "liml", "use_suspect": True},
        "estimators.selected": {"method": "select", "among": "subsets", "base": "valid", "rule": "bic"},
    }
    summary = run(write_study(tmp_path, changes), reps=250)
    assert all(value(summary, estimator=name, measure="relative_mse") < 0.8 for name in ("averaged", "selected"))
