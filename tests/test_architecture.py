import ast
import re

import pytest

import sims
from sims.estimation.methods import METHODS
from tests.support import ROOT

PACKAGES = {"dgp", "estimators", "runners", "sims"}


def imported(package):
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("package", ["dgp", "estimators", "runners"])
def test_the_three_packages_import_no_other(package):
    assert {name.split(".")[0] for name in imported(package)} & PACKAGES == {package}


#: From the bottom up. Folders on one level do not import each other.
LEVELS = ["config plugins", "estimation", "study", "results", "check", "report", "running applied", "cli"]
LEVEL = {folder: level for level, folders in enumerate(LEVELS) for folder in folders.split()}


@pytest.mark.parametrize("folder", LEVEL)
def test_each_folder_of_sims_imports_only_from_those_below_it(folder):
    used = {name.split(".")[1] for name in imported(f"sims/{folder}") if name.startswith("sims.")}
    assert {other for other in used & set(LEVEL) if LEVEL[other] >= LEVEL[folder]} <= {folder}


def test_every_folder_has_a_level_and_the_loose_modules_lie_below_all():
    assert {path.parent.name for path in ROOT.glob("sims/*/__init__.py")} == set(LEVEL)
    for path in ROOT.glob("sims/[a-z]*.py"):
        assert not re.search(rf"(from|import) sims\.({'|'.join(LEVEL)})\b", path.read_text()), path


def test_no_caller_tests_a_methods_name_or_class():
    names, classes = "|".join(METHODS), "|".join(kind.__name__ for kind in METHODS.values())
    pattern = rf'(method\w*"?]? (==|!=|in|not in) \(?"({names})"|isinstance\([^)]*\b(?<!pd\.)({classes})\b)'
    assert [path.name for path in (ROOT / "sims").rglob("*.py") if re.search(pattern, path.read_text())] == []


def test_no_source_names_a_study():
    studies = "|".join(path.stem for path in (ROOT / "configs").glob("*.yaml"))
    for path in (path for package in PACKAGES for path in (ROOT / package).rglob("*.py")):
        assert not re.search(rf"[\"']({studies})(\.yaml)?[\"']", path.read_text()), path


def test_every_public_name_loads():
    assert all(callable(getattr(sims, name)) for name in sims.__all__)


def test_constraints_hold_only_versions():
    lines = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if not line.startswith("#")]
    assert lines and all(re.fullmatch(r"[\w.-]+==[\w.]+", line) for line in lines)
