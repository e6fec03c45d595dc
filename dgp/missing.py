"""Missing values in a graph: lags that reach no row, and which rows a term is missing in.

A missing value is NaN, and spreads. Three things stop it: `fill`, the branch of `where` that is not taken and, for a
term that holds a lag, a factor that is exactly 0.
"""

from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from functools import reduce

import numpy as np

from dgp import series
from dgp.bases import Array
from dgp.functions import FUNCTIONS, OPERATORS, Function, elementwise
from dgp.graph import Node, call, depending_on, evaluate, walk

#: `lag`, missing where no such row exists. Its arguments are x, the periods and the group.
UNPADDED_LAG = Function(series.lag_by_period, 2, 1, grouped=True)
#: a·b, which is 0 where a is, even if b is missing.
ZERO_TIMES = elementwise(lambda a, b: np.where(a == 0, 0.0, a * b), 2, "one")
_EITHER_ZERO = elementwise(lambda a, b: np.where((a == 0) | (b == 0), 0.0, a * b), 2)
_PRODUCTS = OPERATORS["Mult"], ZERO_TIMES, _EITHER_ZERO


def _with_coefficients(roots: Sequence[Node]) -> set[Node]:
    return depending_on((node for node in walk(roots) if node.use == "coefficient"), roots)


def _holds_lag(root: Node) -> bool:
    unfilled = walk([root], lambda node: node.function is not FUNCTIONS["fill"])
    return any(node.function is UNPADDED_LAG for node in unfilled)


def _times(function: Function, factors: Sequence[Node]) -> list[Node]:
    """A list of the factors' product, which is empty if there are no factors."""
    return [reduce(lambda left, right: call(function, [left, right]), factors)] if factors else []


def _zero_first(product: Node) -> Node:
    """The product with its data multiplied first, so that their zeros cancel a missing lag in any order of factors.

    A coefficient's zero cancels nothing, or the rows would depend on where a search stands.
    """
    varying = _with_coefficients([product])

    def factors(node: Node) -> Iterator[Node]:
        if node.function in _PRODUCTS and (node in varying or _holds_lag(node)):
            yield from (factor for argument in node.arguments for factor in factors(argument))
        else:
            yield node

    data = [factor for factor in factors(product) if factor not in varying]
    plain = _times(OPERATORS["Mult"], [factor for factor in data if not _holds_lag(factor)])
    lagged = _times(_EITHER_ZERO, [factor for factor in data if _holds_lag(factor)])
    rest = _times(OPERATORS["Mult"], [factor for factor in factors(product) if factor in varying])
    joiner = ZERO_TIMES if any(map(_holds_lag, rest)) else OPERATORS["Mult"]
    return _times(joiner, _times(ZERO_TIMES, plain + lagged) + rest)[0]


def _rebuilt(root: Node, enter: Callable[[Node], bool], changed: Callable[[Node, Node], Node]) -> Node:
    """The graph in which each call that `enter` accepts is `changed(it, the same call of its new arguments)`."""
    new: dict[Node, Node] = {}
    for node in walk([root], enter):
        if node.function and enter(node):
            arguments = tuple(new.get(each, each) for each in node.arguments)
            new[node] = changed(
                node, node if arguments == node.arguments else call(node.function, arguments, node.options)
            )
    return new.get(root, root)


def without_padding(
    root: Node, chosen: Callable[[Node], bool], periods: Node | None = None, as_they_are: Container[Node] = ()
) -> Node:
    """The graph in which the `chosen` lags are missing, not 0, where no row exists. Without `periods`, they count rows."""

    def changed(old: Node, new: Node) -> Node:
        if old.function is FUNCTIONS["lag"] and chosen(old):
            x, group = new.arguments
            return call(UNPADDED_LAG, [x, periods or call(FUNCTIONS["position"], [group]), group], old.options)
        return _zero_first(new) if new.function is OPERATORS["Mult"] and _holds_lag(new) else new

    return _rebuilt(root, lambda node: node not in as_they_are, changed)


def over_present_rows(root: Node, present: Node, as_they_are: Container[Node]) -> Node:
    """The graph whose group means and bases are taken over the rows in which `present` is 1, and not NaN.

    What stands inside a lag is left alone, since a lag reaches every row.
    """

    def changed(_: Node, new: Node) -> Node:
        if not (new.function and new.function.across_sample):
            return new
        first, *others = new.arguments
        return call(new.function, [call(OPERATORS["Mult"], [first, present]), *others], new.options)

    return _rebuilt(root, lambda node: not (node in as_they_are or (node.function and node.function.grouped)), changed)


def _marked(node: Node, arguments: list[Array], varying: set[Node]) -> Array:
    """A stand-in for one of the `varying` nodes: NaN where it is missing whatever their values, and otherwise ½."""
    if node.function is None:
        return node.probe
    if node.function.across_sample and node.shape != node.arguments[0].shape:
        return np.asarray(0 * arguments[0][:, :, None] + np.full((*node.shape, 1), 0.5))
    if node.function in (FUNCTIONS["inv"], FUNCTIONS["cholesky"]):
        return arguments[0]
    if node.function is FUNCTIONS["where"] and node.arguments[0] in varying:
        values = reduce(OPERATORS["Add"].apply, arguments)  # either branch may be taken
    else:
        values = node.function.apply(*arguments, *node.options)
    return np.where(np.isnan(values), np.nan, 0.5)


def missing_rows(roots: Sequence[Node], given: Mapping[Node, Array]) -> list[Array]:
    """The rows in which some component of each root is missing or not finite: (cells, replications, n or 1)."""
    varying = _with_coefficients(roots)
    nodes = list(walk(roots, varying.__contains__))
    data = [node for node in nodes if node not in varying]
    values = dict(zip(data, evaluate(data, given), strict=True))
    with np.errstate(all="ignore"):
        for node in (node for node in nodes if node in varying):
            arguments = [np.where(np.isinf(values[each]), np.nan, values[each]) for each in node.arguments]
            values[node] = _marked(node, arguments, varying)
    spoilt = [~np.isfinite(values[root]) for root in roots]
    return [np.asarray(each.any(axis=tuple(range(2, each.ndim - 1)))) for each in spoilt]


def unreached_rows(roots: Sequence[Node], columns: Mapping[Node, Array]) -> Array:
    """The rows (n or 1,) in which some root is missing because a lag reaches no row, whatever is drawn or estimated.

    `columns` are the leaves whose values are known, such as the groups. Only their zeros can cancel a lag.
    """
    with_lags = depending_on((node for node in walk(roots) if node.function is UNPADDED_LAG), roots)
    unknown = (node for node in walk(roots) if node.function is None and node not in columns)
    varying = depending_on((node for node in unknown if node.random or node.axes), roots)
    values: dict[Node, Array] = {}
    with np.errstate(all="ignore"):
        for node in walk([root for root in roots if root in with_lags], with_lags.__contains__):
            if node in with_lags:
                values[node] = _marked(node, [values[each] for each in node.arguments], varying)
            elif node in varying:
                values[node] = np.full(node.probe.shape, 0.5)
            else:
                values[node] = np.nan_to_num(evaluate([node], columns)[0], nan=0.5, posinf=0.5, neginf=0.5)
    spoilt = (np.isnan(values[root]) for root in roots if root in with_lags)
    return reduce(np.logical_or, (each.reshape(-1, each.shape[-1]).any(axis=0) for each in spoilt), np.zeros(1, bool))
