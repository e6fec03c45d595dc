"""GMM and M-estimation for smooth moments."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import cast

import numpy as np

from estimators.failures import Note, failure
from estimators.fitting.fit import Fit, Information
from estimators.fitting.gmm import SINGULAR_MOMENTS, sensitivity, two_step_gmm
from estimators.fitting.separation import separates
from estimators.models.dependence import INDEPENDENT, Clusters
from estimators.models.hat import EXACT
from estimators.models.nonlinear_moments import MomentFunction, NonlinearMoments
from estimators.numerics import search
from estimators.numerics.columns import combined
from estimators.numerics.linalg import Array, diagonal, dot, finite, gram, matvec, square_root, triangular, whiten
from estimators.numerics.search import Local, Solution

NOT_FINITE = "the moments or their derivatives are not finite at any start"
NO_FIRST_STEP = "the first step did not converge, or its coefficients are not identified"


class NonlinearFit(Fit):
    """The outcome of a search on moments that are weighted by the inverse of `omega`, by default Ω at the estimate.

    With the `objective` that was searched, and its `runaway` test, `missed_minimum` can search again.
    """

    def __init__(
        self,
        moments: NonlinearMoments,
        found: Solution,
        omega: Array | None = None,
        objective: search.Objective | None = None,
        runaway: search.EndTest | None = None,
    ) -> None:
        notes = [replace(note, where=moments.shaped(note.where)) for note in found.notes]
        super().__init__(moments.shaped(found.params), notes)
        self.moments, self.dependence, self._omega = moments, moments.dependence, omega
        self._found, self._objective, self._runaway = found, objective, runaway
        if not isinstance(objective, _Loss):
            self.j_stat = moments.shaped(2 * found.value)

    @property
    def weighted_moments(self) -> NonlinearMoments:
        return self.moments

    @property
    def j_df(self) -> int:
        return self.moments.overidentification

    def information(self, n: int) -> Information:
        """The parts of an information criterion, which takes an M-estimator's loss to be a negative log-likelihood."""
        if not isinstance(self._objective, _Loss):
            return super().information(n)
        return Information(self.moments.shaped(2 * self._found.value), self.params.shape[-1], n)

    @cached_property
    def _at_estimate(self) -> tuple[Array, Array]:
        """The scores, and the matrix that turns them into influence."""
        by_moment, jacobian = self.moments.evaluated(self.params, lambda point: (point.scores.mT, point.jacobian()))
        if not self.moments.overidentification:
            return by_moment.mT, _square_inverse(-jacobian).mT
        omega = gram(self.dependence.units(by_moment.mT)) if self._omega is None else self._omega
        return by_moment.mT, sensitivity(-jacobian, omega)

    @cached_property
    def contributions(self) -> Array:
        scores, weights = self._at_estimate
        return combined(scores, weights)

    def contributions_to(self, matrix: Array) -> Array:
        scores, weights = self._at_estimate
        return combined(scores, weights[..., : matrix.shape[-2]] @ matrix)

    def contributions_at(self, params: Array) -> Array:
        return combined(self.moments.scores(params), self._at_estimate[1])

    def _slopes(self, multiplier: Array) -> Array:
        """−λ′∂gᵢ/∂θ, (..., n, k), for λ (..., m)."""
        return -self.moments.evaluated(self.params, lambda point, lam: (point.along(lam),), multiplier)[0]

    def information_shares(self, gradient: Array) -> Array | None:
        """c′BᵢVc, where Bᵢ is row i's part in the derivative of the summed influence, and V the covariance of independent rows."""
        size, shares = gradient.shape[-1], []
        multipliers = self._at_estimate[1][..., :size] @ gradient.mT
        directions = gram(self.contributions)[..., :size] @ gradient.mT
        for target in range(gradient.shape[-2]):
            shares.append(matvec(self._slopes(multipliers[..., target]), directions[..., target]))
        return np.stack(shares, axis=-1)

    def rests_on_one_unit(self, gradient: Array) -> Array:
        """Which targets move along a direction of θ that changes one unit's moments alone, whose B has the eigenvalue 1."""
        if (square_root(gram(self.influence))[1] == self.terms).all():
            return super().rests_on_one_unit(gradient)
        weights, size = self._at_estimate[1], self.params.shape[-1]
        units = self.dependence if isinstance(self.dependence, Clusters) else INDEPENDENT
        traces = sum(self._slopes(weights[..., j])[..., j] for j in range(size))
        traces = np.nan_to_num(units.units(np.asarray(traces)[..., None])[..., 0])
        # In units of each coefficient's error, so that one tolerance serves all.
        scale = np.sqrt(diagonal(gram(self.contributions)))
        scale = np.where(scale > 0, scale, 1)[..., None, :]
        targets, found = gradient * scale[..., : gradient.shape[-1]], np.zeros(1, dtype=bool)
        while (traces > 1 - EXACT).any():
            is_highest = np.arange(traces.shape[-1]) == traces.argmax(axis=-1)[..., None]
            traces, rows = np.where(is_highest, 0, traces), units.per_observation(is_highest.astype(float))
            [jacobian] = self.moments.evaluated(self.params, lambda point, w: (point.jacobian(w),), rows)
            _, values, directions = np.linalg.svd(
                np.nan_to_num(np.eye(size) + weights.mT @ jacobian * scale / scale.mT)
            )
            moved = targets @ (directions * (values < EXACT)[..., None])[..., : gradient.shape[-1]].mT
            found = found | (dot(moved, moved) > EXACT * dot(targets, targets))
        return found

    @cached_property
    def missed_minimum(self) -> Array:
        if self._objective is None:
            return np.zeros((1, 1), dtype=bool)
        errors, box = self.moments.flat(np.sqrt(diagonal(self.cov))), self.moments.box
        return self.moments.shaped(search.finds_lower(self._objective, self._found, errors, *box, self._runaway))


def _square_inverse(matrix: Array) -> Array:
    rows = np.abs(matrix).max(axis=-1, keepdims=True)
    q, r_inverse = triangular(matrix / rows)
    return cast(Array, r_inverse @ q.mT / rows.mT)


class _Quadratic:
    """½‖root·Σgᵢ(θ)‖². `exact` adds the moments' second derivatives, which matter only when the minimum is not zero."""

    def __init__(self, function: MomentFunction, root: Array, exact: bool) -> None:
        self._function, self._root, self._exact, self._totals = function, root, exact, function.totals
        self.chunk = function.chunk * (4 if self._totals else 1)

    def value(self, items: Array, theta: Array) -> Array:
        rest = matvec(self._root[items], self._function.at(items, theta).scores.sum(axis=-2))
        return dot(rest, rest) / 2

    def local(self, items: Array, theta: Array, state: Array | None) -> Local:
        root = self._root[items]
        curvature: Callable[[Array], Array | None]
        if self._totals:
            total, squares, jacobian, hessians = self._totals(items, theta)
            curvature = partial(np.einsum, "imab,im->iab", hessians)
        else:
            point = self._function.at(items, theta)
            total, squares = point.scores.mT.sum(axis=-1), dot(point.scores.mT, point.scores.mT)
            jacobian, curvature = point.jacobian(), point.curvature
        rest, columns = matvec(root, total), root @ jacobian
        value, noise = dot(rest, rest) / 2, dot(dot(root.mT, root.mT), squares)
        extra = curvature(matvec(root.mT, rest)) if self._exact else None
        return Local(value, matvec(columns.mT, rest), columns, extra, value + noise)


class _Loss:
    """An M-estimator's summed loss, whose gradient the function's scores are."""

    def __init__(self, function: MomentFunction) -> None:
        self._function, self.chunk = function, function.chunk

    def value(self, items: Array, theta: Array) -> Array:
        return self._function.at(items, theta).loss

    def local(self, items: Array, theta: Array, state: Array | None) -> Local:
        point = self._function.at(items, theta)
        by_moment, hessian, unit = point.scores.mT, point.jacobian(), np.eye(theta.shape[-1])
        curvatures = np.abs(diagonal(hessian))
        noise = (dot(by_moment, by_moment) / np.where(curvatures > 0, curvatures, np.inf)).sum(axis=-1)
        columns, extra = unit * np.sqrt(curvatures)[:, None], hessian - unit * curvatures[:, None]
        return Local(point.loss, by_moment.sum(axis=-1), columns, extra, noise, gauss_newton=False)


def given_starts(moments: NonlinearMoments) -> list[Array]:
    """The user's starts, each (items, k)."""
    return [moments.flat(start) for start in moments.space.starts]


def _searched(
    moments: NonlinearMoments, objective: search.Objective, starts: Sequence[Array], scatter: int, omega: Array | None
) -> NonlinearFit:
    low, high = moments.box
    points = [*starts, *search.scattered(objective, starts[0], low, high, scatter)]
    found = search.minimise(objective, points, low, high, separates=partial(separates, moments))
    found.notes.append(Note(NOT_FINITE, ~np.isfinite(found.opening)))
    return NonlinearFit(moments, found, omega, objective)


def _closed_form(moments: NonlinearMoments, root: Array) -> Solution:
    """The minimum for moments that are linear in θ. QR keeps the digits that unweighted normal equations would lose."""
    slope, level = (
        moments.flat(part, core) for part, core in zip(moments.tangent(moments.space.starts[0]), (2, 1), strict=True)
    )
    if not moments.overidentification:
        # The weights do not change a root, so they can even out the rows.
        root = np.eye(slope.shape[-1]) / np.abs(slope).max(axis=-1, keepdims=True)
    slope, level = root @ slope, matvec(root, level)
    q, r_inverse = triangular(slope, 1e-11)
    params = matvec(r_inverse, matvec(q.mT, level))
    value = dot(*[level - matvec(slope, params)] * 2) / 2
    return Solution(params, value, value, [failure(params, search.NOT_IDENTIFIED)])


def weighted(moments: NonlinearMoments, omega: Array, near: Array | None, scatter: int) -> NonlinearFit:
    """The minimiser of g′Ω⁻¹g, from the user's starts or from `near`, and from `scatter` more within the bounds."""
    root = moments.flat(whiten(omega, np.eye(omega.shape[-1])), 2)
    if moments.function.is_linear and moments.overidentification >= 0:
        found, space = _closed_form(moments, root), moments.space
        if not ((moments.shaped(found.params) < space.low) | (moments.shaped(found.params) > space.high)).any():
            return NonlinearFit(moments, found, omega)
    objective = _Quadratic(moments.function, root, exact=moments.overidentification > 0)
    return _searched(
        moments, objective, given_starts(moments) if near is None else [moments.flat(near)], scatter, omega
    )


def _by_spread(moments: NonlinearMoments, at: Array, near: Array | None, scatter: int) -> NonlinearFit:
    by_moment = moments.scores(at).mT
    spread = dot(by_moment, by_moment)
    usable = (spread > 0) & (spread < np.inf)
    return weighted(moments, np.where(usable, spread, 1)[..., None] * np.eye(spread.shape[-1]), near, scatter)


def unit_free_step(moments: NonlinearMoments, scatter: int) -> NonlinearFit:
    """A first step that weights each moment by its own spread at the start. Exactly identified, it is the root."""
    if moments.function.is_linear and not moments.overidentification:
        return weighted(moments, np.eye(moments.function.count), None, scatter)
    return _by_spread(moments, np.clip(moments.space.starts[0], moments.space.low, moments.space.high), None, scatter)


def standardised_step(moments: NonlinearMoments, scatter: int) -> NonlinearFit:
    """GMM that weights each moment by its own spread. That is taken at a preliminary estimate, so the start hardly matters."""
    preliminary = unit_free_step(moments, scatter)
    fit = _by_spread(moments, preliminary.params, preliminary.params, 0)
    fit.notes[:0] = [note for note in preliminary.notes if note.fatal]
    return fit


@two_step_gmm.register
def _(moments: NonlinearMoments, preliminary: Array, centred: bool = True, starts: int = 0) -> Fit:
    omega = moments.without_rounding(moments.omega(preliminary, centred), preliminary)
    fit = weighted(moments, omega, preliminary, starts)
    singular = finite(omega, 2) & ~finite(whiten(omega, omega[..., :1]), 2)
    fit.notes[:0] = [failure(preliminary, NO_FIRST_STEP), Note(SINGULAR_MOMENTS, singular)]
    return fit


def m_estimate(scores: NonlinearMoments, scatter: int) -> NonlinearFit:
    """The minimiser of the loss whose gradient the `scores` are. Its influence gives the sandwich errors."""
    return _searched(scores, _Loss(scores.function), given_starts(scores), scatter, None)
