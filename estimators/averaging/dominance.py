"""When an average cannot raise the risk, and the losses that make that so.

Both theorems are conditions on A = Υ·gain. The gain is V₁ − V₂ for Cheng, Liao and Shi's rules, and V₁ − C for Shi's.
"""

from typing import Literal, NamedTuple

import numpy as np

from estimators.averaging.hausman import counted_directions
from estimators.averaging.pair import Pair, leading_directions
from estimators.numerics.linalg import Array, gram, matvec, missing_with, pseudo_inverse

EstimatedLoss = Literal["gain", "variance"]


class Dominance(NamedTuple):
    """The terms of the dominance condition: tr(A), ρmax(A) and tr(B), each (...)."""

    trace: Array
    top: Array
    noise: Array

    @classmethod
    def by_efficiency(cls, pair: Pair) -> "Dominance":
        """The terms of Cheng, Liao and Shi's Theorem 5.2, in which B is A."""
        return cls(pair.gain, pair.top_gain, pair.gain)

    @classmethod
    def by_covariance(cls, pair: Pair) -> "Dominance":
        """The terms of Shi's Theorem 1, with (3.20)."""
        return cls(pair.covariance_gain, pair.top_covariance_gain, pair.noise)

    @property
    def margin(self) -> Array:
        return np.asarray(self.trace - 4 * self.top)

    @property
    def holds(self) -> Array:
        """Whether tr(A) > 0, tr(B) > 0 and tr(A) ≥ 4ρmax(A). Four equal eigenvalues meet it, whatever the rounding."""
        return np.asarray((self.trace > 0) & (self.noise > 0) & (self.margin >= -1e-9 * self.trace))


def under_estimated_loss(pair: Pair, kind: EstimatedLoss, by_efficiency: bool) -> Pair:
    """The pair with Υ = V₁⁻¹, or with the gain's inverse: Shi, after Theorem 1; Cheng, Liao and Shi, after Theorem 5.2.

    That inverse is taken in the directions in which something is gained, so tr(A) is their number and ρmax(A) is 1.
    """
    joint, size = pair.joint, pair.robust.shape[-1]
    if kind == "variance":
        return pair.with_loss(pseudo_inverse(joint.robust), size)
    gain = joint.robust - (joint.efficient if by_efficiency else joint.cross)
    shares, directions = leading_directions(gain, joint.robust, pair.most_rank)
    if pair.most_rank is None:
        shares = shares * counted_directions(shares, matvec(directions.mT, pair.difference), None, pair.resolution)
    root = directions / np.sqrt(np.where(shares > 0, shares, np.inf))[..., None, :]
    return pair.with_loss(missing_with(gram(root.mT), shares[..., -1:, None]), shares.shape[-1])
