"""Messages name flags on the command line, and arguments in Python."""

import ast
import re

import pytest

import sims
from sims import InputError
from tests.support import ROOT

#: The folders whose strings are checked, and the starts of the paths within them that are not.
FOLDERS = ["sims", "dgp", "estimators", "runners"]
EXEMPT = ("sims/cli/", "sims/errors.py", "sims/running/failures.py")  # the last writes commands into the results
#: A flag, or the dashes before a name that is filled in.
FLAG = re.compile(r"(?<![\w-])--[a-z{]")


def calls(node, *names):
    return isinstance(node, ast.Call) and getattr(node.func, "id", None) in names


def literal(part):
    return part.value if isinstance(part, ast.Constant) else "{}"


def faults(node, in_function=False):
    """The lines that spell a flag for every user, or choose a spelling on import, before the way in is known."""
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return
    if isinstance(node, ast.Constant) and isinstance(node.value, str) and FLAG.search(node.value):
        yield node.lineno
    if isinstance(node, ast.JoinedStr) and FLAG.search("".join(map(literal, node.values))):
        yield node.lineno
    if calls(node, "argument", "as_typed") and not in_function:
        yield node.lineno
    for child in node.args[1:] if calls(node, "as_typed") else ast.iter_child_nodes(node):
        is_body = isinstance(node, ast.FunctionDef | ast.Lambda) and child is not node.args
        yield from faults(child, in_function or is_body)


def test_no_string_spells_a_flag_for_python_users():
    paths = [path.relative_to(ROOT).as_posix() for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")]
    trees = {path: ast.parse((ROOT / path).read_text()) for path in paths if not path.startswith(EXEMPT)}
    assert trees and [f"{path}:{line}" for path, tree in trees.items() for line in faults(tree)] == []


@pytest.mark.parametrize(
    ("code", "is_faulty"),
    [
        ("def f(): return 'give --unit'", True),
        ("def f(key): return f'--{key}: wrong'", True),
        ("def f(): return as_typed('--a', '--a')", True),
        ("class A: name = argument('focus')", True),
        ("def f(name=argument('focus')): pass", True),
        ("def f(): return as_typed('--a 1', 'a=1') + argument('b')", False),
    ],
)
def test_that_check_finds_each_kind_of_fault(code, is_faulty):
    assert bool(list(faults(ast.parse(code)))) == is_faulty


def test_one_fault_is_told_in_the_users_own_terms(mroz, cli, tmp_path):
    mroz.to_csv(tmp_path / "d.csv")
    formula = "lwage ~ 1 + [educ ~ motheduc]"
    assert "give --cluster or --hac" in cli("fit", "d.csv", formula, "--cluster", "age", "--hac", 2)[1]
    with pytest.raises(InputError, match="give `cluster` or `hac`"):
        sims.fit(mroz, formula, cluster="age", hac=2)
