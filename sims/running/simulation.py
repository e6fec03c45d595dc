"""Runs planned studies on a back end, with a progress bar, and hands each one back as soon as it is complete."""

from collections.abc import Generator, Mapping
from contextlib import closing
from dataclasses import replace

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from runners.backends import Backend
from runners.blocks import Job, run_jobs
from runners.catalogue import Catalogue
from runners.store import Store
from sims.config.loading import Study
from sims.study.group import Group
from sims.study.jobs import Work
from sims.study.summary import Tables, group_tables, joined

Plans = Mapping[Study, list[Group]]
#: Work, in the groups' rough weights, that may well be over within so many seconds.
_LIGHT, _PATIENCE = 2e7, 1.5


def simulate(
    plans: Plans, store: Store, backend: Backend, show_progress: bool
) -> Generator[tuple[Study, Tables, int], None, None]:
    """Each study's tables, with the number of its blocks that were simulated and not found in the store."""
    catalogue, owners = Catalogue(store), dict[Job, Work]()
    for study, groups in plans.items():
        own = {job: each for each in (Work(group, catalogue) for group in groups) for job in each.jobs}
        store.claim(study.name, study.source.path, [job.key for job in own])
        owners |= own
    parts: dict[Study, list[Tables]] = {study: [] for study in plans}
    fresh = dict.fromkeys(plans, 0)
    console = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    with Progress(
        *columns, "left", console=console, transient=True, disable=not (show_progress and console.is_terminal)
    ) as bars:
        work = dict.fromkeys(plans, 0.0)
        for job, owner in owners.items():
            work[owner.group.study] += job.replications * owner.cost(job)
        tasks = {study: bars.add_task(study.name, total=work[study], visible=False) for study in plans}

        def advance(job: Job, replications: int, simulated: bool) -> None:
            study, amount = owners[job].group.study, replications * owners[job].cost(job)
            fresh[study] += simulated
            work[study] -= 0 if simulated else amount
            first = study is next(iter(plans))
            bars.update(tasks[study], total=work[study], advance=amount * simulated, visible=simulated or first)

        if sum(work.values()) < _LIGHT:
            backend = replace(backend, patience=_PATIENCE)
        with closing(run_jobs(list(owners), store, backend, advance)) as finished:
            for job, tally in finished:
                if (whole := owners[job].finish(job, tally)) is None:
                    continue
                study = owners[job].group.study
                parts[study].append(group_tables(owners[job].group, whole))
                if len(parts[study]) == len(plans[study]):
                    bars.remove_task(tasks[study])
                    yield study, joined(parts.pop(study)), fresh[study]
