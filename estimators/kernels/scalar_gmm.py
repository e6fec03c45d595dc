"""GMM in one coefficient with Ω at any estimate, for WIDTH samples at once. Plain twin: `Moments.step_at`."""

from collections.abc import Sequence

import numpy as np

from estimators.kernels.compiling import kernel
from estimators.kernels.lanes import if_above, load, splat, store, whiten_lanes
from estimators.kernels.tiles import WIDTH, aligned
from estimators.linalg import Array, flatten
from estimators.moments import Minimum


@kernel
def _lay_out(items: Array, item_of: Array, out: Array) -> None:
    """The lower triangles, or the whole of a single column. The last tile repeats its last sample."""
    for tile in range(len(out)):
        for lane in range(WIDTH):
            own, place = items[item_of[min(tile * WIDTH + lane, len(item_of) - 1)]], 0
            for i in range(len(own)):
                for j in range(min(i + 1, own.shape[1])):
                    out[tile, place, lane] = own[i, j]
                    place += 1


@kernel
def _minimise(
    a: Array, b: Array, c: Array, level: Array, slope: Array, at: Array, centring: float,
    scratch: tuple[Array, Array, Array], out: Array,
) -> None:  # fmt: skip
    omega, scale, side = scratch
    for tile in range(len(a)):
        t, place = load(at, (tile * WIDTH,)), 0
        for i in range(len(omega)):
            store(side, (i, 0), load(level, (tile, i)) - t * load(slope, (tile, i)))
            store(side, (i, 1), load(slope, (tile, i)))
            mean = centring * load(side, (i, 0))
            for j in range(i + 1):
                entry = load(a, (tile, place)) + t * (t * load(c, (tile, place)) - 2.0 * load(b, (tile, place)))
                store(omega, (i, j), entry - mean * load(side, (j, 0)))
                place += 1
            store(scale, (i,), load(omega, (i, i)))
        whiten_lanes(omega, scale, side)
        bend, pull, objective = splat(0.0), splat(0.0), splat(0.0)
        for i in range(len(omega)):
            bend += load(side, (i, 1)) * load(side, (i, 1))
            pull += load(side, (i, 1)) * load(side, (i, 0))
        bread = if_above(bend, 0.0, 1.0 / bend, np.nan)
        for i in range(len(omega)):
            rest = load(side, (i, 0)) - pull * bread * load(side, (i, 1))
            objective += rest * rest
        store(out, (0, tile * WIDTH), t + pull * bread)
        store(out, (1, tile * WIDTH), objective)
        store(out, (2, tile * WIDTH), bread)


class ScalarGmm:
    """At θ = origin + t the moments sum to level − t·slope, and Ω is A − 2tB + t²C for the `terms` A, B and C."""

    def __init__(self, origin: Array, terms: Sequence[Array], level: Array, slope: Array, n: int) -> None:
        self._origin, self.batch, self._size, self._n = origin, terms[0].shape[:-2], level.shape[-1], n
        self._count = int(np.prod(self.batch))
        self._laid = [self._laid_out(each, self._size * (self._size + 1) // 2) for each in terms]
        self._laid += [self._laid_out(each[..., None], self._size) for each in (level, slope)]

    def _laid_out(self, array: Array, entries: int) -> Array:
        out = aligned(-(-self._count // WIDTH), entries, WIDTH)
        _lay_out(*flatten(array, self.batch, 2), out)
        return out

    def minimum(self, at: Array, centred: bool) -> Minimum:
        (a, b, c, level, slope), size = self._laid, self._size
        t, out = np.zeros(len(a) * WIDTH), np.empty((3, len(a) * WIDTH))
        t[: self._count] = np.broadcast_to(at - self._origin, (*self.batch, 1)).ravel()
        scratch = aligned(size, size, WIDTH), aligned(size, WIDTH), aligned(size, 2, WIDTH)
        _minimise(a, b, c, level, slope, t, centred / self._n, scratch, out)
        step, objective, bread = out[:, : self._count].reshape(3, *self.batch)
        return Minimum(self._origin + step[..., None], objective, bread[..., None, None])
