"""Finds, from the expression tree, when a variable is cell-free random arrays times loadings that depend on the cell."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import cast

import numpy as np

from dgp.bases import Array
from dgp.graph import Node, evaluate, walk


def _mixed(node: Node) -> bool:
    return node.random and bool(node.axes)


def _is_linear(node: Node) -> bool:
    random = [argument.random for argument in node.arguments]
    linear = node.function.linear if node.function else "none"
    return linear == "all" or (linear == "one" and sum(random) == 1) or (linear == "first" and not any(random[1:]))


@dataclass(frozen=True)
class LinearForm:
    """A scalar or vector `variable` equal to loadings·[basis, 1], in which no axis enters the basis."""

    variable: Node
    basis: tuple[Node, ...]

    def loadings(self, axes: Mapping[Node, Array]) -> Array:
        """The loadings (cells, components, basis components), with a last column for the constant unless that is zero.

        They are found by evaluating the variable at unit vectors and at zero.
        """
        count = sum(node.size for node in self.basis)
        units, start, given = np.eye(count, count + 1), 0, dict(axes)
        for node in self.basis:
            given[node] = units[start : start + node.size].reshape(1, 1, *node.shape, count + 1)
            start += node.size
        values = evaluate([self.variable], given)[0]
        values = values.reshape(len(values), -1, values.shape[-1])
        values = np.broadcast_to(values, (*values.shape[:-1], count + 1))
        loadings = values - values[..., -1:] * (np.arange(count + 1) < count)
        return cast(Array, loadings if loadings[..., -1].any() else loadings[..., :-1])


def linear_form(variable: Node) -> LinearForm | None:
    """The variable as loadings times random arrays that no axis enters; None if its expression is not of that form."""
    nodes = list(walk([variable], _mixed))
    if not all(_is_linear(node) for node in nodes if _mixed(node)):
        return None
    return LinearForm(variable, tuple(node for node in nodes if node.random and not node.axes))
