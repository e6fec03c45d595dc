"""The targets' joint covariance from paired bootstrap draws."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from estimators.averaging.pair import NEGLIGIBLE, Joint
from estimators.inference.covariance import truncated_root, truncation_cap
from estimators.numerics.linalg import Array, diagonal, finite
from sims.applied.combining.given import GivenEstimate, names_in, numbers, places_of
from sims.applied.combining.joining import NamedTargets
from sims.applied.combining.matrices import FoundCovariance
from sims.errors import InputError, argument

FEWEST_DRAWS = 20
#: Fewer draws than this for each target, or in all, get a note.
_ENOUGH_A_TARGET, _ENOUGH = 20, 100
#: An estimate lies within so many standard deviations of its own draws' median.
_FARTHEST = 5


def _columns(given: Any, estimate: GivenEstimate, places: Array) -> Array:
    """One side's draws (resamples, k) of the coefficients at these `places`."""
    what = f"the {estimate.side} draws"
    draws = numbers(given, what)
    draws = draws[:, None] if draws.ndim == 1 else draws
    if isinstance(given, pd.DataFrame) and estimate.names and (found := names_in(given.columns, what)):
        return draws[:, places_of([estimate.names[place] for place in places], found, f"the columns of {what}")]
    if draws.ndim != 2 or draws.shape[1] != len(estimate.params):
        raise InputError(
            f"{what} must have a row for each resample, and a column for each of the estimate's {len(estimate.params)} "
            f"coefficients; their shape is {draws.shape}. With draws, give each estimate without its standard error"
        )
    return draws[:, places]


def paired_draws(targets: NamedTargets, given: Any) -> tuple[Array, Array]:
    """Each side's draws (resamples, k) of the coefficients that the targets use."""
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise InputError(
            f"{argument('draws')} must be the pair (robust draws, efficient draws), with one resample a row"
        )
    shared = targets.shared
    first, second = map(_columns, given, (shared.robust, shared.efficient), shared.places)
    if len(first) != len(second):
        raise InputError(
            f"there are {len(first):,} robust draws and {len(second):,} efficient ones, so they are not paired. Each row "
            "must come from the same resample on both sides; keep a failed one as a row of missing values"
        )
    is_labelled = all(isinstance(side, pd.Series | pd.DataFrame) for side in given)
    if is_labelled and not given[0].index.equals(given[1].index):
        raise InputError(
            "the two sides' draws have different row labels, so they may not be paired; give both one index"
        )
    return first, second


def _check_draws(targets: NamedTargets, draws: tuple[Array, Array]) -> None:
    """Refuse draws of another coefficient, or in another order, which would give a wrong covariance without a sign."""
    for side, params, drawn in zip(("robust", "efficient"), targets.shared.params, draws, strict=True):
        centre, spread = np.median(drawn, axis=0), drawn.std(axis=0)
        for place, name in enumerate(targets.shared.names):
            if not np.median(np.abs(drawn[:, place] - params[place])) or not np.ptp(drawn[:, place]):
                raise InputError(
                    f"most {side} draws of `{name}` are the same, so they give it no variance; check that the estimate "
                    f"is made from the resample, or leave it out with {argument('focus')}"
                )
            if abs(centre[place] - params[place]) > _FARTHEST * spread[place]:
                raise InputError(
                    f"the {side} draws of `{name}` lie about {centre[place]:.4g}, far from its estimate {params[place]:.4g}; "
                    "check the order of the columns and of the two sides, and that the draws are not centred"
                )


def _failures_in_words(failed: int, count: int, causes: Mapping[str, int]) -> str:
    cause = "".join(f", most often with {message}" for message, _ in Counter(causes).most_common(1))
    return f"{failed:,} of {count:,} resamples failed{cause}"


def from_draws(
    targets: NamedTargets, draws: tuple[Array, Array], causes: Mapping[str, int], units: int | None
) -> FoundCovariance:
    """Shao's truncated covariance, with the divisor resamples − 1. A resample that failed on one side is left out of both.

    `causes` counts why resamples failed, and `units` is the number of independent units, where those are known.
    """
    usable, size = finite(draws[0], 1) & finite(draws[1], 1), len(targets.labels)
    count, failed, fewest = int(usable.sum()), int((~usable).sum()), max(FEWEST_DRAWS, 2 * size + 1)
    failures = _failures_in_words(failed, len(usable), causes)
    if failed > count:
        raise InputError(f"{failures}. The rest say too little about the estimates; mend that, or narrow the focus")
    if count < fewest:
        raise InputError(
            f"{count} usable draws are too few for this covariance; give {fewest} at least, and better 500"
        )
    draws = draws[0][usable], draws[1][usable]
    _check_draws(targets, draws)

    params, both = np.concatenate(targets.shared.params), np.hstack(draws)
    first, second = np.split(truncated_root(params, both, None) * np.sqrt(count / (count - 1)), 2, axis=1)
    joint = Joint.of_influence(first @ targets.gradient.T, second @ targets.gradient.T)
    if (diagonal(joint.difference) <= NEGLIGIBLE * diagonal(joint.robust)).all():
        raise InputError(
            "the difference of the estimates has no variance in these draws; give two different estimators"
        )

    notes = [f"{failures}. They are left out, so the covariances describe only those that succeeded."] * bool(failed)
    if capped := (np.abs(both - params) > truncation_cap(params, both, None)).any(axis=1).sum():
        notes.append(f"{capped:,} outlying draws are capped at ten times the median distance from the estimate.")
    if count < (enough := max(_ENOUGH, _ENOUGH_A_TARGET * size)):
        notes.append(
            f"With {count} draws the covariances are noisy, and the test rejects too often; take {enough} or more."
        )
    # As for two models in a study: a direction in which the estimates agree to first order is told by its small variance.
    resolution = (units or count) ** (-2 / 3)
    return FoundCovariance(joint, first.T @ first, notes, resolution=resolution, resamples=len(usable), failed=failed)
