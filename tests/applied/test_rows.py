"""Which rows a fit uses: missing values, zero weights and singletons, by a formula and by a model alike."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import sims
from sims import InputError
from tests.applied.support import as_model, assert_same_fit

pytestmark = pytest.mark.filterwarnings("ignore:The inplace keyword|.*singleton fixed effect")
FORMULA = "y ~ 1 + w + [x ~ z1 + z2]"
IV = {"outcome": "y", "regressors": [1, "w", "x"], "instruments": [1, "w", "z1", "z2"]}
HECKIT = {
    "coefficients": {"beta": {"start": "zeros(4)"}, "gamma": {"start": "zeros(8)"}, "lam": {"start": 0}},
    "equations": {
        "s": "concat(1, educ, exper, expersq, nwifeinc, age, kidslt6, kidsge6)",
        "x": "concat(1, educ, exper, expersq)",
        "index": "dot(s, gamma)",
        "mills": "normal_pdf(index) / normal_cdf(index)",
        "r": "where(inlf == 1, lwage - dot(x, beta) - lam * mills, 0)",
    },
    "moments": ["s * (inlf - normal_cdf(index)) * mills / normal_cdf(-index)", "r * x", "r * mills"],
}


def test_the_branch_that_is_not_taken_may_be_missing(mroz):
    """Heckman's two steps, as in Wooldridge's Example 17.5."""
    found = sims.fit(mroz, model=as_model(HECKIT, "gmm"))
    probit = smf.probit("inlf ~ educ + exper + expersq + nwifeinc + age + kidslt6 + kidsge6", mroz).fit(disp=0)
    index = probit.fittedvalues
    mills = np.exp(-(index**2) / 2) / np.sqrt(2 * np.pi) / probit.predict()
    second = smf.ols("lwage ~ educ + exper + expersq + mills", mroz.assign(mills=mills)).fit()
    assert found.nobs == 753 and found.params.at["lam", "it"] == pytest.approx(second.params["mills"], rel=1e-6)
    assert round(found.params.at["lam", "it"], 4) == 0.0323
    unseen = sims.fit(mroz.assign(city=mroz["educ"].where(mroz["inlf"] == 1)), model=as_model(with_city(), "gmm"))
    assert_same_fit(unseen, found)


def with_city():
    """The wage equation reads schooling from a column that only workers have."""
    equations = {"x": "concat(1, city, exper, expersq)"}
    moments = [HECKIT["moments"][0], "r * fill(x, 0)", "r * mills"]
    return HECKIT | {"equations": HECKIT["equations"] | equations, "moments": moments}


def test_a_product_with_zero_is_missing_and_the_probit_that_is_left_fails_by_name(mroz):
    equations = HECKIT["equations"] | {"r": "inlf * (lwage - dot(x, beta) - lam * mills)"}
    with pytest.raises(InputError, match=r"separation.*325 rows were left out"):
        sims.fit(mroz, model=as_model(HECKIT | {"equations": equations}, "gmm"))


BINARY = {
    "m_estimator": {"objective": "log(1 + exp(index)) - d * index"},
    "gmm": {"moments": ["s * (d - normal_cdf(index)) * normal_pdf(index) / normal_cdf(index) / normal_cdf(-index)"]},
    "cue": {"moments": ["concat(s, w**2) * (d - logistic(index))"]},
    "el": {"moments": ["s * (d - logistic(index))"]},
}


@pytest.mark.parametrize("method", BINARY)
@pytest.mark.parametrize("outcome", ["w > 0.2", "(w + e > 0) & (k > 0)", "(w + e > 0) | (k == 0)", "w == w"])
def test_separation_is_a_failure_by_name(panel, method, outcome):
    model = {"coefficients": {"b": {"start": "zeros(3)"}}, "equations": {"s": "[1, w, k > 0]", "index": "dot(s, b)"}}
    with pytest.raises(InputError, match="separation"):
        sims.fit(panel.assign(d=panel.eval(outcome)), model=as_model(model | BINARY[method], method))


@pytest.mark.parametrize("start", [[30, 0], [0, 8]])
def test_a_wild_start_is_not_taken_for_separation(panel, start):
    model = {"coefficients": {"b": {"start": start}}, "objective": "exp(dot(b, [1, w])) - k * dot(b, [1, w])"}
    theirs = smf.poisson("k ~ w", panel).fit(disp=0).params
    np.testing.assert_allclose(sims.fit(panel, model=as_model(model, "m_estimator")).params["it"], theirs, rtol=1e-6)


def test_fill_and_where_mean_the_same_in_a_formula_and_in_a_model(panel):
    data = panel.assign(w=panel["w"].mask(panel["k"] == 0), v=panel["v"].mask(panel.index < 9))
    clean = data.assign(a=data["w"].fillna(2), b=data["v"].where(data["year"] > 2003, 0))
    expected = sims.fit(clean, "y ~ 1 + a + b")
    terms = ["fill(w, 2)", "where(year > 2003, v, 0)"]
    assert expected.dropped == 6
    assert_same_fit(sims.fit(data, f"y ~ 1 + {' + '.join(terms)}"), expected)
    assert_same_fit(sims.fit(data, model=as_model({"outcome": "y", "regressors": [1, *terms]})), expected)


def test_a_comparison_with_what_is_no_number_is_missing(panel):
    expected = sims.fit(panel.query("w > 0").assign(large=lambda rest: 1.0 * (rest["w"] > 1)), "y ~ 1 + large")
    assert_same_fit(sims.fit(panel, "y ~ 1 + where(np.log(w) > 0, 1, 0)"), expected)


@pytest.mark.parametrize("term", ["group_mean(w, firm)", "bspline(w, 5)[1:]"])
def test_a_lag_elsewhere_brings_no_row_back_into_a_mean_or_a_basis(panel, term):
    data = panel.assign(y=panel["y"].mask(panel.index % 7 == 0), past=panel.groupby("firm")["x"].shift())
    rows = {"where": "age > 30", "weights": "k"}
    found = sims.fit(data, model=as_model({"outcome": "y", "regressors": [1, term, "lag(x, 1, firm)"]}), **rows)
    clean = data.dropna().query("age > 30 and k > 0")
    assert_same_fit(found, sims.fit(clean, model=as_model({"outcome": "y", "regressors": [1, term, "past"]}), **rows))


def test_a_mean_inside_a_lag_is_over_all_rows(panel):
    found = sims.fit(panel, model=as_model({"outcome": "y", "regressors": [1, "lag(group_mean(w, year), 1, firm)"]}))
    past = panel.groupby("year")["w"].transform("mean").groupby(panel["firm"]).shift()
    assert_same_fit(found, sims.fit(panel.assign(past=past), "y ~ 1 + past"))


def test_a_group_mean_is_over_the_rows_that_are_used(panel):
    data = panel.assign(y=panel["y"].mask(panel.index % 7 == 0), w=panel["w"].mask(panel.index % 11 == 0))
    clean = data.dropna().assign(mean=lambda rest: rest.groupby("firm")["w"].transform("mean"))
    found = sims.fit(data, model=as_model({"outcome": "y", "regressors": [1, "w", "group_mean(w, firm)"]}))
    assert_same_fit(found, sims.fit(clean, "y ~ 1 + w + mean"))


def test_a_weighted_objective_reads_the_data(panel):
    data = panel.assign(d=panel["w"] + panel["e"] > 0)
    mean = {"coefficients": {"b": {"start": 0}}, "objective": "(x - b)^2"}
    theirs = smf.wls("x ~ 1", data, weights=data["weight"]).fit(cov_type="HC0")
    found = sims.fit(data, model=as_model(mean, "m_estimator", errors="hc0"), weights="weight")
    assert (found.params.iat[0, 0], found.std_errors.iat[0, 0]) == pytest.approx((*theirs.params, *theirs.bse))
    logit = {"coefficients": {"b": {"start": [0, 0]}}, "equations": {"index": "dot(b, [1, w])"}} | BINARY["m_estimator"]
    theirs = sm.GLM(
        1.0 * data["d"], sm.add_constant(data["w"]), sm.families.Binomial(), var_weights=data["weight"]
    ).fit()
    found = sims.fit(data, model=as_model(logit, "m_estimator"), weights="weight")
    np.testing.assert_allclose(found.params["it"], theirs.params, rtol=1e-6)


@pytest.mark.parametrize("rows", [{}, {"cluster": "firm"}, {"hac": "auto"}, {"absorb": "year"}], ids=str)
def test_a_row_with_the_weight_zero_is_not_there(panel, rows):
    data = panel.assign(weight=panel["weight"] * ((panel["k"] > 0) & (panel["firm"] > 3) & (panel["year"] > 2001)))
    expected = sims.fit(data.query("weight > 0"), FORMULA, weights="weight", errors="hc1", **rows)
    model = IV | {"regressors": IV["regressors"]["absorb" in rows :]}
    for found in (
        sims.fit(data, FORMULA, weights="weight", errors="hc1", **rows),
        sims.fit(data, model=as_model(model, "2sls", errors="hc1"), weights="weight", **rows),
    ):
        assert_same_fit(found, expected)
        assert found.errors == expected.errors and found.dropped == len(data) - found.nobs
        assert "missing" not in found.summary.splitlines()[0]


@pytest.mark.parametrize(("errors", "cluster"), [("classical", None), ("hc1", None), ("hc1", "firm")])
def test_nor_is_one_that_least_squares_gives_the_weight_zero(panel, errors, cluster):
    data, model = panel.assign(u=panel["weight"] * (panel["firm"] > 19)), {"outcome": "y", "regressors": [1, "x"]}
    found = sims.fit(data, model=as_model(model, weights="u", errors=errors), cluster=cluster)
    expected = sims.fit(data, "y ~ 1 + x", weights="u", errors=errors, cluster=cluster)
    np.testing.assert_allclose(found.std_errors, expected.std_errors)


def test_bad_weights_are_refused(panel):
    data = panel.assign(weight=panel["weight"].mask(panel.index == 4, -9))
    for what in ({"formula": FORMULA}, {"model": as_model(IV, "2sls")}):
        with pytest.raises(InputError, match="negative in data row 5"):
            sims.fit(data, weights="weight", **what)


@pytest.mark.parametrize("word", ["equal", "inverse_variance", "optimal"])
def test_weights_are_a_column_beside_many_iv_too(panel, cli, tmp_path, word):
    options = {"method": "many_iv", "rule_options": {"weights": word}}
    found = sims.fit(panel.rename(columns={"weight": word}), FORMULA, weights=word, **options)
    assert found.params.equals(sims.fit(panel, FORMULA, weights="weight", **options).params)
    with pytest.raises(InputError, match=f"no column `{word}`.*rule_options={{'weights': '{word}'}}"):
        sims.fit(panel, FORMULA, method="many_iv", weights=word)
    panel.to_csv(tmp_path / "d.csv")
    assert f"--option weights={word}" in cli("fit", "d.csv", FORMULA, "--method", "many_iv", "--weights", word)[1]


@pytest.mark.parametrize("absorb", [["firm"], ["firm", "age"], ["firm:k"]], ids=str)
def test_singletons_are_left_out_repeatedly_as_in_pyfixest(panel, absorb):
    data = panel.sample(frac=0.3, random_state=2)
    effects = " + ".join(absorb).replace(":", "^")
    pyfixest = pytest.importorskip("pyfixest")
    theirs = pyfixest.feols(
        f"y ~ x | {effects}", data, vcov={"CRV1": "firm"}, ssc=pyfixest.ssc(k_adj=False, G_adj=False)
    )
    for what in (
        {"formula": "y ~ x", "errors": "hc0"},
        {"model": as_model({"outcome": "y", "regressors": ["x"]}, errors="hc0")},
    ):
        found = sims.fit(data, absorb=absorb, cluster="firm", **what)
        assert found.nobs == len(theirs.resid()) < len(data) and found.dropped == len(data) - found.nobs
        assert found.std_errors.iat[0, 0] == pytest.approx(theirs.se()["x"], rel=1e-5)


def test_singletons_are_no_clusters(panel):
    data = panel.query("firm < 5 or year == 2001")
    theirs = pytest.importorskip("pyfixest").feols("y ~ x | firm", data, vcov={"CRV1": "firm"})
    found = sims.fit(data, "y ~ x", absorb="firm", cluster="firm", errors="hc1")
    assert found.nobs == 60 and found.std_errors.iat[0, 0] == pytest.approx(theirs.se()["x"])
    with pytest.raises(InputError, match="2 clusters are too few"):
        sims.fit(panel.query("firm < 2 or year == 2001"), "y ~ x", absorb="firm", cluster="firm")


def test_an_option_is_no_column(panel):
    data = panel.assign(auto=panel["w"].mask(panel["k"] == 0), equal=np.nan)
    assert sims.fit(data, model=as_model(IV | {"hac": "auto"}, "many_iv", weights="equal")).nobs == len(panel)


def test_a_float32_equals_the_decimal_that_was_typed(panel, tmp_path):
    typed = panel.assign(gpa=panel["k"].map({0: 2.9, 1: 3.1, 2: 10 / 3}))
    typed.astype({"gpa": "float32"}).to_stata(path := tmp_path / "grades.dta")
    model = as_model({"outcome": "y", "regressors": [1, "x"], "keep": "gpa >= 3.1"})
    for what in (
        {"formula": "y ~ 1 + x", "where": "gpa >= 3.1"},
        {"formula": "y ~ 1 + I(gpa == 3.1)"},
        {"model": model},
    ):
        assert_same_fit(sims.fit(path, **what), sims.fit(typed, **what))


@pytest.fixture
def months(panel):
    dates = pd.date_range("2004-01-01", periods=48, freq="MS")
    written = {"us": dates.strftime("%m/%d/%Y"), "stata": dates.strftime("%d%b%Y"), "date": dates}
    size = pd.Categorical.from_codes(np.arange(48) % 3, ["small", "medium", "large"], ordered=True)
    data = panel.head(48).assign(month=[f"{each.year}m{each.month}" for each in dates], size=size, **written)
    data = data.assign(kind=["a", "b", None, "b"] * 12, flag=pd.array([True, False, None, False] * 12))
    return data.assign(
        known=dates.where(dates.month > 3), k=np.tile([1, 2, 3, np.nan], 12), name=np.tile(["R&D", "sales"], 24)
    )


@pytest.mark.parametrize(
    ("where", "count"),
    [
        ("month >= '2005m7'", 30),
        ("'2005m7' <= month < '2005m12'", 5),
        ("us >= '07/01/2005'", 30),
        ("stata > '2005-06-15'", 30),
        ("date >= '15/06/2005'", 30),
        ("size > 'small'", 32),
        ("k not in [1]", 24),
        ("not k in [1]", 24),
        ("k != 1", 24),
        ("kind != 'a'", 24),
        ("not kind == 'a'", 24),
        ("known != '2005-07-01'", 35),
        ("known not in ['2005m7', '2005-08-01']", 34),
        ("known in ['2005-07-01'] or '2006-06-01' == known or k == 1", 14),
        ("known == date", 36),
        ("month not in ['2005m07']", 47),
        ("abs(k - 2) > 0 and name.str.startswith('R')", 24),
        ("not flag", 24),
        ("~flag", 24),
        ("name == 'R&D' & k == 1 | k == 2", 24),
    ],
)
def test_a_condition_knows_dates_orders_and_missing_values(months, where, count):
    assert sims.fit(months, "y ~ 1 + x", where=where).nobs == count


@pytest.mark.parametrize(
    ("where", "doubtful"),
    [
        ("month <= '2005'", True),
        ("'2005q2' < date", True),
        ("kind not in ['c']", True),
        ("month < '2006'", False),
        ("month <= '2005m7'", False),
        ("date > '2005-07-01'", False),
    ],
)
def test_a_condition_that_may_not_mean_what_it_says_gets_a_note(months, where, doubtful):
    assert ("`where`:" in sims.fit(months, "y ~ 1 + x", where=where).summary) == doubtful


@pytest.mark.parametrize("where", ["us >= '2005-07-01'", "date >= '07/01/2005'", "month > 'summer'"])
def test_dates_whose_order_is_in_doubt_are_refused(months, where):
    with pytest.raises(InputError, match="year first"):
        sims.fit(months, "y ~ 1 + x", where=where)


def test_absorbed_effects_take_the_place_of_a_models_constant(mroz):
    data, model = mroz.dropna(), {"outcome": "lwage", "regressors": [1, "educ"]}
    found = sims.fit(data, model=as_model(model), absorb="city").params["it"]
    y, x = (data[name] - data.groupby("city")[name].transform("mean") for name in ("lwage", "educ"))
    assert found.to_dict() == {"educ": pytest.approx(x @ y / (x @ x))}
