"""The result of `sims.combine`, as users meet it."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from estimators.averaging.assessment import oracle_risks
from estimators.averaging.extremes import BIASES, LimitRisk
from estimators.averaging.hausman import HausmanTest
from sims.applied.combining.weighing import Weighing
from sims.applied.computing import on_users_data
from sims.applied.showing.result import FitResult
from sims.errors import InputError
from sims.estimation.rules import AVERAGING_RULES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The rules that a plot for one target shows beside the one that was used.
_COMPARED = ("empirical_mse", "adaptive", "soft_threshold")


@dataclass(init=False, repr=False)
class Combination:
    """A weighted average of two estimates, or the choice of one.

    Two single numbers give numbers. Anything else gives Series with an entry for each target.

    Attributes
    ----------
    estimate : (1 − weight)·robust + weight·efficient.
    weight : the efficient estimate's share. A pre-test or a criterion gives 0 or 1.
    interval : (lower, upper), valid for each target whatever the efficient estimate's bias, unless it is naive or bounded_bias.
    level, rule, interval_kind : as they were asked for, or their defaults.
    max_gain, max_loss : the most by which the risk can fall and rise, over every bias, as a share of the robust
        estimate's. None for a plug-in that depends on more than the difference of the estimates.
    cov : Cov(robust, efficient) of the targets.
    hausman : whether `cov` was taken to be the efficient estimate's variance.
    regret : for one target, the largest ratio of the MSE to that of an oracle who knows how large the bias can be.
    breakdown : for one target, the largest `max_bias` up to which the interval of bounded_bias excludes 0, whatever the
        rule. Infinite if no bias overturns significance, and None if the interval holds 0 even without a bias.
    robust, efficient : each side's (estimate, standard error) of the targets.
    test : Hausman's `statistic`, `df` and `p_value`.
    dominance, gain_ratio : whether tr(A) ≥ 4ρmax(A) holds at these covariances, and tr(A)/ρmax(A).
    guarantee : whether that holds, and a theorem covers this rule with this covariance.
    resamples, failed : the bootstrap draws, and how many of them failed and were left out.
    notes : what was assumed, left out or found doubtful.
    """

    estimate: float | pd.Series
    weight: float
    interval: tuple[float, float] | tuple[pd.Series, pd.Series]
    level: float
    max_gain: float | None
    max_loss: float | None
    cov: float | pd.DataFrame
    hausman: bool
    rule: str
    interval_kind: str
    regret: float
    breakdown: float | None
    robust: tuple[float, float] | tuple[pd.Series, pd.Series]
    efficient: tuple[float, float] | tuple[pd.Series, pd.Series]
    test: HausmanTest
    dominance: bool
    gain_ratio: float
    guarantee: bool
    resamples: int
    failed: int
    notes: tuple[str, ...]

    def __init__(self, result: FitResult, weighing: Weighing) -> None:
        is_number, labels = weighing.targets.shared.is_number, weighing.targets.labels

        def column(table: pd.DataFrame, name: str) -> Any:
            return table[name].item() if is_number else table[name].rename(None)

        # These two are no fields, so that `dataclasses.asdict` of two numbers' result stays plain.
        self._result, self._assessment = result, result._assessments["combined"]
        self.robust = column(result.params, "robust"), column(result.std_errors, "robust")
        self.efficient = column(result.params, "efficient"), column(result.std_errors, "efficient")
        self.estimate = column(result.params, "combined")
        self.interval = column(result.lower, "combined"), column(result.upper, "combined")
        self.level, self.rule, self.interval_kind = result.level, result.rule, result.interval_kinds["combined"]
        self.weight, self.test, self.notes = weighing.weight.item(), weighing.test, tuple(result.notes)

        risk = self._assessment
        self.max_gain, self.max_loss, self.regret = risk.max_gain, risk.max_loss, risk.regret
        self.dominance, self.gain_ratio, self.guarantee = risk.dominance, risk.gain_ratio, risk.guarantee

        self.breakdown = result.breakdown

        found = weighing.covariance
        self.cov = found.joint.cross.item() if is_number else pd.DataFrame(found.joint.cross, labels, labels)
        self.hausman, self.resamples, self.failed = found.hausman, found.resamples, found.failed

    def __repr__(self) -> str:
        return repr(self._result)

    def _repr_html_(self) -> str:
        return self._result._repr_html_()

    def __getstate__(self) -> dict[str, Any]:
        if self._assessment.limit:
            with on_users_data():
                self._assessment.limit.forget_rule()
        return vars(self)

    def to_latex(self, digits: int | None = None) -> str:
        """One booktabs table of both estimates and their combination, with `digits` decimals as for a fit."""
        return self._result.to_latex(digits)

    def plot_breakdown(self) -> "Figure":
        """For one target, the bounded-bias interval against the bound on the efficient estimate's bias."""
        return self._result.plot_breakdown()

    def plot(self) -> "Figure":
        """The risk against the efficient estimate's bias.

        One target has it beside that of other rules, and several have it in the most and least favourable directions.
        """
        from sims.applied.showing import plots  # loads matplotlib

        limit = self._assessment.limit
        if limit is None or self.max_loss is None:
            raise InputError(
                f"{self.rule} depends on more than the difference of the estimates, so it has no risk to plot"
            )
        if self._assessment.targets > 1:
            with on_users_data():
                curves = limit.curves
            return plots.directions_plot({self.rule: curves})
        joint, rules = limit.true, {f"{self.rule} (used)": limit.risks_by_size}
        for rule in (rule for rule in _COMPARED if rule != self.rule):
            rules[rule] = LimitRisk(AVERAGING_RULES[rule].function, limit.pair, joint).risks_by_size
        noise = np.sqrt(joint.difference.item())
        efficient = (joint.efficient.item() + (noise * BIASES) ** 2) / joint.robust.item()
        others = {"oracle": oracle_risks(joint), "efficient estimate": efficient}
        return plots.risk_plot(noise * BIASES, rules, others, abs(limit.pair.difference.item()), 7 * noise)


def as_plain(combination: Combination) -> dict[str, Any]:
    """A combination's fields as dicts, lists and numbers. A matrix goes by its rows."""

    def plain(value: Any) -> Any:
        if isinstance(value, HausmanTest):
            return value._asdict()
        if isinstance(value, tuple):
            return list(map(plain, value))
        if isinstance(value, pd.DataFrame):
            return value.to_dict("index")
        return value.to_dict() if isinstance(value, pd.Series) else value

    found = {each.name: plain(getattr(combination, each.name)) for each in fields(combination)}
    # JSON has no infinity, and null means that there is no significance to overturn.
    return found | {"breakdown": "inf"} if combination.breakdown == np.inf else found
