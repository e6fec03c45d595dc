"""What adding moments T·b changes in a GMM estimate, for many loadings T. Plain twin: `LinearMoments.minimise` per cell.

With the valid moments partialled out, let S be the Schur complement of Ω, G the residual Jacobian, r the residual
moments at θ₁, P = Σ₁G′ and K = S + GP. Then, with M = TKT′:

    θ₂ − θ₁ = PT′M⁻¹Tr,    J₂ − J₁ = r′T′M⁻¹Tr,    Σ₁ − Σ₂ = PT′M⁻¹TP′.
"""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from estimators.fitting.gmm import sensitivity
from estimators.kernels.compiler.memory import Indices, Scalars, Strided, Tiles, in_memory, local
from estimators.kernels.compiler.simd import Simd, loop, span, tiles_of, total
from estimators.kernels.compiler.tiles import WIDTH, aligned, tiled
from estimators.kernels.compiler.unrolling import Unrolled
from estimators.kernels.eigenvalue import largest_eigenvalue
from estimators.kernels.factor import Factor
from estimators.models.linear_moments import LinearMoments
from estimators.numerics.linalg import Array, diagonal, inverse, join_columns, whiten

#: Neighbouring cells of a grid often differ in so many last moments alone.
_LAST_MOMENTS = 2


@Unrolled
def _extend(
    k: Tiles, sides: Tiles, scales: Tiles, start: Tiles, used: Indices, loadings: Scalars, is_new: Indices,
    params: Strided, scalars: Strided, matrices: Strided, first_loss: int, first_row: int, gains: int, with_top: bool,
) -> None:  # fmt: skip
    """Every result is an entry of W′T′M⁻¹TW, for the `sides` W, and so a sum over the added moments.

    The sum over the leading ones is kept from the cell before, unless `is_new` says that their loadings differ.
    """
    (cells, added, terms), reported, last = loadings.shape, params.shape[1], sides.shape[2] - 1
    leading, (rows, columns) = max(added - _LAST_MOMENTS, 0), matrices.shape[1:3]
    solved, kept, forms = in_memory(added, last + 1), in_memory(last + 1, last + 1), local(last + 1, last + 1)

    def wanted() -> Iterator[tuple[Any, Iterable[Any]]]:
        """Each row of those entries, with its columns."""
        yield last, span(reported)
        yield last, [last]
        for a in span(first_row + rows, first_row):
            yield a, span(first_loss + columns, first_loss)
        for a in span(first_loss + gains, first_loss):
            yield a, span(a + 1, first_loss if with_top else a)

    for tile, at in tiles_of(params.shape[-1]):
        for cell in loop(cells):

            def mixed(i: Any, of_basis: Callable[[Any], Simd]) -> Simd:
                return total(span(terms), lambda a: loadings[cell, i, a] * of_basis(used[i, a]))

            def scale(i: Any) -> Simd:
                return total(
                    span(terms), lambda a: loadings[cell, i, a] * loadings[cell, i, a] * scales[tile, used[i, a]]
                )

            def add_moments(first: int, stop: int, before: Any, after: Any) -> None:
                for i in span(stop, first):
                    factor.add_row(i)
                    for column in span(last + 1):
                        factor.substitute(solved, i, column, mixed(i, lambda a: sides[tile, a, column]))
                scaled = local(added)
                for a, some in wanted():
                    for i in span(stop, first):
                        scaled[i] = solved[i, a] * factor.inverse[i]
                    for b in some:
                        so_far = 0.0 if before is None else before[a, b]
                        after[a, b] = total(span(stop, first), lambda i: scaled[i] * solved[i, b], so_far)

            def entry(i: Any, j: Any) -> Simd:
                return mixed(i, lambda a: mixed(j, lambda b: k[tile, a, b]))

            for out in (params, scalars):  # each cell's results lie far from the last one's
                for column in span(out.shape[1]):
                    out.prefetch((cell + 2, column, at))
            factor = Factor(added, entry, scale, by_rows=True)
            for _ in loop(is_new[cell]):
                add_moments(0, leading, None, kept)
            add_moments(leading, added, kept, forms)

            for column in span(reported):
                params[cell, column, at] = start[tile, column] + forms[last, column]
            scalars[cell, 0, at] = start[tile, reported] + forms[last, last]
            for a in span(rows):
                for b in span(columns):
                    matrices[cell, a, b, at] = forms[first_row + a, first_loss + b]
            gain = local(gains, gains)
            for a in span(gains):
                for b in span(a + 1, 0 if with_top else a):
                    gain[a, b] = forms[first_loss + a, first_loss + b]
            trace = scalars[cell, 1, at] = total(span(gains), lambda a: gain[a, a])
            if with_top:
                scalars[cell, 2, at] = largest_eigenvalue(gain, gains, trace)


Extra = Literal["top_gain", "gain_matrix", "reach"]


@dataclass(frozen=True)
class Extension:
    """Per cell and replication: θ₂, J₂, and the trace and largest eigenvalue of A = Υ(Σ₁ − Σ₂).

    `matrix` is F(Σ₁ − Σ₂)F′ for the extra `gain_matrix`. For `reach` it is PT′M⁻¹T, which turns r into θ₂ − θ₁.
    """

    params: Array
    j_stat: Array
    gain: Array
    top_gain: Array
    matrix: Array


class Partialled(NamedTuple):
    """All that does not depend on T, per replication: K, P′, r, the basis's own scale, θ₁, J₁ and Σ₁."""

    k: Array
    pull: Array
    residual: Array
    scales: Array
    params: Array
    objective: Array
    bread: Array


def partial_out(moments: LinearMoments, valid: LinearMoments, omega: Array) -> Partialled:
    """Partial the valid moments out of the basis b, for a batch (replications,) and one weighting `omega`.

    `moments` holds the valid instruments, then the basis.
    """
    p = valid.z.shape[-1]
    first = valid.minimise(omega[:, :p, :p])
    rest = join_columns([omega[:, :, p:], moments.zx, moments.total(first.params)[..., None]])
    white = whiten(omega[:, :p, :p], rest[:, :p])
    basis = omega.shape[-1] - p
    rest = rest[:, p:] - white[..., :basis].mT @ white
    schur, jacobian, residual = rest[..., :basis], rest[..., basis:-1], rest[..., -1:]
    pull = jacobian @ first.bread
    k, scales = schur + pull @ jacobian.mT, diagonal(omega)[:, p:]
    return Partialled(k, pull, residual, scales, first.params, first.objective, first.bread)


def partialled_rows(moments: LinearMoments, valid: LinearMoments, omega: Array) -> Array:
    """(replications, n, k + basis): the rows whose sums, times the errors, are θ₁ − θ and r."""
    p = valid.z.shape[-1]
    first = valid.z @ sensitivity(valid.zx, omega[:, :p, :p])
    slopes = inverse(omega[:, :p, :p]) @ omega[:, :p, p:]
    jacobian = moments.zx[:, p:] - slopes.mT @ valid.zx
    return join_columns([first, moments.z[..., p:] - valid.z @ slopes - first @ jacobian.mT])


class Extender:
    """A batch laid out for the kernel. The first `reported` coefficients are kept.

    `root` is F with Υ = F′F on them, or None for the identity. An extender `for_reach` has the basis in F's place.
    """

    def __init__(self, whole: Partialled, reported: int, root: Array | None = None, for_reach: bool = False) -> None:
        pull = whole.pull[..., :reported]
        if for_reach:
            second = [np.eye(pull.shape[-2])]
        elif root is None:
            second = []
        else:
            second = [pull @ root.T]
        self._k, self._scales = tiled(whole.k), tiled(whole.scales)
        self._sides = tiled(join_columns([pull, *second, whole.residual]))
        self._start = tiled(np.column_stack([whole.params[:, :reported], whole.objective]))
        self._shape, self._first_loss = (len(pull), reported), reported if second else 0
        self._losses = self._sides.shape[2] - 1 - self._first_loss

    def extend(self, loadings: Array, extras: Collection[Extra] = ()) -> Extension:
        """The GMM fit with each cell's moments added, for `loadings` (cells, added moments, basis).

        Entries that are zero in every cell cost nothing.
        """
        cells, (replications, reported) = len(loadings), self._shape
        nonzero, padded = (loadings != 0).any(axis=0), max(replications, WIDTH)
        used = np.ascontiguousarray(np.argsort(~nonzero, axis=1, kind="stable")[:, : max(nonzero.sum(axis=1).max(), 1)])
        first_row, rows, gains = (0, reported, 0) if "reach" in extras else (self._first_loss, 0, self._losses)
        params, scalars = aligned(cells, reported, padded), aligned(3, cells, padded)
        matrices = aligned(cells, self._losses if "gain_matrix" in extras else rows, self._losses, padded)
        packed = np.ascontiguousarray(np.take_along_axis(loadings, used[None], axis=2))
        is_new = np.append(1, np.diff(packed[:, :-_LAST_MOMENTS], axis=0).any(axis=(1, 2)))
        given = self._k, self._sides, self._scales, self._start, used, packed, is_new
        found = params, scalars.swapaxes(0, 1), matrices
        _extend(*given, *found, self._first_loss, first_row, gains, "top_gain" in extras)
        j_stat, gain, top_gain = scalars[..., :replications]
        matrix = np.moveaxis(matrices[..., :replications], -1, 1)
        return Extension(params[..., :replications].mT, j_stat, gain, top_gain, matrix)
