"""Compiles a function of `simd.py` for the sizes that it is called with.

With the sizes known, a small matrix's loops are written out and its entries stay in registers, which numba does not do.
"""

import ctypes
import inspect
import math
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import count
from typing import Any, NamedTuple, get_args

import numpy as np

from estimators.kernels.compiler.listing import Listing, TooLong, emit, listing
from estimators.kernels.compiler.machine_code import machine_code
from estimators.kernels.compiler.memory import Indices, Memory, Spread, Strided, Tiles
from estimators.kernels.compiler.simd import VECTOR, Index
from estimators.kernels.compiler.tiles import WIDTH, aligned
from estimators.kernels.switch import as_kernel_failure

Sizes = tuple[int, ...]
_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)
#: Two threads would each compile a kernel, and the cache would free the code that the first is running.
_compiling = threading.Lock()


class _Shape(NamedTuple):
    """What is compiled in of an array: all but its first axis, and for `Strided` its last."""

    kind: type[Memory]
    inner: tuple[int, ...]


class Bound(NamedTuple):
    """A compiled kernel with its arguments.

    `function(words.ctypes.data, scratch.ctypes.data)` runs a kernel, also inside numba, while its arrays are alive.
    """

    function: Any
    words: Any
    scratch: Any


@dataclass(frozen=True)
class _Compiled:
    """A kernel's machine code for one set of sizes, and how many numbers of scratch space it needs."""

    function: Any
    scratch: int
    engine: Any  # owns the machine code


@lru_cache(maxsize=4096)
def _described(kind: type[Memory], shape: Sizes, strides: Sizes, dtype: Any) -> tuple[_Shape, Sizes]:
    """The part for compiling, and the words that follow an array's address on each call. `_traced` reads them."""
    size, steps = math.prod(shape), [stride // 8 * (length > 1) for stride, length in zip(strides, shape, strict=True)]
    if kind is Strided:
        kind, inner, words = Spread if shape[-1] == 1 else Strided, shape[1:-1], (shape[0], shape[-1], *steps[:-1])
        fits = kind is Spread or (shape[-1] >= WIDTH and (steps[-1] == 1 or not size))
    else:
        inner, words = shape[1:], shape[:1]
        dense = [math.prod(shape[axis + 1 :]) * (length > 1) for axis, length in enumerate(shape)]
        fits = (steps == dense or not size) and (kind is not Tiles or shape[-1] == WIDTH)
    if not fits or dtype != (np.int64 if kind is Indices else np.float64):
        raise TypeError(f"an array {shape} of {dtype} with strides {strides} is not laid out as {kind.__name__}")
    return _Shape(kind, inner), words


def _traced(shape: _Shape, words: Iterator[Index]) -> Memory:
    pointer, full = emit(f"inttoptr i64 {next(words).name} to double*"), (next(words), *shape.inner)
    if shape.kind in (Strided, Spread):
        return shape.kind(pointer, (*full, next(words)), [*(next(words) for _ in full), int(shape.kind is Strided)])
    strides = [math.prod(shape.inner[axis:]) for axis in range(len(full))]
    return shape.kind(pointer, full, strides[:-1] if shape.kind is Tiles else strides)


def _listing(function: Callable[..., None], key: Sequence[Hashable], unrolled: bool) -> Listing:
    found = Listing(unrolled)
    token = listing.set(found)
    try:
        words = (Index(emit(f"load i64, i64* {emit(f'getelementptr i64, i64* %words, i64 {i}')}")) for i in count())
        function(*[_traced(each, words) if isinstance(each, _Shape) else each for each in key])
    finally:
        listing.reset(token)
    return found


def _module(function: Callable[..., None], key: tuple[Hashable, ...]) -> tuple[str, int]:
    """The kernel as LLVM text, and how many numbers of scratch space it needs."""
    try:
        code = _listing(function, key, unrolled=True)
    except TooLong:
        code = _listing(function, key, unrolled=False)
    text = [
        f"declare {VECTOR} @llvm.sqrt.v{WIDTH}f64({VECTOR})",
        "declare void @llvm.prefetch.p0i8(i8*, i32, i32, i32)",
        "define void @kernel(i64* %words, double* noalias %scratch) nounwind {",
        *code.variables,
        *code.lines,
        "ret void }",
        '!0 = distinct !{!0, !{!"llvm.loop.unroll.disable"}}',
    ]
    return "\n".join(text), code.scratch


@cache
def _compiled(function: Callable[..., None], key: tuple[Hashable, ...]) -> _Compiled:
    with as_kernel_failure():
        text, scratch = _module(function, key)
        engine = machine_code(text)
        if not (address := engine.get_function_address("kernel")):
            raise LookupError("the compiled code has no entry point")
        return _Compiled(_SIGNATURE(address), scratch, engine)


def compilations() -> int:
    """How many kernels this process has compiled, or loaded from the cache on disk, counting each set of sizes."""
    return _compiled.cache_info().misses


class Unrolled:
    """A decorator that compiles a function of `simd.py` for the sizes that it is called with.

    Parameters annotated with a kind of `Memory` take arrays; the others are constants of the code.
    """

    def __init__(self, function: Callable[..., None]) -> None:
        hints = (each.annotation for each in inspect.signature(function).parameters.values())
        self._function, self._kinds = function, [(get_args(hint) or (hint,))[0] for hint in hints]

    def bind(self, *arguments: Any) -> Bound:
        """The kernel compiled for these arguments and tied to their memory, without running it."""
        key, words = list(arguments), list[int]()
        for place, (kind, argument) in enumerate(zip(self._kinds, arguments, strict=True)):
            if isinstance(argument, np.ndarray):
                key[place], own = _described(kind, argument.shape, argument.strides, argument.dtype)
                words += argument.ctypes.data, *own
        with _compiling:
            compiled = _compiled(self._function, tuple(key))
        return Bound(compiled.function, np.array(words, np.int64), aligned(compiled.scratch))

    def __call__(self, *arguments: Any) -> None:
        function, words, scratch = self.bind(*arguments)
        function(words.ctypes.data, scratch.ctypes.data)
