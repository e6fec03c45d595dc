"""The `grid` section: lists, ranges and sets of directions."""

import re
from collections import Counter
from collections.abc import Mapping
from fractions import Fraction
from itertools import product
from operator import truediv
from typing import Any

import numpy as np

from dgp.design import split_names
from dgp.errors import DesignError, at, suggest
from runners.grid import Grid, label_of

MOST_CELLS = 1_000_000
SUMMARY_COLUMNS = ("estimator", "target", "measure", "value", "mcse", "reps", "failed")
#: Other outputs and exhibits add these columns beside the axes.
_ALSO_TAKEN = ("quantity", "replication")


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300


def as_number(value: Any) -> Any:
    """A fraction such as 1/3, which YAML reads as text, becomes a number, in a vector too."""
    if isinstance(value, list):
        return [as_number(item) for item in value]
    found = re.fullmatch(r"\s*([-+]?\d+\.?\d*)\s*/\s*(\d+\.?\d*)\s*", value) if isinstance(value, str) else None
    return float(found[1]) / float(found[2]) if found and float(found[2]) else value


def but_for_rounding(wanted: Any, values: Any) -> Any:
    """The one of an axis's `values` that a number means, as 0.3 means NumPy's 0.30000000000000004; else `wanted` itself."""
    if not _is_number(wanted) or (values := np.asarray(values)).dtype.kind != "f" or values.ndim != 1:
        return wanted
    values = values[np.isfinite(values)]
    if not len(values):
        return wanted
    nearest = float(values[np.abs(values - wanted).argmin()])
    allowed = 1e-10 * abs(wanted) if wanted else 1e-14 * np.abs(values).max()
    return nearest if abs(nearest - wanted) <= allowed else wanted


def _range(spec: Mapping[str, Any]) -> list[Any]:
    """The values of a range, in exact arithmetic, so that 0.1 three times is 0.3."""
    for key in ("from", "to", "step"):
        if not _is_number(as_number(spec.get(key))):
            raise DesignError(
                f"a range needs the numbers `from`, `to` and `step`, and `{key}` is {spec.get(key, 'missing')}"
            )
    start, stop, step = (truediv(*map(Fraction, f"{spec[key]}/1".split("/")[:2])) for key in ("from", "to", "step"))
    steps = (stop - start) / step if step else Fraction(-1)
    if steps >= MOST_CELLS:
        raise DesignError(f"this range has more values than the limit of {MOST_CELLS:,} cells; take a larger step")
    if steps < 0 or steps.denominator != 1:
        raise DesignError(
            f"steps of {spec['step']} from {spec['from']} never land on {spec['to']}, and both ends are included; change one"
        )
    kind = int if start.denominator == step.denominator == 1 else float
    return [kind(start + i * step) for i in range(int(steps) + 1)]


def _polar(size: int) -> list[list[float]]:
    """The directions of Cheng, Liao and Shi's (6.12): the first angle takes four values and each later one two."""
    directions = []
    for quarters in product((1, 3, 5, 7), *[(1, 3)] * (size - 2)):
        angles = np.array(quarters) * np.pi / 4
        tails = np.append(np.cumprod(np.sin(angles)[::-1])[::-1], 1)
        directions.append(np.round(tails * np.append(1, np.cos(angles)), 14).tolist())
    return directions


def _generated(spec: Mapping[str, Any]) -> list[Any]:
    known = ("directions", "size") if "directions" in spec else ("from", "to", "step")
    for key in spec:
        if key not in known:
            raise DesignError(f"unknown key `{key}`. {suggest(key, dict.fromkeys((*known, 'directions')))}")
    if "directions" not in spec:
        return _range(spec)
    size = spec.get("size")
    if not isinstance(size, int) or not 2 <= size <= 16:
        raise DesignError("`directions` needs a `size` from 2 to 16")
    if spec["directions"] == "binary":
        return [list(signs) for signs in product((0, 1), repeat=size)][1:]
    if spec["directions"] == "polar":
        return _polar(size)
    raise DesignError(f"unknown set of directions. {suggest(str(spec['directions']), ['binary', 'polar'])}")


def _checked(name: str, values: list[Any]) -> list[Any]:
    """An axis's values, which must be all numbers, all names, or all arrays of one shape."""
    for value in values:
        if isinstance(value, str) and not re.search(r"[^\W\d_]", value):
            raise DesignError(
                f"`{value}` is neither a number nor a name. Write decimals with a point, and a range as "
                "{from: 1, to: 10, step: 1}"
            )
    if name == "n":
        if not all(_is_number(value) and value == int(value) and 2 <= value <= 10**8 for value in values):
            raise DesignError(f"sample sizes must be whole numbers from 2 to 10^8, not {values[:8]}")
        return [int(value) for value in values]
    if all(isinstance(value, bool) for value in values):
        return [str(value).lower() for value in values]
    if all(isinstance(value, str) for value in values) or all(map(_is_number, values)):
        return values
    array = np.array(values, dtype=object)
    if array.ndim in (2, 3) and array.size and all(map(_is_number, array.ravel())):
        return values
    raise DesignError("an axis holds only numbers, only names, or only vectors of numbers with one length; even it out")


def _dimension(key: str, spec: Any) -> dict[str, list[Any]]:
    names, values = split_names(key), list[Any]()
    for item in spec if isinstance(spec, list) else [spec]:
        values += _generated(item) if isinstance(item, dict) else [as_number(item)]
        if len(values) > MOST_CELLS:
            raise DesignError(f"this axis has more values than the limit of {MOST_CELLS:,} cells; thin it")
    if not values or spec is None:
        raise DesignError("an axis needs at least one value")
    if len(names) > 1 and not all(isinstance(row, list) and len(row) == len(names) for row in values):
        raise DesignError(f"axes that vary together need rows of {len(names)} values, as in [[1, 2], [3, 4]]")
    columns = [values] if len(names) == 1 else [list(column) for column in zip(*values, strict=True)]
    dimension = {name: _checked(name, column) for name, column in zip(names, columns, strict=True)}
    row, count = Counter(zip(*(map(label_of, column) for column in dimension.values()), strict=True)).most_common(1)[0]
    if count > 1:
        raise DesignError(
            f"{', '.join(map(str, row))} is listed twice; remove one, or if you meant decimals use points"
        )
    return dimension


def build_grid(section: Mapping[str, Any]) -> Grid:
    """The grid of cells that the `grid` section describes, with its ranges and directions written out."""
    dimensions, seen, size = [], set[str](), 1
    for key, spec in section.items():
        with at("grid", key):
            for name in split_names(key):
                if name in (*SUMMARY_COLUMNS, *_ALSO_TAKEN, *seen):
                    kind = "another axis" if name in seen else "a column of the summary"
                    raise DesignError(f"`{name}` is already {kind}; rename this axis")
                seen.add(name)
            dimensions.append(_dimension(key, spec))
            size *= len(next(iter(dimensions[-1].values())))
            if size > MOST_CELLS:
                raise DesignError(
                    f"the grid has at least {size:,} cells, over the limit of {MOST_CELLS:,}; thin an axis"
                )
    return Grid(dimensions)
