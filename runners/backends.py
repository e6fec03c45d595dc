"""Where blocks run: in this process or in local workers, through joblib, or on a dask cluster."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from itertools import chain
from typing import TypeVar

import joblib
import psutil
from joblib.externals.loky.process_executor import TerminatedWorkerError

from runners import notices
from runners.cluster import on_cluster
from runners.errors import BackendError
from runners.one_core import on_one_core
from runners.startup import loading_libraries

Result = TypeVar("Result")
#: A process has one pool of workers, which a run resizes, and ends if it fails. So threads take turns with it.
_using_workers = threading.RLock()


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
