"""The tuned path, for groups whose cells differ only in loadings of the suspect instruments on a shared basis.

The basis's cross-products are formed once a replication, so a cell costs nothing that grows with n.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from dgp.functions import FUNCTIONS
from dgp.graph import call
from dgp.linear import LinearForm, linear_form
from estimators import gmm
from estimators.fit import Fit, Note, Unavailable
from estimators.kernels.added_moments import Extender, Extension, Partialled, partial_out
from estimators.kernels.affine import affine
from estimators.linalg import Array, join_columns, square_root
from estimators.pair import Focus, Joint, Pair
from estimators.sample import LinearMoments, Sample
from runners.tally import Tally, join_cells
from sims.config.loading import Study
from sims.estimation.combining import Combining
from sims.estimation.covariances import Covariance, Efficient
from sims.estimation.estimation import Estimation, Memo
from sims.estimation.method import OnSample, Weighting
from sims.estimation.models.linear import LinearModel
from sims.plugins import Plugins
from sims.study.sampling import SLICE_VALUES, SampleGroup

#: Cell-replications in one call of the kernel.
_BATCH = 64_000


def obstacle(group: SampleGroup) -> str | None:
    """Why the group's estimators or measures need every cell's samples, if they do."""
    lineup = group.lineup
    if len(group.models.used) > 1 or lineup.own or not group.models.study.structure.is_plain:
        return "the model keeps some rows only, has dependent rows, effects or weights, or differs between estimators"
    if lineup.layout.focus.function is not None:
        return "the focus is not linear"
    if group.study.config.report.keep_draws or group.measures_need("intervals", "residuals"):
        return "standard errors, intervals and tests need each cell's own residuals"
    if reason := next(filter(None, (method.obstacle(name, lineup) for name, method in lineup.methods.items())), None):
        return reason
    if group.n < lineup.layout.valid + len(lineup.layout.suspects(True)):
        return "there are more instruments than observations"
    return None if any(map(lineup.suspects, lineup.methods)) else "no estimator uses the suspect instruments"


def linear_model(group: SampleGroup) -> LinearModel:
    return cast(LinearModel, group.models.study)


def suspect_form(group: SampleGroup) -> LinearForm | None:
    return linear_form(call(FUNCTIONS["concat"], linear_model(group).suspect.nodes))


class _ExtendedFit(Fit):
    def __init__(self, extension: Extension, df: int) -> None:
        failed = np.isnan(extension.j_stat)
        super().__init__(extension.params, [Note(gmm.SINGULAR_FIT, failed)])
        self.j_stat, self._df = extension.j_stat, df

    @property
    def j_df(self) -> int:
        return self._df


class _TunedEstimation(Estimation):
    """Estimators on the valid moments are given; the others come from the kernel."""

    def __init__(
        self, group: "TunedGroup", valid: dict[str, Fit], partialled: dict[Weighting, Extender], loadings: Array
    ) -> None:
        super().__init__(group.lineup, {})
        self._group, self._valid, self._partialled, self._loadings = group, valid, partialled, loadings
        self._extensions = Memo[tuple[Weighting, tuple[int, ...]], Extension]()

    def _extension(self, weighting: Weighting, name: str) -> Extension:
        suspects, with_top = self.lineup.suspects(name), weighting in self._group.need_top
        return self._extensions.once(
            (weighting, suspects), lambda: self._partialled[weighting].extend(self._loadings[:, suspects], with_top)
        )

    def fit_to_data(self, method: OnSample, name: str) -> Fit:
        if name in self._valid:
            return self._valid[name]
        assert method.offers.tuned
        return _ExtendedFit(self._extension(method.offers.tuned, name), self.lineup.overidentification(name))

    def step(self, robust: str, efficient: str) -> Array:
        if self.layout.focus.is_whole and self.layout.loss is None:
            return self.pair(robust, efficient, Efficient()).difference
        return super().step(robust, efficient)

    def make_pair(self, robust: str, efficient: str, covariance: Covariance, focus: Focus) -> Pair:
        def no_joint() -> Joint:
            raise Unavailable("the tuned path has traces only")

        first, second = (focus.value(self.coefficients(name)) for name in (robust, efficient))
        pair = Pair(first, second, no_joint, self.layout.loss, self.layout.n, self.fit(efficient))
        extension = self._extension(self._group.at_estimate(robust), efficient)
        pair.gain, pair.top_gain = extension.gain, extension.top_gain
        if focus.is_whole and self.layout.loss is None:
            pair.difference, pair.distance = affine(-first, np.ones((1, 1)), second)
        return pair


class TunedGroup(SampleGroup):
    def __init__(self, study: Study, cells: Array, fixed: Iterable[str], plugins: Plugins) -> None:
        super().__init__(study, cells, fixed, plugins)
        self.model, form = linear_model(self), suspect_form(self)
        assert form is not None
        self._form, self.path = form, "tuned: only the suspect instruments' loadings change from cell to cell"
        methods = self.lineup.methods
        averages = [method for method in methods.values() if isinstance(method, Combining)]
        diagnosed = self.measures_need("top_gain")
        self.need_top = {self.at_estimate(each.members[0]) for each in averages if diagnosed or each.entry.top_gain}
        own = [tuned for name, each in methods.items() if self.lineup.suspects(name) and (tuned := each.offers.tuned)]
        self._weightings = dict.fromkeys(own + [self.at_estimate(each.members[0]) for each in averages])

    @property
    def cost(self) -> float:
        return len(self._loadings[0]) + 10 * self.n

    def at_estimate(self, name: str) -> Weighting:
        """Ω of (4.5). At a 2SLS estimate it is also the Ω of GMM from that first step, and is then computed once."""
        two_stage = self.lineup.methods[name].offers.tuned == Weighting()
        return Weighting("2sls", centred=True) if two_stage else Weighting(estimator=name, centred=True)

    @cached_property
    def _loadings(self) -> tuple[Array, Array]:
        """The distinct loadings, and which of them each cell has."""
        loadings = self._form.loadings(self.design.axes(slice(None)))
        loadings = np.broadcast_to(loadings, (len(self.cells), *loadings.shape[1:]))
        distinct, of_cell = np.unique(loadings, axis=0, return_inverse=True)
        return distinct, of_cell.ravel()

    def _partial_out(self, sample: Sample, estimation: Estimation) -> dict[Weighting, Partialled]:
        focus, loss = self.model.layout.focus, self.model.layout.loss
        root = focus.matrix if loss is None else square_root(loss)[0].T @ focus.gradient(np.zeros(focus.size))
        constant = np.ones((1, self.n, self._loadings[0].shape[-1] - sample.suspect.shape[-1]))
        valid = LinearMoments(sample.y[0], sample.x[0], sample.z[0])
        every = replace(valid, z=join_columns([valid.z, sample.suspect[0], constant]))
        partialled = {}
        for weighting in self._weightings:
            if weighting.estimator is not None:
                omega = every.omega(estimation.fit(weighting.estimator).params[0], weighting.centred)
            elif weighting.first_step is not None:
                omega = every.omega(sample.first_step(weighting.first_step == "identity")[0], weighting.centred)
            else:
                omega = every.zz
            partialled[weighting] = partial_out(every, valid, omega, focus.size, root)
        return partialled

    def _prepare(self, block: int, count: int) -> tuple[dict[str, Fit], dict[Weighting, Extender], list[Note]]:
        """All that passes over the observations."""
        names = [
            name for name, each in self.lineup.methods.items() if not each.members and not self.lineup.suspects(name)
        ]
        fits, partialled, bad = [], [], []
        size = max(1, SLICE_VALUES // (self.n * self.width))
        for draws, seeds in self.slices(block, count, size):
            sample = self.model.sample(draws, seeds, self._form.basis)
            estimation = Estimation(self.lineup, {self.lineup.layout: sample})
            fits.append({name: Fit(estimation.fit(name).params, estimation.fit(name).notes) for name in names})
            partialled.append(self._partial_out(sample, estimation))
            bad.append(Fit(sample.y[..., :1].copy(), self.faults([sample], draws)))
        return (
            {name: _joined([part[name] for part in fits]) for name in names},
            {key: Extender([part[key] for part in partialled]) for key in self._weightings},
            _joined(bad).notes,
        )

    def _tuned(self, loadings: Array, block: int, count: int) -> Tally:
        with np.errstate(all="ignore"):
            valid, partialled, bad = self._prepare(block, count)
            truth, chunk, parts = self.targets.true_values(self.design, slice(1)), max(1, _BATCH // count), []
            for start in range(0, len(loadings), chunk):
                some = loadings[start : start + chunk]
                observed = self.observe(_TunedEstimation(self, valid, partialled, some), truth, lambda: bad)
                parts.append((len(some), self.tally([(count, observed)], block * self.study.block)))
            return join_cells(parts)

    def simulate(self, block: int, count: int) -> Tally:
        distinct, of_cell = self._loadings
        return {key: record.take(of_cell) for key, record in self._tuned(distinct, block, count).items()}

    def rehearse(self) -> None:
        self._tuned(self._loadings[0][:1], 0, 1)


def _joined(fits: list[Fit]) -> Fit:
    """Consecutive replications, which run fastest in memory as they do in the kernel's output."""
    params = np.concatenate([np.ascontiguousarray(fit.params.mT) for fit in fits], axis=-1).mT
    notes, start = [], 0
    for fit in fits:
        for note in (note for note in fit.notes if note.where.any()):
            notes.append(replace(note, where=np.zeros(params.shape[:2], dtype=bool)))
            notes[-1].where[:, start : start + fit.params.shape[1]] = note.where
        start += fit.params.shape[1]
    return Fit(params, notes)
