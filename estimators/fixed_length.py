"""Armstrong, Kline and Sun's fixed-length interval: ±c·σ about the estimate, with the least c that covers at every bias.

For one target and a weight that depends on the difference D alone. With T = D / sd(D) ~ N(b, 1), the error over the
robust standard error σ is ρ(T − b) + w·D/σ + √(1 − ρ²)·Z, so its distribution is one integral over T.
"""

from typing import cast

import numpy as np
from scipy import special

from estimators.fit import Unavailable
from estimators.intervals import Interval
from estimators.linalg import Array
from estimators.pair import Joint, Pair
from estimators.rules import Rule, weigh

_STEP, _REACH, _STRIDE = 0.05, 90, 6
_NOISE = _STEP * np.arange(-_REACH, _REACH + 1)
_MASS = np.exp(-(_NOISE**2) / 2) / np.exp(-(_NOISE**2) / 2).sum()
#: Biases up to 9 are searched. Two far ones tell whether the rule's own bias has a limit.
_NEAR, _FAR = 180, np.array([-1e3, 1e3, -1e6, 1e6])
_T = np.concatenate([_STEP * np.arange(-_NEAR - _REACH, _NEAR + _REACH + 1), _FAR])
_SAMPLES = 64


def _coverage(c: Array, means: Array, spread: Array) -> Array:
    return cast(Array, (special.ndtr((c - means) / spread) - special.ndtr((-c - means) / spread)) @ _MASS)


def _quantile(means: Array, spread: Array, level: float) -> Array:
    """Of the absolute error, by bisection. `means` is (samples, 1, noise)."""
    low, high = np.zeros_like(spread), np.abs(means).max(axis=-1, keepdims=True) + 4 * spread
    for _ in range(18):
        short = _coverage((low + high) / 2, means, spread)[..., None] < level
        low, high = np.where(short, (low + high) / 2, low), np.where(short, high, (low + high) / 2)
    return cast(Array, high)


def critical_value(shift: Array, rho: Array, level: float) -> Array:
    """c for each sample, from w·D/σ (samples, the grid of T) and ρ (samples,)."""
    near, far, rho = shift[:, : -len(_FAR)], np.abs(shift[:, -len(_FAR) :]), rho[:, None, None]
    # As |ρ| nears 1 the integrand becomes a step, which the grid could miss. A floor on the spread only widens.
    spread = np.maximum(np.sqrt(np.maximum(1 - rho**2, 0)), 2 * _STEP)
    windows, samples = (
        np.lib.stride_tricks.sliding_window_view(near, len(_NOISE), axis=1),
        np.arange(len(near))[:, None],
    )
    odd = np.allclose(near, -near[:, ::-1], equal_nan=True)
    places = np.arange(_NEAR if odd else 0, 2 * _NEAR + 1, _STRIDE)[None]

    def means(places: Array) -> Array:
        return cast(Array, windows[samples, np.clip(places, 0, 2 * _NEAR)] + rho * _NOISE)

    def worst(places: Array, c: Array) -> Array:
        least = _coverage(c, means(places), spread).argmin(axis=1)[:, None]
        return np.take_along_axis(np.broadcast_to(places, (len(near), places.shape[1])), least, axis=1)

    c = _quantile(far[:, 2:].max(axis=1)[:, None, None] + rho * _NOISE, spread, level)
    for _ in range(2):
        place = worst(worst(places, c) + np.arange(-_STRIDE // 2, _STRIDE // 2 + 1), c)
        c = np.maximum(c, _quantile(means(place), spread, level))
    unbounded = far[:, 2:].max(axis=1) > 2 * far[:, :2].max(axis=1) + 1e-6
    return np.where(unbounded, np.inf, c[:, 0, 0] + 0 * near.sum(axis=1))


def _weights(rule: Rule, pair: Pair, differences: Array) -> Array:
    """At `differences` (grid, ...) in place of the pair's own."""
    origin, some = np.zeros_like(differences)[..., None], slice(None, None, 100)
    try:
        weights = weigh(rule, pair.redrawn(origin, differences[..., None]))
    except Unavailable:
        raise Unavailable(
            "a fixed-length interval cannot simulate a J statistic; use `interval: conservative`"
        ) from None
    start = 3 * np.abs(differences[:1, ..., None]) + origin[some]
    moved = weigh(rule, pair.redrawn(start, start + differences[some, ..., None]))
    weights = np.broadcast_to(weights, differences.shape)
    if not np.allclose(moved, weights[some], atol=1e-6, equal_nan=True):
        raise Unavailable("a fixed-length interval needs a rule of the difference alone; use `interval: conservative`")
    return weights


def fixed_length(rule: Rule, pair: Pair, estimate: Array, law: Joint, level: float) -> Interval:
    """`pair` has the covariance that the rule uses, and `law` the true one. A weight that never fades gives no bound."""
    if pair.robust.shape[-1] != 1:
        raise Unavailable("a fixed-length interval is for one target; set `focus`, or use `interval: two_step`")
    parts = law.robust, law.difference, law.cross - law.robust, pair.joint.difference
    variance, noise, covariance, _ = np.broadcast_arrays(*(part[..., 0, 0] for part in parts))
    sigma, sd = np.sqrt(variance), np.sqrt(np.maximum(noise, 0))
    differences = np.multiply.outer(_T, sd)
    shift = (_weights(rule, pair, differences) * differences / sigma).reshape(len(_T), -1).T
    rho = (covariance / (sigma * np.where(sd == 0, np.inf, sd))).ravel()
    chunks = (slice(start, start + _SAMPLES) for start in range(0, len(rho), _SAMPLES))
    c = np.concatenate([critical_value(shift[chunk], rho[chunk], level) for chunk in chunks])
    half = (c.reshape(sigma.shape) * sigma)[..., None]
    return estimate - half, estimate + half
