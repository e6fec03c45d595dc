"""A vector of coefficients is printed by the columns that it multiplies, where those are beyond doubt."""

import numpy as np
import pandas as pd
import pytest

import sims
from sims.applied.showing.contents import printed_coefficients, printed_name

DATA = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 5)), columns=["y", "educ", "exper", "z[0]", "z[1]"])
COUNTED = ["b[0]", "b[1]"]


def fit(residual, equations=None, size=2, own=None, **keys):
    model = {
        "coefficients": {"b": {"start": [0] * size}},
        "equations": {"r": residual} | (equations or {}),
        "moments": ["r", "r * [educ, exper]", "r * z"],
    }
    estimators = {"it": {"method": "gmm"}} | ({"other": {"method": "gmm", "model": own}} if own else {})
    return sims.fit(DATA, model={"model": model | keys, "estimators": estimators})


def printed(result):
    return [printed_name(result, name) for name in printed_coefficients(result, controls=True)]


@pytest.mark.parametrize(
    ("residual", "equations", "expected"),
    [
        ("y - dot(b, [educ, exper])", {}, ["b[educ]", "b[exper]"]),
        ("y - x @ b", {"x": [1, "log(1 + educ ** 2)"]}, ["b[const]", "b[log(1 + educ ** 2)]"]),
        ("y - dot(x, b)", {"x": "concat(gap, z)", "gap": "educ - exper"}, ["b[gap]", "b[z[0]]", "b[z[1]]"]),
        ("y - dot(b, [educ, 2])", {}, ["b[educ]", "b[(2)]"]),
        ("y - dot(b, z)", {}, COUNTED),
        ("y - dot(b, [educ, exper]) - dot(b, [exper, 1])", {}, COUNTED),
        ("y - dot(b, [educ, exper]) - b[0] * z[0]", {}, COUNTED),
        ("y - dot(b, roll([educ, exper], 1))", {}, COUNTED),
        ("y - dot(b, concat(educ, 2 * z))", {}, [*COUNTED, "b[2]"]),
    ],
)
def test_labels(residual, equations, expected):
    assert printed(fit(residual, equations, len(expected))) == expected


def test_models_that_disagree_leave_the_count():
    own = {"equations": {"r": "y - dot(b, [educ, z[0]])"}}
    assert printed(fit("y - dot(b, [educ, exper])", own=own)) == ["b[educ]", "b[1]"]


def test_programs_keep_the_count():
    result = fit("y - dot(b, [educ, exper])", focus="b[1]")
    assert list(result.params.index) == COUNTED and "educ" not in result.to_csv() + str(result.to_dict())
    assert all("b[exper]" in text for text in (result.summary, result._repr_html_()))
    assert "exper" in result.to_latex()
