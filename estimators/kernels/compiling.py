"""The decorators that hand a function to numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from estimators.kernels.code_cache import KERNEL_SOURCE, seal_numba_cache
from estimators.numerics.linalg import SINGULAR

Function = TypeVar("Function", bound=Callable[..., Any])
#: Sums may be reordered, so that loops work on several numbers at once. NaN keeps its meaning.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "reassoc"}}


def _cached(function: Function, options: dict[str, Any]) -> Function:
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # there is no writable folder for the cache
        return cast(Function, numba.njit(**options)(function))
    # numba compiles in the constants that a kernel imports, too.
    constants = {name: value for name, value in function.__globals__.items() if isinstance(value, int | float)}
    seal_numba_cache(compiled, f"{KERNEL_SOURCE} {SINGULAR} {constants}")
    return cast(Function, compiled)


def kernel(function: Function) -> Callable[..., Any]:
    """Compile a function when it is first called, and keep its code on disk."""
    return _cached(function, _OPTIONS)


def lean_kernel(function: Function) -> Callable[..., Any]:
    """Compile a kernel that is handed its arrays to work in. It need not count references, which costs more than a short loop."""
    return _cached(function, _OPTIONS | {"_nrt": False})


def exact_kernel(function: Function) -> Function:
    """Compile a kernel in which every operation is rounded as written."""
    return _cached(function, _OPTIONS | {"fastmath": False})


def inner_kernel(function: Function) -> Function:
    """Compile a part of a kernel. Like a lean one, it makes no array."""
    return cast(Function, numba.njit(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Compile a part of a kernel that is so short that its code should stand in each caller's."""
    return cast(Function, numba.njit(_nrt=False, forceinline=True, **_OPTIONS)(function))
