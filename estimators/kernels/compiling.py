"""Kernels are compiled by numba, and loaded only when they are first called."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])
_wanted = ContextVar("kernels", default=True)


def kernels_wanted() -> bool:
    """Whether to use the kernels: true except within `plain_twins`."""
    return _wanted.get()


@contextmanager
def plain_twins() -> Iterator[None]:
    """Use NumPy where a kernel has a twin as quick on one sample: loading numba takes longer than such a fit."""
    token = _wanted.set(False)
    try:
        yield
    finally:
        _wanted.reset(token)


class _Kernel:
    """A function that numba compiles when it is first called."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        self._function = function
        self._options = {"error_model": "numpy", "fastmath": {"contract", "reassoc"}} | options

    @cached_property
    def compiled(self) -> Any:
        import numba

        # numba must find the kernels that this one calls as its own kind of function.
        names = self._function.__globals__
        for name in self._function.__code__.co_names:
            if isinstance(called := names.get(name), _Kernel):
                names[name] = called.compiled
        try:
            return numba.njit(cache=True, **self._options)(self._function)
        except RuntimeError:  # there is no writable folder for the cache
            return numba.njit(**self._options)(self._function)

    def __call__(self, *arguments: Any) -> Any:
        return self.compiled(*arguments)


def kernel(function: Function) -> Function:
    """Compile a function with numba. Sums may be reordered so that loops vectorise; NaN keeps its meaning."""
    return cast(Function, _Kernel(function))


def inner_kernel(function: Function) -> Function:
    """Compile a kernel that makes no array, and so need not count references: that costs more than a short call."""
    return cast(Function, _Kernel(function, _nrt=False, forceinline=True))


def exact_kernel(function: Function) -> Function:
    """Compile a kernel in which every operation is rounded as written."""
    return cast(Function, _Kernel(function, fastmath=False))
