"""Averaging a robust and an efficient estimator."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from dgp.errors import DesignError
from estimators import intervals, rules
from estimators.combined import AveragedFit
from estimators.fit import Fit
from estimators.linalg import Array
from estimators.pair import Focus, Pair
from estimators.two_step import two_step
from sims.config.schema import Whole
from sims.estimation.combining import Combining
from sims.estimation.covariances import RobustResiduals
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
    invalid_unshifted: bool = False
    """With two_step: leave the bias out of the simulated error, as Shi's table does. The interval is then not valid."""

    @classmethod
    def rules(cls, plugins: Plugins) -> Mapping[str, Rule]:
        return AVERAGING_RULES | {name: plugin_rule(each) for (kind, name), each in plugins.items() if kind == "rule"}

    @property
    def members(self) -> list[str]:
        return [self.robust, self.efficient]

    def check(self, name: str, lineup: Lineup) -> None:
        super().check(name, lineup)
        if self.invalid_unshifted and self.interval != "two_step":
            raise DesignError("`invalid_unshifted` is an option of `interval: two_step`; set that, or remove it")

    def assumes_homoskedasticity(self, lineup: Lineup) -> bool:
        """Whether the weight comes from (4.5), although that is these estimators' covariance only in a special case."""
        by_default = self.covariance is None and self.entry.by_efficiency and not self.entry.uses_j
        return by_default and lineup.nested(*self.members) and not lineup.attain_bound(*self.members)

    def can_dominate(self, lineup: Lineup) -> bool:
        """Whether Theorem 5.2 of Cheng, Liao and Shi covers this average, given its condition on tr(A)."""
        return self.entry.can_dominate and self.covariance in (None, "efficient") and lineup.attain_bound(*self.members)

    def hints(self, name: str, lineup: Lineup) -> list[str]:
        if not self.assumes_homoskedasticity(lineup):
            return []
        return [
            f"`{name}` takes its weight from the covariance of efficient GMM, which 2SLS has only under homoskedasticity; "
            "otherwise averaging can raise the risk. Set `covariance: robust_residuals` or use gmm, or set "
            "`covariance: efficient` to keep it"
        ]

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

    def law(self, on: Estimation, other: str, focus: Focus) -> Pair:
        if self.interval == "naive_robust":
            return on.pair(self.robust, other, RobustResiduals(), focus)
        return super().law(on, other, focus)

    def standard_errors(self, on: Estimation, name: str, focus: Focus) -> Array:
        return intervals.standard_error(self.law(on, self.efficient, focus).joint.mixed(on.combined(name).weight))

    def confidence_interval(self, on: Estimation, name: str, level: float, focus: Focus) -> intervals.Interval:
        if self.interval in ("naive", "naive_robust"):
            return super().confidence_interval(on, name, level, focus)
        fit, law = on.combined(name), self.law(on, self.efficient, focus)
        if self.interval == "conservative":
            return intervals.conservative(law, fit.weight, level)
        return two_step(
            self.function, fit.pair, law.joint, level, on.seeds, self.draws, self.points, not self.invalid_unshifted
        )


ENTRIES = {"average": Average}
