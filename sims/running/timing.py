"""Roughly how long a study takes on one core."""

import time
from functools import partial

from runners.one_core import on_one_core
from sims.study.group import Group

_GROUPS, _CELLS, _ENOUGH = 4, 1600, 0.3


def _block_seconds(group: Group) -> float:
    """Times ever more replications, and extends the line through the last two: a call has a fixed cost too."""
    block = min(group.study.block, group.study.config.replications)
    for count in (1, min(block, 8)):  # these load the kernels for few replications, and for many
        group.simulate(0, count)
    count, taken = 0, 0.0
    while count < block:
        fewer, before = count, taken
        count = min(max(4 * count, 1), block)
        start = time.process_time()
        group.simulate(0, count)
        taken = time.process_time() - start
        if taken > _ENOUGH and taken > 2 * before:
            break
    return taken + (taken - before) / (count - fewer) * (block - count)


def _group_seconds(group: Group) -> float:
    """A group's time for one block. Cells share some work, so with many of them the line through two samples of cells is extended."""

    def of_every(step: int) -> tuple[int, float]:
        some = type(group)(group.study, group.cells[::step], group.fixed, group.plugins, group.data)
        some.add_diagnostics(group.diagnostics)
        return len(some.cells), on_one_core(partial(_block_seconds, some))

    step = -(-len(group.cells) // _CELLS)
    count, taken = of_every(step)
    if step == 1:
        return taken
    fewer, before = of_every(8 * step)
    return taken + max(taken - before, 0) / (count - fewer) * (len(group.cells) - count)


def estimated_seconds(groups: list[Group]) -> float:
    """Roughly how many seconds a study's groups take on one core.

    Some groups are timed. The others are taken to cost in proportion to their rough weights.
    """
    study, picked = groups[0].study, sorted(groups, key=lambda group: -group.cost)[:: -(-len(groups) // _GROUPS)]
    per_weight = sum(map(_group_seconds, picked)) / sum(group.cost for group in picked)
    return per_weight * sum(group.cost for group in groups) * max(study.config.replications / study.block, 1)
