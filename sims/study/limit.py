"""Groups whose replications are scrambled repeats of a quasi-Monte Carlo integral over a Gaussian pair of estimates."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import cache, partial
from typing import cast

import numpy as np
from scipy import special

from dgp.data import DataRows
from dgp.errors import DesignError, Place, at
from dgp.functions import describe
from dgp.graph import Node
from estimators.averaging import limit
from estimators.averaging.pair import Joint, Pair
from estimators.numerics.linalg import Array, eigh, square_root
from runners.streams import stream
from runners.tally import Events, Tally, merge
from runners.threads import caught_warnings
from sims.config.loading import LoadedStudy
from sims.estimation.combining import Combining, joining
from sims.estimation.estimator_set import blaming
from sims.estimation.gaussian import GIVEN, GaussianEstimation, gaussian_set
from sims.estimation.method import Method
from sims.estimation.models.hints import option_hints
from sims.estimation.models.targets import loss_matrix
from sims.estimation.plugin_calls import recording
from sims.estimation.resolving import read_methods, without_emptied
from sims.plugins import Plugins
from sims.study.group import Group, Key, note_key
from sims.study.measure import Traits
from sims.study.outcome import RiskOutcome, SampleOutcome

#: Points, and then numbers, that are integrated at a time.
_POINTS, _VALUES = 16_384, 262_144
_Notes = dict[Key, Array]
_WEIGHTS = {"robust": 0.0, "efficient": 1.0}


class LimitGroup(Group):
    """A group of a limit experiment. Each replication is one scrambled repeat of the integrals over the estimates."""

    def __init__(
        self, study: LoadedStudy, cells: Array, fixed: Iterable[str], plugins: Plugins, data: DataRows | None
    ) -> None:
        super().__init__(study, cells, fixed, plugins, data)
        config = study.config
        assert config.limit
        self._limit = config.limit
        self.design.define(("limit",), self._limit.parameters, {}, {})
        self._joint = self._covariances()
        self._size = len(self._joint.robust)
        with at("limit", "loss"):
            self._loss = loss_matrix(self.design, self._limit.loss, self._size)
        gap, self._bias = (self._per_cell(key) for key in ("gap", "bias"))
        self._gaps, gap_of = np.unique(gap, axis=0, return_inverse=True)
        self._gap_of = gap_of.ravel()
        section = without_emptied(config.estimators, study.source.emptied, self.design, plugins)
        methods = self._methods(read_methods(section, self.design, plugins))
        self._rules = {name: each.at_level(config.report.confidence) for name, each in methods.items()}
        self.estimator_set = gaussian_set(self._rules, self._size, self._loss)
        if config.report.keep_draws:
            raise DesignError("a limit experiment has no draws to keep; remove the key", ("report", "keep_draws"))
        self.plan_rows(
            {name: Traits(self._rules[name].members if name in self._rules else ()) for name in (*GIVEN, *self._rules)},
            self._targets,
            "all",
            ["mse"],
            "relative_mse",
        )
        for i in (i for i, each in enumerate(self.measures) if each.needs == "errors" and each.statistic.keeps_draws):
            raise DesignError(
                "a limit experiment keeps no draws for this; use rejection_rate", ("report", "measures", i)
            )
        self.path = f"limit experiment: {self._limit.points:,} {self._limit.sequence.title()} points a repeat"

    @staticmethod
    def _methods(methods: Mapping[str, Method]) -> dict[str, Combining]:
        combining = joining(methods)
        for name in methods:
            if name not in combining or combining[name].members != list(GIVEN) or name in GIVEN:
                raise DesignError(
                    "a limit experiment gives the estimators `robust` and `efficient`; each of yours needs another name "
                    "and must average them, or select among them, in that order",
                    ("estimators", name),
                )
        return combining

    @property
    def _targets(self) -> list[str]:
        return [f"theta[{i}]" for i in range(self._size)] if self._size > 1 else ["all"]

    @property
    def cost(self) -> float:
        return len(self._gaps) * self._limit.points * self._size / 30

    def hints(self) -> list[tuple[Place, str]]:
        return [*super().hints(), *option_hints(self.estimator_set)]

    def model_store_key(self, name: str) -> object:
        return name if name in GIVEN else None

    def _node(self, key: str) -> Node:
        return self.design.expression(getattr(self._limit, key))

    def _covariances(self) -> Joint:
        parts: list[Array] = []
        for key in ("robust_cov", "efficient_cov", "efficient_cov" if self._limit.cross_cov is None else "cross_cov"):
            with at("limit", key):
                parts.append(np.atleast_2d(self._node(key).fixed("a covariance")))
                if parts[-1].shape != (len(parts[0]),) * 2 or parts[-1].dtype.kind != "f":
                    raise DesignError("the covariances must be numbers, or square matrices of one size")
        whole = np.block([[parts[0], parts[2]], [parts[2].T, parts[1]]])
        spectrum = eigh(whole)[0]
        if spectrum[0] < -1e-10 * spectrum[-1] or spectrum[-1] <= 0 or not np.allclose(whole, whole.T):
            raise DesignError(
                f"the joint covariance is not positive semidefinite in the cell {self.study.grid.describe(self.cells[0])}; "
                "check that `efficient_cov` is the smaller and `cross_cov` not too large",
                ("limit", "efficient_cov"),
            )
        return Joint(*parts)

    def _per_cell(self, key: str) -> Array:
        with at("limit", key):
            node = self._node(key)
            if node.shape not in ((), (self._size,)) or node.is_text:
                raise DesignError(f"`{key}` must be a scalar or a vector of {self._size}, not {describe(node.shape)}")
        values = self.design.values(node, slice(None))
        return np.broadcast_to(values.reshape(len(values), -1), (len(self.cells), self._size))

    def _normals(self, repeat: int, points: int, dimension: int, most: int = _POINTS) -> Iterator[Array]:
        from scipy.stats import qmc  # slow to load

        generator = stream(self.study.config.seed, "scrambling", 0, repeat)
        engine = (qmc.Halton if self._limit.sequence == "halton" else qmc.Sobol)(dimension, rng=generator)
        for start in range(0, points, most):
            with caught_warnings("The balance properties"):
                cube = engine.random(min(most, points - start))
            yield special.ndtri(np.clip(cube, 1e-12, 1 - 1e-12))

    def _integrate(self, name: str, normals: Array, mass: Array, notes: _Notes) -> Array:
        """The rule's change in risk and its mean weight, (2, cells). What a plug-in rule says goes to `notes`."""
        step, parts = max(1, _VALUES // normals.size), []
        integral = limit.Integral(self._joint, self._loss, normals, mass)
        for some in (slice(start, start + step) for start in range(0, len(self._gaps), step)):
            with blaming(name), recording() as said:
                parts.append(integral.risk_change(self._rules[name].weight_of, self._gaps[some]))
            for note in said:
                notes.setdefault(note_key(name, note), np.zeros(len(self._gaps), dtype=bool))[some] |= note.where.any(
                    axis=-1
                )
        change = limit.RiskChange(*(np.concatenate(each)[self._gap_of] for each in zip(*parts, strict=True)))
        return np.stack([change.at(self._bias), change.mean_weight])

    def _risks(self, repeat: int, points: int, keys: set[Key]) -> dict[Key, list[Array]]:
        joint, gap, notes = self._joint, self._gaps[self._gap_of], _Notes()
        pair, robust = (
            Pair(self._bias, self._bias + gap, joint, self._loss),
            limit.risk(joint.robust, self._bias, self._loss),
        )
        needed = {key[1] for key in keys} | {self.tallied[key].measure.against for key in keys if key in self.tallied}
        totals = {name: np.zeros((2, 1)) for name in self._rules if name in needed}
        for normals in self._normals(repeat, points, self._size):
            mass = np.full(len(normals), 1 / points)
            totals = {name: total + self._integrate(name, normals, mass, notes) for name, total in totals.items()}
        losses = {"robust": robust, "efficient": limit.risk(joint.efficient, pair.efficient, self._loss)}
        losses |= {name: robust + total[0] for name, total in totals.items()}
        measured, outcomes = [key for key in self.tallied if key in keys], {}
        for name, loss in losses.items():
            weight = totals[name][1] if name in totals else np.full(len(loss), _WEIGHTS[name])
            outcome = outcomes[name] = RiskOutcome(loss[:, None], weight[:, None], pair, self._rules.get(name))
            if self._size == 1 and any(
                key[1] == name and self.tallied[key].measure.needs == "quadrature" for key in measured
            ):
                exact = robust + self._integrate(name, *limit.scalar_quadrature(), {})[0] if name in totals else loss
                outcome.exact_loss = cast(Array, exact[:, None])
        said = {key: [where[self._gap_of, None]] for key, where in notes.items() if key[:2] in keys}
        return {key: self.features(outcomes.__getitem__, key) for key in measured} | said

    def _intervals(self, repeat: int, points: int, keys: set[Key]) -> dict[Key, list[Array]]:
        """The features of errors and intervals. These depend on both estimates, so their points have twice the dimension."""
        joint, size, totals = self._joint, self._size, dict[Key, Array]()
        root = square_root(np.block([[joint.robust, joint.cross], [joint.cross.T, joint.efficient]]))[0]
        bias, gap = self._bias[:, None], self._gaps[self._gap_of][:, None]
        seeds = stream(self.study.config.seed, "estimators' own draws", 0, repeat)
        for normals in self._normals(repeat, points, 2 * size, max(1, 4 * _VALUES // gap.size)):
            errors, point_seeds = normals @ root.T, seeds.integers(2**63, size=len(normals), dtype=np.uint64)
            estimation = GaussianEstimation(
                self.estimator_set, (bias + errors[:, :size], bias + gap + errors[:, size:]), joint, point_seeds
            )
            truth, confidence = np.zeros((1, 1, size)), self.study.config.report.confidence
            outcome_of = cache(partial(SampleOutcome, estimation, truth=truth, confidence=confidence))
            for key, parts in ((key, self.features(outcome_of, key)) for key in keys):
                totals[key] = (
                    totals.get(key, 0)
                    + np.concatenate(np.broadcast_arrays(*parts), axis=1).sum(axis=-1, keepdims=True) / points
                )
            estimation.release()
        return {key: [total] for key, total in totals.items()}

    def _repeat(self, repeat: int, points: int, wanted: Collection[Key]) -> Tally:
        of_intervals = {key for key, row in self.tallied.items() if row.measure.needs in ("errors", "intervals")}
        found: dict[Key, list[Array]] = {}
        for compute, keys in ((self._risks, set(wanted) - of_intervals), (self._intervals, of_intervals & set(wanted))):
            found |= compute(repeat, points, keys) if keys else {}
        return {
            key: Events.of(values[0], repeat) if key[0] == "note" else self.record(key, values, repeat)
            for key, values in found.items()
        }

    def simulate(self, block: int, count: int, wanted: Collection[Key] | None = None) -> Tally:
        tally: Tally = {}
        with np.errstate(all="ignore"):
            for repeat in range(block * self.study.block, block * self.study.block + count):
                tally = merge(
                    tally, self._repeat(repeat, self._limit.points, self.entries if wanted is None else wanted)
                )
        return tally

    def rehearse(self) -> None:
        with np.errstate(all="ignore"):
            self._repeat(0, 2, self.entries)
