"""Bootstrap resamples of a data frame's rows or clusters."""

import numpy as np
import pandas as pd

from dgp.errors import suggest
from estimators.models.dependence import INDEPENDENT, Clusters, is_nested
from estimators.numerics.linalg import Array
from sims.errors import InputError
from sims.text import some_of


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


def _codes_of(labels: pd.Series | pd.Index) -> Array:
    """The labels, numbered. Cells such as lists, which cannot be compared, go by their text."""
    return np.asarray(pd.factorize(labels.astype(str) if labels.dtype == object else labels, use_na_sentinel=False)[0])


def _renumbered(labels: pd.Series | pd.Index, copies: Array) -> Array:
    """Labels that tell the copies of a unit apart. What was no number becomes text, so that a formula still makes dummies."""
    codes = _codes_of(labels)
    numbers = np.unique(copies * (codes.max() + 1) + codes, return_inverse=True)[1]
    return numbers if pd.api.types.is_numeric_dtype(labels.dtype) else numbers.astype(str).astype(object)


class Resampler:
    """Draws resamples of a frame. Each drawn copy of a cluster gets a label of its own, as do index levels within it.

    `nested` names the columns that may identify finer units: each of their values lies in one cluster. Those among
    `identifiers` get new labels too.
    """

    def __init__(self, data: object, cluster: str | None) -> None:
        if not isinstance(data, pd.DataFrame) or len(data) < 2:
            raise InputError(
                "two functions need `data`: the pandas frame that they take. For polars, give data.to_pandas()"
            )
        self.data, self.cluster, self.dependence = data, cluster, INDEPENDENT
        #: The places of the index levels whose every value lies in one cluster.
        self._levels: list[int] = []
        self.nested: list[str] = []
        self.identifiers: list[str] = []
        if cluster is None:
            return
        codes = pd.factorize(_labels_of(data, cluster), sort=False)[0]
        if (codes < 0).any():
            raise InputError(f"`{cluster}` is missing in {(codes < 0).sum():,} rows; drop them, or give them a cluster")
        self.dependence = Clusters(codes)
        for level, name in enumerate(data.index.names):
            in_level = pd.factorize(data.index.get_level_values(level), use_na_sentinel=False)[0]
            is_time = isinstance(data.index.get_level_values(level), pd.DatetimeIndex | pd.PeriodIndex)
            if (name is not None or data.index.nlevels > 1) and not is_time and is_nested(in_level, codes):
                self._levels.append(level)
        for name, column in data.loc[:, ~data.columns.duplicated(keep=False)].items():
            is_label = column.dtype.kind in "iuOU" or (column.dtype.kind == "f" and not (column % 1).any())
            if name != cluster and is_label and not column.hasnans and is_nested(_codes_of(column), codes):
                self.nested.append(name)

    @property
    def units(self) -> int:
        return self.dependence.count(len(self.data))

    def frame(self, rows: Array, copies: Array | None) -> pd.DataFrame:
        """A frame of these rows of the data. `copies` numbers the drawn clusters."""
        frame = self.data.take(rows)
        levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
        if copies is not None:
            for name in frame.columns.intersection([self.cluster, *self.identifiers]):
                frame[name] = _renumbered(frame[name], copies)
            for level in self._levels:
                levels[level] = pd.Index(_renumbered(levels[level], copies), name=levels[level].name)
        if len(levels) > 1:
            return frame.set_axis(pd.MultiIndex.from_arrays(levels))
        # Packages align rows by their labels, so a bare index must not repeat.
        return frame.reset_index(drop=True) if frame.index.name is None else frame.set_axis(levels[0])

    def relabelled(self) -> pd.DataFrame:
        """The data as they are, but for the labels of the clusters and the `identifiers`."""
        return self.frame(np.arange(len(self.data)), np.random.default_rng(0).permutation(self.units)[self.codes])

    def in_words(self) -> list[str]:
        """What was resampled, for the result's notes."""
        if self.cluster is None:
            return [
                f"Single rows were resampled, which takes all {self.units:,} to be independent; otherwise give `cluster`."
            ]
        notes = [f"The {self.units:,} clusters of {self.cluster} were resampled whole."]
        if kept := [str(name) for name in self.nested if name not in self.identifiers]:
            notes.append(
                f"The estimates depend on the values of {some_of(kept)}, so copies of a cluster share those. If one "
                "identifies units, the errors are wrong: select rows by it beforehand, and use it for nothing but grouping."
            )
        return notes

    @property
    def codes(self) -> Array:
        """Each row's independent unit."""
        return self.dependence.codes if isinstance(self.dependence, Clusters) else np.arange(len(self.data))
