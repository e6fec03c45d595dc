"""A group: the cells of a study that share every shape and estimator option, and so can be simulated together."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from dgp.data import DataRows
from dgp.design import Design
from dgp.errors import DesignError, Place, suggest
from estimators.failures import Note, Unavailable
from estimators.numerics.linalg import Array
from runners.tally import Record, Tally
from sims.config.loading import LoadedStudy
from sims.estimation.estimator_set import EstimatorSet, blaming
from sims.plugins import Plugins, expression_functions
from sims.study.measure import Measure, Traits
from sims.study.measuring import diagnostic_measure, limited_to, resolve_measures
from sims.study.outcome import Outcome

#: A larger summary keeps no sums by fold, which take many times the memory of the rest.
MOST_FOLDED_ROWS = 20_000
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
    """Cells that are simulated together.

    `fixed` names the axes that are constant in `cells`. `data` are the rows of `dgp.data`.
    `path` says how the group is computed, and why.
    """

    path: str
    rows: list[Row]
    estimator_set: EstimatorSet
    diagnostics: Mapping[str, Sequence[str]] = {}

    def __init__(
        self, study: LoadedStudy, cells: Array, fixed: Iterable[str], plugins: Plugins, data: DataRows | None
    ) -> None:
        self.study, self.cells, self.plugins, self.data, grid = study, cells, plugins, data, study.grid
        self.fixed = {name: value for name, value in grid.cell(cells[0]).items() if name in fixed}
        former = study.source.former_names
        self.design = Design(
            self.fixed,
            {name: grid.column(name, cells) for name in grid.values if name not in self.fixed},
            {name: {*grid.values[name], *former} for name, value in self.fixed.items() if isinstance(value, str)},
            lambda cell: grid.describe(cells[cell]),
            expression_functions(plugins),
        )

    def simulate(self, block: int, count: int, wanted: Collection[Key] | None = None) -> Tally:
        """The tally of the first `count` replications of a block, in every cell, for all `entries` or those wanted."""
        raise NotImplementedError

    def rehearse(self) -> None:
        """Run a little, so that whatever cannot be computed is refused before the study starts."""
        raise NotImplementedError

    @property
    def cost(self) -> float:
        """A rough weight of one replication, for the progress bar."""
        raise NotImplementedError

    def plan_rows(
        self,
        estimators: Mapping[str, Traits],
        targets: Sequence[str],
        whole: str,
        default: Sequence[str],
        relative: object,
    ) -> None:
        """Resolve the measures, and set `rows`: one for each estimator, measure that applies to it, and target.

        `whole` names all the targets together. `default` lists the measures of a study that names none, and
        a baseline adds the `relative` one.
        """
        report = self.study.config.report
        for key, names in (
            ("baseline", [report.baseline] if report.baseline else []),
            ("keep_draws", report.keep_draws),
        ):
            for name in names:
                if name not in estimators:
                    raise DesignError(f"unknown estimator `{name}`. {suggest(name, estimators)}", ("report", key))
        wanted = report.measures or [*default, *[relative] * bool(report.baseline)]
        measures = self.measures = resolve_measures(wanted, self.design, self.plugins, estimators, self.study)
        self.rows, self.estimators, self._whole = [], estimators, whole
        for estimator, traits in estimators.items():
            for measure in (each for each in measures if each.applies_to(estimator, traits)):
                owner = next(other for other in measures if other.shares_tally_with(measure))
                involved = [traits, *([estimators[measure.against]] if measure.against else [])]
                self.rows += [
                    Row(estimator, target, i, measure, ("measure", estimator, target, owner.name))
                    for i, target in measure.targets(targets, whole, traits)
                    if not any(measure.is_blank(i, each) for each in involved)
                ]

    def found_diagnostics(self) -> Mapping[str, Sequence[str]]:
        """Estimator → the names of the numbers that it returns beside its estimates."""
        return {}

    def add_diagnostics(self, diagnostics: Mapping[str, Sequence[str]]) -> None:
        """Add a row for the mean of each diagnostic, given as estimator → the names of its diagnostics."""
        self.diagnostics = diagnostics
        for estimator, name in ((estimator, name) for estimator, names in diagnostics.items() for name in names):
            if any(measure.name == name for measure in self.measures):
                raise DesignError(
                    f"its diagnostic `{name}` has a measure's name; rename one", ("estimators", estimator)
                )
            key = "measure", estimator, self._whole, name
            self.rows.append(Row(estimator, self._whole, None, diagnostic_measure(name, estimator), key))

    def model_store_key(self, name: str) -> object:
        """What decides an estimator's numbers besides the data and its own options."""
        return None

    def hints(self) -> list[tuple[Place, str]]:
        """What is allowed, but probably not meant."""
        return list(self.design.hints)

    @cached_property
    def tallied(self) -> dict[Key, Row]:
        return {row.key: row for row in self.rows}

    @cached_property
    def entries(self) -> list[Key]:
        """What can be computed and stored on its own: each tally, and each estimator's notes and kept draws."""
        kept = [("draws", name) for name in self.study.config.report.keep_draws]
        return [*self.tallied, *(("note", name) for name in self.estimators), *kept]

    def witness_of(self, entry: Key) -> Key | None:
        """What `simulate` can also give, to show changes that the entry's own tally would hide, as a share does."""
        return None

    @property
    def keeps_folds(self) -> bool:
        return len(self.rows) * self.study.grid.size <= MOST_FOLDED_ROWS

    def record(self, key: Key, features: Sequence[Array], start: int) -> Record:
        """What the tally `key` keeps of some replications, of which the first has the number `start`."""
        return self.tallied[key].measure.statistic.record(features, start if self.keeps_folds else None)

    def features(self, outcome_of: Callable[[str], Outcome], key: Key) -> list[Array]:
        """The features (cells or 1, features, replications) of the tally `key`, from the estimators' outcomes."""
        row = self.tallied[key]
        with blaming(row.estimator):
            try:
                return self._features(outcome_of, row)
            except Unavailable as error:
                self._check_baseline(outcome_of, row)
                raise Unavailable(f"{error}{self._without_the_unable(outcome_of, row.measure)}") from None

    def _features(self, outcome_of: Callable[[str], Outcome], row: Row) -> list[Array]:
        baseline = outcome_of(row.measure.against or row.estimator)
        return row.measure.features(outcome_of(row.estimator), baseline, row.index)

    def _check_baseline(self, outcome_of: Callable[[str], Outcome], row: Row) -> None:
        """No choice of estimators mends a relative measure that the baseline cannot give."""
        if not (baseline := row.measure.against):
            return
        try:
            self._features(outcome_of, replace(row, estimator=baseline))
        except Unavailable as error:
            message = f"`{baseline}` cannot give {row.measure.name}: {error}. Or choose another baseline"
            raise DesignError(message, ("report", "baseline")) from None

    def _without_the_unable(self, outcome_of: Callable[[str], Outcome], measure: Measure) -> str:
        """A further remedy, if some estimators can give this measure: its entry, limited to those."""
        rows, unable = [row for row in self.rows if row.measure is measure], set()
        for row in rows:
            try:
                self._features(outcome_of, row)
            except Unavailable:
                unable.add(row.estimator)
        able = list(dict.fromkeys(row.estimator for row in rows if row.estimator not in unable))
        listed = self.study.config.report.measures
        if not (able and listed and measure in self.measures):
            return ""
        entry = limited_to(listed[self.measures.index(measure)], able)
        return f". Or take `{measure.name}` of the others alone: under `report.measures`, write it as {entry}"


def note_key(estimator: str, note: Note, source: Key = ()) -> Key:
    """The key under which an estimator's failure or warning is tallied.

    `source` is the entry that made the note, where that is not the estimate itself.
    """
    return "note", estimator, "failure" if note.fatal else "warning", note.message, *source
