"""How whole runs grow with replications, cells and n, and shrink with a second job."""

import subprocess
import sys
from typing import Any

import sims
from benchmarks.timing import Row, duration, seconds

STUDIES: dict[str, tuple[str, dict[str, Any], str]] = {
    "tuned": ("cheng_liao_shi_s2", {"grid.n": [100], "grid.c0": [0.1, 0.2], "replications": 2000}, "grid.c0"),
    "plain": ("race_iv", {"grid.n": [200], "grid.violation": [0.1, 0.2], "replications": 1000}, "grid.violation"),
}
_PEAK = """
import re, pathlib, sims
sims.run("cheng_liao_shi_s2", jobs=1, reps={}, overrides={{"grid.n": [50], "grid.c0": [i / 10 for i in range(11)]}}, progress=False)
print(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1])
"""


def _time(study: str, overrides: dict[str, Any], jobs: int = 1) -> float:
    return seconds(lambda: sims.run(study, jobs=jobs, overrides=overrides, progress=False), 2)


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
                    "≲ 10",
                )
            )
    if sys.platform == "linux":
        few, many = _peak_megabytes(4000), _peak_megabytes(40_000)
        found.append(
            Row("Peak memory, ten times the replications", f"{many:.0f} MB", f"before: {few:.0f} MB", many / few, "≈ 1")
        )
    one, two = (_time("cheng_liao_shi_s2", {"grid.n": [250, 500]}, jobs) for jobs in (1, 2))
    return [
        *found,
        Row("Two jobs, S2 at n = 250 and 500", duration(two), f"one job: {duration(one)}", one / two, "≥ 1.8"),
    ]
