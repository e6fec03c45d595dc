"""Two functions of a data frame, fitted to the same bootstrap resamples of its rows or clusters."""

import re
import sys
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from numbers import Integral

import numpy as np
import pandas as pd
from tqdm import tqdm

from estimators.inference.uncertainty import ONE_UNIT
from estimators.models.dependence import Clusters
from estimators.numerics.linalg import Array
from runners.threads import caught_warnings
from sims.applied.combining.draws import FEWEST_DRAWS, from_draws
from sims.applied.combining.given import GivenEstimate, bare_estimate
from sims.applied.combining.joining import NamedTargets
from sims.applied.combining.matrices import FoundCovariance
from sims.applied.combining.resampler import Resampler
from sims.errors import InputError
from sims.names import CONSTANTS

FrameFunction = Callable[[pd.DataFrame], object]
_MOST_RESAMPLES = 1_000_000


def estimate_on(side: str, function: FrameFunction, frame: pd.DataFrame) -> GivenEstimate:
    """The function's estimate from a copy of the frame, which it may therefore change."""
    try:
        found = function(frame.copy())
    except Exception as error:
        raise InputError(f"the {side} function fails: {type(error).__name__}: {error}") from error
    if found is None or (hasattr(found, "fit") and not hasattr(found, "params") and not hasattr(found, "coef")):
        raise InputError(
            f"the {side} function must return its estimates or a fitted result, not {type(found).__name__}"
        )
    return bare_estimate(side, found)


def _changes_meaning(name: str, lacking: str, columns: pd.Index) -> bool:
    """Whether a coefficient may mean something else in a fit that lacks another, as when the base level is absent.

    It is safe only if its name shows that it is made of the data's columns, and of none that the other is made of.
    """
    in_name, in_lacking = ({each, *re.findall(r"[^\W\d][\w.]*", each)} & set(columns) for each in (name, lacking))
    return not in_name or bool(in_name & in_lacking) or name in CONSTANTS or lacking in columns


def _refitted(function: FrameFunction, frame: pd.DataFrame, whole: GivenEstimate, places: Array) -> Array:
    """The coefficients at these `places` of the `whole` data's estimate, as the function gives them on another frame."""
    found = estimate_on(whole.side, function, frame)
    if whole.names is None and len(found.params) != len(whole.params):
        raise InputError(f"the {whole.side} function gives {len(found.params)} coefficients, not {len(whole.params)}")
    by_name = dict(zip(found.labels, found.params, strict=True))
    wanted = [whole.labels[place] for place in places]
    if lacking := [name for name in wanted if not np.isfinite(by_name.get(name, np.nan))]:
        raise InputError(f"the {whole.side} function gives no estimate of `{lacking[0]}`")
    columns = frame.columns.append(pd.Index(frame.index.names))
    for absent, name in product(sorted(set(whole.labels) - set(found.labels)), wanted):
        if _changes_meaning(name, absent, columns):
            raise InputError(
                f"the {whole.side} function gives no `{absent}`, without which `{name}` may mean something else"
            )
    if found.base != whole.base:
        raise InputError(f"the resample lacks the outcome `{whole.base}`, which the others are compared with")
    return np.array([by_name[name] for name in wanted])


def _both_refitted(functions: tuple[FrameFunction, FrameFunction], frame: pd.DataFrame, targets: NamedTargets) -> Array:
    """Both functions' estimates (2, k), on this frame, of the coefficients that the targets use."""
    sides = zip(functions, (targets.shared.robust, targets.shared.efficient), targets.shared.places, strict=True)
    return np.array([_refitted(function, frame, whole, places) for function, whole, places in sides])


def _relabelled_estimates(
    functions: tuple[FrameFunction, FrameFunction], resampler: Resampler, targets: NamedTargets
) -> Array:
    try:
        with caught_warnings():
            return _both_refitted(functions, resampler.relabelled(), targets)
    except InputError as error:
        raise InputError(f"{_needs_labels(resampler)} With other labels, {error}") from error


def _find_identifiers(
    functions: tuple[FrameFunction, FrameFunction], resampler: Resampler, targets: NamedTargets, usual: Array
) -> None:
    """Set the resampler's `identifiers`: the nested columns in which other labels give the `usual` estimates."""

    def are_labels(names: list[str]) -> bool:
        resampler.identifiers = names
        try:
            return np.allclose(_relabelled_estimates(functions, resampler, targets), usual, rtol=1e-6, atol=0)
        except InputError:
            return False

    if resampler.nested and not are_labels(resampler.nested):
        resampler.identifiers = [name for name in resampler.nested if are_labels([name])]


def _needs_labels(resampler: Resampler) -> str:
    return (
        f"the estimates depend on the labels in `{resampler.cluster}` or in an index level within it, which each resample "
        "renumbers. Make what is needed "
        "from those labels a column of the data first, and leave the clusters' own dummies out with `focus`."
    )


def _check_counts(resamples: object, seed: object) -> None:
    if not isinstance(resamples, Integral) or not FEWEST_DRAWS <= int(resamples) <= _MOST_RESAMPLES:
        raise InputError(
            f"`resamples` must be a whole number from {FEWEST_DRAWS} to {_MOST_RESAMPLES:,}, not {resamples!r}"
        )
    if not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"`seed` must be a whole number from 0, not {seed!r}")


def _refuse_one_unit(resampler: Resampler, in_every: Array, usable: int, resamples: int) -> None:
    """Refuse if some unit is `in_every` one of the `usable` resamples, and that is no chance. Each holds it at about 63%."""
    chance = resampler.units * (1 - (1 - 1 / resampler.units) ** resampler.units) ** usable
    if in_every.any() and usable < resamples and chance < 0.001:
        row = int(np.argmax(in_every[resampler.codes]))
        unit = f"the `{resampler.cluster}` of row {row + 1:,}" if resampler.cluster else f"row {row + 1:,}"
        raise InputError(
            f"no resample without {unit} has an estimate, so {ONE_UNIT}. Leave out the term that singles it out, "
            "from the model or from `focus`"
        )


def from_functions(
    functions: tuple[FrameFunction, FrameFunction],
    resampler: Resampler,
    targets: NamedTargets,
    resamples: int,
    seed: int,
    progress: bool,
) -> FoundCovariance:
    """The targets' joint covariance by the bootstrap. A resample that fails is counted, and is not drawn again."""
    _check_counts(resamples, seed)
    if resampler.units <= max(len(targets.labels), 2):
        raise InputError(
            f"{resampler.units} independent units are too few for this covariance; narrow `focus`, or cluster finer"
        )
    params = np.array(targets.shared.params)
    relabelled = params if resampler.cluster is None else _relabelled_estimates(functions, resampler, targets)
    _find_identifiers(functions, resampler, targets, relabelled)

    draws, causes, warned = np.full((resamples, *params.shape), np.nan), Counter[str](), Counter[str]()
    stream = resampler.dependence.resamples(np.random.default_rng(seed), len(resampler.data), resamples)
    # tqdm shows itself on a terminal only, and a notebook is none.
    is_shown = progress and ("ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty()))
    in_every, usable = np.ones(resampler.units, dtype=bool), 0
    for place, drawn in enumerate(tqdm(stream, "Resampling", resamples, leave=False, disable=not is_shown)):
        with caught_warnings() as warnings:
            try:
                draws[place] = _both_refitted(functions, resampler.frame(drawn.rows, drawn.copies), targets)
            except InputError as error:
                causes[f"“{' '.join(str(error).split())[:200]}”"] += 1
        warned.update(" ".join(warning.split())[:200] for warning in warnings[:1])
        # A generalised inverse gives 0 for a column of zeros.
        if (np.abs(draws[place]) > 1e-9 * np.abs(params))[params != 0].all():
            in_every &= np.bincount(resampler.codes[drawn.rows], minlength=resampler.units) > 0
            usable += 1

    if resampler.cluster is None and resampler.data.index.nlevels > 1 and 2 * causes.total() > resamples:
        raise InputError(
            f"most resamples failed, most often with {causes.most_common(1)[0][0]}. If the data are a panel, name its unit "
            "with `cluster`, so that whole units are resampled"
        )
    _refuse_one_unit(resampler, in_every, usable, resamples)
    found = from_draws(targets, (draws[:, 0], draws[:, 1]), causes, resampler.units)
    if isinstance(resampler.dependence, Clusters):
        count = max(resampler.dependence.effective_count, 2)
        found = replace(found, clusters=count, df=count - 1)
    if (np.abs(relabelled - params) > 0.01 * np.nanstd(draws, axis=0)).any():
        raise InputError(f"{_needs_labels(resampler)} A function that draws random numbers needs a fixed seed")
    found.notes[:0] = resampler.in_words()
    for message, _ in warned.most_common(1):
        found.notes.append(
            f"{warned.total():,} resamples gave warnings, most often “{message}”. That left none of them out."
        )
    return found
