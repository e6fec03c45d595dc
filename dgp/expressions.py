"""From an expression to a checked graph. Only the forms listed here are accepted."""

import ast
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from dgp.errors import DesignError, suggest
from dgp.factors import is_category
from dgp.functions import FUNCTIONS, OPERATORS, Function, index
from dgp.graph import Node, call, literal
from dgp.missing import without_padding
from dgp.syntax import not_allowed, syntax_tree

DEEPEST = 100
#: The scope's name for the group along which `lag`, `ar` and `position` run when they are given none.
SAMPLE = "the sample"
INDEX = Function(index, linear="all")
#: Gives a dummy for each category of a variable.
Dummies = Callable[[Node], Node]
_HINTS = {
    "e": "For Euler's number write exp(1).",
    "ln": "The natural logarithm is `log`.",
    "np": "Write functions bare, as in exp(x).",
}


def element(node: Node, *key: int | slice) -> Node:
    """A component, or a slice of components."""
    return call(INDEX, [node], [key])


def parse(
    source: Any,
    scope: Mapping[str, Node],
    functions: Mapping[str, Function] | None = None,
    periods: Node | None = None,
    dummies: Dummies | None = None,
) -> Node:
    """The graph of a number, an expression, or a list of them. `functions` go before the built-in ones.

    `periods` are those that a lag inside `fill` counts in. `dummies` serves C(), where there are rows.
    """
    if isinstance(source, list | tuple):
        if not source:
            raise DesignError("a list cannot be empty")
        return call(OPERATORS["List"], [parse(item, scope, functions, periods, dummies) for item in source])
    if isinstance(source, str):
        return _Parser(source, scope, functions or {}, periods, dummies).node
    if isinstance(source, int | float) and not isinstance(source, bool):
        return _number(source)
    raise DesignError(f"expected a number, an expression or a list, not {'nothing' if source is None else source}")


def _number(value: float) -> Node:
    if not abs(value) < 1e308:
        raise DesignError("a number is too large")
    return literal(float(value))


class _Parser:
    """Builds the `node` of one expression."""

    def __init__(
        self,
        text: str,
        scope: Mapping[str, Node],
        functions: Mapping[str, Function],
        periods: Node | None,
        dummies: Dummies | None,
    ) -> None:
        self._dummies = dummies
        self._text, self._scope, self._functions, self._periods = text, scope, functions, periods
        self._lags: set[Node] = set()
        self.node = self._build(syntax_tree(text), 0)

    def _lookup(self, name: str) -> Node:
        if name in self._scope:
            return self._scope[name]
        if name in ("pi", "π"):
            return literal(np.pi)
        raise DesignError(
            f"unknown name `{name}`. {_HINTS.get(name) or suggest(name, (each for each in self._scope if each != SAMPLE))}"
        )

    def _build(self, tree: ast.expr, depth: int) -> Node:
        if depth > DEEPEST:
            raise DesignError(f"an expression may nest {DEEPEST} deep; split it into equations")

        def apply(function: Function, *parts: ast.expr) -> Node:
            return call(function, [self._build(part, depth + 1) for part in parts])

        match tree:
            case ast.Constant(value=str(text)):
                return literal(text)
            case ast.Constant(value=int(number) | float(number)):
                return _number(number)
            case ast.Name(id=name):
                return self._lookup(name)
            case ast.BinOp(left=left, op=op, right=right) if type(op).__name__ in OPERATORS:
                return apply(OPERATORS[type(op).__name__], left, right)
            case ast.UnaryOp(op=sign, operand=operand) if type(sign).__name__ in OPERATORS:
                return apply(OPERATORS[type(sign).__name__], operand)
            case ast.BoolOp(op=joiner, values=values):
                return _joined(type(joiner).__name__, [self._build(value, depth + 1) for value in values])
            case ast.Compare(left=left, ops=ops, comparators=others) if all(
                type(op).__name__ in OPERATORS for op in ops
            ):
                sides = [self._build(side, depth + 1) for side in (left, *others)]
                return _joined("And", [_comparison(type(op).__name__, *sides[i : i + 2]) for i, op in enumerate(ops)])
            case ast.IfExp(test=test, body=body, orelse=otherwise):
                return apply(FUNCTIONS["where"], test, body, otherwise)
            case ast.List(elts=[_, *_] as items):
                return apply(OPERATORS["List"], *items)
            case ast.Subscript(value=value, slice=key):
                keys = key.elts if isinstance(key, ast.Tuple) else [key]
                return element(self._build(value, depth + 1), *(self._key(each, depth + 1) for each in keys))
            case ast.Call(func=ast.Name(id="C"), args=[factor]) if self._dummies and "C" not in self._functions:
                return element(self._dummies(self._build(factor, depth + 1)), slice(1, None))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self._call(name, [self._build(each, depth + 1) for each in arguments])
            case ast.Tuple():
                raise DesignError(f"`{self._text}` has a comma; write decimals with a point and vectors in [ ]")
        raise not_allowed(self._text)

    def _key(self, tree: ast.expr, depth: int) -> int | slice:
        def whole(part: ast.expr) -> int:
            return self._build(part, depth).whole_number("an index")

        if isinstance(tree, ast.Slice):
            return slice(*(None if part is None else whole(part) for part in (tree.lower, tree.upper, tree.step)))
        return whole(tree)

    def _function(self, name: str) -> Function:
        found = self._functions.get(name) or FUNCTIONS.get(name)
        if found is None:
            remedy = "Write a product with *." if name in self._scope else _HINTS.get(name) or suggest(name, FUNCTIONS)
            raise DesignError(f"unknown function `{name}`. {remedy}")
        return found

    def _group(self, name: str, given: list[Node]) -> Node:
        if SAMPLE not in self._scope:
            raise DesignError(f"`{name}` runs along the rows of a sample, and there is none here")
        if given and not given[0].is_group:
            raise DesignError(
                f"the last argument of `{name}` must be a group that `dgp.groups` declares, or a column of the data. A "
                "calculated one, such as a period, cannot serve; to run along a panel's periods, name its unit"
            )
        return given[0] if given else self._scope[SAMPLE]

    def _call(self, name: str, arguments: list[Node]) -> Node:
        function = self._function(name)
        arrays = max(len(arguments), 1) if function.arrays is None else function.arrays
        most = arrays + function.sizes
        if not most - function.optional <= len(arguments) <= most + function.grouped:
            takes = f"{most} argument{'s' * (most != 1)}{' and at most a group' * function.grouped}"
            hint = f"; for two values use {name}imum" if name in ("min", "max") else ""
            raise DesignError(f"`{name}` takes {takes}, not {len(arguments)}{hint}")
        group = [self._group(name, arguments[most:])] if function.grouped else []
        sizes = [each.whole_number(f"a size in `{name}`") for each in arguments[arrays:most]]
        if function is FUNCTIONS["fill"]:
            # A lag's padding would leave nothing to fill.
            arguments[0] = without_padding(arguments[0], self._lags.__contains__, self._periods)
        node = call(function, [*arguments[:arrays], *group], sizes)
        if function is FUNCTIONS["lag"]:
            self._lags.add(node)
        return node


def _joined(joiner: str, nodes: list[Node]) -> Node:
    return reduce(lambda left, right: call(OPERATORS[joiner], [left, right]), nodes)


def _comparison(name: str, left: Node, right: Node) -> Node:
    for column, text in ((left, right), (right, left)):
        if column.categories and text.is_text and name in ("Eq", "NotEq"):
            return call(OPERATORS[name], [is_category(column, text.probe.item()), literal(1.0)])
    if not (left.is_text and right.is_text and name in ("Eq", "NotEq")):
        return call(OPERATORS[name], [left, right])
    for axis, other in ((left, right), (right, left)):
        if axis.options and other.probe.item() not in axis.options:
            raise DesignError(f"the axis is never '{other.probe.item()}'. {suggest(other.probe.item(), axis.options)}")
    return literal((left.probe.item() == right.probe.item()) == (name == "Eq"))
