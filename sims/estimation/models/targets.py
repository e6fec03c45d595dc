"""The `focus` and the `loss` of a model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dgp.design import Design
from dgp.errors import DesignError, suggest
from dgp.expressions import is_name, parse
from dgp.functions import describe
from dgp.graph import evaluate, placeholder
from estimators.linalg import Array, eigh
from estimators.pair import Focus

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


def _smooth_focus(expression: str, symbols: Symbols, size: int) -> Focus:
    scope = {name: placeholder(shape, random=True) for name, (shape, _) in symbols.items()}
    formula = parse(expression, scope)
    if formula.shape or not formula.random:
        raise DesignError("a focus expression must give one number from the coefficients")

    def function(params: Array) -> Array:
        flat = params.reshape(-1, size)
        given = {scope[name]: flat[:, list(at)].reshape(-1, 1, *shape, 1) for name, (shape, at) in symbols.items()}
        return evaluate([formula], given)[0].reshape(*params.shape[:-1], 1)

    return Focus(size, function=function)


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
    return _smooth_focus(listed[0], symbols, size), listed
