"""Standard normal draws."""

from typing import Any

import numpy as np

from estimators.numerics.linalg import Array
from estimators.speed import accelerated


@accelerated
def standard_normals(generator: np.random.Generator, size: Any) -> Array:
    """An array of standard normals with the shape `size`, from a generator on PCG64."""
    return np.asarray(np.random.Generator.standard_normal(generator, size))


class QuickNormals(np.random.Generator):
    """NumPy's generator, for callers that know no other, with its normals drawn by `standard_normals`."""

    def standard_normal(self, size: Any) -> Array:  # type: ignore[override]
        """An array of standard normals with the shape `size`."""
        return standard_normals(self, size)
