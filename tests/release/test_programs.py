"""Programs keep working: what ran on a release still runs, and gives its numbers."""

import inspect
import re

import pytest

import sims
from tests.release.outputs import flattened
from tests.release.releases import RELEASES
from tests.release.surface import surface

#: Results that were wrong in a release, each with the test that holds the right value.
CORRECTED = {
    "246adfa": {
        r"/2sls averaged/(\w+/averaged/|weight|dominance)": "test_faults.py: test_a_fit_uses_the_true_covariance_of_2sls",
        r"/2sls/first_stage/f_stat": "test_degrees_of_freedom.py: test_the_first_stage_has_the_errors_of_the_fit",
        r"/2sls/j_tests/(statistic|p_value)": "test_gmm.py: test_two_stage_agrees_with_linearmodels",
    },
    "e98b633": {r"/liml/gain_ratio": "test_dominance.py: test_where_shis_condition_holds_no_bias_raises_the_risk"},
}
#: Choices that the studies use by leaving them out.
DEFAULTS = {"hc0", "identity", "common", "estimated"}
PROGRAMS = [
    pytest.param(release, program, id=f"{release}-{program.__name__}")
    for release in RELEASES
    for program in release.programs.PROGRAMS
]


def same(new, old):
    if isinstance(old, list):
        return len(new) == len(old) and all(map(same, new, old))
    return new == (pytest.approx(old, rel=1e-6, abs=1e-9, nan_ok=True) if isinstance(old, float) else old)


@pytest.mark.parametrize(("release", "program"), PROGRAMS)
@pytest.mark.regression
def test_the_numbers_are_the_releases(release, program):
    with release.among_its_studies():
        found = flattened(program())
    expected, corrected = release.recorded(program.__name__), CORRECTED[release.commit]
    assert set(expected) - set(found) == set()
    kept = {key: value for key, value in expected.items() if not any(re.match(each, key) for each in corrected)}
    moved = {key: (found[key], value) for key, value in kept.items() if not same(found[key], value)}
    assert len(kept) > 30 and moved == {}


def placed_names(offered):
    """(kind, owner, name) for every name of a surface. A command, function or class is its own owner."""
    names = {("yaml", "", word) for word in offered["yaml"]}
    for kind in ("flags", "functions", "classes"):
        names |= {(kind, owner, name) for owner, listed in offered[kind].items() for name in (owner, *listed)}
    return names


@pytest.mark.parametrize("release", RELEASES, ids=str)
def test_every_released_name_is_still_offered_in_its_place(release):
    then, now = release.recorded("surface"), surface()
    assert placed_names(then) - placed_names(now) == set()
    for name, released in then["functions"].items():
        parameters = inspect.signature(getattr(sims, name)).parameters
        by_position = [key for key, each in parameters.items() if each.kind == each.POSITIONAL_OR_KEYWORD]
        assert released[: len(by_position)] == by_position, name
    for name, released in then["classes"].items():
        assert now["classes"][name][: len(released)] == released, name


@pytest.mark.parametrize("release", RELEASES, ids=str)
def test_the_programs_use_every_released_name(release):
    def words(*patterns):
        texts = (path.read_text(encoding="utf-8") for pattern in patterns for path in release.folder.glob(pattern))
        return set(re.findall(r"--[\w-]+|\w+", " ".join(texts)))

    earlier = (placed_names(each.recorded("surface")) for each in RELEASES[: RELEASES.index(release)])
    added = placed_names(release.recorded("surface")).difference(*earlier)
    in_yaml = words("studies/*.yaml") | DEFAULTS
    # Results that are recorded whole name their fields in the recording.
    whole = ("recorded/moment_functions.json", "recorded/two_estimates.json")
    in_python = words("programs.py", "../outputs.py", "studies/plugins.py", *whole)
    unused = {name for kind, _, name in added if name not in (in_yaml if kind == "yaml" else in_python)}
    assert added and unused == set()
