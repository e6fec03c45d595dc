"""A fit's covariances, p-values, residuals and Hausman's test; OLS; and a plug-in rule by formula."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from linearmodels.iv import IV2SLS
from scipy import stats

import sims
from sims import InputError
from sims.plugins import registry
from tests.applied.support import SANDWICH, as_model, assert_same_fit

IV = "y ~ 1 + w + [x ~ z1 + z2]"
QUICK = {"focus": "x", "interval": "conservative"}
PANEL = {
    "model": {"outcome": "y", "regressors": ["x", "w"], "controls": [1], "cluster": "firm"},
    "estimators": {
        "fixed": {"method": "ols", "model": {"absorb": "firm"}},
        "random": {"method": "random_effects"},
        "averaged": {"method": "average", "robust": "fixed", "efficient": "random", "rule": "general"},
    },
}


def close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-9)


@pytest.fixture
def untidy(panel):
    """Shuffled, with labels for an index, a missing value and a weight of zero."""
    data = panel.sample(frac=1, random_state=0).rename(index="row {}".format)
    data.loc["row 7", "w"], data.loc["row 30", "weight"] = np.nan, 0
    return data


@pytest.mark.parametrize("rows", [{}, {"weights": "weight", "cluster": "firm", "time": "year"}], ids=str)
def test_covariances_p_values_and_residuals_agree_with_linearmodels(untidy, rows):
    result, used = (
        sims.fit(untidy, IV, "z3", focus="x", **SANDWICH, **rows),
        untidy.dropna().query("weight > 0" if rows else "w == w"),
    )
    covariance = {"cov_type": "clustered", "clusters": used["firm"]} if rows else {}
    assert result.residuals.index.equals(untidy.index) and list(result.cov) == ["valid", "full"]
    for name, formula in (("valid", IV), ("full", IV.replace("]", " + z3]"))):
        theirs = IV2SLS.from_formula(formula, used, weights=used["weight"] if rows else None).fit(**covariance)
        names = result.params.index
        close(result.cov[name].loc[names, names], theirs.cov.loc[names, names])
        close(result.p_values[name], theirs.pvalues[names])
        close(result.residuals[name], theirs.resids.reindex(untidy.index))
    for name in ("averaged", "selected"):
        at = result.params[name]
        close(result.residuals[name].dropna(), used["y"] - at["Intercept"] - used[["w", "x"]] @ at[["w", "x"]])
        assert result.p_values[name].isna().all()


@pytest.mark.parametrize("method", ["liml", "jive", "gmm", "el", "many_iv", "series_iv"])
def test_every_methods_residuals_are_the_outcome_less_the_fit(panel, method):
    result = sims.fit(panel, IV, method=method, weights="weight")
    at = result.params["valid"]
    close(result.residuals["valid"], panel["y"] - at["Intercept"] - panel[["w", "x"]] @ at[["w", "x"]])
    close(np.diag(result.cov["valid"]), result.std_errors["valid"] ** 2)


def test_residuals_are_net_of_the_effects_whether_absorbed_or_listed(untidy):
    data = untidy.assign(firm=untidy["firm"].mask(untidy.index == "row 100", 99))
    rows = {"weights": "weight", "where": "year > 2001", "cluster": "firm"}
    used = data.dropna().query("weight > 0 and year > 2001 and firm != 99")
    theirs = IV2SLS.from_formula("y ~ 1 + C(firm) + w + [x ~ z1 + z2]", used, weights=used["weight"]).fit()
    absorbed = sims.fit(data, "y ~ w + [x ~ z1 + z2]", absorb="firm", **rows)
    listed = sims.fit(used, "y ~ 1 + C(firm) + w + [x ~ z1 + z2]", focus="x", **rows)
    close(absorbed.residuals["valid"], theirs.resids.reindex(data.index))
    close(listed.residuals["valid"], theirs.resids)


def test_residuals_follow_the_users_rows_through_lags_and_any_index(untidy, tmp_path):
    before = untidy.assign(year=untidy["year"] + 1)[["firm", "year", "x"]].rename(columns={"x": "before"})
    expected = smf.ols("y ~ w + before", untidy.merge(before, how="left")).fit().resid.reindex(range(len(untidy)))
    order, model = {"time": "year", "unit": "firm"}, as_model({"outcome": "y", "regressors": [1, "w", "lag(x, 1)"]})
    untidy.to_csv(tmp_path / "d.csv")
    for data in (untidy.set_index(["firm", "year"]), untidy.set_index("k"), tmp_path / "d.csv"):
        for result in (
            sims.fit(data, "y ~ 1 + w + lag(x)", method="ols", **order),
            sims.fit(data, model=model, **order),
        ):
            close(result.residuals.iloc[:, 0], expected)
            assert result.residuals.index.equals(getattr(data, "index", expected.index))


def test_the_series_residuals_are_those_of_its_basis(panel):
    result = sims.fit(panel, "y ~ x", method="series", controls="age", degree=2, weights="weight", errors="hc0")
    for name, formula in (("valid", "y ~ x + age + I(age**2)"), ("full", "y ~ x + age")):
        theirs = smf.wls(formula, panel, weights=panel["weight"]).fit(cov_type="HC0")
        close(result.residuals[name], theirs.resid)
        close(result.cov[name], [[theirs.bse["x"] ** 2]])


def test_residuals_of_own_models(panel):
    own = {
        "late": {"method": "ols", "weights": "weight", "model": {"keep": "year > 2004"}},
        "changes": {"method": "ols", "model": {"outcome": "y - v"}},
        "unlike": {"method": "average", "robust": "changes", "efficient": "random", "rule": "inverse_variance"},
    }
    result = sims.fit(panel, model=PANEL | {"estimators": PANEL["estimators"] | own})
    found, at, weight = result.residuals, result.params["random"], result.combinations["averaged"]["random"]
    late = panel.query("year > 2004")
    close(found["fixed"], smf.ols("y ~ x + w + C(firm)", panel).fit().resid)
    close(found["random"], panel["y"] - at["const"] - panel[["x", "w"]] @ at[["x", "w"]])
    close(found["averaged"], (1 - weight) * found["fixed"] + weight * found["random"])
    close(found["late"], smf.wls("y ~ x + w", late, weights=late["weight"]).fit().resid.reindex(panel.index))
    assert found["unlike"].isna().all()


def test_a_model_of_moments_has_a_covariance_but_no_residuals(panel):
    result = sims.fit(panel, model=as_model({"coefficients": {"mean": {"start": 0}}, "moments": ["y - mean"]}, "gmm"))
    assert result.residuals["it"].isna().all() and len(result.residuals) == len(panel)
    close(result.cov["it"], [[panel["y"].var() / len(panel)]])


def test_a_focus_joins_the_covariance_by_the_delta_method(panel):
    result, theirs = sims.fit(panel, IV, focus="x / w", errors="hc0"), IV2SLS.from_formula(IV, panel).fit()
    (_, w, x), cov = theirs.params, theirs.cov.to_numpy()
    slopes = np.vstack([np.eye(3), [0, -x / w**2, 1 / w]])
    close(result.cov["valid"], slopes @ cov @ slopes.T)
    close(result.std_errors["valid"] ** 2, np.diag(slopes @ cov @ slopes.T))
    assert list(result.cov["valid"]) == list(result.params.index) == ["Intercept", "w", "x", "x / w"]


def test_the_p_value_is_one_less_the_level_where_an_interval_ends_at_zero(panel):
    options = {"formula": "y ~ 1 + x", "method": "ols", "level": 0.9}
    lower = sims.fit(panel, **options).lower.at["x", "valid"]
    moved = sims.fit(panel.assign(y=panel["y"] - lower * panel["x"]), focus="exp(x) - 1", **options)
    focus = moved.params.at["exp(x) - 1", "valid"], moved.upper.at["exp(x) - 1", "valid"]
    assert moved.p_values.at["x", "valid"] == pytest.approx(0.1)
    student = stats.t(moved.degrees_of_freedom.at["x", "valid"])
    t = focus[0] / (focus[1] - focus[0]) * student.ppf(0.95)
    assert moved.p_values.at["exp(x) - 1", "valid"] == pytest.approx(2 * student.sf(t))


def test_an_anderson_rubin_interval_has_no_p_value_beside_it(panel):
    model = {"outcome": "y", "regressors": [1, "x"], "instruments": [1, "z1"], "focus": "x"}
    result = sims.fit(panel, model=as_model(model, "2sls", interval="anderson_rubin"))
    assert list(result.p_values["it"].isna()) == [False, True]


def test_p_values_join_the_json_and_follow_the_released_columns_of_the_csv(panel):
    result = sims.fit(panel, "y ~ 1 + k + [x ~ z1 + z2]", "z3", **SANDWICH)
    table, entries = pd.read_csv(io.StringIO(result.to_csv())), result.to_dict()["estimators"]
    assert list(table)[2:] == ["estimate", "std_error", "lower", "upper", "nobs", "dropped", "p_value"]
    close(table["p_value"], 2 * stats.norm.sf(abs(table["estimate"] / table["std_error"])))
    assert entries["full"]["p_values"]["k"] == result.p_values.at["k", "full"]
    assert entries["averaged"]["p_values"]["k"] is None


def two_stage(data, instruments):
    """The estimates, and the rows whose products with the residuals are their influence."""
    x, z = (data.assign(one=1.0)[["one", "w", *names]].to_numpy() for names in (["x"], instruments))
    fitted = z @ np.linalg.lstsq(z, x, rcond=None)[0]
    rows = fitted @ np.linalg.inv(fitted.T @ fitted)
    params = rows.T @ data["y"].to_numpy()
    return params, rows, data["y"].to_numpy() - x @ params


@pytest.mark.parametrize("cluster", [None, "firm"])
def test_hausmans_statistic_by_hand(panel, cluster):
    (valid, first, residuals), (full, second, _) = (two_stage(panel, ["z1", "z2", *more]) for more in ([], ["z3"]))
    scores = pd.Series((second - first)[:, 2] * residuals)
    variance = ((scores.groupby(panel[cluster]).sum() if cluster else scores) ** 2).sum()
    statistic = (full - valid)[2] ** 2 / variance
    # The test takes the true covariance, even where the weight takes that of efficient GMM.
    for options in ({}, {"covariance": "efficient"}):
        result = sims.fit(panel, IV, "z3", cluster=cluster, **QUICK, **options)
        close(result.hausman_tests.loc["valid", "full"], [statistic, 1, stats.chi2.sf(statistic, 1)])
    [entry] = result.to_dict()["hausman_tests"]
    assert entry["statistic"] == pytest.approx(statistic) and (entry["efficient"], entry["df"]) == ("full", 1)
    assert f"Hausman, IV + z3 against IV {statistic:.3f} 1" in " ".join(result.summary.split())


def test_hausmans_test_covers_each_pair_once_and_decides_a_pre_test(panel):
    blocks = sims.fit(panel, IV, ["z3", "x"], **QUICK).hausman_tests
    assert list(blocks.loc["valid"].index) == ["full", "valid + z3", "valid + x"]
    assert sims.fit(panel, IV).hausman_tests.empty
    p_value = sims.fit(panel, IV, "z3", rule="hausman_pretest", **QUICK).hausman_tests["p_value"].item()
    for factor, weight in ((0.999, 1), (1.001, 0)):
        options = {"rule": "hausman_pretest", "rule_options": {"level": factor * p_value}}
        assert sims.fit(panel, IV, "z3", **options, **QUICK).weight == weight


@pytest.mark.parametrize("weights", [None, "weight"])
@pytest.mark.parametrize("errors", ["classical", "hc0", "hc1", "hc2", "hc3"])
def test_ols_agrees_with_statsmodels(untidy, errors, weights):
    result = sims.fit(untidy, "y ~ 1 + w + C(k)", method="ols", errors=errors, interval="normal", weights=weights)
    used = untidy.dropna().query("weight > 0" if weights else "w == w")
    theirs = smf.wls("y ~ w + C(k)", used, weights=used[weights] if weights else 1)
    theirs = theirs.fit(cov_type="nonrobust" if errors == "classical" else errors.upper(), use_t=False)
    names = result.params.index
    close(result.params["valid"], theirs.params[names])
    close(result.cov["valid"], theirs.cov_params().loc[names, names])
    close(result.p_values["valid"], theirs.pvalues[names])
    assert result.method == "ols" and result.summary.startswith("OLS on")


def test_ols_takes_a_column_of_weights_whatever_its_name(panel):
    found = sims.fit(panel.rename(columns={"weight": "equal"}), "y ~ 1 + w", method="ols", weights="equal")
    assert_same_fit(found, sims.fit(panel, "y ~ 1 + w", weights="weight"))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (IV, {}, "without \\[ ] and no `suspect`.*method='2sls'"),
        ("y ~ 1 + x", {"suspect": "z1"}, "uses no instruments"),
        ("y ~ 1 + x", {"rule": "general"}, "`rule` is for averaging"),
        ("y ~ 1 + x", {"criterion": "bic"}, "`criterion` is for averaging or selection"),
        ("y ~ 1 + x", {"rule_options": {"weights": "weight"}}, "give weights='column'"),
        ("y ~ 1 + x", {"errors": "hc2", "hac": 2}, "independent; remove `errors`"),
        ("y ~ 1 + x", {"errors": "hc3", "hac": 2}, "independent; remove `errors`"),
        ("y ~ x", {"errors": "hc3", "absorb": "firm"}, "list the effects as dummies"),
        ("y ~ 1 + x + I(x == x.max())", {"errors": "hc3"}, "has the leverage 1"),
    ],
)
def test_what_ols_refuses(panel, formula, options, message):
    with pytest.raises(InputError, match=message):
        sims.fit(panel, formula, method="ols", **options)


@pytest.fixture
def rules(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})

    @sims.rule
    def mine(pair, share=1.0, errors=0):
        gain = np.trace(pair.v_robust - pair.cross)
        noise = np.trace(pair.v_robust + pair.v_efficient - 2 * pair.cross)
        return share * gain / (noise + ((pair.efficient - pair.robust) ** 2).sum())

    sims.rule("broken")(lambda pair: 1 / 0)
    sims.rule("empirical_optimal")(lambda pair: 0.25)


def test_a_plug_in_rule_is_the_built_in_one_that_it_copies(panel, rules):
    found = sims.fit(panel, IV, "z3", rule="mine", focus="x")
    built_in = sims.fit(panel, IV, "z3", rule="general", clip=False, focus="x")
    assert_same_fit(found, built_in)
    assert sims.fit(panel, IV, "z3", rule="mine", focus="x", share=0.5).weight == pytest.approx(built_in.weight / 2)
    assert "the plug-in mine" in found.summary and "no bound on the risk" in found.summary
    assert "unknown" in found.summary and found.max_loss is None and found.two_step is None and not found.guarantee


@pytest.mark.parametrize("interval", [{"interval": "fixed_length"}, {"interval": "two_step", "draws": 80, "points": 4}])
def test_a_plug_in_rules_other_intervals_say_what_they_assume(panel, rules, interval):
    found = sims.fit(panel, IV, "z3", rule="mine", focus="x", **interval)
    built_in = sims.fit(panel, IV, "z3", rule="general", clip=False, focus="x", **interval)
    assert_same_fit(found, built_in, rtol=1e-3)
    assert "difference alone" in found.summary and "difference alone" not in built_in.summary


def test_a_plug_in_replaces_a_built_in_rule_only_if_it_is_named(panel, rules):
    assert sims.fit(panel, IV, "z3", rule="empirical_optimal", **QUICK).weight == 0.25
    assert sims.fit(panel, IV, "z3", **QUICK).weight != 0.25


def test_faults_of_a_plug_in_rule(panel, rules):
    with pytest.raises(InputError, match=r"ZeroDivisionError.*Mend the plug-in"):
        sims.fit(panel, IV, "z3", rule="broken")
    with pytest.raises(InputError, match="rename the rule's parameter"):
        sims.fit(panel, IV, "z3", rule="mine", errors="hc1")
    with pytest.raises(InputError, match=r"unknown rule `mien`.*mine"):
        sims.fit(panel, IV, "z3", rule="mien")


def test_a_plug_in_rule_from_a_file(panel, cli, tmp_path):
    panel.to_csv(tmp_path / "d.csv")
    (tmp_path / "mine.py").write_text("import sims\n@sims.rule\ndef fixed(pair, share=0.5):\n    return share\n")
    arguments = ["fit", "d.csv", IV, "--suspect", "z3", "--plugin", "mine.py"]
    assert " 0.300\n" in cli(*arguments, "--rule", "fixed", "--option", "share=0.3")[1]
    code, printed = cli(*arguments)
    assert code == 2 and "name it with --rule" in printed


@pytest.mark.parametrize(("rule", "ending"), [("hausman_pretest", " on x."), ("j_pretest", ".")])
def test_a_rule_that_reads_no_loss_names_none(panel, rule, ending):
    for loss in (None, "gain"):
        assert (
            f"Average: {rule} (level 0.05){ending}" in sims.fit(panel, IV, "z3", rule=rule, loss=loss, **QUICK).summary
        )
    assert "units" not in sims.fit(panel, IV, "z3", rule=rule, criterion="bic").summary
    assert "by the inverse gain" in sims.fit(panel, IV, "z3", loss="gain", **QUICK).summary
