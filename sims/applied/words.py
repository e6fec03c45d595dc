"""Sentences that fits and combinations share."""

from collections.abc import Sequence

import numpy as np

from estimators.averaging.assessment import Assessment

_MOST_NAMES = 8


def some_of(names: Sequence[str]) -> str:
    """The first few names, and how many more there are."""
    first, more = ", ".join(names[:_MOST_NAMES]), len(names) - _MOST_NAMES
    return f"{first} and {more} more" if more > 0 else first


def chi_squared_in_words(statistic: float, df: float, p_value: float) -> str:
    """A test's statistic, degrees of freedom and p-value."""
    return f"{statistic:.4f} on {df:.0f} degree{'s' * (int(df) != 1)} of freedom, p = {p_value:.4f}"


def weight_in_words(weight: float, robust: str, efficient: str, rule: str) -> str:
    """How a rule has weighted the two estimates of these names."""
    return f"{weight:.4f} on the {efficient} estimate, the rest on the {robust} one, by {rule}"


def hausman_in_words(test: Sequence[float], robust: str, efficient: str, targets: str | None = None) -> str:
    """The sentence on Hausman's test of the two estimates of these names."""
    start = f"Hausman, {efficient} against {robust}{f', on {targets}' if targets else ''}:"
    if np.isnan(test[0]):
        return f"{start} not available, because the covariance of their difference is not finite."
    return f"{start} {chi_squared_in_words(*test)}; a small p speaks against {efficient}, if {robust} is consistent."


def _dominance_in_words(found: Assessment) -> str:
    condition = "The dominance condition tr(A) ≥ 4ρmax(A)"
    if not found.dominance:
        return f"{condition} does not hold{'; it needs four targets or more' * (found.targets < 4)}."
    holds = f"{condition} holds at the estimated covariances (ratio {found.gain_ratio:.2f})"
    return f"{holds}." if found.guarantee else f"{holds}, but no theorem covers this rule with this covariance."


def risk_in_words(found: Assessment, prefix: str = "") -> str:
    """The sentences on an average's best and worst risk, and on the dominance condition."""
    if found.has_no_loss:
        return (
            f"{prefix}Nothing is gained at the estimated covariances, so the loss `gain` is zero and gives no weight."
        )
    if found.guarantee:
        at_best = "" if found.max_gain is None else f"; at best it lowers it by {found.max_gain:.1%}"
        promise = f"If it holds at the true ones, averaging cannot raise the asymptotic risk{at_best}."
        return f"{prefix}{_dominance_in_words(found)} {promise} A single target's MSE can still rise."
    if found.max_loss is None:
        bounds = (
            "No bound on the risk is known: that needs finite covariances, and a rule that is known to depend on the "
            "estimates' difference alone. This one can raise the risk as well as lower it."
        )
    else:
        rise = (
            "can raise it without limit" if np.isinf(found.max_loss) else f"raises it by at most {found.max_loss:.1%}"
        )
        bounds = (
            "At the estimated covariances and over every bias, averaging lowers the asymptotic risk by at most "
            f"{found.max_gain:.1%} and {rise}."
        )
    return f"{prefix}{bounds} {_dominance_in_words(found)}"
