"""Operations along the rows of a sample, within groups. `group` is (1, 1, n); a group's rows need not be neighbours."""

import numpy as np
import scipy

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


def _earlier(x: Array, periods: Array, group: Array, steps: int, otherwise: float) -> Array:
    periods, labels = periods.ravel(), group.ravel()
    # Each group gets a stretch of the number line, with room on either side for the lag.
    stretch = np.ptp(np.nan_to_num(periods)) + abs(steps) + 1
    keys = np.where(np.isnan(labels), np.nan, np.unique(labels, return_inverse=True)[1] * stretch + periods)
    order = np.argsort(keys)
    source = order[np.minimum(np.searchsorted(keys[order], keys - steps), len(keys) - 1)]
    x = np.broadcast_to(x, (*x.shape[:-1], len(keys)))
    return np.where(keys[source] == keys - steps, x.take(source, axis=-1), otherwise)


def lag(x: Array, group: Array, steps: int) -> Array:
    """x (..., n) so many rows earlier in its group, padded with 0."""
    return _earlier(x, position(group), group, steps, 0.0)


def lag_by_period(x: Array, periods: Array, group: Array, steps: int) -> Array:
    """x (..., n) in the row of its group that is so many `periods` (1, 1, n) earlier, and NaN where there is none."""
    return _earlier(x, periods, group, steps, np.nan)


def _step_by_step(shocks: Array, phi: Array, order: Array, places: Array, vector: bool) -> Array:
    """The autoregression, row by row. `phi` (cells, replications, i, j, n) has lags j, or with `vector` a VAR(1)'s matrix."""
    out = np.array(shocks)
    phi = np.broadcast_to(phi, (*phi.shape[:-1], len(order)))
    by_place = np.split(np.argsort(places, kind="stable"), np.cumsum(np.bincount(places))[:-1])
    for place, steps in enumerate(by_place[1:], 1):
        rows = order[steps]
        if vector:
            out[..., rows] += (phi[..., rows] * out[..., order[steps - 1]][:, :, None]).sum(axis=3)
        else:
            for j in range(min(phi.shape[3], place)):
                out[..., rows] += phi[:, :, :, j][..., rows] * out[..., order[steps - 1 - j]]
    return out


def _solved(shocks: Array, phi: Array) -> Array:
    """The autoregressions (..., length), each from a triangular system with the band 1, −φ₁, …, −φₚ."""
    length = shocks.shape[-1]
    band = np.tile(np.append(1.0, -phi[: length - 1]), (length, 1)).T
    solved: Array = scipy.linalg.lapack.dtbtrs(band, shocks.reshape(-1, length).T, uplo="L", diag="U")[0]
    return solved.T.reshape(shocks.shape)


def _all_at_once(shocks: Array, phi: Array, order: Array, groups: int) -> Array:
    """The autoregression in equally long groups, with lags' coefficients (cells, replications, lags) that all rows share."""
    series = shocks.take(order, axis=-1).reshape(*shocks.shape[:-1], groups, -1)
    for item in np.ndindex(phi.shape[:2]):
        some = tuple(place if length > 1 else slice(None) for place, length in zip(item, phi.shape, strict=False))
        series[some] = _solved(series[some], phi[item])
    return series.reshape(shocks.shape).take(np.argsort(order), axis=-1)


def autoregression(shocks: Array, phi: Array, group: Array) -> Array:
    """yₜ = Σⱼ φⱼyₜ₋ⱼ + eₜ from y = 0."""
    shape, vector, n = shocks.shape[2:-1], phi.ndim == 5, group.shape[-1]
    if len(shape) > 1 or (vector and phi.shape[2:-1] != shape * 2):
        raise DesignError(
            "`ar` takes a number or a vector of lags' coefficients, or for a vector of k shocks a k × k matrix"
        )
    batch = np.broadcast_shapes(shocks.shape[:2], phi.shape[:2])
    shocks = shocks.reshape(*shocks.shape[:2], -1, shocks.shape[-1])
    phi = phi if vector else phi.reshape(*phi.shape[:2], 1, -1, phi.shape[-1])
    shocks, (order, places) = np.broadcast_to(shocks, (*batch, shocks.shape[2], n)), _ordering(group)
    groups, longest = int((places == 0).sum()), places.max() + 1
    if not vector and phi.shape[-1] == 1 and groups * longest == n:
        out = _all_at_once(shocks, phi[:, :, 0, :, 0], order, groups)
    else:
        out = _step_by_step(shocks, phi, order, places, vector)
    return out.reshape(*batch, *shape, n)
