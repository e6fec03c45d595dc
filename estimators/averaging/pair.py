"""The shape that every rule works on: a robust and an efficient estimate with their joint covariance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, cast

import numpy as np

from estimators.fitting.fit import Fit
from estimators.numerics.linalg import (
    Array,
    diagonal,
    dot,
    eigenvalues,
    gram,
    matvec,
    relative_axes,
    roots,
    square_root,
)

#: The share of the estimates' variance below which a direction's counts as zero.
NEGLIGIBLE = 1e-10


@dataclass(frozen=True, eq=False)
class Focus:
    """The targets: the first `size` coefficients, `matrix` times them, or a smooth `function` with its `jacobian`."""

    size: int
    matrix: Array | None = None
    function: Callable[[Array], Array] | None = None
    jacobian: Callable[[Array], Array] | None = None

    @classmethod
    def stacked(cls, parts: Sequence["Focus"]) -> "Focus":
        """The targets of all these, one after the other."""
        size = parts[0].size
        if not any(part.function for part in parts):
            return cls(size, np.concatenate([part.gradient(np.zeros(size)) for part in parts]))

        def jacobian(params: Array) -> Array:
            return np.concatenate([part.gradient(params) + 0 * params[..., None, :] for part in parts], axis=-2)

        return cls(size, None, lambda params: np.concatenate([part.value(params) for part in parts], axis=-1), jacobian)

    def times(self, matrix: Array) -> "Focus":
        """The matrix (rows, t) times these targets."""
        if self.function is None:
            return Focus(self.size, matrix @ self.gradient(np.zeros(self.size)))
        return Focus(self.size, None, lambda at: self.value(at) @ matrix.T, lambda at: matrix @ self.gradient(at))

    @property
    def count(self) -> int:
        """The number of targets."""
        with np.errstate(all="ignore"):
            return len(self.value(np.ones(self.size)))

    @property
    def is_whole(self) -> bool:
        return self.matrix is None and self.function is None

    def value(self, params: Array) -> Array:
        """The targets (..., t) at coefficients (..., k)."""
        params = params[..., : self.size]
        if self.function is not None:
            return self.function(params)
        return params if self.matrix is None else params @ self.matrix.T

    def gradient(self, params: Array) -> Array:
        """The targets' derivative (..., t, size) by the coefficients."""
        if self.jacobian is not None:
            return self.jacobian(params[..., : self.size])
        return np.eye(self.size) if self.matrix is None else self.matrix

    def covariance(self, cov: Array, at: Array) -> Array:
        """The targets' covariance, by the delta method at coefficients (..., k)."""
        cov = cov[..., : self.size, : self.size]
        if self.is_whole:
            return cov
        gradient = self.gradient(at)
        return cast(Array, gradient @ cov @ gradient.mT)

    def with_curvature(self, changes: Array, at: Array, cov: Array) -> Array:
        """The true change (..., 1) in one target, for first-order `changes` along the likeliest way of its coefficients."""
        gradient = self.gradient(at)[..., 0, :]
        direction = matvec(cov, gradient)
        return self.value(at + changes * direction / dot(gradient, direction)[..., None]) - self.value(at)


@dataclass(frozen=True)
class Joint:
    """Var(robust), Var(efficient) and Cov(robust, efficient), each (..., k, k)."""

    robust: Array
    efficient: Array
    cross: Array
    #: Var(D), where it is known more accurately than by subtraction.
    known_difference: Array | None = None

    @classmethod
    def of_influence(cls, robust: Array, efficient: Array) -> "Joint":
        """The joint covariance from each estimator's influence (..., units, k)."""
        return cls(gram(robust), gram(efficient), robust.mT @ efficient)

    @classmethod
    def of_gain(cls, robust: Array, gain: Array) -> "Joint":
        """Hausman's (1978) joint covariance: the efficient estimator's is the robust one's less `gain`."""
        efficient = robust - gain
        return cls(robust, efficient, efficient, gain)

    @classmethod
    def of_difference(cls, robust: Array, noise: Array, with_robust: Array) -> "Joint":
        """The joint covariance from Var(D) and Cov(robust, D), for the difference D = efficient − robust."""
        return cls(robust, robust + noise + with_robust + with_robust.mT, robust + with_robust, noise)

    @cached_property
    def difference(self) -> Array:
        """Var(D), for the difference D = efficient − robust."""
        if self.known_difference is not None:
            return self.known_difference
        return cast(Array, self.robust + self.efficient - self.cross - self.cross.mT)

    @cached_property
    def noise_roots(self) -> tuple[Array, Array, Array]:
        """F and S, such that the difference's noise is F·n and the robust error's mean given that is S·n; and F's rank.

        n is standard normal.
        """
        root, of_inverse, rank = roots(self.difference)
        return root, (self.cross - self.robust) @ of_inverse, rank

    @cached_property
    def rest_root(self) -> Array:
        """A root of the variance that the robust error keeps, given the difference."""
        return square_root(self.robust - gram(self.noise_roots[1].mT))[0]

    def mixed_variances(self, weight: Array) -> Array:
        """The variances of (1 − w)·robust + w·efficient for a fixed w: Shi, after Lemma 3."""
        w, (robust, efficient, cross) = weight[..., None], map(diagonal, (self.robust, self.efficient, self.cross))
        return cast(Array, (1 - w) ** 2 * robust + w**2 * efficient + 2 * w * (1 - w) * cross)

    def focused(self, focus: Focus, at: Array) -> "Joint":
        """The targets' joint covariance, by the delta method at coefficients (..., k)."""
        robust, efficient = (focus.covariance(part, at) for part in (self.robust, self.efficient))
        return Joint(robust, efficient, efficient if self.cross is self.efficient else focus.covariance(self.cross, at))


def quadratic_form(vector: Array, loss: Array | None) -> Array:
    """v′Υv, (...), for v (..., t). Without a loss matrix, Υ is the identity."""
    return dot(vector, vector if loss is None else matvec(loss, vector))


def leading_directions(matrix: Array, scale: Array, most: int | None) -> tuple[Array, Array]:
    """The `most` largest eigenvalues (..., r) of the matrix against `scale`, and their directions (..., t, r).

    Values that are negative or mere rounding become 0.
    """
    shares, directions = (part[..., -(most or matrix.shape[-1]) :] for part in relative_axes(matrix, scale))
    return shares * (shares > NEGLIGIBLE), directions


def weighted_trace(matrix: Array, loss: Array | None) -> Array:
    """tr(ΥM), (...), for M (..., t, t)."""
    return cast(Array, np.einsum("...ii", matrix) if loss is None else np.einsum("...ij,...ji", loss, matrix))


@dataclass(eq=False)
class Pair:
    """Two estimates (..., t) of the same targets, under the loss (estimate − truth)′·loss·(estimate − truth).

    Covariances are those of the estimates themselves, so the papers' factors of n cancel.

    Attributes
    ----------
    covariances : their `joint` covariance, or a function that gives it when a rule first asks.
    efficient_fit : for rules that read its J statistic.
    most_rank : the most directions in which the estimates can differ to first order, where their models tell.
    resolution : the share of the estimates' variance below which a direction may differ by estimation noise alone.
        It is 0 where `most_rank` is exact.
    dimension : how many directions an estimated loss can cover. That of a given loss is its rank.
    clusters : the effective number of those whose sums give the covariance, for a test that allows for their being few.
    estimate_bias : gives the efficient estimate's bias (..., t), where that is estimated otherwise than by the difference.
    """

    robust: Array
    efficient: Array
    covariances: Joint | Callable[[], Joint]
    loss: Array | None = None
    n: int | Array = 1
    efficient_fit: Fit | None = None
    most_rank: int | None = None
    estimate_bias: Callable[[], Array] | None = None
    resolution: float = 0.0
    dimension: int | None = None
    clusters: float = np.inf

    @cached_property
    def joint(self) -> Joint:
        return self.covariances() if callable(self.covariances) else self.covariances

    @cached_property
    def difference(self) -> Array:
        return self.efficient - self.robust

    @cached_property
    def bias(self) -> Array:
        """An asymptotically unbiased estimate of the efficient estimator's bias, with covariance `joint.difference`."""
        return self.difference if self.estimate_bias is None else self.estimate_bias()

    @cached_property
    def distance(self) -> Array:
        return quadratic_form(self.difference, self.loss)

    @cached_property
    def robust_risk(self) -> Array:
        return weighted_trace(self.joint.robust, self.loss)

    @cached_property
    def efficient_risk(self) -> Array:
        """The efficient estimate's risk without its bias."""
        return weighted_trace(self.joint.efficient, self.loss)

    @cached_property
    def _cross_risk(self) -> Array:
        return weighted_trace(self.joint.cross, self.loss)

    @cached_property
    def _coincide(self) -> Array:
        """Where the difference has no variance, as when one estimator is computed in two ways."""
        noise = self.robust_risk + self.efficient_risk - 2 * self._cross_risk
        return np.asarray(np.abs(noise) <= NEGLIGIBLE * self.robust_risk)

    def _beyond_rounding(self, gain: Array) -> Array:
        """The gain, with 0 where the estimators coincide. A weight would otherwise be one rounding error over another."""
        return np.where(self._coincide, 0.0, gain) if self._coincide.any() else gain

    @cached_property
    def gain(self) -> Array:
        """tr(A), with A = Υ(V_robust − V_efficient): Cheng, Liao and Shi, Theorem 5.2."""
        return self._beyond_rounding(self.robust_risk - self.efficient_risk)

    def _top(self, gap: Array) -> Array:
        """The largest eigenvalue of Υ times the gap's symmetric part, which alone enters the risk."""
        if self.loss is not None:
            root = square_root(self.loss)[0]
            gap = root.mT @ gap @ root
        return self._beyond_rounding(eigenvalues(gap)[..., -1])

    @cached_property
    def top_gain(self) -> Array:
        """ρmax(A) of Cheng, Liao and Shi, Theorem 5.2."""
        return self._top(self.joint.robust - self.joint.efficient)

    @cached_property
    def top_covariance_gain(self) -> Array:
        """ρmax(A) of Shi (3.20)."""
        return self._top(self.joint.robust - self.joint.cross)

    @cached_property
    def covariance_gain(self) -> Array:
        """tr(A) of Shi (3.20): tr Υ(V_robust − C)."""
        return self._beyond_rounding(self.robust_risk - self._cross_risk)

    @cached_property
    def noise(self) -> Array:
        """tr(B) of Shi (3.20): the expected distance when neither estimate is biased."""
        return cast(Array, 2 * self.covariance_gain - self.gain)

    def robust_alone(self, fit: Fit | None = None) -> "Pair":
        """The robust estimate paired with itself, which is how a criterion scores it."""
        return Pair(self.robust, self.robust, lambda: Joint(*[self.joint.robust] * 3), self.loss, self.n, fit)

    def _but(self, **changes: Any) -> "Pair":
        """A plain pair with these changes, which computes everything afresh."""
        return Pair(**{each.name: getattr(self, each.name) for each in fields(Pair)} | changes)

    def _redrawn(self, robust: Array, efficient: Array, joint: Joint, loss: Array | None) -> "Pair":
        """A pair of other estimates. It has no fit and no estimated bias, which belong to those that are replaced."""
        return self._but(
            robust=robust, efficient=efficient, covariances=joint, loss=loss, efficient_fit=None, estimate_bias=None
        )

    def redrawn(self, robust: Array, efficient: Array) -> "Pair":
        """Other estimates with the same covariance, as a limit experiment draws them."""
        return self._redrawn(robust, efficient, self.joint, self.loss)

    def of_sample(self, batch: tuple[int, ...], place: tuple[int, ...]) -> "Pair":
        """The estimates of the sample at this place of the `batch`, with its own covariance and loss."""

        def picked(array: Array, core: int) -> Array:
            return np.asarray(np.broadcast_to(array, batch + array.shape[-core:])[place])

        joint = Joint(picked(self.joint.robust, 2), picked(self.joint.efficient, 2), picked(self.joint.cross, 2))
        loss = None if self.loss is None else picked(self.loss, 2)
        return self._redrawn(picked(self.robust, 1), picked(self.efficient, 1), joint, loss)

    def with_loss(self, loss: Array | None, dimension: int | None) -> "Pair":
        """The same two estimates under another loss."""
        return self._but(covariances=lambda: self.joint, loss=loss, dimension=dimension)
