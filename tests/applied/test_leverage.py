"""HC2, CR2 and Bell and McCaffrey's degrees of freedom, against their definition and against R's clubSandwich."""

import shutil
import subprocess
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sims
from estimators.inference.distributions import FixedB, Student
from estimators.inference.uncertainty import ONE_UNIT
from sims.errors import InputError

SIZES = [2, 3, 5, 8, 13, 21, 34, 4]


@pytest.fixture(scope="module")
def data():
    rng, state = np.random.default_rng(3), np.repeat(np.arange(8), SIZES)
    frame = pd.DataFrame(rng.normal(size=(90, 5)), columns=["z", "q", "w", "v", "e"])
    frame = frame.assign(state=state, row=np.arange(90), year=np.arange(90) % 5, weight=rng.uniform(0.5, 4, 90))
    frame["x"] = 2 * frame.z + frame.q + 0.3 * frame.v + rng.normal(size=8)[state]
    return frame.assign(y=frame.x + frame.w + rng.normal(size=8)[state] + frame.e * np.exp(frame.w / 2))


def by_definition(y, x, fitted, groups):
    """The first coefficient's error and degrees of freedom, from n × n matrices."""
    bread = np.linalg.pinv(fitted)
    rest, residuals, columns = np.eye(len(y)) - fitted @ bread, y - x @ bread @ y, []
    for group in np.unique(groups):
        own = groups == group
        values, vectors = np.linalg.eigh(rest[np.ix_(own, own)])
        root = vectors[:, values > 1e-9] / np.sqrt(values[values > 1e-9]) @ vectors[:, values > 1e-9].T
        columns.append(np.zeros(len(y)))
        columns[-1][own] = root @ bread[0, own]
    adjusted = np.column_stack(columns)
    gamma = adjusted.T @ rest @ adjusted
    return np.linalg.norm(residuals @ adjusted), np.trace(gamma) ** 2 / (gamma**2).sum()


def ours(data, formula, **options):
    found = sims.fit(data, formula, method="2sls" if "[" in formula else "ols", **options)
    return found.std_errors.at["x", "valid"], found.degrees_of_freedom.at["x", "valid"]


@pytest.mark.parametrize("instrumented", [False, True], ids=["ols", "2sls"])
@pytest.mark.parametrize("weights", [None, "weight"])
@pytest.mark.parametrize("absorb", [[], ["state"], ["year"], ["state", "year"]], ids=str)
@pytest.mark.parametrize("cluster", [None, "state"])
def test_the_default_errors_are_those_of_the_definition(data, cluster, absorb, weights, instrumented):
    root = np.sqrt(data[[weights]].to_numpy()) if weights else np.ones((90, 1))
    exogenous = np.column_stack([data.w, np.ones(90), *(pd.get_dummies(data[each]) for each in absorb)])
    x, z = root * np.c_[data.x, exogenous], root * np.c_[data.z, data.q, exogenous]
    fitted = z @ np.linalg.pinv(z) @ x if instrumented else x
    expected = by_definition(root[:, 0] * data.y.to_numpy(), x, fitted, data[cluster or "row"].to_numpy())
    formula = "y ~ w + [x ~ z + q]" if instrumented else "y ~ w + x"
    found = ours(data, formula, cluster=cluster, absorb=absorb or None, weights=weights)
    assert found == pytest.approx(expected, rel=1e-6)


@pytest.mark.processes
@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("lm(y ~ x + w, d)", {}),
        ("lm(y ~ x + w, d)", {"cluster": "state"}),
        ("lm(y ~ x + w + factor(state), d)", {"cluster": "state", "absorb": "state"}),
        ("lm(y ~ x + w + factor(state) + factor(year), d)", {"cluster": "state", "absorb": ["state", "year"]}),
        (
            "lm(y ~ 0 + x + w + r, transform(d, y = r * y, x = r * x, w = r * w))",
            {"cluster": "state", "weights": "weight"},
        ),
    ],
)
def test_they_are_clubsandwichs(data, tmp_path, model, options):
    if not shutil.which("Rscript") or subprocess.call(["Rscript", "-e", "library(clubSandwich)"]):
        pytest.skip("R or its clubSandwich is not installed")
    data.assign(r=np.sqrt(data.weight)).to_csv(tmp_path / "d.csv")
    script = f"""d <- read.csv("d.csv")
    test <- clubSandwich::coef_test({model}, vcov = "CR2", cluster = d${options.get("cluster", "row")}, coefs = "x")
    cat(sprintf("%.12g", c(test$SE, test$df)))"""
    printed = subprocess.check_output(["Rscript", "-e", script], text=True, cwd=tmp_path)
    assert ours(data, "y ~ w + x", **options) == pytest.approx([float(each) for each in printed.split()], rel=1e-6)


def test_two_equal_groups_get_the_t_test(data):
    treated = data.assign(x=data.row % 2)
    found, theirs = sims.fit(treated, "y ~ x", method="ols"), stats.ttest_ind(data.y[1::2], data.y[::2])
    assert found.p_values.at["x", "valid"] == pytest.approx(theirs.pvalue)
    assert [found.lower.at["x", "valid"], found.upper.at["x", "valid"]] == pytest.approx(
        list(theirs.confidence_interval())
    )


def test_one_treated_cluster_has_no_error_and_the_note_says_why(data):
    found = sims.fit(data.assign(d=1.0 * (data.state == 5)), "y ~ w + d", method="ols", cluster="state")
    for table in (found.std_errors, found.p_values, found.lower, found.upper):
        assert np.isnan(table.at["d", "valid"]) and np.isfinite(table.at["w", "valid"])
    assert np.isfinite(found.params.at["d", "valid"]) and ONE_UNIT in found.summary


@pytest.mark.parametrize(("tail", "published"), [(0.05, 3.764), (0.025, 4.771)])
def test_fixed_b_quantiles_of_the_whole_sample_are_kiefer_and_vogelsangs(tail, published):
    """Table I of their note of 2002, "Heteroskedasticity-autocorrelation robust standard errors without truncation"."""
    assert FixedB(1.0).quantile(tail) == pytest.approx(published, abs=0.003)


def test_many_levels_that_cross_the_clusters_get_hc1_by_default_and_refuse_hc2():
    rows = np.arange(1200)
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(1200, 2)), columns=["x", "y"])
    fit = partial(sims.fit, data.assign(firm=rows // 4, state=rows % 30), "y ~ x", method="ols", absorb="firm")
    with pytest.raises(InputError, match="hc2 needs leverages"):
        fit(cluster="state", errors="hc2")
    default, plain = (fit(cluster="state", errors=each).std_errors.at["x", "valid"] for each in ("adjusted", "hc0"))
    assert default / plain == pytest.approx(np.sqrt(4 / 3 * 30 / 29), rel=0.02)


@pytest.mark.parametrize("df", [3, 199, 200, 5000])
def test_students_quantiles_are_scipys(df):
    tails = np.array([0.4, 0.025, 1e-5])
    np.testing.assert_allclose(Student(np.array([df])).quantile(tails), stats.t(df).isf(tails), rtol=1e-8)
