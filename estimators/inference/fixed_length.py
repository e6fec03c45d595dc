"""Armstrong, Kline and Sun's fixed-length interval: ±c·σ about the estimate, with the least c that covers at every bias.

For one target and a weight that depends on the difference D alone. With T = D / sd(D) ~ N(b, 1), the error over the
robust standard error σ is ρ(T − b) + w·D/σ + √(1 − ρ²)·Z, so its distribution is one integral over T.
"""

from typing import cast

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from estimators.averaging.pair import Joint, Pair
from estimators.averaging.rules import Rule, weigh
from estimators.failures import Unavailable
from estimators.inference.intervals import Interval
from estimators.numerics.linalg import Array, missing_with
from estimators.speed import accelerated

#: Biases up to 9 are searched, and the noise reaches 4.5. Two far biases tell whether the rule's own bias has a limit.
_NEAR, _REACH, _FAR = 9.0, 4.5, np.array([-1e3, 1e3, -1e6, 1e6])
#: Between them, these values of T tell whether the rule moves the estimate furthest beyond the biases that are searched.
_SPACING = 1.05
_LATE = _NEAR * _SPACING ** np.arange(1, 100)
_SAMPLES, _ROUNDS = 64, 20


@accelerated
def mixture_coverage(c: Array, means: Array, spread: Array, mass: Array) -> Array:
    """P(|error| ≤ c), (samples, biases), for errors that mix normals with `means` (samples, biases, noise) by their `mass`.

    c and the normals' `spread` are (samples, 1, 1).
    """
    return cast(Array, (special.ndtr((c - means) / spread) - special.ndtr((-c - means) / spread)) @ mass)


class _Lattice:
    """Values of T, on which the biases and the noise both lie."""

    def __init__(self, step: float) -> None:
        self._step, self._near, reach, self._stride = step, round(_NEAR / step), round(_REACH / step), round(0.3 / step)
        self.t = np.concatenate([step * np.arange(-self._near - reach, self._near + reach + 1), _FAR])
        self._noise = step * np.arange(-reach, reach + 1)
        self._mass = np.exp(-(self._noise**2) / 2) / np.exp(-(self._noise**2) / 2).sum()

    def _coverage(self, c: Array, means: Array, spread: Array) -> Array:
        return mixture_coverage(c, means, spread, self._mass)

    def _quantile(self, means: Array, spread: Array, level: float) -> Array:
        """A quantile of the absolute error, by bisection. `means` is (samples, 1, noise)."""
        low, high = np.zeros_like(spread), np.abs(means).max(axis=-1, keepdims=True) + 4 * spread
        for _ in range(18):
            short = self._coverage((low + high) / 2, means, spread)[..., None] < level
            low, high = np.where(short, (low + high) / 2, low), np.where(short, high, (low + high) / 2)
        return cast(Array, high)

    def _critical_value(self, shift: Array, rho: Array, level: float) -> Array:
        near, far, rho = shift[:, : -len(_FAR)], np.abs(shift[:, -len(_FAR) :]), rho[:, None, None]
        # As |ρ| nears 1 the integrand becomes a step, which the lattice could miss. A floor on the spread only widens.
        spread = np.maximum(np.sqrt(np.maximum(1 - rho**2, 0)), 2 * self._step)
        windows, samples = sliding_window_view(near, len(self._noise), axis=1), np.arange(len(near))[:, None]
        odd = np.allclose(near, -near[:, ::-1], equal_nan=True)
        coarse = np.arange(self._near if odd else 0, 2 * self._near + 1, self._stride)[None]
        around = self._stride // 6 * np.arange(-3, 4)

        def means(places: Array) -> Array:
            return cast(Array, windows[samples, np.clip(places, 0, 2 * self._near)] + rho * self._noise)

        def worst(places: Array, c: Array) -> Array:
            least = self._coverage(c, means(places), spread).argmin(axis=1)[:, None]
            return np.take_along_axis(np.broadcast_to(places, (len(near), places.shape[1])), least, axis=1)

        c = self._quantile(far[:, 2:].max(axis=1)[:, None, None] + rho * self._noise, spread, level)
        for _ in range(_ROUNDS):
            hardest = means(worst(worst(coarse, c) + around, c))
            short = self._coverage(c, hardest, spread)[..., None] < level - 1e-5
            if not short.any():
                break
            c = np.where(short, self._quantile(hardest, spread, level), c)
        unbounded = far[:, 2:].max(axis=1) > 2 * far[:, :2].max(axis=1) + 1e-6
        return np.where(unbounded, np.inf, missing_with(c[:, 0, 0], near.sum(axis=1)))

    def critical_values(self, shift: Array, rho: Array, level: float) -> Array:
        """c for each sample, from w·D/σ (samples, t) and ρ (samples,)."""
        chunks = (slice(start, start + _SAMPLES) for start in range(0, len(rho), _SAMPLES))
        return np.concatenate([self._critical_value(shift[chunk], rho[chunk], level) for chunk in chunks])


_SMOOTH, _FINE = _Lattice(0.05), _Lattice(0.01)


def _weights(rule: Rule, pair: Pair, differences: Array) -> Array:
    """At `differences` (grid, ...) in place of the pair's own."""
    origin, some = np.zeros_like(differences)[..., None], slice(None, None, 100)
    try:
        weights = weigh(rule, pair.redrawn(origin, differences[..., None]))
    except Unavailable:
        raise Unavailable(
            "a fixed-length interval cannot simulate a J statistic or residuals; remove `interval`"
        ) from None
    start = 3 * np.abs(differences[:1, ..., None]) + origin[some]
    moved = weigh(rule, pair.redrawn(start, start + differences[some, ..., None]))
    weights = np.broadcast_to(weights, differences.shape)
    if not np.allclose(moved, weights[some], atol=1e-6, equal_nan=True):
        raise Unavailable("a fixed-length interval needs a rule of the difference alone; remove `interval`")
    return weights


def fixed_length(rule: Rule, pair: Pair, estimate: Array, true_joint: Joint, level: float) -> Interval:
    """The lower and upper ends (..., 1) of the fixed-length interval about `estimate` (..., 1).

    `pair` has the covariance that the rule uses, and `true_joint` the true one. A weight that never fades gives no
    bound.
    """
    if pair.robust.shape[-1] != 1:
        raise Unavailable("a fixed-length interval is for one target; set `focus`, or remove `interval`")
    # The rule's own covariance may differ between cells that share the true one, so it is broadcast too.
    parts = true_joint.robust, true_joint.difference, true_joint.cross - true_joint.robust, pair.joint.difference
    variance, noise, covariance, _ = np.broadcast_arrays(*(part[..., 0, 0] for part in parts))
    sigma, sd = np.sqrt(variance), np.sqrt(np.maximum(noise, 0))
    rho = (covariance / (sigma * np.where(sd == 0, np.inf, sd))).ravel()

    def shifts(t: Array) -> Array:
        differences = np.multiply.outer(t, sd)
        return cast(Array, (_weights(rule, pair, differences) * differences / sigma).reshape(len(t), -1).T)

    smooth = shifts(_SMOOTH.t)
    c = _SMOOTH.critical_values(smooth, rho, level)
    # A pre-test's jump is placed only to within a step, which on the coarser lattice costs up to 0.5% of coverage.
    if (jumps := (np.abs(np.diff(smooth[:, : -len(_FAR)], 2)) > 0.1).any(axis=1)).any():
        c[jumps] = _FINE.critical_values(shifts(_FINE.t)[jumps], rho[jumps], level)
    moves = np.maximum(np.abs(shifts(-_LATE)), np.abs(shifts(_LATE)))
    late = moves.max(axis=1)
    seen = np.abs(smooth[:, (np.abs(_SMOOTH.t) <= _NEAR) | (np.abs(_SMOOTH.t) == _FAR.max())]).max(axis=1)
    # The error is the robust estimate's plus the move, so the largest move and the usual quantile always suffice.
    bound = np.where(moves[:, -1] == late, np.inf, _SPACING * late + special.ndtri((1 + level) / 2))
    c = np.where(late > _SPACING * seen, np.maximum(c, bound), c)
    half = (c.reshape(sigma.shape) * sigma)[..., None]
    return estimate - half, estimate + half
