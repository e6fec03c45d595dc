"""Fits that have cross-products in place of observations."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self, TypeVar, cast

import numpy as np

from estimators.failures import NeedsSamples, Note
from estimators.fitting import gmm
from estimators.fitting.fit import Errors, Fit, LinearFit, variance_factor
from estimators.models.linear_moments import LinearMoments
from estimators.numerics.linalg import Array, dot, gram, matvec
from sims.estimation.estimation import Estimation
from sims.estimation.method import Weighting
from sims.study.tuned.added_moments import Extension, partialled_rows
from sims.study.tuned.cross_products import Mixing, ProductMoments, at_residuals, fourth_order, residual_weights
from sims.study.tuned.shared import Shared, Slice

#: Fourth-order products of one replication, beyond which a block's would crowd the memory.
_MOST_PRODUCTS = 100_000
Fact = TypeVar("Fact")


@dataclass(frozen=True)
class Frame:
    """Rows (replications, n, columns) that an estimator's influence is a mixture of.

    They are an estimator's own, those of every extension under a weighting, or else the instruments and the basis.
    """

    of: str | Weighting | None

    def rows(self, piece: Slice) -> Array:
        """The frame's rows in one slice of replications."""
        if isinstance(self.of, Weighting):
            return partialled_rows(piece.every, piece.valid, piece.omega(self.of))
        return (
            piece.every.z if self.of is None else cast(Array, _linear(piece.estimation, self.of).influence_weights[0])
        )


def _linear(estimation: Estimation, name: str) -> LinearFit:
    fit = estimation.fit(name)
    if (
        not isinstance(fit, LinearFit)
        or not fit.plain_residuals
        or fit.params.shape[-1] != len(estimation.spec.columns)
    ):
        raise NeedsSamples
    if np.any(fit.terms != fit.params.shape[-1]):
        raise NeedsSamples
    return fit


def _fourth(shared: Shared, left: Frame, right: Frame) -> Array:
    def products(piece: Slice) -> Array:
        first = left.rows(piece)
        second = first if left == right else right.rows(piece)
        if piece.residual_parts.shape[-1] ** 2 * first.shape[-1] * second.shape[-1] > 2 * _MOST_PRODUCTS:
            raise NeedsSamples
        if left.of is None and piece.fits_a_row:
            raise NeedsSamples  # only the plain path can tell that row's residual from rounding
        return fourth_order(piece.residual_parts, first, second)

    return shared.get(("fourth order", left, right), products, np.concatenate)


def _second(shared: Shared) -> tuple[Array, ...]:
    return shared.arrays("second order", lambda piece: (piece.origin, piece.every.zx, piece.every.zy, piece.every.zz))


def product_moments(shared: Shared, n: int, size: int, valid: int, loadings: Array) -> ProductMoments:
    """The moments of the valid instruments, and of the suspect ones that `loadings` (cells, suspects, basis) make."""
    added = loadings.shape[1]
    mixing = Mixing(valid + added, valid, loadings[: None if added else 1, None])
    return ProductMoments(n, size, mixing, partial(_second, shared), partial(_fourth, shared, Frame(None), Frame(None)))


class _ProductFit(LinearFit):
    """A fit from cross-products, whose influence is `mixing` times the rows of its `frame`."""

    shared: Shared
    frame: Frame
    moments: LinearMoments

    def mixing(self, size: int) -> Mixing:
        """What turns the frame's rows into the influence of the first `size` coefficients."""
        return Mixing(size, self.all_params.shape[-1])

    @cached_property
    def influence_factors(self) -> tuple[Array, Array]:
        raise NeedsSamples

    def of_targets(self, rows: Array) -> None:
        """Nothing is saved by fitting the targets alone, since these sandwiches make no pass over the rows."""

    @cached_property
    def residuals(self) -> Array:
        raise NeedsSamples

    @cached_property
    def _weights(self) -> Array:
        return residual_weights(self.all_params, self.shared.arrays("origin", lambda piece: [piece.origin])[0])

    @cached_property
    def residual_squares(self) -> Array:
        [products] = self.shared.arrays("residual products", lambda piece: [gram(piece.residual_parts)])
        return dot(self._weights, matvec(products, self._weights))

    @property
    def corrected(self) -> Fit:
        raise NeedsSamples

    def with_errors(self, errors: Errors) -> Self:
        raise NeedsSamples

    def sandwich(self, source: LinearFit, other: tuple[LinearFit, LinearFit], size: int) -> Array:
        first, right, second = cast(Sequence[_ProductFit], (source, *other))
        left_mixing, right_mixing = self.mixing(size), right.mixing(size)
        kinds, terms = {first.errors, second.errors}, first.all_params.shape[-1]
        if kinds == {"classical"}:
            frames = self.frame, right.frame
            [cov] = self.shared.arrays(frames, lambda piece: [frames[0].rows(piece).mT @ frames[1].rows(piece)])
            cov = right_mixing.times(left_mixing.times(cov).mT).mT
            scale = np.sqrt(first.residual_squares * second.residual_squares)[..., None, None] / self.rows.residual_df(
                terms
            )
            return cast(Array, scale * cov)
        if not kinds <= {"adjusted", "hc0", "hc1"}:
            raise NeedsSamples
        products = _fourth(self.shared, self.frame, right.frame)
        cov = at_residuals(products, first._weights, second._weights, left_mixing, right_mixing)
        factor = np.sqrt(
            variance_factor(first.errors, self.rows, terms) * variance_factor(second.errors, self.rows, terms)
        )
        return cov if factor == 1 else cov * factor


class SharedFit(_ProductFit):
    """The fit of an estimator that uses no suspect instrument, and so is the same in every cell."""

    def __init__(self, shared: Shared, name: str, moments: LinearMoments) -> None:
        self.shared, self.frame, self.moments, self._name = shared, Frame(name), moments, name
        super().__init__(
            self._own("params", 1),
            moments.rows,
            notes=shared.notes((name, "notes"), lambda piece: piece.estimation.fit(name).notes),
        )
        self.errors, has_extras = self._fact("errors", lambda fit: (fit.errors, bool(fit.diagnostics or fit.interval)))
        if has_extras:
            raise NeedsSamples

    def _own(self, attribute: str, core: int) -> Array:
        name = self._name
        return self.shared.of_fits(
            (name, attribute), lambda estimation: [(getattr(estimation.fit(name), attribute), core)]
        )[0]

    def _fact(self, key: Hashable, read: Callable[[Fit], Fact]) -> Fact:
        name = self._name
        return self.shared.get((name, key), lambda piece: read(piece.estimation.fit(name)), lambda parts: parts[0])

    @cached_property
    def cov(self) -> Array:
        return self._own("cov", 2)

    @cached_property
    def sandwich_cov(self) -> Array:
        name = self._name
        return self.shared.of_fits(
            (name, "sandwich"), lambda estimation: [(_linear(estimation, name).sandwich_cov, 2)]
        )[0]

    @cached_property
    def j_stat(self) -> Array:
        return self._own("j_stat", 0)

    @property
    def j_df(self) -> int:
        return self._fact("j_df", lambda fit: fit.j_df)

    @cached_property
    def missed_minimum(self) -> Array:
        return self._own("missed_minimum", 0)

    @property
    def weighted_moments(self) -> LinearMoments:
        count = self._fact("moments", lambda fit: fit.weighted_moments.overidentification)
        if count != self.moments.overidentification:
            raise NeedsSamples
        return self.moments


class ExtendedFit(_ProductFit, gmm.MomentFit):
    """GMM with suspect instruments, from the kernel. `reach` runs that again for all that the covariance needs."""

    def __init__(
        self,
        shared: Shared,
        weighting: Weighting,
        errors: Errors,
        moments: LinearMoments,
        extension: Extension,
        reach: Callable[[], Extension],
    ) -> None:
        super().__init__(extension.params, moments, extension.j_stat)
        self.shared, self.frame, self.errors, self._reach = shared, Frame(weighting), errors, reach
        self.notes = [Note(gmm.SINGULAR_FIT, np.isnan(extension.j_stat))]

    @property
    def terms(self) -> int:
        return self.moments.count - self.j_df

    @property
    def all_params(self) -> Array:
        return self.params if self.params.shape[-1] == self.terms else self._reach().params

    def mixing(self, size: int) -> Mixing:
        reach = self._reach().matrix
        return Mixing(size, reach.shape[2], reach[:, :, :size])


class ExtendedTwoStageFit(ExtendedFit, gmm.TwoStageFit):
    """2SLS with suspect instruments, from the kernel."""
