"""What a rule for any number of estimators works on."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from estimators.averaging.combined import CombinedFit
from estimators.averaging.joint_roots import JointRoots
from estimators.averaging.pair import Focus, Joint, Pair
from estimators.fitting.fit import Information
from estimators.numerics.linalg import Array, matvec


class FirstStages(NamedTuple):
    """The first stages of candidates for 2SLS with one endogenous regressor.

    Attributes
    ----------
    squares : (candidates, ...), the residual sums of squares.
    excluded, residual_df : (candidates, 1, …), the excluded instruments and the degrees of freedom.
    residuals : for a choice (...) of candidates, the residuals (..., n) of the first stage and of the equation.
    """

    squares: Array
    excluded: Array
    residual_df: Array
    residuals: Callable[[Array], tuple[Array, Array]]


class MemberEstimates(Protocol):
    """The candidates' fits, the robust one first. Each part is computed only if a rule asks for it."""

    @property
    def residuals(self) -> Array:
        """Those of least squares, (..., candidates, n)."""

    @property
    def residual_df(self) -> Array:
        """Their degrees of freedom, (..., candidates)."""

    @property
    def leverages(self) -> Array:
        """Those of least squares, (..., candidates, n)."""

    @property
    def coefficients(self) -> Array:
        """The estimates (..., candidates, k) of the coefficients that the candidates share."""

    @property
    def information(self) -> Information:
        """What information criteria read, with a first axis of candidates."""

    @property
    def first_stages(self) -> FirstStages: ...


@dataclass(frozen=True)
class Candidates:
    """The `members` of an average or a selection.

    Attributes
    ----------
    joint_cov : gives the covariance of their targets, from the gradient (..., t, k) of those.
    focus, loss, n : the t targets, the loss matrix over them, and the number of rows.
    """

    members: MemberEstimates
    joint_cov: Callable[[Array], JointRoots]
    focus: Focus
    loss: Array | None
    n: int | Array

    @property
    def coefficients(self) -> Array:
        return self.members.coefficients

    def cov(self) -> JointRoots:
        """The joint covariance of the candidates' targets."""
        return self.joint_cov(self.focus.gradient(self.coefficients[..., 0, :]))

    def pair(self, weights: Array) -> Pair:
        """The robust estimator with the others' own average, so that `weights` (..., candidates) average that pair."""
        places, others = np.arange(weights.shape[-1]), weights[..., 1:].sum(axis=-1, keepdims=True)
        among_others = weights * (places > 0) / np.where(others == 0, 1, others)
        # Where the others have no weight, the last one stands for them.
        shares = np.where(others == 0, places == places[-1], among_others)

        def joint() -> Joint:
            return self.cov().of_first_and_average(shares)

        robust, rest = self.coefficients[..., 0, :], matvec(self.coefficients.mT, shares)
        return Pair(self.focus.value(robust), self.focus.value(rest), joint, self.loss, self.n)

    def each_with_robust(self) -> Pair:
        """The robust estimator with each candidate, itself included, along a first axis."""
        estimates = np.moveaxis(self.focus.value(self.coefficients), -2, 0)
        return Pair(estimates[0], estimates, lambda: self.cov().of_first_and_each(), self.loss, self.n)

    def averaged(self, weights: Array) -> CombinedFit:
        """The candidates' average with these weights (..., candidates)."""
        return CombinedFit(matvec(self.coefficients.mT, weights), 1 - weights[..., 0], self.pair(weights), weights)
