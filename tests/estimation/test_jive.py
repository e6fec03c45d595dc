import numpy as np
import pytest
from linearmodels.iv import IV2SLS

import sims
from tests.support import run, value, write_study

FORMULA = "lwage ~ 1 + exper + [educ ~ motheduc + fatheduc]"


def test_it_is_iv_on_first_stages_that_leave_each_row_out(mroz):
    data = mroz.dropna().head(150)
    z, x = data.assign(one=1.0)[["one", "exper", "motheduc", "fatheduc"]].to_numpy(), data["educ"].to_numpy()
    fitted = [z[i] @ np.linalg.lstsq(np.delete(z, i, 0), np.delete(x, i))[0] for i in range(len(data))]
    theirs = IV2SLS.from_formula("lwage ~ 1 + exper + [educ ~ fitted]", data.assign(fitted=fitted)).fit()
    ours = sims.fit(data, FORMULA, "huseduc", method="jive", focus="educ", errors="hc0")
    np.testing.assert_allclose(ours.params["valid"], theirs.params, rtol=1e-8)
    np.testing.assert_allclose(ours.std_errors["valid"], theirs.std_errors, rtol=1e-8)
    assert np.isfinite(ours.params[["averaged", "selected"]]).all(axis=None)


def test_it_removes_the_bias_of_many_instruments(tmp_path):
    changes = {
        "grid": {"n": [400], "rho": [0]},
        "dgp.draws.z.size": 40,
        "dgp.equations.x": "0.6 * z[0] + v",
        "estimators": {"valid": {"method": "2sls"}, "jive": {"method": "jive"}},
        "report.measures": ["median_bias"],
    }
    summary = run(write_study(tmp_path, changes), reps=500)
    assert value(summary, estimator="valid") > 0.08 and abs(value(summary, estimator="jive")) < 0.025


def test_it_refuses_what_it_cannot_leave_out(mroz):
    data = mroz.dropna().assign(alone=lambda frame: 1.0 * (np.arange(len(frame)) == 3))
    with pytest.raises(sims.InputError, match="cannot be left out"):
        sims.fit(data, FORMULA.replace("]", " + alone]"), method="jive")
    with pytest.raises(sims.InputError, match="rows are dependent; use liml"):
        sims.fit(data, FORMULA, method="jive", cluster="age")
