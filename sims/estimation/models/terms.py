"""The terms of a model as named columns. A term is known by its parsed form, however it was spelt."""

import ast
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dgp.design import Design
from dgp.errors import DesignError, Place, at
from dgp.expressions import element
from dgp.functions import FUNCTIONS
from dgp.graph import Node
from dgp.syntax import parsed_form, syntax_tree
from estimators.numerics.linalg import Array, join_columns
from sims.estimation.models.row_rule import RowRule


@dataclass(frozen=True)
class Column:
    """One `component` of a term's `node`. Columns are the same if their `key` is, in whichever list or model they stand.

    `name` is what a user sees, and `term` the parsed form of the whole term.
    """

    key: str
    name: str = field(compare=False)
    term: str = field(compare=False)
    node: Node = field(compare=False)
    component: int = field(default=0, compare=False)
    is_of_factor: bool = field(default=False, compare=False)

    @property
    def is_constant(self) -> bool:
        return not self.node.random


def places_by_term(columns: Sequence[Column]) -> dict[str, tuple[int, ...]]:
    """A term's parsed form → the places of its columns."""
    places: dict[str, list[int]] = {}
    for place, column in enumerate(columns):
        places.setdefault(column.term, []).append(place)
    return {term: tuple(own) for term, own in places.items()}


def _component_keys(form: str, node: Node) -> list[str]:
    """The first column of x[1:3] is x[1]."""
    match syntax_tree(form):
        case ast.Name():
            return [f"{form}[{i}]" for i in range(node.size)]
        case ast.Subscript(value=ast.Name(id=name)) if len(whole := node.arguments[0].shape) == 1:
            return [f"{name}[{i}]" for i in range(whole[0])[node.options[0][0]]]
    return [f"({form})[{i}]" for i in range(node.size)]


def _summands(tree: ast.expr) -> list[ast.expr]:
    if isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.Add):
        return [*_summands(tree.left), tree.right]
    return [tree]


class TermList:
    """A list of terms. A vector term `z` gives the columns z[0], z[1], …, and the term 1 the column named `constant`.

    A factor has no dummy for its first category, unless it stands for the constant. `spanning` is shared by a model's lists,
    and holds the term that does so: 1, or else the first factor.
    """

    def __init__(
        self, design: Design, row_rule: RowRule, constant: str, spanning: list[str], has_constant: bool = False
    ) -> None:
        self._spanning = spanning
        self._design, self._row_rule, self._constant, self._has_constant = design, row_rule, constant, has_constant
        self.nodes: list[Node] = []
        self.columns: list[Column] = []

    def _factor(self, variable: str, form: str, text: str) -> list[Column]:
        """The columns of a factor, with the names that a formula gives them."""
        node, names = self._design.factor(self._row_rule.term(variable), self._row_rule.used)
        self._spanning += [] if self._spanning else [variable]
        first = int(self._spanning != [variable])
        node, prefix = element(node, slice(first, None)), "T." * first
        self._has_constant |= not first
        return [
            Column(f"C({variable})[{name}]", f"{text}[{prefix}{name}]", form, node, place, is_of_factor=True)
            for place, name in enumerate(names[first:])
        ]

    def _read(self, term: Any) -> list[Column]:
        form, text = parsed_form(term), str(term).strip().replace("`", "")
        match syntax_tree(form) if isinstance(term, str) else None:
            case ast.Call(func=ast.Name(id="C"), args=[_]) if not self._design.has_function("C"):
                return self._factor(form[2:-1], form, text)
        if (node := self._row_rule.term(term)).use == "labels":
            return self._factor(form, form, text)
        if len(node.shape) > 1 or node.is_text:
            raise DesignError(f"`{text}` must be a scalar or a vector of numbers")
        if not node.random:
            if node.axes or node.shape or node.probe.item() != 1:
                raise DesignError(f"`{text}` is not a random variable; write 1 for the constant")
            return [Column(self._constant, self._constant, form, node)]
        if not node.shape:
            return [Column(form, text, form, node)]
        keys, first = _component_keys(form, node), 0
        if node.function in (FUNCTIONS["bspline"], FUNCTIONS["polynomial"]):
            # These bases span the constant. Where it is there already, one function fewer spans the same space.
            if self._has_constant and node.size > 1:
                node, first = element(node, slice(1, None)), 1
            self._has_constant = True
        return [Column(keys[i], f"{text}[{i}]", form, node, i - first) for i in range(first, len(keys))]

    def _hint_at_a_sum(self, term: Any, place: Place) -> None:
        text = str(term).strip()
        parts = _summands(syntax_tree(text))
        if len(parts) > 1 and all(isinstance(part, ast.Name | ast.Constant) for part in parts) and "(" not in text:
            listed = ", ".join(map(ast.unparse, parts))
            hint = f"`{text}` is one column, their sum. For one each write [{listed}]; to keep the sum write ({text})"
            self._design.hints.append((place, hint))

    def add(self, term: Any, place: Place, unless_listed: bool = False) -> list[Column]:
        """Add a term, which is written at `place`. Returns its columns."""
        with at(*place):
            columns, listed = self._read(term), set(self.columns)
            if unless_listed and listed.issuperset(columns):
                return []
            if repeated := [column.name for column in columns if column in listed]:
                raise DesignError(f"`{repeated[0]}` is listed twice; remove one")
            self._hint_at_a_sum(term, place)
        self.nodes.append(columns[0].node)
        self.columns += columns
        return columns

    def extend(self, terms: Sequence[Any], key: str, unless_listed: bool = False) -> list[Column]:
        """Add the terms under this key of `model`. Returns their columns."""
        return [column for i, term in enumerate(terms) for column in self.add(term, ("model", key, i), unless_listed)]


def as_columns(values: Sequence[Array], replications: int, n: int) -> Array:
    """Values of the design language side by side, as (cells, replications, n, columns)."""
    blocks = [
        np.broadcast_to(v.reshape(*v.shape[:2], -1, v.shape[-1]).mT, (len(v), replications, n, v[0, 0, ..., 0].size))
        for v in values
    ]
    if len(blocks) == 1 and values[0].shape[1] == replications and values[0].shape[-1] == n:
        return blocks[0]
    return join_columns(blocks) if blocks else np.empty((1, replications, n, 0))
