"""Where blocks run: in this process, in local workers, or on a dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import as_completed
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from queue import Empty
from typing import TypeVar

import psutil
from joblib.externals.loky import cpu_count, process_executor

from runners import notices
from runners.cluster import on_cluster
from runners.errors import BackendError
from runners.memory import use_a_large_array
from runners.one_core import on_one_core
from runners.own_process import reuse_freed_memory

Result = TypeVar("Result")
#: The environment of a worker, in which numerical libraries start no threads.
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "NUMEXPR")}
_ONE_THREAD["VECLIB_MAXIMUM_THREADS"] = "1"


def _with_notices(task: Callable[[], Result]) -> tuple[Result, dict[str, str]]:
    use_a_large_array()
    return on_one_core(task), notices.given()


def wait_for_end(pid: int) -> None:
    """Wait until the process has ended. It asks after the process itself, as Windows never changes a parent."""
    with suppress(psutil.Error):
        process = psutil.Process(pid)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)


def _start_worker(parent: int) -> None:
    """Make this local worker leave Ctrl-C to its parent, and end when the parent does, even if that is killed."""

    def watch() -> None:
        wait_for_end(parent)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
    notices.left_to_parent.set()
    reuse_freed_memory()
    # loky would take a large block for a leak, and replace the worker with a warning.
    process_executor._MAX_MEMORY_LEAK_SIZE = sys.maxsize


def _in_workers(tasks: Sequence[Callable[[], Result]], jobs: int) -> Generator[Result, None, None]:
    """Run the tasks in new processes, which end with them and so never hold an earlier run's code or folder."""
    pool = process_executor.ProcessPoolExecutor(
        jobs, initializer=_start_worker, initargs=(os.getpid(),), env=_ONE_THREAD
    )
    try:
        for future in as_completed([pool.submit(task) for task in tasks]):
            yield future.result()
        pool.shutdown()
    except process_executor.TerminatedWorkerError:
        raise BackendError("a worker was killed, perhaps for lack of memory") from None
    finally:
        # loky would try to hand out the waiting tasks that it has just dropped, and print a traceback.
        with suppress(Empty):
            while True:
                pool._work_ids.get_nowait()
        pool.shutdown(kill_workers=True)


def _locally(tasks: list[Callable[[], Result]], jobs: int | None, patience: float) -> Generator[Result, None, None]:
    deadline = time.monotonic() + patience
    while tasks and not jobs and time.monotonic() < deadline:
        yield tasks.pop(0)()
    jobs = jobs or min(cpu_count(), len(tasks))
    # A worker of `multiprocessing.Pool` may start no processes.
    if jobs < 2 or multiprocessing.current_process().daemon:
        yield from (task() for task in tasks)
    else:
        yield from _in_workers(tasks, jobs)


@dataclass(frozen=True)
class Backend:
    """Where tasks run: `jobs` local processes (None: one a core), or the dask scheduler at `scheduler`."""

    jobs: int | None = None
    scheduler: str | None = None
    #: Without a stated number of jobs, tasks run in this process for so many seconds before workers take the rest.
    patience: float = 0.0

    def run(self, tasks: Iterable[Callable[[], Result]]) -> Generator[Result, None, None]:
        """Run the tasks, and yield their results in the order in which they finish."""
        pinned = (partial(_with_notices, task) for task in tasks)
        running = (
            on_cluster(self.scheduler, pinned) if self.scheduler else _locally(list(pinned), self.jobs, self.patience)
        )
        with closing(running) as done:
            for result, given in done:
                notices.give(given)
                yield result
