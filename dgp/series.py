"""Operations along the rows of a sample, within groups. `group` is (1, 1, n); a group's rows need not be neighbours."""

from collections.abc import Callable
from functools import cache

import numpy as np

from dgp.bases import Array
from dgp.errors import DesignError


def _ordering(group: Array) -> tuple[Array, Array]:
    """The rows, group by group, and the place of each of those in its group."""
    labels = group.ravel()
    order = np.argsort(labels, kind="stable")
    starts = np.flatnonzero(np.append(True, labels[order][1:] != labels[order][:-1]))
    return order, np.arange(len(order)) - np.repeat(starts, np.diff(starts, append=len(order)))


def position(group: Array) -> Array:
    """Each row's place in its group, from 0."""
    order, places = _ordering(group)
    out = np.empty(len(order))
    out[order] = places
    return np.where(np.isnan(group), np.nan, out.reshape(group.shape))


def lag(x: Array, group: Array, steps: int) -> Array:
    """x (..., n) so many rows earlier in its group, padded with 0."""
    order, _ = _ordering(group)
    labels, source = group.ravel()[order], np.arange(len(order)) - steps
    inside = (source >= 0) & (source < len(order))
    inside[inside] = labels[source[inside]] == labels[inside]
    x = np.broadcast_to(x, (*x.shape[:-1], len(order)))
    out = np.zeros(x.shape)
    out[..., order[inside]] = x[..., order[source[inside]]]
    return out


def lag_by_period(x: Array, periods: Array, group: Array, steps: int) -> Array:
    """x (..., n) in the row of its group that is so many `periods` (1, 1, n) earlier, and NaN where there is none."""
    periods, labels = periods.ravel(), group.ravel()
    # Each group gets a stretch of the number line, with room on either side for the lag.
    stretch = np.ptp(np.nan_to_num(periods)) + abs(steps) + 1
    keys = np.where(np.isnan(labels), np.nan, np.unique(labels, return_inverse=True)[1] * stretch + periods)
    order = np.argsort(keys)
    source = order[np.minimum(np.searchsorted(keys[order], keys - steps), len(keys) - 1)]
    x = np.broadcast_to(x, (*x.shape[:-1], len(keys)))
    return np.where(keys[source] == keys - steps, x[..., source], np.nan)


def _recursion(shocks: Array, phi: Array, order: Array, places: Array, vector: bool, out: Array) -> None:
    """`phi` is (cells, replications, i, j, n): lags j of each component, or with `vector` the matrix of a VAR(1)."""
    cells, replications, size, n = out.shape
    for cell in range(cells):
        for replication in range(replications):
            e, y, weights = shocks[cell, replication], out[cell, replication], phi[cell, replication]
            for step in range(n):
                row = order[step]
                for i in range(size):
                    value = e[i, row]
                    if not vector:
                        for j in range(min(weights.shape[1], places[step])):
                            value += weights[0, j, row] * y[i, order[step - 1 - j]]
                    elif places[step]:
                        for j in range(size):
                            value += weights[i, j, row] * y[j, order[step - 1]]
                    y[i, row] = value


@cache
def _compiled() -> Callable[..., None]:
    from dgp.compiling import compiled

    return compiled(_recursion)


def autoregression(shocks: Array, phi: Array, group: Array) -> Array:
    """yₜ = Σⱼ φⱼyₜ₋ⱼ + eₜ from y = 0. Plain twin: `scipy.signal.lfilter`."""
    shape, vector, n = shocks.shape[2:-1], phi.ndim == 5, group.shape[-1]
    if len(shape) > 1 or (vector and phi.shape[2:-1] != shape * 2):
        raise DesignError(
            "`ar` takes a number or a vector of lags' coefficients, or for a vector of k shocks a k × k matrix"
        )
    batch = np.broadcast_shapes(shocks.shape[:2], phi.shape[:2])
    shocks = shocks.reshape(*shocks.shape[:2], -1, shocks.shape[-1])
    phi = phi if vector else phi.reshape(*phi.shape[:2], 1, -1, phi.shape[-1])
    out = np.empty((*batch, shocks.shape[2], n))
    if n == 1:
        out[...] = shocks
    else:
        spread = np.broadcast_to(shocks, out.shape), np.broadcast_to(phi, (*batch, *phi.shape[2:-1], n))
        _compiled()(*spread, *_ordering(group), vector, out)
    return out.reshape(*batch, *shape, n)
