"""Times everything, and rewrites the tables of docs/performance.md. With names of this folder's modules, it prints theirs."""

import re
import sys
from importlib import import_module
from pathlib import Path

from benchmarks.timing import Row
from runners.one_core import on_one_core
from runners.own_process import reuse_freed_memory

PAGE = Path(__file__).resolve().parent.parent / "docs/performance.md"
#: A table of the page → the modules that give its rows.
TABLES = {
    "calls": ["calls", "large_data"],
    "studies": ["everyday", "averaging_gmm", "series", "cue", "nonlinear", "dependent"],
}
#: The modules of which the page lists the ratios alone.
LISTS = ["breadth", "cliff", "scaling"]


def ratio(row: Row) -> str:
    return f"{row.ratio:,.0f}" if row.ratio > 20 else f"{row.ratio:.1f}" if row.ratio > 1.5 else f"{row.ratio:.2f}"


def line(row: Row) -> str:
    return f"| {row.task} | {row.ours} | {row.against} | {'cost ' * row.is_cost}{ratio(row)} |"


def timed(module: str) -> list[Row]:
    rows = on_one_core(lambda: list(import_module(f"benchmarks.{module}").rows()))
    print(*map(line, rows), sep="\n", flush=True)
    return rows


def rewrite(name: str, lines: list[str]) -> None:
    text = "\n".join([f"<!-- {name} -->", *lines, "<!-- end -->"])
    page = re.sub(rf"<!-- {name} -->.*?<!-- end -->", text, PAGE.read_text(encoding="utf-8"), flags=re.S)
    PAGE.write_text(page, encoding="utf-8")


reuse_freed_memory()  # as the command does
for name in sys.argv[1:]:
    timed(name)
if not sys.argv[1:]:
    for name in LISTS:
        rewrite(name, ["; ".join(f"{row.task} **{ratio(row)}**" for row in timed(name)) + "."])
    for table, modules in TABLES.items():
        lines = [line(row) for name in modules for row in timed(name)]
        rewrite(table, ["| Task | Ours | Against | Ratio |", "|---|--:|--:|--:|", *lines])
