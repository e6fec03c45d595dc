"""Eigenvalues of symmetric matrices in lanes, given by their lower triangles (size, size, lanes), which are destroyed."""

import numpy as np

from estimators.kernels.compiling import inlined, inner_kernel
from estimators.kernels.lanes import add_products, fill
from estimators.numerics.linalg import Array

_TINY = 1e-290
#: A polynomial's value, its slope and half its curvature.
Taylor = tuple[float, float, float]


def rows_of_work(size: int) -> int:
    """How many rows of lanes `largest_eigenvalue` needs to work in."""
    return size + 9


@inner_kernel
def _tridiagonalise(a: Array, size: int, work: Array) -> None:
    """Householder's reduction. It leaves the squares of the subdiagonal in their place."""
    square, factor, overlap, image, lanes = work[0], work[1], work[2], work[3:], range(a.shape[-1])
    for last in range(size - 1, 1, -1):
        u = a[last]
        fill(square, 0.0)
        add_products(square, 1.0, u, u, 0, last)
        for r in lanes:
            lead, norm = u[last - 1, r], np.sqrt(square[r])
            norm = norm if lead > 0 else -norm
            u[last - 1, r], factor[r], overlap[r] = lead + norm, 1 / (square[r] + lead * norm + _TINY), 0.0
        for i in range(last):
            for r in lanes:
                image[i, r] = a[i, i, r] * u[i, r]
            for j in range(i):
                for r in lanes:
                    entry = a[i, j, r]
                    image[i, r] += entry * u[j, r]
                    image[j, r] += entry * u[i, r]
        add_products(overlap, 0.5, image, u, 0, last)
        for i in range(last):
            for r in lanes:
                own = image[i, r] = factor[r] * (image[i, r] - factor[r] * overlap[r] * u[i, r])
                a[i, i, r] -= 2 * u[i, r] * own
            for j in range(i):
                for r in lanes:
                    a[i, j, r] -= u[i, r] * image[j, r] + image[i, r] * u[j, r]
        for r in lanes:
            u[last - 1, r] = square[r]
    for r in lanes:
        a[1, 0, r] *= a[1, 0, r]


@inlined
def _next_minor(gap: float, off: float, now: Taylor, before: Taylor) -> Taylor:
    """The three-term recurrence of a tridiagonal matrix's characteristic polynomial."""
    return (
        gap * now[0] - off * before[0],
        gap * now[1] + now[0] - off * before[1],
        gap * now[2] + now[1] - off * before[2],
    )


@inner_kernel
def _laguerre_step(a: Array, size: int, x: Array, step: Array, work: Array) -> bool:
    """Moves x towards the largest root of the characteristic polynomial, and says whether any lane has further to go."""
    lanes, first = range(len(x)), 2 - size % 2
    for r in lanes:
        before, now = (1.0, 0.0, 0.0), (x[r] - a[0, 0, r], 1.0, 0.0)
        if first == 2:
            before, now = now, _next_minor(x[r] - a[1, 1, r], a[1, 0, r], now, before)
        (work[0, r], work[1, r], work[2, r]), (work[3, r], work[4, r], work[5, r]) = now, before
    for i in range(first, size, 2):
        for r in lanes:
            now, before = (work[0, r], work[1, r], work[2, r]), (work[3, r], work[4, r], work[5, r])
            before = _next_minor(x[r] - a[i, i, r], a[i, i - 1, r], now, before)
            now = _next_minor(x[r] - a[i + 1, i + 1, r], a[i + 1, i, r], before, now)
            (work[0, r], work[1, r], work[2, r]), (work[3, r], work[4, r], work[5, r]) = now, before
    going = 0
    for r in lanes:
        value, slope = work[0, r], work[1, r]
        under = (size - 1.0) ** 2 * slope * slope - 2.0 * size * (size - 1) * value * work[2, r]
        new = size * value / (slope + np.sqrt(under if under > 0 else 0.0))
        new = new if (value > 0) & (slope > 0) else 0.0
        # Steps shrink by a fixed share at a multiple root, and cubically at a simple one: this exceeds what is left.
        going += new * new * new > 1e-9 * step[r] * step[r] + _TINY
        x[r], step[r] = x[r] - new, new
    return going > 0


@inner_kernel
def largest_eigenvalue(a: Array, size: int, trace: Array, work: Array, out: Array) -> None:
    """Fills `out`. Laguerre's iteration falls to it monotonically from the upper bound of Wolkowicz and Styan (1980)."""
    bound, shrink, step, lanes = work[0], work[1], work[2], range(len(out))
    for i in range(size):
        for r in lanes:
            a[i, i, r] -= trace[r] * (1 / size)
    if size > 1:
        _tridiagonalise(a, size, work)
    for r in lanes:
        bound[r] = a[0, 0, r] * a[0, 0, r]
    for i in range(1, size):
        for r in lanes:
            bound[r] += a[i, i, r] * a[i, i, r] + 2 * a[i, i - 1, r]
    for r in lanes:
        bound[r] = np.sqrt(bound[r] * ((size - 1) / size))
        shrink[r] = 1 / (bound[r] + _TINY)
        a[0, 0, r], out[r], step[r] = a[0, 0, r] * shrink[r], 1.0, 0.0
    for i in range(1, size):
        for r in lanes:
            a[i, i, r], a[i, i - 1, r] = a[i, i, r] * shrink[r], a[i, i - 1, r] * shrink[r] * shrink[r]
    for _ in range(200 if size > 1 else 0):
        if not _laguerre_step(a, size, out, step, work[3:]):
            break
    for r in lanes:
        out[r] = trace[r] * (1 / size) + bound[r] * out[r]


@inlined
def _turn(first: Array, second: Array, cosine: Array, sine: Array) -> None:
    for r in range(len(first)):
        x, y = first[r], second[r]
        first[r], second[r] = cosine[r] * x - sine[r] * y, sine[r] * x + cosine[r] * y


@inner_kernel
def diagonalise(a: Array, vector: Array, work: Array) -> None:
    """Jacobi's rotations. They leave the eigenvalues on the diagonal, in no order, and the `vector` along their axes."""
    size, lanes, cosine, sine, below, whole = len(a), range(a.shape[-1]), work[0], work[1], work[2], work[3]
    for _ in range(30):
        fill(below, 0.0)
        fill(whole, 0.0)
        for i in range(size):
            add_products(below, 1.0, a[i], a[i], 0, i)
            add_products(whole, 1.0, a[i], a[i], 0, i + 1)
        going = 0
        for r in lanes:
            going += below[r] > 1e-22 * whole[r]
        if not going:
            break
        for q in range(size):
            for p in range(q):
                for r in lanes:
                    off, gap = a[q, p, r], 0.5 * (a[q, q, r] - a[p, p, r])
                    reach = np.sqrt(gap * gap + off * off) + _TINY
                    tangent = off / (gap + (-reach if gap < 0 else reach))
                    cosine[r] = 1 / np.sqrt(1 + tangent * tangent)
                    sine[r] = tangent * cosine[r]
                    a[p, p, r], a[q, q, r], a[q, p, r] = a[p, p, r] - tangent * off, a[q, q, r] + tangent * off, 0.0
                for k in range(size):
                    if k != p and k != q:
                        _turn(a[max(k, p), min(k, p)], a[max(k, q), min(k, q)], cosine, sine)
                _turn(vector[p], vector[q], cosine, sine)
    for i in range(size):
        for r in lanes:
            a[i, i, r] += 0 * whole[r]  # all are missing if any entry is
