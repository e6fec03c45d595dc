"""`interval: t`, against statsmodels' `use_t`."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import sims
from calibration.choices import BASE_METHODS
from tests.support import one_block, write_study


def sample(clusters=12):
    rng = np.random.default_rng(5)
    data = pd.DataFrame(rng.normal(size=(4 * clusters, 5)), columns=list("zqcve"))
    data = data.assign(firm=data.index // 4, t=data.index, w=np.exp(data["q"] / 3), x=data["z"] + data["q"] + data["v"])
    return data.assign(y=0.2 * data["x"] + data["e"])


DATA = sample()
CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": DATA["firm"]}}


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"errors": "classical"}, {}),
        ({"errors": "hc2", "weights": "w"}, {"cov_type": "HC2"}),
        ({"errors": "hc1", "cluster": "firm"}, CLUSTERED),
        ({"errors": "hc1", "absorb": "firm"}, {"cov_type": "HC1"}),
        ({"errors": "hc0", "hac": 2, "time": "t"}, {"cov_type": "HAC", "cov_kwds": {"maxlags": 2}}),
    ],
    ids=lambda options: " ".join(options),
)
def test_intervals_and_p_values_are_those_of_statsmodels(ours, theirs):
    found = sims.fit(DATA, "y ~ 1 + x + c", method="ols", interval="t", level=0.9, **ours)
    formula = "y ~ x + c" + " + C(firm)" * ("absorb" in ours)
    expected = smf.wls(formula, DATA, weights=DATA["w"] if "weights" in ours else 1.0).fit(use_t=True, **theirs)
    numbers = [table.at["x", "valid"] for table in (found.lower, found.upper, found.p_values)]
    np.testing.assert_allclose(numbers, [*expected.conf_int(0.1).loc["x"], expected.pvalues["x"]], rtol=1e-8)
    df = 11 if "cluster" in ours else int(expected.df_resid)
    for text in (str(found), found.to_latex()):
        assert (f"t with {df} degrees of freedom" in " ".join(text.split())) == (df < 30 or "tabular" in text)


@pytest.mark.parametrize("method", BASE_METHODS)
def test_every_method_counts_its_coefficients_also_for_a_nonlinear_focus(method):
    model = {"outcome": "y", "regressors": ["x"], "controls": [1, "c"], "instruments": ["z", "q"], "focus": "exp(x)"}
    if method == "m_estimator":
        model = {
            "coefficients": {name: {"start": 0} for name in "abg"},
            "objective": "(y - a - b * x - g * c)**2",
            "focus": "exp(b)",
        }
    options = {"series": {"degree": 2}, "random_effects": {"group": "firm"}}.get(method, {})
    found = sims.fit(DATA, model={"model": model, "estimators": {"it": {"method": method, "interval": "t", **options}}})
    student, estimates, errors = (
        stats.t(48 - {"series": 4, "robinson": 1}.get(method, 3)),
        found.params["it"],
        found.std_errors["it"],
    )
    np.testing.assert_allclose(found.upper["it"], estimates + student.ppf(0.975) * errors)
    np.testing.assert_allclose(found.p_values["it"], 2 * student.sf(np.abs(estimates / errors)))


def test_a_formula_gives_it_to_both_members_and_so_to_the_interval_after_averaging():
    options = {"suspect": "q", "cluster": "firm", "focus": "x"}
    normal, student = (sims.fit(sample(30), "y ~ [x ~ z]", interval=each, **options) for each in ("normal", "t"))
    ratios = ((student.upper - student.lower) / (normal.upper - normal.lower)).loc["x"]
    np.testing.assert_allclose(ratios[:2], stats.t.ppf(0.975, 29) / stats.norm.ppf(0.975))
    assert ratios.iloc[2:].between(1.02, 1.06).all()


def test_the_tuned_path_has_it_too(tmp_path):
    estimators = {"t": {"method": "2sls", "use_suspect": True, "errors": "hc1", "interval": "t"}}
    estimators["normal"] = estimators["t"] | {"interval": "normal"}
    report = {"baseline": "normal", "measures": [{"measure": "relative_length", "estimators": ["t"]}]}
    changes = {"grid.n": [20], "replications": 8, "estimators": estimators, "report": report}
    [group], tables = one_block(write_study(tmp_path, changes))
    assert group.path.startswith("tuned") and "plain" not in group.path
    np.testing.assert_allclose(tables.summary["value"], stats.t.ppf(0.975, 18) / stats.norm.ppf(0.975))
