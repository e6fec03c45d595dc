import json
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from linearmodels.iv import IV2SLS, IVGMM
from scipy import stats

import sims
from sims import InputError
from tests.applied.support import SANDWICH

VALID = "lwage ~ 1 + exper + expersq + [educ ~ motheduc + fatheduc]"
FULL = VALID.replace("]", " + huseduc]")
AS_LINEARMODELS = {"method": "gmm", "first_step": "2sls", "first_step_moments": "own", "errors": "hc0"}


@pytest.fixture
def data(mroz):
    return mroz.dropna().copy()


def agree(result, theirs, name="valid"):
    np.testing.assert_allclose(result.params[name], theirs.params[result.params.index], rtol=1e-7)
    np.testing.assert_allclose(result.std_errors[name], theirs.std_errors[result.params.index], rtol=1e-7)


@pytest.mark.parametrize("cluster", [None, "age"])
def test_estimates_errors_and_j_agree_with_linearmodels(data, cluster):
    covariance = {"cov_type": "clustered", "clusters": data[cluster]} if cluster else {}
    weighting = {"weight_type": "clustered", "clusters": data[cluster]} if cluster else {}
    two_stage = sims.fit(data, VALID, "huseduc", cluster=cluster, **SANDWICH)
    gmm = {
        each: sims.fit(data, VALID, "huseduc", cluster=cluster, centred=each, **AS_LINEARMODELS)
        for each in (False, True)
    }
    for name, formula in (("valid", VALID), ("full", FULL)):
        theirs = IV2SLS.from_formula(formula, data).fit(**covariance)
        agree(two_stage, theirs, name)
        stage, df = theirs.first_stage.diagnostics.loc["educ"], 2 + (name == "full")
        assert list(two_stage.first_stage.loc[name, "educ"]) == pytest.approx(
            [stage["f.stat"] / df, stage["partial.rsquared"]]
        )
        for centred, ours in gmm.items():
            theirs = IVGMM.from_formula(formula, data, center=centred, **weighting).fit(**covariance)
            agree(ours, theirs, name)
            assert list(ours.j_tests.loc[name]) == pytest.approx(
                [theirs.j_stat.stat, theirs.j_stat.df, theirs.j_stat.pval], rel=1e-7
            )


def test_the_printed_gmm_is_right_even_with_a_regressor_in_the_billions(data):
    """Against exact rational arithmetic."""
    data = data.head(60).assign(big=lambda d: 1e9 * (3 + d["exper"]))
    exact = np.vectorize(Fraction)
    shared = [np.ones(60), data["big"], data["big"] ** 2]
    x, z = (
        exact(np.column_stack(shared + [data[name].astype(float) for name in names]))
        for names in (["educ"], ["motheduc", "fatheduc"])
    )
    y = exact(data["lwage"].to_numpy())

    def solve(a, b):
        table = np.column_stack([a, b])
        for i in range(len(a)):
            table[i] /= table[i, i]
            table -= np.outer(table[:, i] * (np.arange(len(a)) != i), table[i])
        return table[:, len(a) :]

    g, h = z.T @ x, z.T @ y
    scores = z * (y - x @ solve(g.T @ g, g.T @ h)[:, 0])[:, None]
    scores -= scores.sum(axis=0) / 60
    lever = solve(scores.T @ scores, g).T
    ours = sims.fit(
        data,
        "lwage ~ 1 + big + I(big**2) + [educ ~ motheduc + fatheduc]",
        method="gmm",
        first_step="identity",
        centred=True,
    )
    np.testing.assert_allclose(ours.params["valid"], solve(lever @ g, lever @ h)[:, 0].astype(float), rtol=1e-7)


@pytest.mark.parametrize("method", ["2sls", "cue", "el", "many_iv"])
def test_units_do_not_matter(data, method):
    formula = "lwage ~ 1 + exper + I(exper**2) + [educ ~ motheduc + fatheduc]"
    small, large = (
        sims.fit(data.assign(exper=s * data["exper"]), formula, "huseduc", method=method, focus="educ")
        for s in (1, 1e9)
    )
    np.testing.assert_allclose(large.params.loc["educ"], small.params.loc["educ"], rtol=1e-7)
    np.testing.assert_allclose(large.upper.loc["educ"], small.upper.loc["educ"], rtol=1e-6)


def test_the_regressor_as_its_own_suspect_joins_ols_and_two_stage(data):
    result = sims.fit(data, VALID, "educ", focus="educ")
    np.testing.assert_allclose(result.params["full"], smf.ols("lwage ~ exper + expersq + educ", data).fit().params)
    np.testing.assert_allclose(
        result.params["averaged"], result.params[["valid", "full"]] @ [1 - result.weight, result.weight]
    )
    assert 0 < result.weight < 1 and "F of educ, OLS" not in result.summary


def test_blocks_are_selected_among_all_their_subsets(data):
    result = sims.fit(data, VALID, ["huseduc", "educ"], method="gmm", focus="educ")
    assert len(result.criteria) == 4 and result.selected == result.criteria.idxmin() == "valid + huseduc"
    np.testing.assert_allclose(result.params["selected"], sims.fit(data, VALID, "huseduc", method="gmm").params["full"])


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("lwage ~ exper + [educ ~ motheduc + fatheduc] - 1", "lwage ~ exper + [educ ~ motheduc + fatheduc]"),
        ("lwage ~ 1 + exper + educ", None),
        ("np.log(wage) ~ 1 + [educ ~ motheduc] + exper", None),
        ("lwage ~ 1 + [educ ~ 1 + motheduc + fatheduc]", "lwage ~ 1 + [educ ~ motheduc + fatheduc]"),
        ("lwage ~ 1 + [educ ~ motheduc + shifted + fatheduc]", "lwage ~ 1 + [educ ~ motheduc + fatheduc]"),
        ("lwage ~ 1 + [educ ~ level + urban]", "lwage ~ 1 + [educ ~ low + high + city]"),
        ("lwage ~ 1 + [educ ~ C(city):motheduc]", "lwage ~ 1 + [educ ~ motheduc + city:motheduc]"),
        ("lwage ~ 1 + [educ ~ `mère école` + father years]", "lwage ~ 1 + [educ ~ motheduc + fatheduc]"),
    ],
)
def test_formulas_that_have_broken_other_packages(data, ours, theirs):
    level = pd.cut(data["motheduc"], [-1, 7, 11, 99], labels=["low", "mid", "high"])
    data = data.assign(
        shifted=data["motheduc"] + 3, level=level.astype(str), urban=data["city"] == 1, low=1.0 * (level == "low")
    )
    data = data.assign(
        high=1.0 * (level == "high"), **{"mère école": data["motheduc"], "father years": data["fatheduc"]}
    )
    result, expected = (
        sims.fit(data, ours, centred=False, **AS_LINEARMODELS),
        IVGMM.from_formula(theirs or ours, data).fit(),
    )
    agree(result, expected)
    assert result.j_tests.at["valid", "df"] == expected.j_stat.df
    assert ("Overidentification" not in result.summary) == (expected.j_stat.df == 0)
    assert (result.to_dict()["estimators"]["valid"]["j"] is None) == (expected.j_stat.df == 0)


def test_a_singular_moment_covariance(data):
    data = data.assign(rare=np.arange(len(data)) == 5)
    result = sims.fit(data, "lwage ~ 1 + rare:city + rare:I(1 - city) + [educ ~ motheduc + fatheduc]")
    assert len(result.params) == 3 and "Left out as collinear" in result.summary
    formula = "lwage ~ 1 + rare:exper + [educ ~ motheduc + fatheduc]"
    result = sims.fit(data, formula, "huseduc", focus="educ", **SANDWICH)
    agree(result, IV2SLS.from_formula(formula, data.assign(rare=1.0 * data["rare"])).fit())
    assert np.isfinite(result.lower).all(axis=None)
    with pytest.raises(InputError, match="`rare:exper` singles out one row"):
        sims.fit(data, formula, **AS_LINEARMODELS)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"cluster": "city"}, "2 clusters are too few"),
        ({"cluster": "city", "focus": "educ", "method": "gmm"}, "2 clusters are too few"),
        ({"cluster": ["city", "age"]}, "two-way"),
        ({"formula": "lwage ~ 1 + [educ + exper ~ motheduc]"}, r"fewer instruments \(2\) than regressors \(3\)"),
        ({"formula": "lwage ~ 1 + exper^2 + educ"}, "I\\(exper\\*\\*2\\)"),
        ({"formula": "lwage ~ 1 + educc"}, "Did you mean `educ`"),
        ({"formula": "lwage ~ 1 + [educ ~ motheduc"}, "cannot read"),
        ({"formula": "lwage ~ 1 + lwage"}, "fit the outcome exactly"),
        ({"formula": "lwage ~ 1 + exper + [educ + exper ~ motheduc + huseduc]"}, "`exper` is both"),
        ({"suspect": "I(2 * motheduc)"}, "adds nothing"),
        ({"focus": "edu"}, "Did you mean `educ`"),
        ({"centered": True, "method": "gmm"}, "Did you mean `centred`"),
        ({"suspect": "huseduc", "criterion": "fmac"}, "focus"),
    ],
)
def test_refusals(data, arguments, words):
    with pytest.raises(InputError, match=words):
        sims.fit(data, **{"formula": VALID, **arguments})


def test_pandas_types_in_used_and_unused_columns(data):
    typed = data.assign(
        age=pd.Categorical(np.where(data["age"] > 45, "old", "young"), categories=["absent", "old", "young"]),
        city=data["city"].astype("boolean"),
        exper=data["exper"].astype("Int64"),
        day=pd.Timestamp("2020-01-01"),
    )
    plain = data.assign(age=1.0 * (data["age"] <= 45))
    for formula in (VALID, "lwage ~ 1 + age + exper + [educ ~ city + motheduc]"):
        np.testing.assert_allclose(sims.fit(typed, formula).params, sims.fit(plain, formula).params)


def test_stata_value_labels_are_pointed_out(data, tmp_path):
    data.assign(kids=pd.Categorical(data["kidslt6"].astype(str))).to_stata(tmp_path / "d.dta")
    assert "write C(kids)" in sims.fit(tmp_path / "d.dta", "lwage ~ 1 + kids").summary
    assert len(sims.fit(tmp_path / "d.dta", "lwage ~ 1 + C(kids)").params) == 3


def test_one_dimensional_arrays(data):
    arrays = {name: data[name].to_numpy() for name in ("lwage", "educ", "motheduc")}
    expected = np.cov(arrays["lwage"], arrays["motheduc"])[0, 1] / np.cov(arrays["educ"], arrays["motheduc"])[0, 1]
    assert sims.fit(arrays, "lwage ~ 1 + [educ ~ motheduc]").params.at["educ", "valid"] == pytest.approx(expected)


def test_missing_values_leave_every_candidate_and_the_clusters_together(data):
    holes = data.astype(float)
    holes.iloc[:3, holes.columns.get_loc("huseduc")] = holes.iloc[3:5, holes.columns.get_loc("age")] = np.nan
    ours, expected = (sims.fit(each, VALID, "huseduc", cluster="age") for each in (holes, data.iloc[5:]))
    assert (ours.nobs, ours.dropped) == (423, 5) and "5 rows with missing values" in ours.summary
    pd.testing.assert_frame_equal(ours.lower, expected.lower)


def test_the_partially_linear_and_many_estimator_averages(data):
    result = sims.fit(data, "lwage ~ educ", method="series", controls="exper + city", degree=2, **SANDWICH)
    for name, formula in (("valid", "lwage ~ educ + exper + expersq + city"), ("full", "lwage ~ educ + exper + city")):
        theirs = smf.ols(formula, data).fit(cov_type="HC0")
        assert (result.params.at["educ", name], result.std_errors.at["educ", name]) == pytest.approx(
            (theirs.params["educ"], theirs.bse["educ"])
        )
    many = sims.fit(data, VALID, method="many_iv", rule_options={"weights": "equal"})
    singles = [
        IV2SLS.from_formula(VALID.replace("motheduc + fatheduc", z), data).fit().params["educ"]
        for z in ("motheduc", "fatheduc")
    ]
    assert many.params.at["educ", "valid"] == pytest.approx(np.mean(singles))
    assert list(many.plot().axes[0].lines[0].get_ydata()) == pytest.approx(singles)


def test_intervals_after_averaging_and_selection_cover():
    rng, covered = np.random.default_rng(0), []
    for _ in range(60):
        z, w, v, e = rng.normal(size=(4, 500))
        x = 0.5 * z + w + v + 0.5 * e
        result = sims.fit({"y": x + e, "x": x, "z": z, "q": w + 0.15 * e}, "y ~ [x ~ z]", "q", draws=1000)
        covered.append((result.lower.loc["x"] <= 1) & (result.upper.loc["x"] >= 1))
    rates = pd.DataFrame(covered).mean()
    assert rates["full"] < 0.5 and rates[["averaged", "selected"]].min() >= 0.93


def semicolons(frame, path):
    path.write_bytes(
        ("Löhne 1975\r\n\r\n" + frame.to_csv(sep=";", decimal=",", index=False, na_rep=".") + ";;\n").encode("utf-16")
    )


WRITERS = {
    "a.csv": lambda frame, path: frame.to_csv(path, index=False, na_rep="NA", encoding="utf-8-sig"),
    "a.tsv": lambda frame, path: frame.rename(columns={"lwage": "LWAGE"}).to_csv(path, index=False, sep="\t"),
    "b.csv": semicolons,
    "a.dta": lambda frame, path: frame.to_stata(path),
    "a.parquet": lambda frame, path: frame.to_parquet(path),
    "a.xlsx": lambda frame, path: frame.to_excel(path, index=False, startrow=2),
}


@pytest.mark.parametrize("name", WRITERS)
def test_file_formats(cli, tmp_path, mroz, name):
    WRITERS[name](mroz, tmp_path / name)
    code, printed = cli("fit", name, VALID, "--suspect", "huseduc", "--format", "json")
    found = json.loads(printed)
    assert (code, found["nobs"], found["dropped"]) == (0, 428, 325)
    assert list(found["estimators"]) == ["valid", "full", "averaged", "selected"]
    assert found["estimators"]["full"]["params"]["educ"] == pytest.approx(0.08039177, abs=2e-8)


@pytest.mark.parametrize(
    ("raw", "words"),
    [
        (b"y,x\n1,2\n3,4\n5,six\n", "`six` in data row 3 (line 4)"),
        (b"y,x\n1,2\n3,4,5\n5,6\n", "d.csv:3: this row has 3 fields"),
        (b"y;x\n1,250;2\n3,500;4\n2,000;7\n", "--decimal"),
        (b"y;x\n1,25;2.5\n3;4\n2;7\n", "mix decimal points and commas"),
        (b"y,x\n1,2%\n3,4%\n5,7%\n", "`2%`"),
        (b"y,x,x\n1,2,3\n", "two columns named"),
        (b"y,x,\xe9\n1,2,3\n", "--encoding"),
        (b"id,y,x\na,1,2\nb,3,5\nc,2,7\nTotal,6,14\n", "totals"),
        (b"", "no header"),
    ],
)
def test_doubtful_files_name_the_cause(cli, tmp_path, raw, words):
    (tmp_path / "d.csv").write_bytes(raw)
    code, printed = cli("fit", "d.csv", "y ~ 1 + x")
    assert code == 2 and words in printed


def test_other_output_formats_and_the_plot(cli, tmp_path, mroz):
    mroz.to_csv(tmp_path / "d.csv")
    arguments = ["fit", "d.csv", VALID, "--suspect", "huseduc"]
    assert "full,educ,0.0803917" in cli(*arguments, "--format", "csv")[1]
    assert "\\toprule" in cli(*arguments, "--format", "latex", "--plot", "p.png")[1] and (tmp_path / "p.png").exists()


def test_combine(cli):
    found = json.loads(cli("combine", "--robust", 1, 0.5, "--efficient", "-4e-1", 0.3, "--format", "json")[1])
    weight = 0.16 / (0.16 + 1.4**2)
    assert (found["weight"], found["estimate"]) == pytest.approx((weight, 1 - 1.4 * weight))
    assert (found["max_gain"], found["max_loss"]) == pytest.approx((0.53296 * 0.64, 0.25177 * 0.64), abs=1e-4)
    assert found["interval"] == pytest.approx(1 + 0.5 * stats.norm.ppf([0.05 * 0.3, 1 - 0.05 * 0.7]))
    assert "Hausman" in cli("combine", "--robust", 1, 0.5, "--efficient", 0, 0.3)[1]
    assert sims.combine((1, 0.5), (0, 0.3), cov=0).weight == pytest.approx(0.25 / 1.34)


@pytest.mark.parametrize(
    ("flags", "words"),
    [((0.6,), "noisier"), ((0.3, "--cov", 0.2), "correlation of 1.33"), ((0.5,), "no variance"), ((0,), "positive")],
)
def test_combine_names_what_is_impossible(cli, flags, words):
    code, printed = cli("combine", "--robust", 1, 0.5, "--efficient", 0, *flags)
    assert code == 2 and words in printed


@pytest.mark.parametrize("rule", ["empirical_mse", "adaptive", "soft_threshold"])
def test_combine_takes_a_noisier_estimate_that_is_independent(rule):
    found = sims.combine((1, 0.03), (1, 0.031), cov=0, rule=rule, interval="fixed_length")
    least = 0.03**2 / (0.03**2 + 0.031**2)
    assert found.weight == pytest.approx(least) if rule != "adaptive" else 0 < found.weight < least
    assert 0 < found.max_gain < least and found.interval[0] < 1 < found.interval[1]
    with pytest.raises(InputError, match="noisier"):
        sims.combine((1, 0.03), (1, 0.04), cov=0.001, rule=rule)


def test_a_formula_without_instruments_is_called_ols_and_has_no_j(mroz):
    result = sims.fit(mroz, "hours ~ educ")
    assert result.summary.startswith("OLS on 753") and "J, " not in result.summary and result.j_tests.empty
    np.testing.assert_allclose(result.params["valid"], np.polyfit(mroz["educ"], mroz["hours"], 1)[::-1])
