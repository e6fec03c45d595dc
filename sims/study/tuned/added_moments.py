"""What adding moments T·b changes in a GMM estimate, for many loadings T on one basis b.

With the valid moments partialled out, let S be the Schur complement of Ω, G the residual Jacobian, r the residual
moments at θ₁, P = Σ₁G′ and K = S + GP. Then, with M = TKT′:

    θ₂ − θ₁ = PT′M⁻¹Tr,    J₂ − J₁ = r′T′M⁻¹Tr,    Σ₁ − Σ₂ = PT′M⁻¹TP′.
"""

from collections.abc import Collection
from typing import Literal, NamedTuple

import numpy as np

from estimators.fitting.gmm import sensitivity
from estimators.models.linear_moments import LinearMoments
from estimators.numerics.linalg import (
    SINGULAR,
    Array,
    diagonal,
    eigenvalues,
    gram,
    inverse,
    join_columns,
    matvec,
    whiten,
)
from estimators.speed import accelerated

Extra = Literal["top_gain", "gain_matrix", "reach"]


class Extension(NamedTuple):
    """For each cell and replication: θ₂, J₂, and the trace and largest eigenvalue of A = Υ(Σ₁ − Σ₂).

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


@accelerated
def with_added_moments(
    k: Array, scales: Array, sides: Array, start: Array, loadings: Array, rows: range, columns: range,
    with_top: bool, with_matrix: bool,
) -> tuple[Array, ...]:  # fmt: skip
    """The fields of an `Extension`. Each is made of entries of W′T′M⁻¹TW, for the `sides` W, whose last column is r.

    `start` holds θ₁ and then J₁. The `rows` and `columns` pick the matrix. Without `with_top` or `with_matrix`, those
    two fields may hold anything.
    """
    loadings = loadings[:, None]
    middle = loadings @ k @ loadings.mT
    # An added moment that the valid ones span has only rounding left of its variance.
    is_spanned = np.any(diagonal(middle) <= SINGULAR * matvec(loadings**2, scales), axis=-1, keepdims=True)
    forms = gram(whiten(np.where(is_spanned[..., None], np.nan, middle), loadings @ sides))
    matrix = forms[..., rows, :][..., columns]
    trace = diagonal(matrix).sum(axis=-1)
    params = start[:, :-1] + forms[..., -1, : start.shape[1] - 1]
    return params, start[:, -1] + forms[..., -1, -1], trace, eigenvalues(matrix)[..., -1] if with_top else trace, matrix


def extend(
    whole: Partialled, loadings: Array, reported: int, root: Array | None, extras: Collection[Extra]
) -> Extension:
    """The GMM fit of the first `reported` coefficients with each cell's moments added, for `loadings` (cells, added, basis).

    `root` is F with Υ = F′F on those coefficients, or None for the identity.
    """
    pull = whole.pull[..., :reported]
    second = [] if root is None else [pull @ root.T]
    if "reach" in extras:
        second = [np.eye(pull.shape[-2])]
    sides, start = (
        join_columns([pull, *second, whole.residual]),
        np.column_stack([whole.params[:, :reported], whole.objective]),
    )
    columns = range(reported if second else 0, sides.shape[-1] - 1)
    rows = range(reported) if "reach" in extras else columns
    wanted = "top_gain" in extras, "gain_matrix" in extras or "reach" in extras
    return Extension(*with_added_moments(whole.k, whole.scales, sides, start, loadings, rows, columns, *wanted))
