"""Everyday designs with one cell, against the NumPy loop that a user would write for each.

A loop draws a sample, and gives each estimator's slope and standard error. On our samples it must give our numbers.
"""

from collections.abc import Callable
from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path

import numpy as np
from scipy.signal import lfilter
from scipy.special import expit

import sims
from benchmarks.breadth.design import iv, with_constant
from benchmarks.timing import Row, cost, group_of, samples_of, seconds, speed_up
from estimators.numerics.linalg import Array

Data = dict[str, Array]
Slopes = dict[str, tuple[float, float]]

DESIGNS = Path(__file__).with_name("everyday_designs")
FIRM_STARTS = np.arange(0, 900, 30)
ROOT = np.linalg.cholesky(0.5 * np.eye(20) + 0.5)
rng = np.random.default_rng(0)


def draw_clustered() -> Data:
    x = np.repeat(rng.standard_normal(30), 30) + rng.standard_normal(900)
    return {"x": x, "y": x + np.repeat(rng.standard_normal(30), 30) + rng.standard_normal(900)}


def fit_clustered(data: Data) -> Slopes:
    x = with_constant(data["x"])
    bread = np.linalg.inv(x.T @ x)
    coefficients = bread @ (x.T @ data["y"])
    residuals = data["y"] - x @ coefficients
    by_firm = np.add.reduceat((x @ bread[1]) * residuals, FIRM_STARTS)
    return {
        "classical": (coefficients[1], np.sqrt(bread[1, 1] * (residuals @ residuals) / 898)),
        "clustered": (coefficients[1], np.sqrt(by_firm @ by_firm)),
    }


def draw_instruments() -> Data:
    z, e = rng.standard_normal((100, 20)) @ ROOT.T, rng.standard_normal(100)
    x = 0.02 * z.sum(axis=1) + 0.1 * e + rng.standard_normal(100)
    return {"z": z, "x": x, "y": 0.1 * x + e}


def fit_instruments(data: Data) -> Slopes:
    x, z = with_constant(data["x"]), with_constant(data["z"])
    fits = {"ols": iv(data["y"], x, x), "iv": iv(data["y"], x, z @ np.linalg.solve(z.T @ z, z.T @ x))}
    return {name: (slope, np.sqrt(influence @ influence)) for name, (slope, influence) in fits.items()}


def draw_averaged() -> Data:
    z, v, e = rng.standard_normal((3, 2000))
    x = z + 0.7 * v
    return {"z": z, "x": x, "y": x + 0.1 * v + e}


def fit_averaged(data: Data) -> Slopes:
    """It stops at the joint covariance, from which the weight takes no time."""
    x = with_constant(data["x"])
    (robust, first), (efficient, second) = iv(data["y"], x, with_constant(data["z"])), iv(data["y"], x, x)
    both = np.array([first, second])
    errors = np.sqrt(np.diag(both @ both.T))
    return {"iv": (robust, errors[0]), "ols": (efficient, errors[1])}


def draw_logit() -> Data:
    w = rng.standard_normal((500, 2))
    return {"x": with_constant(w), "y": rng.random(500) < expit(0.5 * w[:, 0] - 0.5 * w[:, 1])}


def fit_logit(data: Data) -> Slopes:
    """Newton's method with full steps, which a logit allows, and sandwich errors."""
    x, coefficients, step = data["x"], np.zeros(3), np.ones(3)
    while np.abs(step).max() > 1e-8:
        p = expit(x @ coefficients)
        bread = np.linalg.inv((x.T * (p * (1 - p))) @ x)
        step = bread @ (x.T @ (data["y"] - p))
        coefficients += step
    influence = (x @ bread[1]) * (data["y"] - p)
    return {"logit": (coefficients[1], np.sqrt(influence @ influence))}


def draw_time_series() -> Data:
    x = lfilter([1], [1, -0.7], rng.standard_normal(400))
    return {"x": x, "y": x + lfilter([1], [1, -0.5], rng.standard_normal(400))}


def fit_time_series(data: Data) -> Slopes:
    x = with_constant(data["x"])
    slope, influence = iv(data["y"], x, x)
    lagged = sum((1 - lag / 7) * (influence[lag:] @ influence[:-lag]) for lag in range(1, 7))
    return {"newey_west": (slope, np.sqrt(influence @ influence + 2 * lagged))}


def draw_panel() -> Data:
    effect, year = rng.standard_normal((100, 1)), np.arange(10)
    x = effect + 0.1 * year + rng.standard_normal((100, 10))
    return {"x": x, "y": x + effect + 0.2 * year + rng.standard_normal((100, 10))}


def fit_panel(data: Data) -> Slopes:
    """The panel is balanced, so both effects go by their means. The errors have Stata's factor."""

    def within(values: Array) -> Array:
        table = values.reshape(100, 10)
        table = table - table.mean(axis=1, keepdims=True)
        return np.asarray(table - table.mean(axis=0))

    x, y = within(data["x"]), within(data["y"])
    squares = np.vdot(x, x)
    slope = np.vdot(x, y) / squares
    by_firm = (x * (y - slope * x)).sum(axis=1) / squares
    return {"within": (slope, np.sqrt(by_firm @ by_firm * 100 / 99 * 999 / 989))}


def _whole_run(path: Path, replications: int, overrides: dict[str, object] | None = None) -> float:
    with redirect_stderr(StringIO()):  # the hints
        return seconds(lambda: sims.run(path, reps=replications, jobs=1, progress=False, overrides=overrides), 1)


def _default_errors(design: str, task: str, *estimators: str) -> Row:
    """The loops compute hc0, and so the designs name it. This is what the default errors cost beside it."""
    path, default = DESIGNS / f"{design}.yaml", {f"estimators.{name}.errors": "adjusted" for name in estimators}
    times = [[_whole_run(path, count, each) for each in (default, None) for count in (250, 5250)] for _ in range(5)]
    few, many, plain_few, plain_many = np.min(times, axis=0) / 5000
    return cost(f"{task}, with the default errors", many - few, "hc0", plain_many - plain_few)


def _against(design: str, task: str, draw: Callable[[], Data], fit: Callable[[Data], Slopes]) -> Row:
    path = DESIGNS / f"{design}.yaml"
    [sample], estimation = samples_of(group_of(str(path), {}), 1, list(draw()))
    for name, theirs in fit(sample).items():
        ours = (
            estimation.spec.focus.value(estimation.coefficients(name)).item(),
            estimation.standard_errors(name).item(),
        )
        np.testing.assert_allclose(ours, theirs, rtol=1e-6)

    def loop(replications: int) -> float:
        return seconds(lambda: [fit(draw()) for _ in range(replications)], 1)

    # In turns, and about as long each, so that a drift in the machine's speed meets both sides alike.
    few, many, theirs = np.min(
        [(_whole_run(path, 250), _whole_run(path, 10_250), loop(4000)) for _ in range(7)], axis=0
    )
    ours_each, theirs_each = (many - few) / 10_000, theirs / 4000
    return speed_up(f"{task}, per replication", ours_each, "NumPy loop", theirs_each)


def rows() -> list[Row]:
    return [
        _against("clustered_ols", "OLS with 30 clusters, n = 900", draw_clustered, fit_clustered),
        _against("instruments", "OLS and 2SLS with 20 instruments, n = 100", draw_instruments, fit_instruments),
        _against("averaged", "OLS averaged with IV, n = 2,000", draw_averaged, fit_averaged),
        _against("logit", "A logit, n = 500", draw_logit, fit_logit),
        _against("time_series", "A time series with Newey–West errors, n = 400", draw_time_series, fit_time_series),
        _against("panel", "A panel with two effects, n = 1,000", draw_panel, fit_panel),
        _default_errors("clustered_ols", "OLS with 30 clusters", "clustered"),
        _default_errors("instruments", "OLS and 2SLS with 20 instruments", "ols", "iv"),
        _default_errors("averaged", "OLS averaged with IV", "ols", "iv"),
    ]
