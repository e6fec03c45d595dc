"""Moments and their derivatives as graphs, evaluated on some samples of a batch at a time."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from dgp.derivatives import Differentiator, Direction, product, total
from dgp.expressions import element
from dgp.functions import OPERATORS
from dgp.graph import Node, call, depending_on, evaluate, placeholder, walk
from estimators.kernels.monomials import monomial_sums
from estimators.kernels.switch import kernels_wanted
from estimators.models.nonlinear_moments import CHUNK_VALUES, Totals
from estimators.numerics.linalg import Array
from sims.estimation.models.monomials import MOST_DERIVATIVES, Monomials


class Term(NamedTuple):
    """A scalar or vector that adds to the components from `start` on."""

    start: int
    node: Node

    @property
    def places(self) -> slice:
        return slice(self.start, self.start + self.node.size)


class Slope(NamedTuple):
    """One part of the Jacobian: the term's partial times the direction."""

    term: Term
    direction: Direction


def stacked(nodes: Iterable[Node]) -> list[Term]:
    """The nodes as consecutive terms."""
    terms: list[Term] = []
    for node in nodes:
        terms.append(Term(terms[-1].places.stop if terms else 0, node))
    return terms


def gradient_terms(scalar: Node, differentiator: Differentiator) -> list[Term]:
    """The gradient of a scalar, as terms that add up to it."""
    derivative = differentiator.of(scalar)
    return [
        Term(way.start, product(partial, way.vector) if way.vector else partial) for way, partial in derivative.items()
    ]


class Program:
    """`count` moments, as terms in the `coefficients`. For the scores of an M-estimator, `loss` is the objective."""

    def __init__(
        self, terms: Sequence[Term], count: int, coefficients: Mapping[Node, int], loss: Node | None = None
    ) -> None:
        self.terms, self.count, self.coefficients, self.loss = terms, count, coefficients, loss
        self.size = sum(leaf.size for leaf in coefficients)
        self.multiplier = placeholder((count,), random=True)
        self._differentiator = Differentiator(coefficients)
        self.slopes = self._slopes(terms)
        self._orders: dict[Node, list[tuple[Node, bool]]] = {}

    def _slopes(self, terms: Sequence[Term]) -> list[Slope]:
        derivatives = ((term, self._differentiator.of(term.node)) for term in terms)
        return [Slope(Term(term.start, partial), way) for term, each in derivatives for way, partial in each.items()]

    @cached_property
    def bends(self) -> list[Slope]:
        """The second derivatives of multiplier′·moments."""
        parts = [
            call(OPERATORS["MatMult"], [element(self.multiplier, term.places), term.node])
            if term.node.shape
            else product(element(self.multiplier, term.start), term.node)
            for term in self.terms
        ]
        return self._slopes(gradient_terms(total(parts), self._differentiator))

    @cached_property
    def monomials(self) -> Monomials | None:
        if self.count * self.size**2 > MOST_DERIVATIVES:
            return None
        return Monomials(self.terms, self.count, self.coefficients, self._differentiator)

    @cached_property
    def _slope_nodes(self) -> list[Node]:
        return [node for slope in self.slopes for node in (slope.term.node, slope.direction.vector) if node]

    @cached_property
    def is_linear(self) -> bool:
        return not depending_on(self.coefficients, self._slope_nodes) & set(self._slope_nodes)

    @cached_property
    def width(self) -> int:
        """Numbers per observation in one evaluation."""
        roots = [term.node for term in self.terms] + self._slope_nodes
        return self.count + sum(node.size for node in depending_on(self.coefficients, roots))

    def order(self, root: Node) -> list[tuple[Node, bool]]:
        """The nodes that the root needs, each with whether a coefficient or the multiplier reaches it."""
        if root not in self._orders:
            varying = depending_on([*self.coefficients, self.multiplier], [root])
            self._orders[root] = [(node, node in varying) for node in walk([root], varying.__contains__)]
        return self._orders[root]


class GraphFunction:
    """A program on the `data` of a batch. `rows` are those to use, if the data still hold the others."""

    def __init__(
        self, program: Program, data: Mapping[Node, Array], batch: tuple[int, ...], n: int, rows: Array | None
    ) -> None:
        self.program, self._data, self.batch, self.n, self.rows = program, dict(data), batch, n, rows
        self.count, self.size, self.is_linear = program.count, program.size, program.is_linear
        fitting = CHUNK_VALUES / (n * program.width)
        # Where few items fit in the cache, Python's overhead is the greater cost.
        self.chunk = int(max(1, 1.5 * fitting, min(32, 4 * fitting)))

    def data(self, node: Node, items: Array) -> Array:
        """(1, items or 1, *shape, n or 1)."""
        if node not in self._data:
            self._data[node] = evaluate([node], self._data)[0]
        values = self._data[node] = np.ascontiguousarray(self._data[node])
        if values.shape[:2] == (1, 1):
            return values
        cells, replications = np.divmod(items, self.batch[1])
        places = cells % values.shape[0] * values.shape[1] + replications % values.shape[1]
        return cast(Array, values.reshape(-1, *values.shape[2:]).take(places, axis=0)[None])

    def at(self, items: Array, theta: Array) -> "GraphPoint":
        """The moments of these samples, at θ (items, k)."""
        return GraphPoint(self, items, theta)

    def _side_by_side(self, nodes: Sequence[Node], items: Array, theta: Array) -> Array:
        point, out = self.at(items, theta), np.empty((len(items), len(nodes), self.n))
        for i, node in enumerate(nodes):
            out[:, i] = point.value(node)[:, 0]
        return out

    @property
    def totals(self) -> Callable[[Array, Array], Totals] | None:
        if not kernels_wanted() or (monomials := self.program.monomials) is None:
            return None
        every = np.arange(int(np.prod(self.batch)))
        data = self._side_by_side(monomials.data, every, np.zeros((len(every), self.size)))

        def totals(items: Array, theta: Array) -> Totals:
            varying = self._side_by_side(monomials.varying, items, theta)
            return monomials.totals(monomial_sums(varying, data, items, monomials.steps))

        return totals


class GraphPoint:
    """A `Point` of a program, which evaluates each node of its graph once."""

    def __init__(self, function: GraphFunction, items: Array, theta: Array) -> None:
        self._function, self._program, self._items = function, function.program, items
        self._values = {
            leaf: theta[:, start : start + leaf.size].reshape(1, len(items), *leaf.shape, 1)
            for leaf, start in self._program.coefficients.items()
        }

    def value(self, root: Node) -> Array:
        """(items or 1, components, n or 1)."""
        values = self._values
        for node, varies in () if root in values else self._program.order(root):
            if node in values:
                continue
            if varies:
                assert node.function
                values[node] = node.function.apply(*[values[argument] for argument in node.arguments], *node.options)
            else:
                values[node] = self._function.data(node, self._items)
        found, rows = values[root][0], self._function.rows
        found = found.reshape(len(found), -1, found.shape[-1])
        return cast(Array, found if rows is None or found.shape[-1] == 1 else found[..., rows])

    @cached_property
    def scores(self) -> Array:
        scores = np.zeros((len(self._items), self._program.count, self._function.n))
        for term in self._program.terms:
            scores[:, term.places] += self.value(term.node)
        return scores.mT

    @property
    def loss(self) -> Array:
        assert self._program.loss
        return cast(Array, self.value(self._program.loss).sum(axis=(1, 2)))

    def _summed(self, slopes: Sequence[Slope], count: int, weights: Array | None) -> Array:
        out, n = np.zeros((len(self._items), count, self._program.size)), self._function.n
        for term, way in slopes:
            partial, vector = self.value(term.node), self.value(way.vector) if way.vector else None
            if weights is not None:
                vector = weights[:, None] if vector is None else vector * weights[:, None]
            if vector is None or vector.shape[-1] == 1:
                sums = (
                    partial.sum(axis=-1, keepdims=True)
                    * (n // partial.shape[-1])
                    * (1 if vector is None else vector.mT)
                )
            else:
                sums = partial * vector.sum(axis=-1)[:, None] if partial.shape[-1] == 1 else partial @ vector.mT
            out[:, term.places, way.start : way.stop] += sums
        return out

    def jacobian(self, weights: Array | None = None) -> Array:
        """Σᵢ wᵢ·∂gᵢ/∂θ, (items, m, k)."""
        return self._summed(self._program.slopes, self._program.count, weights)

    def along(self, multiplier: Array) -> Array:
        """λ′∂gᵢ/∂θ, (items, n, k)."""
        out = np.zeros((len(self._items), self._program.size, self._function.n))
        for term, way in self._program.slopes:
            partial = multiplier[:, None, term.places] @ self.value(term.node)
            out[:, way.start : way.stop] += partial * self.value(way.vector) if way.vector else partial
        return out.mT

    def curvature(self, multiplier: Array, weights: Array | None = None) -> Array | None:
        """A point takes one multiplier only."""
        if self._program.is_linear:
            return None
        self._values[self._program.multiplier] = multiplier[None, :, :, None]
        return self._summed(self._program.bends, self._program.size, weights)
