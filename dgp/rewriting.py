"""Graphs with the same values that cost less to evaluate."""

from collections.abc import Callable, Iterable

from dgp.functions import OPERATORS
from dgp.graph import Node, call, walk


class Repeats:
    """Makes one node of parts that compute the same, in all the roots that it is shown."""

    def __init__(self) -> None:
        self._same: dict[Node, Node] = {}
        self._first: dict[object, Node] = {}

    def merged(self, root: Node, enter: Callable[[Node], bool] = lambda _: True) -> Node:
        """The root, with its repeats replaced. A node that `enter` refuses is taken as a leaf."""
        same, first = self._same, self._first
        for node in walk([root], lambda each: each not in same and enter(each)):
            if node in same:
                continue
            if node.function is None or not enter(node):
                key: object = node if node.random or node.axes else (node.probe.shape, node.probe.tobytes())
                same[node] = first.setdefault(key, node)
            else:
                arguments = tuple(same[argument] for argument in node.arguments)
                key = node.function, arguments, repr(node.options)
                if key not in first:
                    first[key] = node if arguments == node.arguments else call(node.function, arguments, node.options)
                same[node] = first[key]
        return same[root]


def without_repeats(roots: Iterable[Node]) -> list[Node]:
    """The roots, with parts that were written twice made one."""
    return list(map(Repeats().merged, roots))


def vector_last(node: Node) -> Node:
    """v·a·b/c as v·(a·b/c), so that the scalars meet the vector v once."""
    are_vectors = [bool(each.shape) for each in node.arguments]
    if node.function not in (OPERATORS["Mult"], OPERATORS["Div"]) or are_vectors != [True, False]:
        return node
    assert node.function
    inner, scalar = vector_last(node.arguments[0]), node.arguments[1]
    if inner.function is not OPERATORS["Mult"] or all(each.shape for each in inner.arguments):
        return node
    earlier, vector = sorted(inner.arguments, key=lambda each: bool(each.shape))
    return call(OPERATORS["Mult"], [vector, call(node.function, [earlier, scalar])])


def scalar_and_vector(node: Node) -> tuple[Node | None, Node]:
    """The two factors of a random scalar times a vector, as of a residual times instruments; else None and the node."""
    if node.function is OPERATORS["Mult"]:
        scalar, vector = sorted(node.arguments, key=lambda each: bool(each.shape))
        if scalar.random and vector.shape and not scalar.shape:
            return scalar, vector
    return None, node
