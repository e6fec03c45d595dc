"""What linear models and models with coefficients share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import TypeVar

import numpy as np

from dgp.design import Design
from dgp.errors import DesignError, Place, at, suggest
from dgp.functions import describe
from dgp.graph import Node, evaluate
from estimators.failures import NeedsSamples
from estimators.models.moments import Observations, Variable
from estimators.numerics.linalg import Array
from sims.estimation.models.row_rule import RowRule
from sims.estimation.models.targets import Targets
from sims.estimation.specification import Specification

Sampled = TypeVar("Sampled", bound=Observations)


@dataclass(frozen=True)
class Setting:
    """Where a model stands. An estimator's own takes the study's `targets`. Data have no truth, and may lack some rows."""

    design: Design
    targets: Targets | None = None
    place: Place = ("model",)
    on_data: bool = False
    usable: Array | None = None
    level: float = 0.95


def suspect_blocks(suspect: object, add: Callable[[object], tuple[int, ...]]) -> dict[str, tuple[int, ...]]:
    """A list, in which each term is a block, or a mapping of named blocks. `add` gives a term's columns."""

    def columns(terms: object, *place: str) -> dict[str, tuple[int, ...]]:
        found = {}
        for i, term in enumerate(terms if isinstance(terms, list) else [terms]):
            with at("model", "suspect", *place, i):
                found[str(term).strip()] = add(term)
        return found

    if not isinstance(suspect, dict):
        return columns(suspect)
    blocks = {name: sum(columns(terms, name).values(), ()) for name, terms in suspect.items()}
    if empty := [name for name, listed in blocks.items() if not listed]:
        raise DesignError("this block is empty; fill or remove it", ("model", "suspect", empty[0]))
    return blocks


class Model(ABC):
    spec: Specification
    targets: Targets

    def __init__(self, row_rule: RowRule, setting: Setting) -> None:
        self.design, self.row_rule, self.setting = setting.design, row_rule, setting
        #: Expressions that an estimator's options name.
        self.variables: dict[str, Node] = {}

    @property
    @abstractmethod
    def observed(self) -> list[Node]:
        """The variables that a sample is made of."""

    @property
    def width(self) -> int:
        """Numbers per observation that fitting adds to those of the data."""
        return 0

    @abstractmethod
    def sample(self, given: Mapping[Node, Array], seeds: Array) -> Observations: ...

    def with_lookup(self, sample: Sampled, given: Mapping[Node, Array], every_cell: bool = True) -> Sampled:
        """The sample with access to any variable of the design. Without `every_cell`, `given` lacks the axes."""

        def lookup(name: str) -> Variable:
            if name not in self.design.scope:
                raise KeyError(f"there is no variable `{name}`. {suggest(name, self.design.scope.built())}")
            node = self.design.scope[name]
            if node.is_text:
                return Variable(np.array([[node.probe.item()]]), per_row=False)
            if node.axes and not every_cell:
                raise NeedsSamples
            [values] = evaluate([node], given)
            if not node.random:
                return Variable(values[..., 0], per_row=False)
            rows = np.broadcast_to(values, (*values.shape[:-1], self.design.n))
            return Variable(np.moveaxis(self.row_rule.used(rows), -1, 2), per_row=True)

        sample.lookup = cache(lookup)
        return sample

    def check(self, sample: Observations) -> None:  # noqa: B027
        """Refuse what only a sample shows."""

    def written_terms(self) -> Sequence[tuple[Sequence[str], Node]]:
        """The columns that a replay writes besides the design's variables."""
        return []

    def left_out(self) -> list[str]:
        """Regressors that look exogenous but are not among the instruments."""
        return []

    def add_variable(self, expression: str) -> None:
        node = self.variables[expression] = self.design.expression(expression)
        if node.shape:
            raise DesignError(f"`{expression}` must be a scalar, not {describe(node.shape)}")

    def _completed(self, spec: Specification, own: list[str]) -> Specification:
        """With what the rows and the targets decide. A shared coefficient that the model lacks is estimated as 0."""
        row_rule = self.row_rule
        to_shared = None if own == self.targets.keys else np.equal.outer(self.targets.keys, own).astype(float)
        return replace(
            spec,
            loss=self.targets.loss,
            to_shared=to_shared,
            rows=row_rule.rows,
            dependence=row_rule.dependence,
            absorbed=row_rule.absorbed,
            place=self.setting.place,
            level=self.setting.level,
        )
