"""The syntax of an expression, before its names mean anything. Python's parser reads it, and nothing is executed."""

import ast
import re
import threading
from dataclasses import dataclass, field
from functools import lru_cache

from dgp.errors import DesignError
from dgp.functions import FUNCTIONS

LONGEST = 2000
#: Held round `ast.parse`, which before Python 3.12.2 can raise SystemError when two threads are in it.
PARSING = threading.RLock()
_KEYWORDS = frozenset({"and", "or", "not", "if", "else"})
_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|(?P<name>[^\W\d]\w*)""")
_SPELLINGS = str.maketrans({"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "\n": " ", "²": "**2", "³": "**3"})


def is_name(text: str) -> bool:
    """Whether an expression can hold this name without backticks."""
    return bool(re.fullmatch(r"[^\W\d]\w*", text.translate(_SPELLINGS))) and text not in _KEYWORDS


def quoted(name: str) -> str:
    """The name as an expression."""
    return name if is_name(name) else f"`{name}`"


def not_allowed(text: str) -> DesignError:
    """The error for an expression that is Python, but not of this language."""
    return DesignError(
        f"`{text}` is not allowed: expressions have arithmetic, comparisons, `and`, `or`, slices and the functions of "
        "`sims list`, with arguments by position. Write exp(x), not np.exp(x), and put a name with a dot in `backticks`"
    )


def syntax_tree(text: str) -> ast.expr:
    """The expression's tree, whose names are as the user spelt them."""
    if len(text) > LONGEST:
        raise DesignError(f"an expression may have {LONGEST} characters, not {len(text)}; split it into equations")
    # Names are swapped for numbered ones, so `lambda` is no keyword and Unicode letters are not normalised.
    names: dict[str, str] = {}

    def numbered(name: str) -> str:
        names[symbol := f"_{len(names)}"] = name
        return f" {symbol} "

    def mask(token: re.Match[str]) -> str:
        if token["name"] is None:
            return token[0]
        return f" {token[0]} " if token[0] in _KEYWORDS else numbered(token[0])

    pieces = re.split(r"`([^`]+)`", text)
    pieces[::2] = [_TOKEN.sub(mask, piece.translate(_SPELLINGS)) for piece in pieces[::2]]
    pieces[1::2] = map(numbered, pieces[1::2])
    masked = "".join(pieces).strip()
    try:
        if "#" in masked:
            raise SyntaxError
        with PARSING:
            tree = ast.parse(masked, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise DesignError(
            f"cannot read `{text}`; check its brackets and decimal points, and write products with *, as in 2*x"
        ) from None
    for part in ast.walk(tree):
        if isinstance(part, ast.Attribute | ast.keyword):
            raise not_allowed(text)
        if isinstance(part, ast.Name):
            if part.id not in names:
                raise DesignError(f"`{text}` holds a character that no name can have")
            part.id = names[part.id]
    return tree


def parsed_form(source: object) -> str:
    """One spelling for all ways to write a term: `a*b` and `(a * b)` have the same form, as have `x^2` and `x**2.0`.

    Text that is no expression stays as it is.
    """
    if isinstance(source, list | tuple):
        return f"[{', '.join(map(parsed_form, source))}]"
    return _form_of(str(source))


@lru_cache(maxsize=10_000)
def _form_of(text: str) -> str:
    try:
        tree = syntax_tree(text)
        for part in ast.walk(tree):
            if isinstance(part, ast.Name):
                part.id = quoted(part.id)
            elif isinstance(part, ast.Constant) and isinstance(part.value, float) and part.value.is_integer():
                part.value = int(part.value)
        return ast.unparse(tree)
    except (DesignError, RecursionError):
        return text


@dataclass
class Mentions:
    """The names that some expressions use as `numbers` and as `groups`, those that they compare, and their functions."""

    numbers: set[str] = field(default_factory=set)
    groups: set[str] = field(default_factory=set)
    compared: set[str] = field(default_factory=set)
    functions: set[str] = field(default_factory=set)

    def add(self, text: str) -> None:
        """Add what one more expression mentions."""
        parts, not_numbers = list(ast.walk(syntax_tree(text))), list[ast.AST]()
        for part in parts:
            if isinstance(part, ast.Compare):
                self.compared |= {each.id for each in ast.walk(part) if isinstance(each, ast.Name)}
            if isinstance(part, ast.Call) and isinstance(part.func, ast.Name):
                self.functions.add(part.func.id)
                groups = [each for each in part.args[_group_place(part.func.id) :] if isinstance(each, ast.Name)]
                self.groups |= {each.id for each in groups}
                not_numbers += [part.func, *groups]
        self.numbers |= {part.id for part in parts if isinstance(part, ast.Name) and part not in not_numbers}


def _group_place(name: str) -> int:
    """Which argument of this function is a group. For most functions, none is."""
    if name == "C":
        return 0
    function = FUNCTIONS.get(name)
    if function and function.grouped:
        return (function.arrays or 0) + function.sizes
    return 1 if function and function.takes_labels else LONGEST
