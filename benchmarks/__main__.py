"""Times everything, and rewrites the tables of docs/performance.md. With names of this folder's modules, it prints theirs."""

import re
import sys
from importlib import import_module
from pathlib import Path

from runners.one_core import on_one_core
from runners.own_process import reuse_freed_memory

PAGE = Path(__file__).resolve().parent.parent / "docs/performance.md"
#: A table of the page → the modules that give its rows.
TABLES = {
    "breadth": ["breadth"],
    "calls": ["calls", "large_data"],
    "studies": ["everyday", "averaging_gmm", "series", "cue", "nonlinear", "dependent", "cliff", "scaling"],
}


def lines_of(module: str) -> list[str]:
    lines = []
    for row in import_module(f"benchmarks.{module}").rows():
        ratio = f"{row.ratio:,.0f}" if row.ratio > 50 else f"{row.ratio:.2f}"
        lines.append(f"| {row.task} | {row.ours} | {row.against} | {'cost ' * row.is_cost}{ratio} |")
        print(lines[-1], flush=True)
    return lines


reuse_freed_memory()  # as the command does
for name in sys.argv[1:]:
    on_one_core(lambda name=name: lines_of(name))
for table, modules in TABLES.items() if not sys.argv[1:] else ():
    lines = [line for name in modules for line in on_one_core(lambda name=name: lines_of(name))]
    text = "\n".join(
        [f"<!-- {table} -->", "| Task | Ours | Against | Ratio |", "|---|--:|--:|--:|", *lines, "<!-- end -->"]
    )
    page = re.sub(rf"<!-- {table} -->.*?<!-- end -->", text, PAGE.read_text(encoding="utf-8"), flags=re.S)
    PAGE.write_text(page, encoding="utf-8")
