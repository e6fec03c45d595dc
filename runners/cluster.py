"""Running tasks on a dask cluster, with a bounded number in flight."""

import pickle
import sys
import time
from asyncio import CancelledError
from collections.abc import Callable, Generator, Iterable
from contextlib import suppress
from itertools import islice
from typing import Any, TypeVar

import cloudpickle

from runners.errors import BackendError
from runners.threads import PROCESS_LOCK

Result = TypeVar("Result")
#: Tasks in flight beyond two a thread. An adaptive cluster grows by the tasks that wait.
_WAITING = 16
#: Seconds that a cluster may be without workers once it has had some.
PATIENCE = 30.0


def _run_packed(packed: bytes) -> Any:
    """Run a pickled task. Tasks travel as bytes, so that the scheduler never loads a user's code."""
    with PROCESS_LOCK:  # some libraries break when two threads import them at once
        task = pickle.loads(packed)
    return task()


def _connect(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise BackendError('the dask back end needs the extra `cluster`: pip install ".[cluster]"') from None
    try:
        return Client(scheduler, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BackendError(f"no dask scheduler answers at {scheduler}: {error}") from None


def _results(client: Any, tasks: Iterable[Callable[[], Result]]) -> Generator[Result, None, None]:
    from distributed import wait

    waiting, flying, last_worker = iter(tasks), set[Any](), None
    if not client.nthreads():
        print("The scheduler has no workers yet; waiting for the first.", file=sys.stderr, flush=True)
    while True:
        if threads := sum(client.nthreads().values()):
            last_worker = time.monotonic()
        elif last_worker is not None and time.monotonic() - last_worker > PATIENCE:
            raise BackendError("the cluster has lost all its workers, perhaps for lack of memory or time")
        room = islice(waiting, max(2 * threads + _WAITING - len(flying), 0))
        flying |= {client.submit(_run_packed, cloudpickle.dumps(task), pure=False) for task in room}
        if not flying:
            return
        with suppress(TimeoutError), client.as_current():
            wait(flying, timeout=1, return_when="FIRST_COMPLETED")
        # Finished blocks are handed over before a failure is raised, so that they are stored.
        for future in sorted((each for each in flying if each.done()), key=lambda each: each.status != "finished"):
            flying.remove(future)
            yield future.result()


def on_cluster(scheduler: str, tasks: Iterable[Callable[[], Result]]) -> Generator[Result, None, None]:
    """Run the tasks on the dask scheduler at this address, and yield their results as they finish."""
    with _connect(scheduler) as client:
        try:
            yield from _results(client, tasks)
        except (Exception, CancelledError) as error:
            if type(error).__name__ == "KilledWorker":
                raise BackendError("a block keeps killing its worker, perhaps for lack of memory") from None
            if (
                type(error).__module__.startswith(("distributed", "concurrent", "asyncio"))
                or client.status != "running"
            ):
                raise BackendError(f"the cluster failed: {error!r}") from None
            raise
