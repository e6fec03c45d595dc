"""Runs planned studies on a back end, with a progress bar, and hands each one back as soon as it is complete."""

from collections.abc import Generator, Mapping
from contextlib import closing

from runners.backends import Backend
from runners.blocks import Job, run_jobs
from runners.catalogue import Catalogue
from runners.store import Store
from sims.config.loading import LoadedStudy
from sims.running.progress import StudyProgress
from sims.study.group import Group
from sims.study.jobs import Work
from sims.study.summary import Tables, group_tables, joined

Plans = Mapping[LoadedStudy, list[Group]]


def simulate(
    plans: Plans, store: Store, backend: Backend, show_progress: bool
) -> Generator[tuple[LoadedStudy, Tables, int], None, None]:
    """Each study's tables, with the number of its blocks that were simulated and not found in the store."""
    catalogue, owners = Catalogue(store), dict[Job, Work]()
    for study, groups in plans.items():
        own = {job: each for each in (Work(group, catalogue) for group in groups) for job in each.jobs}
        store.claim(study.name, study.source.path, [job.key for job in own])
        owners |= own
    parts: dict[LoadedStudy, list[Tables]] = {study: [] for study in plans}
    fresh = dict.fromkeys(plans, 0)
    work = sum(job.replications * owner.cost(job) for job, owner in owners.items())
    with closing(StudyProgress(work, show_progress)) as progress:

        def advance(job: Job, replications: int, simulated: bool) -> None:
            fresh[owners[job].group.study] += simulated
            progress.advance(owners[job].group.study.name, replications * owners[job].cost(job), simulated)

        with closing(run_jobs(list(owners), store, backend, advance)) as finished:
            for job, tally in finished:
                if (whole := owners[job].finish(job, tally)) is None:
                    continue
                study = owners[job].group.study
                parts[study].append(group_tables(owners[job].group, whole))
                if len(parts[study]) == len(plans[study]):
                    progress.clear()
                    yield study, joined(parts.pop(study)), fresh[study]
