"""What Python users hand over in place of text and files."""

import numpy as np
import pandas as pd
import pytest

import sims
from sims import InputError
from tests.applied.support import assert_same_fit

STUDY = {
    "grid": {"n": [40, 60], "r": np.float32([0, 0.3])},
    "replications": 5,
    "dgp": {"draws": {"x, e": {"dist": "normal"}}, "equations": {"y": "r * x + e"}},
    "model": {"outcome": "y", "regressors": ["x"], "truth": "r"},
    "estimators": {"it": {"method": "ols"}},
}


def test_a_dict_with_numpy_values_serves_a_study_and_a_fit():
    data = sims.Study(STUDY).sample({"n": 40, "r": 0.3})
    assert sims.fit(data, model=STUDY).params.at["x", "it"] == pytest.approx(data.x @ data.y / (data.x @ data.x))


def test_a_value_that_no_result_has_is_refused():
    with pytest.raises(InputError, match=r"no result has n = \[61"):
        sims.Study(STUDY).run(jobs=1).table("bias", where={"n": [40, 61]})


def test_the_draws_of_a_plugin_without_errors_are_kept(tmp_path):
    (tmp_path / "mine.py").write_text("import sims\n@sims.estimator\ndef bare(data):\n    return [data.y.mean()]\n")
    changes = {"estimators.it": {"method": "bare"}, "report.keep_draws": ["it"]}
    draws = sims.Study(STUDY).run(jobs=1, overrides=changes, plugins=[tmp_path / "mine.py"]).draws
    assert draws["draw.estimate"].notna().sum() == 20 == draws["draw.standard_error"].isna().sum()


def test_values_in_place_of_names_are_refused(mroz):
    for given in ({"cluster": mroz.age}, {"where": mroz.age > 40}, {"rule": len}):
        with pytest.raises(InputError, match=f"`{next(iter(given))}` takes"):
            sims.fit(mroz, "lwage ~ 1 + [educ ~ motheduc]", **given)


def test_a_set_an_array_or_an_index_is_a_list(mroz):
    coded = mroz[["hours", "educ"]].isin([12, 16]).any(axis=1).sum()
    for missing in ({12, 16}, np.array([12, 16]), range(12, 17, 4)):
        assert sims.fit(mroz, "hours ~ 1 + educ", missing=missing).dropped == coded
    assert sims.fit(mroz, "hours ~ 1 + educ + age", focus=pd.Index(["age", "educ"])).targets == ["age", "educ"]
    series = {"formula": "hours ~ educ", "method": "series", "degree": 2, "interval": "conservative"}
    assert_same_fit(*(sims.fit(mroz, controls=each, **series) for each in (["age", "exper"], "age + exper")))


def test_what_would_be_misread_is_refused(mroz):
    for given in ({"missing": {"educ": 12}}, {"decimal": "point"}):
        with pytest.raises(InputError, match=f"`{next(iter(given))}` takes"):
            sims.fit(mroz, "hours ~ 1 + educ", **given)
    with pytest.raises(InputError, match="no rows"):
        sims.fit(mroz.query("age > 99"), "hours ~ 1 + educ")


def test_one_treated_cluster_gets_a_note(mroz):
    notes = [
        sims.fit(mroz.assign(d=1.0 * (mroz.age <= age)), "hours ~ 1 + d", method="ols", cluster="age").notes
        for age in (30, 35)
    ]
    assert ["rests on one row or cluster" in " ".join(each) for each in notes] == [True, False]
