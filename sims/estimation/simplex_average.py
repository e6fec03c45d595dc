"""The average of several estimators, with weights on the simplex."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from estimators.averaging.combined import CombinedFit
from estimators.averaging.pair import Focus, Joint, Pair
from estimators.averaging.simplex import Candidates
from estimators.numerics.linalg import Array, matvec
from sims.estimation.covariances import Covariance

if TYPE_CHECKING:
    from sims.estimation.estimation import Estimation


class SimplexAverage:
    """The members' shared coefficients (..., members, k), and their covariance."""

    def __init__(self, on: "Estimation", members: list[str], covariance: Covariance) -> None:
        self._on, self._members = on, members
        self._estimates = np.stack(np.broadcast_arrays(*map(on.coefficients, members)), axis=-2)
        self._covariance = covariance

    def _focused_cov(self, focus: Focus) -> Array:
        whole, (count, size) = self._on.together(tuple(self._members), self._covariance), self._estimates.shape[-2:]
        gradient = focus.gradient(self._estimates[..., 0, :])
        blocks = whole.reshape(*whole.shape[:-2], count, size, count, size)
        return np.asarray(np.einsum("...ak,...jklm,...bm->...jalb", gradient, blocks, gradient))

    def pair(self, weights: Array, focus: Focus) -> Pair:
        """The robust estimator with the others' own average, so that the whole is the average of that pair."""
        others = weights[..., 1:].sum(axis=-1, keepdims=True)
        last = np.eye(weights.shape[-1])[-1]
        shares = np.where(others == 0, last, weights * (np.arange(len(last)) > 0) / np.where(others == 0, 1, others))

        def joint() -> Joint:
            cov = self._focused_cov(focus)
            mixed = np.einsum("...jalb,...l->...jab", cov, shares)
            return Joint(cov[..., 0, :, 0, :], np.einsum("...jab,...j->...ab", mixed, shares), mixed[..., 0, :, :])

        ends = self._estimates[..., 0, :], matvec(self._estimates.mT, shares)
        return Pair(focus.value(ends[0]), focus.value(ends[1]), joint, self._on.spec.loss, self._on.spec.n)

    def averaged(self, rule: Callable[[Candidates], Array]) -> CombinedFit:
        spec, fits = self._on.spec, [self._on.fit(name) for name in self._members]
        weights = rule(
            Candidates(spec.focus.value(self._estimates), lambda: self._focused_cov(spec.focus), spec.loss, fits)
        )
        fit = CombinedFit(matvec(self._estimates.mT, weights), 1 - weights[..., 0], self.pair(weights, spec.focus))
        fit.shares = weights
        return fit
