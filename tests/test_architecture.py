import ast
import re

import pytest

import sims
from tests.support import ROOT

PACKAGES = {"dgp", "estimators", "runners", "sims"}


def imported(package):
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module.split(".")[0]


@pytest.mark.parametrize("package", ["dgp", "estimators", "runners"])
def test_the_three_packages_import_no_other(package):
    assert set(imported(package)) & PACKAGES == {package}


def test_no_source_names_a_study():
    studies = "|".join(path.stem for path in (ROOT / "configs").glob("*.yaml"))
    for path in (path for package in PACKAGES for path in (ROOT / package).rglob("*.py")):
        assert not re.search(rf"[\"']({studies})(\.yaml)?[\"']", path.read_text()), path


def test_every_public_name_loads():
    assert all(callable(getattr(sims, name)) for name in sims.__all__)


def test_constraints_hold_only_versions():
    lines = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if not line.startswith("#")]
    assert lines and all(re.fullmatch(r"[\w.-]+==[\w.]+", line) for line in lines)
