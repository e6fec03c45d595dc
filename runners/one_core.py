"""Running a task on one core, so that its last bits do not depend on the machine's number of cores."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from runners.threads import PROCESS_LOCK

Result = TypeVar("Result")
_thread_pools = cache(ThreadpoolController)
#: For each task that is running: the libraries' numbers of threads when it began. The first are the caller's own.
_counts_before: list[list[int]] = []


def _set_threads(counts: list[int]) -> None:
    """Set each library's threads from a thread that then ends: threadpoolctl ignores all others while that one lives."""
    with ThreadPoolExecutor(1) as passing:
        for library, count in zip(_thread_pools().lib_controllers, counts, strict=True):
            if library.num_threads != count:
                passing.submit(library.set_num_threads, count).result()


def on_one_core(task: Callable[[], Result]) -> Result:
    """Run the task with BLAS on one thread: threads split sums by their count, which would change the last bits."""
    with PROCESS_LOCK:
        counts = [library.num_threads for library in _thread_pools().lib_controllers]
        _set_threads([1] * len(counts))
        _counts_before.append(counts)
    try:
        # Some libraries keep one limit for the process, and others one for each thread.
        with _thread_pools().limit(limits=1):
            return task()
    finally:
        with PROCESS_LOCK:
            counts = _counts_before.pop()
            if not _counts_before:
                _set_threads(counts)
