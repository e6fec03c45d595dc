"""CUE, empirical likelihood and exponential tilting. Linear and nonlinear moments differ only in where they start."""

from dataclasses import replace
from typing import cast

import numpy as np

from estimators.failures import Note, failure
from estimators.fitting.fit import Fit
from estimators.fitting.gel_objective import Family, Profile
from estimators.fitting.global_cue import global_cue
from estimators.fitting.gmm import SINGULAR_MOMENTS, MomentFit, two_step_gmm
from estimators.fitting.nonlinear_gmm import NonlinearFit, given_starts, unit_free_step
from estimators.fitting.separation import separation_notes
from estimators.models.linear_function import LinearFunction
from estimators.models.linear_moments import LinearMoments
from estimators.models.moments import quadratic_packed
from estimators.models.nonlinear_moments import NonlinearMoments, Point, Space
from estimators.numerics import search
from estimators.numerics.linalg import (
    SINGULAR,
    Array,
    diagonal,
    dot,
    eigenvalues,
    finite,
    gram,
    inverse,
    matvec,
    missing_with,
    triangular,
    upper_inverse,
    whiten,
)

OUTSIDE_HULL = "zero lies outside the convex hull of the moments at every starting value"
FREE_COEFFICIENT = "GEL's objective does not depend on some coefficient, as when a dummy has one row or cluster"
#: Without stated bounds, Θ reaches this many residual standard deviations per standard deviation of a regressor.
_REACH = 100

#: The lower and the upper corner of Θ, each (..., k).
Box = tuple[Array, Array]


def _default_box(moments: LinearMoments) -> Box:
    centre = moments.two_stage.params
    residuals = moments.residuals(centre)
    reach = _REACH * np.sqrt(dot(residuals, residuals)[..., None] * diagonal(inverse(gram(moments.x))))
    return centre - reach, centre + reach


def _linear_cue(moments: LinearMoments, box: Box) -> Array:
    """CUE's global minimum, for one regressor."""
    origin = moments.origin
    return global_cue(origin, moments.quadratic, moments.total(origin), moments.zx[..., 0], *box)


def _scalar_cue(moments: LinearMoments, box: Box) -> Fit:
    """CUE for one regressor, which needs no search."""
    params = _linear_cue(moments, box)
    step = moments.step_at(params, False, params)
    fit = MomentFit(params, moments, step.objective + ((params - step.params) ** 2 / step.bread[..., 0])[..., 0])
    fit.notes = [failure(params, SINGULAR_MOMENTS), search.edge_note(params, *box)]
    return fit


def _pilot(moments: NonlinearMoments) -> Fit:
    """Two-step GMM that the moments' units do not affect. The families share it."""
    if moments.pilot is None:
        moments.pilot = first = unit_free_step(moments, 0)
        if moments.overidentification:
            moments.pilot = two_step_gmm(moments, first.params)
            moments.pilot.notes[:0] = separation_notes(first)
    return cast(Fit, moments.pilot)


def _runaway(moments: NonlinearMoments, pilot: Fit) -> search.EndTest:
    """A test for a search that ends far from GMM, where one observation swamps Ω and so makes any θ seem to fit.

    An outlier that swamps it at the GMM estimate too is no sign of that.
    """

    def swamps(items: Array, theta: Array) -> Array:
        """Which observations (items, n) have a leverage of 0.9 or more among the moments."""
        scores = moments.function.at(items, theta).scores
        white = whiten(gram(scores), scores.mT).mT
        return ~(dot(white, white) < 0.9)

    def ran_away(items: Array, theta: Array) -> Array:
        flags = np.zeros(len(items), dtype=bool)
        for start in range(0, len(items), moments.function.chunk):
            some = slice(start, start + moments.function.chunk)
            if (swamping := swamps(items[some], theta[some])).any():
                at_pilot = moments.flat(pilot.params)[items[some]]
                swamping &= ~(swamps(items[some], at_pilot) & finite(at_pilot, 1)[:, None])
            flags[some] = swamping.any(axis=-1)
        if flags.any():
            gap = whiten(moments.flat(pilot.cov, 2)[items], (theta - moments.flat(pilot.params)[items])[..., None])[
                ..., 0
            ]
            flags &= ~(dot(gap, gap) < 25 * theta.shape[-1])
        return flags

    return ran_away


def _cue_about_pilot(moments: NonlinearMoments, pilot: Fit) -> Array:
    """CUE's global minimum, for written moments that turn out to be linear in one coefficient."""
    level = moments.scores(pilot.params)
    slope = level - moments.scores(pilot.params + 1)
    terms = quadratic_packed(*map(moments.dependence.units, (level, slope)))
    reach, space = _REACH * np.sqrt(level.shape[-2] * diagonal(pilot.cov)), moments.space
    low = np.where(np.isfinite(space.low), space.low, pilot.params - reach)
    high = np.where(np.isfinite(space.high), space.high, pilot.params + reach)
    return global_cue(pilot.params, terms, level.sum(axis=-2), slope.sum(axis=-2), low, high)


def _if_identified(moments: NonlinearMoments, found: search.Solution) -> search.Solution:
    """The solution, without the samples in which GEL's objective does not depend on some coefficient.

    A row or cluster with a moment of its own gets the implied weight 0, so a coefficient that rests on it is free.
    The Jacobian with CUE's weights, 1 + λ′gᵢ, then loses rank against the plain one: Newey and Smith (2004), Theorem 2.3.
    """

    def leaves_one_free(point: Point) -> tuple[Array]:
        units = moments.dependence.units(point.scores)
        if units.shape[-2] < moments.function.count:  # Ω is singular, and R would not be square
            return (np.ones(len(units), dtype=bool),)
        # Ω is nearly singular in such samples, and its normal equations would blur a weight of 0.
        basis, r_inverse = triangular(units)
        weights = moments.dependence.per_observation(1 - matvec(basis, basis.sum(axis=-2)))
        plain, weighted = (r_inverse.mT @ point.jacobian(each) for each in (None, weights))
        least_share = eigenvalues(gram(weighted @ upper_inverse(plain, 0)))[..., 0]
        # That rank is also lost where exactly identified moments have no root, though no coefficient is free.
        has_weightless = (weights**2 < SINGULAR).any(axis=-1)
        return (~finite(r_inverse, 2) | (has_weightless & (least_share < SINGULAR)),)

    (flagged,) = moments.evaluated(moments.shaped(found.params), leaves_one_free)
    free = moments.flat(flagged, 0) & finite(found.params, 1)
    params, value = np.where(free[:, None], np.nan, found.params), np.where(free, np.nan, found.value)
    return replace(found, params=params, value=value, notes=[Note(FREE_COEFFICIENT, free), *found.notes])


def _search(
    moments: NonlinearMoments, profile: Profile, starts: list[Array], scatter: int, runaway: search.EndTest | None
) -> search.Solution:
    """The best of the local searches from the `starts` (items, k), and from `scatter` more within the bounds.

    A sample whose first start is NaN is not searched. That start is NaN where GMM meets a singular Ω, as when a dummy
    has one row. CUE's and ET's objectives do not depend on its coefficient, so a search would end where it began.
    """
    first, (low, high) = starts[0], moments.box
    points = starts + search.scattered(profile, first, low, high, scatter)
    found = search.minimise(profile, [missing_with(point, first) for point in points], low, high, runaway)
    singular = np.isnan(found.opening)
    if (items := np.flatnonzero(singular & finite(first, 1))).size:
        # With zero on the hull's edge λ runs away, which fails too. CUE's objective fails only if Ω is singular.
        singular[items] = np.isnan(Profile(moments.function, "cue", moments.dependence).value(items, first[items]))
    found.notes.extend([Note(OUTSIDE_HULL, ~np.isfinite(found.opening) & ~singular), Note(SINGULAR_MOMENTS, singular)])
    return found


def _linear_gel(moments: LinearMoments, family: Family, box: Box, scatter: int) -> Fit:
    """GEL on linear moments. It starts from 2SLS, and from GMM or, with one regressor, the global CUE."""
    first = moments.two_stage.params
    if first.shape[-1] > 1:
        second = moments.minimise(moments.omega(first)).params
        first = missing_with(first, second)
    elif family == "cue":
        return _scalar_cue(moments, box)
    else:
        second = _linear_cue(moments, box)
    general = NonlinearMoments(LinearFunction(moments, second.shape[:-1]), Space(first, *box), moments.dependence)
    profile = Profile(general.function, family, general.dependence)
    found = _search(general, profile, [general.flat(first), general.flat(second)], scatter, None)
    searched = NonlinearFit(general, found, objective=profile)
    # A linear model has residuals, and covariances in closed form.
    fit = MomentFit(searched.params, moments, searched.j_stat)
    fit.notes, fit.search_again = searched.notes, lambda: searched.missed_minimum
    return fit


def _nonlinear_gel(moments: NonlinearMoments, family: Family, scatter: int) -> Fit:
    """GEL on any smooth moments. It starts from GMM, and from the user's starts if there are several."""
    pilot, given = _pilot(moments), given_starts(moments)
    estimates = moments.flat(pilot.params)
    starts = [np.where(finite(estimates, 1)[:, None], estimates, given[0])]
    if moments.function.is_linear and moments.function.size == 1:
        starts.append(moments.flat(_cue_about_pilot(moments, pilot)))
    if len(given) > 1:
        starts += given
    # GEL rescales the moments, so it would take scores that have vanished for a fit.
    separated = moments.flat(pilot.flagged(search.SEPARATED), 0)
    starts = [np.where(separated[:, None], np.nan, start) for start in starts]
    bounded = np.isfinite(moments.space.high - moments.space.low).all()
    runaway = None if bounded else _runaway(moments, pilot)
    profile = Profile(moments.function, family, moments.dependence)
    found = _search(moments, profile, starts, scatter, runaway)
    found.notes.insert(0, Note(search.SEPARATED, separated))
    return NonlinearFit(moments, _if_identified(moments, found), objective=profile, runaway=runaway)


def gel(moments: LinearMoments | NonlinearMoments, family: Family, bounds: Box | None = None, starts: int = 0) -> Fit:
    """Newey and Smith's (2004) GEL: the best of some local searches, to which stated bounds add `starts` quasi-random ones.

    Twice the minimum is J for CUE, and the likelihood ratio for EL.
    """
    if isinstance(moments, LinearMoments):
        return _linear_gel(moments, family, bounds or _default_box(moments), starts if bounds else 0)
    if bounds is not None:
        moments = replace(moments, space=Space(moments.space.starts, *bounds))
    return _nonlinear_gel(moments, family, starts)
