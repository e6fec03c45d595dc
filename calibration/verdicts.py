"""The tolerances, which follow from the Monte Carlo errors and the number of checks alone."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from calibration.running import Measured

#: The chance that a product which is exactly right fails any check.
FALSE_ALARM = 0.01
#: The share of a check's replications that may fail.
MOST_FAILURES = 0.02
#: What each property should be, and whether more than that is wrong too.
TARGETS = {
    "error": (1.0, True),
    "best risk": (1.0, True),
    "worst risk": (1.0, False),
    "coverage": (0.95, True),
    "valid coverage": (0.95, False),
    "small-sample coverage": (0.92, False),
    "blank": (1.0, False),
    "J size": (0.05, True),
    "Hausman size": (0.05, True),
    "Hausman acceptance": (0.95, False),
    "J power": (0.8, False),
    "Hausman power": (0.8, False),
}
#: The properties that are ratios with an `mcse`. The others are shares.
RATIOS = ["error", "best risk", "worst risk"]


def tolerance(checks: int) -> float:
    """In standard errors, by Bonferroni's bound."""
    return float(stats.norm.isf(FALSE_ALARM / 2 / checks))


def _gaps(rows: pd.DataFrame, target: pd.Series) -> pd.Series:
    """From the target, in standard errors. For a share, that of a normal variable with the same exact binomial tail."""
    count = rows["replications"]
    hits = (rows["value"] * count).round()
    below = np.minimum(stats.norm.ppf(stats.binom.cdf(hits, count, target)), 0)
    above = np.maximum(stats.norm.isf(stats.binom.sf(hits - 1, count, target)), 0)
    ratio = np.log(rows["value"]) * rows["value"] / rows["mcse"]
    return ratio.where(rows["about"].isin(RATIOS), below + above)


def judged(measured: Sequence[Measured]) -> pd.DataFrame:
    """With each number's `gap` from its target, and whether it is `within` the tolerance."""
    rows = pd.DataFrame(measured, columns=Measured._fields)
    target, two_sided = (rows["about"].map({key: each[i] for key, each in TARGETS.items()}) for i in range(2))
    with np.errstate(all="ignore"):
        rows["gap"] = _gaps(rows, target)
    limit = tolerance(max(1, len(rows)))
    near = (rows["gap"] >= -limit) & ((rows["gap"] <= limit) | ~two_sided)
    few_failed = rows["failed"] <= np.ceil(MOST_FAILURES * (rows["failed"] + rows["replications"]))
    return rows.assign(within=near & few_failed)
