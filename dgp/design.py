"""A design: parameters, draws and equations, built for the cells that share every shape."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from dgp.bases import Array
from dgp.draws import Draw, build_draw
from dgp.errors import DesignError, Place, at
from dgp.expressions import is_name, parse
from dgp.functions import constant
from dgp.graph import Node, evaluate, placeholder, walk
from dgp.scope import Definition, Scope


def split_names(key: str) -> list[str]:
    """`e, v` as ["e", "v"]."""
    names = [name.strip() for name in key.split(",")]
    for name in names:
        if not is_name(name):
            raise DesignError(f"`{name}` cannot be a name; use letters, digits and _, starting with a letter")
    return names


class Design:
    """`fixed` holds one value of some axes; `varying` holds an array (cells, *shape) for each of the others.

    `choices` lists the values of axes of names. `label(cell)` describes a cell in error messages.
    """

    def __init__(
        self,
        fixed: Mapping[str, Any],
        varying: Mapping[str, Array],
        choices: Mapping[str, Iterable[str]],
        label: Callable[[int], str],
    ) -> None:
        known = {
            name: Node(constant(value), options=tuple(sorted(choices.get(name, ())))) for name, value in fixed.items()
        }
        axes = {name: placeholder(values.shape[1:], [name]) for name, values in varying.items()}
        self.scope = Scope(known | axes)
        self.draws: list[Draw] = []
        self.hints: list[tuple[Place, str]] = []
        self._axes = {axes[name]: values[:, None, ..., None].astype(float) for name, values in varying.items()}
        self._label, self._checked = label, set[Node]()

    def define(
        self,
        place: Place,
        parameters: Mapping[str, Any],
        draws: Mapping[str, Mapping[str, Any]],
        equations: Mapping[str, Any],
    ) -> None:
        definitions = [
            *self.definitions((*place, "parameters"), parameters),
            *(self._draw((*place, "draws", key), key, spec) for key, spec in draws.items()),
            *self.definitions((*place, "equations"), equations),
        ]
        self.scope.define(definitions, "an axis, a parameter or a variable")

    def definitions(self, place: Place, sources: Mapping[str, Any]) -> Iterator[Definition]:
        def build(name: str) -> dict[str, Node]:
            return {name: self.expression(sources[name])}

        for name in sources:
            with at(*place, name):
                if len(split_names(name)) > 1:
                    raise DesignError("only draws and axes can have several names; define these one by one")
            yield Definition([name], (*place, name), partial(build, name))

    def _draw(self, place: Place, key: str, spec: Mapping[str, Any]) -> Definition:
        def build() -> Mapping[str, Node]:
            arguments = {}
            for argument in sorted(spec.keys() - {"dist"}):
                with at(*place, argument):
                    arguments[argument] = self.expression(spec[argument])
            draw = build_draw(split_names(key), spec["dist"], arguments)
            for condition, problem in draw.conditions:
                if not condition.random:
                    self.require(condition, lambda value: value == 1, problem)
            self.draws.append(draw)
            return draw.variables

        with at(*place):
            return Definition(split_names(key), place, build)

    def out_of_range(self, given: Mapping[Node, Array]) -> Iterator[tuple[str, Array]]:
        """For each draw with a random argument: what can be wrong with it, and in which samples it is."""
        for draw in self.draws:
            for condition, problem in draw.conditions:
                inputs = (node for node in walk([condition]) if node.function is None and (node.random or node.axes))
                if condition.random and all(node in given for node in inputs):
                    [holds] = evaluate([condition], given)
                    yield f"in the draw `{draw.key}`, {problem}", (holds == 0).any(axis=tuple(range(2, holds.ndim)))

    def expression(self, source: Any) -> Node:
        """Parse, and refuse any part that is known not to be finite in some cell."""
        node = parse(source, self.scope)
        for part in walk([node], lambda each: each.random and each not in self._checked):
            if not part.random and not part.is_text and part not in self._checked:
                self.require(part, np.isfinite, "this is not a finite number (a negative root, log(0) or x/0)")
            self._checked.add(part)
        return node

    def require(self, node: Node, test: Callable[[Array], Array], problem: str) -> None:
        """Raise, naming the first cell in which `test` fails on the node's value."""
        count = max((len(values) for values in self._axes.values()), default=1) if node.axes else 1
        step = max(1, 10**7 // max(part.size for part in walk([node])))
        for start in range(0, count, step):
            passed = test(evaluate([node], self.axes(slice(start, start + step)))[0])
            if len(bad := np.flatnonzero(~passed.reshape(len(passed), -1).all(axis=1))):
                raise DesignError(f"{problem} in the cell {self._label(start + int(bad[0]))}; change it or the grid")

    def axes(self, cells: slice | Array) -> dict[Node, Array]:
        return {node: values[cells] for node, values in self._axes.items()}

    def values(self, node: Node, cells: slice | Array) -> Array:
        """A node that is not random, as (cells or 1, 1, *shape)."""
        return evaluate([node], self.axes(cells))[0][..., 0]

    def standard_draws(
        self, streams: Mapping[str, np.random.Generator], replications: int, n: int
    ) -> dict[Node, Array]:
        return {draw.standard: draw.take(streams[draw.key], replications, n) for draw in self.draws}
