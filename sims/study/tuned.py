"""The tuned path, for groups whose cells differ only in loadings of the suspect instruments on a shared basis.

The basis's cross-products are formed once a replication, so a cell costs nothing that grows with n.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from dgp.functions import FUNCTIONS
from dgp.graph import call
from dgp.linear import LinearForm, linear_form
from estimators import gmm
from estimators.fit import Fit, Note, Unavailable
from estimators.kernels.added_moments import Extender, Extension, Partialled, partial_out
from estimators.kernels.affine import affine
from estimators.linalg import Array, join_columns, square_root
from estimators.pair import Joint, Pair
from estimators.sample import LinearMoments, Sample
from runners.tally import Tally, join_cells
from sims.config.loading import Study
from sims.plugins import Plugins
from sims.study.estimation import Estimation
from sims.study.options import Average, Gel, Gmm, RuleEntry, Select, TwoStage
from sims.study.sampling import SLICE_VALUES, SampleGroup, bad_data
from sims.study.specs import Spec

#: Cell-replications in one call of the kernel.
_BATCH = 64_000
_NEED_SAMPLES = {"coverage", "rejection_rate", "interval_length", "relative_length"}

#: Which matrix weights the moments: where the residuals come from (None for Z′Z), and whether it is centred.
Weighting = tuple[str | None, bool]


def _weighting(spec: Spec) -> Weighting:
    return (f"first step {spec.options.first_step}", spec.options.centred) if spec.method == "gmm" else (None, False)


def obstacle(group: SampleGroup) -> str | None:
    """Why the group's estimators or measures need every cell's samples, if they do."""
    layout, specs, report = group.model.layout, group.specs, group.study.config.report
    if layout.focus.function is not None:
        return "the focus is not linear"
    if report.keep_draws or any(row.measure.options.measure in _NEED_SAMPLES for row in group.rows):
        return "standard errors and intervals need each cell's own residuals"
    for name, spec in specs.items():
        options = spec.options
        if isinstance(options, Select):
            return f"`{name}` selects, which has no tuned kernel"
        if layout.suspects(spec) and not (
            spec.method == "2sls" or (spec.method == "gmm" and options.first_step_moments == "valid")
        ):
            return f"`{name}` is neither 2sls nor gmm with its first step on the valid moments"
        if isinstance(options, Average):
            robust, efficient = specs[options.robust], specs[options.efficient]
            if not (isinstance(spec.entry, RuleEntry) and spec.entry.tuned) or options.covariance not in (
                None,
                "efficient",
            ):
                return f"the rule or covariance of `{name}` needs more than traces and J"
            if (
                layout.suspects(robust)
                or not layout.suspects(efficient)
                or not isinstance(robust.options, TwoStage | Gmm | Gel)
            ):
                return f"`{name}` does not join a moment estimator on the valid instruments with one that adds suspects"
            if options.rule == "j_pretest" and efficient.method == "2sls":
                return f"the J statistic behind `{name}` needs each cell's own residuals"
    if group.n < len(group.model.z.names) + len(group.model.suspect.names):
        return "there are more instruments than observations"
    return (
        None if any(layout.suspects(spec) for spec in specs.values()) else "no estimator uses the suspect instruments"
    )


def suspect_form(group: SampleGroup) -> LinearForm | None:
    return linear_form(call(FUNCTIONS["concat"], group.model.suspect.nodes))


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
        self.layout, self.specs, self._cache = group.model.layout, group.specs, dict(valid)
        self._group, self._partialled, self._loadings = group, partialled, loadings

    def _extension(self, weighting: Weighting, suspects: tuple[int, ...]) -> Extension:
        partialled, with_top = self._partialled[weighting], weighting in self._group.need_top
        extension: Extension = self._once(
            (weighting, suspects), lambda: partialled.extend(self._loadings[:, suspects], with_top)
        )
        return extension

    def _base(self, spec: Spec) -> Fit:
        suspects, model = self.layout.suspects(spec), self._group.model
        return _ExtendedFit(
            self._extension(_weighting(spec), suspects), len(model.z.names) + len(suspects) - len(model.x.names)
        )

    def pair(self, options: Average | Select, robust: str, efficient: str) -> Pair:
        def no_joint() -> Joint:
            raise Unavailable("the tuned path has traces only")

        def compute() -> Pair:
            fits = self.fit(robust), self.fit(efficient)
            first, second = (self.layout.focus.value(fit.params) for fit in fits)
            pair = Pair(first, second, no_joint, self.layout.loss, self._group.n, fits[1])
            extension = self._extension(self._group.at_robust(robust), self.layout.suspects(self.specs[efficient]))
            pair.gain, pair.top_gain = extension.gain, extension.top_gain
            if self.layout.focus.is_whole and self.layout.loss is None:
                pair.difference, pair.distance = affine(-first, np.ones((1, 1)), second)
                self._cache["step", robust, efficient] = pair.difference
            return pair

        pair: Pair = self._once(("pair", robust, efficient), compute)
        return pair


class TunedGroup(SampleGroup):
    def __init__(self, study: Study, cells: Array, fixed: Iterable[str], plugins: Plugins) -> None:
        super().__init__(study, cells, fixed, plugins)
        form = suspect_form(self)
        assert form is not None
        self._form, self.path = form, "tuned: only the suspect instruments' loadings change from cell to cell"
        averages = [spec for spec in self.specs.values() if spec.needs]
        diagnosed = any(row.measure.options.measure.startswith("dominance") for row in self.rows)
        self.need_top = {
            self.at_robust(spec.needs[0]) for spec in averages if diagnosed or spec.options.rule == "james_stein"
        }
        self._weightings = dict.fromkeys(
            [_weighting(spec) for spec in self.specs.values() if self.model.layout.suspects(spec)]
            + [self.at_robust(spec.needs[0]) for spec in averages]
        )

    @property
    def cost(self) -> float:
        return len(self._loadings[0]) + 10 * self.n

    def at_robust(self, name: str) -> Weighting:
        """Ω of (4.5). At a 2SLS estimate it is also the Ω of GMM from that first step, and is then computed once."""
        return ("first step 2sls" if self.specs[name].method == "2sls" else f"estimator {name}", True)

    @cached_property
    def _loadings(self) -> tuple[Array, Array]:
        """The distinct loadings, without a constant that none of them uses, and which of them each cell has."""
        loadings = self._form.loadings(self.design.axes(slice(None)))
        loadings = np.broadcast_to(loadings, (len(self.cells), *loadings.shape[1:]))
        distinct, of_cell = np.unique(
            loadings if loadings[..., -1].any() else loadings[..., :-1], axis=0, return_inverse=True
        )
        return distinct, of_cell.ravel()

    def _partial_out(self, sample: Sample, estimation: Estimation) -> dict[Weighting, Partialled]:
        focus, loss = self.model.layout.focus, self.model.layout.loss
        root = focus.matrix if loss is None else square_root(loss)[0].T @ focus.gradient(np.zeros(focus.size))
        constant = np.ones((1, self.n, self._loadings[0].shape[-1] - sample.suspect.shape[-1]))
        valid = LinearMoments(sample.y[0], sample.x[0], sample.z[0])
        every = replace(valid, z=join_columns([valid.z, sample.suspect[0], constant]))
        partialled = {}
        for weighting in self._weightings:
            origin, centred = weighting
            if origin is None:
                omega = every.zz
            elif origin.startswith("estimator "):
                omega = every.omega(estimation.fit(origin.removeprefix("estimator ")).params[0], centred)
            else:
                omega = every.omega(
                    gmm.first_step(sample, "2sls" if origin.endswith("2sls") else "identity")[0], centred
                )
            partialled[weighting] = partial_out(every, valid, omega, focus.size, root)
        return partialled

    def _prepare(self, block: int, count: int) -> tuple[dict[str, Fit], dict[Weighting, Extender], Array]:
        """All that passes over the observations."""
        names = [name for name, spec in self.specs.items() if not spec.needs and not self.model.layout.suspects(spec)]
        fits, partialled, bad = [], [], []
        size = max(1, SLICE_VALUES // (self.n * self.width))
        for draws, seeds in self.slices(block, count, size):
            sample = self.model.sample(draws, seeds, self.n, self._form.basis)
            estimation = Estimation(sample, self.model.layout, self.specs)
            fits.append({name: Fit(estimation.fit(name).params, estimation.fit(name).notes) for name in names})
            partialled.append(self._partial_out(sample, estimation))
            bad.append(bad_data(sample))
        return (
            {name: _joined([part[name] for part in fits]) for name in names},
            {key: Extender([part[key] for part in partialled]) for key in self._weightings},
            np.concatenate(bad, axis=-1),
        )

    def _tuned(self, loadings: Array, block: int, count: int) -> Tally:
        with np.errstate(all="ignore"):
            valid, partialled, bad = self._prepare(block, count)
            truth, chunk, parts = self.model.true_targets(slice(1)), max(1, _BATCH // count), []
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
