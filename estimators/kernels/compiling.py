"""Kernels are compiled by numba, and loaded only when they are first called."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

from estimators.kernels.code_cache import KERNEL_SOURCE, load_without_compiler, seal_numba_cache
from estimators.kernels.compiler.unrolling import Bound
from estimators.kernels.switch import as_kernel_failure

Function = TypeVar("Function", bound=Callable[..., Any])
_preparing = threading.RLock()


class _Kernel:
    """A function that numba compiles when it is first called."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        self._function = function
        self._options = {"error_model": "numpy", "fastmath": {"contract", "reassoc"}} | options
        self._dispatcher: Any = None

    def _new_dispatcher(self) -> Any:
        import numba

        # numba must find the kernels that this one calls as its own kind of function.
        names = self._function.__globals__
        for name in self._function.__code__.co_names:
            if isinstance(called := names.get(name), _Kernel):
                names[name] = called.dispatcher()
        try:
            dispatcher = numba.njit(cache=True, **self._options)(self._function)
        except RuntimeError:  # there is no writable folder for the cache
            return numba.njit(**self._options)(self._function)
        seal_numba_cache(dispatcher, KERNEL_SOURCE)
        load_without_compiler(dispatcher)
        return dispatcher

    def dispatcher(self) -> Any:
        """numba's function. All threads share one, because its code is freed with it."""
        with _preparing:
            if self._dispatcher is None:
                self._dispatcher = self._new_dispatcher()
            return self._dispatcher

    def __call__(self, *arguments: Any) -> Any:
        with as_kernel_failure():
            return self.dispatcher()(*arguments)


def kernel(function: Function) -> Function:
    """Compile a function with numba. Sums may be reordered so that loops vectorise; NaN keeps its meaning."""
    return cast(Function, _Kernel(function))


def inner_kernel(function: Function) -> Function:
    """Compile a kernel that makes no array, and so need not count references: that costs more than a short call."""
    return cast(Function, _Kernel(function, _nrt=False, forceinline=True))


def exact_kernel(function: Function) -> Function:
    """Compile a kernel in which every operation is rounded as written."""
    return cast(Function, _Kernel(function, fastmath=False))


@inner_kernel
def run_bound(bound: Bound) -> None:
    """Run a kernel of the small compiler from within one of these."""
    bound.function(bound.words.ctypes.data, bound.scratch.ctypes.data)
