"""A group's work as jobs for the runner: one for each part that the store holds, or lacks."""

import threading
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import cast
from uuid import uuid4

import numpy as np

from dgp.data import DataRows
from estimators import speed
from estimators.numerics.linalg import Array
from runners import notices
from runners.blocks import Job
from runners.catalogue import Catalogue, Rectangle, assembled
from runners.errors import BackendError
from runners.tally import Tally
from sims.config.loading import LoadedStudy
from sims.plugins import Plugins
from sims.study.group import Group, Key
from sims.study.identity import as_named, as_stored, entry_ids, experiment_id, source_digest
from sims.study.probe import probe

#: The group that each thread built last. A group notes things as it runs, so no two threads share one.
_built = threading.local()


def warn_of_failed_kernels() -> None:
    """Say, once in a run, that compiled code has failed in this process, if it has."""
    if speed.failures:
        what = f"compiled code cannot be used ({speed.failures[0]}), so NumPy does its work"
        effect = "The numbers agree to rounding, but can take far longer"
        notices.give({"kernels": f"{what}. {effect}. {speed.NO_KERNELS}=1 skips the attempt."})


@dataclass(frozen=True)
class _Simulate:
    """What travels to a worker, which builds the group again from it and reads no file."""

    key: str
    kind: type[Group]
    study: LoadedStudy
    cells: Array
    fixed: frozenset[str]
    plugins: Plugins
    data: DataRows | None
    diagnostics: Mapping[str, Sequence[str]]
    ids: dict[Key, str]
    source: str
    use_kernels: bool

    def _group(self) -> Group:
        if getattr(_built, "key", None) != self.key:
            group = self.kind(self.study, self.cells, self.fixed, self.plugins, self.data)
            group.add_diagnostics(self.diagnostics)
            _built.key, _built.group = self.key, group
        return cast(Group, _built.group)

    def __call__(self, block: int, count: int) -> Tally:
        if source_digest() != self.source:
            raise BackendError("a worker has other versions of averaging-sims, numpy, scipy or numba; install the same")
        with self.study.source.located(), nullcontext() if self.use_kernels else speed.plain_twins():
            group = self._group()
            tally = group.simulate(block, count, self.ids)
        warn_of_failed_kernels()
        order = np.argsort(self.study.grid.hashes(self.cells))
        return as_stored(
            group, {key: record.for_cells(len(order)).take(order) for key, record in tally.items()}, self.ids
        )


class Work:
    """A group's jobs, one for each rectangle of cells and entries, and the joining of their tallies."""

    def __init__(self, group: Group, catalogue: Catalogue) -> None:
        warn_of_failed_kernels()
        self.group, study = group, group.study
        self._ids, self._hashes = entry_ids(group), study.grid.hashes(group.cells)
        self._whole = Rectangle.of(experiment_id(group), self._hashes, self._ids.values())
        probed = probe(group, self._ids) if catalogue.keeps_work else {}
        probed = {key: record.take(np.argsort(self._hashes)) for key, record in probed.items()}
        rectangles = catalogue.cover(self._whole, study.config.replications, study.block, probed)
        self.jobs = {self._job(rectangle): rectangle for rectangle in rectangles}
        self._done: list[tuple[Rectangle, Tally]] = []

    def _job(self, rectangle: Rectangle) -> Job:
        group, study = self.group, self.group.study
        cells, entry_of = (
            group.cells[np.isin(self._hashes, rectangle.cells)],
            {id: key for key, id in self._ids.items()},
        )
        ids = {entry_of[name]: name for name in rectangle.entries}
        key = uuid4().hex  # an earlier run's group would hold that run's plug-ins
        parts = type(group), study, cells, frozenset(group.fixed), group.plugins, group.data, group.diagnostics, ids
        simulate = _Simulate(key, *parts, source_digest(), speed.kernels_wanted())
        return Job(rectangle.key, simulate, study.config.replications, study.block)

    def cost(self, job: Job) -> float:
        """A rough weight of one replication."""
        return self.group.cost * len(self.jobs[job].cells) / len(self._hashes)

    def finish(self, job: Job, tally: Tally) -> Tally | None:
        """The group's own tally, once every job is in."""
        self._done.append((self.jobs[job], tally))
        if len(self._done) < len(self.jobs):
            return None
        places, whole = np.searchsorted(self._whole.cells, self._hashes), assembled(self._done)
        self._done = []
        return as_named(self.group, {key: record.take(places) for key, record in whole.items()}, self._ids)
