"""Where blocks run: in this process, in local worker processes, or on a dask cluster. All go through joblib."""

import ctypes
import os
import platform
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

import joblib
from joblib.externals.loky.process_executor import TerminatedWorkerError
from threadpoolctl import ThreadpoolController

from runners.errors import BackendError

Result = TypeVar("Result")


@cache
def _thread_pools() -> Any:
    return ThreadpoolController()


@cache
def _reuse_freed_memory() -> None:
    """By default glibc hands large arrays back to the system, and faulting them in again costs up to a fifth of a run."""
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_threshold = -1, -3
        ctypes.CDLL(None).mallopt(trim_threshold, 256 << 20)
        ctypes.CDLL(None).mallopt(mmap_threshold, 32 << 20)


def on_one_core(task: Callable[[], Result]) -> Result:
    """Threaded BLAS splits sums by thread count, which would change the last bits."""
    _reuse_freed_memory()
    with _thread_pools().limit(limits=1):
        return task()


def _serve(parent: int) -> None:
    """In a local worker: leave Ctrl-C to the parent, and end when the parent does, even if it was killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@dataclass(frozen=True)
class Backend:
    """`jobs` local processes (None: one a core), or the dask scheduler at `scheduler`."""

    jobs: int | None = None
    scheduler: str | None = None

    @property
    def local_jobs(self) -> int:
        return self.jobs or int(joblib.cpu_count())

    def run(self, tasks: Iterable[Callable[[], Result]]) -> Generator[Result, None, None]:
        """Results in the order in which they finish."""
        with ExitStack() as stack:
            # joblib remarks on tasks that an interruption cancels, and on workers that it replaces as their memory grows.
            stack.enter_context(warnings.catch_warnings())
            warnings.filterwarnings("ignore", ".*tasks .* (cancelled|successfully executed)|A worker stopped while")
            if self.scheduler is None:
                options = {"n_jobs": self.local_jobs, "initializer": _serve, "initargs": (os.getpid(),)}
                stack.enter_context(joblib.parallel_config("loky", inner_max_num_threads=1, **options))
            else:
                stack.enter_context(self._client())
                stack.enter_context(joblib.parallel_config("dask", n_jobs=-1, wait_for_workers_timeout=600))
            parallel = joblib.Parallel(return_as="generator_unordered", batch_size=1, max_nbytes=None)
            try:
                yield from stack.enter_context(closing(parallel(joblib.delayed(on_one_core)(t) for t in tasks)))
            except TerminatedWorkerError:
                raise BackendError("a worker was killed, perhaps for lack of memory") from None
            except Exception as error:
                if type(error).__module__.startswith(("distributed", "concurrent", "asyncio")):
                    raise BackendError(f"the cluster failed: {error!r}") from None
                raise

    def _client(self) -> Any:
        try:
            from distributed import Client
        except ImportError:
            raise BackendError('the dask back end needs the extra `cluster`: pip install ".[cluster]"') from None
        try:
            return Client(self.scheduler, timeout=15)
        except (OSError, ValueError) as error:
            raise BackendError(f"no dask scheduler answers at {self.scheduler}: {error}") from None
