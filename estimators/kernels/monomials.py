"""The kernel of `product_sums`, in `sims/estimation/models/monomials.py`."""

import numpy as np

from estimators.kernels.compiling import kernel
from estimators.numerics.linalg import Array


@kernel
def product_sums(varying: Array, data: Array, data_of: Array, steps: Array) -> Array:
    """The sums over the rows of products of columns. Each is made from an earlier one, in the same pass."""
    items, own, n = varying.shape
    products, sums = np.ones((len(steps) + 1, n)), np.full((items, len(steps) + 1), float(n))
    for item in range(items):
        for step in range(len(steps)):
            earlier, variable, made, total = products[steps[step, 0]], steps[step, 1], products[step + 1], 0.0
            factor = varying[item, variable] if variable < own else data[data_of[item], variable - own]
            for row in range(n):
                value = earlier[row] * factor[row]
                made[row] = value
                total += value
            sums[item, step + 1] = total
    return sums
