"""What adding moments T·b changes in a GMM estimate, for many loadings T. Plain twin: `LinearMoments.minimise` per cell.

With the valid moments partialled out, let S be the Schur complement of Ω, G the residual Jacobian, r the residual
moments at θ₁, P = Σ₁G′ and K = S + GP. Then, with M = TKT′:

    θ₂ − θ₁ = PT′M⁻¹Tr,    J₂ − J₁ = r′T′M⁻¹Tr,    Σ₁ − Σ₂ = PT′M⁻¹TP′.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from estimators.gmm import lever
from estimators.kernels.compiling import kernel
from estimators.kernels.eigenvalue import largest_eigenvalue
from estimators.kernels.lanes import load, splat, store, whiten_lanes
from estimators.kernels.tiles import WIDTH, aligned, tiled
from estimators.linalg import Array, diagonal, inverse, join_columns, whiten
from estimators.sample import LinearMoments


@kernel
def _extend(
    k: Array, sides: Array, scales: Array, start: Array, used: Array, loadings: Array, first_loss: int, first_row: int,
    with_top: bool, scratch: tuple[Array, Array, Array, Array, Array], params: Array, scalars: Array, matrices: Array,
) -> None:  # fmt: skip
    matrix, scale, side, gain, work = scratch
    added, terms = used.shape
    last = side.shape[1] - 1
    for tile in range(len(k)):
        at = tile * WIDTH
        for cell in range(len(loadings)):
            for i in range(added):
                for j in range(i + 1):
                    entry = splat(0.0)
                    for a in range(terms):
                        for b in range(terms):
                            weight = loadings[cell, i, a] * loadings[cell, j, b]
                            entry += weight * load(k, (tile, used[i, a], used[j, b]))
                    store(matrix, (i, j), entry)
                entry = splat(0.0)
                for a in range(terms):
                    entry += loadings[cell, i, a] ** 2 * load(scales, (tile, used[i, a]))
                store(scale, (i,), entry)
                for column in range(last + 1):
                    entry = splat(0.0)
                    for a in range(terms):
                        entry += loadings[cell, i, a] * load(sides, (tile, used[i, a], column))
                    store(side, (i, column), entry)
            whiten_lanes(matrix, scale, side)
            for column in range(params.shape[1]):
                entry = load(start, (tile, column))
                for i in range(added):
                    entry += load(side, (i, column)) * load(side, (i, last))
                store(params, (cell, column, at), entry)
            entry, trace = load(start, (tile, params.shape[1])), splat(0.0)
            for i in range(added):
                entry += load(side, (i, last)) * load(side, (i, last))
            store(scalars, (0, cell, at), entry)
            for a in range(matrices.shape[1]):
                for b in range(matrices.shape[2]):
                    entry = splat(0.0)
                    for i in range(added):
                        entry += load(side, (i, first_row + a)) * load(side, (i, first_loss + b))
                    store(matrices, (cell, a, b, at), entry)
            for a in range(len(gain)):
                for b in range(0 if with_top else a, a + 1):
                    entry = splat(0.0)
                    for i in range(added):
                        entry += load(side, (i, first_loss + a)) * load(side, (i, first_loss + b))
                    store(gain, (a, b), entry)
                trace += entry
            store(scalars, (1, cell, at), trace)
            store(scalars, (2, cell, at), largest_eigenvalue(gain, trace, work) if with_top else splat(np.nan))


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
    """For a batch (replications,) and one weighting `omega`. `moments` holds the valid instruments, then the basis b."""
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
    first = valid.z @ lever(valid.zx, omega[:, :p, :p])
    slopes = inverse(omega[:, :p, :p]) @ omega[:, :p, p:]
    jacobian = moments.zx[:, p:] - slopes.mT @ valid.zx
    return join_columns([first, moments.z[..., p:] - valid.z @ slopes - first @ jacobian.mT])


class Extender:
    """A batch laid out for the kernel. The first `reported` coefficients are kept.

    `root` is F with Υ = F′F on them, or None for the identity. An extender `for_reach` has the basis in F's place.
    """

    def __init__(self, whole: Partialled, reported: int, root: Array | None = None, for_reach: bool = False) -> None:
        pull = whole.pull[..., :reported]
        second = [np.eye(pull.shape[-2])] if for_reach else [] if root is None else [pull @ root.T]
        self._k, self._scales = tiled(whole.k), tiled(whole.scales)
        self._sides = tiled(join_columns([pull, *second, whole.residual]))
        self._start = tiled(np.column_stack([whole.params[:, :reported], whole.objective]))
        self._shape, self._first_loss = (len(pull), reported), reported if second else 0
        self._losses = self._sides.shape[2] - 1 - self._first_loss

    def extend(self, loadings: Array, extras: Collection[Extra] = ()) -> Extension:
        """`loadings` is (cells, added moments, basis). Entries that are zero in every cell cost nothing."""
        (cells, added, _), (replications, reported) = loadings.shape, self._shape
        nonzero, padded = (loadings != 0).any(axis=0), len(self._k) * WIDTH
        used = np.ascontiguousarray(np.argsort(~nonzero, axis=1, kind="stable")[:, : max(nonzero.sum(axis=1).max(), 1)])
        first_row, rows, gains = (0, reported, 0) if "reach" in extras else (self._first_loss, 0, self._losses)
        scratch = (
            aligned(added, added, WIDTH),
            aligned(added, WIDTH),
            aligned(added, self._sides.shape[2], WIDTH),
            aligned(gains, gains, WIDTH),
            aligned(gains, WIDTH),
        )
        params, scalars = aligned(cells, reported, padded), aligned(3, cells, padded)
        matrices = aligned(cells, self._losses if "gain_matrix" in extras else rows, self._losses, padded)
        packed = np.ascontiguousarray(np.take_along_axis(loadings, used[None], axis=2))
        given = self._k, self._sides, self._scales, self._start, used, packed
        _extend(*given, self._first_loss, first_row, "top_gain" in extras, scratch, params, scalars, matrices)
        j_stat, gain, top_gain = scalars[..., :replications]
        matrix = np.moveaxis(matrices[..., :replications], -1, 1)
        return Extension(np.ascontiguousarray(params[..., :replications]).mT, j_stat, gain, top_gain, matrix)
