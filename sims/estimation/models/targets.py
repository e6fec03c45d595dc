"""The `truth`, the `focus` and the `loss` of a model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np

from dgp.derivatives import Differentiator, product
from dgp.design import Design
from dgp.errors import DesignError, at, suggest
from dgp.expressions import parse
from dgp.functions import describe
from dgp.graph import Node, evaluate, placeholder
from dgp.syntax import Mentions, is_name, parsed_form
from estimators.averaging.dominance import EstimatedLoss
from estimators.averaging.pair import Focus
from estimators.numerics.linalg import Array, eigh
from sims.config.schema import ModelSection
from sims.estimation.models.terms import Column, places_by_term

#: A name that a focus can use → its shape and its columns among the coefficients.
Symbols = Mapping[str, tuple[tuple[int, ...], tuple[int, ...]]]


def read_truth(design: Design, source: Any) -> Node:
    """A true value, which may differ between samples but not between the rows of one."""
    truth = design.expression(source)
    if truth.is_text:
        raise DesignError("a true value must be a number, not a name")
    if design.varies_by_row(truth):
        raise DesignError(
            "a true value is one number for each sample, and this varies from row to row; take its sample_mean(…), "
            "or use numbers, axes, parameters and `per: sample` draws"
        )
    return truth


def loss_matrix(design: Design, source: Any, size: int) -> Array | None:
    """The key `loss` as a matrix over `size` targets, or None for the identity."""
    if source is None:
        return None
    if source in get_args(EstimatedLoss) and source not in design.scope:
        raise DesignError(f"`{source}` is estimated for a weight, so write it on the `average` or `select` estimator")
    return checked_loss(np.asarray(design.expression(source).fixed("the loss"), dtype=float), size)


def checked_loss(loss: Array, size: int) -> Array:
    """A loss matrix over `size` targets, from itself or its diagonal."""
    loss = np.diag(np.atleast_1d(loss)) if loss.ndim < 2 else loss
    if loss.shape != (size, size):
        raise DesignError(f"the loss must be {size} × {size}, one row per target, not {describe(loss.shape)}")
    spectrum = eigh(loss)[0]
    if not np.allclose(loss, loss.T) or spectrum[0] < -1e-12 * spectrum[-1] or spectrum[-1] <= 0:
        raise DesignError("the loss matrix must be symmetric, positive semidefinite and not zero")
    return loss


def expression_focus(expression: str, symbols: Symbols, size: int) -> Focus:
    """One target from `size` coefficients, with its exact gradient. A symbol's columns must be consecutive."""
    scope = {name: placeholder(shape, random=True) for name, (shape, _) in symbols.items()}
    formula = parse(expression, scope)
    if formula.shape or not formula.random:
        raise DesignError("a focus expression must give one number from the coefficients")
    derivative = Differentiator({scope[name]: at[0] for name, (_, at) in symbols.items()}).of(formula)

    def values(nodes: list[Node], params: Array) -> list[Array]:
        flat = params.reshape(-1, size)
        given = {scope[name]: flat[:, list(at)].reshape(-1, 1, *shape, 1) for name, (shape, at) in symbols.items()}
        found = (value.reshape(len(value), -1) for value in evaluate(nodes, given))
        return [np.broadcast_to(each, (len(flat), each.shape[1])).reshape(*params.shape[:-1], -1) for each in found]

    def jacobian(params: Array) -> Array:
        gradient = np.zeros(params.shape)
        for way, partial in derivative.items():
            gradient[..., way.start : way.stop] += values(
                [product(partial, way.vector) if way.vector else partial], params
            )[0]
        return gradient[..., None, :]

    return Focus(size, function=lambda params: values([formula], params)[0], jacobian=jacobian)


@dataclass(frozen=True)
class Targets:
    """The coefficients that all estimators are joined on, and the focus on them.

    Attributes
    ----------
    shared, truth : those coefficients, and in a study the node of their true values, if those are given.
    names, whole : the name of each target, and that of all together.
    uses : the places of the shared coefficients that the focus is known to use.
    """

    shared: Sequence[Column]
    focus: Focus
    names: list[str]
    uses: Sequence[int]
    whole: str = "all"
    loss: Array | None = None
    truth: Node | None = None

    def with_loss(self, section: ModelSection, design: Design) -> "Targets":
        """The targets with the section's loss. A lone target that the section names stands for the whole."""
        with at("model", "loss"):
            loss = loss_matrix(design, section.loss, len(self.names))
        whole = self.names[0] if section.focus is not None and len(self.names) == 1 else "all"
        return replace(self, loss=loss, whole=whole)

    def true_values(self, given: Mapping[Node, Array]) -> Array:
        """The true targets (cells or 1, replications or 1, t) at these axes and draws. NaN unless all rows agree.

        Without a truth they are 0, so that errors are the estimates themselves.
        """
        if self.truth is None:
            return np.zeros((1, 1, len(self.names)))
        [by_row] = evaluate([self.truth], given)
        if not self.truth.random:
            return self.focus.value(by_row[..., 0])
        agree = np.isclose(by_row, by_row[..., :1]).all(axis=-1)
        return self.focus.value(np.where(agree, by_row[..., 0], np.nan))


def coefficients_at(places: Sequence[int], shared: Sequence[Column]) -> Targets:
    """Some of the shared coefficients themselves, as targets."""
    focus = Focus(len(shared), np.eye(len(shared))[list(places)])
    return Targets(shared, focus, [shared[place].name for place in places], places)


def read_focus(source: object, shared: Sequence[Column]) -> Targets:
    """The key `focus`: nothing, some of the `shared` coefficients, or an expression of them."""
    if source is None:
        return Targets(shared, Focus(len(shared)), [column.name for column in shared], range(len(shared)))
    listed = [str(item) for item in (source if isinstance(source, list) else [source])]
    terms = places_by_term(shared)
    known: dict[str, tuple[int, ...]] = {parsed_form(column.name): (place,) for place, column in enumerate(shared)}
    known |= {column.key: (place,) for place, column in enumerate(shared)} | terms
    if listed and all(parsed_form(item) in known for item in listed):
        places = [place for item in listed for place in known[parsed_form(item)]]
        return coefficients_at(list(dict.fromkeys(places)), shared)
    if len(listed) != 1 or is_name(listed[0]):
        unknown = next((item for item in listed if parsed_form(item) not in known), "")
        noun = "coefficient" if shared[0].node.use == "coefficient" else "regressor"
        raise DesignError(f"`{unknown}` is not a {noun}. {suggest(unknown, (name for name in known if name != '1'))}")
    symbols, mentioned = {}, Mentions()
    for term, columns in terms.items():
        if len(columns) == (first := shared[columns[0]]).node.size:
            symbols[first.name if first.is_constant else term.strip("`")] = first.node.shape, columns
    focus = expression_focus(listed[0], symbols, len(shared))
    mentioned.add(listed[0])
    return Targets(
        shared, focus, listed, [place for name in mentioned.numbers & set(symbols) for place in symbols[name][1]]
    )


def read_own_focus(source: object, own: Sequence[Column], wanted: Sequence[str]) -> Targets:
    """The `focus` of an estimator's own model: its expressions for the `wanted` targets, in their order."""
    parts = [read_focus(item, own) for item in (source if isinstance(source, list) else [source])]
    names, uses = [name for part in parts for name in part.names], [place for part in parts for place in part.uses]
    if len(names) != len(wanted):
        raise DesignError(
            f"this gives {len(names)} targets, and the study has {len(wanted)} ({', '.join(wanted)}); write an "
            "expression for each, in that order"
        )
    return Targets(own, Focus.stacked([part.focus for part in parts]), names, uses)
