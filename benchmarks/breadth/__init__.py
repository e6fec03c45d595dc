"""One small design for every distribution, method, structure of rows, covariance and interval, each beside a user's loop."""

from collections.abc import Iterator
from statistics import geometric_mean

from benchmarks.breadth import distributions, joined, methods, structures
from benchmarks.breadth.design import Design, race
from benchmarks.timing import Row

DESIGNS: list[Design] = [*distributions.DESIGNS, *methods.DESIGNS, *structures.DESIGNS, *joined.DESIGNS]


def rows() -> Iterator[Row]:
    found = []
    for design in DESIGNS:
        found.append(race(design))
        yield found[-1]
    yield Row(f"and the geometric mean of these {len(found)}", "", "", geometric_mean(row.ratio for row in found))
