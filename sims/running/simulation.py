"""Runs planned studies on a back end, with a progress bar, and hands each one back as soon as it is complete."""

from collections.abc import Generator, Mapping
from contextlib import closing
from dataclasses import replace

from tqdm import tqdm

from runners.backends import Backend
from runners.blocks import Job, run_jobs
from runners.catalogue import Catalogue
from runners.store import Store
from runners.tally import Tally
from sims.config.loading import LoadedStudy
from sims.study.group import Group
from sims.study.jobs import Work
from sims.study.summary import Tables, compares_cells, group_tables, joined, with_null_cells

Plans = Mapping[LoadedStudy, list[Group]]
#: Work below this, in the groups' rough weights, starts in the main process.
_LIGHT = 5e7
#: Seconds of work that repay workers, each of which takes over a second to load the libraries and kernels.
_PATIENCE = 3.0
_BAR = "{desc} |{bar:30}| {percentage:3.0f}%, {remaining} left"


def simulate(
    plans: Plans, store: Store, backend: Backend, show_progress: bool
) -> Generator[tuple[LoadedStudy, Tables, int], None, None]:
    """Each study's tables, with the number of its blocks that were simulated and not found in the store."""
    catalogue, owners = Catalogue(store), dict[Job, Work]()
    for study, groups in plans.items():
        jobs = {job: each for each in (Work(group, catalogue) for group in groups) for job in each.jobs}
        store.claim(study.name, study.source.path, [job.key for job in jobs])
        owners |= jobs
    parts: dict[LoadedStudy, list[Tables]] = {study: [] for study in plans}
    waiting: dict[LoadedStudy, dict[Group, Tally]] = {study: {} for study in plans}
    fresh = dict.fromkeys(plans, 0)
    work = sum(job.replications * owner.cost(job) for job, owner in owners.items())
    with tqdm(total=work, bar_format=_BAR, leave=False, smoothing=0, disable=None if show_progress else True) as bar:

        def advance(job: Job, replications: int, simulated: bool) -> None:
            study, done = owners[job].group.study, replications * owners[job].cost(job)
            if simulated:
                fresh[study] += 1
                bar.set_description_str(study.name, refresh=False)
                bar.update(min(done, bar.total - bar.n))
            else:
                bar.total = max(bar.total - done, 0)  # what was found in the store took no time

        if work < _LIGHT:
            backend = replace(backend, patience=_PATIENCE)
        with closing(run_jobs(list(owners), store, backend, advance)) as finished:
            for job, tally in finished:
                if (whole := owners[job].finish(job, tally)) is None:
                    continue
                group, study = owners[job].group, owners[job].group.study
                waiting[study][group] = whole
                if not compares_cells(group) or len(waiting[study]) == len(plans[study]):
                    parts[study] += [group_tables(*each) for each in with_null_cells(waiting[study]).items()]
                    waiting[study].clear()
                if len(parts[study]) == len(plans[study]):
                    bar.clear()  # makes way for messages
                    yield study, joined(parts.pop(study)), fresh[study]
