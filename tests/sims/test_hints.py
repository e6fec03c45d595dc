"""A study is warned of what is wrong, and not of what is right."""

import pytest

from sims.study.plan import hints
from tests.support import NORMAL, group_of

OLS, DRAWS = {"method": "ols"}, {"x": NORMAL, "e": NORMAL, "a": NORMAL | {"per": "id"}, "b": NORMAL | {"per": "id"}}


def said(folder, y, estimator=OLS, grid=None, **model):
    dgp = {"n": 200, "groups": {"id": 4}, "draws": DRAWS, "equations": {"y": y}}
    model = {"outcome": "y", "regressors": ["x"], "truth": 1} | model
    group = group_of(folder, grid=grid or {}, dgp=dgp, model=model, estimators={"it": estimator})
    return " ".join(hint for _, hint in hints([group]))


SERIES, GROUPED = {"regressors": ["ar(x, 0.7)"]}, {"regressors": ["(x + b)"]}
DEPENDENCE = {
    "an autoregression": (False, "ar(e, 0.5)", {"regressors": ["lag(y, 1)"], "truth": 0.5}),
    "a dependent regressor alone": (False, "ar(x, 0.7) + e", SERIES),
    "with dependent errors": (True, "ar(x, 0.7) + ar(e, 0.5)", SERIES),
    "in the last cell only": (True, "ar(x, 0.7) + ar(e, phi)", SERIES | {"grid": {"phi": [0, 0.1, 0.5]}}),
    "with errors that alternate": (True, "ar(x, 0.7) + ar(e, -0.5)", SERIES),
    "pooled groups": (True, "x + b + a + e", GROUPED),
    "with errors that are named": (False, "x + b + a + e", GROUPED | {"estimator": OLS | {"errors": "classical"}}),
    "random effects": (False, "x + b + a + e", GROUPED | {"estimator": {"method": "random_effects", "group": "id"}}),
    "fixed effects": (False, "x + a + e", {"absorb": ["id"], "estimator": OLS | {"errors": "classical"}}),
    "with a slope for each group": (
        True,
        "x + 2 * a * x + e",
        {"absorb": ["id"]},
    ),
}


@pytest.mark.parametrize("case", DEPENDENCE)
def test_dependent_rows_get_a_hint_only_where_the_errors_are_wrong(tmp_path, case):
    wrong, y, more = DEPENDENCE[case]
    assert ("are dependent" in said(tmp_path, y, **more)) == wrong
