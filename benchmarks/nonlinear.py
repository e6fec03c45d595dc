"""Nonlinear moments against loops over SciPy and statsmodels, on the same samples. Neither side is timed making the data."""

import numpy as np
from scipy import optimize
from statsmodels.sandbox.regression.gmm import GMM

from benchmarks.timing import Row, group_of, samples_of, seconds, speed_up
from estimators.numerics.linalg import Array
from sims.study.sampling import SampleGroup

AS_STATSMODELS = {"method": "gmm", "first_step": "identity", "centred": True}
ONLY_BIAS = {"report": {"measures": ["bias"]}}


def _fitting(group: SampleGroup, count: int = 250) -> float:
    """Per cell-replication."""
    draws = next(group.slices(0, count, count))
    estimations = [group.estimation(slice(None), *draws) for _ in range(4)]
    with np.errstate(all="ignore"):
        return seconds(lambda: list(map(estimations.pop().fit, group.estimators)), 4) / count / len(group.cells)


def el_objective(theta: float, data: dict[str, Array]) -> float:
    """With Owen's logarithm, which is quadratic below 1/n."""
    scores = data["z"] * (np.exp(-0.72 - theta * (data["x1"] + data["x2"]) + 3 * data["x2"]) - 1)[:, None]
    n = len(scores)

    def inner(multiplier: Array) -> tuple[float, Array]:
        t = 1 - scores @ multiplier
        safe = np.maximum(t, 1 / n)
        gap = n * (t - safe)
        return -(np.log(safe) + gap - gap**2 / 2).sum(), scores.T @ (1 / safe - n * gap)

    return -optimize.minimize(inner, np.zeros(scores.shape[1]), jac=True, method="BFGS").fun


def el_with_scipy(data: dict[str, Array]) -> float:
    return optimize.minimize_scalar(el_objective, bounds=(1, 6), args=(data,), method="bounded").fun


def hall_horowitz() -> Row:
    group = group_of("hall_horowitz", ONLY_BIAS | {"grid.K": [4], "estimators": {"el": {"method": "el"}}})
    samples, estimation = samples_of(group, 100, ["x1", "x2", "z"])
    ours = np.array(
        [el_objective(theta, data) for theta, data in zip(estimation.fit("el").params.ravel(), samples, strict=True)]
    )
    assert (ours <= np.array([el_with_scipy(data) for data in samples]) + 1e-7).all()
    theirs = seconds(lambda: [el_with_scipy(data) for data in samples], 1) / len(samples)
    return speed_up("Hall and Horowitz's EL, per fit", _fitting(group), "SciPy loop", theirs)


class _ExponentialMean(GMM):
    def momcond(self, params: Array) -> Array:
        return self.instrument * (self.endog * np.exp(-self.exog @ params) - 1)[:, None]


def gmm_with_statsmodels(data: dict[str, Array], full: bool = False) -> object:
    ones = np.ones(len(data["y"]))
    model = _ExponentialMean(
        data["y"], np.c_[ones, data["x"]], np.column_stack([ones, data["z1"], data["z2"], *[data["z3"]] * full])
    )
    return model.fit(np.zeros(2), maxiter=2, inv_weights=np.eye(3 + full), optim_args={"disp": 0})


def exponential_mean() -> list[Row]:
    group = group_of("exponential_mean", ONLY_BIAS | {"grid.rho": [0], "estimators": {"valid": AS_STATSMODELS}})
    samples, estimation = samples_of(group, 100, ["y", "x", "z1", "z2", "z3"])
    fits, sample = [gmm_with_statsmodels(data) for data in samples], estimation.sample_of("valid")
    # Its first step stops a little short of ours, so both estimates are judged under one weighting.
    weights = np.linalg.inv(sample.moments().omega(sample.first_fit("identity", (), 0).params, centred=True)[0])
    for theta, fit, weight in zip(estimation.fit("valid").params[0], fits, weights, strict=True):
        assert fit.model.gmmobjective(theta, weight) <= fit.model.gmmobjective(fit.params, weight) * (1 + 1e-9)
    assert np.median(np.abs(estimation.fit("valid").params[0] - [fit.params for fit in fits])) < 1e-4
    valid, full = (
        seconds(lambda full=full: [gmm_with_statsmodels(data, full) for data in samples], 2) / len(samples)
        for full in (False, True)
    )
    both = {"valid": AS_STATSMODELS, "full": AS_STATSMODELS | {"use_suspect": True}}
    grid = _fitting(group_of("exponential_mean", ONLY_BIAS | {"estimators": both}))
    return [
        speed_up(
            "Exponential-mean GMM, valid and full over the example's grid", grid, "statsmodels loop", valid + full
        ),
        speed_up("Exponential-mean GMM, one cell and one estimator", _fitting(group), "statsmodels loop", valid),
    ]


def rows() -> list[Row]:
    return [hall_horowitz(), *exponential_mean()]
