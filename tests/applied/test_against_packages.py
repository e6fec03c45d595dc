"""Effects, weights, clusters, HAC and weak instruments, against other packages under the same conventions."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from linearmodels.iv import IV2SLS, IVGMM
from scipy import stats

import sims

pytestmark = pytest.mark.filterwarnings("ignore:The inplace keyword|.*singleton fixed effect")
FORMULA = "y ~ 1 + w + [x ~ z1 + z2]"
AS_LINEARMODELS = {
    "method": "gmm",
    "first_step": "2sls",
    "first_step_moments": "own",
    "centred": False,
    "errors": "hc0",
}


def agree(ours, params, errors, names=("w", "x")):
    np.testing.assert_allclose(ours.params.loc[list(names), "valid"], params[list(names)], rtol=1e-7)
    np.testing.assert_allclose(ours.std_errors.loc[list(names), "valid"], errors[list(names)], rtol=1e-7)


@pytest.mark.parametrize(
    ("absorb", "weights", "cluster"),
    [(["firm"], None, "firm"), (["firm", "year", "k"], "weight", None), (["firm", "age"], None, "year")],
)
def test_absorbed_effects_agree_with_pyfixest(panel, absorb, weights, cluster):
    data = panel.sample(frac=0.9, random_state=0)
    pyfixest = pytest.importorskip("pyfixest")
    theirs = pyfixest.feols(
        f"y ~ w | {' + '.join(absorb)} | x ~ z1 + z2",
        data,
        vcov={"CRV1": cluster} if cluster else "hetero",
        weights=weights,
        ssc=pyfixest.ssc(k_adj=False, G_adj=False),
        fixef_rm="none",
        demeaner=pyfixest.MapDemeaner(fixef_tol=1e-12),
    )
    ours = sims.fit(data, FORMULA, absorb=absorb, weights=weights, cluster=cluster, errors="hc0")
    agree(ours, theirs.coef(), theirs.se())
    assert list(ours.params.index) == ["w", "x"]


def test_gmm_and_j_with_effects_and_clusters_agree_with_linearmodels_on_demeaned_data(panel):
    within = panel - panel.groupby("firm").transform("mean")
    clusters = {"clusters": panel["firm"]}
    theirs = IVGMM.from_formula("y ~ w + [x ~ z1 + z2]", within, weight_type="clustered", **clusters).fit(
        cov_type="clustered", **clusters
    )
    for formula, absorb in ((FORMULA, "firm"), (FORMULA.replace("w", "w + C(firm)"), None)):
        ours = sims.fit(panel, formula, absorb=absorb, cluster="firm", **AS_LINEARMODELS)
        agree(ours, theirs.params, theirs.std_errors)
        assert ours.j_tests.at["valid", "statistic"] == pytest.approx(theirs.j_stat.stat, rel=1e-7)


def test_weights_agree_with_linearmodels(panel):
    theirs = IV2SLS.from_formula(FORMULA, panel, weights=panel["weight"]).fit()
    agree(sims.fit(panel, FORMULA, weights="weight", errors="hc0"), theirs.params, theirs.std_errors)


def test_newey_west_agrees_with_statsmodels_and_linearmodels_in_the_order_of_time(panel):
    shuffled = panel.assign(t=np.arange(len(panel))).sample(frac=1, random_state=1)
    plain = smf.ols("y ~ w + x", panel).fit(cov_type="HAC", cov_kwds={"maxlags": 4, "use_correction": False})
    agree(sims.fit(shuffled, "y ~ 1 + w + x", hac=4, time="t", errors="hc0"), plain.params, plain.bse)
    kernel = {"kernel": "bartlett", "bandwidth": 4}
    theirs = IVGMM.from_formula(FORMULA, panel, weight_type="kernel", **kernel).fit(cov_type="kernel", **kernel)
    ours = sims.fit(shuffled, FORMULA, hac=4, time="t", **AS_LINEARMODELS)
    agree(ours, theirs.params, theirs.std_errors)
    assert ours.j_tests.at["valid", "statistic"] == pytest.approx(theirs.j_stat.stat, rel=1e-8)


@pytest.mark.parametrize("instruments", [["z1", "z2"], ["k"], ["k", "age"]])
def test_the_classical_anderson_rubin_set_agrees_with_ivmodels(panel, instruments):
    theirs = pytest.importorskip("ivmodels.tests").inverse_anderson_rubin_test(
        *(panel[each].to_numpy(float) for each in (instruments, ["x"], "y")), C=panel[["w"]].to_numpy()
    )
    ours = sims.fit(panel, f"y ~ 1 + w + [x ~ {' + '.join(instruments)}]", errors="classical").anderson_rubin["x"]
    for candidate in np.concatenate(
        [
            np.tan(np.linspace(-1.57, 1.57, 500)),
            np.outer(np.nan_to_num(ours, posinf=0, neginf=0), [1 - 1e-7, 1 + 1e-7]).ravel(),
        ]
    ):
        assert any(low <= candidate <= high for low, high in ours) == (theirs(np.array([candidate])) <= 0)


@pytest.mark.parametrize("cluster", [None, "firm"])
def test_the_robust_anderson_rubin_set_ends_where_stock_and_wrights_statistic_rejects(panel, cluster):
    [ends] = sims.fit(panel, FORMULA, cluster=cluster, errors="hc0").anderson_rubin["x"]
    y, x, *z = (smf.ols(f"{name} ~ w", panel).fit().resid for name in ("y", "x", "z1", "z2"))
    for end in ends:
        scores = pd.concat(z, axis=1).mul(y - end * x, axis=0).groupby(panel[cluster] if cluster else panel.index).sum()
        assert scores.sum() @ np.linalg.solve(scores.T @ scores, scores.sum()) == pytest.approx(
            stats.chi2(2).isf(0.05), rel=1e-7
        )


def test_the_conditional_f_sees_a_model_that_is_not_identified(panel):
    """Sanderson and Windmeijer's statistic, by its definition."""
    data = panel.assign(x2=panel["x"] + panel["e"])
    stage = sims.fit(data, "y ~ 1 + [x + x2 ~ z1 + z2 + z3]", errors="classical").first_stage.loc["valid", "x"]
    rest = IV2SLS.from_formula("x ~ 1 + [x2 ~ z1 + z2 + z3]", data).fit().resids
    expected = smf.ols("rest ~ z1 + z2 + z3", data.assign(rest=rest)).fit().fvalue * 3 / 2
    assert stage["conditional_f"] == pytest.approx(expected, rel=1e-7) and expected < 5 < 50 < stage.iloc[0]


def test_the_options_of_a_study(panel):
    def weight(**options):
        return sims.fit(panel, FORMULA, "z3", rule="general", **options).weight

    assert weight(focus=["w", "x"], loss=[0, 1]) == pytest.approx(weight(focus="x"))
    assert weight(focus="x / w") == pytest.approx(weight(focus=lambda b: b["x"] / b["w"]), rel=1e-5)
    assert weight(focus="x", covariance="bootstrap", resamples=1000) == pytest.approx(weight(focus="x"), abs=0.1)
    tests = [
        sims.fit(panel, FORMULA, "z3", rule="j_pretest", rule_options={"level": level}) for level in (1e-9, 1 - 1e-9)
    ]
    assert [each.weight for each in tests] == [1, 0]


def test_the_summary_leads_with_the_focus_and_folds_dummies(panel):
    lines = sims.fit(panel, FORMULA.replace("w", "w + C(firm)"), "z3", focus="x").summary(controls=True).splitlines()
    assert lines[3].startswith("x ") and len(lines) < 40 and any("dummies are not shown" in line for line in lines)
    assert "Degree, Series" in sims.fit(panel, "y ~ x", method="series", controls="age", degree=[1, 2, 3]).summary
