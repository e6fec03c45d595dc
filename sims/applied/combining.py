"""`sims.combine`: one number from a robust and an efficient estimate of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dgp.errors import suggest
from estimators.averaging import adaptive, limit, rules
from estimators.averaging.pair import Joint, Pair
from estimators.inference.fixed_length import fixed_length
from estimators.inference.two_step import two_step_interval
from estimators.kernels.switch import plain_twins
from estimators.numerics.linalg import Array
from sims.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWS, _POINTS = 50_000, 32
#: The efficient estimate's biases, in standard errors of the difference, at which the risk is found.
_BIASES = np.concatenate([np.linspace(0, 5, 251), np.linspace(5.25, 15, 40)])
_RULES: dict[str, rules.Rule] = {
    "empirical_mse": rules.empirical_mse,
    "adaptive": adaptive.adaptive,
    "soft_threshold": adaptive.soft_threshold,
}


def _in_robust_units(robust_error: float, efficient_error: float, cov: float) -> Joint:
    return Joint(*(np.array([[part / robust_error**2]]) for part in (robust_error**2, efficient_error**2, cov)))


class _Risks(NamedTuple):
    """MSEs over the robust variance, at each of `_BIASES`."""

    own: Array
    oracle: Array
    efficient: Array

    @classmethod
    def of(cls, rule: str, joint: Joint) -> "_Risks":
        gaps = np.sqrt(joint.difference.item()) * _BIASES[:, None]
        own = 1 + limit.Integral(joint, None, *limit.scalar_quadrature(2001)).risk_change(_RULES[rule], gaps).unbiased
        return cls(
            own, adaptive.oracle_risk(Pair(0 * gaps, gaps, lambda: joint)), limit.risk(joint.efficient, gaps, None)
        )


@dataclass(frozen=True)
class Combination:
    """A weighted average of two estimates.

    Attributes
    ----------
    weight : the efficient estimate's share.
    interval : valid whatever the efficient estimate's bias. `interval_kind` says which one it is.
    max_gain, max_loss : the most by which the MSE can fall and rise, over every bias, as a share of the robust variance.
    hausman : whether `cov` was taken to be the efficient estimate's variance.
    regret : the largest ratio of the MSE to that of an oracle who knows how large the bias can be.
    robust, efficient : the estimates and standard errors that were given.
    """

    estimate: float
    weight: float
    interval: tuple[float, float]
    level: float
    max_gain: float
    max_loss: float
    cov: float
    hausman: bool
    rule: str = "empirical_mse"
    interval_kind: str = "two_step"
    regret: float = np.nan
    robust: tuple[float, float] = (np.nan, np.nan)
    efficient: tuple[float, float] = (np.nan, np.nan)

    def plot(self) -> "Figure":
        """The MSE against the efficient estimate's bias, for every rule."""
        from sims.applied.showing.plots import risk_plot  # loads matplotlib

        joint = _in_robust_units(self.robust[1], self.efficient[1], self.cov)
        risks = {rule: _Risks.of(rule, joint) for rule in dict.fromkeys([self.rule, *_RULES])}
        lines = {f"{rule} (used)" if rule == self.rule else rule: each.own for rule, each in risks.items()}
        others = {"oracle": risks[self.rule].oracle, "efficient estimate": risks[self.rule].efficient}
        noise = self.robust[1] * np.sqrt(joint.difference.item())
        return risk_plot(noise * _BIASES, lines, others, abs(self.efficient[0] - self.robust[0]), 7 * noise)

    def __str__(self) -> str:
        source = (
            "Hausman's covariance, the efficient estimate's variance, is assumed"
            if self.hausman
            else "The covariance is as given"
        )
        against_oracle = f"It is at most {self.regret:.3f} times that of an oracle who knows how large the bias can be."
        if np.isinf(self.regret):
            against_oracle = (
                "The estimates are perfectly correlated, so an oracle who knew of no bias would have no error."
            )
        lines = [
            f"Estimate: {self.estimate:.6g}",
            f"Weight:   {self.weight:.4f} on the efficient estimate, by the rule {self.rule}",
            f"{100 * self.level:g}% interval: [{self.interval[0]:.6g}, {self.interval[1]:.6g}], valid whatever that estimate's bias",
            f"Against the robust estimate, the MSE falls by at most {self.max_gain:.1%} and rises by at most {self.max_loss:.1%}.",
            against_oracle,
            "The interval and these bounds take the robust estimate to be unbiased, and both estimates to be normal.",
            f"{source}: {self.cov:.6g}.",
        ]
        return "\n".join(lines)


def check_level(level: float) -> None:
    """Refuse a confidence level that is out of range."""
    if not 0.5 < level < 0.9995:
        raise InputError(f"the level must lie between 0.5 and 0.999, as 0.95 does, not {level}")


def _checked(side: str, given: Sequence[float]) -> tuple[float, float]:
    try:
        estimate, error = map(float, given)
    except (TypeError, ValueError):
        raise InputError(f"give the {side} estimate as two numbers: (estimate, standard error)") from None
    if not (abs(estimate) < 1e150 and 1e-150 < error < 1e150):
        raise InputError(
            f"the {side} estimate must be finite and its standard error positive, not {estimate} and {error}"
        )
    return estimate, error


def combine(
    robust: Sequence[float],
    efficient: Sequence[float],
    cov: float | None = None,
    level: float = 0.95,
    *,
    rule: str = "empirical_mse",
    interval: str = "two_step",
) -> Combination:
    """Combine two (estimate, standard error) pairs.

    Parameters
    ----------
    cov : the covariance of the estimates. The default is Hausman's, the efficient estimate's variance.
    rule : empirical_mse, adaptive or soft_threshold.
    interval : two_step, or the shorter fixed_length.
    """
    for what, given, known in (("rule", rule, _RULES), ("interval", interval, ("two_step", "fixed_length"))):
        if given not in known:
            raise InputError(f"unknown {what} `{given}`. {suggest(str(given), known)}")
    (first, unit), (second, error) = _checked("robust", robust), _checked("efficient", efficient)
    check_level(level)
    # A noisier estimate still helps if its covariance with the robust one is below the robust variance.
    if error > unit and (cov is None or cov >= unit**2):
        raise InputError(
            f"the efficient estimate is the noisier one (standard error {error:g} against {unit:g}), so there is no "
            "variance to gain; check that the two are not swapped, give their covariance with --cov if it is lower "
            "than the robust variance, or use the robust estimate alone"
        )
    shared = error**2 if cov is None else cov
    if not abs(correlation := shared / (unit * error)) <= 1 + 1e-12:
        raise InputError(
            f"the covariance {shared:g} implies a correlation of {correlation:.3g}, outside [-1, 1]; it is the "
            "covariance of the two estimates, on the scale of their squared standard errors"
        )
    joint = _in_robust_units(unit, error, shared)
    if joint.difference.item() < 1e-12:
        raise InputError(
            "equal standard errors with this covariance leave the difference of the estimates no variance; "
            "give the true covariance with --cov, or use the robust estimate alone"
        )
    pair = Pair(np.zeros((1, 1)), np.array([[(second - first) / unit]]), lambda: joint)
    weight, risks = rules.weigh(_RULES[rule], pair).item(), _Risks.of(rule, joint)
    with plain_twins():
        if interval == "two_step":
            low, high = two_step_interval(_RULES[rule], pair, joint, level, np.zeros(1), _DRAWS, _POINTS)
        else:
            low, high = fixed_length(_RULES[rule], pair, weight * pair.difference, joint, level)
    return Combination(
        estimate=first + weight * (second - first),
        weight=weight,
        interval=(first + unit * low.item(), first + unit * high.item()),
        level=level,
        max_gain=abs(1 - float(risks.own.min())),
        max_loss=abs(float(risks.own.max()) - 1),
        cov=shared,
        hausman=cov is None,
        rule=rule,
        interval_kind=interval,
        regret=float((risks.own / risks.oracle).max()) if risks.oracle.min() > 1e-14 else np.inf,
        robust=(first, unit),
        efficient=(second, error),
    )
