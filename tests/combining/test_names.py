"""What results, functions and files say about their coefficients decides how they are joined."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from linearmodels import IV2SLS, PanelOLS, RandomEffects
from scipy import stats

import sims
from sims import InputError
from sims.applied.combining.multinomial import restricted_covariance


@pytest.fixture
def firms():
    """60 states of three firms each, over five years."""
    rng, firm = np.random.default_rng(0), np.repeat(np.arange(180), 5)
    effect, trait = rng.normal(size=(2, 180))[:, firm]
    data = pd.DataFrame(rng.normal(size=(900, 3)), columns=["x", "w", "e"])
    data = data.assign(firm=firm, year=np.tile(np.arange(5), 180), state=firm // 3, trait=trait, w=data.w + data.x)
    return data.assign(y=data.x + 0.05 * data.w + trait + effect + data.e)


def hausman(first, second, names):
    gap = (first.params - second.params)[names]
    return gap @ np.linalg.solve((first.cov - second.cov).loc[names, names], gap)


@pytest.mark.filterwarnings("ignore:The design matrix")
def test_a_coefficient_that_is_not_identified_is_left_out(firms):
    some = firms.query("firm < 40")
    dummies, pooled = (smf.ols(f"y ~ x + trait{more}", some).fit() for more in (" + C(firm)", ""))
    assert list(sims.combine(dummies, pooled, cov=0).estimate.index) == ["x"]
    with pytest.raises(InputError, match="`trait` is absent or collinear"):
        sims.combine(dummies, pooled, cov=0, focus="trait")


def test_badly_scaled_regressors_are_identified(firms):
    data = firms.assign(year=firms.year + 2000.0, big=1e9 * firms.w)
    long, short = (smf.glm(f"y ~ x + year + I(year**2){more}", data).fit() for more in (" + big", ""))
    assert len(sims.combine(long, short, cov=0).estimate) == 3


def test_bare_arrays_go_by_their_models_names(firms):
    long, short = smf.ols("y ~ w + x", firms).fit(), smf.ols("y ~ x", firms).fit()
    found = sims.combine(long.get_robustcov_results("HC1"), short, cov=0, focus="x")
    assert found.robust[0].item() == pytest.approx(long.params["x"])


def test_other_outcomes_get_a_note(firms):
    levels, squares = IV2SLS.from_formula("y ~ 1 + x", firms).fit(), smf.ols("I(y**2) ~ x", firms).fit()
    assert "explains `y`, and the efficient one `I(y ** 2)`" in str(sims.combine(levels, squares, cov=0))


def test_names_do_not_meet_places(firms):
    named = smf.ols("y ~ x + w", firms).fit()
    columns = sm.add_constant(firms[["w", "x"]].to_numpy())
    for unnamed in (sm.OLS(firms.y.to_numpy(), columns).fit(), IV2SLS(firms.y.to_numpy(), columns, None, None).fit()):
        with pytest.raises(InputError, match="has none"):
            sims.combine(named, unnamed, cov=0)


def test_the_constant_is_left_out_unless_it_is_the_focus(firms):
    panel = firms.set_index(["firm", "year"])
    fixed = PanelOLS.from_formula("y ~ 1 + x + w + EntityEffects", panel).fit()
    random = RandomEffects.from_formula("y ~ 1 + trait + x + w", panel).fit()
    assert sims.combine(fixed, random).test.statistic == pytest.approx(hausman(fixed, random, ["x", "w"]))
    assert sims.combine(fixed, random, cov=0, focus="Intercept").robust[0].item() == fixed.params["Intercept"]


def test_a_multinomial_logit_is_joined_by_outcome_and_name():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=1500)})
    data["c"] = (np.outer(data.x, [0, 0.5, -0.4, 0.8]) + rng.gumbel(size=(1500, 4))).argmax(axis=1)
    full, fewer, rebased = (smf.mnlogit("c ~ x", data[data.c != out]).fit(disp=0) for out in (9, 2, 0))
    shared = [0, 1, 4, 5]
    gap = fewer.params.to_numpy().T.ravel() - full.params.to_numpy().T.ravel()[shared]
    noise = fewer.cov_params().to_numpy() + full.cov_params().to_numpy()[np.ix_(shared, shared)]
    assert sims.combine(fewer, full, cov=0).test[:2] == pytest.approx((gap @ np.linalg.solve(noise, gap), 4))
    with pytest.raises(InputError, match="same first outcome"):
        sims.combine(rebased, full)


def test_hausman_and_mcfaddens_test_has_its_size_and_power():
    def p_value(rng, nest):
        x, tastes = rng.normal(size=600), rng.gumbel(size=(600, 3))
        tastes[:, 2] = tastes[:, 1] + 0.1 * rng.normal(size=600) if nest else tastes[:, 2]
        choice = (np.outer(x, [0, 1.5, -1.5]) + tastes).argmax(axis=1)
        columns = pd.DataFrame({"const": 1.0, "x": x})
        full, fewer = (sm.MNLogit(choice[rows], columns[rows]).fit(disp=0) for rows in (choice < 3, choice < 2))
        cov = restricted_covariance(fewer, full)
        np.testing.assert_allclose(cov, fewer.cov_params(), rtol=0.6, atol=0.2 * cov.max())
        gap, noise = fewer.params[0] - full.params[0], cov - full.cov_params().to_numpy()[:2, :2]
        assert np.linalg.eigvalsh(noise).min() > 0
        return stats.chi2.sf(gap @ np.linalg.solve(noise, gap), 2), (fewer, full)

    rng = np.random.default_rng(0)
    size, power = (np.mean([p_value(rng, nest)[0] < 0.05 for _ in range(150)]) for nest in (False, True))
    assert size < 0.11 and power > 0.3
    expected, fits = p_value(rng, False)
    assert sims.combine(*fits).test.p_value == pytest.approx(expected)


def test_copies_of_a_cluster_do_not_share_their_units(firms):
    def differences(data):
        change = data.sort_values(["firm", "year"]).groupby("firm")[["y", "x"]].diff().dropna()
        return change.x @ change.y / (change.x @ change.x)

    def pooled(data):
        return np.linalg.lstsq(data[["x", "people"]], data.y)[0][0]

    data, options = firms.assign(people=firms.state**2), {"cluster": "state", "resamples": 60}
    found = sims.combine(differences, pooled, data=data, **options)
    indexed = sims.combine(lambda d: differences(d.reset_index()), pooled, data=data.set_index("firm"), **options)
    assert found.robust == pytest.approx(indexed.robust) and "values of people" in " ".join(found.notes)


def test_a_resample_without_the_base_level_fails_for_the_dummies_alone(firms):
    data = firms.head(150).assign(g=["a"] * 2 + ["b", "c"] * 74)
    data["w"] += 5 * (data.g == "c")
    seen = []

    def long(data):
        seen.append("a" in set(data.g))
        return smf.ols("y ~ x + w + g", data).fit()

    options = {"efficient": lambda data: smf.ols("y ~ x + g", data).fit(), "data": data, "resamples": 40}
    assert sims.combine(long, focus="g[T.c]", **options).failed == seen.count(False) > 0
    assert sims.combine(long, focus="x", **options).failed == 0


def test_fixests_names_and_a_column_of_remarks(cli, tmp_path):
    (tmp_path / "iv.csv").write_text("name,estimate,w,fit_x,remark\nw,1,4,0,a control\nfit_x,2,0,9,\n")
    (tmp_path / "ols.csv").write_text("name;label;estimate;x;w\nx;the wage;3,5;5;0\nw;size;1,25;0;3\n")
    found = json.loads(cli("combine", "--robust", "iv.csv", "--efficient", "ols.csv", "--format", "json")[1])
    assert found["test"]["statistic"] == pytest.approx(1.5**2 / 4 + 0.25**2 / 1)
