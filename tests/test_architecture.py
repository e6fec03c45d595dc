import ast
import re
from collections import Counter
from functools import cache
from graphlib import TopologicalSorter

import pytest

import sims
from sims.estimation.methods import METHODS
from tests.support import ROOT

PACKAGES = {"dgp", "estimators", "runners", "sims"}


SOURCE = [path for package in sorted(PACKAGES) for path in (ROOT / package).rglob("*.py")]


@cache
def outline(path):
    """A file's imports and classes at any depth, and its own functions."""
    tree = ast.parse(path.read_text())
    found = [node for node in ast.walk(tree) if isinstance(node, ast.Import | ast.ImportFrom | ast.ClassDef)]
    found += [node for node in tree.body if isinstance(node, ast.FunctionDef)]
    for node in found:
        if hasattr(node, "body"):
            del node.body[1:]  # Only the docstring is read.
    return found


def defined(kind):
    return [node for path in SOURCE for node in outline(path) if isinstance(node, kind)]


def imports_of(path):
    for node in outline(path):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def imported(package):
    return [name for path in (ROOT / package).rglob("*.py") for name in imports_of(path)]


@pytest.mark.parametrize("package", ["dgp", "estimators", "runners"])
def test_the_three_packages_import_no_other(package):
    assert {name.split(".")[0] for name in imported(package)} & PACKAGES == {package}


#: From the bottom up. Folders on one level do not import each other.
LEVELS = ["plugins tabular", "config", "estimation", "study", "results", "check", "report", "running applied", "cli"]
LEVEL = {folder: level for level, folders in enumerate(LEVELS) for folder in folders.split()}


@pytest.mark.parametrize("folder", LEVEL)
def test_each_folder_of_sims_imports_only_from_those_below_it(folder):
    used = {name.split(".")[1] for name in imported(f"sims/{folder}") if name.startswith("sims.")}
    assert {other for other in used & set(LEVEL) if LEVEL[other] >= LEVEL[folder]} <= {folder}


def test_every_folder_has_a_level_and_the_loose_modules_lie_below_all():
    assert {path.parent.name for path in ROOT.glob("sims/*/__init__.py")} == set(LEVEL)
    for path in ROOT.glob("sims/[a-z]*.py"):
        assert not re.search(rf"(from|import) sims\.({'|'.join(LEVEL)})\b", path.read_text()), path


ORDERS = {
    "estimators": ["numerics", "models", "fitting", "averaging", "inference"],
    "sims/applied": ["showing", "reading", "compiling", "fitting", "summarising", "combining"],
}


@pytest.mark.parametrize(("package", "folder"), [(package, each) for package in ORDERS for each in ORDERS[package]])
def test_the_parts_of_a_package_import_only_from_those_before_them(package, folder):
    later = tuple(
        f"{package}/{each}/".replace("/", ".") for each in ORDERS[package][ORDERS[package].index(folder) + 1 :]
    )
    assert [name for name in imported(f"{package}/{folder}") if name.startswith(later)] == []


def test_the_forms_of_a_result_estimate_nothing():
    assert [name for name in imported("sims/applied/showing") if name.startswith("sims.estimation.")] == []


def test_no_files_import_each_other_in_a_circle():
    """Imports for type annotations count too. `sims` itself loads its names on first use."""
    modules = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path for path in SOURCE
    }
    needs = {}
    for module, path in modules.items():
        names = (name if name in modules else name.rpartition(".")[0] for name in imports_of(path))
        needs[module] = {name for name in names if name in modules and name not in (module, "sims")}
    assert len(list(TopologicalSorter(needs).static_order())) > 200


def test_one_name_is_one_class_and_each_says_what_it_is():
    classes = defined(ast.ClassDef)
    assert [name for name, count in Counter(node.name for node in classes).items() if count > 1] == []
    assert [node.name for node in classes if not ast.get_docstring(node)] == []


def test_each_function_that_other_files_import_has_a_docstring():
    wanted = {name.rpartition(".")[2] for path in SOURCE for name in imports_of(path)}
    functions = defined(ast.FunctionDef)
    assert [node.name for node in functions if node.name in wanted and not ast.get_docstring(node)] == []


def test_no_caller_tests_a_methods_name_or_class():
    names, classes = "|".join(METHODS), "|".join(kind.__name__ for kind in METHODS.values())
    pattern = rf'(method\w*"?]? (==|!=|in|not in) \(?"({names})"|isinstance\([^)]*\b(?<!pd\.)({classes})\b)'
    callers = [path.name for path in (ROOT / "sims").rglob("*.py") if re.search(pattern, path.read_text())]
    assert callers == ["earlier.py"]  # it reads stored configs, whose methods are those of their release


def test_no_source_names_a_study():
    studies = "|".join(path.stem for path in (ROOT / "configs").glob("*.yaml"))
    for path in (path for package in PACKAGES for path in (ROOT / package).rglob("*.py")):
        assert not re.search(rf"[\"']({studies})(\.yaml)?[\"']", path.read_text()), path


def test_every_public_name_loads():
    assert all(callable(getattr(sims, name)) for name in sims.__all__)


def test_constraints_hold_only_versions():
    lines = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if not line.startswith("#")]
    assert lines and all(re.fullmatch(r"[\w.-]+==[\w.]+(; sys_platform [^/]*)?", line) for line in lines)


def test_speed_stays_out_of_the_formulas():
    """Only the table in `speed.py` loads a kernel, by name. Plug-ins borrow the kernels' cache."""
    outside = [path for path in SOURCE if "kernels" not in path.parts]
    users = [path.name for path in outside if any(name.startswith("estimators.kernels") for name in imports_of(path))]
    assert users == ["bundle.py"]
    assert not any(name.startswith("llvmlite") for path in SOURCE for name in imports_of(path))
