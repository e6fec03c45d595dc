"""The kernel of `with_added_moments`, in `sims/study/tuned/added_moments.py`."""

import numpy as np

from estimators.kernels.arrays import as_rows, for_reading, from_rows
from estimators.kernels.compiling import inlined, inner_kernel, lean_kernel
from estimators.kernels.eigenvalues import largest_eigenvalue, rows_of_work
from estimators.kernels.lanes import add_products, factor_row, fill, lanes_for, load, new_lanes, store, substitute
from estimators.numerics.linalg import SINGULAR, Array

#: Neighbouring cells of a grid often differ in so many last moments alone.
_LAST = 2


@inlined
def _mix(out: Array, rows: Array, used: Array, weights: Array) -> None:
    """Fills `out` with Σ weights[a]·rows[used[a]], two rows at a time. They are even in number."""
    for a in range(0, len(used), 2):
        u, v, first, second = weights[a], weights[a + 1], rows[used[a]], rows[used[a + 1]]
        for r in range(len(out)):
            out[r] = u * first[r] + v * second[r] + (out[r] if a else 0.0)


@inner_kernel
def _add_moment(
    i: int, k: Array, scales: Array, sides: Array, used: Array, loadings: Array, low: Array, work: Array, starts: Array,
    pairs: Array, products: Array,
) -> None:  # fmt: skip
    """Row i of the Cholesky factor L of M = TKT′, in `low`, and entry i of each column of L⁻¹TW, in the rows below that."""
    (added, terms), basis, least = used.shape, len(scales), work[0]
    for j in range(i + 1):
        for a in range(terms):
            for b in range(terms):
                pairs[a * terms + b] = used[i, a] * basis + used[j, b]
                products[a * terms + b] = loadings[i, a] * loadings[j, b]
        _mix(low[i, j], k, pairs, products)
    for a in range(terms):
        products[a] = SINGULAR * loadings[i, a] ** 2
    _mix(least, scales, used[i], products)
    factor_row(low, i, starts, least)
    for column in range(len(sides) // basis):
        _mix(low[added + column, i], sides[column * basis :], used[i], loadings[i])
        substitute(low[added + column], low, starts, i, i + 1)


@inlined
def _form(out: Array, kept: Array, left: Array, right: Array) -> None:
    """Fills `out` with an entry of W′T′M⁻¹TW: the part that is `kept`, and that of the last two moments."""
    i, j = len(left) - 1, max(len(left) - 2, 0)
    share = 1.0 if j < i else 0.0
    for r in range(len(out)):
        out[r] = kept[r] + left[i, r] * right[i, r] + share * left[j, r] * right[j, r]


@lean_kernel
def _extend(
    given: tuple[Array, ...], held: tuple[Array, ...], used: Array, loadings: Array, first_new: Array, wanted: Array,
    low: Array, kept: Array, forms: Array, work: Array, spare: tuple[Array, Array, Array],
    estimates: Array, scalars: Array, matrices: Array,
) -> None:  # fmt: skip
    """`wanted` lists the entries of the form: first the last row's, with J last, and then those of the matrix.

    The moments before `first_new` are those of the cell before, and so are their rows of `low` and their `kept` sums.
    """
    (cells, added, _), reported, (rows, columns, lanes) = loadings.shape, estimates.shape[1], forms.shape
    (k, scales, sides, start), leading, trace, top = held, max(added - _LAST, 0), work[-1], work[-2]
    for at in range(0, estimates.shape[-1], lanes):
        for part in range(4):
            load(given[part], at, held[part])
        for cell in range(cells):
            for i in range(first_new[cell], added):
                _add_moment(i, k, scales, sides, used, loadings[cell], low, work, *spare)
            for entry in range(len(wanted)):
                left, right = low[added + wanted[entry, 0]], low[added + wanted[entry, 1]]
                if first_new[cell] < leading or cell == 0:
                    store(start[entry], 0, kept[entry])
                    add_products(kept[entry], 1.0, left, right, 0, leading)
                if entry < reported:
                    out = estimates[cell, entry, at : at + lanes]
                elif entry == reported:
                    out = scalars[0, cell, at : at + lanes]
                else:
                    out = forms[wanted[entry, 2], wanted[entry, 3]]
                _form(out, kept[entry], left, right)
            for a in range(matrices.shape[1]):
                store(forms[a // columns, a % columns], at, matrices[cell, a])
            fill(trace, 0.0)
            for a in range(min(rows, columns)):
                for r in range(lanes):
                    trace[r] += forms[a, a, r]
            store(trace, at, scalars[1, cell])
            if len(scalars) > 2:
                largest_eigenvalue(forms, rows, trace, work, top)
                store(top, at, scalars[2, cell])


def with_added_moments(
    k: Array, scales: Array, sides: Array, start: Array, loadings: Array, rows: range, columns: range,
    with_top: bool, with_matrix: bool,
) -> tuple[Array, ...]:  # fmt: skip
    """Loadings that are zero in every cell cost nothing."""
    (count, _, width), cells, reported = sides.shape, len(loadings), start.shape[1] - 1
    nonzero = (loadings != 0).any(axis=0)
    terms = max(nonzero.sum(axis=1).max(), 1)
    used = np.argsort(~nonzero, axis=1, kind="stable")[:, :terms]
    packed = np.take_along_axis(loadings, used[None], axis=2)
    if terms % 2:
        used, packed = np.hstack([used, used[:, :1]]), np.concatenate([packed, 0 * packed[..., :1]], axis=2)
    differs = np.any(np.diff(packed, axis=0, prepend=np.nan) != 0, axis=2)
    first_new = np.where(np.any(differs, axis=1), np.argmax(differs, axis=1), len(used))
    block = [
        (a, b, i, j)
        for i, a in enumerate(rows)
        for j, b in enumerate(columns)
        if with_matrix or i == j or (with_top and j < i)
    ]
    wanted = np.array([(width - 1, b, 0, 0) for b in (*range(reported), width - 1)] + block)
    estimates, scalars = np.empty((cells, reported, count)), np.empty((2 + with_top, cells, count))
    matrices, lanes = np.empty((cells, len(rows) * len(columns) * with_matrix, count)), lanes_for(count)
    given = tuple(as_rows(each, each.ndim - 1)[0] for each in (k, scales, sides.mT, start))
    held = (*(new_lanes(len(each), lanes) for each in given[:3]), new_lanes(len(wanted), lanes))
    low, kept = new_lanes(len(used) + width, len(used), lanes), new_lanes(len(wanted), lanes)
    forms, work = new_lanes(len(rows), len(columns), lanes), new_lanes(rows_of_work(len(rows)) + 2, lanes)
    spare = np.zeros(len(used), np.int64), np.empty(used.shape[1] ** 2, np.int64), np.empty(used.shape[1] ** 2)
    mixed = np.ascontiguousarray(used), for_reading(packed), first_new
    _extend(given, held, *mixed, wanted, low, kept, forms, work, spare, estimates, scalars, matrices)
    matrix = from_rows(matrices, len(rows) * with_matrix, len(columns))
    return from_rows(estimates, reported), scalars[0], scalars[1], scalars[-1], matrix
