"""Moments and their derivatives as graphs, evaluated on some samples of a batch at a time."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from dgp.derivatives import Differentiator, Direction, product, total
from dgp.expressions import element
from dgp.functions import OPERATORS
from dgp.graph import Node, call, depending_on, evaluate, placeholder, walk
from dgp.rewriting import Repeats, scalar_and_vector
from estimators.models.nonlinear_moments import CHUNK_VALUES, Totals
from estimators.numerics.columns import cross
from estimators.numerics.linalg import Array
from estimators.speed import kernels_wanted
from sims.estimation.models.monomials import MOST_DERIVATIVES, Monomials, product_sums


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
        self._repeats = Repeats()

    def _slopes(self, terms: Sequence[Term]) -> list[Slope]:
        derivatives = ((term, self._differentiator.of(term.node)) for term in terms)
        return [Slope(Term(term.start, partial), way) for term, each in derivatives for way, partial in each.items()]

    @cached_property
    def second_derivatives(self) -> list[Slope]:
        """The second derivatives of multiplier′·moments."""
        parts = []
        for term in self.terms:
            scalar, rest = scalar_and_vector(term.node)
            if rest.shape:
                part = call(OPERATORS["MatMult"], [element(self.multiplier, term.places), rest])
            else:
                part = product(element(self.multiplier, term.start), rest)
            parts.append(product(scalar, part) if scalar else part)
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
    def is_stacked(self) -> bool:
        """Whether the terms follow each other and cover the moments, as they do unless they are a loss's gradient."""
        follow = list(self.terms) == stacked(term.node for term in self.terms)
        return follow and sum(term.node.size for term in self.terms) == self.count

    @cached_property
    def is_linear(self) -> bool:
        return not depending_on(self.coefficients, self._slope_nodes) & set(self._slope_nodes)

    @cached_property
    def width(self) -> int:
        """Numbers per observation in one evaluation."""
        roots = [term.node for term in self.terms] + self._slope_nodes
        return self.count + sum(node.size for node in depending_on(self.coefficients, roots))

    def order(self, root: Node) -> list[tuple[Node, bool]]:
        """The nodes to evaluate, each with whether a coefficient or the multiplier reaches it. The last has the root's value.

        Derivatives repeat much of the moments and of each other, and such parts are made one.
        """
        if root not in self._orders:
            inputs = [*self.coefficients, self.multiplier]
            merged = self._repeats.merged(root, depending_on(inputs, [root]).__contains__)
            varying = depending_on(inputs, [merged])
            self._orders[root] = [(node, node in varying) for node in walk([merged], varying.__contains__)]
        return self._orders[root]


class GraphFunction:
    """A program on the `data` of a batch. `rows` are those to use, if the data still hold the others."""

    def __init__(
        self, program: Program, data: Mapping[Node, Array], batch: tuple[int, ...], n: int, rows: Array | None
    ) -> None:
        self.program, self._data, self.batch, self.n, self.rows = program, dict(data), batch, n, rows
        self.count, self.size, self.is_linear = program.count, program.size, program.is_linear
        in_cache = CHUNK_VALUES / (n * program.width)
        # Where few items fit in the cache, Python's overhead is the greater cost.
        least = np.clip(4 * in_cache, 1, 32)
        self.chunk = int(max(least, 1.5 * in_cache))

    def data(self, node: Node) -> Array:
        """(cells, replications, *shape, n or 1), of a node that no coefficient reaches."""
        if node not in self._data:
            self._data[node] = evaluate([node], self._data)[0]
        self._data[node] = np.ascontiguousarray(self._data[node])
        return self._data[node]

    def at(self, items: Array, theta: Array) -> "GraphPoint":
        """The moments of these samples, at θ (items, k)."""
        return GraphPoint(self, items, theta)

    @property
    def totals(self) -> Callable[[Array, Array], Totals] | None:
        if not kernels_wanted() or (monomials := self.program.monomials) is None:
            return None
        every = np.arange(int(np.prod(self.batch)))
        data = np.ascontiguousarray(self.at(every, np.zeros((len(every), self.size))).side_by_side(monomials.data))

        def totals(items: Array, theta: Array) -> Totals:
            varying = np.ascontiguousarray(self.at(items, theta).side_by_side(monomials.varying))
            return monomials.totals(product_sums(varying, data, items, monomials.steps))

        return totals


def _once_if_shared(grid: Array) -> Array:
    """The first row of (rows, columns, …) alone, if all rows are the same."""
    return grid[:1] if len(grid) > 1 and (grid == grid[0]).all() else grid


class GraphPoint:
    """A `Point` of a program, which evaluates each node of its graph once.

    The items are laid out as a grid with a row for each cell, if they fill one. What the rows share is computed once.
    """

    def __init__(self, function: GraphFunction, items: Array, theta: Array) -> None:
        cells = function.batch[0] if len(items) % function.batch[0] == 0 else 1
        self._function, self._program, self._items = function, function.program, items.reshape(cells, -1)
        self._places: dict[tuple[int, ...], Array] = {}
        self._values = {
            leaf: _once_if_shared(theta[:, start : start + leaf.size].reshape(*self._items.shape, *leaf.shape, 1))
            for leaf, start in self._program.coefficients.items()
        }

    def _as_grid(self, array: Array) -> Array:
        return array.reshape(*self._items.shape, *array.shape[1:])

    def _as_items(self, array: Array) -> Array:
        return array.reshape(self._items.size, *array.shape[2:])

    def _of_items(self, data: Array) -> Array:
        """The items' own, from the batch's. Neighbouring samples need no copy."""
        cells, replications = own = data.shape[:2]
        if own == (1, 1):
            return data
        if own not in self._places:
            cell, replication = np.divmod(self._items, self._function.batch[1])
            self._places[own] = _once_if_shared(cell % cells * replications + replication % replications)
        places, flat = self._places[own].ravel(), data.reshape(-1, *data.shape[2:])
        are_neighbours = len(places) and (places[1:] == places[:-1] + 1).all()
        chosen = flat[places[0] : places[-1] + 1] if are_neighbours else flat.take(places, axis=0)
        return chosen.reshape(*self._places[own].shape, *data.shape[2:])

    def value(self, root: Node) -> Array:
        """(the grid's rows or 1, its columns or 1, components, n or 1)."""
        values, order = self._values, self._program.order(root)
        for node, varies in order:
            if node in values:
                continue
            if varies:
                assert node.function
                values[node] = node.function.apply(*[values[argument] for argument in node.arguments], *node.options)
            else:
                values[node] = self._of_items(self._function.data(node))
        found, rows = values[order[-1][0]], self._function.rows
        found = found.reshape(*found.shape[:2], root.size, found.shape[-1])
        return found if rows is None or found.shape[-1] == 1 else found.take(rows, axis=-1)

    def side_by_side(self, nodes: Sequence[Node]) -> Array:
        """The values (items, all the nodes' components, n)."""
        blocks = list(map(self.value, nodes))
        shape = (*self._items.shape, sum(node.size for node in nodes), self._function.n)
        if len(blocks) == 1 and blocks[0].shape == shape:
            return self._as_items(blocks[0])
        out = np.empty(shape)
        for term, block in zip(stacked(nodes), blocks, strict=True):
            out[:, :, term.places] = block
        return self._as_items(out)

    @cached_property
    def scores(self) -> Array:
        if self._program.is_stacked:
            return self.side_by_side([term.node for term in self._program.terms]).mT
        scores = np.zeros((*self._items.shape, self._program.count, self._function.n))
        for term in self._program.terms:
            scores[:, :, term.places] += self.value(term.node)
        return self._as_items(scores).mT

    @property
    def loss(self) -> Array:
        assert self._program.loss
        return np.broadcast_to(self.value(self._program.loss).sum(axis=(2, 3)), self._items.shape).flatten()

    def _sum(self, slope: Slope, weights: Array | None) -> Array:
        """Σᵢ wᵢ·partialᵢ·directionᵢ′. A scalar factor of the partial joins the weights, which spares it the vector's passes."""
        (scalar, rest), way = scalar_and_vector(slope.term.node), slope.direction
        if scalar:
            weights = self.value(scalar) if weights is None else weights * self.value(scalar)
        left, right = self.value(rest), self.value(way.vector) if way.vector else None
        if weights is not None and (right is None or right.shape[2] <= left.shape[2]):
            right = weights if right is None else right * weights
        elif weights is not None:
            left = left * weights
        if right is None or right.shape[-1] == 1:
            sums = left.sum(axis=-1, keepdims=True) * (self._function.n // left.shape[-1])
            return sums if right is None else cast(Array, sums * right.mT)
        if left.shape[-1] == 1:
            return cast(Array, left * right.sum(axis=-1, keepdims=True).mT)
        return cross(left.mT, right.mT)

    def _summed(self, slopes: Sequence[Slope], count: int, weights: Array | None) -> Array:
        out = np.zeros((*self._items.shape, count, self._program.size))
        by_row = None if weights is None else self._as_grid(weights[:, None])
        for slope in slopes:
            out[:, :, slope.term.places, slope.direction.start : slope.direction.stop] += self._sum(slope, by_row)
        return self._as_items(out)

    def jacobian(self, weights: Array | None = None) -> Array:
        """Σᵢ wᵢ·∂gᵢ/∂θ, (items, m, k)."""
        return self._summed(self._program.slopes, self._program.count, weights)

    def along(self, multiplier: Array) -> Array:
        """λ′∂gᵢ/∂θ, (items, n, k)."""
        out = np.zeros((*self._items.shape, self._program.size, self._function.n))
        for term, way in self._program.slopes:
            scalar, rest = scalar_and_vector(term.node)
            shares = self._as_grid(multiplier[:, None, term.places])
            partial = shares @ self.value(rest) if rest.size > 1 else shares * self.value(rest)
            partial = partial * self.value(scalar) if scalar else partial
            out[:, :, way.start : way.stop] += partial * self.value(way.vector) if way.vector else partial
        return self._as_items(out).mT

    def curvature(self, multiplier: Array, weights: Array | None = None) -> Array | None:
        """A point takes one multiplier only."""
        if self._program.is_linear:
            return None
        self._values[self._program.multiplier] = self._as_grid(multiplier[..., None])
        return self._summed(self._program.second_derivatives, self._program.size, weights)
