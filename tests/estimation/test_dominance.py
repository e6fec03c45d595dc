"""Shi's condition, the estimated losses, and an average's best and worst risk."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import sims
from estimators.averaging import rules
from estimators.averaging.dominance import Dominance, under_estimated_loss
from estimators.averaging.extremes import LimitRisk
from estimators.averaging.pair import Joint, Pair
from sims import InputError
from tests.support import NORMAL, ROOT, new_study, replayed, run, value

STEIN = ROOT / "configs/gallery/stein_2sls.yaml"
FORMULA = "y ~ [{} ~ {}]".format(*(" + ".join(f"{name}{i}" for i in range(6)) for name in "xz"))
SUSPECT = " + ".join(f"x{i}" for i in range(6))


@pytest.fixture(scope="module")
def six():
    """Six endogenous regressors whose instruments are about equally strong."""
    rng = np.random.default_rng(0)
    z, v = rng.normal(size=(2, 3000, 6))
    data = pd.DataFrame(np.c_[z + v, z], columns=[f"{name}{i}" for name in "xz" for i in range(6)])
    return data.assign(y=0.02 * v.sum(axis=1) + rng.normal(size=3000))


def inefficient(size, seed=0):
    """A joint covariance in which neither estimate is efficient, and V₁ − C is not symmetric."""
    rng = np.random.default_rng(seed)
    root = np.block([[np.eye(size), np.eye(size)], [0.2 * np.eye(size), 0.3 * np.eye(size)]])
    root += 0.08 * rng.normal(size=root.shape)
    whole = root @ root.T
    return whole, Joint(whole[:size, :size], whole[size:, size:], whole[:size, size:])


@pytest.mark.parametrize("clip", [False, True])
@pytest.mark.parametrize(("size", "loss"), [(7, None), (4, "gain")])
def test_where_shis_condition_holds_no_bias_raises_the_risk(size, loss, clip):
    (whole, joint), rng = inefficient(size), np.random.default_rng(1)
    pair = Pair(np.zeros(size), np.zeros(size), lambda: joint)
    pair = under_estimated_loss(pair, loss, False) if loss else pair
    assert Dominance.by_covariance(pair).holds
    robust, efficient = np.split(rng.multivariate_normal(np.zeros(2 * size), whole, 40_000), 2, axis=1)
    weighting, gain = np.eye(size) if loss is None else pair.loss, joint.robust - joint.cross
    for direction in (*np.linalg.eigh(gain + gain.T)[1].T[[0, -1]], rng.normal(size=size)):
        for bias in (0, 2, 5, 10, 30):
            drawn = pair.redrawn(robust, efficient + bias * direction)
            averaged = robust + rules.general(drawn, clip=clip).weight(drawn.distance)[:, None] * drawn.difference
            changes = ((averaged @ weighting) * averaged - (robust @ weighting) * robust).sum(axis=1)
            assert changes.mean() < (3 * stats.sem(changes) if bias > 2 else 0)


def test_the_printed_guarantee_holds_in_samples(tmp_path):
    """2SLS beside OLS under heteroskedasticity, where neither is efficient."""
    dgp = {"draws": {"z": NORMAL | {"size": 6}, "v": NORMAL | {"size": 6}, "e": NORMAL}}
    dgp["equations"] = {"x": "z + v", "y": "rho * v[0] + e * sqrt(mean(z**2))"}
    model = {"outcome": "y", "regressors": ["x"], "instruments": ["z"], "truth": "zeros(6)"}
    average = {"method": "average", "robust": "iv", "efficient": "ols", "rule": "general", "clip": True}
    estimators = {"iv": {"method": "2sls"}, "ols": {"method": "ols"}, "it": average}
    report = {"baseline": "iv", "measures": ["relative_mse", "dominance_share"]}
    grid = {"n": [2500], "rho": [0, 0.1, 0.2, 0.4]}
    path = new_study(tmp_path, grid=grid, dgp=dgp, model=model, estimators=estimators, report=report)
    found = run(path, reps=200).query("estimator == 'it'")
    assert value(found, measure="dominance_share", rho=0) > 0.9
    assert found.query("measure == 'relative_mse'").eval("value < 1 + 2 * mcse").all()
    fitted = sims.fit(replayed(path)[0], model=path)
    assert "cannot raise the asymptotic risk" in fitted.summary and fitted.max_loss == 0 < fitted.max_gain


@pytest.mark.parametrize(
    ("options", "guaranteed"),
    [
        ({}, True),
        ({"assume_efficient": True}, False),
        ({"covariance": "efficient"}, False),
        ({"rule": "james_stein"}, False),
    ],
)
def test_the_guarantee_needs_the_true_covariance(six, options, guaranteed):
    found = sims.fit(six, FORMULA, SUSPECT, **{"rule": "general", "interval": "conservative"} | options)
    assert found.dominance and found.guarantee == guaranteed == ("cannot raise" in found.summary)


def test_james_stein_with_the_gain_is_hansens_weight(six):
    options = {"rule_options": {"assume_efficient": True}, "covariance": "influence", "errors": "classical"}
    found = sims.fit(six, f"{FORMULA} - 1", SUSPECT, rule="james_stein", loss="gain", **options)
    x, z, y = six.filter(like="x").to_numpy(), six.filter(like="z").to_numpy(), six["y"].to_numpy()
    estimates, covs = [], []
    for fitted in (z @ np.linalg.lstsq(z, x)[0], x):
        estimates.append(np.linalg.lstsq(fitted, y)[0])
        covs.append(np.sum((y - x @ estimates[-1]) ** 2) / (3000 - 6) * np.linalg.inv(fitted.T @ fitted))
    gap = estimates[0] - estimates[1]
    assert found.weight == pytest.approx(4 / (gap @ np.linalg.solve(covs[0] - covs[1], gap))) and found.weight < 1


def test_the_example_has_numpys_risks():
    found = run(STEIN, reps=1000).query("estimator == 'stein' and measure == 'relative_mse'")
    assert (np.abs(found["value"] - [0.47, 0.64, 0.90]) < 4 * found["mcse"] + 0.005).all()


@pytest.mark.parametrize("loss", ["gain", "variance"])
@pytest.mark.parametrize("rule", ["empirical_optimal", "general", "inverse_variance"])
def test_an_estimated_loss_is_free_of_units_and_origin(mroz, rule, loss):
    def fitted(data):
        formula = "lwage ~ 1 + exper + [educ ~ motheduc + fatheduc]"
        return sims.fit(data, formula, "huseduc", rule=rule, loss=loss, interval="conservative")

    found, moved = fitted(mroz), fitted(mroz.eval("educ = 100 * educ - 7\nexper = exper / 50 + 3"))
    assert moved.weight == pytest.approx(found.weight) and 0 < found.weight <= 1
    assert moved.criteria.to_numpy() == pytest.approx(found.criteria.to_numpy())
    assert not any("units" in note for note in found.notes)
    # Only education's coefficient gains, so the gain has the rank 1.
    assert loss != "gain" or found.gain_ratio == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(("size", "share"), [(3, 0), (4, 1)])
def test_in_the_limit_the_gain_needs_four_targets_whatever_their_variances(tmp_path, size, share):
    limit = {"robust_cov": f"diag(4 ** arange({size}))", "efficient_cov": f"eye({size}) / 2", "gap": "g", "points": 256}
    average = {"method": "average", "robust": "robust", "efficient": "efficient", "rule": "general"}
    estimators = {"plain": average, "it": average | {"loss": "gain"}}
    report = {"measures": ["dominance_share", "mean_weight"]}
    found = run(new_study(tmp_path, grid={"g": [0]}, limit=limit, estimators=estimators, report=report), reps=4)
    assert [value(found, estimator=name, measure="dominance_share") for name in estimators] == [0, share]
    weight = stats.chi2(size).expect(lambda q: size / (size + q))
    assert value(found, estimator="it", measure="mean_weight") == pytest.approx(weight, abs=0.005)


def test_intervals_cover_under_an_estimated_loss():
    changes = {"estimators.stein.interval": "conservative", "estimators.averaged.interval": "two_step"}
    changes |= {"estimators.averaged.draws": 200, "estimators.averaged.points": 4, "report.figures": None}
    found = run(STEIN, reps=100, overrides=changes | {"report.measures": ["coverage"], "grid.rho": [0.1]})
    assert (found.query("estimator in ['stein', 'averaged']")["value"] > 0.92).all()


def test_a_model_has_no_estimated_loss():
    with pytest.raises(InputError, match="on the `average` or `select`"):
        run(STEIN, overrides={"model.loss": "gain"})


@pytest.mark.parametrize("size", [1, 2, 3, 6, 10])
def test_the_extremes_with_equal_gains_are_the_closed_forms(size):
    """By Stein's lemma the change is a mean over q, a noncentral χ², of k(k·q − 2k(k + q) + 4q) / (k + q)²."""
    densities = stats.ncx2(size, np.array([1e-6, *np.arange(2, 9, 0.25)]) ** 2).pdf

    def by_root(root):
        """In √q, the density of one dimension has no pole at 0."""
        q = root**2
        return 2 * root * densities(q) * size * (4 * q - size * q - 2 * size**2) / (size + q) ** 2

    unbiased, *biased = integrate.quad_vec(by_root, 0, 20)[0]
    joint = Joint(2 * np.eye(size), np.eye(size), np.eye(size))
    best, worst = LimitRisk(rules.empirical_optimal, Pair(*np.zeros((2, size)), joint), joint).extremes
    highest = max(0, *biased) if size < 4 else 0
    assert (best.change, worst.change) == pytest.approx((unbiased / (2 * size), highest / (2 * size)), abs=1e-3)


@pytest.mark.parametrize("rule", [rules.general, rules.hausman_pretest])
def test_the_extremes_for_two_targets_are_those_of_quadrature(rule):
    _, joint = inefficient(2, seed=3)
    loss, nodes = np.array([[3, 0.5], [0.5, 1]]), np.linspace(-5.5, 5.5, 90)
    normals = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2)
    mass, root = stats.norm.pdf(normals).prod(axis=1), np.linalg.cholesky(joint.difference)
    noise = normals @ root.T
    expected = noise @ np.linalg.solve(joint.difference, (joint.cross - joint.robust).T)

    def change(bias):
        pair = Pair(0 * noise, noise + root @ bias, lambda: joint, loss)
        step = rules.weigh(rule, pair)[:, None] * pair.difference
        return np.average(((step + 2 * expected) @ loss * step).sum(axis=1), weights=mass) / np.trace(
            loss @ joint.robust
        )

    angles = np.linspace(0, np.pi, 25)
    changes = [change(size * np.array([np.cos(a), np.sin(a)])) for a in angles for size in np.arange(0, 6, 0.25)]
    best, worst = LimitRisk(rule, Pair(*np.zeros((2, 2)), joint, loss), joint).extremes
    assert (best.change, worst.change) == pytest.approx((min(changes), max(changes)), rel=0.02, abs=2e-3)


@pytest.mark.parametrize("rule", ["empirical_mse", "adaptive"])
def test_a_fit_of_one_target_has_the_extremes_of_combine(mroz, rule):
    formula, options = "lwage ~ 1 + exper + [educ ~ motheduc + fatheduc]", {"focus": "educ", "errors": "classical"}
    found = pickle.loads(pickle.dumps(sims.fit(mroz, formula, "huseduc", rule=rule, **options)))
    estimates, errors = found.params.loc["educ"], found.std_errors.loc["educ"]
    theirs = sims.combine(*((estimates[name], errors[name]) for name in ("valid", "full")), rule=rule)
    assert (found.max_gain, found.max_loss) == pytest.approx((theirs.max_gain, theirs.max_loss), rel=0.02)
    assert f" -{found.max_gain:.1%} " in found.summary and f" +{found.max_loss:.1%} " in found.summary


def test_the_bounds_of_a_pre_test_have_its_critical_value_for_few_clusters(mroz):
    formula, rule = "lwage ~ 1 + exper + [educ ~ motheduc + fatheduc]", {"rule": "hausman_pretest", "focus": "educ"}
    found = sims.fit(mroz.assign(group=np.arange(len(mroz)) % 428 // 54), formula, "huseduc", cluster="group", **rule)
    pair = found._assessments["averaged"].limit.pair
    joint, critical = pair.joint, stats.f.isf(0.05, 1, pair.clusters - 1) * pair.clusters / (pair.clusters - 1)
    assert pair.clusters == pytest.approx(8, abs=0.1)
    # Without a bias, the change in risk is that of the efficient estimate times E[T²; T² ≤ critical].
    gain = (1 - joint.efficient / joint.robust).item() * stats.chi2.cdf(critical, 3)
    assert found.max_gain == pytest.approx(gain, rel=1e-3)


def test_rules_without_a_bound_or_without_a_limit_experiment(six):
    unbounded, by_j = (
        sims.fit(six, FORMULA, SUSPECT, rule=rule, interval="conservative")
        for rule in ("minimum_variance", "j_pretest")
    )
    assert unbounded.max_loss == np.inf and "no limit" in unbounded.summary
    assert len(unbounded.plot_risk().axes[0].lines) == 3
    assert by_j.max_gain is None and "no bound on the risk" in by_j.summary
    with pytest.raises(InputError, match="reads no J"):
        by_j.plot_risk()


@pytest.mark.parametrize("rule", ["general", "empirical_optimal", "minimum_variance"])
def test_under_the_gain_the_ratio_is_the_number_of_targets(six, rule):
    assert sims.fit(six, FORMULA, SUSPECT, rule=rule, loss="gain", interval="conservative").gain_ratio == pytest.approx(
        6
    )


def test_where_nothing_is_gained_the_summary_says_so(six):
    noisier = {"method": "ols", "model": {"keep": "z0 > 1"}}
    average = {"method": "average", "robust": "all", "efficient": "few", "rule": "empirical_optimal", "loss": "gain"}
    model = {"outcome": "y", "regressors": ["x1", "x2"]}
    found = sims.fit(
        six, model={"model": model, "estimators": {"all": {"method": "ols"}, "few": noisier, "it": average}}
    )
    assert found.combinations["it"]["few"] == 0 and "nothing is gained" in found.summary
