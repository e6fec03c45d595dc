"""Makes a release's recordings and stored results. They come from that release, so a checkout of it leads the path:

git worktree add ../released e98b633 && PYTHONPATH=../released:tests .venv/bin/python -P -m release.record

The checkout's commit says which release is recorded. It has a `tests` of its own, so imports in this folder are relative.
"""

import json
import shutil
import subprocess
from pathlib import Path

import sims

from .outputs import command, flattened
from .releases import RELEASES
from .surface import surface


def checked_out():
    head = subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=Path(sims.__file__).parent, text=True)
    for release in RELEASES:
        if head.startswith(release.commit):
            return release
    raise SystemExit(f"`sims` must come from commit {' or '.join(map(str, RELEASES))}, not {head[:7]}")


def write(path, data):
    lines = ",\n".join(f"{json.dumps(key, ensure_ascii=False)}: {json.dumps(item)}" for key, item in data.items())
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"{{\n{lines}\n}}\n", encoding="utf-8")


def store_results(release):
    with release.among_its_studies():
        for line in release.programs.STORING:
            command(line)
        shutil.rmtree(release.stored, ignore_errors=True)
        shutil.copytree("results", release.stored, ignore=shutil.ignore_patterns(".store", "report.html"))


def record(release):
    write(release.recording("surface"), surface())
    for program in release.programs.PROGRAMS:
        with release.among_its_studies():
            write(release.recording(program.__name__), flattened(program()))
    store_results(release)


if __name__ == "__main__":
    record(checked_out())
