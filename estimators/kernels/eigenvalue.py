"""Eigenvalues of WIDTH symmetric matrices at once. Plain twin: `linalg.eigh`."""

from typing import Any

from estimators.kernels.compiler.memory import local
from estimators.kernels.compiler.simd import Simd, if_above, least, loop, span, sqrt, total

_TINY = 1e-290


def _tridiagonalise(a: Any, size: int) -> None:
    """Householder reduction of the lower triangle. Leaves the squares of the subdiagonal in its place."""
    work = local(size)
    for done in span(size - 2):
        last = size - 1 - done
        square = total(span(last), lambda j: a[last, j] * a[last, j])
        lead, norm = a[last, last - 1], sqrt(square)
        norm = if_above(lead, 0.0, norm, 0.0 - norm)
        a[last, last - 1] = lead + norm
        factor = 1.0 / (square + lead * norm + _TINY)
        for i in span(last):
            left = total(span(i), lambda j: a[i, j] * a[last, j])
            work[i] = total(span(last, i), lambda j: a[j, i] * a[last, j], left) * factor
        overlap = total(span(last), lambda i: work[i] * a[last, i]) * (0.5 * factor)
        for i in span(last):
            work[i] -= overlap * a[last, i]
            for j in span(i + 1):
                a[i, j] = a[i, j] - a[last, i] * work[j] - work[i] * a[last, j]
        a[last, last - 1] = square
    a[1, 0] *= a[1, 0]


def _laguerre_step(a: Any, size: int, x: Simd) -> Simd:
    """The characteristic polynomial, its slope and half its curvature come from the three-term recurrence."""
    now, before = local(3), local(3)
    now[0], now[1], now[2], before[0], before[1], before[2] = x - a[0, 0], 1.0, 0.0, 1.0, 0.0, 0.0
    for i in span(size, 1):
        gap, off = x - a[i, i], a[i, i - 1]
        for order in (2, 1, 0):
            lower = now[order - 1] if order else 0.0
            now[order], before[order] = gap * now[order] + (lower - off * before[order]), now[order]
    value, slope, bend = now[0], now[1], now[2]
    under = (size - 1.0) ** 2 * slope * slope - 2.0 * size * (size - 1) * value * bend
    step = size * value / (slope + sqrt(if_above(under, 0.0, under, 0.0)))
    return if_above(value, 0.0, if_above(slope, 0.0, step, 0.0), 0.0)


def largest_eigenvalue(a: Any, size: int, trace: Simd) -> Any:
    """The largest eigenvalue of the symmetric matrix whose lower triangle is in `a`, which it destroys.

    Laguerre's iteration falls to it monotonically from the Wolkowicz–Styan upper bound.
    """
    if size == 1:
        return trace
    mean = trace * (1.0 / size)
    for i in span(size):
        a[i, i] -= mean
    _tridiagonalise(a, size)
    spread = total(span(size, 1), lambda i: a[i, i] * a[i, i] + 2.0 * a[i, i - 1], a[0, 0] * a[0, 0])
    bound = sqrt(spread * ((size - 1.0) / size))
    shrink = 1.0 / (bound + _TINY)
    a[0, 0] *= shrink
    for i in span(size, 1):
        a[i, i], a[i, i - 1] = a[i, i] * shrink, a[i, i - 1] * shrink * shrink
    x, step, left = local(), local(), local()
    x[()], step[()], left[()] = 1.0, 0.0, 1.0
    for _ in loop(200, while_above=lambda: (left[()], 1e-9)):
        before, step[()] = step[()], _laguerre_step(a, size, x[()])
        x[()] -= step[()]
        # Steps shrink by a fixed share at a multiple root, and cubically at a simple one: this exceeds what is left.
        left[()] = step[()] * step[()] * step[()] / (before * before + _TINY)
    return mean + bound * x[()]


def _rotate(a: Any, size: int, turned: Any, rows: int, p: Any, q: Any) -> None:
    """Makes a[q, p] zero, for p < q."""
    off, gap = a[q, p], 0.5 * (a[q, q] - a[p, p])
    reach = sqrt(gap * gap + off * off) + _TINY
    tangent = off / (gap + if_above(0.0, gap, 0.0 - reach, reach))
    cosine = 1.0 / sqrt(1.0 + tangent * tangent)
    sine = tangent * cosine
    a[p, p], a[q, q], a[q, p] = a[p, p] - tangent * off, a[q, q] + tangent * off, 0.0

    def turn(array: Any, first: Any, second: Any) -> None:
        x, y = array[first], array[second]
        array[first], array[second] = cosine * x - sine * y, sine * x + cosine * y

    for k in span(p):
        turn(a, (p, k), (q, k))
    for k in span(q, p + 1):
        turn(a, (k, p), (q, k))
    for k in span(size, q + 1):
        turn(a, (k, p), (k, q))
    for k in span(rows):
        turn(turned, (k, p), (k, q))


def diagonalise(a: Any, size: int, turned: Any, rows: int) -> None:
    """Jacobi's rotations of the lower triangle. Leaves the eigenvalues on the diagonal, ascending.

    The `rows` rows of `turned` are multiplied by the eigenvectors.
    """

    def below() -> Simd:
        return total(span(size), lambda i: total(span(i), lambda j: a[i, j] * a[i, j]))

    whole = total(span(size), lambda i: a[i, i] * a[i, i], below())
    for _ in loop(30, while_above=lambda: (below(), 1e-22 * whole)):
        # Pairs with one sum share no row, so the processor can work on them together.
        for both in span(2 * size - 2, 1):
            for q in span(least(both, size - 1) + 1, both // 2 + 1):
                _rotate(a, size, turned, rows, both - q, q)
    for q in span(size):
        a[q, q] += 0.0 * whole  # all are missing if any entry is
        for p in span(q):
            x, y = a[p, p], a[q, q]
            a[p, p], a[q, q] = if_above(x, y, y, x), if_above(x, y, x, y)
            for k in span(rows):
                u, v = turned[k, p], turned[k, q]
                turned[k, p], turned[k, q] = if_above(x, y, v, u), if_above(x, y, u, v)
