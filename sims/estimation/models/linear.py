"""A model with an outcome, regressors and instruments."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from dgp.design import Design
from dgp.errors import DesignError, Place, at
from dgp.expressions import INDEX, element
from dgp.functions import FUNCTIONS, describe
from dgp.graph import Node, call, evaluate, leaves, walk
from dgp.linear import LinearForm, linear_form
from estimators.models.fixed_effects import Transform
from estimators.models.sample import Mixture, Sample
from estimators.numerics.linalg import Array, join_columns
from sims.config.schema import ModelSection
from sims.estimation.models.model import Model, Setting, suspect_blocks
from sims.estimation.models.row_rule import RowRule
from sims.estimation.models.targets import Symbols, Targets
from sims.estimation.specification import Specification

_MOST_PARTS = 8


class TermList:
    """A list of terms. A vector term `z` gives the columns z[0], z[1], …, and the term 1 the column `const`."""

    def __init__(self, has_constant: bool = False) -> None:
        self._has_constant = has_constant
        self.nodes: list[Node] = []
        self.names: list[str] = []
        self.terms: dict[str, tuple[int, ...]] = {}
        #: The names again, with x[1] for the first column of x[1:3], so that models can be matched.
        self.plain_names: list[str] = []

    def add(self, term: Any, design: Design) -> tuple[int, ...]:
        node, text = design.expression(term), str(term).strip()
        if len(node.shape) > 1 or node.is_text or node.use == "labels":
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
        sliced = re.fullmatch(r"(\w+)\s*\[[^][]*\]", text) if node.function is INDEX and node.shape else None
        whole = node.arguments[0].shape if sliced else ()
        self.plain_names += (
            [f"{sliced[1]}[{i}]" for i in range(whole[0])[node.options[0][0]]] if sliced and len(whole) == 1 else names
        )
        return self.terms[text]

    def add_listed(self, term: Any, design: Design, place: Place) -> tuple[int, ...]:
        if re.fullmatch(r"\w+(\s*\+\s*\w+)+", text := str(term).strip()):
            listed = ", ".join(part.strip() for part in text.split("+"))
            design.hints.append(
                (
                    place,
                    f"`{text}` is one column, their sum. For one each write [{listed}]; to keep the sum write ({text})",
                )
            )
        return self.add(term, design)

    def extend(self, terms: Sequence[Any], design: Design, key: str) -> tuple[int, ...]:
        added: list[int] = []
        for i, term in enumerate(terms):
            with at("model", key, i):
                added += self.add_listed(term, design, ("model", key, i))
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


class LinearModel(Model):
    def __init__(self, section: ModelSection, setting: Setting) -> None:
        super().__init__(RowRule(section, setting.design, setting.usable), setting)
        self._outcome_name = str(section.outcome)
        design, section = self.design, _without_constant(section) if section.absorb else section
        self.y, self.x, self.suspect = self._outcome(section.outcome), TermList(), TermList()
        reported = len(self.x.extend(section.regressors, design, "regressors"))
        if not reported:
            raise DesignError("the model needs at least one regressor", ("model", "regressors"))
        self.x.extend(section.controls, design, "controls")
        self.z = self._instruments(section)
        self.exogenous = {i: self.z.names.index(name) for i, name in enumerate(self.x.names) if name in self.z.names}
        blocks = suspect_blocks(
            section.suspect, lambda term: self.suspect.add_listed(term, design, ("model", "suspect"))
        )
        if both := set(self.suspect.names) & set(self.z.names):
            raise DesignError(f"`{min(both)}` is both valid and suspect; keep it in one list", ("model", "suspect"))
        self.targets = self._targets(section, reported)
        spec = Specification(
            self.x.names,
            self.targets.focus,
            self.row_rule.n,
            len(self.z.names),
            terms=self.x.terms,
            blocks=blocks,
            constant=self.x.names.index("const") if "const" in self.x.names else None,
            endogenous=len(self.x.names) - len(self.exogenous) if section.instruments else 0,
            outcome=tuple(map(str, (section.outcome, section.keep, section.absorb, section.weights))),
        )
        self.spec = self._completed(spec, self.x.plain_names[:reported])

    def _targets(self, section: ModelSection, reported: int) -> Targets:
        names, plain, study = self.x.names[:reported], self.x.plain_names[:reported], self.setting.targets
        if study is None:
            truth = None if self.setting.on_data else self._truth(section.truth, reported)
            return replace(Targets.read(section, self.design, names, self._symbols(reported), truth), keys=plain)
        if foreign := [name for name in plain if name not in study.keys]:
            raise DesignError(
                f"`{foreign[0]}` is not among the study's regressors ({', '.join(study.shared)}); add it there, or list it "
                "under `controls`",
                ("model", "regressors"),
            )
        return study

    def _outcome(self, source: str | None) -> Node:
        with at("model", "outcome"):
            node = self.design.expression(source)
            if node.size != 1 or not node.random or node.use == "labels":
                raise DesignError(f"the outcome must be a random scalar, and `{source}` is {describe(node.shape)}")
        return node

    def _instruments(self, section: ModelSection) -> TermList:
        z = TermList(has_constant=bool(section.absorb) or 1 in (*(section.instruments or ()), *section.controls))
        z.extend(section.instruments or [], self.design, "instruments")
        z.extend([term for term in section.controls if str(term).strip() not in z.terms], self.design, "controls")
        return z

    def _truth(self, source: object, reported: int) -> Node:
        if source is None:
            raise DesignError("the key `truth` is missing; add the regressors' true coefficients", ("model",))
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

    @property
    def valid_nodes(self) -> list[Node]:
        """Everything that is observed, apart from the suspect instruments."""
        weights = [] if self.row_rule.weights is None else [self.row_rule.weights]
        return [self.y, *self.x.nodes, *self.z.nodes, *self.variables.values(), *weights]

    @property
    def observed(self) -> list[Node]:
        return [*self.valid_nodes, *self.suspect.nodes]

    def written_terms(self) -> Sequence[tuple[Sequence[str], Node]]:
        listed = [
            ([columns.names[i] for i in places], node)
            for columns in (self.x, self.z, self.suspect)
            for places, node in zip(columns.terms.values(), columns.nodes, strict=True)
        ]
        return [([self._outcome_name], self.y), *(([name], node) for name, node in self.variables.items()), *listed]

    def left_out(self) -> list[str]:
        instruments = leaves(self.z.nodes)
        bases = any(node.function and node.function.across_sample for node in walk(self.z.nodes))
        alone = {node for draw in self.design.draws if len(draw.variables) == 1 for node in draw.variables.values()}
        found = []
        for (term, columns), node in zip(self.x.terms.items(), self.x.nodes, strict=True):
            own_draw = node in alone and len(leaves([node])) == 1 and not leaves([node]) & instruments
            if (own_draw or not (node.random or bases)) and not set(columns) <= set(self.exogenous):
                found.append(term)
        return found

    @cached_property
    def outcome_form(self) -> LinearForm | None:
        """The outcome as a mixture of a few, when no axis reaches the regressors or the weights."""
        form = linear_form(self.y) if self.y.axes and not self.y.shape else None
        transformed = self.row_rule.effects or self.row_rule.weights
        shared = not transformed and not any(node.axes for node in (*self.x.nodes, *self.variables.values()))
        return form if form and shared and sum(node.size for node in form.basis) <= _MOST_PARTS else None

    def sample(self, given: Mapping[Node, Array], seeds: Array, suspect: Sequence[Node] | None = None) -> Sample:
        """`suspect` can be the basis that the suspect instruments are made from, in their place."""
        form, row_rule, suspect = self.outcome_form, self.row_rule, self.suspect.nodes if suspect is None else suspect
        nodes = [*self.valid_nodes, *suspect, *(form.basis if form else ())]
        values = dict(zip(nodes, map(row_rule.used, evaluate(nodes, given)), strict=True))

        def columns(some: Sequence[Node]) -> Array:
            return as_columns([values[node] for node in some], len(seeds), row_rule.n)

        variables = {name: columns([node])[..., 0] for name, node in self.variables.items()}
        y, x, z = columns([self.y])[..., 0], columns(self.x.nodes), columns(self.z.nodes)
        sample = Sample(y, x, z, columns(suspect), self.exogenous, variables, row_rule.used_dependence, seeds)
        if form:
            loadings = form.loadings({node: value for node, value in given.items() if not node.random})[:, 0]
            parts = join_columns([columns(form.basis), np.ones((row_rule.n, 1))])[0]
            sample.y_mixture = Mixture(loadings, np.moveaxis(parts[..., : loadings.shape[-1]], -1, 0))
        if row_rule.effects is None and row_rule.weights is None:
            return sample
        weights = None if row_rule.weights is None else columns([row_rule.weights])[..., 0]
        return sample.transformed(Transform(row_rule.effects, weights), row_rule.absorbed)


def _without_constant(section: ModelSection) -> ModelSection:
    if 1 in section.regressors:
        rest = ", ".join(str(term) for term in section.regressors if term != 1)
        raise DesignError(
            f"the effects absorb the constant; write `regressors: [{rest}]` beside `absorb`", ("model", "absorb")
        )
    lists = {key: getattr(section, key) for key in ("controls", "instruments") if getattr(section, key)}
    return section.model_copy(update={key: [term for term in terms if term != 1] for key, terms in lists.items()})
