"""Cross-products of the instruments. Plain twin: `moments.quadratic_packed`.

Each sample is summed alone, so that its last bits do not depend on the other cells of a study.
"""

import numpy as np

from estimators.kernels.compiling import kernel
from estimators.numerics.linalg import Array, flatten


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
                for s in range(n if overlap[first + i, j] else 0):
                    a += by_uu[s] * other[s]
                    b += by_ux[s] * other[s]
                    c += by_xx[s] * other[s]
                out[item, 0, place], out[item, 1, place], out[item, 2, place] = a, b, c
                place += 1


def weighted_products(
    z: Array, u: Array, x: Array, overlap: Array, earlier: tuple[Array, Array] | None = None
) -> Array:
    """Σu²zz′, Σuxzz′ and Σx²zz′, packed: (..., 3, pairs). `earlier` has instruments that come before z, and their sums.

    `overlap` says which of all the instruments are ever nonzero together. The other pairs are passed over.
    """
    before, known = earlier or (z[..., :0], np.empty((3, 0)))
    batch = np.broadcast_shapes(before.shape[:-2], z.shape[:-2], u.shape[:-1], x.shape[:-1])
    size = before.shape[-1] + z.shape[-1]
    out = np.empty((*batch, 3, size * (size + 1) // 2))
    out[..., : known.shape[-1]] = known
    given = *flatten(before.mT, batch, 2), *flatten(z.mT, batch, 2), *flatten(u, batch, 1), *flatten(x, batch, 1)
    _products(*given, overlap, out.reshape(-1, *out.shape[-2:]))
    return out
