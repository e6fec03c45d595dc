"""An estimator's own `focus` joins models that have no coefficient in common."""

import numpy as np
import pytest

import sims
from sims import InputError
from tests.support import NORMAL, new_study, replayed, run

DGP = {
    "draws": {"z": NORMAL, "w": NORMAL, "v": NORMAL, "e": NORMAL},
    "equations": {"x": "z + w + v", "y": "1 + 2 * x + w + e"},
}
LINEAR = {"outcome": "y", "regressors": [1, "x", "w"], "instruments": [1, "z", "w"], "truth": [1, 2, 1]}
#: Least squares again, with the slope of x as exp(a).
MOMENTS = dict.fromkeys(["outcome", "regressors", "instruments"]) | {
    "coefficients": {"c": {"start": 1}, "a": {"start": 1}, "b": {"start": 1}},
    "moments": ["(y - c - exp(a) * x - b * w) * [1, x, w]"],
}
FOCI = {
    "one": ("x", {"focus": "exp(a)"} | MOMENTS),
    "two": (["w", "x"], {"focus": ["b", "exp(a)"]} | MOMENTS),
    "all": (None, {"focus": ["c", "exp(a)", "b"]} | MOMENTS),
    "nonlinear": ("log(x)", {"focus": "a"} | MOMENTS),
    "both nonlinear": ("x / w", {"focus": "exp(a) / b"} | MOMENTS),
    "linear": ("x", {"regressors": ["half", "w", 1], "instruments": ["half", "w", 1], "focus": "half / 2"}),
}


def study(folder, focus, own, **report):
    estimators = {"iv": {"method": "2sls"}, "ols": {"method": "ols", "errors": "hc0"}}
    estimators["own"] = {"method": "gmm", "model": own, "errors": "hc0"}
    for member in ("ols", "own"):
        pair = {"method": "average", "robust": "iv", "efficient": member, "rule": "general", "interval": "conservative"}
        estimators[f"with {member}"] = pair
        estimators[f"booted {member}"] = pair | {"covariance": "bootstrap", "resamples": 10, "truncation": None}
    dgp = DGP | {"equations": DGP["equations"] | {"half": "x / 2"}}
    sections = {"dgp": dgp, "model": LINEAR | {"focus": focus}, "estimators": estimators, "report": report}
    return new_study(folder, replications=10, grid={"n": [200]}, **sections)


@pytest.mark.parametrize("case", FOCI)
def test_least_squares_in_other_coefficients_is_least_squares(tmp_path, case):
    path = study(tmp_path, *FOCI[case], measures=["bias", "mean_standard_error", "interval_length", "mean_weight"])
    found = run(path).set_index(["estimator", "target", "measure"])["value"].sort_index()
    np.testing.assert_allclose(found["own"], found["ols"], rtol=1e-6)
    # Within one model both gradients are taken at the robust estimate.
    for kind, tolerance in (("with", 0.05 if "nonlinear" in case else 1e-6), ("booted", 1e-6)):
        np.testing.assert_allclose(found[f"{kind} own"], found[f"{kind} ols"], rtol=tolerance, atol=tolerance / 20)

    data, estimates = replayed(path)
    fit = sims.fit(data, model=path)
    targets = fit.targets or ["const", "x", "w"]
    for table in (fit.params, fit.std_errors):
        np.testing.assert_allclose(table.loc[targets, "own"], table.loc[targets, "ols"], rtol=1e-6)
    assert set(fit.params["with own"].dropna().index) == set(targets)
    if len(targets) == 1:  # several have another default loss on data
        np.testing.assert_allclose(
            fit.params.loc[targets, "with own"], estimates.loc["with own", targets].astype(float)
        )


@pytest.mark.parametrize(
    ("own", "words"),
    [
        (MOMENTS | {"focus": ["a", "b"]}, r"own.model.focus: this gives 2 targets, and the study has 1 \(x\)"),
        (MOMENTS | {"focus": "d"}, "`d` is not a coefficient"),
        (MOMENTS, "give this model a `focus` of its own"),
        ({"regressors": ["half"]}, "give this model a `focus` of its own"),
    ],
)
def test_a_model_that_does_not_give_the_targets_is_refused(tmp_path, own, words):
    with pytest.raises(InputError, match=words):
        run(study(tmp_path, "x", own))


def test_an_average_of_an_average_asks_for_the_bootstrap(tmp_path):
    again = {"method": "average", "among": ["own", "with own"], "rule": "general"}
    with pytest.raises(InputError, match=r"estimators\.again.*`with own` joins others.*bootstrap"):
        run(study(tmp_path, *FOCI["both nonlinear"]), overrides={"estimators.again": again})
