"""`many_iv` on YAML moments that jump."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sims
from sims import InputError

SHARES = np.array([0.2, 0.5, 0.8])
DATA = pd.DataFrame({"x": 3 + np.random.default_rng(0).normal(size=501), "w": 1 + np.arange(501) % 2})
MODEL = {
    "coefficients": {"theta": {"start": 0}},
    "equations": {"p": "[0.2, 0.5, 0.8]"},
    "moments": ["(x - theta <= normal_quantile(p)) - p"],
}


def fitted(data=DATA, model=MODEL, **options):
    return sims.fit(data, model={"model": model, "estimators": {"it": {"method": "many_iv", **options}}})


@pytest.mark.parametrize("weights", ["equal", "optimal"])
def test_it_is_average_moments_and_its_singles_are_the_quantiles(weights):
    moments = [lambda theta, x, p=p: (x - theta[0] <= stats.norm.ppf(p)) - p for p in SHARES]
    found, theirs = fitted(weights=weights), sims.average_moments(moments, DATA["x"].to_numpy(), 0.0, weights=weights)
    assert (found.params["it"].item(), found.std_errors["it"].item()) == pytest.approx(
        (theirs.params.item(), theirs.std_errors.item())
    )
    quantiles = np.quantile(DATA["x"], SHARES, method="inverted_cdf") - stats.norm.ppf(SHARES)
    np.testing.assert_allclose(theirs.singles["estimate"], quantiles)


def test_whole_weights_are_repeated_rows():
    weighted = fitted(model=MODEL | {"weights": "w"}, weights="equal")
    assert weighted.params["it"].item() == pytest.approx(
        fitted(DATA.loc[DATA.index.repeat(DATA["w"])], weights="equal").params["it"].item()
    )


@pytest.mark.parametrize("moments", [MODEL["moments"], ["(x <= theta) - 0.5", "x - theta"]], ids=["steps", "mixed"])
def test_other_methods_and_more_coefficients_are_still_refused(moments):
    with pytest.raises(InputError, match="these moments jump"):
        fitted(model=MODEL | {"moments": moments}, method="gmm")
    two = {"coefficients": {"theta": {"start": 0}, "b": {"start": 0}}, "moments": ["w - b", *moments]}
    with pytest.raises(InputError, match="these moments jump"):
        fitted(model=MODEL | two)


def test_tied_data_give_no_standard_error_of_zero():
    with pytest.raises(InputError, match="identified"):
        fitted(DATA.round(), MODEL | {"moments": ["(x <= theta) - 0.5"]})
