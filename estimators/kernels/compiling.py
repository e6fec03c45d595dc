"""Kernels are compiled by numba, and loaded only when they are first called."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])
_wanted = ContextVar("kernels", default=True)


def kernels_wanted() -> bool:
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
    """Sums may be reordered so that loops vectorise; NaN keeps its meaning."""
    return cast(Function, _Kernel(function))


def inner_kernel(function: Function) -> Function:
    """One that makes no array. It then need not count references, which costs more than a short call's work."""
    return cast(Function, _Kernel(function, _nrt=False, forceinline=True))


def exact_kernel(function: Function) -> Function:
    """Every operation is rounded as written."""
    return cast(Function, _Kernel(function, fastmath=False))
