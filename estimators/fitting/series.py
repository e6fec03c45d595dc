"""The series estimator of a partially linear model: Shi (4.1), after Donald and Newey."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import combinations_with_replacement
from math import comb
from typing import cast

import numpy as np

from estimators.failures import Unavailable, failure
from estimators.fitting.fit import Errors, Information, LinearFit
from estimators.fitting.least_squares import LeastSquaresFit
from estimators.models.rows import Rows
from estimators.models.sample import Mixture
from estimators.numerics.linalg import Array, dot, join_columns, missing_with

Term = tuple[int, ...]
_MOST_TERMS = 200_000


@dataclass(frozen=True)
class Basis:
    """Which functions of the columns of x approximate s(·). Every column also enters linearly.

    Attributes
    ----------
    variables : the columns that s(·) depends on.
    degree : the total degree of the monomials.
    interactions : the most variables that one monomial multiplies.
    own_powers : each variable alone goes up to this power.
    knots : each variable gets a spline of its highest own power, with this many knots at sample quantiles.
    groups : when given, monomials stay within one of these sets of columns.
    """

    variables: tuple[int, ...]
    degree: int = 3
    interactions: int | None = None
    own_powers: int = 0
    knots: int = 0
    groups: tuple[tuple[int, ...], ...] = ()

    @cached_property
    def monomials(self) -> list[Term]:
        """Terms of degree two and up, as sorted columns. Each follows all its factors, so centring keeps the span."""
        terms = {(v,) * power for v in self.variables for power in range(2, max(self.own_powers, self.degree) + 1)}
        for group in () if self.interactions == 1 else (self.groups or (self.variables,)):
            if (count := comb(len(group) + self.degree, self.degree)) > _MOST_TERMS:
                raise Unavailable(f"the basis would be chosen from {count:,} terms; lower its degree")
            for degree in range(2, self.degree + 1):
                terms.update(combinations_with_replacement(sorted(group), degree))
        kept = (term for term in terms if len(set(term)) <= (self.interactions or len(term)))
        return sorted(kept, key=lambda term: (len(term), term))

    def size(self, linear: int) -> int:
        """How many terms it has, with the constant and so many linear ones."""
        return 1 + linear + len(self.monomials) + self.knots * len(self.variables)


@cache
def _recipe(basis: Basis, linear: tuple[int, ...], reported: tuple[int, ...]) -> tuple[list[tuple[int, int]], Array]:
    """Each term as an earlier term times a column; and each slope as (reported row, term, lowered term, power)."""
    terms: list[Term] = [(), *((column,) for column in linear), *basis.monomials]
    place = {term: index for index, term in enumerate(terms)}
    slopes = [
        (row, place[term], place[term[: term.index(column)] + term[term.index(column) + 1 :]], term.count(column))
        for row, column in enumerate(reported)
        for term in terms
        if column in term
    ]
    return [(place[term[:-1]], term[-1]) for term in terms[1:]], np.array(slopes).T


def series_design(x: Array, linear: Sequence[int], reported: Sequence[int], basis: Basis) -> tuple[Array, Array]:
    """The basis in centred and scaled variables, and the contrast that gives the raw coefficients of `reported`.

    The coefficient on a column in the raw polynomial is the polynomial's slope in that column at x = 0.
    """
    size, n = basis.size(len(linear)), x.shape[-2]
    if size >= n:
        raise Unavailable(
            f"its basis has {size} terms but the sample has {n} observations; lower the degree or raise n"
        )
    mean = x.mean(axis=-2)
    # x = 0 rides along as one more observation, which gives every term's value at the origin.
    standard = np.concatenate([x.mT - mean[..., None], -mean[..., None]], axis=-1)
    scale = np.sqrt(dot(standard[..., :n], standard[..., :n]) / n)
    scale = np.where(scale > 0, scale, 1.0)
    standard /= scale[..., None]
    products, slopes = _recipe(basis, tuple(linear), tuple(reported))
    design = np.empty((*x.shape[:-2], size, n + 1))
    design[..., 0, :] = 1
    for index, (earlier, column) in enumerate(products, start=1):
        np.multiply(design[..., earlier, :], standard[..., column, :], out=design[..., index, :])
    contrast = np.zeros((*x.shape[:-2], len(reported), size))
    row, term, lowered, power = slopes
    contrast[..., row, term] = power * design[..., lowered, n] / scale[..., np.asarray(reported)[row]]
    design, standard = design[..., :n], standard[..., :n]
    if basis.knots:
        smooth = standard[..., list(basis.variables), :]
        knots = np.moveaxis(np.quantile(smooth, np.arange(1, basis.knots + 1) / (basis.knots + 1), axis=-1), 0, -1)
        pieces = np.maximum(smooth[..., None, :] - knots[..., None], 0) ** max(basis.own_powers, basis.degree)
        design[..., len(products) + 1 :, :] = pieces.reshape(*x.shape[:-2], -1, n)
    return design.mT, contrast


class CrossValidatedFit(LinearFit):
    """The fit that has the least leave-one-out squared error in each sample."""

    def __init__(self, fits: Sequence[LeastSquaresFit], degrees: Sequence[int]) -> None:
        left_out = [missing_with(fit.residuals / (1 - fit.leverage), fit.params[..., :1]) for fit in fits]
        scores = np.stack([dot(error, error) for error in left_out])
        self._fits, self._choice = fits, np.argmin(np.where(np.isfinite(scores), scores, np.inf), axis=0)
        params = self._chosen([fit.params for fit in fits], 1)
        super().__init__(
            params,
            fits[0].rows,
            fits[0].errors,
            [failure(params, "singular fit: the basis is collinear at every degree")],
        )
        self.diagnostics = {"degree": np.asarray(degrees)[self._choice], "terms": self.terms}

    def _chosen(self, arrays: list[Array], core: int) -> Array:
        return cast(Array, np.choose(self._choice[(..., *(None,) * core)], arrays))

    @property
    def terms(self) -> Array:
        return cast(Array, np.array([fit.terms for fit in self._fits])[self._choice])

    def information(self, n: int) -> Information:
        return Information.of_least_squares(self.residual_squares, self.terms, self.rows)

    @cached_property
    def influence_weights(self) -> Array:
        return self._chosen([fit.influence_weights for fit in self._fits], 2)

    @cached_property
    def residuals(self) -> Array:
        return self._chosen([fit.residuals for fit in self._fits], 1)

    @cached_property
    def basis(self) -> Array:
        """The chosen fit's basis, with columns of zeros up to the width of the largest."""
        widest, n = max(fit.terms for fit in self._fits), self.rows.n
        return self._chosen([join_columns([fit.basis, np.zeros((n, widest - fit.terms))]) for fit in self._fits], 2)


def series(
    y: Array | Mixture,
    x: Array,
    linear: Sequence[int],
    reported: Sequence[int],
    basis: Basis,
    degrees: Sequence[int] = (),
    errors: Errors = "hc0",
    rows: Rows | None = None,
    spanning: Callable[[Array], list[int]] | None = None,
) -> LinearFit:
    """Regress y on a constant, the `linear` columns of x and the basis. Several `degrees` are chosen among per sample.

    y (..., n) has been through the `rows`' transform, and x (..., n, k) has not. Their effects take the constant's place.
    `spanning` picks the terms to keep, by the first sample.
    """
    used = rows or Rows(x.shape[-2])

    def fitted(basis: Basis) -> LeastSquaresFit:
        design, contrast = series_design(x, linear, reported, basis)
        if used.effects is not None:
            design, contrast = design[..., 1:], contrast[..., 1:]
        design = used.transform(design)
        if spanning is not None:
            kept = spanning(design[0, 0])
            if np.delete(contrast, kept, axis=-1).any():
                raise Unavailable(
                    "the basis repeats a variable whose coefficient is wanted; lower `degree`, or name other `variables`"
                )
            design, contrast = design[..., kept], contrast[..., kept]
        fit = LeastSquaresFit(y, design, contrast, errors, used)
        fit.diagnostics = {"degree": np.array([[basis.degree]]), "terms": np.array([[fit.terms]])}
        return fit

    fits = [fitted(replace(basis, degree=degree)) for degree in degrees or [basis.degree]]
    return fits[0] if len(fits) == 1 else CrossValidatedFit(fits, degrees)
