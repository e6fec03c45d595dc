"""Running a task on one core, so that its last bits do not depend on the machine's number of cores."""

import ctypes
import platform
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from runners.threads import SharedSetting

Result = TypeVar("Result")


@cache
def _thread_pools() -> Any:
    return ThreadpoolController()


def _set_threads(counts: list[int]) -> None:
    """From a thread that then ends: threadpoolctl ignores all others while the one that set a limit lives."""
    with ThreadPoolExecutor(1) as passing:
        for library, count in zip(_thread_pools().lib_controllers, counts, strict=True):
            if library.num_threads != count:
                passing.submit(library.set_num_threads, count).result()


@contextmanager
def _one_thread_in_the_process() -> Iterator[None]:
    usual = [library.num_threads for library in _thread_pools().lib_controllers]
    _set_threads([1] * len(usual))
    try:
        yield
    finally:
        _set_threads(usual)


_blas_on_one_thread = SharedSetting(_one_thread_in_the_process)


@cache
def _reuse_freed_memory() -> None:
    """By default glibc hands large arrays back to the system, and faulting them in again costs up to a fifth of a run."""
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_threshold = -1, -3
        ctypes.CDLL(None).mallopt(trim_threshold, 256 << 20)
        ctypes.CDLL(None).mallopt(mmap_threshold, 32 << 20)
        # NumPy asks for huge pages only for arrays over 4 MB. Smaller ones get them too when they reuse this memory.
        untouched = [np.empty(3_000_000) for _ in range(5)]
        untouched.clear()


def on_one_core(task: Callable[[], Result]) -> Result:
    """Run the task with BLAS on one thread: threads split sums by their count, which would change the last bits."""
    _reuse_freed_memory()
    # Some libraries keep one limit for the process, and others one for each thread.
    with _blas_on_one_thread, _thread_pools().limit(limits=1):
        return task()
