"""Koenker and Bassett's (1978) regression quantiles, solved exactly, with Powell's (1991) sandwich."""

from functools import cached_property

import numpy as np
from scipy import special

from estimators.failures import Note, failure
from estimators.fitting.fit import Errors, LinearFit
from estimators.models.rows import Rows
from estimators.numerics.columns import cross
from estimators.numerics.linalg import Array, dot, finite, inverse, matvec, triangular

#: Relative to their scale, slopes and residuals below this are rounding.
_ROUNDING = 1e-10
#: Numbers in the regressors of the samples that are solved together. More outgrow the cache.
_AT_A_TIME = 100_000
HEAPED = "over a tenth of the rows lie exactly on the fitted quantile, so there is no density for its standard errors"


def hall_sheather(probability: float, count: int | Array) -> Array:
    """How far either side of a probability to look for the density at its quantile, among `count` draws.

    It is Hall and Sheather's (1988) bandwidth for a 95% interval, cut so that it stays inside (0, 1).
    """
    z = special.ndtri(probability)
    squared_density = np.exp(-(z**2)) / (2 * np.pi)
    reach = (special.ndtri(0.975) ** 2 * 1.5 * squared_density / (2 * z**2 + 1) / count) ** (1 / 3)
    return np.asarray(np.minimum(reach, 0.9 * min(probability, 1 - probability)))


def _entering_row(residuals: Array, slopes: Array, quantile: float) -> Array:
    """The row (s,) that is fitted exactly at the t which minimises the check loss of residuals − t·slopes, each (s, n).

    That t is a quantile of residuals / slopes, weighted by |slopes|.
    """
    sizes = np.abs(slopes)
    order = np.argsort(residuals / slopes, axis=1)
    passed = np.cumsum(np.take_along_axis(sizes, order, axis=1), axis=1)
    needed = passed[:, -1] / 2 + (quantile - 0.5) * slopes.sum(axis=1)
    return np.asarray(order[np.arange(len(order)), (passed >= needed[:, None]).argmax(axis=1)])


def _simplex(y: Array, q: Array, quantile: float) -> Array:
    """The k rows (s, k) that the regression quantile of y (s, n) on orthonormal q (s, k, n) passes through; −1 on failure.

    It is the simplex method with Barrodale and Roberts's (1973) long steps, along the steepest edge. Row j of `edges`
    is the change of the coefficients that moves the fit at the j-th of those rows by 1, and leaves it at the others.
    """
    count, k, n = q.shape
    found, live = np.full((count, k), -1), np.arange(count)
    basis, edges, residuals = found.copy(), np.tile(np.eye(k), (count, 1, 1)), y.copy()
    for step in range(k + 10 * n):
        each, leaving = np.arange(len(live)), np.full(len(live), step)
        # The first k steps take in one row each, and the later ones exchange a row.
        if step >= k:
            signs = quantile - (residuals < 0)
            signs[each[:, None], basis] = 0
            pull = matvec(edges, matvec(q, signs))
            descent = np.maximum(pull - (1 - quantile), -quantile - pull) / np.sqrt(dot(edges, edges))
            goes_on = descent.max(axis=1) > _ROUNDING
            found[live[~goes_on]] = basis[~goes_on]
            if not goes_on.any():
                break
            leaving = descent.argmax(axis=1)
            if not goes_on.all():
                live, basis, edges, residuals, q, leaving = (
                    part[goes_on] for part in (live, basis, edges, residuals, q, leaving)
                )
                each = np.arange(len(live))
        edge = edges[each, leaving]
        slopes = matvec(q.mT, edge)
        slopes *= np.abs(slopes) > _ROUNDING * np.sqrt(dot(edge, edge))[:, None]
        row = basis[each, leaving] = _entering_row(residuals, slopes, quantile)
        residuals -= (residuals[each, row] / slopes[each, row])[:, None] * slopes
        edge = edge / slopes[each, row, None]
        edges -= matvec(edges, q[each, :, row])[..., None] * edge[:, None]
        edges[each, leaving] = edge
    return found


def regression_quantile(y: Array, x: Array, quantile: float) -> tuple[Array, Array]:
    """The coefficients (s, k) that minimise the check loss of y (s, n) on x (s, n, k), and each row's score (s, n).

    The score is τ − 1(residual < 0), and 0 in the k rows that the fit passes through.
    """
    q, r_inverse = triangular(x)
    least_squares = matvec(q.mT, y)
    residuals = y - matvec(q, least_squares)
    params, scores = np.full(least_squares.shape, np.nan), np.full(y.shape, np.nan)
    usable = np.flatnonzero(finite(r_inverse, 2) & finite(residuals, 1))
    q, residuals, each = q[usable], residuals[usable], np.arange(len(usable))[:, None]
    # Ties would let the simplex stall. They are broken to find the rows, through which the data themselves are fitted.
    scale = np.median(np.abs(residuals), axis=1, keepdims=True) + 1e-3 * np.abs(residuals).mean(axis=1, keepdims=True)
    untied = residuals + 10 * _ROUNDING * (scale + 1e-290) * np.random.default_rng(0).uniform(-1, 1, y.shape[1])
    with np.errstate(all="ignore"):
        basis = _simplex(untied, np.ascontiguousarray(q.mT), quantile)
    through = np.where(basis[..., None] < 0, np.nan, q[each, basis])
    steps = np.linalg.solve(through, np.stack([residuals[each, basis], untied[each, basis]], axis=-1))
    params[usable] = matvec(r_inverse[usable], least_squares[usable] + steps[..., 0])
    scores[usable] = quantile - (untied < matvec(q, steps[..., 1]))
    scores[usable[:, None], basis] = 0
    return params, scores


class QuantileFit(LinearFit):
    """The regression quantile of y (..., n) on x (..., n, k). Both have been multiplied by the root of the rows' weights.

    Its `residuals` are the check loss's scores, since those make its influence.
    """

    plain_residuals = False

    def __init__(self, y: Array, x: Array, quantile: float, errors: Errors, rows: Rows, has_copies: bool) -> None:
        """With `has_copies`, as in a resample, ties are no sign of a heaped outcome."""
        (n, k), batch = x.shape[-2:], np.broadcast_shapes(y.shape[:-1], x.shape[:-2])
        self._y, self._x, self._quantile = y, x, quantile
        self._roots = np.ones(n) if rows.weights is None else np.sqrt(rows.weights)
        # The check loss is linear in a row's scale, so it takes the whole weight.
        flat_y = np.broadcast_to(y * self._roots, (*batch, n)).reshape(-1, n)
        flat_x = np.broadcast_to(x * self._roots[..., None], (*batch, n, k)).reshape(-1, n, k)
        step = max(1, _AT_A_TIME // (n * k))
        parts = [
            regression_quantile(flat_y[start : start + step], flat_x[start : start + step], quantile)
            for start in range(0, len(flat_y), step)
        ]
        params, scores = (np.concatenate(each).reshape(*batch, -1) for each in zip(*parts, strict=True))
        super().__init__(params, rows, errors, [failure(params, "singular fit: the regressors are collinear")])
        self.residuals = scores * self._roots
        self._is_heaped = np.zeros(batch, dtype=bool)
        if not has_copies:
            sizes = np.abs(self._deviations)
            ties = (sizes <= _ROUNDING * sizes.mean(axis=-1, keepdims=True)).sum(axis=-1) - k
            self._is_heaped = ties > n / 10
            self.notes.append(Note(HEAPED, self._is_heaped, fatal=False))

    @cached_property
    def _deviations(self) -> Array:
        return np.asarray((self._y - matvec(self._x, self.params)) / self._roots)

    @cached_property
    def influence_factors(self) -> tuple[Array, Array]:
        """x and (Σ fxx′)⁻¹, with each row's density f from Epanechnikov's kernel and the window of Koenker (2005, 3.4.2)."""
        deviations, reach = self._deviations, hall_sheather(self._quantile, self.rows.n)
        quartiles = np.quantile(deviations, [0.25, 0.75], axis=-1)
        spread = np.minimum(deviations.std(axis=-1), (quartiles[1] - quartiles[0]) / 1.34)[..., None]
        window = spread * (special.ndtri(self._quantile + reach) - special.ndtri(self._quantile - reach))
        density = 0.75 * np.maximum(1 - (deviations / window) ** 2, 0) / window
        bread = inverse(cross(self._x * density[..., None], self._x))
        return self._x, np.where(self._is_heaped[..., None, None], np.nan, bread)
