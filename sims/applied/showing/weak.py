"""A fit's intervals when its first stage is weak, and so its Wald intervals cover too little."""

import numpy as np
import pandas as pd

from sims.applied.fitting.fitted import Fitted
from sims.applied.showing.diagnostics import Pieces
from sims.applied.showing.estimates import Estimates, with_interval


def _projected(own: Estimates, regressor: str, low: float, high: float) -> pd.DataFrame:
    """Every coefficient's ends: the union of its Wald intervals over the regressor's values from `low` to `high`.

    Given that value, the others are least squares, and move linearly with it. This is a projection: Dufour (1997).
    """
    assert own.cov is not None
    table, with_regressor = own.table, own.cov[regressor]
    slopes = with_regressor / with_regressor[regressor]
    quantiles = (table["upper"] - table["params"]) / table["std_errors"]
    half = quantiles * np.sqrt((table["std_errors"] ** 2 - slopes * with_regressor).clip(lower=0))
    moves = [(slopes * (end - table.at[regressor, "params"])).mask(slopes == 0, 0) for end in (low, high)]
    return pd.DataFrame(
        {"lower": table["params"] + np.minimum(*moves) - half, "upper": table["params"] + np.maximum(*moves) + half}
    )


def under_weak_instruments(fitted: Fitted, found: Estimates, robust: Estimates, sets: dict[str, Pieces]) -> Estimates:
    """The weak regressor gets the hull of its Anderson–Rubin set, and the other coefficients what follows from that.

    `robust` is the estimator itself, or its robust member. Without a set, and for a nonlinear focus, nothing is known.
    """
    ends = pd.DataFrame(np.nan, found.table.index, ["lower", "upper"])
    for regressor, pieces in sets.items():
        hull = (np.nan, np.nan) if pieces is None else (pieces[0][0], pieces[-1][1]) if pieces else (np.inf, -np.inf)
        if pieces and robust.cov is not None and regressor in robust.cov:
            ends = _projected(robust, regressor, *hull).reindex(ends.index)
        ends.loc[ends.index == regressor] = hull
    if fitted.targets.focus.function:
        ends.loc[ends.index.isin(fitted.targets.names)] = np.nan
    return found._replace(table=with_interval(found.table, ends["lower"].to_numpy(), ends["upper"].to_numpy()))
