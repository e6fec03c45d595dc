"""What the tests of fits share."""

import numpy as np


def as_model(model, method="ols", **options):
    """A file with one estimator, `it`."""
    return {"model": model, "estimators": {"it": {"method": method, **options}}}


def assert_same_fit(found, expected, rtol=1e-7):
    """Whatever the estimators and the coefficients are called."""
    assert found.nobs == expected.nobs
    for table in ("params", "std_errors", "lower", "upper"):
        np.testing.assert_allclose(
            getattr(found, table), getattr(expected, table), rtol=rtol, atol=1e-10, err_msg=table
        )


#: The plain sandwich with normal quantiles, which is what most packages give.
SANDWICH = {"errors": "hc0", "interval": "normal"}
