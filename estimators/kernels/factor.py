"""LDL′ factors of WIDTH matrices at once. Plain twin: `linalg.whiten`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from estimators.kernels.compiler.memory import identity, in_memory, local
from estimators.kernels.compiler.simd import Simd, Value, if_above, loop, span, total

#: A Cholesky pivot below this share of its diagonal entry counts as zero: fewer than five digits would survive.
SINGULAR = 1e-11


class Factor:
    """The LDL′ factors of the symmetric matrix whose lower triangle is `entry(i, j)`. A `loop` runs over i.

    `low` is L and `inverse` is D⁻¹, which is NaN where a pivot is too small.
    Pivots are judged against `scale`, or else the diagonal.
    """

    def __init__(
        self, size: int, entry: Callable[[Any, Any], Simd], scale: Callable[[Any], Simd] | None = None
    ) -> None:
        self.size, self.low, self.inverse = size, in_memory(size, size), local(size)
        low, pivots, row = self.low, local(size), local(size)
        for j in span(size):
            for k in span(j):
                row[k] = low[j, k] * pivots[k]
            whole = entry(j, j)
            pivots[j] = total(span(j), lambda k: low[j, k] * row[k], whole, -1)
            least = SINGULAR * (whole if scale is None else scale(j))
            self.inverse[j] = if_above(pivots[j], least, 1.0 / pivots[j], np.nan)
            for i in loop(size, j + 1):  # written out, the rows crowd the registers and the cache of code
                low[i, j] = total(span(j), lambda k: low[i, k] * row[k], entry(i, j), -1) * self.inverse[j]

    def forward(self, columns: int, entry: Callable[[Any, Any], Value]) -> Any:
        """L⁻¹ times the matrix with these entries."""
        solved = local(self.size, columns)
        for column in span(columns):
            for i in span(self.size):
                solved[i, column] = total(span(i), lambda k: self.low[i, k] * solved[k, column], entry(i, column), -1)
        return solved

    def scaled(self, solved: Any, column: Any) -> Any:
        """D⁻¹ times a column. Its products with the columns of `solved` are the quadratic forms in the inverse matrix."""
        out = local(self.size)
        for i in span(self.size):
            out[i] = solved[i, column] * self.inverse[i]
        return out

    def backward(self, vector: Any) -> None:
        """In place, L′⁻¹ times a vector. After `scaled`, that is the inverse matrix times the column."""
        for done in span(self.size):
            i = self.size - 1 - done
            vector[i] = total(span(self.size, i + 1), lambda j: self.low[j, i] * vector[j], vector[i], -1)

    def inverted(self) -> Any:
        """The inverse matrix, as a local array (size, size)."""
        unit, out = identity(self.size), local(self.size, self.size)
        solved = self.forward(self.size, lambda i, j: unit[i, j])
        for i in span(self.size):
            scaled = self.scaled(solved, i)
            for j in span(i + 1):
                out[i, j] = out[j, i] = total(span(self.size, i), lambda k: scaled[k] * solved[k, j])
        return out
