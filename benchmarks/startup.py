"""Whole commands, by the clock, once the kernels are compiled. The ratio is to their aims."""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from linearmodels.datasets import mroz

from benchmarks.timing import Row, cost, seconds

COMMANDS = {
    "`sims combine`": (["combine", "--robust", "1", "0.5", "--efficient", "1.4", "0.3"], 1),
    "`sims fit`": (
        ["fit", "mroz.csv", "lwage ~ 1 + exper + [educ ~ motheduc]", "--suspect", "huseduc", "--focus", "educ"],
        1.5,
    ),
    "`sims run`, the starter study": (["run", "starter.yaml"], 4),
}


def rows() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:

        def sims(*arguments: str) -> None:
            shutil.rmtree(Path(folder, "results"), ignore_errors=True)
            subprocess.run([sys.executable, "-m", "sims", *arguments], cwd=folder, check=True, capture_output=True)

        mroz.load().to_csv(Path(folder, "mroz.csv"))
        sims("new", "starter")
        return [
            cost(
                f"Start-up of {name}",
                seconds(lambda words=words: sims(*words), 3, time.perf_counter),
                "aim",
                aim,
                "≤ 1",
            )
            for name, (words, aim) in COMMANDS.items()
        ]
