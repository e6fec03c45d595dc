"""The kernels that sum errors and other features over the replications."""

from typing import Any

import numpy as np

from estimators.kernels.arrays import as_rows, for_reading
from estimators.kernels.columns import cross_of
from estimators.kernels.compiling import inlined, lean_kernel
from estimators.kernels.lanes import fill, new_lanes
from estimators.numerics.linalg import Array


def _parts(errors: Any) -> tuple[Array, ...]:
    """The arrays of the tuned path's `UnstoredErrors` as rows, each with every replication."""
    rows = as_rows(errors.end, 1), as_rows(errors.start, 1), as_rows(errors.weight, 0), as_rows(errors.truth, 1)
    count = max(each.shape[-1] for each in rows)
    return tuple(each if each.shape[-1] == count else for_reading(each.repeat(count, axis=-1)) for each in rows)


@inlined
def _own(array: Array, cell: int) -> int:
    """The cell's place in an array that may have one entry for all cells."""
    return min(cell, len(array) - 1)


@lean_kernel
def _squares(parts: tuple[Array, ...], out: Array) -> None:
    ends, starts, weights, truths = parts
    for cell in range(len(out)):
        end, start = ends[_own(ends, cell)], starts[_own(starts, cell)]
        weight, truth = weights[_own(weights, cell), 0], truths[_own(truths, cell)]
        for i in range(len(end)):
            for r in range(out.shape[1]):
                error = start[i, r] + weight[r] * (end[i, r] - start[i, r]) - truth[i, r]
                out[cell, r] = error * error + (out[cell, r] if i else 0.0)


def squares(errors: Any) -> Array:
    """The sums of squares (cells, replications) of the tuned path's `UnstoredErrors`."""
    parts = _parts(errors)
    out = np.empty((max(map(len, parts)), parts[0].shape[-1]))
    _squares(parts, out)
    return out


@inlined
def _leave_out(values: Array, lost: Array, totals: Array) -> int:
    """Makes `lost` NaN in the replications that lack a finite feature, sums the others again, and counts them."""
    fill(lost, 0.0)
    for i in range(len(values)):
        for r in range(len(lost)):
            lost[r] += 0 * values[i, r]
    used = 0
    for r in range(len(lost)):
        used += lost[r] == 0
    for i in range(len(values)):
        totals[i] = 0.0
        for r in range(len(lost)):
            totals[i] += values[i, r] if lost[r] == 0 else 0.0
    return used


@lean_kernel
def _moments(
    parts: tuple[Array, ...], stored: tuple[Array, ...], work: Array, products: Array, counts: Array, means: Array, comoments: Array
) -> None:  # fmt: skip
    """The features are errors from their `parts`, and then those of two `stored` arrays. Each cell's stay in the cache."""
    size, count = means.shape[1], work.shape[1]
    values, lost, rests = work[:size], work[size], products[size]
    (ends, starts, weights, truths), (heads, tails) = parts, stored
    for cell in range(len(means)):
        end, start = ends[_own(ends, cell)], starts[_own(starts, cell)]
        weight, truth = weights[_own(weights, cell), 0], truths[_own(truths, cell)]
        head, tail = heads[_own(heads, cell)], tails[_own(tails, cell)]
        is_finite = True
        for i in range(size):
            total, place = 0.0, i - len(end)
            if place < 0:
                for r in range(count):
                    value = values[i, r] = start[i, r] + weight[r] * (end[i, r] - start[i, r]) - truth[i, r]
                    total += value
            else:
                row = head[place] if place < len(head) else tail[place - len(head)]
                for r in range(count):
                    value = values[i, r] = row[r]
                    total += value
            means[cell, i] = total
            is_finite &= np.isfinite(total)
        used = count if is_finite else _leave_out(values, lost, means[cell])
        for i in range(size):
            mean, rest = means[cell, i] / max(used, 1), 0.0
            for r in range(count):
                value = values[i, r] = values[i, r] - mean if used == count or lost[r] == 0 else 0.0
                rest += value
            # What is left of the mean makes that of a constant exact, and so its variance zero.
            rests[i] = rest / max(used, 1)
            means[cell, i] = mean + rests[i]
        cross_of(values, values, None, None, products, True)
        counts[cell] = used
        for i in range(size):
            for j in range(i + 1):
                comoments[cell, i * (i + 1) // 2 + j] = products[i, j] - used * rests[i] * rests[j]


def moments_of(*features: Any) -> tuple[Array, Array, Array] | None:
    """The count, the means and the centred products. The first feature may be the tuned path's `UnstoredErrors`."""
    count, nothing = features[-1].shape[-1], for_reading(np.empty((1, 0, 0)))
    parts = nothing, nothing, for_reading(np.empty((1, 1, 0))), nothing
    if not isinstance(features[0], np.ndarray):
        parts, features = _parts(features[0]), features[1:]  # type: ignore[assignment]
    if len(features) > 2 or any(each.shape[-1] != count for each in features):
        return None
    stored = (*map(for_reading, features), nothing, nothing)[:2]
    cells, size = max(map(len, parts + stored)), sum(each.shape[1] for each in (parts[0], *stored))
    found = np.empty(cells), np.empty((cells, size)), np.empty((cells, size * (size + 1) // 2))
    _moments(parts, stored, new_lanes(size + 1, count), np.empty((size + 1, size)), *found)
    return found
