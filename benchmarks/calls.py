"""Small and large calls of `fit` and `combine`, from Python and from the command line, each beside a peer."""

import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pyfixest
from linearmodels.datasets import mroz
from linearmodels.iv import IV2SLS

import sims
from benchmarks.timing import Row, cost, seconds, speed_up

rng = np.random.default_rng(0)
_MROZ = "lwage ~ 1 + exper + [educ ~ motheduc + fatheduc]"
#: What a user would run without us. It fits both members, and leaves out the average and its risk.
_PEER_FIT = """
import sys, pandas
from linearmodels.iv import IV2SLS
data = pandas.read_csv(sys.argv[1]).dropna()
for formula in sys.argv[2:]:
    print(IV2SLS.from_formula(formula, data).fit().summary)
"""
_PEER_COMBINE = "from scipy import stats; print(1 + 0.16 / 0.32 * 0.4, stats.norm.ppf(0.975), stats.chi2.sf(1, 1))"


def _small_fit() -> Row:
    data = mroz.load().dropna()
    formulas = _MROZ, _MROZ.replace("fatheduc", "fatheduc + huseduc")
    ours = seconds(lambda: sims.fit(data, _MROZ, "huseduc", focus="educ").summary, 5)
    theirs = seconds(lambda: [str(IV2SLS.from_formula(each, data).fit().summary) for each in formulas], 5)
    return speed_up("`sims.fit`, two IV fits and their average, 428 rows", ours, "IV2SLS, the two fits", theirs)


def _dummies() -> Iterator[Row]:
    data = pd.DataFrame(rng.standard_normal((20_000, 4)), columns=["z", "q", "v", "e"])
    data = data.assign(town=rng.integers(500, size=len(data))).eval("x = z + q + v").eval("y = x + e")

    def by_numpy() -> np.ndarray:
        x = np.column_stack([data["x"], pd.get_dummies(data["town"], dtype=float)])
        weights = x @ np.linalg.inv(x.T @ x)
        residuals = (data["y"].to_numpy() - x @ (data["y"].to_numpy() @ weights)) / np.sqrt(
            1 - (weights * x).sum(axis=1)
        )
        scores = weights * residuals[:, None]
        return scores.T @ scores

    formulas = [f"y ~ 1 + C(town) + [x ~ {instruments}]" for instruments in ("z", "z + q")]
    ours = seconds(lambda: sims.fit(data, "y ~ x + C(town)"), 2)
    yield speed_up("`sims.fit`, OLS with 500 dummies, 20,000 rows", ours, "NumPy, HC2", seconds(by_numpy, 2))
    ours = seconds(lambda: sims.fit(data, formulas[0], "q").summary, 1)
    theirs = seconds(lambda: [IV2SLS.from_formula(each, data).fit().summary for each in formulas], 1)
    yield speed_up("The same by IV, with a suspect and no focus", ours, "IV2SLS, the two fits", theirs)


def _chain() -> Row:
    """Workers move between neighbouring firms only, which is the hardest case for an iterative solver."""
    worker = np.repeat(np.arange(60_000), 5)
    data = pd.DataFrame({"worker": worker, "firm": worker // 12 + (rng.random(300_000) < 0.3)})
    data = data.assign(x=rng.standard_normal(300_000), y=lambda rows: rows["x"] + rng.standard_normal(300_000))
    ours = seconds(lambda: sims.fit(data, "y ~ x", absorb=["worker", "firm"], cluster="worker"), 2, time.perf_counter)
    mixed = data.assign(firm=rng.integers(5000, size=len(data)))
    easy = partial(pyfixest.feols, "y ~ x | worker + firm", mixed, vcov={"CRV1": "worker"})
    task = "`sims.fit`, 300,000 rows of workers whose moves between 5,000 firms form a chain"
    return speed_up(task, ours, "pyfixest, with random moves", seconds(easy, 2, time.perf_counter))


def _combine() -> Iterator[Row]:
    """No package gives the best and worst risk, which is where the time goes. So these are timed against one number."""
    one = seconds(lambda: str(sims.combine((1, 0.5), (1.4, 0.3))), 5)
    for size in (10, 200):
        first, second = (each @ each.T / size for each in rng.standard_normal((2, size, 2 * size)))
        robust, efficient = (rng.standard_normal(size), first + second), (rng.standard_normal(size), second)
        ours = seconds(lambda robust=robust, efficient=efficient: str(sims.combine(robust, efficient)), 2)
        yield cost(f"`sims.combine`, {size} coefficients", ours, "one number", one)


def _commands() -> Iterator[Row]:
    """By the clock, once the kernels are compiled."""
    with TemporaryDirectory() as folder:

        def python(*arguments: str) -> float:
            run = partial(subprocess.run, [sys.executable, *arguments], cwd=folder, check=True, capture_output=True)
            return seconds(run, 3, time.perf_counter)

        mroz.load().to_csv(Path(folder, "small.csv"))
        mroz.load().dropna().sample(300_000, replace=True, random_state=0).to_csv(Path(folder, "large.csv"))
        for file, rows in (("small.csv", "428"), ("large.csv", "300,000")):
            ours = python("-m", "sims", "fit", file, _MROZ, "--suspect", "huseduc", "--focus", "educ")
            theirs = python("-c", _PEER_FIT, file, _MROZ, _MROZ.replace("fatheduc", "fatheduc + huseduc"))
            yield speed_up(f"The command `sims fit`, {rows} rows", ours, "a script with IV2SLS", theirs)
        ours = python("-m", "sims", "combine", "--robust", "1", "0.5", "--efficient", "1.4", "0.3")
        yield speed_up("The command `sims combine`", ours, "a script with SciPy", python("-c", _PEER_COMBINE))


def rows() -> Iterator[Row]:
    yield _small_fit()
    yield from _dummies()
    yield _chain()
    yield from _combine()
    yield from _commands()
