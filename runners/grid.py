"""Crossed axes. Cells are numbered in row-major order, with the last axis changing fastest."""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def label_of(value: Any) -> Any:
    """An axis's value as the summary shows it. Numbers and names stand for themselves; a vector is written out."""
    if isinstance(value, list | tuple):
        return "[" + ", ".join(label_of(item) if isinstance(item, list) else f"{item:.10g}" for item in value) + "]"
    return value


class Grid:
    """The cells of a study: every combination of its dimensions.

    Each dimension maps one axis, or several that vary together, to equally long lists of values.
    """

    def __init__(self, dimensions: Sequence[Mapping[str, Sequence[Any]]]) -> None:
        self.values = {name: list(values) for dimension in dimensions for name, values in dimension.items()}
        self._dimension = {name: place for place, dimension in enumerate(dimensions) for name in dimension}
        self._lengths = [len(next(iter(dimension.values()))) for dimension in dimensions]
        self.size = prod(self._lengths)

    @cached_property
    def labels(self) -> dict[str, Array]:
        return {name: np.array([label_of(value) for value in values]) for name, values in self.values.items()}

    def codes(self, name: str, cells: Array) -> Array:
        """Each cell's position on the axis."""
        dimension = self._dimension[name]
        return np.asarray(cells // prod(self._lengths[dimension + 1 :]) % self._lengths[dimension])

    def moved(self, cells: Array, name: str, position: int) -> Array:
        """The cells that have this position on the axis, and are otherwise like these."""
        return np.asarray(
            cells + (position - self.codes(name, cells)) * prod(self._lengths[self._dimension[name] + 1 :])
        )

    def column(self, name: str, cells: Array) -> Array:
        """The axis's value in each of these cells: (cells,), or (cells, ...) for vectors and matrices."""
        return np.asarray(np.array(self.values[name])[self.codes(name, cells)])

    def cell(self, cell: int) -> dict[str, Any]:
        """Axis → its value in this cell."""
        return {name: values[self.codes(name, np.array(cell))] for name, values in self.values.items()}

    def describe(self, cell: int) -> str:
        """The cell as text, such as `n=50,c=1`. Names that hold a separator are quoted, so that it can be read back."""

        def written(value: Any) -> str:
            if isinstance(value, str):
                return json.dumps(value, ensure_ascii=False) if re.search(r"""[\s,="'[]""", value) else value
            return str(label_of(value)).replace(" ", "")

        return ",".join(f"{name}={written(value)}" for name, value in self.cell(cell).items())

    @cached_property
    def _value_hashes(self) -> dict[str, Array]:
        def hashed(name: str, value: Any) -> bytes:
            plain = value if isinstance(value, str) else np.array(value, dtype=float).tolist()
            return hashlib.sha256(json.dumps([name, plain]).encode()).digest()[:8]

        return {
            name: np.frombuffer(b"".join(hashed(name, value) for value in values), dtype=np.uint64)
            for name, values in self.values.items()
        }

    def hashes(self, cells: Array) -> Array:
        """A hash of each cell's values (cells,), whatever the order of the axes and of the values on them."""
        total = np.zeros(len(cells), dtype=np.uint64)
        for name, hashes in self._value_hashes.items():
            total += hashes[self.codes(name, cells)]
        return total

    def together(self, names: Iterable[str]) -> set[str]:
        """The given axes and those that vary with them."""
        dimensions = {self._dimension[name] for name in names}
        return {name for name, dimension in self._dimension.items() if dimension in dimensions}

    def groups(self, names: Iterable[str]) -> list[Array]:
        """The cells, split so that these axes are constant within each part."""
        outer = sorted({self._dimension[name] for name in names})
        inner = [dimension for dimension in range(len(self._lengths)) if dimension not in outer]
        cells = np.arange(self.size).reshape(self._lengths).transpose(outer + inner)
        return list(cells.reshape(prod(self._lengths[dimension] for dimension in outer), -1))
