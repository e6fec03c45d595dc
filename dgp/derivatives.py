"""Exact derivatives of a graph with respect to its coefficients, as graphs.

A derivative is a sum of outer products, partial ⊗ direction. For f(x·β) that is one term, f′ ⊗ x, however long β is, so
a Jacobian costs one pass over the data for each index and then a matrix product.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import cache, reduce
from typing import NamedTuple

import numpy as np

from dgp.errors import DesignError
from dgp.expressions import element, parse
from dgp.functions import FUNCTIONS, MEANS, OPERATORS, Function, elementwise
from dgp.graph import Node, call, depending_on, literal, walk
from dgp.missing import UNPADDED_LAG, ZERO_TIMES


class Direction(NamedTuple):
    """The coefficients `start` to `stop`, and their gradient: `vector`, or 1 for a single coefficient."""

    start: int
    stop: int
    vector: Node | None = None


Derivative = dict[Direction, Node]
_EVERY = FUNCTIONS | OPERATORS
_ONE = literal(1.0)
#: The slope in each argument, in terms of the arguments a and b and the value y.
_SLOPES = {
    _EVERY[name]: slopes
    for name, slopes in {
        "exp": ["y"],
        "log": ["1 / a"],
        "sqrt": ["0.5 / y"],
        "abs": ["sign(a)"],
        "sin": ["cos(a)"],
        "cos": ["-sin(a)"],
        "tanh": ["1 - y * y"],
        "logistic": ["y * (1 - y)"],
        "normal_cdf": ["normal_pdf(a)"],
        "normal_pdf": ["-a * y"],
        "normal_quantile": ["1 / normal_pdf(y)"],
        "minimum": ["a < b", "a >= b"],
        "maximum": ["a > b", "a <= b"],
        "Div": ["1 / b", "-y / b"],
        "Mod": ["1", "-floor(a / b)"],
        "Pow": ["b * a ** (b - (b != 0))", "y * log(a + (a == 0))"],
    }.items()
}
_ELEMENTWISE = {*_SLOPES, *(OPERATORS[name] for name in ("Add", "Sub", "Mult", "USub"))}
_SUMS = FUNCTIONS["sum"], FUNCTIONS["mean"], OPERATORS["MatMult"]
_IS_PRESENT = elementwise(np.isfinite)
#: These can hide a missing value of their arguments.
_HIDING = FUNCTIONS["where"], FUNCTIONS["fill"], ZERO_TIMES
#: These are flat wherever they have a derivative.
STEPS = {
    _EVERY[name]
    for name in ("sign", "floor", "dummies", "FloorDiv", "Not", "And", "Or", "Lt", "LtE", "Gt", "GtE", "Eq", "NotEq")
} | {_IS_PRESENT}


def _shaped(node: Node, shape: tuple[int, ...]) -> Node:
    return node if node.shape == shape else call(OPERATORS["Mult"], [node, literal(np.ones(shape))])


def product(left: Node, right: Node) -> Node:
    """The node of left·right."""
    if left is _ONE:
        return right
    return left if right is _ONE else call(OPERATORS["Mult"], [left, right])


def total(nodes: Iterable[Node]) -> Node:
    """The node of the sum of these nodes."""
    return reduce(lambda left, right: call(OPERATORS["Add"], [left, right]), nodes)


def _summed(parts: Iterable[Derivative], shape: tuple[int, ...]) -> Derivative:
    found: dict[Direction, list[Node]] = {}
    for direction, partial in (item for part in parts for item in part.items()):
        found.setdefault(direction, []).append(partial)
    sums = {direction: _shaped(total(partials), shape) for direction, partials in found.items()}
    return {direction: each for direction, each in sums.items() if each.random or each.axes or each.probe.any()}


def _mapped(derivative: Derivative, operation: Callable[[Node], Node]) -> Derivative:
    return {direction: operation(partial) for direction, partial in derivative.items()}


def _one_by_one(derivative: Derivative) -> Derivative:
    """The derivative with a direction for each coefficient, which an operation along the rows needs: it would move `vector` too."""
    parts = [
        {Direction(j, j + 1): partial if way.vector is None else product(partial, element(way.vector, j - way.start))}
        for way, partial in derivative.items()
        for j in range(way.start, way.stop)
    ]
    return _summed(parts, next(iter(derivative.values())).shape) if parts else {}


def _with_argument(node: Node, place: int, argument: Node) -> Node:
    assert node.function
    return call(
        node.function, [argument if i == place else each for i, each in enumerate(node.arguments)], node.options
    )


class Differentiator:
    """Differentiates graphs. `coefficients` maps each one's leaf, a scalar or a vector, to its first place in θ."""

    def __init__(self, coefficients: Mapping[Node, int]) -> None:
        self._starts, self._known = coefficients, dict[Node, Derivative]()
        self._filled = cache(lambda vector: call(FUNCTIONS["fill"], [vector, literal(0.0)]))
        for leaf, start in coefficients.items():
            units = [literal(unit) for unit in np.eye(leaf.size)] if leaf.shape else [_ONE]
            self._known[leaf] = {Direction(start + j, start + j + 1): unit for j, unit in enumerate(units)}

    def of(self, root: Node) -> Derivative:
        """The root's derivative, as a partial of the root's shape for each direction."""
        for node in walk([root], lambda each: each not in self._known):
            if node not in self._known:
                inner = [self._known[argument] for argument in node.arguments]
                parts = self._parts(node, inner) if any(inner) else []
                self._known[node] = _summed(map(self._hidden, parts) if node.function in _HIDING else parts, node.shape)
        return self._known[root]

    def _hidden(self, derivative: Derivative) -> Derivative:
        """Where a missing value is hidden the partial is 0, but a missing direction would still spoil their product."""
        return {
            way._replace(vector=self._filled(way.vector)) if way.vector else way: partial
            for way, partial in derivative.items()
        }

    def _parts(self, node: Node, inner: list[Derivative]) -> list[Derivative]:
        """What each argument adds to the derivative."""
        function = node.function
        assert function
        if function in STEPS:
            return []
        if function in _SUMS and not node.shape and (whole := self._of_sum(node)) is not None:
            return [whole]
        if function is OPERATORS["Add"]:
            return inner
        if function is OPERATORS["Sub"]:
            # Directions that share a partial share its negative too, so that it is evaluated once.
            negated = cache(lambda partial: call(OPERATORS["USub"], [partial]))
            return [inner[0], _mapped(inner[1], negated)]
        if function is FUNCTIONS["fill"]:
            as_where = call(FUNCTIONS["where"], [call(_IS_PRESENT, node.arguments[:1]), *node.arguments])
            return [self._of_linear(as_where, [{}, *inner])]
        if function.linear == "all" or function is FUNCTIONS["where"]:
            return [self._of_linear(node, inner)]
        return [self._through(node, place, each) for place, each in enumerate(inner) if each]

    def _of_sum(self, node: Node) -> Derivative | None:
        """One direction for Σⱼ f(βⱼ, xⱼ), as in sum(x * b), whose gradient is the terms' own slopes. None for other sums."""
        terms = reduce(product, node.arguments)
        reached = depending_on(self._starts, [terms]) & set(walk([terms]))
        leaf, *others = (each for each in reached if each in self._starts)
        by_component = all(each.shape == leaf.shape and each.function in _ELEMENTWISE for each in reached - {leaf})
        if others or not leaf.shape or not by_component:
            return None
        all_at_once, way = Differentiator({}), Direction(0, 1)
        all_at_once._known[leaf] = {way: _ONE}
        if (slopes := all_at_once.of(terms).get(way)) is None:
            return {}
        share = literal(1 / leaf.size) if node.function is FUNCTIONS["mean"] else _ONE
        return {Direction(self._starts[leaf], self._starts[leaf] + leaf.size, _shaped(slopes, leaf.shape)): share}

    @staticmethod
    def _of_linear(node: Node, inner: list[Derivative]) -> Derivative:
        assert node.function
        kept = int(node.function is FUNCTIONS["where"])
        found = {}
        for direction in dict.fromkeys(direction for each in inner[kept:] for direction in each):
            pairs = zip(inner[kept:], node.arguments[kept:], strict=True)
            partials = [each.get(direction) or literal(np.zeros(argument.shape)) for each, argument in pairs]
            found[direction] = call(node.function, [*node.arguments[:kept], *partials], node.options)
        return found

    def _through(self, node: Node, place: int, inner: Derivative) -> Derivative:
        function, argument = node.function, node.arguments[place]
        assert function
        if function is OPERATORS["Mult"]:
            return _mapped(inner, lambda partial: product(partial, node.arguments[1 - place]))
        if function is OPERATORS["MatMult"] and not node.shape and argument in self._starts:
            start = self._starts[argument]
            return {Direction(start, start + argument.size, node.arguments[1 - place]): _ONE}
        if function.linear == "one":
            return _mapped(inner, lambda partial: _with_argument(node, place, partial))
        if function in _SLOPES:
            slope = parse(_SLOPES[function][place], dict(zip("ab", node.arguments, strict=False)) | {"y": node})
            return _mapped(inner, lambda partial: product(partial, slope))
        if function in (FUNCTIONS["lag"], UNPADDED_LAG, FUNCTIONS["ar"], *MEANS):
            return _mapped(_one_by_one(inner), lambda partial: _along_rows(node, place, partial))
        if function in _FORMULAS:
            k = node.shape[0] if node.shape else 1
            scope = {"a": argument, "y": node, "k": literal(k), "lower": literal(np.tri(k) - np.eye(k) / 2)}
            return _mapped(inner, lambda partial: parse(_FORMULAS[function], scope | {"d": partial}))
        raise DesignError(
            "a coefficient passes through a function that has no derivative here (a spline or polynomial basis, a "
            "rank or a plug-in); apply it to the data alone, or use `powers`"
        )


#: The derivative, in terms of the argument a, its derivative d, the value y and its length k.
_FORMULAS: dict[Function, str] = {
    FUNCTIONS["inv"]: "-(y @ d @ y)",
    FUNCTIONS["cholesky"]: "y @ (lower * (inv(y) @ d @ transpose(inv(y))))",
    FUNCTIONS["powers"]: "(arange(k) + 1) * concat(1, y)[:k] * d",
    **dict.fromkeys((FUNCTIONS["min"], FUNCTIONS["max"]), "sum((a == y) * d) / sum(a == y)"),
}


def _along_rows(node: Node, place: int, partial: Node) -> Node:
    if place == 0:
        # A mean needs an argument that varies over the rows, and the mean of one that does not is itself.
        return _with_argument(node, 0, partial) if partial.random or node.function not in MEANS else partial
    if node.function is not FUNCTIONS["ar"]:
        raise DesignError("a group cannot depend on a coefficient")

    def past(steps: int) -> Node:
        return call(FUNCTIONS["lag"], [node, node.arguments[2]], [steps])

    if len(partial.shape) == 2:
        return _with_argument(node, 0, call(OPERATORS["MatMult"], [partial, past(1)]))
    slopes = [element(partial, j) for j in range(partial.size)] if partial.shape else [partial]
    return _with_argument(node, 0, total(product(slope, past(j + 1)) for j, slope in enumerate(slopes)))
