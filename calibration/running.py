"""Runs one experiment on the engine, with as many replications for each measure as its check asks for."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import yaml

from calibration.choices import Combination, in_words
from calibration.covering import Case
from calibration.designs import RESAMPLES, Section
from calibration.studies import FIXED_WEIGHT, Check, Experiment, experiments_of
from estimators.numerics.linalg import Array
from runners.tally import Tally, merge
from sims import InputError, PairData
from sims.config.loading import load_study
from sims.plugins import Plugin, Plugins
from sims.study.group import Key
from sims.study.plan import plan
from sims.study.sampling import SampleGroup
from sims.study.summary import Tables, group_tables


def _fixed_weight(pair: PairData) -> Array:
    return np.full(len(pair.robust), 3.0)


_PLUGINS: Plugins = {("rule", FIXED_WEIGHT): Plugin("rule", FIXED_WEIGHT, _fixed_weight, True)}


class Measured(NamedTuple):
    """One number of a check. An error is the mean standard error over the SD. Only such ratios have an `mcse`."""

    combination: str
    study: str
    estimator: str
    about: str
    target: str
    bias: int
    value: float
    mcse: float
    replications: int
    failed: int


class Findings(NamedTuple):
    """What was measured, and in words where the product did not accept or refuse as it should."""

    measured: list[Measured]
    faults: list[str]


def _planned(study: Section, path: Path) -> SampleGroup:
    path.write_text(yaml.safe_dump(study, sort_keys=False, default_flow_style=None), encoding="utf-8")
    [group] = plan(load_study(path), _PLUGINS, tuned=False)
    assert isinstance(group, SampleGroup)
    return group


def _tally(group: SampleGroup, count: int, keys: Collection[Key] | None = None) -> Tally:
    tally, block = Tally(), group.study.block
    for start in range(0, count, block):
        tally = merge(tally, group.simulate(start // block, min(block, count - start), keys))
    return tally


def simulated(study: Section, path: Path) -> Tables:
    """The results of a whole study of one group, which is written to `path`."""
    group = _planned(study, path)
    return group_tables(group, _tally(group, group.study.config.replications))


def _refusal(case: Case) -> str | None:
    [experiment] = experiments_of([case])
    with TemporaryDirectory() as folder:
        try:
            _planned(experiment.study, Path(folder) / "case.yaml")
        except InputError as error:
            return str(error)
    return None


def check_refusal(words: str, combination: Combination) -> Findings:
    """The product must refuse the combination, for this reason."""
    said = _refusal(Case(combination, True))
    if said and re.search(words, said):
        return Findings([], [])
    return Findings([], [f"{in_words(combination)}: expected the refusal “{words}”, but got {said or 'none'}"])


class _Simulation:
    """Each measure of each estimator, in the cells and with the replications that some check asks for."""

    def __init__(self, group: SampleGroup, checks: list[Check]) -> None:
        self._keys = defaultdict[tuple[str, str], dict[str, Key]](dict)
        self._statistics = {}
        for row in group.rows:
            self._keys[row.estimator, row.measure.name][row.target] = row.key
            self._statistics[row.key] = row.measure
        # Checks with equally many replications share their fits, and those with a bias are run apart.
        wanted = defaultdict[tuple[int, bool], dict[Key, set[int]]](lambda: defaultdict(set))
        for check in checks:
            for estimator, measure, count in check.needs:
                for key in self._keys[estimator, measure].values():
                    wanted[count, 0 in check.biases][key].update(check.biases)
        self._tallies = {run: self._simulated(group, run[0], keys) for run, keys in wanted.items()}

    @staticmethod
    def _simulated(group: SampleGroup, count: int, keys: dict[Key, set[int]]) -> tuple[list[int], Tally]:
        cells = sorted(set().union(*keys.values()))
        return cells, _tally(
            SampleGroup(group.study, group.cells[cells], group.fixed, group.plugins, None), count, keys
        )

    def found(self, estimator: str, measure: str, count: int, bias: int) -> dict[str, Array]:
        """A target → the value, its Monte Carlo error and the replications that did not fail."""
        cells, tally = self._tallies[count, bias == 0]
        return {
            target: np.array(self._statistics[key].finish(tally[key]))[:, cells.index(bias)]
            for target, key in self._keys[estimator, measure].items()
        }


def _noise_of_ratio(case: Case, errors: float, estimates: float) -> float:
    """Of a mean standard error over an SD, relatively, if the estimates are normal: an outlier must not excuse itself.

    One sample's standard error is taken to be as noisy as the SD of 50 normal draws, and a bootstrap's adds its own.
    """
    draws = 1 / (1 / 50 + (case.combination.get("covariance") == "bootstrap") / RESAMPLES)
    return float(np.sqrt(1 / (2 * estimates) + 1 / (2 * draws * errors)))


def _measured(check: Check, case: Case, simulation: _Simulation, study: str) -> Iterator[Measured]:
    for bias in check.biases:
        found, *spread = (simulation.found(*need, bias) for need in check.needs)
        for target, (value, mcse, used) in found.items():
            if spread:
                value = value / spread[0][target][0]
                mcse = value * _noise_of_ratio(case, used, spread[0][target][2])
            elif check.about.startswith("Hausman"):
                value = 1 - value
            about = in_words(case.combination), study, check.estimator, check.about, target, bias
            yield Measured(*about, value, mcse, int(used), check.replications - int(used))


def run_experiment(experiment: Experiment, path: Path) -> Findings:
    """Its study is written to `path`, for a reader."""
    try:
        group = _planned(experiment.study, path)
    except InputError as error:
        cases = {id(case): case for case in experiment.checks.values()}
        refused = [
            f"{in_words(case.combination)}: is refused: {said}" for case in cases.values() if (said := _refusal(case))
        ]
        return Findings([], refused or [str(error)])
    simulation = _Simulation(group, list(experiment.checks))
    measured = [
        each for check, case in experiment.checks.items() for each in _measured(check, case, simulation, path.name)
    ]
    return Findings(measured, [])
