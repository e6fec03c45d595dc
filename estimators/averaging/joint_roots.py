"""The joint covariance of many estimators, kept as its roots: the whole matrix grows as (estimators × coefficients)²."""

from dataclasses import dataclass

import numpy as np

from estimators.averaging.pair import Joint
from estimators.numerics.columns import combined
from estimators.numerics.linalg import Array, diagonal, dot, eigh, gram


def _times(matrix: Array, roots: Array) -> Array:
    """The matrix (..., t, k) times each estimator's root."""
    return combined(roots.mT, matrix.mT[..., None, :, :]).mT


@dataclass(frozen=True)
class JointRoots:
    """Cov(θⱼ, θₗ) = fⱼₗ·RⱼRₗ′, for the `roots` R (..., estimators, k, rows) and the `factors` f (..., estimators, estimators).

    The rows are independent units' influence, or a bootstrap's resamples. Equal factors may have the shape (1, 1).
    """

    roots: Array
    factors: Array

    @classmethod
    def of(cls, columns: Array, factors: Array) -> "JointRoots":
        """The joint covariance from the estimators' roots side by side (..., rows, estimators·k)."""
        return cls(columns.mT.reshape(*columns.shape[:-2], factors.shape[-1], -1, columns.shape[-2]), factors)

    def focused(self, gradient: Array) -> "JointRoots":
        """The joint covariance of the targets whose gradient is (..., t, k)."""
        return JointRoots(_times(gradient, self.roots), self.factors)

    def matrix(self) -> Array:
        """Every Cov(θⱼ, θₗ), as (..., estimators, estimators, k, k)."""
        return np.asarray(self.factors[..., None, None] * np.einsum("...jar,...lbr->...jlab", self.roots, self.roots))

    def root_of_traces(self, loss_root: Array) -> Array:
        """A (..., estimators, ·), such that AA′ holds every tr Υ Cov(θⱼ, θₗ), for Υ = `loss_root`·`loss_root`′."""
        flat = _times(loss_root.mT, self.roots)
        flat = flat.reshape(*flat.shape[:-2], -1)
        if (self.factors == 1).all():
            return flat
        values, vectors = eigh(self.factors * gram(flat.mT))
        return np.asarray(vectors * np.sqrt(np.maximum(values, 0))[..., None, :])

    def of_first_and_each(self) -> Joint:
        """The joint covariance of the first estimator with each, along a first axis."""
        roots, rows = self.roots, self.roots.reshape(*self.roots.shape[:-3], -1, self.roots.shape[-1])
        own = diagonal(self.factors)[..., None, None] * dot(roots[..., None, :], roots[..., None, :, :])
        cross = self.factors[..., 0, :, None, None] * (rows @ roots[..., 0, :, :].mT).reshape(own.shape).mT
        own, cross = (np.moveaxis(each, -3, 0) for each in (own, cross))
        return Joint(own[0], own, cross)

    def of_first_and_average(self, shares: Array) -> Joint:
        """The joint covariance of the first estimator and the average of all with these `shares` (..., estimators)."""
        first, flat = self.roots[..., 0, :, :], self.roots.reshape(*self.roots.shape[:-2], -1)
        mixed = (self.factors * shares[..., None, :]) @ flat
        # Each estimator's covariance with the average.
        with_average = self.roots @ mixed.reshape(*mixed.shape[:-1], *first.shape[-2:]).mT
        average = (shares[..., None, None] * with_average).sum(axis=-3)
        return Joint(self.factors[..., :1, :1] * gram(first.mT), average, with_average[..., 0, :, :])
