"""A million rows, from the formula to the standard errors."""

import time

import numpy as np
import pandas as pd
import pyfixest
from linearmodels.iv import IVGMM

import sims
from benchmarks.timing import Row, cost, seconds, speed_up


def rows() -> list[Row]:
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.standard_normal((1_000_000, 22)), columns=[*(f"z{i}" for i in range(20)), "v", "e"])
    data["x"] = 0.1 * data.iloc[:, :20].sum(axis=1) + data["v"]
    data["y"] = data["x"] + data["v"] + data["e"]
    formula = f"y ~ 1 + [x ~ {' + '.join(data.columns[:20])}]"
    ours = seconds(lambda: sims.fit(data, formula, method="gmm"), 2)
    theirs = seconds(lambda: IVGMM.from_formula(formula, data).fit().std_errors, 2)
    return [speed_up("`sims.fit` by GMM, 10⁶ rows, 20 instruments", ours, "IVGMM", theirs, 1), _absorbing(data, rng)]


def _absorbing(data: pd.DataFrame, rng: np.random.Generator) -> Row:
    """By the clock, since pyfixest uses every core."""
    data = data[["y", "x", "z0", "z1", "z2"]].assign(
        firm=rng.integers(10_000, size=len(data)), year=rng.integers(100, size=len(data))
    )
    ours, theirs = (
        seconds(fit, 3, time.perf_counter)
        for fit in (
            lambda: sims.fit(data, "y ~ z2 + [x ~ z0 + z1]", absorb=["firm", "year"], cluster="firm"),
            lambda: pyfixest.feols("y ~ z2 | firm + year | x ~ z0 + z1", data, vcov={"CRV1": "firm"}),
        )
    )
    return cost("`sims.fit`, 10⁶ rows, effects with 10,000 and 100 levels", ours, "pyfixest", theirs, "≤ 2")
