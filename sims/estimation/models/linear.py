"""A model with an outcome, regressors and instruments."""

from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from dgp.errors import DesignError, at
from dgp.functions import FUNCTIONS, describe
from dgp.graph import Node, call, evaluate
from dgp.linear import LinearForm, linear_form
from dgp.syntax import parsed_form
from estimators.models.rank import spanning_columns
from estimators.models.rows import Rows
from estimators.models.sample import Mixture, Sample
from estimators.numerics.linalg import Array, finite, join_columns
from sims.config.schema import ModelSection
from sims.estimation.models.model import Model, Probe, Setting, suspect_blocks
from sims.estimation.models.targets import Targets, read_truth
from sims.estimation.models.terms import Column, TermList, as_columns, places_by_term
from sims.estimation.specification import Specification

_MOST_PARTS = 8
#: The samples in which a regressor must be swept out to count as absorbed.
_PROBED = 20


@dataclass(frozen=True)
class LinearColumns:
    """The columns of a linear model in each role. `instruments` is the whole valid set, and `suspects` has the blocks."""

    regressors: list[Column]
    controls: list[Column]
    instruments: list[Column]
    suspects: dict[str, list[Column]]

    @cached_property
    def x(self) -> list[Column]:
        return self.regressors + self.controls

    @cached_property
    def suspect(self) -> list[Column]:
        return [column for block in self.suspects.values() for column in block]

    @cached_property
    def exogenous(self) -> dict[int, int]:
        """A place in x → the place of the same column among the instruments."""
        places = {column: place for place, column in enumerate(self.instruments)}
        return {place: places[column] for place, column in enumerate(self.x) if column in places}

    @cached_property
    def endogenous(self) -> list[Column]:
        return [column for place, column in enumerate(self.x) if place not in self.exogenous]

    def without(self, columns: Container[Column]) -> "LinearColumns":
        """The columns with these left out of the regressors, the controls and the valid instruments."""
        parts = self.regressors, self.controls, self.instruments
        regressors, controls, instruments = ([each for each in part if each not in columns] for part in parts)
        return LinearColumns(regressors, controls, instruments, self.suspects)


class LinearModel(Model):
    """y = x′θ + u with E[zu] = 0. `x`, `z` and `suspect` hold the terms, and `written` their columns."""

    #: In a study, the places in x of the columns that the effects absorb.
    _absorbed: Sequence[int] = ()

    def __init__(self, section: ModelSection, setting: Setting) -> None:
        super().__init__(section, setting)
        section = _without_constant(section) if section.absorb else section
        self.y = self._read_outcome(section.outcome)
        listed = [*section.regressors, *section.controls, *(section.instruments or ())]
        spanning = ["1"] if section.absorb or any(map(_is_one, listed)) else []
        term_list = partial(TermList, self.design, self.row_rule, setting.constant, spanning)
        self.x, self.suspect = term_list(), term_list()
        self.offered = self.x.extend(section.regressors, "regressors")
        if not self.offered:
            raise DesignError("the model needs at least one regressor", ("model", "regressors"))
        controls = self.x.extend(section.controls, "controls")

        has_constant = bool(section.absorb) or any(map(_is_one, [*(section.instruments or ()), *section.controls]))
        self.z = term_list(has_constant)
        self.z.extend(section.instruments or [], "instruments")
        self.z.extend(section.controls, "controls", unless_listed=True)
        blocks = suspect_blocks(section.suspect, self.suspect.add)
        if both := sorted(column.name for column in set(self.suspect.columns) & set(self.z.columns)):
            raise DesignError(f"`{both[0]}` is both valid and suspect; keep it in one list", ("model", "suspect"))
        self.written = LinearColumns(self.offered, controls, self.z.columns, blocks)

    def _read_outcome(self, source: str | None) -> Node:
        with at("model", "outcome"):
            node = self.row_rule.term(source)
            if node.size != 1 or not node.random or node.use == "labels":
                raise DesignError(f"the outcome must be a random scalar, and `{source}` is {describe(node.shape)}")
        return node

    def truth(self) -> Node | None:
        if (source := self.section.truth) is None:
            return None
        names = [column.name for column in self.offered]
        with at("model", "truth"):
            parts = source if isinstance(source, list) and source else [source]
            truth = call(FUNCTIONS["concat"], [read_truth(self.design, part) for part in parts])
            if truth.shape != (len(names),):
                raise DesignError(
                    f"`truth` must hold {len(names)} values, one for each of {', '.join(names)}; "
                    f"it is {describe(truth.shape)}"
                )
        return truth

    def specify(self, targets: Targets) -> None:
        self.spec = self._joined(self._spec_of(self.written, targets), targets, self.offered)
        if self._absorbed:
            fewer = self.spec.without_columns(self._absorbed)
            self.spec, self._kept = replace(fewer, restriction=None), fewer.restriction

    def leave_out_absorbed(self, probe: Probe) -> None:
        def are_swept_out(samples: int) -> Array:
            values = [self.row_rule.rows.take(each) for each in evaluate(self.x.nodes, probe(samples))]
            x = as_columns(values, samples, self.row_rule.rows.n)
            return np.asarray(~self.row_rule.rows.transform(x).any(axis=(0, 1, 2)) & x.any(axis=(0, 1, 2)))

        # One sample nearly always shows that all vary. A rare treatment may not, so more of them decide.
        if self.row_rule.effects and are_swept_out(1).any():
            self._absorbed = np.flatnonzero(are_swept_out(_PROBED)).tolist()
        if set(self._absorbed) >= set(range(len(self.offered))):
            raise DesignError("the effects absorb every regressor; absorb coarser groups", ("model", "absorb"))

    def _spec_of(self, columns: LinearColumns, targets: Targets) -> Specification:
        section, place_of = self.section, {column: place for place, column in enumerate(columns.suspect)}
        return Specification(
            [column.name for column in columns.x],
            targets.focus,
            self.row_rule.rows,
            len(columns.instruments),
            terms=places_by_term(columns.x),
            factors=frozenset(column.term for column in (*columns.x, *columns.instruments) if column.is_of_factor),
            blocks={name: tuple(place_of[each] for each in block) for name, block in columns.suspects.items()},
            constant=next((place for place, column in enumerate(columns.x) if column.is_constant), None),
            endogenous=len(columns.endogenous) if section.instruments else 0,
            excluded=frozenset(column.key for column in columns.instruments if column not in columns.x),
            instruments=[(column.name, column.term) for column in columns.instruments],
            exogenous=columns.exogenous,
            outcome=(*map(parsed_form, (section.outcome, section.keep, section.weights)), *section.absorb),
        )

    @property
    def valid_nodes(self) -> list[Node]:
        """Everything that is observed, apart from the suspect instruments."""
        weights = [] if self.row_rule.weights is None else [self.row_rule.weights]
        return [self.y, *self.x.nodes, *self.z.nodes, *self.variables.values(), *weights]

    @property
    def observed(self) -> list[Node]:
        return [*self.valid_nodes, *self.suspect.nodes]

    @property
    def indispensable(self) -> list[Node]:
        return [self.y, *(self.outcome_form.basis if self.outcome_form else ())]

    @property
    def terms(self) -> list[tuple[str, Node]]:
        listed = {each.term: each.node for terms in (self.x, self.z, self.suspect) for each in terms.columns}
        return [(parsed_form(self.section.outcome), self.y), *listed.items(), *self.variables.items()]

    def not_estimated(self, shared: Sequence[Column], given: Callable[[], Mapping[Node, Array]]) -> list[Column]:
        """The shared coefficients whose regressors are spanned by the model's effects and its other columns."""
        lacking = [column for column in shared if column not in self.offered]
        controls = [column for column in self.offered if column not in shared] + self.written.controls
        absorbed = [column for place in self._absorbed if (column := self.written.x[place]) in shared]
        if not lacking or not (controls or self.row_rule.effects):
            return absorbed
        values = self.row_rule.rows.transform(self.values_of([*controls, *lacking], given()))
        known = finite(values.T, 1)
        basis = spanning_columns(values[:, : len(controls)]) if known[: len(controls)].all() else []
        return absorbed + [
            column
            for place, column in enumerate(lacking, len(controls))
            if known[place] and len(spanning_columns(values[:, [*basis, place]])) == len(basis)
        ]

    def values_of(self, columns: Sequence[Column], given: Mapping[Node, Array]) -> Array:
        """The values (n, c) of columns in the first sample of a batch, on the model's rows and before their transform."""
        rows, nodes = self.row_rule.rows, list(dict.fromkeys(column.node for column in columns))
        values = {node: rows.take(value)[0, 0] for node, value in zip(nodes, evaluate(nodes, given), strict=True)}
        out = np.empty((len(columns), rows.n))
        for place, column in enumerate(columns):
            out[place] = values[column.node].reshape(column.node.size, -1)[column.component]
        return out.T

    @cached_property
    def outcome_form(self) -> LinearForm | None:
        """The outcome as a mixture of a few, when no axis reaches the regressors or the weights."""
        form = linear_form(self.y) if self.y.axes and not self.y.shape else None
        transformed = self.row_rule.effects or self.row_rule.weights
        shared = not transformed and not any(node.axes for node in (*self.x.nodes, *self.variables.values()))
        return form if form and shared and sum(node.size for node in form.basis) <= _MOST_PARTS else None

    def sample(
        self, given: Mapping[Node, Array], seeds: Array, rows: Rows, suspect: Sequence[Node] | None = None
    ) -> Sample:
        """`suspect` can be the basis that the suspect instruments are made from, in their place."""
        form, suspect = self.outcome_form, self.suspect.nodes if suspect is None else suspect
        nodes = [*self.valid_nodes, *suspect, *(form.basis if form else ())]
        values = dict(zip(nodes, map(rows.take, evaluate(nodes, given)), strict=True))

        def columns(some: Sequence[Node]) -> Array:
            return as_columns([values[node] for node in some], len(seeds), rows.n)

        if self.row_rule.weights is not None:
            rows = replace(rows, weights=columns([self.row_rule.weights])[..., 0])
        if rows.present is not None:
            rows = replace(rows, weights=rows.present * (1.0 if rows.weights is None else rows.weights))
        variables = {name: columns([node])[..., 0] for name, node in self.variables.items()}
        y, x, z = columns([self.y])[..., 0], columns(self.x.nodes), columns(self.z.nodes)
        sample = Sample(y, x, z, columns(suspect), rows, self.written.exogenous, variables, seeds)
        if form and rows.present is None:
            loadings = form.loadings({node: value for node, value in given.items() if not node.random})[:, 0]
            parts = join_columns([columns(form.basis), np.ones((rows.n, 1))])[0]
            sample.y_mixture = Mixture(loadings, np.moveaxis(parts[..., : loadings.shape[-1]], -1, 0))
        if self._absorbed:
            assert self._kept
            sample = sample.restricted(self._kept.columns, self._kept.instruments)
        return sample.transformed()


def _is_one(term: object) -> bool:
    return parsed_form(term) == "1"


def _without_constant(section: ModelSection) -> ModelSection:
    lists = {key: getattr(section, key) for key in ("regressors", "controls", "instruments") if getattr(section, key)}
    return section.model_copy(
        update={key: [term for term in terms if not _is_one(term)] for key, terms in lists.items()}
    )
