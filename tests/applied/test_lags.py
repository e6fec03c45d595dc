"""Lags and HAC errors on data, against merges in pandas and statsmodels' panel errors."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

import sims
from sims import InputError
from tests.applied.support import as_model, assert_same_fit

LAGGED = as_model({"outcome": "y", "regressors": [1, "lag(y, 1, firm)"]})


def with_lags(data, **lags):
    """name=(column, years) adds that column so many years earlier."""
    for name, (column, years) in lags.items():
        earlier = data[["firm", "year", column]].assign(year=data["year"] + years).rename(columns={column: name})
        data = data.merge(earlier, "left", ["firm", "year"])
    return data


@pytest.fixture
def gaps(panel):
    """Shuffled, with a fifth of the rows gone."""
    return panel.sample(frac=0.8, random_state=0)


def test_a_lag_before_a_units_start_is_missing(panel):
    expected = sims.fit(with_lags(panel, past=("y", 1)), "y ~ 1 + past", cluster="firm")
    assert expected.nobs == 330
    assert_same_fit(sims.fit(panel, model=LAGGED, cluster="firm"), expected)
    assert_same_fit(sims.fit(panel, "y ~ 1 + lag(y)", unit="firm"), expected)


def test_lags_and_leads_follow_the_time_and_jump_no_gap(gaps):
    clean = with_lags(gaps, past=("y", 1), ahead=("w", -2), older=("x", 3))
    clean = clean.assign(older=clean["older"].fillna(7), past=(clean["past"] > 20).where(clean["past"].notna()))
    expected, order = sims.fit(clean, "y ~ 1 + past + ahead + older", cluster="firm"), {"time": "year", "unit": "firm"}
    assert_same_fit(sims.fit(gaps, "y ~ 1 + I(lag(y) > 20) + lag(w, -2) + fill(lag(x, 3), 7)", **order), expected)
    terms = [1, "lag(y, 1, firm) > 20", "lag(w, -2)", "fill(lag(x, 3), 7)"]
    assert_same_fit(sims.fit(gaps, model=as_model({"outcome": "y", "regressors": terms}), **order), expected)


def test_a_lag_reaches_rows_that_are_left_out(gaps):
    data = gaps.assign(weight=gaps["weight"] * (gaps["k"] > 0))
    rows = {"where": "year > 2004", "weights": "weight"}
    expected = sims.fit(with_lags(data, past=("y", 1)), "y ~ 1 + past", **rows)
    assert_same_fit(sims.fit(data, model=LAGGED, time="year", **rows), expected)
    assert_same_fit(sims.fit(data, "y ~ 1 + lag(y, 1, firm)", time="year", **rows), expected)


@pytest.mark.parametrize("moment", ["r * late * lag(y, 3)", "lag(y, 3) * r * late", "late * (r * lag(y, 3))"])
@pytest.mark.parametrize("method", [{"method": "gmm", "first_step": "2sls"}, {"method": "el"}], ids=["gmm", "el"])
def test_an_exact_zero_cancels_a_missing_lag_but_a_coefficient_of_zero_does_not(panel, moment, method):
    equations = {"r": "y - b[0] - b[1] * lag(y, 1)", "late": "year > 2003"}
    model = {
        "coefficients": {"b": {"start": [0, 0]}},
        "equations": equations,
        "moments": ["r", "r * lag(y, 1)", moment],
    }
    clean = with_lags(panel, past=("y", 1), older=("y", 3)).fillna({"older": 0})
    expected = sims.fit(clean, "y ~ 1 + past", "older", cluster="firm", **method)
    found = sims.fit(panel, model=as_model(model, **method), unit="firm")
    assert found.nobs == 330
    np.testing.assert_allclose(found.params["it"], expected.params["full"], rtol=1e-4)


def test_a_coefficient_may_pass_through_a_lag(gaps):
    """Cochrane and Orcutt's model, whose residual is lagged."""
    coefficients, order = {"b": {"start": 1}, "rho": {"start": 0}}, {"time": "year", "unit": "firm"}
    lagged = {"coefficients": coefficients, "objective": "(y - b * x - rho * lag(y - b * x, 1))**2"}
    written = lagged | {"objective": "(y - b * x - rho * (past_y - b * past_x))**2"}
    expected = sims.fit(
        with_lags(gaps, past_y=("y", 1), past_x=("x", 1)), model=as_model(written, "m_estimator"), cluster="firm"
    )
    assert_same_fit(sims.fit(gaps, model=as_model(lagged, "m_estimator"), **order), expected, rtol=1e-6)


def test_a_keep_that_is_always_true_leaves_a_missing_lag_missing(panel):
    kept = sims.fit(panel, model=as_model(LAGGED["model"] | {"keep": "k >= 0"}))
    assert_same_fit(kept, sims.fit(with_lags(panel, past=("y", 1)), "y ~ past"))


def test_uneven_times_are_counted_with_a_note(panel):
    found = sims.fit(panel.head(12).assign(year=np.cumsum([2, 3] * 6)), "y ~ 1 + lag(y)", time="year")
    assert found.nobs == 11 and "unevenly" in found.summary


def test_a_stray_time_that_halves_the_period_gets_a_note(panel):
    order = {"time": "year", "unit": "firm"}
    assert "stray" not in sims.fit(panel, "y ~ 1 + fill(lag(x), 0)", **order).summary
    stray = panel.assign(year=panel["year"] + 0.5 * (panel.index == 3))
    assert "stray" in sims.fit(stray, "y ~ 1 + fill(lag(x), 0)", **order).summary


def test_a_value_that_is_filled_is_not_why_a_row_is_left_out(panel):
    data = panel.assign(w=panel["w"].mask(panel.index % 3 == 0))
    found = sims.fit(data, model=as_model({"outcome": "y", "regressors": [1, "fill(w, 0)", "lag(y, 1, firm)"]}))
    assert "30 rows are left out because `lag(y, 1, firm)`" in found.summary


def test_hac_errors_run_within_units(panel):
    theirs = smf.ols("y ~ w + x", panel).fit(
        cov_type="hac-panel", cov_kwds={"groups": panel["firm"], "maxlags": 3, "use_correction": False}
    )
    found = sims.fit(
        panel.sample(frac=1, random_state=0), "y ~ 1 + w + x", hac=3, time="year", unit="firm", errors="hc0"
    )
    np.testing.assert_allclose(found.std_errors["valid"], theirs.bse)


@pytest.mark.parametrize("options", [{"method": "el"}, {"covariance": "bootstrap", "resamples": 20}], ids=str)
def test_neither_does_the_order_of_the_file_matter_to_a_panels_searches_or_resamples(panel, options):
    options |= {"focus": "x", "hac": 2, "time": "year", "unit": "firm"}
    first, second = (sims.fit(data, "y ~ 1 + [x ~ z1 + z2]", "z3", **options) for data in (panel, panel[::-1]))
    assert_same_fit(first, second)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"formula": "y ~ lag(y)", "time": "year"}, "give `unit`"),
        ({"formula": "y ~ x", "time": "year", "hac": 2}, "give `unit`"),
        ({"model": LAGGED, "time": "k"}, "within one group"),
        ({"formula": "y ~ y.shift(1)", "unit": "firm"}, "would cross"),
        ({"formula": "y ~ lag(y, 0.5)"}, "whole number"),
        ({"formula": "y ~ lag(y, 1, firm // 2)", "cluster": "firm"}, "group of a lag is a column"),
        ({"formula": "y ~ lag(y, 12)", "unit": "firm"}, "no row is left"),
    ],
)
def test_refusals(panel, arguments, words):
    with pytest.raises(InputError, match=words):
        sims.fit(panel, **arguments)
