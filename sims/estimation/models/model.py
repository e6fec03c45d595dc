"""What linear models and models with coefficients share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import TypeVar

import numpy as np

from dgp.design import Design
from dgp.errors import DesignError, Place, suggest
from dgp.functions import describe
from dgp.graph import Node, depending_on, evaluate
from estimators.failures import NeedsSamples
from estimators.models.moments import WEIGHTS, Observations, Variable
from estimators.models.rows import Rows
from estimators.numerics.linalg import Array
from sims.config.schema import ModelSection
from sims.estimation.models.periods import check_panel
from sims.estimation.models.row_rule import RowRule
from sims.estimation.models.targets import Targets
from sims.estimation.models.terms import Column
from sims.estimation.specification import Specification

Sampled = TypeVar("Sampled", bound=Observations)
Part = TypeVar("Part")
#: Gives the draws and axes of so many samples, in a few cells from the first to the last.
Probe = Callable[[int], Mapping[Node, Array]]


@dataclass(frozen=True)
class Setting:
    """Where a model stands.

    Attributes
    ----------
    place : where it is written. Only the study's own model stands at `model`.
    level : that of the intervals.
    usable : on a data set, which has no truth, the rows (n,) that have not been left out.
    constant : the name of the constant's coefficient.
    unreached : in a study, the rows (n,) that are left out because a lag of the model's own reaches no row.
    """

    design: Design
    place: Place = ("model",)
    level: float = 0.95
    usable: Array | None = None
    constant: str = "const"
    unreached: Array | None = None

    @property
    def on_data(self) -> bool:
        return self.usable is not None


def suspect_blocks(suspect: object, add: Callable[[object, Place], Sequence[Part]]) -> dict[str, list[Part]]:
    """The key `suspect`: a list, in which each term is a block, or a mapping of named blocks. `add` reads a term."""

    def each_term(terms: object, *place: str) -> list[tuple[str, list[Part]]]:
        listed = enumerate(terms if isinstance(terms, list) else [terms])
        return [(str(term).strip(), list(add(term, ("model", "suspect", *place, i)))) for i, term in listed]

    if not isinstance(suspect, dict):
        return dict(each_term(suspect))
    blocks = {name: [part for _, parts in each_term(terms, name) for part in parts] for name, terms in suspect.items()}
    if empty := [name for name, listed in blocks.items() if not listed]:
        raise DesignError("this block is empty; fill or remove it", ("model", "suspect", empty[0]))
    return blocks


class Model(ABC):
    """A `model` section, read against a design. It gets its `spec` from `specify`, once the targets are known."""

    spec: Specification
    #: The coefficients that other estimators can be joined on.
    offered: list[Column]

    def __init__(self, section: ModelSection, setting: Setting) -> None:
        self.section, self.setting, self.design = section, setting, setting.design.with_missing_lags()
        self.row_rule = RowRule(section, self.design, setting.usable, setting.unreached)
        #: Expressions that an estimator's options name.
        self.variables: dict[str, Node] = {}

    @property
    @abstractmethod
    def terms(self) -> list[tuple[str, Node]]:
        """Every term that a row must have a value for, with its name."""

    @property
    @abstractmethod
    def observed(self) -> list[Node]:
        """The variables that a sample is made of."""

    @property
    def indispensable(self) -> list[Node]:
        """The variables without which every estimator fails."""
        return self.observed

    def emptied(self, given: Mapping[Node, Array]) -> Mapping[Node, Array]:
        """The values with all that is drawn or indispensable missing. Each estimator then fails in the usual way, which is counted."""
        drawn = depending_on((draw.standard for draw in self.design.draws), given)
        missing = (node for node in (*drawn, *self.indispensable) if node.random and not node.is_group)
        return {**given, **{node: np.full((1, 1, *node.shape, self.design.n), np.nan) for node in missing}}

    @property
    def estimated(self) -> list[Column]:
        """The `offered` coefficients that are fitted."""
        return self.offered

    @property
    def width(self) -> int:
        """Numbers per observation that fitting adds to those of the data."""
        return 0

    @property
    def rows_are_exchangeable(self) -> bool:
        """Whether a fit needs nothing but the used rows' values: not their groups, and not their neighbours."""
        return self.spec.rows.dependence.independent and not self.row_rule.effects

    @abstractmethod
    def truth(self) -> Node | None:
        """The true values of the `offered` coefficients, if they are given."""

    @abstractmethod
    def specify(self, targets: Targets) -> None:
        """Set `spec`."""

    @abstractmethod
    def sample(self, given: Mapping[Node, Array], seeds: Array, rows: Rows) -> Observations:
        """The batch that these values of the draws and axes make, on these rows."""

    def with_lookup(self, sample: Sampled, given: Mapping[Node, Array], every_cell: bool = True) -> Sampled:
        """The sample with access to any variable of the design. Without `every_cell`, `given` lacks the axes."""
        rows = sample.rows

        def lookup(name: str) -> Variable:
            if name != WEIGHTS and name not in self.design.scope:
                raise KeyError(f"there is no variable `{name}`. {suggest(name, self.design.scope.built())}")
            node = self.row_rule.weights if name == WEIGHTS else self.design.scope[name]
            if node is None:
                return Variable(np.ones((1, 1, rows.n)), per_row=True)
            if node.is_text:
                return Variable(np.array([[node.probe.item()]]), per_row=False)
            if node.axes and not every_cell:
                raise NeedsSamples
            [values] = evaluate([node], given)
            if not node.random and name != WEIGHTS:
                return Variable(values[..., 0], per_row=False)
            every_row = np.broadcast_to(values, (*values.shape[:-1], self.design.n))
            return Variable(np.moveaxis(rows.take(every_row), -1, 2), per_row=True)

        sample.lookup = cache(lookup)
        return sample

    def check(self, sample: Observations, needs_derivatives: bool) -> None:  # noqa: B027
        """Refuse what only a sample shows."""

    def not_estimated(self, shared: Sequence[Column], given: Callable[[], Mapping[Node, Array]]) -> list[Column]:
        """The shared coefficients that it lacks, and yet does not restrict to 0. `given` gives one sample's draws."""
        return []

    def add_variable(self, expression: str) -> None:
        """Add a variable that an estimator's option names."""
        node = self.variables[expression] = self.row_rule.term(expression)
        if node.shape:
            raise DesignError(f"`{expression}` must be a scalar, not {describe(node.shape)}")

    def leave_out_absorbed(self, probe: Probe) -> None:  # noqa: B027
        """Do without the regressors that its effects absorb."""

    def _joined(self, spec: Specification, targets: Targets, columns: Sequence[Column]) -> Specification:
        """The specification with what the targets decide. A shared coefficient that is not among its `columns` counts as 0."""
        place_of, to_shared = {column: place for place, column in enumerate(columns)}, None
        if list(columns) != list(targets.shared):
            places = [place_of.get(column, -1) for column in targets.shared]
            to_shared = np.equal.outer(places, np.arange(len(columns))).astype(float)
        spec = replace(spec, check_panel=partial(check_panel, spec.rows, self.terms, self.design, self.setting.on_data))
        if self.setting.unreached is not None:
            spec = replace(spec, outcome=(spec.outcome, self.setting.unreached.tobytes()))
        return replace(spec, loss=targets.loss, to_shared=to_shared, place=self.setting.place, level=self.setting.level)
