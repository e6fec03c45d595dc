"""The result of `sims.combine`, and its forms as text, HTML and JSON."""

from dataclasses import InitVar, dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from estimators.averaging.extremes import LimitRisk
from estimators.averaging.hausman import HausmanTest
from estimators.averaging.pair import Joint
from estimators.averaging.regret import BIASES, RiskCurve
from estimators.numerics.linalg import Array
from sims.applied.computing import on_users_data
from sims.applied.words import DOMINANCE, chi_squared_in_words, no_dominance
from sims.errors import InputError
from sims.estimation.intervals import DEFAULT_INTERVAL, INTERVALS
from sims.estimation.rules import AVERAGING_RULES
from sims.report.layout import TableLayout, as_html

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The rules that a plot for one target shows beside the one that was used.
_COMPARED = ("empirical_mse", "adaptive", "soft_threshold")
#: For one target, the risk at each bias. For several, the limit risk, or its `curves` once they have been needed.
Curves = RiskCurve | LimitRisk | tuple[Array, Array, Array] | None


@dataclass(frozen=True, repr=False)
class Combination:
    """A weighted average of two estimates, or the choice of one.

    Two single numbers give numbers. Anything else gives Series with an entry for each target.

    Attributes
    ----------
    estimate : (1 − weight)·robust + weight·efficient.
    weight : the efficient estimate's share. A pre-test or a criterion gives 0 or 1.
    interval : (lower, upper), valid for each target whatever the efficient estimate's bias, unless it is the naive one.
    level, rule, interval_kind : as they were asked for, or their defaults.
    max_gain, max_loss : the most by which the risk can fall and rise, over every bias, as a share of the robust
        estimate's. None for a plug-in that depends on more than the difference of the estimates.
    cov : Cov(robust, efficient) of the targets.
    hausman : whether `cov` was taken to be the efficient estimate's variance.
    regret : for one target, the largest ratio of the MSE to that of an oracle who knows how large the bias can be.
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
    rule: str = "empirical_mse"
    interval_kind: str = DEFAULT_INTERVAL
    regret: float = np.nan
    robust: tuple[float, float] | tuple[pd.Series, pd.Series] = (np.nan, np.nan)
    efficient: tuple[float, float] | tuple[pd.Series, pd.Series] = (np.nan, np.nan)
    test: HausmanTest | None = None
    dominance: bool = False
    gain_ratio: float = np.nan
    guarantee: bool = False
    resamples: int = 0
    failed: int = 0
    notes: tuple[str, ...] = ()
    # No field, so that `dataclasses.asdict` of two numbers' result stays plain.
    _curves: InitVar[Curves] = None

    def __post_init__(self, _curves: Curves) -> None:
        vars(self)["_curves"] = _curves

    def _plotted_curves(self) -> Any:
        if isinstance(curves := vars(self)["_curves"], LimitRisk):
            with on_users_data():
                vars(self)["_curves"] = curves.curves()
        return vars(self)["_curves"]

    def __getstate__(self) -> dict[str, Any]:
        """The limit risk holds the rule's code, which a pickle cannot."""
        return vars(self) | {"_curves": self._plotted_curves()}

    def plot(self) -> "Figure":
        """The risk against the efficient estimate's bias.

        One target has it beside that of other rules, and several have it in the most and least favourable directions.
        """
        from sims.applied.showing import plots  # loads matplotlib

        curves = self._plotted_curves()
        if self.max_loss is None:
            raise InputError(
                f"{self.rule} depends on more than the difference of the estimates, so it has no risk to plot"
            )
        if np.size(self.estimate) > 1:
            return plots.directions_plot({self.rule: curves})
        first, first_error, second, second_error = np.ravel([*self.robust, *self.efficient])
        joint = Joint(*(np.reshape(part, (1, 1)) for part in (first_error**2, second_error**2, np.asarray(self.cov))))
        compared = {rule: RiskCurve.of(AVERAGING_RULES[rule].function, joint) for rule in _COMPARED}
        used = curves or compared[self.rule]
        lines = {f"{self.rule} (used)": used.worse}
        lines |= {rule: each.worse for rule, each in compared.items() if rule != self.rule}
        others = {"oracle": used.oracle, "efficient estimate": used.efficient}
        noise = np.sqrt(joint.difference.item())
        return plots.risk_plot(noise * BIASES, lines, others, abs(second - first), 7 * noise)

    def __repr__(self) -> str:
        if isinstance(self.estimate, pd.Series):
            start = [_table(self).to_string(), "", _weight(self)]
        else:
            low, high = self.interval
            interval = f"{100 * self.level:g}% interval: {_ends(low, high, 6)}"
            interval += ", valid whatever that estimate's bias" * INTERVALS[self.interval_kind].is_valid
            start = [f"Estimate: {self.estimate:.{_digits(low, high, 6)}g}", _weight(self), interval]
        return "\n".join([*start, *_sentences(self)])

    def _repr_html_(self) -> str:
        cells, note = _table(self), "\n".join([_weight(self), *_sentences(self)])
        rows = [list(map(str, row)) for row in cells.itertuples()]
        return as_html(TableLayout("", note, [""], [list(cells.columns)], rows))


def _digits(low: float, high: float, fewest: int) -> int:
    """Enough to show three of an interval's length, however far it lies from zero."""
    if not 0 < high - low < np.inf:
        return fewest
    return int(np.clip(3 + np.log10(max(abs(low), abs(high)) / (high - low)), fewest, 17))


def _ends(low: float, high: float, fewest: int) -> str:
    digits = _digits(low, high, fewest)
    return f"[{low:.{digits}g}, {high:.{digits}g}]"


def _table(result: Combination) -> pd.DataFrame:
    """A row of text for each target."""
    ends = list(zip(*map(np.ravel, result.interval), strict=True))
    digits = [_digits(low, high, 6) for low, high in ends]

    def with_errors(side: tuple[Any, Any]) -> list[str]:
        return [
            f"{value:.{own}g} ({error:.4g})" for value, error, own in zip(*map(np.ravel, side), digits, strict=True)
        ]

    columns = {
        "robust (SE)": with_errors(result.robust),
        "efficient (SE)": with_errors(result.efficient),
        "combined": [f"{value:.{own}g}" for value, own in zip(np.ravel(result.estimate), digits, strict=True)],
        f"{100 * result.level:g}% interval": [_ends(low, high, 4) for low, high in ends],
    }
    return pd.DataFrame(columns, index=getattr(result.estimate, "index", [""]))


def _weight(result: Combination) -> str:
    return f"Weight:   {result.weight:.4f} on the efficient estimate, by the rule {result.rule}"


def _risk(result: Combination) -> str:
    if result.max_gain is None or result.max_loss is None:
        return (
            "The best and worst risk are not known, since the rule is no function of the estimates' difference alone."
        )
    rise = "can rise without limit" if np.isinf(result.max_loss) else f"rises by at most {result.max_loss:.1%}"
    rise = "never rises" if result.guarantee else rise
    risk = "MSE" if np.size(result.estimate) == 1 else "risk"
    return f"Against the robust estimate, the {risk} falls by at most {result.max_gain:.1%} and {rise}."


def _regret(result: Combination) -> list[str]:
    if np.isnan(result.regret) or result.max_loss == np.inf:
        return []
    if np.isinf(result.regret):
        return ["The estimates are perfectly correlated, so an oracle who knew of no bias would have no error."]
    return [f"It is at most {result.regret:.3f} times that of an oracle who knows how large the bias can be."]


def _dominance(result: Combination) -> str:
    if not result.dominance:
        return no_dominance(np.size(result.estimate))
    holds = f"{DOMINANCE} holds at these covariances (ratio {result.gain_ratio:.2f})"
    if result.guarantee:
        return f"{holds}. If it holds at the true ones, averaging cannot raise this risk. A single target's MSE can still rise."
    return f"{holds}, but no theorem covers this rule with this covariance."


def _source(result: Combination) -> str:
    value = "" if isinstance(result.cov, pd.DataFrame) else f": {result.cov:.6g}"
    if result.resamples:
        return f"The covariances are those of {result.resamples - result.failed:,} paired bootstrap draws."
    if not result.hausman:
        return f"The covariance is as given{value}."
    return (
        f"Hausman's covariance, the efficient estimate's variance, is assumed{value}. That takes the estimate to be fully "
        "efficient, which it seldom is under heteroskedasticity or clustering; paired bootstrap draws assume no such thing."
    )


def _sentences(result: Combination) -> list[str]:
    found = []
    if test := result.test:
        found.append(f"Hausman's test: {chi_squared_in_words(*test)}; a small p speaks against the efficient estimate.")
    assumed = (
        "Intervals and bounds take the robust estimate to be unbiased, and both to be normal with these covariances."
    )
    return [*found, _risk(result), *_regret(result), _dominance(result), assumed, _source(result), *result.notes]


def as_plain(result: Combination) -> dict[str, Any]:
    """The fields as dicts, lists and numbers. A matrix goes by its rows."""

    def plain(value: Any) -> Any:
        if isinstance(value, HausmanTest):
            return value._asdict()
        if isinstance(value, tuple):
            return list(map(plain, value))
        if isinstance(value, pd.DataFrame):
            return value.to_dict("index")
        return value.to_dict() if isinstance(value, pd.Series) else value

    return {each.name: plain(getattr(result, each.name)) for each in fields(result)}
