"""`sims.combine`: one number from a robust and an efficient estimate of it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators import limit, rules
from estimators.pair import Joint, Pair
from estimators.two_step import two_step
from sims.errors import InputError

_DRAWS, _POINTS = 50_000, 32


@dataclass(frozen=True)
class Combination:
    """De Chaisemartin and D'Haultfœuille's estimate.

    Attributes
    ----------
    weight : the efficient estimate's share.
    interval : Shi's two-step interval, valid whatever the efficient estimate's bias.
    max_gain, max_loss : the most by which the MSE can fall and rise, over every bias, as a share of the robust variance.
    hausman : whether `cov` was taken to be the efficient estimate's variance.
    """

    estimate: float
    weight: float
    interval: tuple[float, float]
    level: float
    max_gain: float
    max_loss: float
    cov: float
    hausman: bool

    def __str__(self) -> str:
        source = (
            "Hausman's covariance, the efficient estimate's variance, is assumed"
            if self.hausman
            else "The covariance is as given"
        )
        lines = [
            f"Estimate: {self.estimate:.6g}",
            f"Weight:   {self.weight:.4f} on the efficient estimate",
            f"{100 * self.level:g}% interval: [{self.interval[0]:.6g}, {self.interval[1]:.6g}], valid whatever that estimate's bias",
            f"Against the robust estimate, the MSE falls by at most {self.max_gain:.1%} and rises by at most {self.max_loss:.1%}.",
            "The interval and these bounds take the robust estimate to be unbiased, and both estimates to be normal.",
            f"{source}: {self.cov:.6g}.",
        ]
        return "\n".join(lines)


def check_level(level: float) -> None:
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
    robust: Sequence[float], efficient: Sequence[float], cov: float | None = None, level: float = 0.95
) -> Combination:
    """Combine (estimate, standard error) pairs by the empirical-MSE rule. `cov` is the covariance of the estimates."""
    (first, unit), (second, error) = _checked("robust", robust), _checked("efficient", efficient)
    check_level(level)
    if error > unit:
        raise InputError(
            f"the efficient estimate is the noisier one (standard error {error:g} against {unit:g}), so there is no "
            "variance to gain; check that the two are not swapped, or use the robust estimate alone"
        )
    shared = error**2 if cov is None else cov
    if not abs(correlation := shared / (unit * error)) <= 1 + 1e-12:
        raise InputError(
            f"the covariance {shared:g} implies a correlation of {correlation:.3g}, outside [-1, 1]; it is the "
            "covariance of the two estimates, on the scale of their squared standard errors"
        )
    joint = Joint(*(np.array([[part / unit**2]]) for part in (unit**2, error**2, shared)))
    if (noise := joint.difference.item()) < 1e-12:
        raise InputError(
            "equal standard errors with this covariance leave the difference of the estimates no variance; "
            "give the true covariance with --cov, or use the robust estimate alone"
        )
    pair = Pair(np.zeros((1, 1)), np.array([[(second - first) / unit]]), lambda: joint)
    weight = rules.weigh(rules.empirical_mse, pair).item()
    low, high = two_step(rules.empirical_mse, pair, joint, level, np.zeros(1), _DRAWS, _POINTS)
    gaps = np.sqrt(noise) * np.linspace(0, 5, 251)[:, None]
    change = limit.risk_change(rules.empirical_mse, joint, None, gaps, *limit.scalar_quadrature()).unbiased
    ends = first + unit * low.item(), first + unit * high.item()
    gain, loss = abs(float(change.min())), abs(float(change.max()))
    return Combination(first + weight * (second - first), weight, ends, level, gain, loss, shared, cov is None)
