"""Factors: a variable's categories, and their dummies."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from dgp.bases import Array
from dgp.errors import DesignError, suggest
from dgp.functions import FUNCTIONS, MOST_COMPONENTS, Function
from dgp.graph import Node, call


def _places(levels: Array, values: Array) -> Array:
    """Each value's place among the sorted levels: −1 if it is none of them, and NaN if it is missing."""
    places = np.minimum(np.searchsorted(levels, values), len(levels) - 1)
    return np.where(np.isnan(values), np.nan, np.where(levels[places] == values, places, -1))


def _coded(node: Node, levels: Sequence[float] | Array) -> Node:
    """The node's place among these of its values. It is made here, as `call` would refuse to calculate with text."""
    return Node(node.probe, node.axes, True, Function(partial(_places, np.asarray(levels))), (node,))


def dummies(node: Node, values: Array) -> tuple[Node, list[str]]:
    """A dummy for each distinct one of the `values` that a scalar variable takes, in their order, and the names of those."""
    levels = np.unique(values[~np.isnan(values)])
    if not 1 < len(levels) <= MOST_COMPONENTS:
        remedy = "leave it out" if len(levels) < 2 else "`absorb` it, or use it as a number"
        raise DesignError(f"a factor takes 2 to {MOST_COMPONENTS:,} categories, and this has {len(levels):,}; {remedy}")
    names = [node.categories[int(level)] if node.categories else f"{level:.15g}" for level in levels]
    return call(FUNCTIONS["dummies"], [_coded(node, levels)], [len(levels)]), names


def is_category(node: Node, name: str) -> Node:
    """1 where a column of text is this name, and otherwise 0."""
    if name not in node.categories:
        raise DesignError(f"the column is never '{name}'. {suggest(name, node.categories)}")
    return call(Function(lambda place: place + 1), [_coded(node, [node.categories.index(name)])])
