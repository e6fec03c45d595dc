"""Fits that are made of other fits."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from estimators.averaging.pair import Pair
from estimators.fitting.fit import Fit
from estimators.numerics.linalg import Array, missing_with


def pick(choice: Array, values_of: Callable[[int], Array], core: int = 1) -> Array:
    """For each sample, the values of the candidate whose place `choice` (...) gives. No other is asked for.

    The values have `core` axes after the batch's.
    """
    first, *others = np.flatnonzero(np.bincount(choice.ravel(order="K"))).tolist()
    picked, choice = values_of(first), choice.reshape(*choice.shape, *[1] * core)
    for place in others:
        picked = np.where(choice == place, values_of(place), picked)
    return picked if others else np.broadcast_to(picked, np.broadcast_shapes(picked.shape, choice.shape))


class CombinedFit(Fit):
    """An average or a selection. `weight` (...) is the share of the members other than the robust one.

    `pair` is the robust member with the last. After averaging on the simplex, `shares` (..., members) are all weights.
    """

    def __init__(self, params: Array | None, weight: Array, pair: Pair, shares: Array | None = None) -> None:
        super().__init__(params)
        self.weight, self.pair, self.shares = weight, pair, shares

    def member_weight(self, place: int) -> Array:
        """(...), of the member at this place. A selection gives one of them the weight 1."""
        if self.shares is not None:
            return self.shares[..., place]
        return self.weight if place else 1 - self.weight


class SelectedFit(CombinedFit):
    """The estimates (..., k) of the candidate whose place `choice` (...) gives. `scores` are (candidates, ...)."""

    def __init__(self, chosen: Array, scores: Array, choice: Array, pair: Pair) -> None:
        failed = np.asarray(np.isnan(scores).any(axis=0))
        params = np.where(failed[..., None], np.nan, chosen) if failed.any() else chosen
        super().__init__(params, np.where(failed, np.nan, choice > 0), pair)
        self.scores, self.choice = scores, choice

    def member_weight(self, place: int) -> Array:
        return missing_with(self.choice == place, self.weight)


class AveragedFit(CombinedFit):
    """The average of two estimates (..., k), with the `weight` on the `end`."""

    def __init__(self, start: Array, end: Array, weight: Array, pair: Pair) -> None:
        super().__init__(None, weight, pair)
        self.start, self.end = start, end

    @cached_property
    def params(self) -> Array:
        return np.asarray(self.start + self.weight[..., None] * (self.end - self.start))
