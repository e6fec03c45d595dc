"""A group on the tuned path."""

from collections.abc import Collection, Iterable, Iterator
from functools import cached_property, partial
from typing import cast

import numpy as np

from dgp.data import DataRows
from dgp.functions import FUNCTIONS
from dgp.graph import call
from dgp.linear import LinearForm, linear_form
from estimators.failures import NeedsSamples
from estimators.numerics.linalg import Array
from runners.tally import Tally, join_cells
from sims.config.loading import LoadedStudy
from sims.estimation.estimation import Estimation
from sims.estimation.models.linear import LinearModel
from sims.plugins import Plugins
from sims.study.group import Key
from sims.study.sampling import SLICE_VALUES, SampleGroup
from sims.study.tuned.errors import TunedOutcome
from sims.study.tuned.estimation import Extras, TunedEstimation
from sims.study.tuned.shared import Recipes, Shared, Slice

#: Numbers in a batch's vector or matrix of each cell-replication. More outgrow the cache, and fewer leave Python's overhead.
_BATCH_VALUES = 3_000_000
_TUNED = "tuned: only the suspect instruments' loadings change from cell to cell"


def obstacle(group: SampleGroup) -> str | None:
    """Why no estimator of the group can do without every cell's samples, if that is so."""
    estimator_set, spec = group.estimator_set, group.estimator_set.spec
    if not group.models.study.row_rule.is_plain:
        return "the model keeps some rows only, or has dependent rows, effects or weights"
    if group.targets.truth and group.targets.truth.random:
        return "each sample has a truth of its own"
    if spec.own_focus:
        return "the estimators are joined on a nonlinear target"
    if not len(spec.columns) <= spec.valid <= group.n - len(spec.suspects(True)):
        return "there are more instruments than observations, or too few valid ones"
    able = [
        name
        for name, method in estimator_set.methods.items()
        if method.offers.tuned and name not in estimator_set.own_specs
    ]
    return (
        None
        if any(map(estimator_set.suspects, able))
        else "only 2sls and gmm have a tuned form for suspect instruments"
    )


def suspect_form(group: SampleGroup) -> LinearForm | None:
    """The suspect instruments as loadings on a shared basis, if they have that form."""
    return linear_form(call(FUNCTIONS["concat"], cast(LinearModel, group.models.study).suspect.nodes))


class TunedGroup(SampleGroup):
    """A group that works from cross-products, and falls back on samples for the results that need them."""

    outcome = TunedOutcome

    def __init__(
        self, study: LoadedStudy, cells: Array, fixed: Iterable[str], plugins: Plugins, data: DataRows | None
    ) -> None:
        super().__init__(study, cells, fixed, plugins, data)
        self.model, self._form = cast(LinearModel, self.models.study), cast(LinearForm, suspect_form(self))
        self.path = _TUNED
        self._recipes: Recipes = {}
        self._extras: Extras = {}
        self._tunable: dict[frozenset[Key], set[Key]] = {}

    @property
    def cost(self) -> float:
        return len(self._loadings[0]) + 10 * self.n if self.path == _TUNED else super().cost

    @cached_property
    def _loadings(self) -> tuple[Array, Array]:
        """The distinct loadings, and which of them each cell has."""
        loadings = self._form.loadings(self.design.axes(slice(None)))
        loadings = np.broadcast_to(loadings, (len(self.cells), *loadings.shape[1:]))
        distinct, of_cell = np.unique(loadings, axis=0, return_inverse=True)
        return distinct, of_cell.ravel()

    def _slices(self, block: int, count: int) -> Iterator[Slice]:
        for draws, seeds in self.slices(block, count, max(1, SLICE_VALUES // (self.n * self.width))):
            sample = self.model.sample(draws, seeds, self.model.spec.rows, self._form.basis)
            self.model.with_lookup(sample, draws, every_cell=False)
            estimation = Estimation(self.estimator_set, {self.estimator_set.spec: sample})
            yield Slice(sample, estimation, self._loadings[0].shape[-1], partial(self.faults, [sample], draws))

    def _tuned(self, loadings: Array, shared: Shared, block: int, count: int, wanted: Collection[Key]) -> Tally:
        truth, parts = self.targets.true_values(self.design.axes(slice(1))), []
        faults = partial(shared.notes, "faults", lambda piece: piece.faults())
        size, matrices = max(self.estimator_set.spec.focus.size, 5), set().union(*self._extras.values()) - {"top_gain"}
        chunk = max(1, _BATCH_VALUES // (2 * size**2 if matrices else size) // count)
        for start in range(0, len(loadings), chunk):
            some = loadings[start : start + chunk]
            observed = self.observe(
                TunedEstimation(self.estimator_set, shared, self._extras, some), truth, faults, wanted
            )
            parts.append((len(some), self.tally([(np.arange(count), observed)], block * self.study.block)))
        return join_cells(parts)

    def _passes(self, wanted: Collection[Key], shared: Shared) -> bool:
        try:
            self._tuned(self._loadings[0][:1], shared, 0, 1, wanted)
        except NeedsSamples:
            return False
        return True

    def tunable(self, wanted: Collection[Key]) -> set[Key]:
        """Found by trying. The trial also notes what those entries ask of the samples, which is then found in one pass."""
        if (key := frozenset(wanted)) not in self._tunable:
            slices, found = list(self._slices(0, 1)).__iter__, set(wanted)
            if not self._passes(found, Shared(slices, self._recipes)):
                trial = Shared(slices, {})
                found = {entry for entry in wanted if self._passes({entry}, trial)}
                self._recipes, self._extras = {}, {}
                self._passes(found, Shared(slices, self._recipes))
            self._tunable[key] = found
        return self._tunable[key]

    def simulate(self, block: int, count: int, wanted: Collection[Key] | None = None) -> Tally:
        (distinct, of_cell), wanted = self._loadings, self.entries if wanted is None else wanted
        with np.errstate(all="ignore"):
            tunable = self.tunable(wanted)
            try:
                shared = Shared(partial(self._slices, block, count), self._recipes)
                tally = self._tuned(distinct, shared, block, count, tunable)
            except NeedsSamples:  # a plug-in may ask for more in some samples than it did in the trial
                return super().simulate(block, count, wanted)
        rest = set(wanted) - tunable
        return {key: record.take(of_cell) for key, record in tally.items()} | (
            super().simulate(block, count, rest) if rest else {}
        )

    def rehearse(self) -> None:
        with np.errstate(all="ignore"):
            tunable = self.tunable(self.entries)
        if rest := [entry for entry in self.entries if entry not in tunable]:
            super().rehearse()
            names = ", ".join(dict.fromkeys(entry[1] for entry in rest))
            self.path = f"{_TUNED}; plain for some or all results of {names}, which need each cell's own samples"
