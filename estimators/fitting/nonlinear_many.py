"""Chen, Jacho-Chávez and Linton's average of many exactly identified estimators, for smooth moments."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from estimators.fitting import many
from estimators.fitting.fit import Fit
from estimators.fitting.nonlinear_gmm import NonlinearFit, unit_free_step, weighted
from estimators.models.jumping_moments import bracketed_roots
from estimators.models.nonlinear_moments import NonlinearMoments, Point, Space
from estimators.numerics.linalg import Array, dot, finite, gram, join_columns
from estimators.numerics.search import Solution


def _influence(moments: NonlinearMoments, theta: Array) -> Array:
    """Γⱼ⁻¹gⱼ(Zᵢ, θ)/n of (4.12) and (4.13)."""

    def take(point: Point) -> tuple[Array, ...]:
        jacobian = point.jacobian()
        rows = np.abs(point.scores).sum(axis=-2)[..., None]
        scale = np.abs(jacobian / rows).max(axis=-2, keepdims=True)
        return (-point.scores @ many.general_inverse(jacobian, rows * scale).mT,)

    return moments.evaluated(theta, take)[0]


def _median(singles: Array) -> Array:
    """The median over the estimators that have a value."""
    none = np.asarray(~finite(singles, 1).any(axis=-1))[..., None, None]
    return np.where(none[..., 0], np.nan, np.nanmedian(np.where(none, 0, singles), axis=-2))


def _averaged_last(jacobian: Array, errors: Array) -> Array:
    """An order (..., k) of the coefficients, with those last that the shared moments' `jacobian` (..., s, k) leaves free.

    The written order serves, unless its last coefficients hardly move, in standard `errors`, while those moments hold.
    """
    shared, size = jacobian.shape[-2:]
    scaled = np.nan_to_num(jacobian * errors[..., None, :], nan=0, posinf=0, neginf=0)
    scaled /= np.maximum(np.abs(scaled).max(axis=-1, keepdims=True), 1e-300)
    free = np.linalg.svd(scaled)[2][..., shared:, :].mT
    written, best, chosen = np.abs(np.linalg.det(free[..., shared:, :])), np.ones(()), np.zeros(free.shape[:-1], bool)
    for _ in range(size - shared):
        pivot = dot(free, free).argmax(axis=-1)[..., None]
        row = np.take_along_axis(free, pivot[..., None], axis=-2)
        best, chosen = best * np.sqrt(dot(row, row))[..., 0], chosen | (np.arange(size) == pivot)
        free = free - (free @ row.mT) * row / dot(row, row)[..., None]
    return np.where((written > 0.2 * best)[..., None], np.arange(size), np.argsort(chosen, axis=-1, kind="stable"))


class NonlinearAverageFit(Fit):
    """The paper's average (6.2), with V̂ at `common` (by default the median of the single estimates), or with `own` at each one's own.

    The first `shared` moments of every estimator are the same. As for linear models, only the coefficients that those
    leave free are averaged, and those moments are then solved for the others.
    """

    def __init__(
        self,
        each: Sequence[NonlinearMoments],
        singles: Array,
        weights: many.Weights,
        screening: many.Screening,
        shared: NonlinearMoments | None = None,
        common: Array | None = None,
        own_residuals: bool = False,
    ) -> None:
        self._each, self._shared, self.dependence = each, shared, each[0].dependence
        self._first = 0 if shared is None else shared.function.count
        middle = _median(singles)
        common = middle if common is None else common
        points = np.moveaxis(singles, -2, 0) if own_residuals else [common] * len(each)
        influence = self.dependence.units(rows := self._rows(points))
        self._order = np.broadcast_to(np.arange(middle.shape[-1]), middle.shape)
        if shared is not None:
            errors = _median(np.sqrt(dot(influence.mT, influence.mT)))
            self._order = _averaged_last(shared.evaluated(middle, lambda point: (point.jacobian(),))[0], errors)
        influence = self._ordered(influence)[..., self._first :]
        self.singles, self.single_cov = self._ordered(singles)[..., self._first :], gram(influence)
        self.kept = screening.keeps(self.singles, self.single_cov)
        self.weights = many.weight_matrices(weights, influence, self.single_cov, self.kept)
        params = self._completed(middle, many.weighted_sum(self.weights, self.singles, self.kept))
        super().__init__(params, many.average_notes(params, singles, self.kept))
        #: The weights that were fitted to the estimators' own covariance.
        self._fitted_weights = (self.kept.sum(axis=-1) - 1) * self.singles.shape[-1] * (weights == "optimal")
        self._units = self.dependence.count(rows.shape[-2])

    @property
    def corrected(self) -> Fit:
        """The fit with an influence that allows for its estimated weights.

        Each weight that is fitted lowers the variance in the sample by one unit's share, and raises the true one by as much.
        That is Kan and Smith's (2008) result for a minimum-variance portfolio.
        """
        left = np.where(self._units > self._fitted_weights, self._units - self._fitted_weights, np.nan)
        return self.with_contributions(self.contributions * (self._units / left)[..., None, None])

    @cached_property
    def _first_alone(self) -> NonlinearFit:
        """The first estimator's moments at the average. Its rows and clusters weigh much as the average's do."""
        params = self._each[0].flat(self.params)
        return NonlinearFit(self._each[0], Solution(params, params[:, 0], params[:, 0], []))

    def information_shares(self, gradient: Array) -> Array | None:
        return self._first_alone.information_shares(gradient)

    def rests_on_one_unit(self, gradient: Array) -> Array:
        return self._first_alone.rests_on_one_unit(gradient)

    def _rows(self, points: Sequence[Array] | Array) -> Array:
        pairs = zip(self._each, points, strict=True)
        return np.stack([_influence(moments, theta) for moments, theta in pairs], axis=-3)

    def _ordered(self, values: Array, back: bool = False) -> Array:
        """The values with the coefficients, on the last axis, in each sample's `_order`, or `back` in their own."""
        order = np.argsort(self._order, axis=-1) if back else self._order
        return np.take_along_axis(values, np.expand_dims(order, tuple(range(order.ndim - 1, values.ndim - 1))), axis=-1)

    def _completed(self, near: Array, averaged: Array) -> Array:
        if self._shared is None:
            return averaged
        start = self._ordered(np.concatenate([self._ordered(near)[..., : self._first], averaged], axis=-1), back=True)
        held, space = np.argsort(self._order, axis=-1) >= self._first, self._shared.space
        box = Space(space.starts, np.where(held, start, space.low), np.where(held, start, space.high))
        return weighted(replace(self._shared, space=box), self._shared.omega(start), start, 0).params

    @property
    def single_estimates(self) -> dict[str, Array]:
        return many.singles_table(self.singles, self.single_cov, self.weights)

    @cached_property
    def contributions(self) -> Array:
        return self.contributions_at(self.params)

    def contributions_at(self, params: Array) -> Array:
        singles = self._ordered(self._rows([params] * len(self._each)))[..., self._first :]
        rows = many.weighted_rows(self.weights, singles, self.kept)
        if self._shared is None:
            return rows
        scores, jacobian = self._shared.evaluated(params, lambda point: (point.scores, point.jacobian()))
        own_residuals, others = np.split(self._ordered(jacobian), [self._first], axis=-1)
        inverse = many.general_inverse(own_residuals, np.abs(own_residuals).max(axis=-1, keepdims=True))
        return self._ordered(join_columns([-(scores + rows @ others.mT) @ inverse.mT, rows]), back=True)


def roots(each: Sequence[NonlinearMoments], scatter: int) -> Array:
    """Each estimator's root (..., estimators, k): Chen, Jacho-Chávez and Linton (2.4)."""
    return np.stack(np.broadcast_arrays(*(unit_free_step(moments, scatter).params for moments in each)), axis=-2)


def roots_of_jumps(each: Sequence[NonlinearMoments]) -> Array:
    """Each estimator's root, for moments of one coefficient that may jump. A root outside the bounds counts as none."""
    space = each[0].space
    found = np.broadcast_arrays(*(bracketed_roots(moments.function, float(space.starts[0, 0])) for moments in each))
    singles = np.stack(found, axis=-1)[..., None]
    return np.where((space.low <= singles) & (singles <= space.high), singles, np.nan)
