"""Gathers cases into studies, and says what to measure in each."""

import json
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from math import sqrt
from typing import Literal
from zlib import crc32

from calibration import designs
from calibration.choices import BASE_METHODS, RULES, SETTING, Combination, is_costly
from calibration.covering import Case
from calibration.designs import Section, Source
from calibration.limits import has_closed_forms, lacks_power
from sims.estimation.intervals import DEFAULT_INTERVAL, INTERVALS

Property = Literal["error", "coverage", "valid coverage", "J size", "J power", "Hausman size", "Hausman power"]
_MEASURES = {
    "error": "mean_standard_error",
    "coverage": "coverage",
    "valid coverage": "coverage",
    "J size": "j_rejection_rate",
    "J power": "j_rejection_rate",
    "Hausman size": "mean_weight",
    "Hausman power": "mean_weight",
}
#: A plug-in rule with a fixed weight, so large that the average's error is mostly that of the difference.
FIXED_WEIGHT = "fixed_weight"
#: The rows of a single estimator, which has three times as many under HAC, and those of a pair.
SINGLE_ROWS, PAIR_ROWS = 1620, 1200
#: The replications without a bias and with one: of a single estimator, a pair, and a pair that is bootstrapped.
SINGLE_RUNS, PAIR_RUNS, BOOTSTRAP_RUNS = (1000, 50), (400, 200), (200, 40)
#: The rows, replications and resamples of a costly single estimator.
COSTLY_ROWS, COSTLY_RUNS, COSTLY_RESAMPLES = 300, 400, 79
#: The replications of a bootstrap that is slow, or is there for a triple only. They tell its mean standard error, and little else.
FEW_RUNS = 5


@dataclass(frozen=True)
class Check:
    """A property of one `estimator` of a study, in the cells whose `biases` are 0 (none), 1 (small) or 2 (large).

    For an `error`, `spread_of` is the estimator whose SD it is held to, and the replications that give that.
    """

    about: Property
    estimator: str
    biases: tuple[int, ...]
    replications: int
    spread_of: tuple[str, int] | None = None

    @property
    def needs(self) -> list[tuple[str, str, int]]:
        """Each estimator, measure and number of replications."""
        own = [(self.estimator, _MEASURES[self.about], self.replications)]
        return own + ([(self.spread_of[0], "sd", self.spread_of[1])] if self.spread_of else [])


@dataclass
class Experiment:
    """The cases that share their data and their model. `checks` has each one's first case."""

    setting: Combination
    source: Source
    single: bool
    costly: bool
    estimators: dict[str, Section] = field(default_factory=dict)
    checks: dict[Check, Case] = field(default_factory=dict)
    _names: dict[str, str] = field(default_factory=dict)

    def _named(self, estimator: Section) -> str:
        name = self._names.setdefault(json.dumps(estimator, sort_keys=True), f"e{len(self._names)}")
        self.estimators[name] = estimator
        return name

    def _add_single(self, case: Case) -> list[Check]:
        combination, (unbiased, biased) = case.combination, SINGLE_RUNS
        estimator = designs.member_of(combination, "", use_suspect=True)
        if combination["interval"] == "bootstrap":
            name = self._named(estimator | {"interval": "bootstrap", "resamples": COSTLY_RESAMPLES})
            return [Check("coverage", name, (0,), COSTLY_RUNS)]
        name = self._named(estimator | {"interval": combination["interval"]})
        unbiased = COSTLY_RUNS if self.costly else unbiased
        checks = [Check("error", name, (0,), unbiased, (name, unbiased)), Check("coverage", name, (0,), unbiased)]
        if BASE_METHODS[combination["method"]]().offers.j:
            checks += [Check("J size", name, (0,), unbiased), Check("J power", name, (2,), biased)]
        return checks

    def _add_pair(self, case: Case) -> list[Check]:
        """The rule is checked by its interval, and its members' joint covariance by a fixed weight and Hausman's test."""
        combination = case.combination
        robust, efficient = (self._named(designs.member_of(combination, each, bool(each))) for each in ("", "2"))
        covariance, interval = combination["covariance"], combination["interval"]

        def joined(rule: str, covariance: str, interval: str = "naive") -> str:
            estimator = designs.joining(robust, efficient, rule, covariance, interval, resamples)
            is_optional = combination["optional"] == "yes"
            return self._named(designs.by_optional(estimator, robust, combination) if is_optional else estimator)

        (unbiased, biased), resamples = PAIR_RUNS, designs.RESAMPLES
        if covariance == "bootstrap":
            unbiased, biased = BOOTSTRAP_RUNS if case.thorough and has_closed_forms(combination) else (FEW_RUNS, 0)
        if unbiased == FEW_RUNS and (combination["own"] == "absorb") != (combination["own2"] == "absorb"):
            # Where one member alone absorbs groups of two, the cross term's factor makes the variance 2.3 times as noisy.
            resamples *= 5
        name, is_biased = joined(combination["rule"], covariance, interval), self.source != "none" and biased > 0
        spread_of = joined(FIXED_WEIGHT, "influence"), PAIR_RUNS[0]
        checks = [Check("error", joined(FIXED_WEIGHT, covariance), (0,), unbiased, spread_of)]
        if not (is_biased and INTERVALS[interval].simulates_rule):
            checks.append(Check("valid coverage", name, (0,), unbiased))
        if (own := RULES[combination["rule"]][1].entry.interval) != DEFAULT_INTERVAL:
            checks.append(Check("valid coverage", joined(combination["rule"], covariance, own), (0,), unbiased))
        if unbiased > FEW_RUNS:
            checks.append(Check("Hausman size", joined("hausman_pretest", covariance), (0,), unbiased))
        if is_biased:
            checks.append(Check("valid coverage", name, (1, 2), biased))
        if is_biased and not lacks_power(combination):
            checks.append(Check("Hausman power", joined("hausman_pretest", covariance), (2,), biased))
        return checks

    def add(self, case: Case) -> None:
        """A check that several cases share is the first one's."""
        for check in self._add_single(case) if self.single else self._add_pair(case):
            self.checks.setdefault(check, case)

    @property
    def study(self) -> Section:
        n, replications = (SINGLE_ROWS, SINGLE_RUNS[0]) if self.single else (PAIR_ROWS, PAIR_RUNS[0])
        n = COSTLY_ROWS if self.costly else n
        n *= 3 if self.single and self.setting["rows"] == "hac" else 1
        biases = [0, *(round(bias / sqrt(n), 4) for bias in designs.BIASES[self.source])]
        measured = defaultdict[str, dict[str, None]](dict)
        for estimator, measure, _ in (need for check in self.checks for need in check.needs):
            measured[measure][estimator] = None
        return {
            "seed": crc32(repr((self.setting, self.source, self.single)).encode()),
            "replications": replications,
            "block": 200,
            "grid": {"bias": biases},
            "dgp": designs.dgp_of(self.setting, n, self.source, endogenous=self.single and self.source != "none"),
            "model": designs.model_of(self.setting),
            "estimators": self.estimators,
            "report": {"measures": [{"measure": key, "estimators": list(names)} for key, names in measured.items()]},
        }


def experiments_of(cases: Iterable[Case]) -> list[Experiment]:
    """One for each setting and source of bias."""
    alike = defaultdict(list)
    for case in cases:
        setting = tuple((name, case.combination[name]) for name in SETTING)
        kind = "method2" not in case.combination, is_costly(case.combination)
        alike[setting, designs.source_of(case.combination), *kind].append(case)
    experiments = []
    for (setting, source, single, costly), own in alike.items():
        experiments.append(Experiment(dict(setting), source, single, costly))
        for case in own:
            experiments[-1].add(case)
    return experiments
