"""Clusters, panels and series: against loops over other packages, and at ten times the size."""

import tracemalloc
from collections.abc import Callable

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from linearmodels.iv import IV2SLS

from benchmarks.timing import Row, cost, group_of, per_cell_replication, samples_of, seconds, speed_up
from estimators.numerics.linalg import Array
from sims.study.sampling import SampleGroup

Loop = Callable[[dict[str, Array]], list[tuple[float, float]]]
FIRM = np.arange(500) // 5
#: Of the panel: the number of regressors, the first period used, and whether x itself is an instrument.
PANEL_MODELS = {"LW": (2, 2, False), "LS": (2, 2, True), "W": (1, 1, False), "S": (1, 1, True)}


def clustered_loop(data: dict[str, Array]) -> list[tuple[float, float]]:
    y, x, clusters = (
        data["y"],
        data["x"],
        {"cov_type": "cluster", "cov_kwds": {"groups": FIRM, "use_correction": False}},
    )
    within = [(each.reshape(-1, 5) - each.reshape(-1, 5).mean(axis=1, keepdims=True)).ravel() for each in (y, x)]
    pooled = sm.OLS(y, sm.add_constant(x))
    return [
        (fit.params[-1], fit.bse[-1]) for fit in (pooled.fit(**clusters), pooled.fit(), sm.OLS(*within).fit(**clusters))
    ]


def clustered_formula_loop(data: dict[str, Array]) -> list[tuple[float, float]]:
    frame, clusters = pd.DataFrame(data), {"cov_type": "cluster", "cov_kwds": {"groups": FIRM, "use_correction": False}}
    pooled, within = smf.ols("y ~ x", frame), smf.ols("y ~ x - 1", frame - frame.groupby(FIRM).transform("mean"))
    return [(fit.params["x"], fit.bse["x"]) for fit in (pooled.fit(**clusters), pooled.fit(), within.fit(**clusters))]


def panel_loop(data: dict[str, Array]) -> list[tuple[float, float]]:
    found, person = [], np.arange(len(data["y"])) // 4
    for size, first, strict in PANEL_MODELS.values():
        sources = [np.roll(data["x"], 1), *[np.roll(data["y"], 2)] * (size - 1), *[data["x"]] * strict]
        z, kept = np.hstack([data["period"][:, first:] * each[:, None] for each in sources]), data["t"] >= first
        x = np.c_[data["dx"], data["past_dy"]][:, :size]
        fit = IV2SLS(data["dy"][kept], None, x[kept], z[kept]).fit(
            cov_type="clustered", clusters=pd.Series(person[kept])
        )
        found.append((fit.params.iloc[0], fit.std_errors.iloc[0]))
    return found


def _against(study: str, variables: list[str], loop: Loop, names: list[str], package: str) -> Row:
    """The loop fits the base estimators alone, to samples that it is given. We also make the data, and average or select."""
    group = group_of(study, {"estimators.within.errors": "hc0"} if "within" in names else {})
    samples, estimation = samples_of(group, 30, variables)
    ours = [
        (estimation.spec.focus.value(estimation.coefficients(name))[0, 0, 0], estimation.standard_errors(name)[0, 0, 0])
        for name in names
    ]
    np.testing.assert_allclose(loop(samples[0]), ours, rtol=1e-7)
    theirs = seconds(lambda: [loop(data) for data in samples], 2) / len(samples)
    return speed_up(f"`{study}`, per cell-replication", per_cell_replication(group, 250), f"{package} loop", theirs)


def _peak_bytes(group: SampleGroup) -> int:
    tracemalloc.start()
    group.simulate(0, 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _growth(study: str, axis: str, size: int, what: str) -> list[Row]:
    small, large = (group_of(study, {f"grid.{axis}": [each]}) for each in (size, 10 * size))
    before, after = (per_cell_replication(group, 20) for group in (small, large))
    few, many = _peak_bytes(small) / 1e6, _peak_bytes(large) / 1e6
    return [
        cost(f"Ten times {what}", after, "before", before),
        Row(f"Memory, ten times {what}", f"{many:.0f} MB", f"before: {few:.1f} MB", many / few, is_cost=True),
    ]


def rows() -> list[Row]:
    return [
        *(
            _against("clustered", ["y", "x"], loop, ["clustered", "classical", "within"], f"statsmodels {kind}")
            for kind, loop in (("formula", clustered_formula_loop), ("array", clustered_loop))
        ),
        _against(
            "dynamic_panel",
            ["y", "x", "dy", "dx", "past_dy", "period", "t"],
            panel_loop,
            list(PANEL_MODELS),
            "linearmodels",
        ),
        *_growth("dynamic_panel", "N", 1000, "the panel's N"),
        *_growth("autocorrelated", "T", 10_000, "the series' length"),
    ]
