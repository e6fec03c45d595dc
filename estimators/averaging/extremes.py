"""The most that a rule can gain and lose, over every bias: Cheng, Liao and Shi, before Theorem 5.2.

The estimated covariances go into the limit experiment, and g is searched over the biases in the range of Var(D).
For one target, a grid covers them all.
"""

from collections.abc import Callable
from functools import cached_property
from math import isqrt
from typing import NamedTuple

import numpy as np
from scipy import special

from estimators.averaging import limit
from estimators.averaging.pair import Joint, Pair, leading_directions, weighted_trace
from estimators.averaging.rules import Rule, weigh
from estimators.numerics.linalg import Array, eigh, square_root
from estimators.speed import plain_twins

#: Biases are in standard errors of the difference. A risk that still grows between the far ones has no bound.
_SIZES, _FAR = np.append(0, np.geomspace(0.7, 300, 17)), np.array([1e3, 1e6])
#: Points of the integrals, for the search and for the values that are reported.
POINTS = 1024, 65_536
#: Fewer points, for a rule that is slow to call.
FEW_CALLS = 64, 4096
#: One target's grid of the bias's sizes, and the points of its integrals. A weight that jumps needs more.
BIASES = np.concatenate([np.linspace(0, 5, 251), np.linspace(5.25, 15, 40), np.geomspace(16, 1e6, 90)])
_SMOOTH, _JUMPING = 2000, 20_000
_MOST_NUMBERS = 2**21
_ROUNDS, _ZOOMS, _MOST_MOVED, _CURVE = 14, 4, 12, 41
Change = Callable[[Array], Array]


class Extreme(NamedTuple):
    """The `change` in risk, as a share of the robust estimate's, at the `bias` (r,) in standard errors."""

    change: float
    bias: Array


def _normals(count: int, size: int) -> tuple[Array, Array]:
    """Points and masses: a Kronecker sequence with its mirror image, scaled so that the covariance is exact."""
    if size == 1:
        return limit.scalar_quadrature(count + 1)
    primes = [each for each in range(2, 10 * size + 10) if all(each % other for other in range(2, isqrt(each) + 1))]
    half = special.ndtri(np.outer(np.arange(count // 2) + 0.5, np.sqrt(primes[:size])) % 1)
    half = np.linalg.solve(np.linalg.cholesky(half.T @ half / len(half)), half.T).T
    return np.concatenate([half, -half]), np.full(count, 1 / count)


def _has_no_bound(changes: Array) -> bool:
    """Whether a risk that has these `changes` at the two `_FAR` biases grows without limit."""
    return bool(changes[1] > 100 * abs(changes[0]) + 1)


def _climbed(change: Change, sign: int, start: Array, axes: Array) -> Array:
    """A local maximum of sign·change, by steps along the `axes` and away from zero that halve when none of them gains."""
    best, value, step = start, sign * change(start[None])[0], 0.25
    for _ in range(_ROUNDS):
        moves = step * np.concatenate([best[None], max(np.linalg.norm(best), 1.0) * axes])
        trials = np.concatenate([best + moves, best - moves])
        if (values := sign * change(trials)).max() > value:
            best, value = trials[values.argmax()], values.max()
        else:
            step /= 2
    return best


class LimitRisk:
    """A rule's risk at every bias, in the limit experiment of one sample's `pair`.

    The rule sees that pair's covariances (t, t) and loss, while the estimates are drawn with the `true` covariances.
    `points` are those of the integrals for several targets. One sample does not repay the loading of kernels.
    """

    def __init__(self, rule: Rule, pair: Pair, true: Joint, points: tuple[int, int] = POINTS) -> None:
        self._rule, self.pair, self.true, self._points = rule, pair, true, points

    def forget_rule(self) -> None:
        """Compute all that needs the rule, and let go of its code, which a pickle may be unable to hold."""
        if hasattr(self, "_rule") and self.curves:
            del self._rule

    @cached_property
    def _root(self) -> Array:
        """The matrix (t, r) that gives a bias from its size in standard errors. Its columns are uncorrelated under the loss."""
        scale = self.true.robust + self.true.efficient
        shares, directions = leading_directions(self.true.difference, scale, self.pair.most_rank)
        root = (scale @ directions * np.sqrt(shares))[:, shares > 0]
        return np.asarray(root @ eigh(root.T @ self._loss @ root)[1])

    @property
    def _loss(self) -> Array:
        return np.eye(len(self.true.robust)) if self.pair.loss is None else self.pair.loss

    def _weight(self, drawn: Pair) -> Array:
        pair = self.pair.redrawn(drawn.robust, drawn.efficient)
        pair.difference, pair.distance = drawn.difference, drawn.distance
        return weigh(self._rule, pair)

    def change(self, points: int) -> Change:
        """The change in risk, g, over the robust risk, as a function of biases (biases, r)."""
        size, rank = len(self.true.robust), max(int(square_root(self.true.difference)[1]), 1)
        # In many dimensions the loss is nearly constant, so that fewer points do.
        normals, mass = _normals(max(min(points, 2 * (_MOST_NUMBERS // (2 * size))), 8 * rank), rank)
        integral = limit.Integral(self.true, self.pair.loss, np.pad(normals, [(0, 0), (size - rank, 0)]), mass)
        robust_risk = weighted_trace(self.true.robust, self.pair.loss)
        # A rule may decompose its matrices in every call, so with many targets a call takes more biases.
        step = max(1, int(np.clip(100 * size**2, 200_000, 2 * _MOST_NUMBERS)) // (points * size))

        def change(biases: Array) -> Array:
            gaps = np.split(biases @ self._root.T, range(step, len(biases), step))
            with np.errstate(all="ignore"):
                changes = [integral.risk_change(self._weight, each).unbiased for each in gaps]
            return np.asarray(np.concatenate(changes) / robust_risk)

        return change

    @cached_property
    def _noise_axes(self) -> Array:
        """Unit directions (·, r): the axes of the noise that the loss weighs least, and those that it weighs most."""
        axes = np.eye(self._root.shape[1])
        return np.concatenate([axes[:1], axes[1:][-_MOST_MOVED:]])

    @cached_property
    def _axes(self) -> Array:
        """The noise's axes, and the directions of the least and the most gain, in which a far bias does best and worst."""
        weighted = self._loss @ self._root
        gain = weighted.T @ (self.true.robust - self.true.cross) @ weighted
        ends = leading_directions(gain, self._root.T @ weighted, None)[1].T[[0, -1]]
        return np.array([*self._noise_axes, *(each / np.linalg.norm(each) for each in ends if each.any())])

    def _searched_extremes(self) -> tuple[Extreme, Extreme]:
        """The best and the worst bias for several targets. The search is local, from the best of many biases."""
        (rough, fine), found = map(self.change, self._points), []
        starts = (self._axes[:, None] * np.append(_SIZES, _FAR[0])[:, None]).reshape(-1, self._axes.shape[1])
        values = rough(starts)
        for sign in (-1, 1):
            bias = _climbed(rough, sign, starts[(sign * values).argmax()], self._noise_axes)
            found.append(Extreme(float(fine(bias[None])[0]), bias))
        return found[0], found[1]

    def _change_of_one_target(self) -> Change:
        nearby = np.sqrt(self.true.difference.item()) * np.linspace(-20, 20, 4001)
        weights = weigh(self._rule, self.pair.redrawn(np.zeros(1), nearby[:, None]))
        jumps = np.abs(np.diff(np.broadcast_to(weights, nearby.shape))).max() > 0.1
        return self.change(_JUMPING if jumps else _SMOOTH)

    @cached_property
    @plain_twins()
    def risks_by_size(self) -> Array:
        """One target's risk over the robust one at each of `BIASES`, with the bias's worse sign."""
        change = self._change_of_one_target()
        return np.asarray(1 + np.maximum(*(change(sign * BIASES[:, None]) for sign in (-1, 1))))

    def _extremes_on_grid(self) -> tuple[Extreme, Extreme]:
        """The best and the worst bias for one target: from a rough scan, and then from ever finer grids about each."""
        sizes = np.append(BIASES[BIASES <= 5][::5], BIASES[BIASES > 5])
        scanned, fine, found = np.append(-sizes[:0:-1], sizes), self._change_of_one_target(), []
        rough = self.change(_SMOOTH)(scanned[:, None])
        for sign in (-1, 1):
            biases, changes = scanned, rough
            for _ in range(_ZOOMS):
                low, high = biases.take((sign * changes).argmax() + np.array([-1, 1]), mode="clip")
                biases = np.linspace(low, high, 9)
                changes = fine(biases[:, None])
            found.append(Extreme(float(changes[(sign * changes).argmax()]), biases[[(sign * changes).argmax()]]))
        return found[0], found[1]

    @cached_property
    @plain_twins()
    def extremes(self) -> tuple[Extreme, Extreme]:
        """The best and the worst change in risk, which are at most and at least 0."""
        if not self._root.size:
            return (Extreme(0.0, np.zeros(0)),) * 2
        best, worst = self._extremes_on_grid() if len(self._root) == 1 else self._searched_extremes()
        if worst.bias.any():
            far = _FAR[:, None] * worst.bias / np.linalg.norm(worst.bias)
            if _has_no_bound(self.change(self._points[0])(far)):
                worst = Extreme(np.inf, worst.bias)
        return Extreme(min(best.change, 0.0), best.bias), Extreme(max(worst.change, 0.0), worst.bias)

    @cached_property
    @plain_twins()
    def curves(self) -> tuple[Array, Array, Array]:
        """Sizes of the bias, and the risk over the robust one along the most and the least favourable direction.

        The gain is usually largest without a bias. The most favourable direction is then that with the least mean risk.
        """
        best, worst = self.extremes
        if not self._root.size:
            return np.array([0.0, 8.0]), np.ones(2), np.ones(2)
        reach = 2.5 * np.linalg.norm(worst.bias) if 0 < worst.change < np.inf else 0
        sizes = np.linspace(0, np.clip(reach, 6 + len(worst.bias) ** 0.5, 40), _CURVE)
        rough, fine = self.change(self._points[0]), self.change(8 * self._points[0])
        by_risk = self._axes[np.argsort([rough(np.outer(sizes[::4], axis)).mean() for axis in self._axes])]
        most = best.bias if np.linalg.norm(best.bias) > 0.5 else by_risk[0]
        least = worst.bias if worst.change > 0 and worst.bias.any() else by_risk[-1]
        low, high = (1 + fine(np.outer(sizes, each / np.linalg.norm(each))) for each in (most, least))
        return sizes, low, high
