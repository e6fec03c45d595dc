"""GEL and the many-estimator average for moment functions written in Python, on one sample."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy import optimize

from estimators import gel, many
from estimators.fit import Fit, Note, Unavailable, failure
from estimators.linalg import Array, finite, gram, inverse, numerical_jacobian, whiten


@dataclass(frozen=True)
class MomentFunction:
    """`function(θ)` gives (n, m) moments. `jacobian(θ)` gives (n, m, k); without it, differences of relative size `step`."""

    function: Callable[[Array], Array]
    jacobian: Callable[[Array], Array] | None = None
    step: float = 6e-6

    def at(self, theta: Array) -> Array:
        values = np.asarray(self.function(theta), dtype=float)
        if values.ndim not in (1, 2) or len(values) < 2:
            raise Unavailable(f"a moment function must return one row per observation, not the shape {values.shape}")
        return values.reshape(len(values), -1)

    def slopes(self, theta: Array) -> Array:
        if self.jacobian is None:
            return numerical_jacobian(self.at, theta, self.step)
        given, shape = np.asarray(self.jacobian(theta), dtype=float), (*self.at(theta).shape, len(theta))
        if given.squeeze().shape != tuple(size for size in shape if size != 1):
            raise Unavailable(f"the Jacobian must have the shape (observations, moments, parameters) = {shape}")
        return given.reshape(shape)

    def scores(self, items: Array, theta: Array) -> Array:
        return self.at(theta[0])[None]

    def derivatives(self, items: Array, theta: Array, multiplier: Array, weights: Array) -> tuple[Array, Array]:
        slopes = self.slopes(theta[0])
        return (multiplier[0] @ slopes)[None], np.tensordot(weights, slopes, axes=1)


def custom_gel(moments: MomentFunction, family: gel.Family, starts: Array, low: Array, high: Array) -> Fit:
    """GEL from each row of `starts`, and from the CUE found there, whose objective has no hull to fall outside."""
    count, size = moments.at(starts[0]).shape[1], starts.shape[1]
    if count < size:
        raise Unavailable(f"{count} moments cannot identify {size} parameters")
    points = [start[None] for start in starts]
    found = gel.solve(moments, "cue", points, low[None], high[None])
    if family != "cue":
        points += [found.params] if finite(found.params, 2) else []
        found = gel.solve(moments, family, points, low[None], high[None])
    fit = Fit(found.params[0], [Note(note.message, note.where[0], note.fatal) for note in found.notes])
    fit.j_stat, fit.cov = found.statistic[0], np.full((size, size), np.nan)
    if finite(fit.params, 1):
        fit.cov = inverse(gram(whiten(gram(moments.at(fit.params)), moments.slopes(fit.params).sum(axis=0))))
    return fit


def _root(moments: MomentFunction, start: Array) -> Array:
    """(2.4). One parameter is bracketed, which also serves moments that are step functions."""

    def mean(theta: Array) -> Array:
        return cast(Array, moments.at(np.atleast_1d(theta)).mean(axis=0))

    if len(mean(start)) != len(start):
        raise Unavailable(
            f"each estimator needs exactly {len(start)} moments, one per parameter, not {len(mean(start))}"
        )
    if len(start) > 1:
        found = optimize.root(mean, start, jac=lambda theta: moments.slopes(theta).mean(axis=0))
        return np.asarray(found.x) if found.success else np.full(len(start), np.nan)
    sign = np.sign(mean(start)[0])
    for reach in 0.01 * max(abs(start[0]), 1) * 2.0 ** np.arange(40):
        for end in (start[0] - reach, start[0] + reach):
            if np.sign(mean(end)[0]) * sign <= 0:
                return np.array([optimize.brentq(lambda t: mean(t)[0], *sorted((start[0], end)), maxiter=500)])
    return np.full(1, np.nan)


class CustomAverageFit(Fit):
    """Chen, Jacho-Chávez and Linton (6.2). Weights use V̂ at the median of the single estimates."""

    def __init__(
        self, moments: Sequence[MomentFunction], start: Array, weights: many.Weights, screening: many.Screening
    ) -> None:
        self._moments = moments
        self.singles = np.stack([_root(each, start) for each in moments])
        solved = finite(self.singles, 1)
        if not solved.any():
            raise Unavailable("no moment condition could be solved; try another start")
        influence = self._influence(np.median(self.singles[solved], axis=0))
        self.single_cov = gram(influence)
        self.kept = screening.keeps(self.singles, self.single_cov)
        self.weights = many.weight_matrices(weights, influence, self.single_cov, self.kept)
        params = many.weighted_sum(self.weights, self.singles, self.kept)
        super().__init__(
            params, [Note(many.NONE_KEPT, np.asarray(~self.kept.any())), failure(params, "the weights do not exist")]
        )
        if finite(params, 1):
            self.influence = many.weighted_rows(self.weights, self._influence(params), self.kept)

    def _influence(self, theta: Array) -> Array:
        """Γⱼ⁻¹gⱼ(Zᵢ, θ)/n of (4.12) and (4.13)."""
        rows = []
        for each in self._moments:
            slopes = each.slopes(theta)
            scale = np.abs(slopes).sum(axis=0).max(axis=-1, keepdims=True)
            rows.append(-each.at(theta) @ many.general_inverse(slopes.sum(axis=0), scale).T)
        return np.stack(rows)
