"""The two promises that users set: a bound on the loss, and a bound on the bias."""

import numpy as np
import pytest
from scipy import optimize, stats

import sims
from estimators.averaging.bounded_bias import critical_value, shortest_weight
from estimators.averaging.bounded_loss import bounded_loss
from estimators.averaging.pair import Joint, Pair
from sims import InputError

EXAMPLE = (0.061, 0.033), (0.107, 0.013)


def random_case(seed):
    """A joint covariance and a loss. They are in turn efficient, arbitrary, singular, and with a loss of low rank."""
    generator = np.random.default_rng(seed)
    size, kind = 1 + seed % 7, seed % 4
    root = generator.standard_normal((2 * size, max(1, size - 1) + 1 if kind == 2 else 2 * size))
    if kind == 0:  # the difference is independent of the efficient estimate
        root[size:, :size] = 0
        root[:size, size:] = root[size:, size:]
        root[:size, :size] += 3 * np.eye(size)
    else:
        root[size:] = 0.4 * (root[:size] + root[size:])
    whole, weights = root @ root.T, generator.standard_normal((size, max(1, size - 2) if kind == 3 else 3 * size))
    return root, Joint(whole[:size, :size], whole[size:, size:], whole[:size, size:]), weights @ weights.T


def simulated_change(root, joint, loss, bias, max_loss):
    """The change in risk over the robust risk, and its standard error, from plain draws and their mirror images."""
    size, normals = len(loss), np.random.default_rng(0).standard_normal((4000, root.shape[1]))
    changes = 0
    for errors in (normals @ root.T, -normals @ root.T):
        robust, efficient = errors[:, :size], errors[:, size:] + bias
        average = robust + bounded_loss(Pair(robust, efficient, joint, loss), max_loss)[:, None] * (efficient - robust)
        changes = changes + ((average @ loss * average).sum(axis=1) - (robust @ loss * robust).sum(axis=1)) / 2
    changes = changes / np.trace(loss @ joint.robust)
    return changes.mean(), changes.std() / np.sqrt(len(changes))


@pytest.mark.parametrize("seed", range(28))
def test_the_risk_stays_within_its_bound(seed):
    root, joint, loss = random_case(seed)
    max_loss, scale = (0, 0.05, 0.3)[seed % 3], np.sqrt(np.diag(joint.difference))
    directions = [*np.linalg.eig(loss @ (joint.robust - joint.cross))[1].real.T[[0, -1]], np.ones(len(loss))]
    for bias in (size * scale * direction for size in (0, 1, 2, 4, 10, 1000) for direction in directions):
        change, error = simulated_change(root, joint, loss, bias, max_loss)
        assert change <= max_loss + 4 * error + 1e-9


@pytest.mark.parametrize("seed", range(200))
def test_steins_inequality_holds_at_every_distance(seed):
    """The step of the proof that has no noise: w²q − 2wa + 4|w′|qρ is at most the budget."""
    _, joint, loss = random_case(seed)
    along, sizes = np.linalg.eigh(loss)[1][:, -1], np.geomspace(1e-2, 1e4, 3000)[:, None]
    near, far = (Pair(0 * along, step * sizes * along, joint, loss) for step in (1, 1 + 1e-6))
    weight, q = bounded_loss(near), near.distance
    slope = np.abs(bounded_loss(far) - weight) / (far.distance - q)
    gain = (joint.robust - joint.cross) @ loss
    top = np.linalg.eigvals((joint.robust - (joint.cross + joint.cross.T) / 2) @ loss).real.max()
    bound = weight**2 * q - 2 * weight * np.trace(gain) + 4 * slope * q * top
    assert bound.max() <= 0.05 * np.trace(loss @ joint.robust) * (1 + 1e-3)


@pytest.mark.parametrize("seed", [0, 4, 8, 12])
def test_the_bound_is_tight(seed):
    root, joint, loss = random_case(seed)
    assert simulated_change(root, joint, loss, np.full(len(loss), 1e5), 0.05)[0] == pytest.approx(0.05, abs=1e-3)
    assert simulated_change(root, joint, loss, 0, 0.05)[0] < -0.1


def test_one_target_gets_a_limited_translation():
    for efficient, expected in ((0.063, 0.063), (5, 0.061 + 0.1**0.5 * 0.033), (-5, 0.061 - 0.1**0.5 * 0.033)):
        found = sims.combine(EXAMPLE[0], (efficient, 0.013), rule="bounded_loss", rule_options={"max_loss": 0.1})
        assert (found.estimate, found.max_loss) == pytest.approx((expected, 0.1))


def test_no_budget_gives_james_and_stein():
    pair = Pair(np.zeros(5), np.full(5, 2.0), Joint.of_gain(2 * np.eye(5), np.eye(5)))
    assert bounded_loss(pair, 0) == pytest.approx((5 - 1) / 20)


def test_identical_or_unknown_estimates():
    same = Joint(np.eye(2), np.eye(2), np.eye(2))
    assert bounded_loss(Pair(np.ones(2), np.ones(2), same)) == 0
    assert np.isnan(bounded_loss(Pair(np.ones(2), np.full(2, np.nan), Joint.of_gain(np.eye(2), np.eye(2) / 2))))
    assert np.isnan(bounded_loss(Pair(np.ones(1), np.zeros(1), Joint.of_gain(np.eye(1), np.full((1, 1), np.nan)))))


@pytest.mark.parametrize("level", [0.6, 0.95, 0.999])
def test_the_critical_value_is_that_of_a_folded_normal(level):
    biases = np.array([0, 0.1234, 1.5, 5.9, 40])
    assert critical_value(biases, level) == pytest.approx(stats.foldnorm.ppf(level, biases), abs=2e-6)


@pytest.mark.parametrize("cross", [0.25, 0, 0.45, 1.3])
@pytest.mark.parametrize("bound", [0.1, 0.6, 3])
def test_the_weight_gives_the_shortest_interval(cross, bound):
    other = 2 if cross > 1 else 0.25

    def length(w):
        error = np.sqrt((1 - w) ** 2 + w**2 * other + 2 * w * (1 - w) * cross)
        return error * stats.foldnorm.ppf(0.9, abs(w) * bound / error)

    best = optimize.minimize_scalar(length, bounds=(-3, 3), options={"xatol": 1e-9}).x
    pair = Pair(np.zeros(1), np.ones(1), Joint(*np.reshape([1, other, cross], (3, 1, 1))))
    assert shortest_weight(pair, bound, 0.9) == pytest.approx(best, abs=1e-4)


def bounded(robust, efficient, max_bias, **keys):
    return sims.combine(robust, efficient, rule="bounded_bias", rule_options={"max_bias": max_bias}, **keys)


def test_the_breakdown_is_where_the_interval_first_reaches_zero():
    given = [(-estimate, error) for estimate, error in EXAMPLE]
    ends = [bounded(*given, share * sims.combine(*given).breakdown).interval[1] for share in (0.3, 0.99, 1)]
    assert ends[0] < ends[1] < 0 and ends[2] == pytest.approx(0, abs=1e-7)
    assert sims.combine(*EXAMPLE).breakdown == pytest.approx(0.133, abs=1e-4)
    assert sims.combine((0.2, 0.033), (0.21, 0.013)).breakdown == np.inf
    assert sims.combine((0.2, 0.033), (0.01, 0.013)).breakdown is None
    # The interval passes through zero on its way to a robust one that excludes it too.
    assert 0 < sims.combine((-0.2, 0.033), (0.1, 0.013)).breakdown < 0.1
    assert sims.combine((np.ones(2), 2 * np.eye(2)), (np.ones(2), np.eye(2))).breakdown is None


def test_the_data_can_reject_the_bound():
    noise = np.sqrt(0.033**2 - 0.013**2)
    least = noise * optimize.brentq(lambda t: stats.foldnorm.ppf(0.95, t) - 0.097 / noise, 0, 9)
    assert f"least bound that they allow is {least:.4g}" in bounded((0.01, 0.033), EXAMPLE[1], 0.99 * least).notes[0]
    assert not bounded((0.01, 0.033), EXAMPLE[1], 1.01 * least).notes


def test_what_a_bounded_bias_cannot_serve_is_refused():
    with pytest.raises(InputError, match="max_bias"):
        sims.combine(*EXAMPLE, rule="bounded_bias")
    with pytest.raises(InputError, match="max_bias"):
        bounded(*EXAMPLE, -1)
    with pytest.raises(InputError, match="needs rule='bounded_bias'"):
        sims.combine(*EXAMPLE, interval="bounded_bias")
    with pytest.raises(InputError, match="one coefficient"):
        bounded((np.ones(2), 2 * np.eye(2)), (np.ones(2), np.eye(2)), 1)


def test_coverage_in_a_limit_experiment_is_exact_at_the_bound():
    rule = {"method": "average", "robust": "robust", "efficient": "efficient", "rule": "bounded_bias", "max_bias": 1}
    study = {
        "replications": 2,
        "grid": {"b": [0, 1, 3]},
        "limit": {"robust_cov": 2, "efficient_cov": 1, "gap": "b", "points": 8192},
        "estimators": {"it": rule},
        "report": {"confidence": 0.9, "measures": [{"measure": "coverage", "estimators": ["it"]}]},
    }
    unbiased, at_bound, beyond = sims.Study(study).run(jobs=1).summary["value"]
    assert unbiased > 0.905 and at_bound == pytest.approx(0.9, abs=0.003) and beyond < 0.85


@pytest.fixture
def data():
    generator = np.random.default_rng(3)
    z, v, e = generator.standard_normal((3, 240))
    return {"y": -0.1 * (0.6 * z + v) + e + 0.5 * v, "x": 0.6 * z + v, "z": z, "g": np.arange(240) % 8}


def test_a_fits_interval_runs_from_the_shortest_to_the_robust_one(data):
    def fit(max_bias, **keys):
        return sims.fit(data, "y ~ [x ~ z]", "x", focus="x", rule="bounded_bias", max_bias=max_bias, level=0.9, **keys)

    wide = fit(1e7, cluster="g")
    for ends in (wide.lower, wide.upper):
        assert ends.at["x", "averaged"] == pytest.approx(ends.at["x", "valid"], abs=1e-5)
    usual = sims.fit(data, "y ~ [x ~ z]", "x", focus="x", level=0.9)
    assert fit(usual.breakdown).lower.at["x", "averaged"] == pytest.approx(0, abs=1e-7)
    assert usual.to_dict()["estimators"]["averaged"]["breakdown"] == usual.breakdown
    assert usual.plot_breakdown().axes[0].get_xlabel() == "bound on the bias of OLS"


def test_weak_instruments_leave_no_bounded_bias_interval_unless_it_is_named(data):
    keys = {"focus": "x", "rule": "bounded_bias", "max_bias": 0.05}
    weak, named = (
        sims.fit(data, "y ~ [x ~ I(g % 3)]", "x", **keys, **more) for more in ({}, {"interval": "bounded_bias"})
    )
    assert weak.interval_kinds["averaged"] == "anderson_rubin" and weak.breakdown is None
    assert named.interval_kinds["averaged"] == "bounded_bias" and np.isfinite(named.lower.at["x", "averaged"])
