"""What GMM, GEL, covariances and intervals need from a model: moments, their Jacobian, and the independent units."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self, cast

import numpy as np

from estimators.models.dependence import Dependence
from estimators.models.rows import Rows
from estimators.numerics.columns import cross
from estimators.numerics.linalg import (
    SINGULAR,
    Array,
    diagonal,
    dot,
    gram,
    inverse,
    join_columns,
    matvec,
    packed,
    whiten,
)

#: What a sample's `lookup` calls the sampling weights. No variable can have this name.
WEIGHTS = "`weights`"


@dataclass(frozen=True)
class Minimum:
    """The minimiser of g(θ)′Ω⁻¹g(θ), the minimum, and (G′Ω⁻¹G)⁻¹."""

    params: Array
    objective: Array
    bread: Array


def linear_minimum(slope: Array, level: Array, omega: Array) -> Minimum:
    """Cheng, Liao and Shi (1.2) and (1.4) for g(θ) = level − slope·θ."""
    white = whiten(omega, join_columns([slope, level[..., None]]))
    slope, level = white[..., :-1], white[..., -1]
    bread = inverse(gram(slope))
    params = matvec(bread, matvec(slope.mT, level))
    rest = level - matvec(slope, params)
    # One step of refinement wins back what the normal equations lose on collinear regressors.
    step = matvec(bread, matvec(slope.mT, rest))
    rest = rest - matvec(slope, step)
    return Minimum(params + step, dot(rest, rest), bread)


def with_zeros(omega: Array, vanishing: Array) -> Array:
    """Ω with zeros in the rows and columns of the `vanishing` moments (..., m), which makes it singular."""
    return omega * ~(vanishing[..., :, None] | vanishing[..., None, :]) if vanishing.any() else omega


def quadratic_terms(level: Array, slope: Array) -> tuple[Array, Array, Array]:
    """A, B and C such that the Gram matrix of level − t·slope is A − 2tB + t²C."""
    mixed = cross(level, slope)
    return cross(level, level), (mixed + mixed.mT) / 2, cross(slope, slope)


def quadratic_packed(level: Array, slope: Array) -> Array:
    """The `quadratic_terms` as one array (..., 3, pairs)."""
    return np.stack(np.broadcast_arrays(*map(packed, quadratic_terms(level, slope))), axis=-2)


class MomentConditions(ABC):
    """The conditions E[g(θ)] = 0 in a batch of samples. Everything is a sum over observations, never a mean."""

    dependence: Dependence

    @property
    @abstractmethod
    def overidentification(self) -> int: ...

    @abstractmethod
    def scores(self, theta: Array) -> Array:
        """gᵢ(θ), (..., n, m)."""

    @abstractmethod
    def tangent(self, theta: Array) -> tuple[Array, Array]:
        """The slope (..., m, k) and level (..., m) with Σgᵢ(t) ≈ level − slope·t near θ."""

    def less_mean(self, scores: Array) -> Array:
        """The scores (..., n, m) less their mean over the rows."""
        return np.asarray(scores - scores.mean(axis=-2, keepdims=True))

    def omega(self, theta: Array, centred: bool = False) -> Array:
        """The covariance (..., m, m) of Σgᵢ(θ): Cheng, Liao and Shi (4.5) when centred, times n."""
        scores = self.scores(theta)
        units = self.dependence.units(self.less_mean(scores) if centred else scores)
        omega = cross(units, units)
        if self.dependence.independent:
            return omega
        # The scores of a dummy for one cluster sum to zero there, and what is left is rounding.
        return with_zeros(omega, diagonal(omega) < SINGULAR**2 * dot(scores.mT, scores.mT))

    def made_of_rounding(self, variances: Array, theta: Array) -> Array:
        """Which moments (..., m) have `variances` at θ that are lost in the rounding of their terms.

        That happens when a coefficient of its own fits one row or cluster exactly. J would be rounding over rounding.
        Data without any noise are left alone, since every weight gives their exact estimate.
        """
        slope, level = self.tangent(theta)
        terms = np.abs(level) + matvec(np.abs(slope), np.abs(theta))
        lost = variances < (SINGULAR * terms) ** 2
        return cast(Array, lost & ~lost.all(axis=-1, keepdims=True))

    def without_rounding(self, omega: Array, theta: Array) -> Array:
        """Ω at θ, in which the moments that are `made_of_rounding` have no variance."""
        return with_zeros(omega, self.made_of_rounding(diagonal(omega), theta))

    def step_at(self, weighting: Array, centred: bool, theta: Array) -> Minimum:
        """The minimum along the tangent at θ, with Ω at the estimate `weighting`. It is exact for linear moments."""
        return linear_minimum(*self.tangent(theta), self.omega(weighting, centred))


class Variable(NamedTuple):
    """A variable's `values` (cells, replications, ...), with the rows next if it has one `per_row`."""

    values: Array
    per_row: bool


class Observations(ABC):
    """A batch of samples of one model. Leading axes broadcast; the last of them counts replications.

    `seeds` has one integer per replication, for estimators that draw random numbers.
    """

    rows: Rows
    seeds: Array
    #: Any variable that the samples were made from, by name.
    lookup: Callable[[str], Variable] | None = None

    @abstractmethod
    def moments(self, suspects: tuple[int, ...] = ()) -> MomentConditions:
        """The valid moments, followed by the given suspect ones."""

    @abstractmethod
    def not_finite(self) -> Array:
        """Which samples hold a value that is not finite."""

    @abstractmethod
    def restricted(self, columns: tuple[int, ...], instruments: tuple[int, ...]) -> Self:
        """The samples with only the coefficients and the valid instruments at these places."""

    @abstractmethod
    def resampled(self, replication: int, drawn: Array, dependence: Dependence) -> Self:
        """One replication with the rows `drawn` (resamples, n). The resamples take the replications' axis."""
