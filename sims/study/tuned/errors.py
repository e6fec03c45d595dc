"""Errors that are summed without being stored. With millions of them, writing one costs more than forming it twice."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from estimators.averaging.combined import AveragedFit
from estimators.numerics.linalg import Array
from estimators.speed import accelerated
from sims.study.outcome import SampleOutcome


@dataclass(frozen=True)
class UnstoredErrors:
    """The errors start + weight·(end − start) − truth, which stand for an array (cells, targets, replications)."""

    start: Array
    end: Array
    weight: Array
    truth: Array
    ndim = 3

    @classmethod
    def of(cls, estimates: Array, truth: Array) -> "UnstoredErrors":
        """The errors of estimates (cells, replications, targets) that are no average."""
        return cls(np.zeros(estimates.shape[-1]), estimates, np.ones(1), truth)

    def __array__(self, dtype: object = None, copy: object = None) -> Array:
        return np.asarray(self.start + self.weight[..., None] * (self.end - self.start) - self.truth).mT


@accelerated
def squares(errors: UnstoredErrors) -> Array:
    """Each vector's sum of squares (cells, replications)."""
    return np.asarray((np.asarray(errors) ** 2).sum(axis=1))


class TunedOutcome(SampleOutcome):
    """An outcome whose errors are formed only if a measure reads them one by one."""

    def _weighted_error_and_loss(self) -> tuple[Array, Array]:
        fit, spec = self._fit, self._estimation.spec
        if spec.loss is not None:
            return super()._weighted_error_and_loss()
        if isinstance(fit, AveragedFit) and spec.focus.is_whole:
            errors = UnstoredErrors(fit.start, fit.end, fit.weight, self.truth)
        else:
            errors = UnstoredErrors.of(self._estimates, self.truth)
        return cast(Array, errors), squares(errors)
