"""Roughly how long a study takes on one core."""

import time
from collections.abc import Iterator
from functools import partial

from runners.backends import on_one_core
from sims.study.group import Group

_GROUPS, _CELLS, _ENOUGH = 4, 512, 0.3


def _timed(group: Group, count: int) -> float:
    start = time.process_time()
    group.simulate(0, count)
    return time.process_time() - start


def _counts(block: int) -> Iterator[int]:
    count = 1
    while count < block:
        yield count
        count *= 4
    yield block


def _block_seconds(group: Group) -> float:
    """Times ever more replications, and extends the line through the last two: a call has a fixed cost too."""
    block = min(group.study.block, group.study.config.replications)
    group.simulate(0, 1)  # loads the kernels
    points = [(0, 0.0)]
    for count in _counts(block):
        points.append((count, _timed(group, count)))
        (fewer, before), (_, taken) = points[-2:]
        if taken > _ENOUGH and taken > 2 * before:
            break
    return taken + (taken - before) / (count - fewer) * (block - count)


def estimated_seconds(groups: list[Group]) -> float:
    """From some groups, and some of their cells. The others are taken to cost in proportion to their rough weights."""
    study, spent, weight = groups[0].study, 0.0, 0.0
    by_cost = sorted(groups, key=lambda group: group.cost, reverse=True)
    for group in by_cost[:: -(-len(groups) // _GROUPS)]:
        some = type(group)(study, group.cells[:: -(-len(group.cells) // _CELLS)], group.fixed, group.plugins)
        some.add_diagnostics(group.diagnostics)
        some.rehearse()
        spent, weight = spent + on_one_core(partial(_block_seconds, some)), weight + some.cost
    blocks = max(study.config.replications / study.block, 1)
    return spent / weight * sum(group.cost for group in groups) * blocks
