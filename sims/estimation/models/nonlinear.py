"""A model with `coefficients`, and `moments` or an `objective` in them."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import groupby

import numpy as np

from dgp.derivatives import Differentiator, product
from dgp.errors import DesignError, Place, at
from dgp.expressions import element
from dgp.functions import FUNCTIONS, OPERATORS, describe
from dgp.graph import Node, call, depending_on, evaluate, literal, walk
from dgp.missing import ZERO_TIMES
from dgp.rewriting import vector_last, without_repeats
from dgp.scope import Definition
from dgp.syntax import Mentions, parsed_form
from estimators.models.moments import Observations
from estimators.models.rows import Rows
from estimators.numerics.linalg import Array, finite
from sims.config.schema import ModelSection
from sims.estimation.models.coefficients import Coefficient, read_coefficients, space_of
from sims.estimation.models.jumps import has_jumps
from sims.estimation.models.model import Model, Setting, suspect_blocks
from sims.estimation.models.nonlinear_sample import NonlinearSample
from sims.estimation.models.program import Program, gradient_terms, stacked
from sims.estimation.models.targets import Targets
from sims.estimation.models.terms import Column, places_by_term
from sims.estimation.specification import Form, Specification

_JUMPS = {
    "moments": "these moments jump as a coefficient moves, as a quantile's do, so they have no Jacobian to search or to "
    "give errors with. Smooth the step, as in normal_cdf((q - y) / h) for y < q, or for one coefficient use many_iv alone",
    "objective": "the slope of this loss jumps as a coefficient moves, as that of abs(r) does, so it has no Hessian to search "
    "or to give errors with. Smooth the kink, as in sqrt(r**2 + h**2)",
}


class NonlinearModel(Model):
    """E[g(data, θ)] = 0, or θ minimises the mean of a loss. `leaves` maps each coefficient's leaf to its place in θ."""

    def __init__(self, section: ModelSection, setting: Setting) -> None:
        super().__init__(section, setting)
        self.coefficients = read_coefficients(section.coefficients, setting)
        self.space = space_of(self.coefficients)
        self.leaves = {term.node: term.start for term in stacked(each.leaf for each in self.coefficients)}
        self._texts: list[str] = []
        with self.design.with_own_names():
            self._define(section.equations)
            self._valid, self._blocks, written, loss = self._read_terms(section)
        *self._written, self._written_loss = without_repeats([*map(vector_last, written), loss or literal(0.0)])
        self._terms = stacked(self._weighted(node) for node in self._written)
        self._loss = self._weighted(self._written_loss)
        self._programs: dict[tuple[int, ...], Program] = {}
        self.count, self.has_loss = sum(node.size for node in written), loss is not None
        self._check_coefficients()
        self.offered = _columns(self._shared)

    def _define(self, equations: Mapping[str, object]) -> None:
        def leaf(each: Coefficient) -> Definition:
            return Definition([each.name], ("model", "coefficients", each.name), lambda: {each.name: each.leaf})

        written = {name: source for name, source in equations.items() if source is not None}
        definitions = [*map(leaf, self.coefficients), *self.design.definitions(("model", "equations"), written)]
        taken = "a column of the data" if self.setting.on_data else "an axis, a parameter or a variable of the data"
        self.design.scope.define(definitions, f"{taken}, or a coefficient", count_as_use=True)

    def _term(self, source: object) -> Node:
        node = self.row_rule.term(source)
        if len(node.shape) > 1 or not node.random or node.use == "labels":
            raise DesignError(f"`{source}` must be a scalar or a vector that depends on the data")
        Differentiator(self.leaves).of(node)
        self._texts.append(str(source))
        return node

    def _read_terms(self, section: ModelSection) -> tuple[int, dict[str, tuple[int, ...]], list[Node], Node | None]:
        """The number of valid moments, the suspect blocks, all the moments, and the objective."""
        nodes, loss = [], None
        for i, source in enumerate(section.moments):
            with at("model", "moments", i):
                nodes.append(self._term(source))
        valid = sum(node.size for node in nodes)

        def add(source: object, place: Place) -> range:
            start = sum(node.size for node in nodes) - valid
            with at(*place):
                nodes.append(self._term(source))
            return range(start, start + nodes[-1].size)

        blocks = {name: tuple(places) for name, places in suspect_blocks(section.suspect, add).items()}
        if section.objective is not None:
            with at("model", "objective"):
                if (loss := self._term(section.objective)).shape:
                    raise DesignError(f"the objective is one observation's loss, a scalar, not {describe(loss.shape)}")
        return valid, blocks, nodes, loss

    def _weighted(self, node: Node) -> Node:
        return node if self.row_rule.weights is None else product(node, self.row_rule.weights)

    def _whole_programs(self) -> dict[str, Program]:
        found = {"moments": self.program(tuple(range(self.count)))} if self.count else {}
        return found | ({"objective": self.score_program} if self.has_loss else {})

    def _check_coefficients(self) -> None:
        for key, program in self._whole_programs().items():
            places = [range(slope.direction.start, slope.direction.stop) for slope in program.slopes]
            used = {
                j
                for some in places + [range(t.start, t.places.stop) for t in program.terms if program.loss]
                for j in some
            }
            for each in self.coefficients:
                place, start = ("model", "coefficients", each.name), self.leaves[each.leaf]
                if unused := [name for j, name in enumerate(each.names, start) if j not in used]:
                    in_steps = each.leaf in set(walk(term.node for term in program.terms)) and len(unused) == len(
                        each.names
                    )
                    if in_steps and key == "moments" and program.size == 1:
                        continue  # `check` refuses this, unless the methods need no derivatives
                    what = "no moment depends" if key == "moments" else "the objective does not depend"
                    raise DesignError(
                        _JUMPS[key] if in_steps else f"{what} on `{unused[0]}`; use it, or remove it", place
                    )
                if not (each.can_start or program.is_linear):
                    raise DesignError(
                        "the model is not linear, so its search needs a `start` or `bounds` here; add one", place
                    )

    @cached_property
    def _shared(self) -> list[Coefficient]:
        """The coefficients that the focus names or, without one, those that have a truth; failing that, all."""
        focus, mentioned = self.section.focus, Mentions()
        if focus is None:
            return [each for each in self.coefficients if each.truth] or self.coefficients
        with at("model", "focus"):
            for item in focus if isinstance(focus, list) else [focus]:
                mentioned.add(str(item))
        return [each for each in self.coefficients if each.name in mentioned.numbers] or self.coefficients

    def truth(self) -> Node | None:
        if not any(each.truth for each in self._shared):
            return None
        parts = []
        for each in self._shared:
            if each.truth is None:
                place = ("model", "coefficients", each.name)
                raise DesignError(
                    "the focus covers this coefficient, so it needs a `truth`; add it, or set `focus`", place
                )
            parts.append(product(each.truth, literal(np.ones(each.leaf.shape))))
        return call(FUNCTIONS["concat"], parts)

    def specify(self, targets: Targets) -> None:
        columns = _columns(self.coefficients)
        if lacking := [targets.shared[place].name for place in targets.uses if targets.shared[place] not in columns]:
            raise DesignError(
                f"the focus needs `{lacking[0]}`, which this model lacks; keep that coefficient, narrow `focus`, or "
                "give this model a `focus` of its own",
                ("model", "coefficients"),
            )
        forms: list[Form] = ["moments"] if self.count else []
        forms += ["objective"] if self.has_loss else []
        names, rows = [column.name for column in columns], self.row_rule.rows
        bounded = bool(np.isfinite(self.space.high - self.space.low).any())
        spec = Specification(
            names,
            targets.focus,
            rows,
            self._valid,
            terms=places_by_term(columns),
            blocks=self._blocks,
            forms=tuple(forms),
            bounded=bounded,
            outcome=tuple(map(parsed_form, (self.section.keep, self.section.weights))),
            is_weighted=self.row_rule.weights is not None,
        )
        self.spec = self._joined(spec, targets, columns)

    def program(self, columns: tuple[int, ...]) -> Program:
        """The program of these moments, numbered through the valid and then the suspect ones."""
        if columns not in self._programs:
            owners = [(term, j) for term in self._terms for j in range(term.node.size)]
            nodes = []
            for term, run in groupby((owners[column] for column in columns), key=lambda owner: owner[0]):
                parts = [j for _, j in run]
                nodes += [term.node] if len(parts) == term.node.size else [element(term.node, j) for j in parts]
            self._programs[columns] = Program(stacked(nodes), len(columns), self.leaves)
        return self._programs[columns]

    @cached_property
    def stages(self) -> list[Program]:
        """Exactly identified valid moments as steps that can be solved in turn, as those of a two-step estimator can."""
        terms = [term.node for term in self._terms if term.start < self._valid]
        unsolved, found = list(self.leaves), []
        while terms:
            needs = {node: set(walk([node])) & set(unsolved) for node in terms}
            for leaves in [*sorted(needs.values(), key=len), set(unsolved)]:
                stage = [node for node in terms if needs[node] <= leaves]
                if (count := sum(node.size for node in stage)) == sum(leaf.size for leaf in leaves):
                    break
            places = {term.node: term.start for term in stacked(leaf for leaf in unsolved if leaf in leaves)}
            found.append(Program(stacked(stage), count, places))
            terms, unsolved = (
                [node for node in terms if node not in stage],
                [leaf for leaf in unsolved if leaf not in leaves],
            )
        return found

    @cached_property
    def score_program(self) -> Program:
        gradient = gradient_terms(self._loss, Differentiator(self.leaves))
        return Program(gradient, len(self.space.low), self.leaves, self._loss)

    @property
    def roots(self) -> list[Node]:
        """The weighted moments and the weighted objective."""
        return [*(term.node for term in self._terms), self._loss]

    @property
    def terms(self) -> list[tuple[str, Node]]:
        written = [*self._written, self._written_loss] if self.has_loss else self._written
        return [*zip(self._texts, written, strict=True), *self.variables.items()]

    @cached_property
    def _varying(self) -> set[Node]:
        return depending_on(self.leaves, self.roots)

    def _factored(self, node: Node) -> tuple[Node, Node]:
        """A moment as a residual times an instrument, which no coefficient reaches."""
        factor = literal(1.0) if self.row_rule.weights is None else call(FUNCTIONS["sqrt"], [self.row_rule.weights])
        while (
            node.function in (OPERATORS["Mult"], ZERO_TIMES)
            and len(inner := [each for each in node.arguments if each in self._varying]) == 1
        ):
            factor, node = product(factor, node.arguments[inner[0] is node.arguments[0]]), inner[0]
        return node, factor

    def instruments(self, columns: tuple[int, ...]) -> list[Node] | None:
        """The instruments z, if each of these moments, which make whole terms, is z times one and the same residual."""
        pairs = [
            self._factored(node) for node, term in zip(self._written, self._terms, strict=True) if term.start in columns
        ]
        residual, *others = {residual for residual, _ in pairs}
        return None if others or residual.shape else [factor for _, factor in pairs]

    @cached_property
    def runs_along_rows(self) -> bool:
        """Whether a coefficient passes through a lag, so that rows which are not kept are needed too."""
        return any(node.function and (node.function.grouped or node.function.across_sample) for node in self._varying)

    @property
    def rows_are_exchangeable(self) -> bool:
        return super().rows_are_exchangeable and not self.runs_along_rows

    @property
    def observed(self) -> list[Node]:
        edge = [node for node in walk(self.roots, self._varying.__contains__) if node not in self._varying]
        return [node for node in dict.fromkeys([*edge, *self.variables.values()]) if node.random or node.axes]

    @property
    def width(self) -> int:
        return max(program.count for program in self._whole_programs().values()) * 3

    def sample(self, given: Mapping[Node, Array], seeds: Array, rows: Rows) -> NonlinearSample:
        values = evaluate(self.observed, given)
        data = dict(zip(self.observed, values if self.runs_along_rows else map(rows.take, values), strict=True))
        return NonlinearSample(self, data, rows, seeds)

    def check(self, sample: Observations, needs_derivatives: bool) -> None:
        assert isinstance(sample, NonlinearSample)
        needs_derivatives |= len(self.space.low) > 1
        if needs_derivatives and self.count and not self._whole_programs()["moments"].slopes:
            raise DesignError(_JUMPS["moments"], ("model", "moments"))
        start, first = self.space.starts[0], np.zeros(1, dtype=int)
        for key, program in self._whole_programs().items() if not sample.not_finite().ravel()[0] else ():
            function = sample.function(program)
            point = function.at(first, start[None])
            told = [each.name for each in self.coefficients if each.start is not None]
            if len(told) == len(self.coefficients) and not (finite(point.scores, 3) and finite(point.jacobian(), 3)):
                what = "moments or their derivatives are" if key == "moments" else "objective's derivatives are"
                place = ("model", "coefficients", told[0], "start")
                raise DesignError(f"the {what} not finite at the start of {', '.join(told)}; start elsewhere", place)
            if needs_derivatives and has_jumps(function, start):
                raise DesignError(_JUMPS[key], ("model", key))


def _columns(coefficients: Sequence[Coefficient]) -> list[Column]:
    return [Column(name, name, each.name, each.leaf, j) for each in coefficients for j, name in enumerate(each.names)]
