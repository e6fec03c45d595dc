"""Splits jobs into blocks, runs those that the store lacks, and merges them in a fixed order."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial

from runners.backends import Backend
from runners.store import Span, Store
from runners.tally import Tally, merge


@dataclass(frozen=True, eq=False)
class Job:
    """Some replications to simulate, in blocks of `block`.

    `simulate(block, count)` gives the tally of the first `count` replications of a block. `key` names its numbers.
    """

    key: str
    simulate: Callable[[int, int], Tally]
    replications: int
    block: int


class _Progress:
    """One job's running total. Blocks join it strictly from left to right, whenever they finish."""

    def __init__(self, job: Job, store: Store) -> None:
        self.job, self._store = job, store
        self._whole = job.replications - job.replications % job.block
        self.total: Tally = {}
        self.reached = 0
        self._early: dict[int, tuple[Span, Tally]] = {}
        stored = set(store.spans(job.key))
        # Only a run of whole blocks can be extended with the same bits as a fresh run.
        for stop in sorted((stop for start, stop in stored if start == 0 and stop <= self._whole), reverse=True):
            if stop % job.block == 0 and (tally := store.load(job.key, (0, stop))) is not None:
                self.total, self.reached = tally, stop
                break
        self.missing = []
        for start in range(self.reached, job.replications, job.block):
            span = (start, min(start + job.block, job.replications))
            if span in stored and (tally := store.load(job.key, span)) is not None:
                self._join(span, tally)
            else:
                self.missing.append(span)

    def add(self, span: Span, tally: Tally) -> None:
        self._store.save(self.job.key, span, tally)
        self._join(span, tally)

    def _join(self, span: Span, tally: Tally) -> None:
        self._early[span[0]] = span, tally
        while self.reached in self._early:
            (start, self.reached), tally = self._early.pop(self.reached)
            self.total = merge(self.total, tally)
            if start and self.reached == self._whole:
                self._store.compact(self.job.key, self._whole, self.total, self.job.block)


def _block(job: Job, place: int, span: Span) -> tuple[int, Span, Tally]:
    return place, span, job.simulate(span[0] // job.block, span[1] - span[0])


def run_jobs(
    jobs: Sequence[Job], store: Store, backend: Backend, advance: Callable[[Job, int, bool], None]
) -> Generator[tuple[Job, Tally], None, None]:
    """Yield each job with its total once it is complete. Workers carry on while the caller deals with it.

    `advance(job, replications, fresh)` hears of replications found in the store, and of those just simulated.
    """
    running: dict[int, _Progress] = {}
    tasks = []
    for place, job in enumerate(jobs):
        running[place] = _Progress(job, store)
        advance(job, job.replications - sum(stop - start for start, stop in running[place].missing), False)
        tasks += [partial(_block, job, place, span) for span in running[place].missing]
    for place in [place for place, progress in running.items() if not progress.missing]:
        yield jobs[place], running.pop(place).total
    if not tasks:
        return
    with closing(backend.run(tasks)) as results:
        for place, span, tally in results:
            running[place].add(span, tally)
            advance(jobs[place], span[1] - span[0], True)
            if running[place].reached == jobs[place].replications:
                yield jobs[place], running.pop(place).total
