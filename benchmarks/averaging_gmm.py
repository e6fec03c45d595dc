"""S2's full grid at n = 500, per cell-replication, data generation included."""

import numpy as np
from linearmodels.iv import IVGMM
from numpy.typing import NDArray
from scipy import stats

from benchmarks.timing import Row, group_of, seconds, speed_up

Array = NDArray[np.float64]
N, C = 500, np.full(6, 0.2)
ROOT = np.linalg.cholesky(np.block([[np.eye(6), np.full((6, 1), 0.25)], [np.full((1, 6), 0.25), np.ones((1, 1))]]))
CRITICAL = stats.chi2.isf(0.01, 12)


def draw(rng: np.random.Generator) -> tuple[Array, Array, Array, Array]:
    z, errors = rng.standard_normal((N, 18)), rng.standard_normal((N, 7)) @ ROOT.T
    x = (z[:, :6] + z[:, 6:12]) / 2 + z[:, 12:] + errors[:, :6]
    q = np.sqrt(1 - C**2) * z[:, 12:] + C * (errors[:, :6] + errors[:, 6:])
    return 2.5 * x.sum(axis=1) + errors[:, 6], x, z[:, :12], np.hstack([z[:, :12], q])


def losses(first: Array, second: Array, gain: Array, j: float) -> list[float]:
    distance, trace = ((second - first) ** 2).sum(), np.trace(gain)
    stein = np.clip((trace - 2 * np.linalg.eigvalsh(gain)[-1]) / distance, 0, 1)
    weights = 0, 1, trace / (trace + distance), stein, j <= CRITICAL
    return [((first + weight * (second - first) - 2.5) ** 2).sum() for weight in weights]


def with_numpy(rng: np.random.Generator) -> list[float]:
    y, x, valid, every = draw(rng)
    g, h = every.T @ x, every.T @ y
    sensitivity = np.linalg.solve(valid.T @ valid, g[:12]).T
    first = np.linalg.solve(sensitivity @ g[:12], sensitivity @ h[:12])
    scores = every * (y - x @ first)[:, None]
    scores -= scores.mean(axis=0)
    omega = scores.T @ scores
    sensitivity = np.linalg.solve(omega, g).T
    sigma1, sigma2 = np.linalg.inv(g[:12].T @ np.linalg.solve(omega[:12, :12], g[:12])), np.linalg.inv(sensitivity @ g)
    second = sigma2 @ sensitivity @ h
    rest = h - g @ second
    return losses(first, second, sigma1 - sigma2, rest @ np.linalg.solve(omega, rest))


def with_linearmodels(rng: np.random.Generator) -> list[float]:
    y, x, valid, every = draw(rng)
    first, second = (IVGMM(y, None, x, z, center=True).fit() for z in (valid, every))
    return losses(
        first.params.to_numpy(), second.params.to_numpy(), (first.cov - second.cov).to_numpy(), second.j_stat.stat
    )


def rows() -> list[Row]:
    group, rng = group_of("cheng_liao_shi_s2", {"grid.n": [N]}), np.random.default_rng(0)
    ours = seconds(lambda: group.simulate(0, 1000)) / 1000 / len(group.cells)
    numpy = seconds(lambda: [with_numpy(rng) for _ in range(2000)]) / 2000
    package = seconds(lambda: [with_linearmodels(rng) for _ in range(100)]) / 100
    task = "S2, n = 500, per cell-replication"
    return [speed_up(task, ours, "NumPy loop", numpy), speed_up(task, ours, "IVGMM loop", package)]
