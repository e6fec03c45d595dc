"""CUE, empirical likelihood and exponential tilting for smooth moments."""

from dataclasses import replace
from typing import cast

import numpy as np

from estimators.fitting import gel
from estimators.fitting.fit import Fit
from estimators.fitting.gmm import two_step_gmm
from estimators.fitting.linear_gel import REACH
from estimators.fitting.nonlinear_gmm import NonlinearFit, given_starts, unit_free_step
from estimators.kernels.cue import global_cue
from estimators.models.moments import quadratic_packed
from estimators.models.nonlinear_moments import NonlinearMoments, Space
from estimators.numerics import search
from estimators.numerics.linalg import Array, diagonal, dot, finite, gram, whiten


def _pilot(moments: NonlinearMoments) -> Fit:
    """Two-step GMM that the moments' units do not affect. The families share it."""
    if moments.pilot is None:
        first = unit_free_step(moments, 0)
        moments.pilot = two_step_gmm(moments, first.params) if moments.overidentification else first
    return cast(Fit, moments.pilot)


def _runaway(moments: NonlinearMoments, pilot: Fit) -> search.Runaway:
    """Far from GMM, one observation can swamp the moments' covariance and so make any θ seem to fit."""

    def ran_away(items: Array, theta: Array) -> Array:
        flags = np.zeros(len(items), dtype=bool)
        for start in range(0, len(items), moments.function.chunk):
            some = slice(start, start + moments.function.chunk)
            scores = moments.function.at(items[some], theta[some]).scores
            white = whiten(gram(scores), scores.mT).mT
            flags[some] = ~(dot(white, white).max(axis=-1) < 0.9)
        if flags.any():
            gap = whiten(moments.flat(pilot.cov, 2)[items], (theta - moments.flat(pilot.params)[items])[..., None])[
                ..., 0
            ]
            flags &= ~(dot(gap, gap) < 25 * theta.shape[-1])
        return flags

    return ran_away


def _global_start(moments: NonlinearMoments, pilot: Fit) -> Array:
    """CUE's global minimum, for moments that are linear in one coefficient."""
    level, slope = moments.scores(pilot.params), -(moments.scores(pilot.params + 1) - moments.scores(pilot.params))
    terms = quadratic_packed(*map(moments.dependence.units, (level, slope)))
    reach, space = REACH * np.sqrt(level.shape[-2] * diagonal(pilot.cov)), moments.space
    box = [
        np.where(np.isfinite(end), end, pilot.params + side * reach) for side, end in ((-1, space.low), (1, space.high))
    ]
    return global_cue(pilot.params, terms, level.sum(axis=-2), slope.sum(axis=-2), *box)


@gel.estimate.register
def nonlinear_gel(
    moments: NonlinearMoments, family: gel.Family, bounds: tuple[Array, Array] | None = None, starts: int = 0
) -> NonlinearFit:
    """From GMM, from `starts` more points within the bounds, and from the user's starts if there are several."""
    if bounds is not None:
        moments = replace(moments, space=Space(moments.space.starts, *bounds))
    pilot, given, (low, high) = _pilot(moments), given_starts(moments), (moments.space.low, moments.space.high)
    points = [np.where(finite(moments.flat(pilot.params), 1)[:, None], moments.flat(pilot.params), given[0])]
    if moments.function.is_linear and moments.function.size == 1:
        points.append(moments.flat(_global_start(moments, pilot)))
    profile = gel.Profile(moments.function, family, moments.dependence)
    runaway = None if np.isfinite(high - low).all() else _runaway(moments, pilot)
    points += search.scattered(profile, points[0], low, high, starts) + (given if len(given) > 1 else [])
    found = gel.solve(profile, points, low, high, runaway)
    fit = NonlinearFit(moments, found)
    fit.finds_lower = lambda errors: search.finds_lower(profile, found, errors, low, high, runaway)
    return fit
