"""The rows of a fit. Every estimator, test, criterion and resample asks here how many there are, and none counts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from estimators.models.dependence import INDEPENDENT, Clusters, Dependence
from estimators.models.fixed_effects import Effects
from estimators.numerics.groups import Groups
from estimators.numerics.linalg import Array

#: A variance that is off by less than this factor is left as it is.
TOO_SMALL = 1.05


@dataclass(frozen=True, eq=False)
class Rows:
    """The n rows that a batch of samples is fitted on.

    Attributes
    ----------
    dependence : which of them are independent.
    effects, weights : their fixed effects, and their sampling weights (..., n), which are zero only in absent rows.
    absorbed : the degrees of freedom that the effects, and any regressors that were partialled out, have used.
    index : their places among all rows of the data: (n,), or (replications, n) if those differ, or None for all.
    among_all : the dependence among all rows of the data, if there is an index.
    present : (..., n), the rows that each sample has, if some are absent. Those hold zeros, and do not count.
    partialled : an orthonormal basis (..., n, c) of regressors that were partialled out, if they have leverage.
    """

    n: int
    dependence: Dependence = INDEPENDENT
    effects: Effects | None = None
    weights: Array | None = None
    absorbed: int = 0
    index: Array | None = None
    among_all: Dependence | None = None
    present: Array | None = None
    partialled: Array | None = None

    @classmethod
    def chosen(cls, used: Array, dependence: Dependence, effects: Sequence[Array] = ()) -> "Rows":
        """The rows where `used` is true. It, the dependence and each effect's labels cover all rows of the data."""
        index = None if used.all() else np.flatnonzero(used)
        own = dependence if index is None else dependence.among(index)
        swept = Effects([labels[used] for labels in effects]) if effects else None
        return cls(int(used.sum()), own, swept, None, swept.count(own) if swept else 0, index, dependence)

    def take(self, values: Array) -> Array:
        """These rows of values (cells, replications, ..., all rows). A last axis of length 1 stays."""
        if values.shape[-1] == 1:
            return values
        by_sample = 1, -1, *[1] * (values.ndim - 3), self.n
        if self.index is not None and self.index.ndim > 1:
            return np.take_along_axis(values, self.index.reshape(by_sample), axis=-1)
        values = values if self.index is None else values.take(self.index, axis=-1)
        # What an absent row holds may be missing, which no weight of zero would cancel.
        if self.present is None or np.isfinite(values.sum()):
            return values
        return np.where(self.present.reshape(by_sample), values, 0)

    def transform(self, columns: Array) -> Array:
        """√w times the weighted residuals of columns (..., n, c) on the effects. An ordinary fit then allows for both."""
        if self.effects is not None and columns.shape[-1]:
            columns = self.effects.residuals(columns, self.weights)
        return columns if self.weights is None else columns * self._roots[..., None]

    @cached_property
    def _roots(self) -> Array:
        return np.sqrt(cast(Array, self.weights))

    @property
    def units(self) -> int:
        """How many independent units there are, which is the highest rank that a covariance can have."""
        return self.dependence.count(self.n)

    @cached_property
    def counted(self) -> int | Array:
        """How many rows count: n, or for each sample those that are present."""
        return self.n if self.present is None else np.count_nonzero(self.present, axis=-1)

    def _occupied(self, groups: Groups) -> Array:
        """How many of the groups have a row that is present, in each sample."""
        assert self.present is not None
        return np.asarray(np.count_nonzero(groups.sums(1.0 * self.present[..., None])[..., 0], axis=-1))

    @cached_property
    def _emptied(self) -> int | Array:
        """The levels of a single effect that count for nothing, because all their rows are absent."""
        if self.present is None or not (self.effects and self.dependence.independent):
            return 0
        return self.effects.levels - self._occupied(self.effects.largest)

    @property
    def _of_effects(self) -> int | Array:
        """The degrees of freedom that the effects use."""
        return self.effects.count(self.dependence) - self._emptied if self.effects else 0

    def residual_df(self, terms: int | Array) -> Array:
        """The degrees of freedom that are left after fitting so many terms: one number, or one for each sample."""
        return np.asarray(self.counted - self.absorbed + self._emptied - terms)

    def exact_df(self, terms: int) -> Array:
        """The residual degrees of freedom with every level of the effects counted, also those within clusters."""
        nested = self.effects.count(INDEPENDENT) - self.effects.count(self.dependence) if self.effects else 0
        return self.residual_df(terms + nested)

    def small_sample(self, terms: int | Array) -> Array:
        """HC1's factor on a covariance; with clusters, Stata's."""
        if not isinstance(self.dependence, Clusters):
            return np.asarray(self.counted / self.residual_df(terms))
        clusters = self._counted_clusters
        return np.asarray(clusters / (clusters - 1) * (self.counted - 1) / self.residual_df(terms))

    def student_df(self, terms: int | Array) -> Array:
        """Stata's degrees of freedom of a t statistic: the clusters less 1, and otherwise the residual ones, also under HAC."""
        return self._counted_clusters - 1 if isinstance(self.dependence, Clusters) else self.residual_df(terms)

    @cached_property
    def _counted_clusters(self) -> Array:
        clusters = cast(Clusters, self.dependence)
        return np.asarray(self.units) if self.present is None else self._occupied(clusters.groups)

    @property
    def lost_to_effects(self) -> float | Array:
        """The part of hc1's factor that counts the effects. Those within clusters count as a constant."""
        return (self.counted - 1) / (self.counted - self._of_effects) if self.effects else 1.0

    @cached_property
    def shrinkage(self) -> Array:
        """The factor (...) by which sweeping out the effects shrinks a sandwich. Several crossed ones are counted."""
        exact = self.effects.shrinkage(self.dependence, self.weights) if self.effects else None
        return np.asarray(self.lost_to_effects) if exact is None else exact

    def adjustment(self, terms: int | Array) -> Array:
        """The factor (...) on Ω and on joint covariances under the adjusted errors. It is 1 in an ordinary sample.

        It makes up for the effects, and for terms that are many against the rows. Under clusters those may be the
        clusters' own dummies, which take nothing.
        """
        if isinstance(self.dependence, Clusters) and not self.dependence.units_are_rows:
            return self.shrinkage
        factor = self.shrinkage * (self.counted - self._of_effects) / self.residual_df(terms)
        return np.where(factor >= TOO_SMALL, factor, 1)

    @cached_property
    def for_errors(self) -> "Rows":
        """The rows with the dependence that the adjusted errors allow for. Effects within its clusters cost nothing."""
        if (dependence := self.dependence.for_errors) is self.dependence:
            return self
        freed = self.effects.count(self.dependence) - self.effects.count(dependence) if self.effects else 0
        return replace(self, dependence=dependence, absorbed=self.absorbed - freed)

    def partialling(self, terms: int, basis: Array | None = None) -> "Rows":
        """The rows after so many regressors, with this orthonormal `basis`, have been partialled out."""
        return replace(self, absorbed=self.absorbed + terms, partialled=basis)

    def resampled(self, n: int, dependence: Dependence) -> "Rows":
        """The rows of a bootstrap sample, which is drawn from columns that are already transformed."""
        return Rows(n, dependence, absorbed=self.absorbed)


def _widest(kinds: Sequence[Dependence]) -> Dependence:
    widest = kinds[0]
    for kind in kinds[1:]:
        if widest.independent or (kind is not widest and not widest.allows_for(kind)):
            widest = kind
    return widest


def joined(several: Sequence[Rows]) -> tuple[Rows, list[Array | None]]:
    """The rows that any of several models uses, and the places of each one's own among those (None: all of them).

    They have the widest dependence that any of the models allows for.
    """
    indices = [rows.index for rows in several]
    if all(index is indices[0] for index in indices):
        return Rows(several[0].n, _widest([rows.dependence for rows in several])), [None] * len(several)
    among_all = [rows.among_all or rows.dependence for rows in several]
    if any(index is None for index in indices):
        return Rows(max(rows.n for rows in several), _widest(among_all)), indices
    own = [index for index in indices if index is not None]
    union = np.unique(np.concatenate(own))
    places = [None if len(index) == len(union) else np.searchsorted(union, index) for index in own]
    return Rows(len(union), _widest([each.among(union) for each in among_all])), places
