"""A design: parameters, draws and equations, built for the cells that share every shape."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from dgp.bases import Array
from dgp.draws import Draw, build_draw
from dgp.errors import DesignError, Place, at, suggest
from dgp.expressions import SAMPLE, parse
from dgp.factors import dummies
from dgp.functions import FUNCTIONS, MEANS, Function, constant
from dgp.graph import AxisFixesShape, Node, Use, evaluate, leaves, placeholder, walk
from dgp.missing import without_padding
from dgp.scope import Definition, Scope
from dgp.syntax import is_name


def split_names(key: str) -> list[str]:
    """`e, v` as ["e", "v"]."""
    names = [name.strip() for name in key.split(",")]
    for name in names:
        if not is_name(name):
            raise DesignError(f"`{name}` cannot be a name; use letters, digits and _, starting with a letter")
    return names


def _differs_within(values: Array, codes: Array) -> bool:
    order = np.argsort(codes, kind="stable")
    return bool(np.diff(values[order])[np.diff(codes[order]) == 0].any())


class Design:
    """The variables of a study's cells, or of one data set, by name.

    `fixed` holds one value of some axes; `varying` holds an array (cells, *shape) for each of the others.

    `choices` lists the values of axes of names. `label(cell)` describes a cell in error messages.
    """

    def __init__(
        self,
        fixed: Mapping[str, Any],
        varying: Mapping[str, Array],
        choices: Mapping[str, Iterable[str]],
        label: Callable[[int], str],
        functions: Mapping[str, Function] | None = None,
    ) -> None:
        known = {
            name: Node(constant(value), options=tuple(sorted(choices.get(name, ())))) for name, value in fixed.items()
        }
        axes = {name: placeholder(values.shape[1:], [name]) for name, values in varying.items()}
        self.scope = Scope(known | axes)
        self.draws: list[Draw] = []
        #: The values (1, 1, n) of the variables that no draw decides: groups, or the columns of a data set.
        self.columns: dict[Node, Array] = {}
        #: The values that each resampled column of the data can take.
        self.possible_values: dict[Node, Array] = {}
        #: Conditions on random variables, each with what is wrong when it fails.
        self.conditions: list[tuple[Node, str]] = []
        #: On data, each row's period, where a column gives the time.
        self.periods: Node | None = None
        self._functions = functions
        #: The only nodes whose lags give 0 where they reach no row. None stands for all.
        self._padded: set[Node] | None = None
        self.hints: list[tuple[Place, str]] = []
        self._axes = {axes[name]: values[:, None, ..., None].astype(float) for name, values in varying.items()}
        self._label, self._checked = label, set[Node]()

    @property
    def n(self) -> int:
        return int(self.columns[self.scope[SAMPLE]].shape[-1])

    def define(
        self,
        place: Place,
        parameters: Mapping[str, Any],
        draws: Mapping[str, Mapping[str, Any]],
        equations: Mapping[str, Any],
        rows: Iterable[Definition] = (),
    ) -> None:
        """Build the variables of a `dgp` or a `limit` section, which stands at `place`."""
        definitions = [
            *self.definitions((*place, "parameters"), parameters),
            *rows,
            *(self._draw((*place, "draws", key), key, spec) for key, spec in draws.items()),
            *self.definitions((*place, "equations"), equations),
        ]
        self.scope.define(definitions, "an axis, a parameter or a variable")

    def column(self, values: Array, use: Use = "group", categories: tuple[str, ...] = ()) -> Node:
        """A new leaf with these values (n,) in every sample."""
        node = replace(placeholder((), random=True, use=use), categories=categories)
        self.columns[node] = np.asarray(values, dtype=float)[None, None]
        return node

    def group(self, name: str) -> Array:
        """The label (n,) of each row."""
        if name not in self.scope or not self.scope[name].is_group:
            known = [each for each in self.scope.built() if self.scope[each].is_group and each != SAMPLE]
            raise DesignError(
                f"unknown group `{name}`. {suggest(name, known) if known else 'Declare it under `dgp.groups`.'}"
            )
        return cast(Array, self.columns[self.scope[name]][0, 0])

    def labels(self, name: str) -> Array:
        """The labels (n,) of a group, or the values of a variable that is made from groups alone, such as a panel's period."""
        if name not in self.scope or (node := self.scope[name]).is_group or not node.random:
            return self.group(name)
        if node.shape or not leaves([node]) <= set(self.columns):
            raise DesignError(
                f"`{name}` cannot be a group: that must be one number for each row, and the same in every sample. "
                "Declare it under `dgp.groups`, or make it from those, as in position(firm). Resampled data need it as `by`"
            )
        if node.axes:
            raise AxisFixesShape(node.axes)
        values = np.broadcast_to(evaluate([node], self.columns)[0][0, 0], self.n)
        if not np.isfinite(values).all():
            raise DesignError(f"`{name}` cannot be a group, as it is missing in some rows; `fill` those")
        return values

    def has_function(self, name: str) -> bool:
        """Whether a plug-in gives a function this name."""
        return name in (self._functions or ())

    def factor(self, node: Node, rows: Array | slice = slice(None)) -> tuple[Node, list[str]]:
        """A dummy for each category that a variable has in these rows, and the categories' names."""
        if node in self.possible_values:
            return dummies(node, self.possible_values[node])
        if node.shape or not node.random or not leaves([node]) <= set(self.columns):
            raise DesignError(
                "C() takes a column of the data or a group. For a drawn variable from 0 to k − 1, write dummies(x, k)[1:]"
            )
        if node.axes:
            raise AxisFixesShape(node.axes)
        return dummies(node, np.broadcast_to(evaluate([node], self.columns)[0][0, 0], self.n)[rows])

    def with_missing_lags(self) -> "Design":
        """A copy of the design, in whose new expressions a lag that reaches no row is missing, not 0. Earlier lags stay."""
        design = copy(self)
        design._padded = set(walk(self.scope.nodes()))
        return design

    @contextmanager
    def with_own_names(self) -> Iterator[None]:
        """A context whose definitions are forgotten afterwards."""
        outer, self.scope = self.scope, self.scope.child()
        try:
            yield
        finally:
            self.scope = outer

    def definitions(self, place: Place, sources: Mapping[str, Any]) -> Iterator[Definition]:
        """A definition for each name in `sources`, from its expression."""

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
            for argument in sorted(spec.keys() - {"dist", "per", "fixed"}):
                with at(*place, argument):
                    arguments[argument] = self.expression(spec[argument])
            with at(*place, "per"):
                per = self._groups_of_draw(spec.get("per"), arguments)
            draw = replace(
                build_draw(split_names(key), spec["dist"], arguments), per=per, fixed=spec.get("fixed", False)
            )
            for condition, problem in draw.conditions:
                if not condition.random:
                    self.require(condition, lambda value: value == 1, problem)
            self.draws.append(draw)
            self.conditions += [
                (each, f"in the draw `{key}`, {problem}") for each, problem in draw.conditions if each.random
            ]
            return draw.variables

        with at(*place):
            return Definition(split_names(key), place, build)

    def _groups_of_draw(self, per: str | None, arguments: Mapping[str, Node]) -> Array | None:
        if per is None:
            return None
        labels = self.labels(SAMPLE if per == "sample" and per not in self.scope else per)
        codes = np.unique(labels, return_inverse=True)[1]
        for name, node in arguments.items():
            if not self._is_constant_within(node, codes):
                raise DesignError(
                    f"the draw has one value per {per}, but its `{name}` varies from row to row; make that per {per} too"
                )
        return codes

    def _is_constant_within(self, node: Node, codes: Array) -> bool:
        levels = {draw.standard: draw.per for draw in self.draws} | {
            each: values[0, 0] for each, values in self.columns.items()
        }
        for part in walk([node], lambda each: each.function not in MEANS and not self._is_period(each)):
            if self._is_period(part):
                levels[part] = evaluate([part], self.columns)[0][0, 0]
            elif part.function is FUNCTIONS["group_mean"]:
                if not self._is_constant_within(part.arguments[1], codes):
                    return False
            elif part.function and part.function.grouped:
                return False
            if part in levels and ((own := levels[part]) is None or _differs_within(own, codes)):
                return False
        return True

    def _is_period(self, node: Node) -> bool:
        """Whether the node is a row's place in its group, which no draw decides."""
        return node.function is FUNCTIONS["position"] and not node.axes and leaves([node]) <= set(self.columns)

    def varies_by_row(self, node: Node) -> bool:
        """Whether the node's value can differ between the rows of one sample."""
        return not self._is_constant_within(node, np.zeros(self.n, dtype=int))

    def has_dependent_rows(self, nodes: Iterable[Node]) -> bool:
        """Whether a draw that changes between replications reaches several rows of one of these variables."""
        random = {draw.standard: draw for draw in self.draws if not draw.fixed}
        for node in walk(nodes):
            if node in random and (per := random[node].per) is not None and 0 < per.max() < len(per) - 1:
                return True
            if node.function and node.function.grouped and leaves([node]) & set(random):
                return True
        return False

    def dependent_groups(self, nodes: Iterable[Node]) -> list[Array]:
        """The labels (n,) of each group that has a draw of its own in these variables."""
        used = set(walk(nodes))
        return [draw.per for draw in self.draws if draw.standard in used and draw.per is not None and draw.per.any()]

    def out_of_range(self, given: Mapping[Node, Array]) -> Iterator[tuple[str, Array]]:
        """What can be wrong with each random argument, and in which samples it is."""
        for condition, problem in self.conditions:
            inputs = (node for node in walk([condition]) if node.function is None and (node.random or node.axes))
            if all(node in given for node in inputs):
                [holds] = evaluate([condition], given)
                yield problem, np.asarray((holds == 0).any(axis=tuple(range(2, holds.ndim))))

    def expression(self, source: Any) -> Node:
        """The node of an expression. It refuses any part that is known not to be finite in some cell."""
        node = parse(source, self.scope, self._functions, self.periods, lambda node: self.factor(node)[0])
        if self._padded is not None:
            node = without_padding(node, lambda _: True, self.periods, self._padded)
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
        """The values (cells, 1, *shape, 1) of the axes that vary, in these cells."""
        return {node: values[cells] for node, values in self._axes.items()}

    def values(self, node: Node, cells: slice | Array) -> Array:
        """The values of a node that is not random, as (cells or 1, 1, *shape)."""
        return evaluate([node], self.axes(cells))[0][..., 0]

    def standard_draws(self, streams: Mapping[str, np.random.Generator], replications: int) -> dict[Node, Array]:
        """The next standard draws (1, replications, *shape, n), with the columns. A fixed draw needs a fresh stream."""
        taken = {
            draw.standard: draw.take(streams[draw.key], 1 if draw.fixed else replications, self.n)
            for draw in self.draws
        }
        return self.columns | taken
