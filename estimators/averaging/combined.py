"""Fits that are made of other fits."""

from functools import cached_property

import numpy as np

from estimators.averaging.pair import Pair
from estimators.fitting.fit import Fit
from estimators.kernels.lazy_errors import LazyErrors
from estimators.numerics.linalg import Array


class CombinedFit(Fit):
    """`weight` is the share of the estimators other than the robust one. `pair` is the robust one with the last.

    After selection, `scores` (candidates, ...) are the criteria and `choice` is the winner's place. After averaging
    several, `shares` (..., members) are their weights.
    """

    scores: Array
    choice: Array
    shares: Array | None = None

    def __init__(self, params: Array | None, weight: Array, pair: Pair) -> None:
        super().__init__(params)
        self.weight, self.pair = weight, pair

    def member_weights(self, count: int) -> Array:
        if hasattr(self, "choice"):
            return np.eye(count)[self.choice]
        return np.stack([1 - self.weight, self.weight], axis=-1) if self.shares is None else self.shares


class AveragedFit(CombinedFit):
    """start + weight·(end − start), which is formed only if it is asked for."""

    def __init__(self, start: Array, end: Array, weight: Array, pair: Pair) -> None:
        super().__init__(None, weight, pair)
        self._start, self._end = start, end

    def less(self, origin: Array | None) -> LazyErrors:
        return LazyErrors(self._end, origin, self._start, self.weight)

    @cached_property
    def params(self) -> Array:
        return self.less(None).values
