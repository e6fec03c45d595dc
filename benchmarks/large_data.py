"""A million rows, from the formula to the standard errors."""

import time
from functools import partial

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
    by_gmm = speed_up("`sims.fit` by GMM, 10⁶ rows, 20 instruments", ours, "IVGMM", theirs)
    return [by_gmm, _absorbing(data, rng), _clustered(data, rng)]


def _clustered(data: pd.DataFrame, rng: np.random.Generator) -> Row:
    data = data.assign(state=rng.choice(50, size=len(data), p=np.arange(1, 51) / 1275))
    fit = partial(sims.fit, data, f"y ~ x + {' + '.join(data.columns[:8])}", method="ols", cluster="state")
    ours, plain = seconds(fit), seconds(partial(fit, errors="hc0", interval="normal"))
    return cost("CR2 with its degrees of freedom, 10⁶ rows, 10 coefficients, 50 clusters", ours, "hc0", plain)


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
    return speed_up("`sims.fit`, 10⁶ rows, effects with 10,000 and 100 levels", ours, "pyfixest", theirs)
