"""LDL′ factors of WIDTH matrices at once. Plain twin: `linalg.whiten`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from estimators.kernels.compiler.memory import identity, in_memory, local
from estimators.kernels.compiler.simd import Simd, Value, if_above, loop, span, total

#: A Cholesky pivot below this share of its diagonal entry counts as zero: fewer than five digits would survive.
SINGULAR = 1e-11


class Factor:
    """The LDL′ factors of the symmetric matrix whose lower triangle is `entry(i, j)`. A `loop` may run over i.

    `low` is L and `inverse` is D⁻¹, which is NaN where a pivot is too small.
    Pivots are judged against `scale`, or else the diagonal. With `by_rows`, the caller factors it by `add_row`.
    """

    def __init__(
        self,
        size: int,
        entry: Callable[[Any, Any], Simd],
        scale: Callable[[Any], Simd] | None = None,
        by_rows: bool = False,
    ) -> None:
        self.size, self.low, self.inverse = size, in_memory(size, size), in_memory(size)
        self._entry, self._scale, self._unscaled = entry, scale, in_memory(size, size)
        for j in () if by_rows else span(size):
            self._pivot(j)
            for i in loop(size, j + 1):  # written out, the rows crowd the registers and the cache of code
                self._eliminate(i, j)

    def _rest(self, i: Any, j: Any, entry: Simd) -> Simd:
        """What the columns before j leave of the entry (i, j)."""
        return total(span(j), lambda k: self.low[i, k] * self._unscaled[j, k], entry, -1)

    def _eliminate(self, i: Any, j: Any) -> None:
        rest = self._unscaled[i, j] = self._rest(i, j, self._entry(i, j))
        self.low[i, j] = rest * self.inverse[j]

    def _pivot(self, j: Any) -> None:
        whole = self._entry(j, j)
        pivot, least = self._rest(j, j, whole), SINGULAR * (whole if self._scale is None else self._scale(j))
        self.inverse[j] = if_above(pivot, least, 1.0 / pivot, np.nan)

    def add_row(self, i: Any) -> None:
        """Factors row i, once the rows before it are done."""
        for j in span(i):
            self._eliminate(i, j)
        self._pivot(i)

    def substitute(self, solved: Any, i: Any, column: Any, entry: Value) -> None:
        """Fills in an entry of L⁻¹ times a matrix, from that matrix's own and those above it."""
        solved[i, column] = total(span(i), lambda k: self.low[i, k] * solved[k, column], entry, -1)

    def forward(self, columns: int, entry: Callable[[Any, Any], Value]) -> Any:
        """L⁻¹ times the matrix with these entries."""
        solved = local(self.size, columns)
        for column in span(columns):
            for i in span(self.size):
                self.substitute(solved, i, column, entry(i, column))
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
