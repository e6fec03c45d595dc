"""What adding moments T·b changes in a GMM estimate, for many loadings T. Plain twin: `LinearMoments.minimise` per cell.

With the valid moments partialled out, let S be the Schur complement of Ω, G the residual Jacobian, r the residual
moments at θ₁, P = Σ₁G′ and K = S + GP. Then, with M = TKT′:

    θ₂ − θ₁ = PT′M⁻¹Tr,    J₂ − J₁ = r′T′M⁻¹Tr,    Σ₁ − Σ₂ = PT′M⁻¹TP′.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimators.kernels.eigenvalue import largest_eigenvalue
from estimators.kernels.lanes import WIDTH, aligned, load, splat, store, whiten_lanes
from estimators.linalg import Array, diagonal, join_columns, kernel, whiten
from estimators.sample import LinearMoments


@kernel
def _extend(
    k: Array, sides: Array, scales: Array, start: Array, used: Array, loadings: Array, first_loss: int, with_top: bool,
    scratch: tuple[Array, Array, Array, Array, Array], params: Array, scalars: Array,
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
            for a in range(len(gain)):
                for b in range(0 if with_top else a, a + 1):
                    entry = splat(0.0)
                    for i in range(added):
                        entry += load(side, (i, first_loss + a)) * load(side, (i, first_loss + b))
                    store(gain, (a, b), entry)
                trace += entry
            store(scalars, (1, cell, at), trace)
            store(scalars, (2, cell, at), largest_eigenvalue(gain, trace, work) if with_top else splat(np.nan))


def _tiled(array: Array) -> Array:
    """(replications, ...) as (tiles, ..., WIDTH); the last tile repeats its last replication."""
    padded = array[np.minimum(np.arange(-(-len(array) // WIDTH) * WIDTH), len(array) - 1)]
    moved = np.moveaxis(padded.reshape(-1, WIDTH, *array.shape[1:]), 1, -1)
    out = aligned(*moved.shape)
    out[...] = moved
    return out


@dataclass(frozen=True)
class Extension:
    """Per cell and replication: θ₂, J₂, and the trace and largest eigenvalue of A = Υ(Σ₁ − Σ₂)."""

    params: Array
    j_stat: Array
    gain: Array
    top_gain: Array


class Partialled(NamedTuple):
    """All that does not depend on T, per replication: K, [P, r], the basis's own scale, θ₁ and J₁."""

    k: Array
    sides: Array
    scales: Array
    params: Array
    objective: Array


def partial_out(
    moments: LinearMoments, valid: LinearMoments, omega: Array, reported: int, loss_root: Array | None
) -> Partialled:
    """For a batch (replications,) and one weighting `omega`. `moments` holds the valid instruments, then the basis b.

    The first `reported` coefficients are kept; `loss_root` is F with Υ = F′F on them, or None for the identity.
    """
    p = valid.z.shape[-1]
    first = valid.minimise(omega[:, :p, :p])
    rest = join_columns([omega[:, :, p:], moments.zx, moments.total(first.params)[..., None]])
    white = whiten(omega[:, :p, :p], rest[:, :p])
    basis = omega.shape[-1] - p
    rest = rest[:, p:] - white[..., :basis].mT @ white
    schur, jacobian, residual = rest[..., :basis], rest[..., basis:-1], rest[..., -1:]
    lever = jacobian @ first.bread
    sides = [lever[..., :reported]] + ([] if loss_root is None else [lever[..., :reported] @ loss_root.T])
    k, scales = schur + lever @ jacobian.mT, diagonal(omega)[:, p:]
    return Partialled(k, join_columns([*sides, residual]), scales, first.params[:, :reported], first.objective)


class Extender:
    """Consecutive batches of replications, laid out for the kernel."""

    def __init__(self, batches: Sequence[Partialled]) -> None:
        whole = Partialled(*map(np.concatenate, zip(*batches, strict=True)))
        self._k, self._sides, self._scales = _tiled(whole.k), _tiled(whole.sides), _tiled(whole.scales)
        self._start, self._shape = _tiled(np.column_stack([whole.params, whole.objective])), whole.params.shape
        reported, columns = self._shape[1], whole.sides.shape[-1] - 1
        self._first_loss = 0 if columns == reported else reported
        self._losses = columns - self._first_loss

    def extend(self, loadings: Array, with_top: bool) -> Extension:
        """`loadings` is (cells, added moments, basis). Entries that are zero in every cell cost nothing."""
        cells, added, _ = loadings.shape
        replications, reported = self._shape
        nonzero = (loadings != 0).any(axis=0)
        used = np.ascontiguousarray(np.argsort(~nonzero, axis=1, kind="stable")[:, : max(nonzero.sum(axis=1).max(), 1)])
        scratch = (
            aligned(added, added, WIDTH),
            aligned(added, WIDTH),
            aligned(added, self._sides.shape[2], WIDTH),
            aligned(self._losses, self._losses, WIDTH),
            aligned(self._losses, WIDTH),
        )
        params, scalars = aligned(cells, reported, len(self._k) * WIDTH), aligned(3, cells, len(self._k) * WIDTH)
        packed = np.ascontiguousarray(np.take_along_axis(loadings, used[None], axis=2))
        given = self._k, self._sides, self._scales, self._start, used, packed
        _extend(*given, self._first_loss, with_top, scratch, params, scalars)
        return Extension(np.ascontiguousarray(params[..., :replications]).mT, *scalars[..., :replications])
