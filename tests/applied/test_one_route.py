"""A model from YAML gets all that a formula gets, and the same numbers once the formula's defaults are written out."""

import numpy as np
import pandas as pd
import pytest

import sims
from sims import InputError
from sims.applied.compiling.choices import OFFERED
from tests.applied.support import as_model, assert_same_fit

IV = {"outcome": "y", "regressors": [1, "w", "x"], "instruments": [1, "w", "z1", "z2"]}
FIXED_AND_RANDOM = {
    "model": {"outcome": "y", "regressors": [1, "x", "size"], "cluster": "firm"},
    "estimators": {
        "fixed": {"method": "ols", "model": {"regressors": ["x"], "absorb": ["firm"]}},
        "random": {"method": "random_effects"},
        "pretest": {"method": "average", "robust": "fixed", "efficient": "random", "rule": "hausman_pretest"},
        "chosen": {"method": "select", "among": ["fixed", "random"], "rule": "fmsc"},
    },
}


#: JIVE takes no clusters.
ROUTES = [
    (method, rows)
    for method, kind in OFFERED.items()
    for rows in ({}, {"weights": "weight"}, {"cluster": "firm", "absorb": "year"})
    if kind.needs.instruments and not (method == "jive" and "cluster" in rows)
]


@pytest.mark.parametrize(("method", "rows"), ROUTES, ids=str)
def test_a_formula_is_its_model(panel, method, rows):
    data = panel.assign(z4=panel["z1"] - panel["z2"], twice=2 * panel["w"], z3=panel["z3"].mask(panel.index == 5))
    options = {"focus": "x", "rule": "empirical_optimal", "method": method}
    formula = sims.fit(data, "y ~ 1 + w + twice + [x ~ z1 + z2 + z4]", "z3", **options, **rows)
    average = {"method": "average", "robust": "valid", "efficient": "full", "rule": "empirical_optimal"}
    estimators = {"valid": {"method": method}, "full": {"method": method, "use_suspect": True}, "averaged": average}
    estimators["selected"] = {"method": "select", "among": ["valid", "full"], "rule": "fmsc"}
    exogenous = [1, "w", "twice"]["absorb" in rows :]
    model = {"outcome": "y", "regressors": [*exogenous, "x"], "instruments": [*exogenous, "z1", "z2", "z4"]}
    file = sims.fit(data, model={"model": model | {"suspect": ["z3"], "focus": "x"}, "estimators": estimators}, **rows)
    assert_same_fit(file, formula)
    assert file.notes == formula.notes and "twice" in " ".join(file.notes) and "z4" in " ".join(file.notes)
    assert file.anderson_rubin == formula.anderson_rubin != {} and file.combinations == formula.combinations
    for table in ("first_stage", "j_tests"):
        pd.testing.assert_frame_equal(getattr(file, table), getattr(formula, table))


def test_dummies_within_clusters_are_partialled_out_of_a_model_too(panel):
    effects = "dummies(firm, 30)[1:]"
    model = {
        "outcome": "y",
        "regressors": [1, effects, "x"],
        "instruments": [1, effects, "z1", "z2"],
        "cluster": "firm",
    }
    expected = sims.fit(panel, "y ~ 1 + C(firm) + [x ~ z1 + z2]", cluster="firm", method="cue")
    assert_same_fit(sims.fit(panel, model=as_model(model, "cue")), expected)


def test_a_model_is_fitted_whatever_its_units(panel):
    terms = [1, "year", "year**2", "year**3"]
    model = as_model({"outcome": "y", "regressors": ["x"], "controls": terms, "instruments": ["z1", "z2"]}, "2sls")
    first, second = (sims.fit(data, model=model) for data in (panel, panel.assign(year=panel["year"] - 2006)))
    assert first.params.at["x", "it"] == pytest.approx(second.params.at["x", "it"], rel=1e-6)


def test_a_term_is_the_same_however_it_is_spelt(panel):
    spaced = IV | {"regressors": [1, "w * k", "x"], "instruments": ["1", "(w*k)", "z1", "z2"], "focus": "w*k"}
    found = sims.fit(panel, model=as_model(spaced, "many_iv"))
    assert_same_fit(found, sims.fit(panel, "y ~ 1 + w:k + [x ~ z1 + z2]", method="many_iv"))
    assert found.targets == ["w * k"]


def test_an_absorbed_coefficient_is_blank_and_no_target(panel):
    found = sims.fit(panel, model=FIXED_AND_RANDOM)
    for table in (found.params, found.lower):
        assert table.loc[["const", "size"]].notna().all().tolist() == [False, True, False, False]
        assert table.loc[["const", "size"]].notna().any().tolist() == [False, True, False, False]

    def focused(focus):
        return sims.fit(panel, model=FIXED_AND_RANDOM | {"model": FIXED_AND_RANDOM["model"] | {"focus": focus}})

    assert_same_fit(found, focused("x"))
    with pytest.raises(InputError, match="`size` is absorbed in the model of fixed"):
        focused("x + size")


def test_a_control_is_blank_too_but_a_regressor_that_is_left_out_is_zero(panel):
    estimators = {
        "long": {"method": "ols"},
        "short": {"method": "ols", "model": {"regressors": ["x"], "controls": [1]}},
    }
    estimators["mix"] = {"method": "average", "robust": "long", "efficient": "short", "rule": "general"}
    found = sims.fit(panel, model={"model": {"outcome": "y", "regressors": [1, "x", "z3"]}, "estimators": estimators})
    assert np.isnan(found.params.at["const", "mix"]) and np.isfinite(found.params.at["const", "short"])
    assert found.params.at["z3", "mix"] == pytest.approx(
        found.combinations["mix"]["long"] * found.params.at["z3", "long"]
    )


def test_so_is_a_coefficient_for_which_a_collinear_one_stands_in(panel):
    estimators = {"both": {"method": "ols"}, "other": {"method": "ols", "model": {"regressors": [1, "x", "twice"]}}}
    estimators["mix"] = {"method": "average", "robust": "both", "efficient": "other", "rule": "general"}
    model = {"outcome": "y", "regressors": [1, "x", "w", "twice"]}
    found = sims.fit(panel.assign(twice=2 * panel["w"]), model={"model": model, "estimators": estimators})
    assert np.isnan(found.params.at["w", "mix"]) and np.isfinite(found.params.at["x", "mix"])


def test_a_fault_in_an_argument_is_placed_at_the_argument(panel):
    with pytest.raises(InputError, match=r"^`absorb`: "):
        sims.fit(panel, model=as_model({"outcome": "y", "regressors": ["x"]}), absorb="frim")


def test_only_the_model_that_absorbs_loses_its_singletons(panel):
    data = panel.query("firm > 4 or year == 2001")
    found, rest = (sims.fit(each, model=FIXED_AND_RANDOM) for each in (data, data.query("firm > 4")))
    assert found.nobs == len(data) and "5 of the rows of fixed are alone" in found.summary
    assert found.std_errors.at["x", "fixed"] == pytest.approx(rest.std_errors.at["x", "fixed"])
    assert found.params.at["x", "random"] != pytest.approx(rest.params.at["x", "random"])


def test_a_model_reads_a_file_as_a_formula_does(panel, tmp_path):
    path, model = tmp_path / "d.csv", as_model(IV | {"regressors": ["w", "x"], "absorb": ["firm"]}, "2sls")
    panel.rename(columns={"y": "Y", "firm": "FIRM"}).assign(w=panel["w"].mask(panel.index < 9, -999)).to_csv(path)
    found = sims.fit(path, model=model)
    assert "give missing=-999" in found.summary and "firm (30 levels)" in found.summary
    assert_same_fit(sims.fit(path, model=model, missing=-999), sims.fit(panel[9:], model=model))
    panel.assign(z1=panel["z1"].astype(object).mask(panel.index == 2, "about 2")).to_csv(path)
    with pytest.raises(InputError, match="`about 2` in data row 3"):
        sims.fit(path, model=model)
    with pytest.raises(InputError, match=r"model.instruments.2: the data have no column `z1`"):
        sims.fit(panel.drop(columns="z1"), model=model)


def test_a_name_in_backticks(panel):
    data, model = (
        panel.rename(columns={"x": "log.x", "weight": "my weight"}),
        {"outcome": "y", "regressors": [1, "`log.x`"]},
    )
    found = sims.fit(data, model=as_model(model), weights="my weight")
    assert_same_fit(found, sims.fit(panel, "y ~ 1 + x", weights="weight"))
    assert list(found.params.index) == ["const", "log.x"]


def test_a_series_keeps_every_dummy_of_the_formula(panel):
    data = panel.assign(region=panel["k"].map({0: "a", 1: "b", 2: "c"}))
    found = sims.fit(data, "y ~ x + region", method="series", controls="age", degree=2)
    expected = sims.fit(data, "y ~ x + region + 1 + age + I(age**2)")
    np.testing.assert_allclose(found.params["valid"], expected.params.loc[found.params.index, "valid"])
