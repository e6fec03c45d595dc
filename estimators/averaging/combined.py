"""Fits that are made of other fits."""

from functools import cached_property

import numpy as np

from estimators.averaging.pair import Pair
from estimators.fitting.fit import Fit
from estimators.kernels.lazy_errors import LazyErrors
from estimators.numerics.linalg import Array


def pick(choice: Array, candidates: list[Array]) -> Array:
    """For each sample, the values (..., t) of the candidate whose place `choice` (...) gives."""
    picked = candidates[0]
    for place, candidate in enumerate(candidates[1:], start=1):
        picked = np.where(choice[..., None] == place, candidate, picked)
    return picked


class CombinedFit(Fit):
    """An average or a selection. `weight` (...) is the share of the members other than the robust one.

    `pair` is the robust member with the last. After averaging on the simplex, `shares` (..., members) are all weights.
    """

    def __init__(self, params: Array | None, weight: Array, pair: Pair, shares: Array | None = None) -> None:
        super().__init__(params)
        self.weight, self.pair, self.shares = weight, pair, shares

    def member_weights(self) -> Array:
        """(..., members). A selection gives one of them the weight 1."""
        return np.stack([1 - self.weight, self.weight], axis=-1) if self.shares is None else self.shares


class SelectedFit(CombinedFit):
    """Of the `candidates`, each (..., k), that whose place `choice` (...) gives. `scores` are (candidates, ...)."""

    def __init__(self, candidates: list[Array], scores: Array, choice: Array, pair: Pair) -> None:
        failed, params = np.asarray(np.isnan(scores).any(axis=0)), pick(choice, candidates)
        params[failed] = np.nan
        super().__init__(params, np.where(failed, np.nan, choice > 0), pair)
        self.scores, self.choice = scores, choice

    def member_weights(self) -> Array:
        return np.eye(len(self.scores))[self.choice]


class AveragedFit(CombinedFit):
    """start + weight·(end − start), which is formed only if it is asked for."""

    def __init__(self, start: Array, end: Array, weight: Array, pair: Pair) -> None:
        super().__init__(None, weight, pair)
        self._start, self._end = start, end

    def less(self, origin: Array | None) -> LazyErrors:
        """The estimates less `origin` (..., k), in a form that can be summed without being stored."""
        return LazyErrors(self._end, origin, self._start, self.weight)

    @cached_property
    def params(self) -> Array:
        return self.less(None).values
