"""The release's own studies, simulated by the release and by this tree: CPU time for a block of each group, scaled up."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.timing import Row, cost

RELEASE, ROOT = "246adfa", Path(__file__).resolve().parent.parent
PAPERS = {"cheng": "Cheng, Liao and Shi", "shi": "Shi", "tian": "Tian", "": "All"}
_TIMER = """
import json, pathlib, sys, time
from runners.backends import on_one_core
from sims.config.loading import load_study
from sims.study.plan import plan

def timed(study):
    groups, count = plan(study, {}), min(study.block, study.config.replications)
    for group in groups:  # compiling and loading happen once, and must not be scaled up
        group.simulate(0, min(count, 8))
    start = time.process_time()
    for group in groups:
        group.simulate(0, count)
    return (time.process_time() - start) * study.config.replications / count

studies = [load_study(path) for path in sorted(pathlib.Path(sys.argv[1]).glob("*.yaml"))]
print(json.dumps({each.name: on_one_core(lambda: timed(each)) for each in studies if not each.parts}))
"""


def rows() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "x", "-C", folder], input=archive, check=True)
        command = [sys.executable, "-c", _TIMER, f"{folder}/configs"]
        # Both run at once, so that whatever else loads the machine weighs on both.
        runs = [
            subprocess.Popen(command, cwd=home, env=os.environ | {"PYTHONPATH": str(home)}, stdout=subprocess.PIPE)
            for home in (ROOT, folder)
        ]
        ours, theirs = (json.loads(run.communicate()[0]) for run in runs)
    totals = {
        label: [sum(time for name, time in each.items() if name.startswith(start)) for each in (ours, theirs)]
        for start, label in PAPERS.items()
    }
    return [
        cost(f"The release's studies: {label}", new, "release", old, "≤ 0.5") for label, (new, old) in totals.items()
    ]
