"""A numba value that holds WIDTH doubles, so that scalar-looking algebra runs on WIDTH problems at once.

LLVM maps it to whatever vector registers the processor has. An array of such values has WIDTH as its last axis.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from estimators.kernels.compiling import kernel
from estimators.kernels.tiles import WIDTH
from estimators.linalg import SINGULAR, Array

Lanes = Any
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_Type: Any = types.Type
_Model: Any = models.PrimitiveModel


class _LanesType(_Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name=f"lanes{WIDTH}")


class _LanesModel(_Model):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


register_model(_LanesType)(_LanesModel)
_LANES = _LanesType()


def _widen(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _LANES:
        return value
    scalar = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(ir.Constant(_VECTOR, None), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None))


def _elementwise(build: Callable[..., Any], result: Any = _LANES) -> Any:
    """An intrinsic that widens its scalar arguments and passes them to `build(builder, *vectors)`."""

    def typer(_: Any, *operands: Any) -> Any:
        def generate(context: Any, builder: Any, __: Any, values: Any) -> Any:
            pairs = zip(operands, cgutils.unpack_tuple(builder, values[0]), strict=True)
            return build(builder, *(_widen(context, builder, kind, value) for kind, value in pairs))

        return result(types.StarArgTuple.from_types(operands)), generate

    return intrinsic(typer)


def _arithmetic(instruction: str, *operators: Any) -> None:
    apply = _elementwise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"]))
    for each in operators:
        overload(each)(lambda a, b: (lambda a, b: apply(a, b)) if _LANES in (a, b) else None)


_arithmetic("fadd", operator.add, operator.iadd)
_arithmetic("fsub", operator.sub, operator.isub)
_arithmetic("fmul", operator.mul, operator.imul)
_arithmetic("fdiv", operator.truediv)


def _sqrt(builder: Any, value: Any) -> Any:
    signature = ir.FunctionType(_VECTOR, [_VECTOR])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, f"llvm.sqrt.v{WIDTH}f64"), [value])


def _count_above(builder: Any, a: Any, b: Any) -> Any:
    mask = builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(WIDTH))
    return builder.zext(builder.ctpop(mask), ir.IntType(64))


splat = _elementwise(lambda _, value: value)
sqrt = _elementwise(_sqrt)
#: if_above(a, b, yes, no) is `yes` in the lanes where a > b and `no` elsewhere, as where either is NaN.
if_above = _elementwise(lambda builder, a, b, yes, no: builder.select(builder.fcmp_ordered(">", a, b), yes, no))
count_above = _elementwise(_count_above, types.int64)


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    """Indices left out at the end are 0. A full index may start anywhere on the last axis."""
    array = context.make_array(kinds[0])(context, builder, values[0])
    pairs = zip(kinds[1], cgutils.unpack_tuple(builder, values[1]), strict=True)
    index = [context.cast(builder, value, kind, types.intp) for kind, value in pairs]
    index += [context.get_constant(types.intp, 0)] * (kinds[0].ndim - len(index))
    return builder.bitcast(cgutils.get_item_pointer(context, builder, kinds[0], array, index), _VECTOR.as_pointer())


def _load(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature.args, values), align=8)

    return (_LANES(array, index), generate) if array.layout == "C" else None


def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature.args, values), align=8)
        return context.get_dummy_value()

    return (types.none(array, index, _LANES), generate) if array.layout == "C" else None


load, store = intrinsic(_load), intrinsic(_store)


@kernel
def whiten_lanes(matrix: Array, scale: Array, side: Array) -> None:
    """In place: `matrix` becomes its Cholesky factor L, with the diagonal inverted, and `side` becomes L⁻¹·side.

    Pivots are judged against `scale`; a singular lane turns to NaN.
    """
    for i in range(len(matrix)):
        pivot = load(matrix, (i, i))
        for j in range(i):
            entry = load(matrix, (i, j))
            for k in range(j):
                entry -= load(matrix, (i, k)) * load(matrix, (j, k))
            entry *= load(matrix, (j, j))
            store(matrix, (i, j), entry)
            pivot -= entry * entry
        reciprocal = if_above(pivot, SINGULAR * load(scale, (i,)), 1.0 / sqrt(pivot), np.nan)
        store(matrix, (i, i), reciprocal)
        for column in range(side.shape[1]):
            entry = load(side, (i, column))
            for k in range(i):
                entry -= load(matrix, (i, k)) * load(side, (k, column))
            store(side, (i, column), entry * reciprocal)
