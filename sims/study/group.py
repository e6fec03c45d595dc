"""A group: the cells of a study that share every shape and estimator option, and so can be simulated together."""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from dgp.design import Design
from dgp.errors import DesignError, Place, suggest
from estimators.linalg import Array
from runners.tally import Tally
from sims.config.loading import Study
from sims.estimation.lineup import blaming
from sims.plugins import Plugins, expression_functions
from sims.study.measure import Measure, Traits
from sims.study.measuring import resolve_measures
from sims.study.outcome import Outcome

Key = tuple[str, ...]


@dataclass(frozen=True)
class Row:
    """One line of the summary for each cell. `index` is the target's place, or None for the whole vector."""

    estimator: str
    target: str
    index: int | None
    measure: Measure
    key: Key


class Group:
    """`fixed` names the axes that are constant in `cells`. `path` says how the group is computed, and why."""

    path: str
    rows: list[Row]

    def __init__(self, study: Study, cells: Array, fixed: Iterable[str], plugins: Plugins) -> None:
        self.study, self.cells, self.plugins, grid = study, cells, plugins, study.grid
        self.fixed = {name: value for name, value in grid.cell(cells[0]).items() if name in fixed}
        former = study.source.former_names
        self.design = Design(
            self.fixed,
            {name: grid.column(name, cells) for name in grid.values if name not in self.fixed},
            {name: {*grid.values[name], *former} for name, value in self.fixed.items() if isinstance(value, str)},
            lambda cell: grid.describe(cells[cell]),
            expression_functions(plugins),
        )

    def simulate(self, block: int, count: int) -> Tally:
        """The first `count` replications of a block, in every cell."""
        raise NotImplementedError

    def rehearse(self) -> None:
        """Run a little, so that whatever cannot be computed is refused before the study starts."""
        raise NotImplementedError

    @property
    def cost(self) -> float:
        """A rough weight of one replication, for the progress bar."""
        raise NotImplementedError

    def plan_rows(
        self, estimators: Mapping[str, Traits], targets: Sequence[str], whole: str, default: list[str]
    ) -> None:
        report = self.study.config.report
        for key, names in (
            ("baseline", [report.baseline] if report.baseline else []),
            ("keep_draws", report.keep_draws),
        ):
            for name in names:
                if name not in estimators:
                    raise DesignError(f"unknown estimator `{name}`. {suggest(name, estimators)}", ("report", key))
        wanted = report.measures or default + ["relative_mse"] * bool(report.baseline)
        measures = self.measures = resolve_measures(wanted, self.design, self.plugins, estimators, report.baseline)
        self.rows = []
        for estimator, traits in estimators.items():
            for measure in (each for each in measures if each.applies_to(estimator, traits)):
                owner = next(other for other in measures if other.shares_tally_with(measure))
                places: list[tuple[int | None, str]] = (
                    list(enumerate(targets)) if measure.by_target else [(None, whole)]
                )
                self.rows += [
                    Row(estimator, target, i, measure, ("measure", estimator, target, owner.name))
                    for i, target in places
                ]

    def measures_need(self, *what: str) -> bool:
        return any(row.measure.kind.needs in what for row in self.rows)

    def hints(self) -> list[tuple[Place, str]]:
        """What is allowed, but probably not meant."""
        return list(self.design.hints)

    @cached_property
    def tallied(self) -> dict[Key, Row]:
        return {row.key: row for row in self.rows}

    def features(
        self, outcomes: Mapping[str, Outcome], estimator: str, keys: Container[Key] | None = None
    ) -> Iterator[tuple[Key, list[Array]]]:
        """Arrays (cells or 1, features, replications) for each of the estimator's tallies."""
        own = outcomes[estimator]
        base = outcomes[self.study.config.report.baseline or estimator]
        with blaming(estimator):
            for key, row in self.tallied.items():
                if row.estimator == estimator and (keys is None or key in keys):
                    yield key, row.measure.features(own, base, row.index)
