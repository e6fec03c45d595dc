"""Where blocks run: in this process or in local workers, through joblib, or on a dask cluster."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import closing, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import TypeVar

import psutil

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
    #: Without a stated number of jobs, tasks run in this process until the rest look like taking over so many seconds.
    patience: float = 0.0

    def run(self, tasks: Iterable[Callable[[], Result]]) -> Generator[Result, None, None]:
        """Run the tasks, and yield their results in the order in which they finish."""
        pinned = (partial(_with_notices, task) for task in tasks)
        running = self._locally(list(pinned)) if self.scheduler is None else on_cluster(self.scheduler, pinned)
        with closing(running) as done:
            for result, given in done:
                notices.give(given)
                yield result

    def _repays_workers(self, seconds: float, done: int, left: int) -> bool:
        """Whether to start workers, once `done` tasks have taken so many seconds in this process."""
        if self.jobs or not self.patience:
            return self.jobs != 1
        # The first tasks also load code, so a short time says little about the rest.
        return left > 1 and seconds > self.patience / 4 and seconds / done * left > self.patience

    def _locally(self, tasks: Sequence[Callable[[], Result]]) -> Generator[Result, None, None]:
        seconds = 0.0
        for done, task in enumerate(tasks):
            if self._repays_workers(seconds, done, len(tasks) - done):
                yield from self._in_workers(tasks[done:])
                return
            start = time.monotonic()
            result = task()
            seconds += time.monotonic() - start
            yield result

    def _in_workers(self, tasks: Iterable[Callable[[], Result]]) -> Generator[Result, None, None]:
        import joblib  # slow to load, and a light run does without
        from joblib.externals.loky.process_executor import TerminatedWorkerError

        jobs = self.jobs or int(joblib.cpu_count())
        options = {"n_jobs": jobs, "initializer": _serve, "initargs": (os.getpid(), self.preload)}
        # joblib remarks on tasks that an interruption cancels, and on workers that it replaces as their memory grows.
        warnings.filterwarnings("ignore", ".*tasks .* (cancelled|successfully executed)|A worker stopped while")
        turn = _using_workers if jobs > 1 else nullcontext()
        with turn, joblib.parallel_config("loky", inner_max_num_threads=1, **options):
            parallel = joblib.Parallel(return_as="generator_unordered", batch_size=1, max_nbytes=None)
            try:
                with closing(parallel(joblib.delayed(task)() for task in tasks)) as results:
                    yield from results
            except TerminatedWorkerError:
                raise BackendError("a worker was killed, perhaps for lack of memory") from None
