"""Where blocks run: in this process or in local workers, through joblib, or on a dask cluster."""

import ctypes
import os
import platform
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, nullcontext, suppress
from dataclasses import dataclass
from functools import cache, partial
from importlib import import_module
from itertools import chain
from typing import Any, TypeVar

import joblib
import psutil
from joblib.externals.loky.process_executor import TerminatedWorkerError
from threadpoolctl import ThreadpoolController

from runners import notices
from runners.cluster import on_cluster
from runners.errors import BackendError
from runners.startup import loading_libraries
from runners.threads import SharedSetting

Result = TypeVar("Result")
#: A process has one pool of workers, which a run resizes, and ends if it fails. So threads take turns with it.
_using_workers = threading.RLock()


@cache
def _thread_pools() -> Any:
    return ThreadpoolController()


_blas_on_one_thread = SharedSetting(lambda: _thread_pools().limit(limits=1))


@cache
def _reuse_freed_memory() -> None:
    """By default glibc hands large arrays back to the system, and faulting them in again costs up to a fifth of a run."""
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_threshold = -1, -3
        ctypes.CDLL(None).mallopt(trim_threshold, 256 << 20)
        ctypes.CDLL(None).mallopt(mmap_threshold, 32 << 20)


def on_one_core(task: Callable[[], Result]) -> Result:
    """Run the task with BLAS on one thread: threads split sums by their count, which would change the last bits."""
    _reuse_freed_memory()
    # Some libraries keep one limit for the process, and others one for each thread.
    with _blas_on_one_thread, _thread_pools().limit(limits=1):
        return task()


def _with_notices(task: Callable[[], Result]) -> tuple[Result, dict[str, str]]:
    return on_one_core(task), notices.given()


def wait_for_end(pid: int) -> None:
    """Wait until the process has ended. It asks after the process itself, as Windows never changes a parent."""
    with suppress(psutil.Error):
        process = psutil.Process(pid)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)


def _serve(parent: int, preload: tuple[str, ...]) -> None:
    """In a local worker: leave Ctrl-C to the parent, and end when the parent does, even if it was killed."""

    def watch() -> None:
        wait_for_end(parent)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    notices.leave_to_parent()
    threading.Thread(target=watch, daemon=True).start()
    with loading_libraries():
        for name in preload:
            import_module(name)


@dataclass(frozen=True)
class Backend:
    """Where tasks run: `jobs` local processes (None: one a core), or the dask scheduler at `scheduler`.

    Local workers start by importing `preload`.
    """

    jobs: int | None = None
    scheduler: str | None = None
    preload: tuple[str, ...] = ()
    #: Without a stated number of jobs, tasks run in this process for so many seconds, since workers take longer to start.
    patience: float = 0.0

    @property
    def local_jobs(self) -> int:
        return self.jobs or int(joblib.cpu_count())

    def run(self, tasks: Iterable[Callable[[], Result]]) -> Generator[Result, None, None]:
        """Run the tasks, and yield their results in the order in which they finish."""
        pinned = (partial(_with_notices, task) for task in tasks)
        with closing(self._locally(pinned) if self.scheduler is None else on_cluster(self.scheduler, pinned)) as done:
            for result, given in done:
                notices.give(given)
                yield result

    def _locally(self, tasks: Iterator[Callable[[], Result]]) -> Generator[Result, None, None]:
        deadline = time.monotonic() + (0 if self.jobs else self.patience)
        for task in tasks:
            if time.monotonic() >= deadline:
                yield from self._in_workers(chain([task], tasks))
                return
            yield task()

    def _in_workers(self, tasks: Iterable[Callable[[], Result]]) -> Generator[Result, None, None]:
        options = {"n_jobs": self.local_jobs, "initializer": _serve, "initargs": (os.getpid(), self.preload)}
        # joblib remarks on tasks that an interruption cancels, and on workers that it replaces as their memory grows.
        warnings.filterwarnings("ignore", ".*tasks .* (cancelled|successfully executed)|A worker stopped while")
        turn = _using_workers if self.local_jobs > 1 else nullcontext()
        with turn, joblib.parallel_config("loky", inner_max_num_threads=1, **options):
            parallel = joblib.Parallel(return_as="generator_unordered", batch_size=1, max_nbytes=None)
            try:
                with closing(parallel(joblib.delayed(task)() for task in tasks)) as results:
                    yield from results
            except TerminatedWorkerError:
                raise BackendError("a worker was killed, perhaps for lack of memory") from None
