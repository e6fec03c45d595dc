"""The fixed list of operations that expressions can use.

A value is an array (cells, replications, *shape, n), where `shape` is that of one observation. Each of the other
three axes has length 1 when the value does not vary along it, so whatever is shared is computed once.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, cast

import numpy as np
from scipy import special

from dgp import bases, series
from dgp.bases import Array
from dgp.errors import DesignError

MOST_COMPONENTS = 1000
_BATCH: tuple[slice | None, ...] = (slice(None), slice(None))

#: Where an operation is linear: in all arguments jointly, in any one with the others fixed, in the first, or nowhere.
Linearity = Literal["all", "one", "first", "none"]


@dataclass(frozen=True)
class Function:
    """An operation on values (cells, replications, *shape, n).

    The first `arrays` arguments are values (None: all of them); `sizes` whole numbers follow, the last `optional`.

    A `grouped` function runs along the rows, and takes a group as one more, optional, argument. One that
    `sees_rows` is also told which of its arguments vary over them. If it `takes_labels`, its second argument splits the
    rows into groups, and may be any variable.
    """

    apply: Callable[..., Array]
    arrays: int | None = 1
    sizes: int = 0
    optional: int = 0
    linear: Linearity = "none"
    across_sample: bool = False
    grouped: bool = False
    sees_rows: bool = False
    takes_labels: bool = False


def shape_of(value: Array) -> tuple[int, ...]:
    """The shape of one observation of a value."""
    return value.shape[2:-1]


def describe(shape: tuple[int, ...]) -> str:
    """A shape in words."""
    if len(shape) == 2:
        return f"a {shape[0]} × {shape[1]} matrix"
    return f"a vector of {shape[0]}" if shape else "a scalar"


def constant(value: Any) -> Array:
    """A value that is the same in every cell, replication and row."""
    array = np.asarray(value)
    return (array if array.dtype.kind == "U" else array.astype(float))[None, None, ..., None]


def _require(value: Array, rank: int, name: str) -> None:
    if len(shape_of(value)) != rank:
        wanted = ("a scalar", "a vector", "a matrix")[rank]
        raise DesignError(f"`{name}` needs {wanted} here, not {describe(shape_of(value))}")


def elementwise(operation: Callable[..., Any], arrays: int = 1, linear: Linearity = "none") -> Function:
    """A NumPy operation that works by component, where a scalar may meet a vector or a matrix."""

    def apply(*values: Array) -> Array:
        if all(value.ndim == 3 for value in values):
            return np.asarray(operation(*values), dtype=float)
        shapes = list(dict.fromkeys(shape_of(value) for value in values if shape_of(value)))
        if len(shapes) > 1:
            raise DesignError(f"cannot combine {' with '.join(map(describe, shapes))}; give them the same size")
        rank = max(value.ndim for value in values)
        result = operation(*(value[_BATCH + (None,) * (rank - value.ndim)] for value in values))
        return np.asarray(result, dtype=float)

    return Function(apply, arrays, linear=linear)


def _common(values: tuple[Array, ...]) -> list[Array]:
    cells, replications, n = np.broadcast_shapes(*((*value.shape[:2], value.shape[-1]) for value in values))
    return [np.broadcast_to(value, (cells, replications, *shape_of(value), n)) for value in values]


def _stack(*values: Array) -> Array:
    shapes = list(dict.fromkeys(shape_of(value) for value in values))
    if len(shapes) > 1:
        raise DesignError(
            f"a list mixes {' and '.join(map(describe, shapes))}; even them out, or join them by concat()"
        )
    if len(shapes[0]) > 1:
        raise DesignError("lists nest at most two deep, for a matrix")
    return np.stack(_common(values), axis=2)


def _concat(*values: Array) -> Array:
    values = tuple(value if shape_of(value) else value[:, :, None] for value in values)
    if len({shape_of(value)[1:] for value in values}) > 1:
        raise DesignError("concat joins scalars and vectors, or matrices with the same number of columns")
    return np.concatenate(_common(values), axis=2)


def _as_matrix(value: Array) -> Array:
    return np.moveaxis(value, -1, 2)


def _matmul(left: Array, right: Array) -> Array:
    shapes = shape_of(left), shape_of(right)
    if not all(shapes) or shapes[0][-1] != shapes[1][0]:
        raise DesignError(f"cannot multiply {describe(shapes[0])} by {describe(shapes[1])}; the inner sizes must agree")
    if len(shapes[1]) == 1 and left.shape[-1] == 1:
        product = (left if len(shapes[0]) == 2 else left[:, :, None])[..., 0] @ right
        return product if len(shapes[0]) == 2 else product[:, :, 0]
    if len(shapes[0]) == 1 == len(shapes[1]) and right.shape[-1] == 1:
        return _matmul(right, left)
    rows, columns = "i" * (len(shapes[0]) - 1), "k" * (len(shapes[1]) - 1)
    return cast(Array, np.einsum(f"cr{rows}jn,crj{columns}n->cr{rows}{columns}n", *_common((left, right))))


def _reduction(operation: Callable[..., Any], name: str, linear: Linearity = "none") -> Function:
    def apply(value: Array) -> Array:
        if not shape_of(value):
            raise DesignError(f"`{name}` runs over the components of one observation, and this is a scalar")
        return np.asarray(operation(value, axis=tuple(range(2, value.ndim - 1))))

    return Function(apply, linear=linear)


def _square(value: Array, name: str) -> Array:
    _require(value, 2, name)
    if value.shape[2] != value.shape[3]:
        raise DesignError(f"`{name}` needs a square matrix, not {describe(shape_of(value))}")
    return _as_matrix(value)


def _inverse(value: Array) -> Array:
    matrix = _square(value, "inv")
    regular = (np.linalg.cond(np.nan_to_num(matrix)) < 1e14)[..., None, None]
    inverted = np.linalg.inv(np.where(regular, matrix, np.eye(matrix.shape[-1])))
    return np.moveaxis(np.where(regular, inverted, np.nan), 2, -1)


def _cholesky(value: Array) -> Array:
    """The Cholesky factor, which is NaN unless the matrix is symmetric and positive definite."""
    matrix = np.nan_to_num(_square(value, "cov"))
    scale = np.sqrt(np.abs(np.diagonal(matrix, axis1=-2, axis2=-1))) + 1e-150
    scaled = matrix / scale[..., None] / scale[..., None, :]
    good = (np.abs(scaled - scaled.mT).max(axis=(-2, -1)) < 1e-9) & (np.linalg.eigvalsh(scaled)[..., 0] > 1e-13)
    good = (good & np.isfinite(_as_matrix(value)).all(axis=(-2, -1)))[..., None, None]
    return np.moveaxis(
        np.where(good, np.linalg.cholesky(np.where(good, matrix, np.eye(scale.shape[-1]))), np.nan), 2, -1
    )


def _transpose(value: Array) -> Array:
    _require(value, 2, "transpose")
    return value.swapaxes(2, 3)


def _diag(value: Array) -> Array:
    _require(value, 1, "diag")
    return value[:, :, None] * np.eye(value.shape[2])[..., None]


def _outer(left: Array, right: Array) -> Array:
    _require(left, 1, "outer")
    _require(right, 1, "outer")
    return left[:, :, :, None] * right[:, :, None]


def _block(*values: Array) -> Array:
    """[[A, B], [C, D]] from four matrices."""
    for value in values:
        _require(value, 2, "block")
    top, bottom = (_transpose(_concat(*map(_transpose, row))) for row in (values[:2], values[2:]))
    return _concat(top, bottom)


def _roll(value: Array, steps: int) -> Array:
    if not shape_of(value):
        raise DesignError("`roll` needs a vector or a matrix, not a scalar")
    return np.roll(value, steps, axis=2)


def checked_size(size: int) -> int:
    """The length of a vector, if it is within the limit."""
    if not 1 <= size <= MOST_COMPONENTS:
        raise DesignError(f"a size must lie between 1 and {MOST_COMPONENTS}, not {size}")
    return size


def _builder(build: Callable[..., Any], sizes: int = 1, optional: int = 0) -> Function:
    return Function(lambda *given: constant(build(*map(checked_size, given))), 0, sizes, optional)


def _over_complete_rows(build: Callable[..., Array], *values: Array) -> Array:
    """A function of whole samples (cells, replications, n), in which a missing value spoils only its own row."""
    out, complete = build(*values), np.logical_and.reduce([np.isfinite(each) for each in values])
    for sample in zip(*np.nonzero(~complete.all(axis=-1)), strict=True):
        out[sample], rows = np.nan, complete[sample]
        if rows.any():
            out[sample][..., rows] = build(*(each[sample][None, None, rows] for each in values))[0, 0]
    return out


def _basis(build: Callable[..., Array], name: str, sizes: int = 1, across_sample: bool = True) -> Function:
    def apply(x: Array, *given: int) -> Array:
        _require(x, 0, name)
        sizes = list(map(checked_size, given))
        return _over_complete_rows(lambda x: build(x, *sizes), x) if across_sample else build(x, *sizes)

    return Function(apply, 1, sizes, sizes - 1, across_sample=across_sample)


def _by_component(build: Callable[..., Array], x: Array, *group: Array) -> Array:
    """A function of a scalar's whole sample, for each component of x over the rows that have it."""
    if shape_of(x):
        return np.stack([_by_component(build, part, *group) for part in np.moveaxis(x, 2, 0)], axis=2)
    return _over_complete_rows(build, *np.broadcast_arrays(x, *group))


def _group_mean(x: Array, group: Array) -> Array:
    _require(group, 0, "group_mean")
    return _by_component(bases.group_mean, x, group)


def _rank(x: Array, group: Array | None = None) -> Array:
    group = constant(0) if group is None else group
    _require(x, 0, "rank")
    _require(group, 0, "rank")
    return _by_component(bases.rank, x, group)


def _dummies(x: Array, count: int) -> Array:
    _require(x, 0, "dummies")
    return cast(
        Array,
        np.where(np.isnan(x), np.nan, 1.0)[:, :, None] * (x[:, :, None] == np.arange(checked_size(count))[:, None]),
    )


def index(value: Array, key: tuple[int | slice, ...]) -> Array:
    """The components that `key` picks from each observation."""
    shape = shape_of(value)
    if len(key) > len(shape):
        raise DesignError(f"{describe(shape)} takes {len(shape)} indices, not {len(key)}")
    for item, size in zip(key, shape, strict=False):
        ends = (item.start, item.stop) if isinstance(item, slice) else (item + (item >= 0),)
        if any(end is not None and abs(end) > size for end in ends):
            raise DesignError(f"an index lies outside {describe(shape)}; indices count from 0 to {size - 1}")
        if isinstance(item, slice) and (item.step == 0 or not range(size)[item]):
            raise DesignError("a slice selects nothing; its end is excluded")
    return value[(slice(None), slice(None), *key)]


def _compare(operation: Callable[[Array, Array], Any]) -> Function:
    def compare(a: Array, b: Array) -> Any:
        a_missing, b_missing = np.isnan(a), np.isnan(b)
        if a_missing.any() or b_missing.any():
            return np.where(a_missing | b_missing, np.nan, operation(a, b))
        return operation(a, b)

    return elementwise(compare, 2)


OPERATORS: dict[str, Function] = {
    "Add": elementwise(operator.add, 2, "all"),
    "Sub": elementwise(operator.sub, 2, "all"),
    "Mult": elementwise(operator.mul, 2, "one"),
    "Div": elementwise(operator.truediv, 2, "first"),
    "FloorDiv": elementwise(operator.floordiv, 2),
    "Mod": elementwise(operator.mod, 2),
    "Pow": elementwise(lambda a, b: a ** b.item() if b.size == 1 else a**b, 2),
    "MatMult": Function(_matmul, 2, linear="one"),
    "USub": elementwise(operator.neg, 1, "all"),
    "UAdd": elementwise(operator.pos, 1, "all"),
    "Not": elementwise(lambda a: 1 - np.sign(np.abs(a))),
    "And": elementwise(lambda a, b: np.sign(np.abs(a * b)), 2),
    "Or": elementwise(lambda a, b: np.sign(np.abs(a) + np.abs(b)), 2),
    "Lt": _compare(operator.lt),
    "LtE": _compare(operator.le),
    "Gt": _compare(operator.gt),
    "GtE": _compare(operator.ge),
    "Eq": _compare(operator.eq),
    "NotEq": _compare(operator.ne),
    "List": Function(_stack, None, linear="all"),
}

FUNCTIONS: dict[str, Function] = {
    **{name: elementwise(getattr(np, name)) for name in ("exp", "log", "sqrt", "abs", "sign", "floor")},
    **{name: elementwise(getattr(np, name)) for name in ("sin", "cos", "tanh")},
    "minimum": elementwise(np.minimum, 2),
    "maximum": elementwise(np.maximum, 2),
    "where": elementwise(lambda test, a, b: np.where(np.isnan(test), np.nan, np.where(test != 0, a, b)), 3),
    "fill": elementwise(lambda x, value: np.where(np.isfinite(x), x, value), 2),
    "normal_cdf": elementwise(special.ndtr),
    "normal_pdf": elementwise(lambda x: np.exp(-0.5 * x * x) * (2 * np.pi) ** -0.5),
    "normal_quantile": elementwise(special.ndtri),
    "logistic": elementwise(special.expit),
    "sum": _reduction(np.sum, "sum", "all"),
    "mean": _reduction(np.mean, "mean", "all"),
    "min": _reduction(np.min, "min"),
    "max": _reduction(np.max, "max"),
    "dot": OPERATORS["MatMult"],
    "concat": Function(_concat, None, linear="all"),
    "roll": Function(_roll, 1, 1, linear="all"),
    "ones": _builder(lambda *shape: np.ones(shape), 2, 1),
    "zeros": _builder(lambda *shape: np.zeros(shape), 2, 1),
    "eye": _builder(np.eye),
    "arange": _builder(np.arange),
    "normal_nodes": _builder(lambda size: special.roots_hermitenorm(size)[0]),
    "normal_weights": _builder(lambda size: special.roots_hermitenorm(size)[1] / np.sqrt(2 * np.pi)),
    "diag": Function(_diag, linear="all"),
    "outer": Function(_outer, 2, linear="one"),
    "transpose": Function(_transpose, linear="all"),
    "block": Function(_block, 4, linear="all"),
    "inv": Function(_inverse),
    "cholesky": Function(_cholesky),
    "powers": _basis(bases.powers, "powers", across_sample=False),
    "polynomial": _basis(bases.polynomial, "polynomial"),
    "bspline": _basis(bases.bspline, "bspline", 2),
    "group_mean": Function(_group_mean, 2, across_sample=True, takes_labels=True),
    "sample_mean": Function(lambda x: _by_component(bases.sample_mean, x), across_sample=True),
    "rank": Function(_rank, 2, optional=1, across_sample=True, takes_labels=True),
    "dummies": Function(_dummies, 1, 1),
    "position": Function(series.position, 0, grouped=True),
    "lag": Function(series.lag, 1, 1, grouped=True),
    "ar": Function(series.autoregression, 2, grouped=True),
}
#: The means over rows.
MEANS = FUNCTIONS["group_mean"], FUNCTIONS["sample_mean"]
