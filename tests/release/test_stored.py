"""Stored data keeps opening: each release's `format_1` is a results folder that it wrote for the files in its `studies`."""

import html
import json
import shutil
from typing import NamedTuple

import pandas as pd
import pytest

import sims
from tests.release.releases import RELEASES


class Contents(NamedTuple):
    """What a stored folder holds, so that no test passes by finding nothing."""

    tables: int
    figures: int
    failures: list[str]
    verdicts: list[str]
    #: Studies that pass their checks, and the flags that simulating them needs.
    passing: list[str]
    flags: list[str]
    #: A study whose stored numbers are moved, and the study whose fresh check must notice.
    drift: tuple[str, str]


CONTENTS = {
    "246adfa": Contents(
        tables=13,
        figures=7,
        failures=["exhibits/failures.csv"],
        verdicts=["exhibits/check.csv", "exhibits/claims.csv", "shi/claims.csv"],
        passing=["exhibits", "gathered", "scalar_limit"],
        flags=[],
        drift=("child", "gathered"),
    ),
    "e98b633": Contents(
        tables=10,
        figures=1,
        failures=[],
        verdicts=["panel/check.csv", "panel/claims.csv"],
        passing=["design", "panel", "serial", "methods", "nested", "moments", "objective", "limit", "plugged"],
        flags=["--plugin", "plugins.py"],
        drift=("objective", "objective"),
    ),
    "e31ee37": Contents(
        tables=7,
        figures=5,
        failures=[],
        verdicts=["defaults/check.csv", "defaults/claims.csv"],
        passing=["defaults", "measures", "effects"],
        flags=[],
        drift=("effects", "effects"),
    ),
}


@pytest.fixture(params=RELEASES, ids=str)
def release(request):
    return request.param


@pytest.fixture
def contents(release):
    return CONTENTS[release.commit]


@pytest.fixture
def results(release, tmp_path):
    release.copy_studies(tmp_path)
    return shutil.copytree(release.stored, tmp_path / "results")


def assert_same_table(new, old):
    released = pd.read_csv(old)
    found, errors = pd.read_csv(new)[list(released)], list(released.filter(like="mcse"))
    if "verdict" in found:  # a claim whose margin is within its noise had one of the other verdicts
        is_close = found["verdict"] == "inconclusive"
        found.loc[is_close, ["verdict", "note"]] = released.loc[is_close, ["verdict", "note"]]
    pd.testing.assert_frame_equal(found.drop(columns=errors), released.drop(columns=errors), rtol=1e-7)
    # The releases took a derived number's error from a one-sided difference, with a step of a thousandth of an error.
    pd.testing.assert_frame_equal(found[errors], released[errors], rtol=1e-3)


def text_of_pages(results):
    return html.unescape("".join(path.read_text() for path in results.rglob("*.html")))


@pytest.mark.regression
def test_it_is_reported_on_whole(cli, release, contents, results):
    pages = {path.parent.name: json.loads(path.read_text()) for path in release.stored.glob("*/page.json")}
    tables = [f"{study}/{table}.csv" for study, page in pages.items() for table in page["tables"]]
    for table in tables:
        (results / table).unlink()
    code, printed = cli("report")
    assert code == 0 and "stay as they are" not in printed
    for table in (*tables, *contents.failures):
        assert_same_table(results / table, release.stored / table)
    figures = {f"{study}/{figure}.png" for study, page in pages.items() for figure in page["figures"]}
    assert figures == {f"{path.parent.name}/{path.name}" for path in results.parent.glob("figures/*/*.png")}
    assert (len(tables), len(figures)) == (contents.tables, contents.figures)
    page = text_of_pages(results)
    assert page.count("data:image/png") >= len(figures) and "A planted misprint." in page
    for path in release.stored.glob("*/*.parquet"):
        assert (results / path.relative_to(release.stored)).read_bytes() == path.read_bytes()


def test_it_is_checked_whole(cli, release, contents, results):
    for path in (*results.glob("**/check.csv"), *results.glob("**/claims.csv")):
        path.unlink()
    assert "another config" not in cli("check")[1]
    for name in contents.verdicts:
        assert_same_table(results / name, release.stored / name)
    assert len(pd.read_csv(results / "check.csv")) == len(pd.read_csv(release.stored / "check.csv"))
    assert cli("check", *contents.passing)[0] == 0


@pytest.mark.regression
def test_it_agrees_with_a_fresh_simulation(cli, contents, results):
    fresh = ("--fresh", "--jobs", 1, *contents.flags)
    assert cli("check", *contents.passing, *fresh)[0] == 0
    moved, checked = contents.drift
    summary = pd.read_parquet(results / moved / "summary.parquet")
    summary.assign(value=summary["value"] + summary["mcse"]).to_parquet(results / moved / "summary.parquet")
    assert cli("check", checked, *fresh)[0] == 1


@pytest.mark.parametrize("release", RELEASES[-1:], ids=str)
def test_it_is_described_by_the_options_that_it_was_run_with(cli, results, capsys):
    manifest = (results / "defaults" / "manifest.json").read_bytes()
    assert cli("check", "defaults")[0] == 0
    page = text_of_pages(results)
    described = [
        "errors hc0, interval normal (ols, valid, full, cue, many)",
        "first_step identity, centred true, errors hc0, interval normal (gmm)",
        "interval naive, covariance efficient (optimal)",
        "interval naive, clip false, truncation 1 (resampled)",
    ]
    assert [phrase for phrase in described if phrase not in page] == []
    assert "first_step identity, centred true, errors hc1, interval normal (gmm)" in page
    assert "measures: [bias, sd, rmse, relative_mse]" in page
    sims.load("defaults")
    said = capsys.readouterr().err
    assert all(phrase in said for phrase in described)
    assert (results / "defaults" / "manifest.json").read_bytes() == manifest


@pytest.mark.parametrize("release", RELEASES[-1:], ids=str)
def test_running_it_again_takes_todays_defaults_and_says_so(cli, release, results):
    assert cli("run", "effects.yaml", "--jobs", 1)[0] == 0
    now, then = (pd.read_parquet(each / "effects" / "summary.parquet")["value"] for each in (results, release.stored))
    assert now[0] > 1.15 * then[0]
    assert "errors hc1, interval normal (gmm)" not in (results / "report.html").read_text()
