"""Sentences that fits and combinations share."""

from collections.abc import Iterator

import numpy as np

from estimators.averaging.assessment import Assessment
from estimators.inference.bias_bounds import BiasBounds
from sims.estimation.combining import Combining
from sims.estimation.options import arguments_of

#: What the rows of the best and the worst risk mean, for readers who have the table alone.
ON_RISKS = "The best and the worst change in risk are asymptotic, over every bias, and at the estimated covariances."


def options_in_words(method: Combining) -> str:
    """The numbers that a rule has been given, in brackets."""
    numbers = {name: value for name, value in arguments_of(method).items() if isinstance(value, float) and value}
    listed = ", ".join(f"{name.rstrip('_')} {value:g}" for name, value in numbers.items() if name != "confidence")
    return listed and f" ({listed})"


def on_risk(found: Assessment, name: str) -> Iterator[str]:
    """What the numbers do not say about the risk of the average with this name."""
    if found.has_no_loss:
        yield f"{name}: nothing is gained at the estimated covariances, so the loss `gain` is zero and gives no weight."
    elif found.guarantee:
        yield (
            f"{name}: the dominance condition holds at the estimated covariances (ratio {found.gain_ratio:.2f}). If it "
            "holds at the true ones, averaging cannot raise the asymptotic risk. A single target's MSE can still rise."
        )
    elif found.limit is None:
        yield (
            f"{name}: no bound on the risk is known. That needs finite covariances, and a rule that is known to depend on "
            "the estimates' difference alone."
        )


def on_bias_bound(bounds: BiasBounds, weight: float, max_bias: float, robust: str, efficient: str) -> str:
    """The risk within the bound that the user has set."""
    joint = bounds.pair.joint
    worst = (joint.mixed_variances(np.array(weight)).item() + (weight * max_bias) ** 2) / joint.robust.item()
    return f"The bias of {efficient} is taken to be at most {max_bias:g}. The MSE is then at most {worst:.1%} of that of {robust}."


def on_rejected_bound(bounds: BiasBounds, max_bias: float) -> Iterator[str]:
    """A note, if the data reject the bound that the user has set."""
    if bounds.least_bound > max_bias:
        yield (
            f"The data reject a bias of at most {max_bias:g}, at {100 * (1 - bounds.level):.3g}%: the two estimates lie too "
            f"far apart. The least bound that they allow is {bounds.least_bound:.4g}."
        )
