"""Solves Armstrong, Kline and Sun's minimax problems. `python -m estimators.averaging.adaptive_solver` writes the table.

Each is a game against a prior on the bias b. The best δ for a prior is its posterior mean, and the prior moves its mass
to where that δ does worst. Any prior's Bayes risk is a lower bound on the value, and any δ's worst risk an upper one.
"""

import json
from collections.abc import Callable
from functools import partial
from typing import cast

import numpy as np
from scipy import optimize

from estimators.averaging.adaptive import (
    ROW_STEP,
    STEP,
    TABLE_FILE,
    AdaptiveTable,
    adaptive_share,
    bounded_risk,
    threshold_share,
)
from estimators.numerics.linalg import Array

#: They reach 1 − ρ² = 10⁻¹², below which that difference is lost to rounding.
ROWS = 146
#: The prior reaches well past the last T that is kept, so that its edge does not bend δ there.
_LARGEST_BIAS, _LARGEST_T = 14, 8
_BIASES = STEP * np.arange(round(_LARGEST_BIAS / STEP) + 1)
_T = STEP * np.arange(round((_LARGEST_BIAS + 7) / STEP) + 1)
_ROUNDS = 6000
#: A rule, as 1 − δ(T)/T at each |T|.
Share = Callable[[Array], Array]


def _densities(t: Array, biases: Array) -> tuple[Array, Array]:
    """Trapezoid weights (biases, t ≥ 0) for an even and for an odd function of T ~ N(b, 1)."""
    ahead, behind = (np.exp(-((t + sign * biases[:, None]) ** 2) / 2) for sign in (-1, 1))
    weights = np.where(t == 0, 0.5, 1) * (t[1] - t[0]) / np.sqrt(2 * np.pi)
    return (ahead + behind) * weights, (ahead - behind) * weights


def _risks(delta: Array, biases: Array, densities: tuple[Array, Array]) -> Array:
    """E(δ(T) − b)² for an odd δ."""
    return cast(Array, delta**2 @ densities[0].T - 2 * biases * (delta @ densities[1].T) + biases**2)


def _play(support: Array, level: Array, scale: Array, pace: float) -> tuple[Array, Array, Array]:
    """For each row, the δ that minimises the largest (risk − level) / scale on `support`, and bounds on that value."""
    densities = _densities(_T, _BIASES)
    mass = support / support.sum(axis=1, keepdims=True)
    for _ in range(_ROUNDS):
        prior = mass / scale
        delta = (prior * _BIASES) @ densities[1] / (prior @ densities[0])
        excess = (_risks(delta, _BIASES, densities) - level) / scale
        lower = (mass * excess).sum(axis=1, keepdims=True)
        mass = support * np.maximum(mass * np.exp(pace * np.clip((excess - lower) * scale, -1, 1)), 1e-100)
        mass /= mass.sum(axis=1, keepdims=True)
    return delta, lower[:, 0], np.where(support, excess, -np.inf).max(axis=1)


def bounded_risks(columns: Array | slice = slice(None)) -> tuple[Array, Array]:
    """Lower and upper bounds on the minimax risk of a normal mean in [−B, B], for the table's B."""
    support = _BIASES[columns, None] >= _BIASES
    return _play(support, np.zeros(1), np.ones(1), pace=1.0)[1:]


def _worst_regret(rho_squared: float, oracle: Array) -> Callable[[Share], float]:
    """The worst regret of a rule as it ships, on finer and wider grids than the solver's."""
    biases, t = np.arange(0, 30, STEP / 2), np.arange(0, 38, STEP / 5)
    densities, best = _densities(t, biases), 1 - rho_squared * (1 - bounded_risk(biases, oracle))
    return lambda share: ((1 - rho_squared * (1 - _risks(t * (1 - share(t)), biases, densities))) / best).max()


def _levelled(share: Array, worst: Callable[[Share], float]) -> tuple[float, Array]:
    """The regret, and the row with T − δ(T) held constant from the best place on.

    The least favourable prior is discrete, so that distance ripples, and a ripple's crest would raise the risk for ever after.
    """
    t = _T[: len(share)]
    rows = [np.where(t > t[i], share[i] * t[i] / np.maximum(t, t[i]), share) for i in range(len(t) // 2, len(t))]
    regrets = [worst(partial(adaptive_share, rho_squared=np.zeros(()), shares=np.stack([row, row]))) for row in rows]
    return min(regrets), rows[np.argmin(regrets)]


def _best_threshold(worst: Callable[[Share], float], rho_squared: float) -> tuple[float, float]:
    # It lies below the universal threshold for 1 / (1 − ρ²) coefficients.
    highest = max(5, 1 + np.sqrt(-2 * np.log1p(-rho_squared)))
    found = optimize.minimize_scalar(
        lambda at: worst(partial(threshold_share, threshold=at)), bounds=(0.1, highest), method="bounded"
    )
    return found.fun, found.x


def solve(rows: Array, oracle: tuple[Array, Array]) -> AdaptiveTable:
    """Solve these rows of the table. Each bound on the regret takes the oracle's bound from the other side."""
    # At ρ = 0 every rule ties, so the first row is the limit from above.
    rho_squared = np.tanh(np.maximum(ROW_STEP * rows, 0.01)) ** 2
    scale = 1 - rho_squared[:, None] * (1 - oracle[1])
    delta, lower, _ = _play(np.ones(scale.shape, dtype=bool), oracle[1], scale, pace=0.3)
    share = 1 - delta[:, 1:] / _T[1:]
    share = np.column_stack([(4 * share[:, 0] - share[:, 1]) / 3, share[:, : round(_LARGEST_T / STEP)]])
    worst = [_worst_regret(each, oracle[0]) for each in rho_squared]
    upper, share = map(np.array, zip(*map(_levelled, share, worst), strict=True))
    soft, thresholds = np.array(list(map(_best_threshold, worst, rho_squared))).T
    return AdaptiveTable(share, thresholds, np.column_stack([1 + rho_squared * lower, upper, soft]), oracle[0])


def main() -> None:
    """Solve every row, write the table, and print how far apart the bounds on the regret are."""
    solved = solve(np.arange(ROWS), bounded_risks())
    text = json.dumps({key: value.round(6).tolist() for key, value in solved._asdict().items()})
    TABLE_FILE.write_text(text.replace("], ", "],\n") + "\n", encoding="utf-8")
    gap = (solved.regret[:, 1] / solved.regret[:, 0]).max() - 1
    print(f"Wrote {TABLE_FILE.name}. The bounds on the least regret are at most {gap:.2%} apart.")


if __name__ == "__main__":
    main()
