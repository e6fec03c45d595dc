import re
import sys
from importlib import import_module
from pathlib import Path

from runners.one_core import on_one_core
from runners.own_process import reuse_freed_memory

PAGE = Path(__file__).resolve().parent.parent / "docs/performance.md"
EVERY = [
    "everyday",
    "averaging_gmm",
    "cliff",
    "series",
    "cue",
    "nonlinear",
    "dependent",
    "candidates",
    "large_data",
    "scaling",
    "startup",
]

reuse_freed_memory()  # as the command does
lines = ["| Task | Ours | Against | Ratio | Aim |", "|---|--:|--:|--:|--:|"]
for name in sys.argv[1:] or EVERY:
    for row in on_one_core(import_module(f"benchmarks.{name}").rows):
        ratio = f"{row.ratio:,.0f}" if row.ratio > 50 else f"{row.ratio:.2f}"
        lines.append(f"| {row.task} | {row.ours} | {row.against} | {ratio} | {row.aim} |")
        print(lines[-1], flush=True)
if not sys.argv[1:]:
    table = "\n".join(["<!-- bench -->", *lines, "<!-- /bench -->"])
    PAGE.write_text(
        re.sub(r"<!-- bench -->.*<!-- /bench -->", table, PAGE.read_text(encoding="utf-8"), flags=re.S),
        encoding="utf-8",
    )
