"""The largest eigenvalue of WIDTH positive semidefinite matrices at once. Plain twin: `linalg.eigh`."""

from estimators.kernels.compiling import kernel
from estimators.kernels.lanes import Lanes, count_above, if_above, load, splat, sqrt, store
from estimators.linalg import Array

_TINY = 1e-290


@kernel
def _tridiagonalise(a: Array, work: Array) -> None:
    """Householder reduction of the lower triangle. Leaves the squares of the subdiagonal in its place."""
    for last in range(len(a) - 1, 1, -1):
        square = splat(0.0)
        for j in range(last):
            square += load(a, (last, j)) * load(a, (last, j))
        lead, norm = load(a, (last, last - 1)), sqrt(square)
        norm = if_above(lead, 0.0, norm, 0.0 - norm)
        store(a, (last, last - 1), lead + norm)
        factor = 1.0 / (square + lead * norm + _TINY)
        overlap = splat(0.0)
        for i in range(last):
            product = splat(0.0)
            for j in range(last):
                product += load(a, (max(i, j), min(i, j))) * load(a, (last, j))
            product *= factor
            store(work, (i,), product)
            overlap += product * load(a, (last, i))
        overlap *= 0.5 * factor
        for i in range(last):
            v = load(a, (last, i))
            w = load(work, (i,)) - overlap * v
            store(work, (i,), w)
            for j in range(i + 1):
                store(a, (i, j), load(a, (i, j)) - v * load(work, (j,)) - w * load(a, (last, j)))
        store(a, (last, last - 1), square)
    store(a, (1, 0), load(a, (1, 0)) * load(a, (1, 0)))


@kernel
def largest_eigenvalue(a: Array, trace: Lanes, work: Array) -> Lanes:
    """Laguerre's iteration, which falls monotonically from the Wolkowicz–Styan upper bound. Destroys `a`."""
    size = len(a)
    if size == 1:
        return trace
    mean, spread = trace * (1.0 / size), splat(0.0)
    for i in range(size):
        store(a, (i, i), load(a, (i, i)) - mean)
        for j in range(i + 1):
            spread += (1.0 if i == j else 2.0) * load(a, (i, j)) * load(a, (i, j))
    bound = sqrt(spread * ((size - 1.0) / size))
    shrink = 1.0 / (bound + _TINY)
    for i in range(size):
        for j in range(i + 1):
            store(a, (i, j), load(a, (i, j)) * shrink)
    _tridiagonalise(a, work)
    x = splat(1.0)
    for _ in range(200):
        # The characteristic polynomial, its slope and half its curvature, by the three-term recurrence.
        p0, d0, c0 = splat(1.0), splat(0.0), splat(0.0)
        p, d, c = x - load(a, (0, 0)), splat(1.0), splat(0.0)
        for i in range(1, size):
            gap, off = x - load(a, (i, i)), load(a, (i, i - 1))
            c, c0 = gap * c + d - off * c0, c
            d, d0 = gap * d + p - off * d0, d
            p, p0 = gap * p - off * p0, p
        under = (size - 1.0) * ((size - 1.0) * d * d - (2.0 * size) * p * c)
        step = size * p / (d + sqrt(if_above(under, 0.0, under, 0.0)))
        step = if_above(p, 0.0, if_above(d, 0.0, step, 0.0), 0.0)
        x -= step
        if not count_above(step, 1e-7):
            break
    return mean + bound * x
