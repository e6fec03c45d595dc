"""The distributions that a t statistic is referred to: the normal, Student's, and Kiefer and Vogelsang's fixed-b one."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from estimators.numerics.linalg import Array

#: The points that stand for Brownian motion, and those of the integral over an angle.
_STEPS, _ANGLES = 400, 48
#: From so many degrees of freedom on, Student's quantile is a series in 1 / df. Each term is a polynomial in z² over a divisor.
_MANY_DF = 200
_EXPANSION = [([1, 1], 4), ([5, 16, 3], 96), ([3, 19, 17, -15], 384), ([79, 776, 1482, -1920, -945], 92160)]


class Normal:
    """The standard normal distribution, and the base of the others. All are symmetric about zero."""

    def quantile(self, tail: Array | float) -> Array:
        """The value that is exceeded with the probability `tail`."""
        return np.asarray(-special.ndtri(tail))

    def tail(self, value: Array) -> Array:
        """The probability of exceeding a value that is not negative."""
        return np.asarray(special.ndtr(-value))


@dataclass(frozen=True)
class Student(Normal):
    """Student's t, with the degrees of freedom `df` (..., t) of each sample and target."""

    df: Array

    def quantile(self, tail: Array | float) -> Array:
        if not np.all(self.df >= _MANY_DF):
            return np.asarray(-special.stdtrit(self.df, tail))
        # Fisher's expansion, Abramowitz and Stegun (26.7.5), is right to 10⁻⁸ here, and many times quicker.
        z, step = super().quantile(tail), 1 / self.df
        square, total = z * z, np.zeros(())
        for coefficients, divisor in reversed(_EXPANSION):
            total = (total + np.polyval(coefficients, square) / divisor) * step
        return np.asarray(z * (1 + total))

    def tail(self, value: Array) -> Array:
        return np.asarray(special.stdtr(self.df, -value))


@lru_cache(maxsize=64)
def _normal_scores(share: float) -> tuple[Array, Array]:
    """Values of the fixed-b statistic, and the normal values that have the same tails.

    The statistic is Z / √(Σλⱼχ²ⱼ), for the eigenvalues λ of the demeaned kernel. Craig's (1991) form of the normal tail
    makes its own one integral: P(t > c) = (1/π) ∫ Πⱼ (1 + c²λⱼ / sin²φ)^(−½) dφ over 0 < φ < π/2.
    """
    # A short window gets as many steps as keep it five steps long. Its eigenvalues then repeat.
    copies = max(1.0, 5 / (share * _STEPS))
    places = np.arange(_STEPS) / _STEPS
    kernel = np.maximum(1 - np.abs(places[:, None] - places) / (share * copies), 0)
    demeaning = np.eye(_STEPS) - 1 / _STEPS
    whole, demeaned = (np.maximum(np.linalg.eigvalsh(each), 0) for each in (kernel, demeaning @ kernel @ demeaning))
    nodes, masses = np.polynomial.legendre.leggauss(_ANGLES)
    values = np.geomspace(0.2, 100, 300)
    ratios = (values[:, None] / np.sin(np.pi * (nodes + 1) / 4))[..., None] ** 2 / (_STEPS * copies)
    logs = np.log1p(ratios * demeaned).sum(axis=-1) + (copies - 1) * np.log1p(ratios * whole).sum(axis=-1)
    tails = np.exp(-logs / 2) @ masses / 4
    return np.append(0, values[tails > 0]), np.append(0, -special.ndtri(tails[tails > 0]))


@dataclass(frozen=True)
class FixedB(Normal):
    """The limit of a t statistic whose Bartlett window covers this `share` of the sample: Kiefer and Vogelsang (2005)."""

    share: float

    def quantile(self, tail: Array | float) -> Array:
        values, scores = _normal_scores(self.share)
        return np.asarray(np.interp(super().quantile(tail), scores, values))

    def tail(self, value: Array) -> Array:
        return super().tail(np.interp(value, *_normal_scores(self.share)))
