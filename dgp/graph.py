"""Checked expression trees. A node knows its shape, which axes it depends on, and whether it is random."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from dgp.bases import Array
from dgp.errors import DesignError
from dgp.functions import MOST_COMPONENTS, Function, constant, shape_of

#: What a leaf is good for. A `group` can be a number too; `labels` can only be a group.
Use = Literal["number", "group", "labels", "coefficient"]


class AxisFixesShape(Exception):
    """Raised when some axes decide a size or an index, so that a graph can only be built for one value of each."""

    def __init__(self, axes: frozenset[str]) -> None:
        self.axes = axes


@dataclass(frozen=True, eq=False)
class Node:
    """A leaf, or a `function` of `arguments`. Its values are arrays (cells, replications, *shape, n).

    `probe` is its value if it is a constant, and otherwise a stand-in of the right shape. `axes` are those of the grid
    that reach it, and `random` is true of whatever varies over the rows.
    """

    probe: Array
    axes: frozenset[str] = frozenset()
    random: bool = False
    function: Function | None = None
    arguments: tuple["Node", ...] = ()
    options: tuple[Any, ...] = ()
    use: Use = "number"
    #: For a column of text, the names that its values 0, 1, … stand for.
    categories: tuple[str, ...] = ()

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return shape_of(self.probe)

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_text(self) -> bool:
        return self.probe.dtype.kind == "U"

    @property
    def is_group(self) -> bool:
        return self.use in ("group", "labels") and self.function is None

    def fixed(self, what: str) -> Array:
        """The value, which must be known before simulating."""
        if self.random:
            raise DesignError(f"{what} cannot be random; use numbers, axes and parameters")
        if self.is_text:
            raise DesignError(f"{what} must be a number, not a name")
        if self.axes:
            raise AxisFixesShape(self.axes)
        return self.probe[0, 0, ..., 0]

    def whole_number(self, what: str) -> int:
        """The value, which must be a fixed whole number. `what` names it in the error."""
        value = self.fixed(what)
        if value.shape or value != np.round(value):
            raise DesignError(f"{what} must be a whole number, not {value}")
        if not abs(value) < 1e9:
            raise DesignError(f"{what} must be below 10^9 in size, not {value:g}")
        return int(value)


def literal(value: Any) -> Node:
    """A constant: a number, a name, a vector or a matrix."""
    return Node(constant(value))


def placeholder(shape: tuple[int, ...], axes: Iterable[str] = (), random: bool = False, use: Use = "number") -> Node:
    """A node whose value is supplied at evaluation."""
    return Node(np.full((1, 1, *shape, 1), 0.5), frozenset(axes), random, use=use)


def call(function: Function, arguments: Iterable[Node], options: Iterable[Any] = ()) -> Node:
    """The node of a function of these arguments, once their shapes and uses are checked."""
    arguments, options = tuple(arguments), tuple(options)
    if any(argument.is_text for argument in arguments):
        raise DesignError("a name cannot be calculated with; compare it, as in where(model == 'a', 1, 2)")
    numbers = arguments[:1] if function.takes_labels else arguments
    if any(each.use == "labels" for each in (numbers[:-1] if function.grouped else numbers)):
        raise DesignError(
            "a column of text cannot be calculated with; compare it with a name, or write C(column) for its dummies"
        )
    options = tuple(argument.random for argument in arguments) if function.sees_rows else options
    random = any(argument.random for argument in arguments)
    if function.across_sample and not random:
        raise DesignError("this function works on a sample, so its argument must be a random variable")
    if sum(argument.size for argument in arguments) > 4 * MOST_COMPONENTS**2:
        raise DesignError(f"an array may have at most {MOST_COMPONENTS} rows or columns")
    with np.errstate(all="ignore"):
        probe = function.apply(*(argument.probe for argument in arguments), *options)
    if max(shape_of(probe), default=0) > MOST_COMPONENTS:
        raise DesignError(f"an array may have at most {MOST_COMPONENTS} rows or columns")
    axes = frozenset[str]().union(*(argument.axes for argument in arguments))
    return Node(probe, axes, random, function, arguments, options)


def walk(roots: Iterable[Node], enter: Callable[[Node], bool] = lambda _: True) -> Iterator[Node]:
    """Each node once, after its arguments. The arguments of a node that `enter` refuses are not visited."""
    seen: set[Node] = set()
    pending = [(root, False) for root in reversed(list(roots))]
    while pending:
        node, ready = pending.pop()
        if ready:
            yield node
        elif node not in seen:
            seen.add(node)
            pending.append((node, True))
            if enter(node):
                pending.extend((argument, False) for argument in reversed(node.arguments))


def evaluate(roots: Iterable[Node], given: Mapping[Node, Array]) -> list[Array]:
    """The roots' values (cells, replications, *shape, n), from those that are `given`, which must cover every leaf."""
    roots, values = list(roots), dict(given)
    order = [
        node
        for node in walk(roots, lambda node: node not in given and (node.random or bool(node.axes)))
        if node not in given
    ]
    last_user: dict[Node, Node | None] = {
        argument: node for node in order if node.random or node.axes for argument in node.arguments
    }
    last_user |= dict.fromkeys(roots)
    with np.errstate(all="ignore"):
        for node in order:
            if not (node.random or node.axes):
                values[node] = node.probe
            elif node.function is None:
                raise LookupError("a leaf of the graph was given no value")
            else:
                values[node] = node.function.apply(*(values[argument] for argument in node.arguments), *node.options)
                # Memory that is freed at once is still in the cache when the next value takes it.
                for argument in node.arguments:
                    if last_user[argument] is node:
                        values.pop(argument, None)
    return [values[root] for root in roots]


def leaves(roots: Iterable[Node]) -> set[Node]:
    """The draws, groups and columns that the roots are made from."""
    return {node for node in walk(roots) if node.random and node.function is None}


def depending_on(inputs: Iterable[Node], roots: Iterable[Node]) -> set[Node]:
    """The inputs, and the nodes under the roots that one of them reaches."""
    found = set(inputs)
    for node in walk(roots):
        if any(argument in found for argument in node.arguments):
            found.add(node)
    return found
