"""Which columns are combinations of others, at the precision that the data were stored in."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from estimators.numerics.linalg import Array

#: Only a column of which less than this share is left is compared with the data's rounding.
_SUSPICIOUS = 1e-3


def compressed(columns: Array) -> Array:
    """R of the QR factorisation: a small matrix whose columns have the same lengths and angles."""
    r, rows = columns[:0], max(4096, 4 * columns.shape[1])
    for start in range(0, len(columns), rows):
        r = np.asarray(np.linalg.qr(np.concatenate([r, columns[start : start + rows]]), mode="r"))
    return r


class Rank:
    """The rank of one sample's columns. `r` is them `compressed`, and `lengths` are from before anything was partialled out.

    `floor` is the share of those lengths that arithmetic leaves of an exact combination. `change` gives how the columns
    change when the data are rounded otherwise: a combination that is no longer than its own change is only rounding.
    """

    def __init__(self, r: Array, lengths: Array, floor: float, change: Callable[[], Array | None]) -> None:
        self.r, self._lengths, self._floor, self._change = r, lengths, floor, change

    @cached_property
    def _rounding(self) -> Array | None:
        change = self._change()
        return None if change is None else compressed(np.nan_to_num(change, posinf=0, neginf=0))

    def _is_nothing(self, left: float, columns: list[int], combination: Array) -> bool:
        size = np.abs(combination) @ self._lengths[columns]
        if left <= self._floor * size:
            return True
        if left > _SUSPICIOUS * size or self._rounding is None:
            return False
        return bool(left <= 3 * np.linalg.norm(self._rounding[:, columns] @ combination))

    def dependent(self, candidates: Sequence[int], given: Sequence[int] = ()) -> dict[int, list[int]]:
        """The candidates that add nothing to `given` and the earlier ones, each with the columns that it combines."""
        size, kept, found = len(given) + len(candidates), list(given), {}
        basis, to_columns = np.zeros((size, len(self.r))), np.zeros((size, size))
        q, factor = np.linalg.qr(self.r[:, kept])
        basis[: len(kept)], to_columns[: len(kept), : len(kept)] = q.T, np.linalg.inv(factor)
        for column in candidates:
            count, left = len(kept), self.r[:, column]
            along = np.zeros(count)
            for _ in range(2):
                along, left = along + (part := basis[:count] @ left), left - part @ basis[:count]
            length, combination = float(np.linalg.norm(left)), np.append(-to_columns[:count, :count] @ along, 1)
            if self._is_nothing(length, [*kept, column], combination):
                shares = np.abs(combination[:-1]) * self._lengths[kept]
                found[column] = [
                    each
                    for each, share in zip(kept, shares, strict=True)
                    if share > _SUSPICIOUS * self._lengths[column]
                ]
            else:
                basis[count], to_columns[: count + 1, count] = left / length, combination / length
                kept.append(column)
        return found

    def factor(self, columns: Sequence[int], n: int) -> Array:
        """The triangle that turns orthonormal columns, of unit mean square, into these."""
        factor = np.asarray(np.linalg.qr(self.r[:, list(columns)], mode="r"))
        return np.asarray(factor * np.sign(np.diagonal(factor))[:, None] / np.sqrt(n))


def spanning_columns(columns: Array) -> list[int]:
    """The places of a basis among columns (n, c) that were computed, not stored."""
    r = compressed(columns)
    dependent = Rank(r, np.linalg.norm(r, axis=0), 1e-11, lambda: None).dependent(range(r.shape[1]))
    return [place for place in range(r.shape[1]) if place not in dependent]
