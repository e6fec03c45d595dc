"""Chen, Jacho-Chávez and Linton's average of many exactly identified estimators, for smooth moments."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from estimators.fitting import many
from estimators.fitting.fit import Fit
from estimators.fitting.nonlinear_gmm import unit_free_step, weighted
from estimators.models.nonlinear_moments import NonlinearMoments, Point, Space
from estimators.numerics.linalg import Array, finite, gram, join_columns


def _influence(moments: NonlinearMoments, theta: Array) -> Array:
    """Γⱼ⁻¹gⱼ(Zᵢ, θ)/n of (4.12) and (4.13)."""

    def take(point: Point) -> tuple[Array, ...]:
        jacobian = point.jacobian()
        rows = np.abs(point.scores).sum(axis=-2)[..., None]
        scale = np.abs(jacobian / rows).max(axis=-2, keepdims=True)
        return (-point.scores @ many.general_inverse(jacobian, rows * scale).mT,)

    return moments.evaluated(theta, take)[0]


def _median(singles: Array) -> Array:
    """Over the estimators that have a value."""
    none = np.asarray(~finite(singles, 1).any(axis=-1))[..., None, None]
    return np.where(none[..., 0], np.nan, np.nanmedian(np.where(none, 0, singles), axis=-2))


class NonlinearAverageFit(Fit):
    """(6.2), with V̂ at `common` (by default the median of the single estimates), or with `own` at each one's own.

    The first `shared` moments of every estimator are the same. As for linear models, only the other coefficients are
    averaged, and those moments are then solved for the first `shared` coefficients.
    """

    def __init__(
        self,
        each: Sequence[NonlinearMoments],
        singles: Array,
        weights: many.Weights,
        screening: many.Screening,
        shared: NonlinearMoments | None = None,
        common: Array | None = None,
        own: bool = False,
    ) -> None:
        self._each, self._shared, self.dependence = each, shared, each[0].dependence
        self._first = 0 if shared is None else shared.function.count
        middle = _median(singles)
        common = middle if common is None else common
        points = np.moveaxis(singles, -2, 0) if own else [common] * len(each)
        influence = self.dependence.units(self._rows(points))
        self.singles, self.single_cov = singles[..., self._first :], gram(influence)
        self.kept = screening.keeps(self.singles, self.single_cov)
        self.weights = many.weight_matrices(weights, influence, self.single_cov, self.kept)
        params = self._completed(middle, many.weighted_sum(self.weights, self.singles, self.kept))
        super().__init__(params, many.average_notes(params, singles, self.kept))

    def _rows(self, points: Sequence[Array] | Array) -> Array:
        pairs = zip(self._each, points, strict=True)
        return np.stack([_influence(moments, theta)[..., self._first :] for moments, theta in pairs], axis=-3)

    def _completed(self, near: Array, averaged: Array) -> Array:
        if self._shared is None:
            return averaged
        start, space = np.concatenate([near[..., : self._first], averaged], axis=-1), self._shared.space
        held = np.arange(start.shape[-1]) >= self._first
        box = Space(space.starts, np.where(held, start, space.low), np.where(held, start, space.high))
        return weighted(replace(self._shared, space=box), self._shared.omega(start), start, 0).params

    @property
    def single_estimates(self) -> dict[str, Array]:
        return many.singles_table(self.singles, self.single_cov, self.weights)

    @cached_property
    def contributions(self) -> Array:
        rows = many.weighted_rows(self.weights, self._rows([self.params] * len(self._each)), self.kept)
        if self._shared is None:
            return rows
        scores, jacobian = self._shared.evaluated(self.params, lambda point: (point.scores, point.jacobian()))
        own, others = jacobian[..., : self._first], jacobian[..., self._first :]
        inverse = many.general_inverse(own, np.abs(own).max(axis=-1, keepdims=True))
        return join_columns([-(scores + rows @ others.mT) @ inverse.mT, rows])


def roots(each: Sequence[NonlinearMoments], scatter: int) -> Array:
    """(2.4) for each estimator: (..., estimators, k)."""
    return np.stack(np.broadcast_arrays(*(unit_free_step(moments, scatter).params for moments in each)), axis=-2)
