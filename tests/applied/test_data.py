"""Data as people have them give the fit of the same numbers in a clean frame."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from linearmodels.iv import IV2SLS

import sims
from sims import InputError

IV = "[x ~ z1 + z2]"


def same(found, expected, rtol=1e-7):
    assert found.nobs == expected.nobs and len(found.params) == len(expected.params)
    for table in ("params", "std_errors"):
        assert getattr(found, table).at["x", "valid"] == pytest.approx(
            getattr(expected, table).at["x", "valid"], rel=rtol
        )


def saved(data, path):
    writers = {".dta": lambda to: data.to_stata(to, write_index=False, version=118), ".parquet": data.to_parquet}
    writers |= {".feather": data.to_feather}
    writers.get(path.suffix, lambda to: data.to_csv(to, index=False))(path)
    return path


@pytest.mark.parametrize("ending", ["csv", "csv.gz", "dta", "parquet", "feather"])
def test_labels_keep_their_spelling_and_small_integers_do_not_overflow(panel, tmp_path, ending):
    sector = panel["firm"].map(lambda firm: f"1.{firm}")
    region = panel["k"].map({0: "EU", 1: "AS", 2: "N.A." if "csv" in ending else "NA"})
    path = saved(
        panel.assign(age=panel["age"].astype("int8"), sector=sector, region=region), tmp_path / f"data.{ending}"
    )
    formula = "y ~ 1 + I(age**2) + C({}) + " + IV
    same(
        sims.fit(path, formula.format("region"), cluster="sector"), sims.fit(panel, formula.format("k"), cluster="firm")
    )
    found = sims.fit(path, formula.format("sector"))
    same(found, sims.fit(panel, formula.format("firm")))
    assert found.params["valid"].filter(like="age").item() == pytest.approx(0.01, abs=3e-4)


@pytest.mark.parametrize(
    "convert",
    [
        lambda data: data.set_index(["firm", "year"]),
        lambda data: data.convert_dtypes(dtype_backend="pyarrow"),
        lambda data: data.convert_dtypes(),
        pl.from_pandas,
    ],
    ids=["index", "arrow", "nullable", "polars"],
)
def test_kinds_of_frame(panel, convert):
    data, formula = panel.assign(big=panel["size"] > 0), f"y ~ 1 + year + big + {IV}"
    same(sims.fit(convert(data), formula, cluster="firm"), sims.fit(data.astype(float), formula, cluster="firm"))


def test_a_parquet_index_and_statas_years(panel, tmp_path):
    formula = f"y ~ 1 + year + {IV}"
    panel.set_index("year").to_parquet(tmp_path / "data.parquet")
    dated = panel.assign(year=pd.to_datetime(panel["year"].astype(str)))
    for code in ("ty", "tq"):
        dated.to_stata(tmp_path / f"{code}.dta", convert_dates={"year": code})
    for name in ("data.parquet", "ty.dta", "tq.dta"):
        same(sims.fit(tmp_path / name, formula), sims.fit(panel, formula))


def test_spreadsheet_errors_are_missing_and_accents_are_one_category(panel, tmp_path):
    region = (
        panel["k"].map({0: "Zürich", 1: "Bern", 2: "Genève"}).mask(panel.index == panel["k"].idxmin(), "Zu\u0308rich")
    )
    path = saved(
        panel.assign(region=region, w=panel["w"].astype(object).mask(panel.index == 7, "#DIV/0!")), tmp_path / "d.csv"
    )
    same(sims.fit(path, f"y ~ 1 + w + C(region) + {IV}"), sims.fit(panel.drop(7), f"y ~ 1 + w + C(k) + {IV}"))


def test_a_code_for_missing_is_noticed_and_can_be_named(panel):
    coded, formula = panel.assign(w=panel["w"].mask(panel.index < 20, -999.999)), f"y ~ 1 + w + {IV}"
    assert "-999.999" in " ".join(sims.fit(coded, formula).notes)
    same(sims.fit(coded, formula, missing=-999.999), sims.fit(panel[20:], formula))


def test_rows_that_a_condition_or_a_transformation_leaves_out(panel):
    found = sims.fit(panel, f"y ~ 1 + np.log(k) + w.shift(1) + {IV}", where="year > 2002 and firm != 3")
    clean = panel.assign(a=np.log(panel["k"].mask(panel["k"] == 0)), b=panel["w"].shift()).query(
        "year > 2002 and firm != 3"
    )
    same(found, sims.fit(clean, f"y ~ 1 + a + b + {IV}"))
    assert found.dropped == (clean["k"] == 0).sum()


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        (f"y ~ 1 + log(age) + log(age)^2 + {IV}", r"I\("),
        ("y ~ x + w | z1 + w", r"\[x ~ z1\]"),
        ("y ~ 1 + sqrt(age)", "write np.sqrt"),
        ("y ~ 1 + rank(x)", "no function `rank`; a YAML file has it"),
    ],
)
def test_a_formula_from_another_language_is_refused_with_the_one_to_write(panel, formula, words):
    with pytest.raises(InputError, match=words):
        sims.fit(panel, formula)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        (f"y ~ 1 + k + x:k + {IV}", "exogenous"),
        ("y ~ 1 + [x ~ z1-z3]", "z3"),
    ],
)
def test_a_formula_that_may_mean_something_else_gets_a_note(panel, formula, words):
    assert words in " ".join(sims.fit(panel, formula).notes)


def test_a_caret_inside_a_function_is_a_power(panel):
    same(sims.fit(panel, f"y ~ 1 + I(age^2) + I(w^2) + {IV}"), sims.fit(panel, f"y ~ 1 + I(age**2) + I(w**2) + {IV}"))


def test_the_constant_may_follow_the_dummies(panel):
    same(sims.fit(panel, f"y ~ C(k) + 1 + {IV}"), sims.fit(panel, f"y ~ 1 + C(k) + {IV}"))


def test_rank_is_decided_at_the_stored_precision(panel):
    shares = np.random.default_rng(0).dirichlet([2, 2, 2], len(panel)).astype("float32")
    data = panel.assign(s1=shares[:, 0], s2=shares[:, 1], s3=shares[:, 2])
    for formula in ("y ~ 1 + [x ~ z1 + s1 + s2{}]", "y ~ 1 + s1 + s2{} + [x ~ z1]"):
        found, expected = (sims.fit(data, formula.format(last)) for last in (" + s3", ""))
        same(found, expected)
        assert "s3" in " ".join(found.notes) and found.j_tests["df"].tolist() == expected.j_tests["df"].tolist()


def test_collinear_controls_are_left_out_and_a_collinear_focus_is_refused(panel):
    found = sims.fit(panel, f"y ~ 1 + size + C(firm) + {IV}")
    same(found, sims.fit(panel, f"y ~ 1 + C(firm) + {IV}"))
    assert "size" in " ".join(found.notes)
    with pytest.raises(InputError, match="`size`"):
        sims.fit(panel, f"y ~ 1 + size + C(firm) + {IV}", focus="size")
    with pytest.raises(InputError, match="`x`"):
        sims.fit(panel.assign(x=2 * panel["w"]), f"y ~ 1 + w + {IV}")


def test_instruments_that_the_controls_partly_span(panel):
    """As quarter of birth by year of birth, beside age."""
    data = panel.assign(exact=panel["year"] + panel["k"] / 4)
    found = sims.fit(data, "y ~ 1 + C(year) + exact + [x ~ z1 + C(k):C(year)]")
    cells = pd.get_dummies(data["year"] * 10 + data["k"], dtype=float).assign(z1=data["z1"])
    controls = pd.get_dummies(data["year"], dtype=float).assign(exact=data["exact"]).to_numpy()
    fitted = cells.to_numpy() @ np.linalg.lstsq(cells, data["x"])[0]
    assert found.params.at["x", "valid"] == pytest.approx(np.linalg.lstsq(np.c_[fitted, controls], data["y"])[0][0])
    assert found.j_tests.at["valid", "df"] == cells.shape[1] - controls.shape[1] - 1


def test_a_series_takes_a_control_with_few_values(panel):
    found = sims.fit(panel, "y ~ x", method="series", controls="k")
    assert found.params.at["x", "valid"] == pytest.approx(
        IV2SLS.from_formula("y ~ 1 + C(k) + x", panel).fit().params["x"]
    )


@pytest.mark.parametrize("method", ["2sls", "gmm", "liml", "jive", "cue", "el", "et", "many_iv", "series_iv", "series"])
def test_every_estimator_ignores_the_origin_and_the_units(panel, method):
    moved = panel.assign(
        year=panel["year"] - 2006, z1=1e4 + 50 * panel["z1"], x=3 + panel["x"] / 100, y=7 * panel["y"] - 1e3
    )
    options = {"first_step": "2sls"} if method == "gmm" else {}
    given = ("y ~ x",) if method == "series" else (f"y ~ 1 + year + I(year**2) + I(year**3) + {IV}", "z3")
    options |= {"controls": "year + z1"} if method == "series" else {}
    first, second = (sims.fit(data, *given, method=method, focus="x", **options) for data in (panel, moved))
    for table in ("params", "lower", "upper"):
        np.testing.assert_allclose(getattr(second, table).loc["x"], 700 * getattr(first, table).loc["x"], rtol=1e-4)


@pytest.mark.parametrize(
    "term", ["C(np.floor(np.sqrt(w)))", "I(np.sqrt(w) > 1)", "C(np.sqrt(w) > 1)", "I(np.sqrt(w) > 1):v"]
)
def test_a_missing_value_inside_a_category_or_a_comparison_is_no_zero(panel, term):
    same(sims.fit(panel, f"y ~ x + {term}"), sims.fit(panel.query("w > 0"), f"y ~ x + {term}"))


def test_a_level_that_is_not_listed_is_refused(panel):
    with pytest.raises(InputError, match="value `2`, which its `levels` do not list"):
        sims.fit(panel, "y ~ x + C(k, levels=[1, 0])")
    same(sims.fit(panel, "y ~ x + C(k, levels=[1, 0])", where="k < 2"), sims.fit(panel.query("k < 2"), "y ~ x + k"))
