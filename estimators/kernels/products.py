"""Three weighted cross-products of the instruments in one pass. Plain twin: `gram` of the weighted instruments."""

from collections.abc import Sequence

import numpy as np

from estimators.kernels.compiling import kernel
from estimators.linalg import Array, flatten


@kernel
def _products(z: Array, z_of: Array, u: Array, u_of: Array, x: Array, x_of: Array, first: int, out: Array) -> None:
    size, n = z.shape[1:]
    with_u, with_x = np.empty(n), np.empty(n)
    for item in range(len(z_of)):
        columns, residual, slope = z[z_of[item]], u[u_of[item]], x[x_of[item]]
        for i in range(first, size):
            for s in range(n):
                with_u[s], with_x[s] = columns[i, s] * residual[s], columns[i, s] * slope[s]
            for j in range(i + 1):
                a = b = c = 0.0
                for s in range(n):
                    scaled = columns[j, s] * slope[s]
                    a += with_u[s] * (columns[j, s] * residual[s])
                    b += with_u[s] * scaled
                    c += with_x[s] * scaled
                out[0, item, i, j] = out[0, item, j, i] = a
                out[1, item, i, j] = out[1, item, j, i] = b
                out[2, item, i, j] = out[2, item, j, i] = c


def weighted_products(z: Array, u: Array, x: Array, known: Sequence[Array] = ()) -> Array:
    """Σu²zz′, Σuxzz′ and Σx²zz′, stacked on a first axis. `known` are those of the first few instruments."""
    batch, size = np.broadcast_shapes(z.shape[:-2], u.shape[:-1], x.shape[:-1]), z.shape[-1]
    out = np.empty((3, int(np.prod(batch)), size, size))
    first, whole = known[0].shape[-1] if known else 0, out.reshape(3, *batch, size, size)
    for own, given in zip(whole, known, strict=False):
        own[..., :first, :first] = given
    _products(*flatten(z.mT, batch, 2), *flatten(u, batch, 1), *flatten(x, batch, 1), first, out)
    return whole
