"""The kernels of `LinearMoments` with one regressor and independent rows, where Ω(θ₀ + t) = A − 2tB + t²C."""

import math
from collections.abc import Hashable
from weakref import WeakKeyDictionary

import numpy as np

from estimators.kernels.arrays import by_item
from estimators.kernels.compiling import kernel, lean_kernel
from estimators.kernels.lanes import add_products, factor_row, fill, lanes_for, new_lanes, store, substitute
from estimators.models.linear_moments import AddedMoments, LinearMoments
from estimators.models.moments import Minimum
from estimators.numerics.linalg import SINGULAR, Array, gram, unpacked

#: The minima of each set of moments so far, as fits and covariances often ask for the same one.
_minima: WeakKeyDictionary[LinearMoments, dict[Hashable, Minimum]] = WeakKeyDictionary()


@kernel
def _products(
    earlier: Array, earlier_of: Array, z: Array, z_of: Array, u: Array, u_of: Array, x: Array, x_of: Array,
    overlap: Array, out: Array,
) -> None:  # fmt: skip
    first, (size, n) = earlier.shape[1], z.shape[1:]
    by_uu, by_ux, by_xx = np.empty(n), np.empty(n), np.empty(n)
    for item in range(len(z_of)):
        before, columns, residual, slope = earlier[earlier_of[item]], z[z_of[item]], u[u_of[item]], x[x_of[item]]
        place = first * (first + 1) // 2
        for i in range(size):
            for s in range(n):
                scaled = columns[i, s] * residual[s]
                by_uu[s], by_ux[s], by_xx[s] = scaled * residual[s], scaled * slope[s], columns[i, s] * slope[s] ** 2
            for j in range(first + i + 1):
                other, a, b, c = before[j] if j < first else columns[j - first], 0.0, 0.0, 0.0
                for s in range(n if j < first or overlap[i, j - first] else 0):
                    a += by_uu[s] * other[s]
                    b += by_ux[s] * other[s]
                    c += by_xx[s] * other[s]
                out[item, 0, place], out[item, 1, place], out[item, 2, place] = a, b, c
                place += 1


def _overlap(z: Array) -> Array:
    """Which instruments (m, m) are ever nonzero in the same row. Splines and dummies seldom are."""
    if (z[..., :1, :] != 0).all(axis=-1).any():
        return np.ones((z.shape[-1], z.shape[-1]), dtype=bool)
    together = gram((z != 0).astype(np.float32))
    return np.asarray(together.any(axis=tuple(range(together.ndim - 2))))


def omega_terms(moments: LinearMoments) -> Array | None:
    """Σu²zz′, Σuxzz′ and Σx²zz′. Added moments take over the sums of the leading ones."""
    if not moments.dependence.independent:
        return None
    if isinstance(moments, AddedMoments):
        before, known, z = moments.leading.z, moments.leading.quadratic, moments.added.z
    else:
        before, known, z = moments.z[..., :0], np.empty((3, 0)), moments.z
    x = moments.x[..., 0]
    batch, items = by_item((before.mT, 2), (z.mT, 2), (moments.y - moments.origin * x, 1), (x, 1))
    out = np.empty((*batch, 3, moments.count * (moments.count + 1) // 2))
    out[..., : known.shape[-1]] = known
    _products(*items, _overlap(z), out.reshape(-1, *out.shape[-2:]))
    return out


def row_starts(terms: Array) -> Array:
    """The column at which each row of Ω starts to be nonzero. Splines and dummies give a band, whose factor has it too."""
    a = terms[..., 0, :].reshape(-1, terms.shape[-1])
    nonzero = unpacked((a[0] != 0) if a[0].all() else (terms != 0).reshape(-1, terms.shape[-1]).any(axis=0))
    return np.asarray((nonzero | np.eye(len(nonzero), dtype=bool)).argmax(axis=1))


@lean_kernel
def _steps(
    terms: Array, terms_of: Array, level: Array, level_of: Array, slope: Array, slope_of: Array, ts: Array, t_of: Array,
    starts: Array, centring: float, low: Array, work: Array, out: Array,
) -> None:  # fmt: skip
    """Fills `out` (3, items) with the step from t, the minimum and the bread. `centring` is 1/n, or else 0.

    Centring Ω itself would fill the zeros of a band, so Sherman and Morrison's formula takes its place:
    (Ω − gg′/n)⁻¹ = Ω⁻¹ + Ω⁻¹gg′Ω⁻¹ / (n − g′Ω⁻¹g).
    """
    size, lanes = len(starts), work.shape[1]
    gg, gs, ss, step, objective, bread, least = work[0], work[1], work[2], work[3], work[4], work[5], work[6:]
    moments, slopes = low[size], low[size + 1]
    for at in range(0, out.shape[1], lanes):
        for r in range(min(lanes, out.shape[1] - at)):
            own, t = terms[terms_of[at + r]], ts[t_of[at + r]]
            for i in range(size):
                row = np.uint64(i * (i + 1) // 2)
                for j in range(np.uint64(starts[i]), np.uint64(i + 1)):
                    low[i, j, r] = own[0, row + j] + t * (t * own[2, row + j] - 2 * own[1, row + j])
                # What −2tB leaves of A + t²C may be mere rounding.
                least[i, r] = SINGULAR * (own[0, i * (i + 3) // 2] + t * t * own[2, i * (i + 3) // 2])
                slopes[i, r] = slope[slope_of[at + r], i]
                moments[i, r] = level[level_of[at + r], i] - t * slopes[i, r]
        for i in range(size):
            factor_row(low, i, starts, least[i])
        substitute(moments, low, starts, 0, size)
        substitute(slopes, low, starts, 0, size)
        for form, first, second in ((gg, moments, moments), (gs, moments, slopes), (ss, slopes, slopes)):
            fill(form, 0.0)
            add_products(form, 1.0, first, second, 0, size)
        for r in range(lanes):
            left = 1 - centring * gg[r]
            share = centring / left if left > SINGULAR else np.nan
            bread[r] = 1 / (ss[r] + share * gs[r] ** 2) if ss[r] > 0 else np.nan
            step[r] = bread[r] * gs[r] * (1 + share * gg[r])
            objective[r] = share * (gg[r] - step[r] * gs[r]) ** 2
        for i in range(size):
            for r in range(lanes):
                objective[r] += (moments[i, r] - step[r] * slopes[i, r]) ** 2
        for result in range(3):
            store(work[3 + result], at, out[result])


def step_at(moments: LinearMoments, weighting: Array, centred: bool, theta: Array) -> Minimum | None:
    """The GMM minimum with Ω at the estimate `weighting`."""
    if moments.x.shape[-1] > 1 or not moments.dependence.independent or moments.rows.present is not None:
        return None
    found, key = _minima.setdefault(moments, {}), (weighting.shape, weighting.tobytes(), centred)
    if key not in found:
        terms, level, t = moments.quadratic, moments.total(moments.origin), (weighting - moments.origin)[..., 0]
        batch, items = by_item((terms, 2), (level, 1), (moments.zx[..., 0], 1), (t, 0))
        out, size = np.empty((3, math.prod(batch))), moments.count
        lanes = lanes_for(out.shape[1], 112)
        _steps(
            *items,
            row_starts(terms),
            centred / moments.n,
            new_lanes(size + 2, size, lanes),
            new_lanes(size + 6, lanes),
            out,
        )
        step, objective, bread = out.reshape(3, *batch)
        found[key] = Minimum(weighting + step[..., None], objective, bread[..., None, None])
    return found[key]
