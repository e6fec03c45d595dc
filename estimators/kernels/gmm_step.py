"""GMM with Ω at any estimate, for WIDTH samples at once. Plain twin: `MomentConditions.step_at`."""

import math
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from estimators.kernels.compiler.memory import Memory, Scalars, Tiles, in_memory, local, packed_place
from estimators.kernels.compiler.simd import Simd, if_above, loop, span, total
from estimators.kernels.compiler.tiles import WIDTH, aligned, tiled, untiled
from estimators.kernels.compiler.unrolling import Unrolled
from estimators.kernels.factor import SINGULAR, Band, Factor
from estimators.models.moments import Minimum
from estimators.numerics.linalg import Array

Entry = Callable[[Any, Any], Simd]


def omega_at(terms: Memory, sample: Any, twice: Simd, square: Simd, i: Any, j: Any) -> Any:
    """An entry of A − 2tB + t²C, given 2t and t²."""
    place = packed_place(i, j)
    return terms[sample, 0, place] - twice * terms[sample, 1, place] + square * terms[sample, 2, place]


def factor_at(terms: Memory, sample: Any, t: Simd, omega: Entry, size: int, band: Band) -> Factor:
    """The factors of Ω at t. Pivots are judged against A + t²C, since what −2tB leaves of it may be mere rounding."""

    def before_cancelling(i: Any) -> Any:
        return terms[sample, 0, packed_place(i, i)] + t * t * terms[sample, 2, packed_place(i, i)]

    return Factor(size, omega, before_cancelling, band)


def gmm_step(
    factor: Factor, k: int, moment: Callable[[Any], Simd], slope: Entry, centring: Simd
) -> tuple[Any, Simd, Any]:
    """The step to the minimiser, the minimum and the bread, from the `factor` of uncentred Ω. `centring` is 1/n, or else 0.

    Centring Ω itself would fill the zeros of a band, so Sherman and Morrison's formula takes its place:
    (Ω − gg′/n)⁻¹ = Ω⁻¹ + Ω⁻¹gg′Ω⁻¹ / (n − g′Ω⁻¹g).
    """
    size = factor.size
    sides, forms = local(size, k + 1), in_memory(k + 1, k + 1)
    for i in span(size):
        sides[i, k] = moment(i)
        for a in span(k):
            sides[i, a] = slope(i, a)
    solved = factor.forward(k + 1, lambda i, column: sides[i, column])
    for a in span(k + 1):
        weighted = factor.scaled(solved, a)
        for b in span(k + 1, a):
            forms[a, b] = total(span(size), lambda i: weighted[i] * solved[i, b])
    left = 1.0 - centring * forms[k, k]
    share = if_above(left, SINGULAR, centring / left, np.nan)

    def centred(a: Any, b: Any) -> Any:
        return forms[a, b] + share * forms[a, k] * forms[b, k]

    bread, step = Factor(k, lambda a, b: centred(b, a)).inverted(), local(k)
    for a in span(k):
        step[a] = total(span(k), lambda b: bread[a, b] * centred(b, k))

    def rest(i: Any) -> Any:
        residual = total(span(k), lambda a: step[a] * solved[i, a], solved[i, k], -1)
        return residual * residual * factor.inverse[i]

    along = total(span(k), lambda a: step[a] * forms[a, k], forms[k, k], -1)
    return step, total(span(size), rest, share * along * along), bread


@Unrolled
def _of_scalar(terms: Tiles, level: Tiles, slope: Tiles, at: Tiles, centring: Scalars, band: Band, out: Tiles) -> None:
    for tile in loop(out.shape[0]):
        t = at[tile, 0]

        def omega(i: Any, j: Any) -> Any:
            for term in range(3):  # the processor cannot foresee the order in which the entries are read
                terms.prefetch((tile + 1, term, packed_place(i, j)))
            return omega_at(terms, tile, 2.0 * t, t * t, i, j)

        moment, jacobian = (lambda i: level[tile, i] - t * slope[tile, i]), (lambda i, _: slope[tile, i])
        factor = factor_at(terms, tile, t, omega, level.shape[1], band)
        step, out[tile, 1], bread = gmm_step(factor, 1, moment, jacobian, centring[0])
        out[tile, 0], out[tile, 2] = t + step[0], bread[0, 0]


class ScalarGmm:
    """Linear GMM in one parameter, with Ω at any estimate.

    At θ = origin + t the moments sum to level − t·slope, and Ω is A − 2tB + t²C for the packed `terms` A, B and C,
    which are zero outside the `band`.
    """

    def __init__(self, origin: Array, terms: Array, level: Array, slope: Array, n: int, band: Band) -> None:
        self._origin, self.batch, self._n, self._band = origin, terms.shape[:-2], n, band
        self._laid = [self._tiled(terms, 2), self._tiled(level, 1), self._tiled(slope, 1)]
        self._found: dict[Hashable, Minimum] = {}

    def _tiled(self, array: Array, core: int) -> Array:
        shape = array.shape[array.ndim - core :]
        return tiled(np.broadcast_to(array, self.batch + shape).reshape(-1, *shape))

    def minimum(self, at: Array, centred: bool) -> Minimum:
        """The GMM minimum with Ω at `at` (..., 1). It is kept, as fits and covariances often ask for the same one."""
        key = at.shape, at.tobytes(), centred
        if key not in self._found:
            self._found[key] = self._minimum(at, centred)
        return self._found[key]

    def _minimum(self, at: Array, centred: bool) -> Minimum:
        t = self._tiled(at - self._origin, 1)
        out = aligned(len(t), 3, WIDTH)
        _of_scalar(*self._laid, t, np.array([centred / self._n]), self._band, out)
        step, objective, bread = untiled(out, math.prod(self.batch)).T.reshape(3, *self.batch)
        return Minimum(self._origin + step[..., None], objective, bread[..., None, None])
