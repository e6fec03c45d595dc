"""What the benchmarks share."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from dgp.graph import evaluate
from estimators.numerics.linalg import Array
from sims.config.loading import load_study
from sims.estimation.estimation import Estimation
from sims.plugins import load_plugins
from sims.study.plan import plan
from sims.study.sampling import SampleGroup


@dataclass(frozen=True)
class Row:
    task: str
    ours: str
    against: str
    ratio: float
    #: Whether the ratio is a cost, of which less is better, and not a speed-up.
    is_cost: bool = False


def seconds(work: Callable[[], object], repeats: int = 3, clock: Callable[[], float] = time.process_time) -> float:
    """The best of a few runs, in this process's CPU time unless another clock is given."""
    times = []
    for _ in range(repeats):
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


def duration(value: float) -> str:
    scale, unit = next(each for each in ((1, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns")) if value >= each[0])
    return f"{value / scale:.3g} {unit}"


def speed_up(task: str, ours: float, reference: str, theirs: float) -> Row:
    return Row(task, duration(ours), f"{reference}: {duration(theirs)}", theirs / ours)


def group_of(study: str, overrides: dict[str, Any]) -> SampleGroup:
    [group] = plan(load_study(study, overrides), load_plugins())
    assert isinstance(group, SampleGroup)
    return group


def per_cell_replication(group: SampleGroup, replications: int, repeats: int = 3) -> float:
    return seconds(lambda: group.simulate(0, replications), repeats) / replications / len(group.cells)


def cost(task: str, ours: float, reference: str, theirs: float) -> Row:
    """A ratio of which less is better."""
    return Row(task, duration(ours), f"{reference}: {duration(theirs)}", ours / theirs, is_cost=True)


def samples_of(group: SampleGroup, count: int, names: list[str]) -> tuple[list[dict[str, Array]], Estimation]:
    """These variables in the first cell's first samples, and our estimation on the same samples."""
    draws, seeds = next(group.slices(0, count, count))
    values = evaluate([group.design.expression(name) for name in names], group.design.axes(slice(1)) | draws)
    samples = [
        {name: each[0, i % each.shape[1]].T for name, each in zip(names, values, strict=True)} for i in range(count)
    ]
    return samples, group.estimation(slice(1), draws, seeds)
