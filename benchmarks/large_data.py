"""GMM on a million rows with 20 instruments, from the formula to the standard errors."""

import numpy as np
import pandas as pd
from linearmodels.iv import IVGMM

import sims
from benchmarks.timing import Row, seconds, speed_up


def rows() -> list[Row]:
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.standard_normal((1_000_000, 22)), columns=[*(f"z{i}" for i in range(20)), "v", "e"])
    data["x"] = 0.1 * data.iloc[:, :20].sum(axis=1) + data["v"]
    data["y"] = data["x"] + data["v"] + data["e"]
    formula = f"y ~ 1 + [x ~ {' + '.join(data.columns[:20])}]"
    ours = seconds(lambda: sims.fit(data, formula, method="gmm"), 2)
    theirs = seconds(lambda: IVGMM.from_formula(formula, data).fit().std_errors, 2)
    return [speed_up("`sims.fit` by GMM, 10⁶ rows, 20 instruments", ours, "IVGMM", theirs, 1)]
