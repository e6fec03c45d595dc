"""Newton's method in a box, for a flat batch of samples at once. GMM, GEL and M-estimators all search with it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Protocol, cast

import numpy as np
from numpy.typing import ArrayLike

from estimators.failures import Note, Unavailable
from estimators.numerics.linalg import Array, dot, eigh, finite, inverse, matvec, missing_with, upper_inverse

ON_EDGE = "the estimate lies on the edge of the parameter space"
NOT_CONVERGED = "the search did not converge"
NOT_IDENTIFIED = "the coefficients are not identified: the Jacobian is singular where the search ended"
SEPARATED = "the fit becomes perfect as some coefficients grow without limit, as under separation"
#: A search that follows a separation takes more steps than this, and few others do.
_DRIFTING = 12
_STEPS, _SHORTEST = 100, 2.0**-40
#: This many quasi-random points are tried for each start that is wanted.
_SCREENED = 3
#: The usual number of such starts.
STARTS = 3
_SEARCHING, _CONVERGED, _UNIDENTIFIED = range(3)


class Local(NamedTuple):
    """An objective near a point, for each item.

    The Hessian is columns′·columns + `extra`. `scale` is the size of a change in the value that matters statistically.
    `state` comes back with the next trial, and `gauss_newton` says that the first term alone is a sound Hessian.
    """

    value: Array
    gradient: Array
    columns: Array
    extra: Array | None
    scale: Array
    state: Array | None = None
    gauss_newton: bool = True


class Objective(Protocol):
    """`items` names the samples that the rows of θ belong to. `chunk` of them at a time keep the arrays in the cache."""

    chunk: int

    def value(self, items: Array, theta: Array) -> Array:
        """(items,), at θ (items, k)."""

    def local(self, items: Array, theta: Array, state: Array | None) -> Local:
        """The objective with its derivatives, at θ (items, k)."""


class _Step(NamedTuple):
    """For each search: its value, its next step (k,), and whether it is `flat` there and its Hessian `regular`."""

    value: Array
    step: Array
    flat: Array
    regular: Array
    #: The square of a step in each coefficient that matters statistically.
    notable: Array
    state: Array


def _whitener(columns: Array, free: Array) -> tuple[Array, Array]:
    """R⁻¹ of the free columns, and whether they have full rank. Where they have not, a ridge is added."""
    unit = np.eye(free.shape[-1])
    if not free.all():
        columns = np.concatenate([columns * free[:, None], unit * ~free[:, None]], axis=-2)
    root = upper_inverse(columns, 1e-11)
    regular = finite(root, 2)
    if not regular.all():
        lengths = np.linalg.norm(columns[~regular], axis=-2)[:, None]
        ridge = unit * np.where(lengths > 0, 1e-5 * lengths, 1)
        root[~regular] = upper_inverse(np.concatenate([columns[~regular], ridge], axis=-2), 0)
    return root * free[:, :, None], regular


def _newton(local: Local, theta: Array, low: Array, high: Array) -> _Step:
    """Coefficients that press against an edge are held there."""
    free = ~(((theta <= low) & (local.gradient >= 0)) | ((theta >= high) & (local.gradient <= 0)))
    root, regular = _whitener(local.columns, free)
    slope = matvec(root.mT, local.gradient)
    move = slope
    if local.extra is not None:
        hessian = np.eye(theta.shape[-1]) + root.mT @ local.extra @ root
        move = matvec(inverse(hessian), slope)
        if (bent := ~finite(move, 1)).any():
            move[bent] = slope[bent] if local.gauss_newton else _by_absolute_curvature(hessian[bent], slope[bent])
            regular &= local.gauss_newton | ~bent
    # Where the objective only levels off, Newton's decrement vanishes too, but Gauss and Newton's does not.
    flat = (dot(move, slope) <= 1e-11 * local.scale) & (dot(slope, slope) <= 1e-6 * local.scale)
    notable = local.scale[:, None] / dot(local.columns.mT, local.columns.mT)
    state = np.empty((len(theta), 0)) if local.state is None else local.state
    return _Step(local.value, -matvec(root, move), flat, regular, notable, state)


def _by_absolute_curvature(hessian: Array, slope: Array) -> Array:
    values, vectors = eigh(hessian)
    return matvec(vectors, matvec(vectors.mT, slope) / np.maximum(np.abs(values), 1e-8))


class KnownMinimum(NamedTuple):
    """A minimum that each item is known to have. A search from above that steps within `reach` of it ends there."""

    params: Array
    value: Array
    reach: Array

    def takes_over(self, items: Array, value: Array, next_point: Array) -> Array:
        """Which searches, with these values now and these next points (·, k), can be stopped."""
        near = (np.abs(next_point - self.params[items]) < self.reach[items]).all(axis=-1)
        return cast(Array, near & (value >= self.value[items]))


class _Descent:
    """Every row of `start` is a search of its own, on the sample that `items` names."""

    def __init__(
        self, objective: Objective, items: Array, start: Array, low: Array, high: Array, known: KnownMinimum | None
    ) -> None:
        self._objective, self._items, self._low, self._high, self._known = objective, items, low, high, known
        self._start = np.clip(start, low, high)
        self.theta, live = self._start.copy(), np.arange(len(items))
        self.at = self._examine(live, self.theta, None)
        self.status = np.full(len(items), _SEARCHING)
        self._negligible = 1e-11 * self.at.notable
        self._length, self.steps = np.ones(len(items)), np.zeros(len(items), dtype=int)
        live = live[np.isfinite(self.at.value)]
        while len(live := self._unfinished(live)):
            self._try_steps(live)

    def _examine(self, rows: Array, theta: Array, state: Array | None) -> _Step:
        parts = []
        for start in range(0, len(rows), self._objective.chunk):
            some = slice(start, start + self._objective.chunk)
            local = self._objective.local(self._items[rows[some]], theta[some], None if state is None else state[some])
            parts.append(_newton(local, theta[some], self._low[rows[some]], self._high[rows[some]]))
        return _Step(*map(np.concatenate, zip(*parts, strict=True)))

    def _moved(self, rows: Array) -> Array:
        moved = self.theta[rows] + self._length[rows, None] * self.at.step[rows]
        return cast(Array, np.clip(moved, self._low[rows], self._high[rows]))

    def _unfinished(self, live: Array) -> Array:
        """A search has converged when it can gain nothing and has stopped moving: one that runs away does not stop."""
        step, theta, flat = self.at.step[live], self.theta[live], self.at.flat[live]
        way = np.abs(theta - self._start[live])
        still = ((np.abs(step) <= 1e-3 * way) | (step**2 <= self._negligible[live])).all(axis=-1)
        done, stuck = flat & still & self.at.regular[live], flat & ~self.at.regular[live]
        self.theta[live[done]] = self._moved(live[done])
        self.status[live[done]], self.status[live[stuck]] = _CONVERGED, _UNIDENTIFIED
        going = ~(done | stuck) & finite(step, 1) & (self._length[live] > _SHORTEST) & (self.steps[live] < _STEPS)
        if self._known:
            going &= ~self._known.takes_over(self._items[live], self.at.value[live], theta + step)
        return cast(Array, live[going])

    def _try_steps(self, live: Array) -> None:
        """Each search takes its step if that leads no higher, and otherwise halves it."""
        trial, before = self._moved(live), self.at.value[live]
        found = self._examine(live, trial, self.at.state[live])
        better = (found.value <= before + 1e-13 * np.abs(before)) & finite(found.step, 1)
        won = live[better]
        self.theta[won] = trial[better]
        for kept, new in zip(self.at, found, strict=True):
            kept[won] = new[better]
        self.steps[won] += 1
        self._length[live] = np.where(better, 1, self._length[live] / 2)


@dataclass(frozen=True)
class Solution:
    """The minimiser (items, k) and the minimum. `opening` is not finite where no search could begin."""

    params: Array
    value: Array
    opening: Array
    notes: list[Note]


#: Given items and the points (items, k) where their searches ended, says which of those are no estimates.
EndTest = Callable[[Array, Array], Array]


def minimise(
    objective: Objective,
    starts: Sequence[Array],
    low: Array,
    high: Array,
    runaway: EndTest | None = None,
    separates: Callable[[Array, Array, Array], Array] | None = None,
    known: KnownMinimum | None = None,
) -> Solution:
    """The best local minimum in the box from the starts. All are (items, k).

    `runaway` and `separates` reject false minima. The latter is also told whether each search seemed to converge.
    A search that heads for a `known` minimum is stopped, and counts as not converged.
    """
    (count, size), every = starts[0].shape, np.concatenate(starts)
    rows = np.flatnonzero(finite(every, 1) | (np.arange(len(every)) < count))
    items, (low, high) = rows % count, (np.broadcast_to(end, (count, size)) for end in (low, high))
    descent = _Descent(objective, items, every[rows], low[items], high[items], known)
    converged = descent.status == _CONVERGED
    if runaway is not None and converged.any():
        converged[converged] = ~runaway(items[converged], descent.theta[converged])
    separated = np.isfinite(descent.at.value) & (descent.steps >= _DRIFTING) & (separates is not None)
    if separates is not None and separated.any():
        separated[separated] = separates(items[separated], descent.theta[separated], converged[separated])
        converged &= ~separated
    by_value = np.lexsort([np.where(converged, descent.at.value, np.inf), items])
    best = by_value[np.searchsorted(items[by_value], np.arange(count))]
    found, opening = converged[best], np.full(count, np.nan)
    np.fmin.at(opening, items, descent.at.value)
    params = np.where(found[:, None], descent.theta[best], np.nan)
    notes, unexplained = [], np.isfinite(opening) & ~found
    for message, searches in ((SEPARATED, separated), (NOT_IDENTIFIED, descent.status == _UNIDENTIFIED)):
        notes.append(Note(message, unexplained & np.isin(np.arange(count), items[searches])))
        unexplained = unexplained & ~notes[-1].where
    notes.append(Note(NOT_CONVERGED, unexplained))
    return Solution(
        params, np.where(found, descent.at.value[best], np.nan), opening, [*notes, edge_note(params, low, high)]
    )


@cache
def _spread_points(count: int, size: int) -> Array:
    """Roberts's additive recurrence in the unit cube, which is even for any count."""
    ratio = 2.0
    for _ in range(60):
        ratio = (1 + ratio) ** (1 / (size + 1))
    return cast(Array, (0.5 + np.arange(1, count + 1)[:, None] * ratio ** -np.arange(1.0, size + 1)) % 1)


def scattered(
    objective: Objective, centre: Array, low: Array, high: Array, count: int, thinned: bool = True
) -> list[Array]:
    """`count` starts (items, k): the lowest of some points in the box. A coefficient without both bounds stays at `centre`.

    If `thinned`, a point with a lower one among its two nearest is passed over as NaN: it leads to the same minimum.
    """
    bounded = np.isfinite(high - low)
    if not count or not bounded.any():
        return []
    cube = _spread_points(_SCREENED * count, centre.shape[-1])
    points = np.where(bounded, low + (high - low) * cube[:, None], centre)
    items, flat = np.tile(np.arange(len(centre)), len(points)), points.reshape(-1, centre.shape[-1])
    chunks = [slice(start, start + objective.chunk) for start in range(0, len(items), objective.chunk)]
    values = np.concatenate([objective.value(items[some], flat[some]) for some in chunks]).reshape(len(points), -1)
    distances = np.linalg.norm((cube[:, None] - cube) * bounded.reshape(-1, cube.shape[1]).any(axis=0), axis=-1)
    beaten = (values[np.argsort(distances, axis=1)[:, 1:3]] < values[:, None]).any(axis=1) & thinned
    values[beaten | ~np.isfinite(values)] = np.nan
    return list(
        np.take_along_axis(missing_with(points, values[..., None]), np.argsort(values, axis=0)[:count, :, None], axis=0)
    )


def finds_lower(
    objective: Objective, found: Solution, errors: Array, low: Array, high: Array, runaway: EndTest | None = None
) -> Array:
    """Whether 16 more searches end lower. They start within the bounds, or else within ten standard errors."""
    near = (
        np.where(np.isfinite(high - low), low, found.params - 10 * errors),
        np.where(np.isfinite(high - low), high, found.params + 10 * errors),
    )
    if not (starts := scattered(objective, found.params, *near, 16, thinned=False)):
        return np.zeros(len(found.value), dtype=bool)
    known = KnownMinimum(found.params, found.value, 0.02 * np.minimum(errors, (high - low) / 10))
    again = minimise(objective, starts, low, high, runaway, known=known)
    return cast(Array, again.value < found.value - 1e-6 * (1 + np.abs(found.value)))


def edge_note(params: Array, low: Array, high: Array) -> Note:
    """A warning on the estimates (..., k) that lie on the box's edge."""
    on_edge = ((params <= low) | (params >= high)) & (low < high)
    return Note(ON_EDGE, cast(Array, on_edge.any(axis=-1)), fatal=False)


def checked_box(bounds: ArrayLike, size: int) -> tuple[Array, Array]:
    """One (low, high), or one for each coefficient, as the lower and the upper corner."""
    box = np.asarray(bounds, dtype=float)
    if box.shape not in ((2,), (1, 2), (size, 2)) or not (box[..., 0] < box[..., 1]).all():
        raise Unavailable(f"`bounds` must be [low, high], or {size} such pairs, with low below high")
    low, high = np.broadcast_to(box, (size, 2)).T
    return low, high
