"""Stored data keeps opening: `format_1` is a results folder that the release wrote for the files in `studies`."""

import json
import shutil

import pandas as pd
import pytest

from tests.release.programs import HERE

STORED = HERE / "format_1"


@pytest.fixture
def results(tmp_path):
    shutil.copytree(HERE / "studies", tmp_path, dirs_exist_ok=True)
    return shutil.copytree(STORED, tmp_path / "results")


def assert_same_table(new, old):
    released = pd.read_csv(old)
    pd.testing.assert_frame_equal(pd.read_csv(new)[list(released)], released, rtol=1e-7)


def test_it_is_reported_on_whole(cli, results):
    pages = {path.parent.name: json.loads(path.read_text()) for path in STORED.glob("*/page.json")}
    tables = [f"{study}/{table}.csv" for study, page in pages.items() for table in page["tables"]]
    for table in tables:
        (results / table).unlink()
    code, printed = cli("report")
    assert code == 0 and "stay as they are" not in printed
    for table in (*tables, "exhibits/failures.csv"):
        assert_same_table(results / table, STORED / table)
    figures = {f"{study}/{figure}.png" for study, page in pages.items() for figure in page["figures"]}
    assert figures == {f"{path.parent.name}/{path.name}" for path in results.parent.glob("figures/*/*.png")}
    page = (results / "report.html").read_text()
    assert len(tables) > 10 and page.count("data:image/png") >= len(figures) > 4 and "A planted misprint." in page
    for path in STORED.glob("*/*.parquet"):
        assert (results / path.relative_to(STORED)).read_bytes() == path.read_bytes()


def test_it_is_checked_whole(cli, results):
    for path in (*results.glob("**/check.csv"), *results.glob("**/claims.csv")):
        path.unlink()
    assert "another config" not in cli("check")[1]
    for name in ("exhibits/check.csv", "exhibits/claims.csv", "shi/claims.csv"):
        assert_same_table(results / name, STORED / name)
    assert len(pd.read_csv(results / "check.csv")) == len(pd.read_csv(STORED / "check.csv"))
    assert cli("check", "exhibits", "gathered", "scalar_limit")[0] == 0


def test_it_agrees_with_a_fresh_simulation(cli, results):
    assert cli("check", "exhibits", "gathered", "scalar_limit", "--fresh", "--jobs", 1)[0] == 0
    summary = pd.read_parquet(results / "child/summary.parquet")
    summary.assign(value=summary["value"] + summary["mcse"]).to_parquet(results / "child/summary.parquet")
    assert cli("check", "gathered", "--fresh", "--jobs", 1)[0] == 1
