"""The pieces of Python in a formula or in `where`, whose names may stand in backticks."""

import ast
import keyword
import re
from copy import deepcopy

from dgp.syntax import PARSING

#: Names that formulaic gives a meaning, and so are no columns.
_MODULES = ("np", "contr")
#: A name in backticks, or a text in quotes.
QUOTED = r"""`[^`]*`|'[^']*'|"[^"]*\""""


def python_tree(code: str) -> ast.expr:
    """The code's tree, in which a name in backticks is a name like any other. Raises SyntaxError."""
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0]
        quoted[symbol := f"quoted_{len(quoted)}_"] = match[1]
        return symbol

    with PARSING:
        tree = ast.parse(re.sub(r"""'[^']*'|"[^"]*"|`([^`]+)`""", stand_in, code).strip(), mode="eval").body
    for part in ast.walk(tree):
        if isinstance(part, ast.Name):
            part.id = quoted.get(part.id, part.id)
    return tree


def as_code(tree: ast.expr) -> str:
    """The tree as text again."""
    tree = deepcopy(tree)
    for part in ast.walk(tree):
        if isinstance(part, ast.Name) and (keyword.iskeyword(part.id) or not part.id.isidentifier()):
            part.id = f"`{part.id}`"
    return ast.unparse(tree)


def columns_in(tree: ast.AST) -> list[ast.Name]:
    """Each mention of a column. In np.log(x.shift(1)), that is x."""
    called = [part.func for part in ast.walk(tree) if isinstance(part, ast.Call)]
    names = (part for part in ast.walk(tree) if isinstance(part, ast.Name))
    return [name for name in names if name not in called and name.id not in _MODULES]


def compared_in(tree: ast.AST) -> list[str]:
    """The columns that stand in a comparison."""
    return [name.id for part in ast.walk(tree) if isinstance(part, ast.Compare) for name in columns_in(part)]
