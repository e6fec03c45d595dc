"""How the simulation grows with replications, cells and n, and how a whole run shrinks with a second job."""

import subprocess
import sys
import time
from functools import partial
from typing import Any

import sims
from benchmarks.timing import Row, duration, group_of, seconds

STUDIES: dict[str, tuple[str, dict[str, Any], str]] = {
    "tuned": ("cheng_liao_shi_s2", {"grid.n": [100], "grid.c0": [0.1, 0.2], "replications": 1000}, "grid.c0"),
    "plain": ("race_spline", {"grid.n": [200], "grid.violation": [0.1, 0.2], "replications": 500}, "grid.violation"),
}
_PEAK = """
import re, pathlib, sims
sims.run("cheng_liao_shi_s2", jobs=1, reps={}, overrides={{"grid.n": [50], "grid.c0": [i / 10 for i in range(11)]}}, progress=False)
print(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1])
"""


def _time(study: str, overrides: dict[str, Any]) -> float:
    """Without the planning."""
    group = group_of(study, overrides)
    blocks = range(overrides["replications"] // group.study.block)
    return seconds(lambda: [group.simulate(block, group.study.block) for block in blocks], 2)


def _whole_run(jobs: int) -> float:
    run = partial(sims.run, "cheng_liao_shi_s2", jobs=jobs, overrides={"grid.n": [250]}, progress=False)
    return seconds(run, 2, time.perf_counter)


def _peak_megabytes(replications: int) -> float:
    return int(subprocess.check_output([sys.executable, "-c", _PEAK.format(replications)])) / 1024


def rows() -> list[Row]:
    found = []
    for path, (study, base, axis) in STUDIES.items():
        before = _time(study, base)
        changes = {
            "replications": {"replications": 10 * base["replications"]},
            "cells": {axis: [i / 40 for i in range(20)]},
            "n": {"grid.n": [10 * base["grid.n"][0]]},
        }
        for name, change in changes.items():
            after = _time(study, base | change)
            found.append(
                Row(
                    f"Ten times the {name}, {path} path",
                    duration(after),
                    f"before: {duration(before)}",
                    after / before,
                    is_cost=True,
                )
            )
    if sys.platform == "linux":
        few, many = _peak_megabytes(4000), _peak_megabytes(40_000)
        found.append(
            Row(
                "Peak memory, ten times the replications",
                f"{many:.0f} MB",
                f"before: {few:.0f} MB",
                many / few,
                is_cost=True,
            )
        )
    one, two = map(_whole_run, (1, 2))
    return [
        *found,
        Row("Two jobs, S2 at n = 250", duration(two), f"one job: {duration(one)}", one / two),
    ]
