"""The kernel of `mixture_coverage`: the mass of a mixture of normals within ±c.

Φ comes from its Taylor series about the nearest point of a table, which is right to 10⁻¹² and needs no exponential.
"""

import numpy as np
from scipy import special

from estimators.kernels.compiling import inlined, kernel
from estimators.numerics.linalg import Array

_EDGE, _PER_UNIT = 8.5, 256
_POINTS = np.arange(-_EDGE * _PER_UNIT, _EDGE * _PER_UNIT + 1) / _PER_UNIT
#: Φ and its density at each point.
_TABLE = np.column_stack([special.ndtr(_POINTS), np.exp(-(_POINTS**2) / 2) / np.sqrt(2 * np.pi)])


@inlined
def _normal_cdf(z: float, table: Array) -> float:
    if not abs(z) < _EDGE:
        return z if np.isnan(z) else 1.0 if z > 0 else 0.0
    place = np.uint32((z + _EDGE) * _PER_UNIT + 0.5)
    near = place / _PER_UNIT - _EDGE
    h = z - near
    return float(table[place, 0] + table[place, 1] * h * (1 - h * (0.5 * near - h * (near * near - 1) * (1 / 6))))


@kernel
def _within(c: Array, means: Array, spread: Array, mass: Array, table: Array, out: Array) -> None:
    for sample in range(len(means)):
        end, scale = c[sample], 1 / spread[sample]
        for mixture in range(means.shape[1]):
            total = 0.0
            for i in range(len(mass)):
                mean = means[sample, mixture, i]
                total += mass[i] * (
                    _normal_cdf((end - mean) * scale, table) - _normal_cdf((-end - mean) * scale, table)
                )
            out[sample, mixture] = total


def mixture_coverage(c: Array, means: Array, spread: Array, mass: Array) -> Array:
    """P(|error| ≤ c) for each mixture."""
    out = np.empty(means.shape[:2])
    _within(c.flatten(), np.ascontiguousarray(means), spread.flatten(), mass, _TABLE, out)
    return out
