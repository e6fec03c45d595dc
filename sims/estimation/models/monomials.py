"""A small model's moments and their first two derivatives as products of a few variables, so that one kernel sums all."""

from collections.abc import Collection, Iterator, Sequence
from functools import cache

import numpy as np

from dgp.derivatives import Derivative, Differentiator
from dgp.expressions import element
from dgp.functions import OPERATORS
from dgp.graph import Node, call, literal, walk
from estimators.models.nonlinear_moments import Totals
from estimators.numerics.linalg import Array
from estimators.speed import accelerated

#: Moments times the squared number of coefficients, beyond which matrix products are quicker.
MOST_DERIVATIVES = 64


@accelerated
def product_sums(varying: Array, data: Array, data_of: Array, steps: Array) -> Array:
    """The sums (items, products) over the rows of products of the variables `varying` (items, ·, n) and `data[data_of]`.

    Each row of `steps` makes a product from an earlier one and a variable. Product 0 is the empty one.
    """
    variables = np.concatenate([varying, data[data_of]], axis=1)
    products = [np.ones(variables[:, 0].shape)]
    for earlier, variable in steps:
        products.append(products[earlier] * variables[:, variable])
    return np.column_stack([each.sum(axis=-1) for each in products])


class Monomials:
    """`moments` pairs each term with the place of its first component.

    Attributes
    ----------
    varying, data : the variables, as scalar nodes, which a coefficient reaches and which none does.
    steps : how the products are made, as `product_sums` takes them.
    """

    def __init__(
        self,
        moments: Sequence[tuple[int, Node]],
        count: int,
        coefficients: Collection[Node],
        differentiator: Differentiator,
    ) -> None:
        self._count, self._size, self._element = count, sum(leaf.size for leaf in coefficients), cache(element)
        self._varies = cache(lambda root: any(node in coefficients for node in walk([root])))
        entries = list(self._entries(moments, differentiator))
        variables = list(dict.fromkeys(each for _, _, factors in entries for each in factors))
        self.varying = [each for each in variables if self._varies(each)]
        self.data = [each for each in variables if each not in self.varying]
        number, products = (
            {each: i for i, each in enumerate(self.varying + self.data)},
            dict[tuple[int, ...], int]({(): 0}),
        )
        words = [tuple(sorted(number[each] for each in factors)) for _, _, factors in entries]
        for word in words:
            for end in range(len(word)):
                products.setdefault(word[: end + 1], len(products))
        self.steps = np.array([(products[word[:-1]], word[-1]) for word in products if word])
        self._outputs = [(products[word], place, scale) for word, (place, scale, _) in zip(words, entries, strict=True)]

    def _factors(self, node: Node, component: int) -> tuple[float, list[Node]]:
        """A number and scalar variables whose product is that component of the node."""
        if not node.random and not node.axes:
            return float(node.probe.flat[component % node.size]), []
        if node.function not in (OPERATORS["Mult"], OPERATORS["USub"]) or not self._varies(node):
            return 1.0, [self._element(node, component % node.size) if node.shape else node]
        parts = [self._factors(each, component) for each in node.arguments]
        sign = -1.0 if node.function is OPERATORS["USub"] else 1.0
        return sign * float(np.prod([scale for scale, _ in parts])), [each for _, own in parts for each in own]

    def _by_coefficient(self, derivative: Derivative) -> Iterator[tuple[int, Node]]:
        for way, partial in derivative.items():
            for j in range(way.stop - way.start):
                vector = literal(1.0) if way.vector is None else self._element(way.vector, j)
                yield way.start + j, call(OPERATORS["Mult"], [partial, vector])

    def _entries(
        self, moments: Sequence[tuple[int, Node]], differentiator: Differentiator
    ) -> Iterator[tuple[tuple[int, int], float, list[Node]]]:
        """For each moment: its sum, its sum of squares, its k slopes and its k² second derivatives, by their places."""
        for start, moment in moments:
            nodes = [(0, moment), (1, call(OPERATORS["Mult"], [moment, moment]))]
            for a, slope in self._by_coefficient(differentiator.of(moment)):
                seconds = self._by_coefficient(differentiator.of(slope))
                nodes += [(2 + a, slope), *((2 + self._size * (a + 1) + b, second) for b, second in seconds)]
            for place, node in nodes:
                yield from (((start + i, place), *self._factors(node, i)) for i in range(moment.size))

    def totals(self, sums: Array) -> Totals:
        """The moments' sums and derivatives, from the sums (items, products) of the monomials."""
        size = self._size
        out = np.zeros((self._count, 2 + size + size**2, len(sums)))
        for product, place, scale in self._outputs:
            out[place] += scale * sums[:, product]
        out = np.moveaxis(out, -1, 0)
        return Totals(
            out[..., 0], out[..., 1], out[..., 2 : 2 + size], out[..., 2 + size :].reshape(*out.shape[:2], size, size)
        )
