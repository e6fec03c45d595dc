"""Two functions of a data frame, fitted to the same bootstrap resamples of its rows or clusters."""

import sys
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from numbers import Integral

import numpy as np
import pandas as pd
from tqdm import tqdm

from dgp.errors import suggest
from estimators.inference.uncertainty import ONE_UNIT
from estimators.models.dependence import INDEPENDENT, Clusters, is_nested
from estimators.numerics.linalg import Array
from runners.threads import caught_warnings
from sims.applied.combining.draws import FEWEST_DRAWS, from_draws
from sims.applied.combining.given import GivenEstimate, bare_estimate
from sims.applied.combining.joining import NamedTargets
from sims.applied.combining.matrices import FoundCovariance
from sims.errors import InputError

FrameFunction = Callable[[pd.DataFrame], object]
_MOST_RESAMPLES = 1_000_000


def _labels_of(data: pd.DataFrame, cluster: object) -> pd.Series | pd.Index:
    if not isinstance(cluster, str):
        raise InputError(
            "`cluster` takes the name of one column or index level; for two-way clusters, give your own `draws`"
        )
    if list(data.columns).count(cluster) == 1:
        return data[cluster]
    if cluster in data.index.names:
        return data.index.get_level_values(cluster)
    known = [str(name) for name in (*data.columns, *data.index.names) if name is not None]
    raise InputError(f"`cluster`: the data need one column or index level `{cluster}`. {suggest(cluster, known)}")


def _renumbered(labels: pd.Series | pd.Index, copies: Array) -> Array:
    """Labels that tell the copies of a unit apart. What was no number becomes text, so that a formula still makes dummies."""
    codes = pd.factorize(labels, use_na_sentinel=False)[0]
    numbers = np.unique(copies * (codes.max() + 1) + codes, return_inverse=True)[1]
    return numbers if pd.api.types.is_numeric_dtype(labels.dtype) else numbers.astype(str).astype(object)


class Resampler:
    """Draws resamples of a frame. Each drawn copy of a cluster gets a label of its own, as do index levels within it."""

    def __init__(self, data: object, cluster: str | None) -> None:
        if not isinstance(data, pd.DataFrame) or len(data) < 2:
            raise InputError(
                "two functions need `data`: the pandas frame that they take. For polars, give data.to_pandas()"
            )
        self.data, self.cluster, self.dependence = data, cluster, INDEPENDENT
        #: The places of the index levels whose every value lies in one cluster.
        self._levels: list[int] = []
        if cluster is None:
            return
        codes = pd.factorize(_labels_of(data, cluster), sort=False)[0]
        if (codes < 0).any():
            raise InputError(f"`{cluster}` is missing in {(codes < 0).sum():,} rows; drop them, or give them a cluster")
        self.dependence = Clusters(codes)
        for level, name in enumerate(data.index.names):
            own = pd.factorize(data.index.get_level_values(level), use_na_sentinel=False)[0]
            is_time = isinstance(data.index.get_level_values(level), pd.DatetimeIndex | pd.PeriodIndex)
            if (name is not None or data.index.nlevels > 1) and not is_time and is_nested(own, codes):
                self._levels.append(level)

    @property
    def units(self) -> int:
        return self.dependence.count(len(self.data))

    def frame(self, rows: Array, copies: Array | None) -> pd.DataFrame:
        """These rows of the data. `copies` numbers the drawn clusters."""
        frame = self.data.take(rows)
        levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
        if copies is not None:
            if self.cluster in frame.columns:
                frame[self.cluster] = _renumbered(frame[self.cluster], copies)
            for level in self._levels:
                levels[level] = pd.Index(_renumbered(levels[level], copies), name=levels[level].name)
        if len(levels) > 1:
            return frame.set_axis(pd.MultiIndex.from_arrays(levels))
        # Packages align rows by their labels, so a bare index must not repeat.
        return frame.reset_index(drop=True) if frame.index.name is None else frame.set_axis(levels[0])

    def relabelled(self) -> pd.DataFrame:
        """The data as they are, but for the labels of the clusters."""
        assert isinstance(self.dependence, Clusters)
        return self.frame(
            np.arange(len(self.data)), np.random.default_rng(0).permutation(self.units)[self.dependence.codes]
        )

    def in_words(self) -> list[str]:
        """What was resampled, for the result's notes."""
        if self.cluster is None:
            return [
                f"Single rows were resampled, which takes all {self.units:,} to be independent; otherwise give `cluster`."
            ]
        return [f"The {self.units:,} clusters of {self.cluster} were resampled whole."]

    @property
    def codes(self) -> Array:
        """Each row's independent unit."""
        return self.dependence.codes if isinstance(self.dependence, Clusters) else np.arange(len(self.data))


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


def _again(function: FrameFunction, frame: pd.DataFrame, whole: GivenEstimate, places: Array) -> Array:
    """On another frame: the coefficients that stand at these `places` in the estimate from the `whole` data."""
    found = estimate_on(whole.side, function, frame)
    if whole.names is None and len(found.params) != len(whole.params):
        raise InputError(f"the {whole.side} function gives {len(found.params)} coefficients, not {len(whole.params)}")
    by_name = dict(zip(found.labels, found.params, strict=True))
    wanted = [whole.labels[place] for place in places]
    if lacking := [name for name in wanted if not np.isfinite(by_name.get(name, np.nan))]:
        raise InputError(f"the {whole.side} function gives no estimate of `{lacking[0]}`")
    return np.array([by_name[name] for name in wanted])


def _both(functions: tuple[FrameFunction, FrameFunction], frame: pd.DataFrame, targets: NamedTargets) -> Array:
    """(2, k): the coefficients that the targets use."""
    sides = zip(functions, (targets.shared.robust, targets.shared.efficient), targets.shared.places, strict=True)
    return np.array([_again(function, frame, whole, places) for function, whole, places in sides])


def _relabelled_estimates(
    functions: tuple[FrameFunction, FrameFunction], resampler: Resampler, targets: NamedTargets
) -> Array:
    try:
        with caught_warnings():
            return _both(functions, resampler.relabelled(), targets)
    except InputError as error:
        raise InputError(f"{_needs_labels(resampler)} With other labels, {error}") from error


def _needs_labels(resampler: Resampler) -> str:
    return (
        f"the estimates depend on the labels in `{resampler.cluster}`, which each resample renumbers. Make what is needed "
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
    """A resample on which a function raises or gives no estimate is counted, and is not drawn again."""
    _check_counts(resamples, seed)
    if resampler.units <= max(len(targets.labels), 2):
        raise InputError(
            f"{resampler.units} independent units are too few for this covariance; narrow `focus`, or cluster finer"
        )
    params = np.array(targets.shared.params)
    relabelled = params if resampler.cluster is None else _relabelled_estimates(functions, resampler, targets)

    draws, causes, warned = np.full((resamples, *params.shape), np.nan), Counter[str](), Counter[str]()
    stream = resampler.dependence.resamples(np.random.default_rng(seed), len(resampler.data), resamples)
    # tqdm shows itself on a terminal only, and a notebook is none.
    is_shown = progress and ("ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty()))
    in_every, usable = np.ones(resampler.units, dtype=bool), 0
    for place, drawn in enumerate(tqdm(stream, "Resampling", resamples, leave=False, disable=not is_shown)):
        with caught_warnings() as warnings:
            try:
                draws[place] = _both(functions, resampler.frame(drawn.rows, drawn.copies), targets)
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
