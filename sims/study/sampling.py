"""Groups whose replications are samples, and the plain batched path."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import cache, cached_property, partial, reduce
from math import prod
from typing import Any

import numpy as np

from dgp.data import DataRows
from dgp.errors import DesignError, Hint, Place, at
from dgp.graph import Node, walk
from dgp.rows import check_sample_size, row_definitions
from estimators.failures import Note
from estimators.models.moments import Observations
from estimators.numerics.linalg import Array, finite
from estimators.numerics.normals import QuickNormals
from runners.memory import shortage
from runners.streams import stream
from runners.tally import Draws, Events, Tally, join_cells
from sims.config.loading import LoadedStudy
from sims.estimation.estimation import Estimation
from sims.estimation.estimator_set import blaming
from sims.estimation.member_fits import numbers_held
from sims.estimation.models.batches import Batch, batches, drawn_rows
from sims.estimation.models.building import Models
from sims.estimation.models.hints import model_hints
from sims.estimation.models.model import Setting
from sims.estimation.plugin_calls import recording
from sims.estimation.resolving import without_emptied
from sims.plugins import Plugins
from sims.study.dependence import ignoring_dependence
from sims.study.group import Group, Key, note_key
from sims.study.measure import Traits
from sims.study.outcome import SampleOutcome

#: Numbers in the arrays of one slice of a block. Larger slices cost memory, and smaller ones Python's overhead.
SLICE_VALUES = 4_000_000
#: Replications in which an estimator may fail before its diagnostics have been seen.
_PROBES = 20
#: Rows, over all samples, on which the errors are compared with those that allow for dependence.
_PROBED_ROWS = 20_000
#: The default measures, and the one that a baseline adds.
_WITH_MOMENTS = ["bias", "sd", "rmse"], "relative_mse"
_WITHOUT_MOMENTS = ["median_bias", "iqr", "median_absolute_error"], {"measure": "relative_truncated_mse", "at": "auto"}
DRAW_COLUMNS = ("estimate", "truth", "standard_error", "lower", "upper", "weight", "covers")

Observed = dict[Key, list[Any]]


class SampleGroup(Group):
    """A group whose replications are samples of its `dgp`, on which its `models` are fitted."""

    outcome = SampleOutcome

    def __init__(
        self, study: LoadedStudy, cells: Array, fixed: Iterable[str], plugins: Plugins, data: DataRows | None
    ) -> None:
        super().__init__(study, cells, fixed, plugins, data)
        config = study.config
        assert config.dgp
        draws = {key: draw.model_dump(exclude_unset=True) for key, draw in config.dgp.draws.items()}
        n = prod(data.shape) if data and config.dgp.n is None and "n" not in self.fixed else config.dgp.n
        rows = [*row_definitions(self.design, n, config.dgp.groups, len(draws))]
        rows += [data.definition(self.design)] if data else []
        self.design.define(("dgp",), config.dgp.parameters, draws, config.dgp.equations, rows)
        self.n = self.design.n
        setting = Setting(self.design, level=config.report.confidence)
        section = without_emptied(config.estimators, study.source.emptied, self.design, plugins)
        self.models = Models(study.source.data["model"], section, setting, plugins, self._probe)
        self.models.specify()
        self.estimator_set, self.targets = self.models.estimator_set, self.models.targets
        self._check_sizes()
        self.plan_measures(self.estimator_set.lacks_moments)
        if lacking := shortage(self._candidates_numbers):
            raise DesignError(
                f"the candidates' fits to one sample {lacking}; make fewer terms optional", ("estimators",)
            )
        self.path = "plain"

    def plan_measures(self, without_moments: bool) -> None:
        """A study that names no measure gets means, or else their kin that exist `without_moments`.

        It keeps the means that one of its exhibits or checks names.
        """
        default, relative = _WITHOUT_MOMENTS if without_moments else _WITH_MOMENTS
        if without_moments:
            report, (means, ratio) = self.study.config.report, _WITH_MOMENTS
            queries = [*report.tables.values(), *report.figures.values(), *report.claims, *report.published]
            named = set[str]().union(*(query.measures_named() for query in queries))
            default = [*default, *(each for each in (*means, *[ratio] * bool(report.baseline)) if each in named)]
        estimators = {name: self._traits(name) for name in self.estimator_set.shown}
        self.plan_rows(estimators, self.targets.names, self.targets.whole, default, relative)
        self._check_truth()
        self._check_kept_draws()

    def _check_truth(self) -> None:
        if self.targets.truth is None and (needing := [each.name for each in self.measures if each.reads_truth]):
            raise DesignError(
                f"the key `truth` is missing, which `{needing[0]}` needs; add the true coefficients, or list under "
                "`report.measures` only measures that need none, such as mean_estimate, sd and interval_length",
                ("model",),
            )

    def _some_cells(self) -> Array:
        return np.unique(np.linspace(0, len(self.cells) - 1, 4).round().astype(int))

    def _probe(self, samples: int) -> dict[Node, Array]:
        return self.design.axes(self._some_cells()) | next(self.slices(0, samples, samples))[0]

    @cached_property
    def width(self) -> int:
        """Numbers per observation while a sample is made and fitted."""
        nodes = [*self.models.observed, *(draw.standard for draw in self.design.draws)]
        return sum(node.size for node in walk(nodes) if node.random) + sum(model.width for model in self.models.used)

    @cached_property
    def _candidates_numbers(self) -> int:
        """How many numbers the fits of the candidates of `optional` hold, for one sample."""
        with_errors = {row.estimator for row in self.rows if row.measure.needs != "estimates"}
        with_errors |= set(self.study.config.report.keep_draws)
        return sum(numbers_held(self.estimator_set, name, name in with_errors) for name in self.estimators)

    @property
    def cost(self) -> float:
        return len(self.cells) * (self.n + 100)

    def _check_sizes(self) -> None:
        place = ("grid", "n") if "n" in self.fixed else ("dgp", "n")
        with at(*place):
            check_sample_size(self.n, self.width)
        for name in (name for name, method in self.estimator_set.methods.items() if not method.members):
            spec = self.estimator_set.spec_of(name)
            with blaming(name):
                terms = self.estimator_set.methods[name].terms(spec)
            with at("estimators", name):
                check_sample_size(self.n, terms)
            if (size := len(spec.columns) + spec.rows.absorbed) >= spec.rows.n:
                raise DesignError(f"{size} coefficients need more than {spec.rows.n} observations; raise n", place)
            moments = (
                len(spec.columns)
                + max(self.estimator_set.overidentification(name), 0)
                * self.estimator_set.methods[name].needs.instruments
            )
            # A matrix of the moments' cross-products, its factor and its inverse.
            if lacking := shortage(3 * moments**2):
                raise DesignError(f"the matrices of {moments:,} moments {lacking}; use fewer", ("estimators", name))
            if spec.rows.units < min(moments, spec.rows.n):
                message = f"{spec.rows.units} clusters are too few for the covariance of {moments} moments in `{name}`; add some"
                raise DesignError(message, (*spec.place, "cluster"))

    def _check_kept_draws(self) -> None:
        """Quantiles and `keep_draws` hold every replication of every cell, and twice while blocks are merged."""
        config = self.study.config
        quantiles = len({row.key for row in self.rows if row.measure.statistic.keeps_draws})
        kept = len(config.report.keep_draws) * len(self.targets.names) * len(DRAW_COLUMNS)
        numbers = config.replications * (kept * self.study.grid.size + quantiles * len(self.cells))
        if lacking := shortage(2 * numbers):
            raise DesignError(
                f"the draws that quantiles and `keep_draws` hold {lacking}; lower this, thin the grid, or do without them",
                ("replications",),
            )

    def _traits(self, name: str) -> Traits:
        estimators, targets = self.estimator_set, self.targets
        tests_moments = estimators.methods[name].offers.j and estimators.overidentification(name) > 0
        unknown, blank = sorted(estimators.unknown([name])), np.zeros(len(targets.names), dtype=bool)
        if unknown and targets.focus.function:
            blank[:] = bool(set(unknown) & set(targets.uses))
        elif unknown:
            blank[:] = targets.focus.gradient(np.zeros(len(targets.shared)))[:, unknown].any(axis=1)
        has_loss = not (blank if targets.loss is None else targets.loss[blank]).any()
        return Traits(estimators.member_labels(name), tests_moments, np.flatnonzero(blank).tolist(), has_loss)

    def hints(self) -> list[tuple[Place, str]]:
        first_sample = cache(lambda: self.design.axes(slice(1)) | next(self.slices(0, 1, 1))[0])
        hints, models = [*super().hints(), *model_hints(self.models, first_sample)], self.models
        hints += [(("dgp", "data"), note.removesuffix(".")) for note in (self.data.notes if self.data else ())]
        # Enough samples to tell how large errors should be, but no more than the study itself has.
        enough = min(-(-_PROBED_ROWS // self.n), 250, max(1, SLICE_VALUES // (self.n * self.width)))
        count = min(enough, self.study.config.replications)
        if blind := ignoring_dependence(models, partial(self._probes, count), count < enough):
            whose = f"the errors of {', '.join(blind)} ignore some or all of that"
            remedy = "If that is not meant, set a `cluster` or `hac` that reaches as far"
            hints.append((("model",), Hint(f"the rows of the data are dependent, but {whose}. {remedy}")))
        return hints

    def _probes(self, count: int) -> Iterator[Estimation]:
        """So many samples, in a few cells from the first to the last."""
        [(draws, seeds)] = self.slices(0, count, count)
        for cell in self._some_cells():
            yield self.estimation(slice(cell, cell + 1), draws, seeds)

    def slices(self, block: int, count: int, size: int) -> Iterator[tuple[dict[Node, Array], Array]]:
        """The block's standard draws and seeds, `size` replications at a time."""
        seed = self.study.config.seed
        keys = [draw.key for draw in self.design.draws if not draw.fixed]
        streams = {key: QuickNormals(stream(seed, key, self.n, block).bit_generator) for key in keys}
        seeds = stream(seed, "estimators' own draws", self.n, block).integers(2**63, size=count, dtype=np.uint64)
        for start in range(0, count, size):
            some = seeds[start : start + size]
            fixed = {draw.key: stream(seed, draw.key, self.n, 0) for draw in self.design.draws if draw.fixed}
            yield self.design.standard_draws(streams | fixed, len(some)), some

    def estimation(self, cells: slice | Array, draws: dict[Node, Array], seeds: Array) -> Estimation:
        """On all the models' rows, even those that the draws leave out. `batches` allows for that."""
        return self.models.estimation(self.design.axes(cells) | draws, seeds)

    def faults(self, samples: Iterable[Observations], given: Mapping[Node, Array]) -> list[Note]:
        """What is wrong with the data, the most specific cause first."""
        spoilt = reduce(np.logical_or, (sample.not_finite() for sample in samples))
        causes = [Note(message, where & spoilt) for message, where in self.design.out_of_range(given)]
        return [*causes, Note("the sample holds values that are not finite", spoilt)]

    def batch_faults(self, batch: Batch) -> list[Note]:
        """Why a batch's samples fail: for their rows, then for their data, and then for their truth."""
        no_truth = Note("the truth is not a finite number", ~finite(self.targets.true_values(batch.given), 1))
        return [*batch.faults, *self.faults(batch.estimation.samples.values(), batch.given), no_truth]

    def model_store_key(self, name: str) -> object:
        return self.models.store_key(name)

    def found_diagnostics(self) -> Mapping[str, Sequence[str]]:
        names = [name for name in self.estimators if self.estimator_set.methods[name].plugin]
        found: dict[str, list[str]] = {}
        with np.errstate(all="ignore"):
            for draws, seeds in self.slices(0, _PROBES, 1) if names else ():
                given = self.design.axes(slice(1)) | draws
                [batch] = batches(self.models, given, seeds, drawn_rows(self.models, given))
                fits = {name: batch.estimation.fit(name) for name in names if name not in found}
                found |= {name: list(fit.diagnostics) for name, fit in fits.items() if np.isfinite(fit.params).all()}
                if len(found) == len(names):
                    break
        return found

    def witness_of(self, entry: Key) -> Key:
        of_intervals = entry in self.tallied and self.tallied[entry].measure.needs == "intervals"
        return "witness", entry[1], "intervals" if of_intervals else "estimates"

    def observe(
        self, estimation: Estimation, truth: Array, faults: Callable[[], list[Note]], wanted: Collection[Key]
    ) -> Observed:
        """The wanted features, kept draws and notes of one batch, with replications on the last axis."""
        confidence, observed = self.study.config.report.confidence, Observed()
        outcome_of = cache(
            partial(self.outcome, estimation, truth=truth, confidence=confidence, has_truth=bool(self.targets.truth))
        )
        for entry in (entry for entry in self.entries if entry in wanted):
            name, outcome = entry[1], outcome_of(entry[1])
            with recording() as notes, blaming(name):
                if entry[0] == "measure":
                    observed[entry] = self.features(outcome_of, entry)
                elif entry[0] == "draws":
                    observed.update(self._draws(name, outcome))
            if entry[0] == "note":
                notes = [
                    *outcome.notes([] if outcome.failed is None else faults()),
                    *self._unreported(estimation, name),
                ]
            elif outcome.has_interval if entry[0] == "draws" else self.tallied[entry].measure.needs == "intervals":
                level = self.tallied[entry].measure.confidence if entry[0] == "measure" else None
                notes += outcome.at_level(level).interval_notes()
            for note in (note for note in notes if (entry[0] == "note" or note.where.ndim == 2) and note.where.any()):
                key = note_key(name, note, () if entry[0] == "note" else entry)
                observed[key] = [observed.get(key, [False])[0] | note.where]
        for key in (key for key in wanted if key[0] == "witness"):
            outcome = outcome_of(key[1])
            parts = outcome.region.hull if key[2] == "intervals" else [outcome.error]
            observed[key] = [np.concatenate(np.broadcast_arrays(*parts), axis=-1).mT]
        estimation.release()
        return observed

    def _unreported(self, estimation: Estimation, name: str) -> Iterator[Note]:
        for key, values in estimation.fit(name).diagnostics.items() if self.estimator_set.methods[name].plugin else ():
            if key not in self.diagnostics.get(name, ()):
                message = (
                    f"the diagnostic `{key}` is not reported, because the first replication lacks it; always return it"
                )
                yield Note(message, np.isfinite(values), fatal=False)

    def _draws(self, name: str, outcome: SampleOutcome) -> Iterator[tuple[Key, list[Array]]]:
        weight = outcome.weight if self.estimators[name].combined else np.full((1, 1), np.nan)
        blank = np.full(outcome.error.shape, np.nan)
        errors = outcome.standard_error if outcome.has_errors else blank
        ends, has_truth = outcome.region.hull if outcome.has_interval else (blank, blank), bool(self.targets.truth)
        columns = (outcome.estimate, outcome.truth if has_truth else blank, errors, *ends)
        for j in range(len(self.targets.names)):
            # A set in two pieces may miss a truth that lies between its outer ends.
            is_known = has_truth and outcome.has_interval
            covers = outcome.region.of_target(j).covers(outcome.truth[..., j]) if is_known else blank[..., j]
            kept = np.broadcast_arrays(*(each[..., j] for each in columns), weight, covers)
            if j in self.estimators[name].blank:
                kept = tuple(np.full(each.shape, np.nan) for each in kept)
            yield ("draws", name, str(j)), [np.stack(kept, axis=1)]

    def tally(self, slices: list[tuple[Array, Observed]], start: int) -> Tally:
        """Slices of a block, each with its replications' places. Sums run over the whole block, however it was sliced."""
        tally: Tally = {}
        order = np.argsort(np.concatenate([places for places, _ in slices]))
        shuffled = (np.diff(order) != 1).any()
        for key in dict.fromkeys(key for _, observed in slices for key in observed):
            parts = [observed.get(key, [np.zeros((1, len(places)), dtype=bool)]) for places, observed in slices]
            whole = [_along_replications(arrays) for arrays in zip(*parts, strict=True)]
            if shuffled:
                whole = [array[..., order] for array in whole]
            if key[0] == "measure":
                tally[key] = self.record(key, whole, start)
            else:
                tally[key] = Events.of(whole[0], start) if key[0] == "note" else Draws(*whole)
        return tally

    def _plain(self, cells: slice, block: int, count: int, size: int, wanted: Collection[Key]) -> Tally:
        slices, done = [], 0
        for draws, seeds in self.slices(block, count, size):
            given = self.design.axes(cells) | draws
            drawn = drawn_rows(self.models, given)
            if any(len(mask) > 1 for mask in drawn.values()):
                # The cells differ in their rows, so they cannot share a batch.
                singly = (slice(cell, cell + 1) for cell in range(len(self.cells))[cells])
                return join_cells([(1, self._plain(one, block, count, size, wanted)) for one in singly])
            for batch in batches(self.models, given, seeds, drawn):
                truth, faults = self.targets.true_values(batch.given), cache(partial(self.batch_faults, batch))
                slices.append((done + batch.places, self.observe(batch.estimation, truth, faults, wanted)))
            done += len(seeds)
        return self.tally(slices, block * self.study.block)

    def simulate(self, block: int, count: int, wanted: Collection[Key] | None = None) -> Tally:
        per_sample = self.n * self.width + self._candidates_numbers
        wanted = set(self.entries) if wanted is None else wanted
        # Many cells share a slice even when it outgrows the cache, so that what they have in common is computed once.
        chunk = min(len(self.cells), 64, max(1, 8 * SLICE_VALUES // per_sample))
        size = _replications_per_slice(SLICE_VALUES / (per_sample * chunk))
        with np.errstate(all="ignore"):
            chunks = [slice(start, start + chunk) for start in range(0, len(self.cells), chunk)]
            return join_cells(
                [(len(self.cells[cells]), self._plain(cells, block, count, size, wanted)) for cells in chunks]
            )

    def rehearse(self) -> None:
        with np.errstate(all="ignore"):
            self.models.check(self.estimation(slice(1), *next(self.slices(0, 1, 1))))
            self._plain(slice(1), 0, 1, 1, self.entries)


def _replications_per_slice(in_cache: float) -> int:
    """As many as fit in the cache, or more where few do, since each slice costs some milliseconds of Python."""
    if in_cache >= 16:
        return max(64, int(in_cache))
    if in_cache >= 1:
        return int(4 * in_cache)
    return int(np.clip(8 * in_cache, 1, 4))


def _along_replications(parts: Sequence[Array]) -> Array:
    if len(parts) == 1:
        return parts[0]
    cells = max(map(len, parts))
    spread = [part if len(part) == cells else np.broadcast_to(part, (cells, *part.shape[1:])) for part in parts]
    return np.concatenate(spread, axis=-1)
