"""Checks the intervals, the test and the bounds on the risk of `sims.combine`, from each kind of input."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from calibration import two_estimates as two
from calibration.choices import Combination, in_words
from calibration.running import Findings, Measured
from estimators.averaging.pair import quadratic_form
from estimators.numerics.linalg import Array
from estimators.speed import plain_twins
from sims.applied.combining.inputs import read_estimates
from sims.applied.combining.joining import NamedTargets
from sims.applied.combining.rule import method_with_rule
from sims.applied.combining.weighing import Weighing
from sims.errors import InputError
from sims.estimation.combining import Combining
from sims.estimation.intervals import DEFAULT_INTERVAL

#: In standard errors of the difference. The test's power is checked at the last.
_BIASES = (0, 2, 10)
#: The stated bounds vary little between samples and take long, so they are averaged over the first few.
_WITH_BOUNDS = 5


class Combined(NamedTuple):
    """A design, the form that its estimates are given in, and the choices of `sims.combine`.

    It has so many `replications` without a bias, and half as many with each.
    """

    design: Callable[[np.random.Generator, float], two.TwoFits]
    form: Callable[[two.TwoFits, np.random.Generator], dict[str, Any]]
    rule: str = "general"
    interval: str = DEFAULT_INTERVAL
    focus: list[int] | None = None
    loss: str | None = None
    replications: int = 1000
    options: Mapping[str, float] = {}

    @property
    def combination(self) -> Combination:
        chosen = {
            "input": self.form.__name__,
            "design": self.design.__name__,
            "rule": self.rule,
            "interval": self.interval,
        }
        return {"command": "combine", **chosen, "loss": str(self.loss), "targets": str(self.focus or "all")}


COMBINED = [
    Combined(two.clustered, two.functions, replications=200),
    Combined(two.efficient, two.numbers, "empirical_mse", "two_step", replications=200),
    Combined(two.efficient, two.numbers, "adaptive", "fixed_length", replications=400),
    Combined(two.efficient, two.matrices, "empirical_optimal"),
    Combined(two.efficient, two.matrices, "james_stein", loss="gain"),
    Combined(two.efficient, two.matrices, "fmsc", "two_step", [0, 1], replications=100),
    Combined(two.efficient, two.results, interval="conservative"),
    Combined(two.efficient, two.results, "hausman_pretest"),
    Combined(two.singular, two.matrices, loss="variance"),
    Combined(two.singular, two.draws, replications=400),
    Combined(two.clustered, two.matrices_with_cov),
    Combined(two.clustered, two.matrices_with_cov, "bounded_loss"),
    Combined(two.singular, two.matrices, "bounded_loss", loss="variance"),
    # The bound is the efficient estimate's largest bias in these designs.
    Combined(two.efficient, two.numbers, "bounded_bias", "bounded_bias", options={"max_bias": 10 / 1200**0.5}),
    Combined(two.clustered, two.matrices_with_cov, "empirical_optimal"),
    Combined(two.clustered, two.draws, loss="gain"),
    Combined(two.clustered, two.draws, "soft_threshold", "fixed_length", [0], replications=400),
]


class _Replication(NamedTuple):
    """Whether each interval covers and the test rejects; the two losses; and the stated best and worst risk, or NaN."""

    covers: Array
    rejects: bool
    loss: float
    robust_loss: float
    best: float
    worst: float


def _replication(case: Combined, method: Combining, bias: int, number: int) -> _Replication:
    generator = np.random.default_rng([bias, number])
    shared, covariance_of = read_estimates(**case.form(case.design(generator, bias), generator))
    targets = NamedTargets.of(shared, case.focus)
    weighing = Weighing(targets, covariance_of(targets), method)
    (low, high), pair = weighing.interval(case.interval, 0.95), weighing.pair
    losses = (quadratic_form(estimate, pair.loss).item() for estimate in (weighing.estimates, pair.robust))
    stated = weighing.assessment() if number < _WITH_BOUNDS else None
    gain, rise = np.array([stated.max_gain, stated.max_loss] if stated else [np.nan] * 2, dtype=float)
    covers = ((low <= 0) & (high >= 0))[0]
    return _Replication(covers, weighing.test.p_value < 0.05, next(losses), next(losses), 1 - gain, 1 + rise)


def _over_actual(stated: Array, found: _Replication) -> tuple[float, float]:
    """The mean stated risk over the actual one, both as shares of the robust estimate's, and its Monte Carlo error."""
    own, robust = (np.asarray(each) / np.mean(each) for each in (found.loss, found.robust_loss))
    ratio = np.nanmean(stated) * np.mean(found.robust_loss) / np.mean(found.loss)
    noise = np.var(own - robust) / len(own) + np.nanvar(stated / np.nanmean(stated)) / _WITH_BOUNDS
    return float(ratio), float(ratio * np.sqrt(noise + 1e-12))


def _properties(found: _Replication, bias: int) -> Iterator[tuple[str, str, float, float]]:
    """Each property with its target, its value and its Monte Carlo error, from the replications side by side."""
    for target, covers in enumerate(found.covers.T):
        yield "valid coverage", str(target), covers.mean(), np.nan
    if not np.isinf(found.worst).any():  # a fixed weight is said to have no bound
        yield "worst risk", "all", *_over_actual(np.asarray(found.worst), found)
    if bias == _BIASES[0]:
        yield "best risk", "all", *_over_actual(np.asarray(found.best), found)
        yield "Hausman size", "all", float(np.mean(found.rejects)), np.nan
    if bias == _BIASES[-1]:
        yield "Hausman power", "all", float(np.mean(found.rejects)), np.nan


def check_combined(case: Combined) -> Findings:
    """A refusal counts as a failed replication."""
    method, measured = method_with_rule(case.rule, case.options, case.loss, {}), []
    for bias in _BIASES:
        count, done = case.replications // (2 if bias else 1), []
        for number in range(count):
            try:
                with np.errstate(all="ignore"), plain_twins():
                    done.append(_replication(case, method, bias, number))
            except InputError:
                continue
        if not done:
            return Findings([], [f"{in_words(case.combination)}: is refused in every replication"])
        for about, target, value, mcse in _properties(_Replication._make(map(np.array, zip(*done, strict=True))), bias):
            place = in_words(case.combination), "sims.combine", case.rule, about, target, bias
            measured.append(Measured(*place, value, mcse, len(done), count - len(done)))
    return Findings(measured, [])
