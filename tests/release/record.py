"""Makes the recordings in this folder. They come from the release, so run it with a checkout of that commit first on the path:

git worktree add ../release 246adfa && PYTHONPATH=../release .venv/bin/python tests/release/record.py
"""

import contextlib
import inspect
import json
import shutil
import subprocess
import tempfile
from dataclasses import fields, is_dataclass
from pathlib import Path

from programs import HERE, PROGRAMS, command, flattened

import sims
from dgp.draws import DISTRIBUTIONS
from dgp.functions import FUNCTIONS
from sims.cli.parser import build_parser

RELEASE = "246adfa"


def yaml_words(schema):
    """Every key and every choice of a value."""
    if isinstance(schema, dict):
        keys = schema.get("properties", {})
        yield from (key for key in keys if key != "properties")
        yield from schema.get("enum", ())
    for part in schema.values() if isinstance(schema, dict) else schema if isinstance(schema, list) else ():
        yield from yaml_words(part)


def surface():
    commands = build_parser()._subparsers._group_actions[0].choices
    things = {name: getattr(sims, name) for name in sims.__all__}
    return {
        "yaml": sorted({*yaml_words(json.loads(command("schema"))), *FUNCTIONS, *DISTRIBUTIONS}),
        "flags": {name: sorted(set(parser._option_string_actions) - {"-h", "--help"}) for name, parser in commands.items()},
        "functions": {name: list(inspect.signature(each).parameters) for name, each in things.items() if inspect.isfunction(each)},
        "classes": {name: [field.name for field in fields(each)] for name, each in things.items() if is_dataclass(each)},
    }  # fmt: skip


def write(name, data):
    lines = ",\n".join(f"{json.dumps(key, ensure_ascii=False)}: {json.dumps(item)}" for key, item in data.items())
    (HERE / "recorded" / f"{name}.json").write_text(f"{{\n{lines}\n}}\n", encoding="utf-8")


def store_results():
    """Format version 1."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(HERE / "studies", ".", dirs_exist_ok=True)
        command("run exhibits.yaml gathered.yaml scalar_limit.yaml --jobs 1")
        command("run shi --reps 4 --set grid.rho=[0,0.2,1] --jobs 1")
        shutil.rmtree(HERE / "format_1", ignore_errors=True)
        shutil.copytree("results", HERE / "format_1", ignore=shutil.ignore_patterns(".store", "report.html"))


if __name__ == "__main__":
    head = subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=Path(sims.__file__).parent, text=True)
    if not head.startswith(RELEASE):
        raise SystemExit(f"`sims` must come from commit {RELEASE}, not {head[:7]}")
    (HERE / "recorded").mkdir(exist_ok=True)
    write("surface", surface())
    for program in PROGRAMS:
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            write(program.__name__, flattened(program()))
    store_results()
