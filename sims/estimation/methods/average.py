"""Averaging a robust and an efficient estimator."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from estimators import intervals, rules
from estimators.combined import AveragedFit
from estimators.fit import Fit
from estimators.linalg import Array
from estimators.pair import Focus
from estimators.two_step import two_step
from sims.config.schema import Whole
from sims.estimation.combining import Combining
from sims.estimation.covariances import Covariance, RobustResiduals
from sims.estimation.estimation import Estimation
from sims.estimation.lineup import Lineup
from sims.estimation.plugged import plugin_rule
from sims.estimation.rules import AVERAGING_RULES, Rule
from sims.plugins import Plugins


class Average(Combining):
    """A weighted average of a robust and an efficient estimator."""

    other_usage: ClassVar[str] = "select, among: [a, b]"
    robust: str
    efficient: str
    interval: Literal["naive", "naive_robust", "two_step", "conservative"] = "naive"
    draws: Annotated[Whole, Field(ge=80, le=10**6)] = 1000
    points: Annotated[Whole, Field(ge=4, le=10**5)] = 24

    @classmethod
    def rules(cls, plugins: Plugins) -> Mapping[str, Rule]:
        return AVERAGING_RULES | {name: plugin_rule(each) for (kind, name), each in plugins.items() if kind == "rule"}

    @property
    def members(self) -> list[str]:
        return [self.robust, self.efficient]

    def obstacle(self, name: str, lineup: Lineup) -> str | None:
        if not self.entry.traces_only or self.covariance not in (None, "efficient"):
            return f"the rule or covariance of `{name}` needs more than traces and J"
        if lineup.suspects(self.robust) or not lineup.suspects(self.efficient) or not lineup.nested(*self.members):
            return f"`{name}` does not join a moment estimator on the valid instruments with one that adds suspects"
        if self.entry.uses_j and not lineup.methods[self.efficient].offers.attains_bound:
            return f"the J statistic behind `{name}` needs each cell's own residuals"
        return None

    def run(self, on: Estimation, name: str) -> Fit:
        pair = self.pair(on, self.efficient)
        fit = AveragedFit(on.coefficients(self.robust), on.step(*self.members), rules.weigh(self.function, pair), pair)
        fit.notes = self.failures(on, fit)
        return fit

    def true_covariance(self, lineup: Lineup, robust: str, other: str) -> Covariance:
        return RobustResiduals() if self.interval == "naive_robust" else super().true_covariance(lineup, robust, other)

    def standard_errors(self, on: Estimation, name: str, focus: Focus) -> Array:
        return intervals.standard_error(self.law(on, self.efficient, focus).joint.mixed(on.combined(name).weight))

    def confidence_interval(self, on: Estimation, name: str, level: float, focus: Focus) -> intervals.Interval:
        if self.interval in ("naive", "naive_robust"):
            return super().confidence_interval(on, name, level, focus)
        fit, law = on.combined(name), self.law(on, self.efficient, focus)
        if self.interval == "conservative":
            return intervals.conservative(law, fit.weight, level)
        return two_step(self.function, fit.pair, law.joint, level, on.seeds, self.draws, self.points)


ENTRIES = {"average": Average}
