"""The `focus` and the `loss` of a model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dgp.derivatives import Differentiator, product
from dgp.design import Design
from dgp.errors import DesignError, at, suggest
from dgp.expressions import parse
from dgp.functions import describe
from dgp.graph import Node, evaluate, placeholder
from dgp.syntax import is_name
from estimators.averaging.pair import Focus
from estimators.numerics.linalg import Array, eigh
from sims.config.schema import ModelSection

#: A name that a focus can use → its shape and its columns among the coefficients.
Symbols = Mapping[str, tuple[tuple[int, ...], tuple[int, ...]]]


def loss_matrix(design: Design, source: Any, size: int) -> Array | None:
    if source is None:
        return None
    loss = np.asarray(design.expression(source).fixed("the loss"), dtype=float)
    loss = np.diag(np.atleast_1d(loss)) if loss.ndim < 2 else loss
    if loss.shape != (size, size):
        raise DesignError(f"the loss must be {size} × {size}, one row per target, not {describe(loss.shape)}")
    spectrum = eigh(loss)[0]
    if not np.allclose(loss, loss.T) or spectrum[0] < -1e-12 * spectrum[-1] or spectrum[-1] <= 0:
        raise DesignError("the loss matrix must be symmetric, positive semidefinite and not zero")
    return loss


def expression_focus(expression: str, symbols: Symbols, size: int) -> Focus:
    """A symbol's columns must be consecutive."""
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


def read_focus(source: object, names: Sequence[str], symbols: Symbols, noun: str) -> tuple[Focus, list[str]]:
    """The focus on coefficients with these names, and the names of its targets."""
    size = len(names)
    if source is None:
        return Focus(size), list(names)
    known = {name: (column,) for column, name in enumerate(names)} | {name: at for name, (_, at) in symbols.items()}
    listed = [str(item) for item in (source if isinstance(source, list) else [source])]
    if listed and all(item in known for item in listed):
        columns = list(dict.fromkeys(column for item in listed for column in known[item]))
        return Focus(size, np.eye(size)[columns]), [names[column] for column in columns]
    if len(listed) != 1 or is_name(listed[0]):
        unknown = next((item for item in listed if item not in known), "")
        raise DesignError(f"`{unknown}` is not a {noun}. {suggest(unknown, known)}")
    return expression_focus(listed[0], symbols, size), listed


@dataclass(frozen=True)
class Targets:
    """The coefficients that all estimators share, and the focus on them. `truth` is that of the shared ones."""

    shared: list[str]
    focus: Focus
    names: list[str]
    whole: str
    loss: Array | None
    truth: Node | None
    #: The names by which an estimator's own coefficients are matched with the shared ones.
    keys: list[str]

    @classmethod
    def read(
        cls, section: ModelSection, design: Design, shared: list[str], symbols: Symbols, truth: Node | None
    ) -> "Targets":
        with at("model", "focus"):
            focus, names = read_focus(
                section.focus, shared, symbols, "coefficient" if section.coefficients else "regressor"
            )
        with at("model", "loss"):
            loss = loss_matrix(design, section.loss, len(names))
        whole = names[0] if section.focus is not None and len(names) == 1 else "all"
        return cls(shared, focus, names, whole, loss, truth, shared)

    @property
    def focused(self) -> list[int]:
        """The shared coefficients that the focus can depend on."""
        matrix = self.focus.matrix
        return list(range(len(self.shared))) if matrix is None else np.flatnonzero(matrix.any(axis=0)).tolist()

    def true_values(self, design: Design, cells: slice | Array) -> Array:
        assert self.truth is not None
        return self.focus.value(design.values(self.truth, cells))
