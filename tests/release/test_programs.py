"""Programs keep working: what ran on the release still runs, and gives its numbers."""

import inspect
import json
import re
from dataclasses import fields

import pytest

import sims
from sims.cli.parser import build_parser
from tests.release.programs import HERE, PROGRAMS, flattened

#: Results that were wrong in the release, each with the test that holds the right value.
CORRECTED = {
    r"/2sls averaged/(\w+/averaged/|weight|dominance)": "test_faults.py: test_a_fit_uses_the_true_covariance_of_2sls",
}


def recorded(name):
    return json.loads((HERE / "recorded" / f"{name}.json").read_text(encoding="utf-8"))


def same(new, old):
    if isinstance(old, list):
        return len(new) == len(old) and all(map(same, new, old))
    return new == (pytest.approx(old, rel=1e-6, abs=1e-9, nan_ok=True) if isinstance(old, float) else old)


@pytest.mark.parametrize("program", PROGRAMS)
def test_the_numbers_are_the_releases(program, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found, expected = flattened(program()), recorded(program.__name__)
    assert set(expected) - set(found) == set()
    kept = {key: value for key, value in expected.items() if not any(re.match(each, key) for each in CORRECTED)}
    moved = {key: (found[key], value) for key, value in kept.items() if not same(found[key], value)}
    assert len(kept) > 30 and moved == {}


def test_every_released_name_is_still_offered_in_its_place():
    surface, commands = recorded("surface"), build_parser()._subparsers._group_actions[0].choices
    for name, flags in surface["flags"].items():
        assert set(flags) <= set(commands[name]._option_string_actions), name
    for name, released in surface["functions"].items():
        parameters = inspect.signature(getattr(sims, name)).parameters
        by_position = [key for key, each in parameters.items() if each.kind == each.POSITIONAL_OR_KEYWORD]
        assert set(released) <= set(parameters) and released[: len(by_position)] == by_position, name
    for name, released in surface["classes"].items():
        assert [field.name for field in fields(getattr(sims, name))][: len(released)] == released, name


def test_the_programs_use_every_released_name():
    def words(*patterns):
        texts = (path.read_text(encoding="utf-8") for pattern in patterns for path in HERE.glob(pattern))
        return set(re.findall(r"--[\w-]+|\w+", " ".join(texts)))

    surface = recorded("surface")
    defaults = {"hc0", "identity", "common", "estimated"}
    assert set(surface["yaml"]) - words("studies/*.yaml") - defaults == set()
    names = {*surface["flags"], *surface["functions"], *surface["classes"]}
    names |= {
        each for kind in ("flags", "functions", "classes") for listed in surface[kind].values() for each in listed
    }
    assert names - words("programs.py", "studies/plugins.py", "recorded/moment_functions.json") == set()
