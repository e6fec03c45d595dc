"""LDL′ factors of WIDTH matrices at once. Plain twin: `linalg.whiten`."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators.kernels.compiler.memory import identity, in_memory, local
from estimators.kernels.compiler.simd import Simd, Value, if_above, loop, span, total

#: A Cholesky pivot below this share of its diagonal entry counts as zero: fewer than five digits would survive.
SINGULAR = 1e-11
#: The code for a band is always written out, so its cost, roughly counted, must stay below this.
_MOST_FOR_BAND = 900
Band = tuple[int, ...]


def band_of(nonzero: NDArray[np.bool_]) -> Band:
    """The column at which each row starts, if a matrix with these `nonzero` entries is a narrow band and some full rows.

    Splines and dummies give such matrices, whose factors have the same zeros. For any other it is empty.
    """
    rows, starts = np.arange(len(nonzero)), (nonzero | np.eye(len(nonzero), dtype=bool)).argmax(axis=1)
    width = (rows - starts)[starts > 0].max(initial=0)
    starts = np.minimum(starts, np.maximum(rows - width, 0))  # one width for all rows, so that few forms are compiled
    return tuple(starts.tolist()) if starts.any() and ((rows - starts + 3) ** 2).sum() <= _MOST_FOR_BAND else ()


class Factor:
    """The LDL′ factors of the symmetric matrix whose lower triangle is `entry(i, j)`. A `loop` may run over i.

    `low` has L below its diagonal and DL′ above it. `inverse` is D⁻¹, which is NaN where a pivot is too small.
    Pivots are judged against `scale`, or else the diagonal. `band` is that of `band_of`. With `by_rows`, the caller
    factors the matrix by `add_row`.
    """

    def __init__(
        self,
        size: int,
        entry: Callable[[Any, Any], Simd],
        scale: Callable[[Any], Simd] | None = None,
        band: Band = (),
        by_rows: bool = False,
    ) -> None:
        self.size, self.low, self.inverse = size, in_memory(size, size), in_memory(size)
        self._entry, self._scale, self._band = entry, scale, band
        if band:
            for i in self.rows():
                self.add_row(i)
        elif not by_rows:
            for j in span(size):
                self._pivot(j)
                for i in loop(size, j + 1):  # written out, the rows crowd the registers and the cache of code
                    self._eliminate(i, j)

    def rows(self) -> Iterable[Any]:
        """Those of the matrix, in order."""
        return range(self.size) if self._band else span(self.size)

    def left_of(self, i: Any) -> Iterable[Any]:
        """The columns before the diagonal in which row i need not be zero."""
        return range(self._band[i], i) if self._band else span(i)

    def _rest(self, i: Any, j: Any, entry: Simd) -> Simd:
        """What the columns before j leave of the entry (i, j)."""
        columns = range(max(self._band[i], self._band[j]), j) if self._band else span(j)
        return total(columns, lambda k: self.low[i, k] * self.low[k, j], entry, -1)

    def _eliminate(self, i: Any, j: Any) -> None:
        rest = self.low[j, i] = self._rest(i, j, self._entry(i, j))
        self.low[i, j] = rest * self.inverse[j]

    def _pivot(self, j: Any) -> None:
        whole = self._entry(j, j)
        pivot, least = self._rest(j, j, whole), SINGULAR * (whole if self._scale is None else self._scale(j))
        self.inverse[j] = if_above(pivot, least, 1.0 / pivot, np.nan)

    def add_row(self, i: Any) -> None:
        """Factors row i, once the rows before it are done."""
        for j in self.left_of(i):
            self._eliminate(i, j)
        self._pivot(i)

    def substitute(self, solved: Any, i: Any, column: Any, entry: Value) -> None:
        """Fills in an entry of L⁻¹ times a matrix, from that matrix's own and those above it."""
        solved[i, column] = total(self.left_of(i), lambda k: self.low[i, k] * solved[k, column], entry, -1)

    def forward(self, columns: int, entry: Callable[[Any, Any], Value]) -> Any:
        """L⁻¹ times the matrix with these entries."""
        solved = local(self.size, columns)
        for column in span(columns):
            for i in self.rows():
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
        for done in self.rows():
            i = self.size - 1 - done
            for k in self.left_of(i):
                vector[k] -= self.low[i, k] * vector[i]

    def inverted(self) -> Any:
        """The inverse matrix, as a local array (size, size)."""
        unit, out = identity(self.size), local(self.size, self.size)
        solved = self.forward(self.size, lambda i, j: unit[i, j])
        for i in span(self.size):
            scaled = self.scaled(solved, i)
            for j in span(i + 1):
                out[i, j] = out[j, i] = total(span(self.size, i), lambda k: scaled[k] * solved[k, j])
        return out
