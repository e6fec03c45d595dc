"""A model with an outcome, regressors and instruments."""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from dgp.design import Design
from dgp.errors import DesignError, at
from dgp.expressions import element
from dgp.functions import FUNCTIONS, describe
from dgp.graph import Node, call, evaluate
from dgp.linear import LinearForm, linear_form
from estimators.linalg import Array, join_columns
from estimators.sample import Mixture, Sample
from sims.config.schema import Roles
from sims.estimation.layout import Layout
from sims.estimation.models.targets import Symbols, loss_matrix, read_focus

_MOST_PARTS = 8


class Columns:
    """A list of terms. A vector term `z` gives the columns z[0], z[1], …, and the term 1 the column `const`."""

    def __init__(self, has_constant: bool = False) -> None:
        self._has_constant = has_constant
        self.nodes: list[Node] = []
        self.names: list[str] = []
        self.terms: dict[str, tuple[int, ...]] = {}

    def add(self, term: Any, design: Design) -> tuple[int, ...]:
        node, text = design.expression(term), str(term).strip()
        if len(node.shape) > 1 or node.is_text:
            raise DesignError(f"`{text}` must be a scalar or a vector of numbers")
        if not node.random and (node.axes or node.shape or node.probe.item() != 1):
            raise DesignError(f"`{text}` is not a random variable; write 1 for the constant")
        names = [f"{text}[{i}]" for i in range(node.size)] if node.shape else [text if node.random else "const"]
        if node.function in (FUNCTIONS["bspline"], FUNCTIONS["polynomial"]):
            # These bases span the constant. Where it is there already, one function fewer spans the same space.
            if self._has_constant and node.size > 1:
                node, names = element(node, slice(1, None)), names[1:]
            self._has_constant = True
        if repeated := set(names) & set(self.names):
            raise DesignError(f"`{min(repeated)}` is listed twice; remove one")
        self.terms[text] = tuple(range(len(self.names), len(self.names) + len(names)))
        self.nodes.append(node)
        self.names += names
        return self.terms[text]

    def extend(self, terms: Sequence[Any], design: Design, *place: str) -> tuple[int, ...]:
        added: list[int] = []
        for i, term in enumerate(terms):
            with at("model", *place, i):
                added += self.add(term, design)
            if re.fullmatch(r"\w+(\s*\+\s*\w+)+", text := str(term).strip()):
                listed = ", ".join(part.strip() for part in text.split("+"))
                hint = (
                    f"`{text}` is one column, their sum. For one each write [{listed}]; to keep the sum write ({text})"
                )
                design.hints.append((("model", *place, i), hint))
        return tuple(added)


def as_columns(values: Sequence[Array], replications: int, n: int) -> Array:
    """Values of the design language side by side, as (cells, replications, n, columns)."""
    blocks = [
        np.broadcast_to(v.reshape(*v.shape[:2], -1, v.shape[-1]).mT, (len(v), replications, n, v[0, 0, ..., 0].size))
        for v in values
    ]
    if len(blocks) == 1 and values[0].shape[1] == replications and values[0].shape[-1] == n:
        return blocks[0]
    return join_columns(blocks) if blocks else np.empty((1, replications, n, 0))


class LinearModel:
    def __init__(self, roles: Roles, design: Design, n: int) -> None:
        self.design, self.n, self.variables = design, n, dict[str, Node]()
        self.y, self.x, self.suspect = self._outcome(roles.outcome), Columns(), Columns()
        reported = len(self.x.extend(roles.regressors, design, "regressors"))
        if not reported:
            raise DesignError("the model needs at least one regressor", ("model", "regressors"))
        self.x.extend(roles.controls, design, "controls")
        self.z = self._instruments(roles)
        self.exogenous = {i: self.z.names.index(name) for i, name in enumerate(self.x.names) if name in self.z.names}
        blocks = self._blocks(roles.suspect)
        self.truth = self._truth(roles.truth, reported)
        with at("model", "focus"):
            focus, self.targets = read_focus(roles.focus, self.x.names[:reported], self._symbols(reported), "regressor")
        self.whole = self.targets[0] if roles.focus is not None and len(self.targets) == 1 else "all"
        with at("model", "loss"):
            loss = loss_matrix(design, roles.loss, len(self.targets))
        constant = self.x.names.index("const") if "const" in self.x.names else None
        endogenous = len(self.x.names) - len(self.exogenous) if roles.instruments else 0
        self.layout = Layout(
            self.x.names, focus, n, len(self.z.names), loss, self.x.terms, blocks, constant, endogenous
        )

    def _outcome(self, source: str) -> Node:
        with at("model", "outcome"):
            node = self.design.expression(source)
            if node.size != 1 or not node.random:
                raise DesignError(f"the outcome must be a random scalar, and `{source}` is {describe(node.shape)}")
        return node

    def _instruments(self, roles: Roles) -> Columns:
        z = Columns(has_constant=1 in (*(roles.instruments or ()), *roles.controls))
        z.extend(roles.instruments or [], self.design, "instruments")
        z.extend([term for term in roles.controls if str(term).strip() not in z.terms], self.design, "controls")
        return z

    def _truth(self, source: object, reported: int) -> Node:
        with at("model", "truth"):
            parts = source if isinstance(source, list) and source else [source]
            truth = call(FUNCTIONS["concat"], [self.design.expression(part) for part in parts])
            if truth.random or truth.shape != (reported,):
                raise DesignError(
                    f"`truth` must hold {reported} fixed values, one for each of {', '.join(self.x.names[:reported])}; "
                    f"it is {'random' if truth.random else describe(truth.shape)}"
                )
        return truth

    def _symbols(self, reported: int) -> Symbols:
        terms = [
            (*item, node)
            for item, node in zip(self.x.terms.items(), self.x.nodes, strict=True)
            if item[1][0] < reported
        ]
        return {
            name: (node.shape, at) for term, at, node in terms for name in ([term] if node.random else [term, "const"])
        }

    def _blocks(self, suspect: Any) -> dict[str, tuple[int, ...]]:
        if isinstance(suspect, dict):
            listed = {name: terms if isinstance(terms, list) else [terms] for name, terms in suspect.items()}
            blocks = {name: self.suspect.extend(terms, self.design, "suspect", name) for name, terms in listed.items()}
        else:
            self.suspect.extend(suspect if isinstance(suspect, list) else [suspect], self.design, "suspect")
            blocks = self.suspect.terms
        if empty := [name for name, columns in blocks.items() if not columns]:
            raise DesignError("this block is empty; fill or remove it", ("model", "suspect", empty[0]))
        if both := set(self.suspect.names) & set(self.z.names):
            raise DesignError(f"`{min(both)}` is both valid and suspect; keep it in one list", ("model", "suspect"))
        return blocks

    def add_variable(self, expression: str) -> None:
        node = self.variables[expression] = self.design.expression(expression)
        if node.shape:
            raise DesignError(f"`{expression}` must be a scalar, not {describe(node.shape)}")

    @property
    def valid_nodes(self) -> list[Node]:
        """Everything that is observed, apart from the suspect instruments."""
        return [self.y, *self.x.nodes, *self.z.nodes, *self.variables.values()]

    @cached_property
    def outcome_form(self) -> LinearForm | None:
        """The outcome as a mixture of a few, when no axis reaches the regressors or the weights."""
        form = linear_form(self.y) if self.y.axes and not self.y.shape else None
        shared = not any(node.axes for node in (*self.x.nodes, *self.variables.values()))
        return form if form and shared and sum(node.size for node in form.basis) <= _MOST_PARTS else None

    def sample(self, given: Mapping[Node, Array], seeds: Array, suspect: Sequence[Node]) -> Sample:
        """`suspect` is the suspect instruments, or the basis that they are made from."""
        form = self.outcome_form
        nodes = [*self.valid_nodes, *suspect, *(form.basis if form else ())]
        values = dict(zip(nodes, evaluate(nodes, given), strict=True))

        def columns(some: Sequence[Node]) -> Array:
            return as_columns([values[node] for node in some], len(seeds), self.n)

        variables = {name: columns([node])[..., 0] for name, node in self.variables.items()}
        y, x, z = columns([self.y])[..., 0], columns(self.x.nodes), columns(self.z.nodes)
        sample = Sample(y, x, z, columns(suspect), self.exogenous, variables, seeds=seeds)
        if form:
            loadings = form.loadings({node: value for node, value in given.items() if not node.random})[:, 0]
            parts = join_columns([columns(form.basis), np.ones((self.n, 1))])[0]
            sample.y_mixture = Mixture(loadings, np.moveaxis(parts[..., : loadings.shape[-1]], -1, 0))
        return sample

    def true_targets(self, cells: slice | Array) -> Array:
        return self.layout.focus.value(self.design.values(self.truth, cells))
