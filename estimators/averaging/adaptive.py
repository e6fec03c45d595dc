"""Armstrong, Kline and Sun's rules for one target, from a table that `adaptive_solver` makes.

With T = D / sd(D) ~ N(b, 1) and ρ the correlation of the robust estimate with the difference D, such an estimator is
robust − ρσ(T − δ(T)). Its weight is the minimum-variance weight times 1 − δ(T)/T.
"""

import json
from functools import cache
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np

from estimators.averaging.pair import Pair
from estimators.averaging.rules import for_one_target
from estimators.numerics.linalg import Array

TABLE_FILE = Path(__file__).with_name("adaptive_table.json")
#: The table's rows step in atanh|ρ|, and its columns in T, or in the bound on b.
ROW_STEP, STEP = 0.1, 0.1


class AdaptiveTable(NamedTuple):
    """The solved minimax problems, with a row for each |ρ|.

    `share` is 1 − δ(T)/T (rows, columns), and `threshold` (rows,) is the soft threshold. `regret` (rows, 3) holds a
    lower and an upper bound, and the soft threshold's. `bounded_risk` is the minimax risk of a bounded normal mean.
    """

    share: Array
    threshold: Array
    regret: Array
    bounded_risk: Array


@cache
def table() -> AdaptiveTable:
    """The table that ships with the package, read once."""
    return AdaptiveTable(
        **{key: np.array(value) for key, value in json.loads(TABLE_FILE.read_text(encoding="utf-8")).items()}
    )


def _between(position: Array, count: int) -> tuple[Array, Array]:
    """The entry below a position, and the way from it to the next. A NaN comes back in the latter."""
    position = np.minimum(position, count - 1)
    below = np.fmin(position, count - 2).astype(np.intp)
    return below, position - below


def _row(rho_squared: Array) -> Array:
    return cast(Array, np.arctanh(np.sqrt(np.minimum(rho_squared, 1 - 1e-12))) / ROW_STEP)


def adaptive_share(size: Array, rho_squared: Array, shares: Array) -> Array:
    """1 − δ(T)/T at |T| = `size`. Beyond the table δ keeps its distance from T, which bounds the risk."""
    rows, columns = shares.shape
    (row, down), (column, across) = _between(_row(rho_squared), rows), _between(size / STEP, columns)
    corner, last = row * columns + column, STEP * (columns - 1)
    above, above_next, below, below_next = (shares.take(corner + offset) for offset in (0, 1, columns, columns + 1))
    above, below = above + across * (above_next - above), below + across * (below_next - below)
    return cast(Array, (above + down * (below - above)) * (last / np.maximum(size, last)))


def threshold_share(size: Array, threshold: Array | float) -> Array:
    """1 − δ(T)/T of soft thresholding, at |T| = `size`."""
    return cast(Array, threshold / np.maximum(size, threshold))


def _standardised(pair: Pair) -> tuple[Array, Array, Array]:
    """|T|, ρ² and the minimum-variance weight. The tiny term gives two identical estimators a weight of 0."""
    noise = np.maximum(pair.noise, 0) + 1e-300
    weight = pair.covariance_gain / noise
    return np.sqrt(pair.distance / noise), weight * pair.covariance_gain / (pair.robust_risk + 1e-300), weight


def adaptive(pair: Pair) -> Array:
    """Armstrong, Kline and Sun's adaptive estimator: the least worst-case regret against an oracle."""
    for_one_target(pair, "adaptive")
    size, rho_squared, weight = _standardised(pair)
    return weight * adaptive_share(size, rho_squared, table().share)


def soft_threshold(pair: Pair) -> Array:
    """Armstrong, Kline and Sun's δ(T) = sign(T)·max(|T| − λ, 0), with the λ of least regret."""
    for_one_target(pair, "soft_threshold")
    size, rho_squared, weight = _standardised(pair)
    thresholds = table().threshold
    threshold = np.interp(_row(rho_squared), np.arange(len(thresholds)), thresholds)
    return weight * threshold_share(size, threshold)


def bounded_risk(bound: Array, risks: Array) -> Array:
    """The minimax risk of a normal mean in [−B, B] at B = `bound`, interpolated in the table's `risks`.

    Beyond the table, the gap from 1 closes as π²/(B + c)² does (Bickel, 1981), with c set by the last entry.
    """
    last = STEP * (len(risks) - 1)
    beyond = 1 - (np.pi / (np.maximum(bound, last) - last + np.pi / np.sqrt(1 - risks[-1]))) ** 2
    # Near zero the risk grows as B², so its root is the nearly linear function.
    return np.where(bound > last, beyond, np.interp(bound, STEP * np.arange(len(risks)), np.sqrt(risks)) ** 2)


def oracle_risk(pair: Pair) -> Array:
    """The worst risk of an oracle who knows that the bias is at most this pair's difference."""
    for_one_target(pair, "the oracle")
    size, rho_squared, _ = _standardised(pair)
    return cast(Array, pair.robust_risk * (1 - rho_squared * (1 - bounded_risk(size, table().bounded_risk))))
