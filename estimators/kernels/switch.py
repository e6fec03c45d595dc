"""Whether to use the kernels. They are an acceleration that can fail, and each has a plain twin in NumPy."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

#: The environment variable that switches every kernel off.
NO_KERNELS = "SIMS_NO_KERNELS"
_wanted = ContextVar("kernels", default=True)


class KernelFailure(Exception):
    """A kernel cannot be compiled or loaded. Whoever catches this starts again within `plain_twins`."""


def switched_off() -> bool:
    """Whether the user has asked for the plain twins."""
    return os.environ.get(NO_KERNELS, "").strip().lower() not in ("", "0", "false", "no")


def kernels_wanted() -> bool:
    """Whether to use the kernels: true unless they are switched off, and except within `plain_twins`."""
    return _wanted.get() and not switched_off()


@contextmanager
def plain_twins() -> Iterator[None]:
    """Use no compiled code in this thread. On one sample that is quicker, too: loading numba takes longer than a fit."""
    token = _wanted.set(False)
    try:
        yield
    finally:
        _wanted.reset(token)


@contextmanager
def as_kernel_failure() -> Iterator[None]:
    """Whatever the compilers raise, apart from a lack of memory, becomes a `KernelFailure`."""
    try:
        yield
    except (KernelFailure, MemoryError):
        raise
    except Exception as error:
        first_line = str(error).strip().partition("\n")[0]
        raise KernelFailure(f"{type(error).__name__}: {first_line[:200]}") from error
