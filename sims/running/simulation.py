"""Runs planned studies on a back end, with a progress bar, and hands each one back as soon as it is complete."""

from collections.abc import Generator, Mapping
from contextlib import closing

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from runners.backends import Backend
from runners.blocks import Job, run_jobs
from runners.store import Store
from sims.config.loading import Study
from sims.study.group import Group
from sims.study.plan import job_of
from sims.study.summary import Tables, group_tables, joined

Plans = Mapping[Study, list[Group]]


def simulate(
    plans: Plans, code: str, store: Store, backend: Backend, show_progress: bool
) -> Generator[tuple[Study, Tables, int], None, None]:
    """Each study's tables, with the number of its blocks that were simulated and not found in the store."""
    groups = {job_of(group, code): group for planned in plans.values() for group in planned}
    parts: dict[Study, list[Tables]] = {study: [] for study in plans}
    fresh = dict.fromkeys(plans, 0)
    console = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    with Progress(
        *columns, "left", console=console, transient=True, disable=not (show_progress and console.is_terminal)
    ) as bars:
        work = {
            study: study.config.replications * sum(group.cost for group in planned) for study, planned in plans.items()
        }
        tasks = {study: bars.add_task(study.name, total=work[study], visible=False) for study in plans}

        def advance(job: Job, replications: int, simulated: bool) -> None:
            study, amount = groups[job].study, replications * groups[job].cost
            fresh[study] += simulated
            work[study] -= 0 if simulated else amount
            first = study is next(iter(plans))
            bars.update(tasks[study], total=work[study], advance=amount * simulated, visible=simulated or first)

        with closing(run_jobs(list(groups), store, backend, advance)) as finished:
            for job, tally in finished:
                study = groups[job].study
                parts[study].append(group_tables(groups[job], tally))
                if len(parts[study]) == len(plans[study]):
                    bars.remove_task(tasks[study])
                    yield study, joined(parts.pop(study)), fresh[study]
