"""Small samples in which nothing is named but the method. A default interval covers, or is blank with its cause."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from zlib import crc32

import pandas as pd

from calibration.choices import BASE_METHODS, Combination, in_words
from calibration.designs import Section
from calibration.running import Findings, Measured, simulated
from estimators.inference.uncertainty import ONE_UNIT

REPLICATIONS = 2000
_NORMAL = {"dist": "normal"}


class SmallSample(NamedTuple):
    """A design for the slope of x, whose instruments are z. Its other regressors w are exogenous.

    `rows` has the model's keys for its rows, and `without` the methods that refuse them. If it `is_blank`, no
    sample may get an interval.
    """

    name: str
    n: int
    groups: Section
    draws: Section
    equations: Section
    rows: Section
    without: tuple[str, ...] = ()
    is_blank: bool = False

    @property
    def combination(self) -> Combination:
        return {"part": "small_samples", "design": self.name}


def _clustered(name: str, sizes: list[int]) -> SmallSample:
    """The regressor and its instrument hardly vary within a cluster."""
    draws: Section = {key: _NORMAL | {"per": "state"} for key in ("z", "a")} | dict.fromkeys(("v", "e", "w"), _NORMAL)
    equations = {"x": "z + 0.3 * v", "y": "x + a + e"}
    return SmallSample(name, sum(sizes), {"state": sizes}, draws, equations, {"cluster": "state"}, ("jive",))


def _treated(name: str, count: int) -> SmallSample:
    """So many of 30 states get a treatment."""
    draws: Section = {"a": _NORMAL | {"per": "state"}, "e": _NORMAL, "w": _NORMAL}
    equations = {"z": f"state < {count}", "x": "z", "y": "x + a + e"}
    # With one, the moments' covariance is singular, and GEL has no estimate.
    without = ("jive", "cue", "el", "et") if count == 1 else ("jive",)
    return SmallSample(name, 180, {"state": 6}, draws, equations, {"cluster": "state"}, without, count == 1)


def _independent(name: str, n: int, controls: int, instruments: int) -> SmallSample:
    draws: Section = {
        "z": _NORMAL | {"size": instruments},
        "w": _NORMAL | {"size": controls},
        "v": _NORMAL,
        "e": _NORMAL,
    }
    return SmallSample(name, n, {}, draws, {"x": "sum(z) + 0.5 * v", "y": "x + e"}, {}, ("random_effects",))


SMALL_SAMPLES = [
    _clustered("6 clusters", [20] * 6),
    _clustered("12 unequal clusters", [2, 3, 4, 5, 6, 8, 10, 14, 20, 28, 40, 60]),
    _treated("1 treated", 1),
    _treated("2 treated", 2),
    _treated("5 treated", 5),
    SmallSample(
        "2 periods",
        100,
        {"firm": 2},
        {"a": _NORMAL | {"per": "firm"}, "z": _NORMAL | {"size": 2}} | dict.fromkeys(("v", "e", "w"), _NORMAL),
        {"x": "a + sum(z) + 0.5 * v", "y": "x + a + e"},
        {"absorb": ["firm"]},
        ("jive", "random_effects", "quantile", "robinson"),
    ),
    _independent("10 controls", 50, 10, 2),
    _independent("40 instruments", 200, 1, 40),
]


def _as_moments(design: SmallSample) -> Section:
    """The same model with coefficients of its own."""
    controls = design.draws["w"].get("size", 1)
    return dict.fromkeys(("outcome", "regressors", "controls", "instruments")) | {
        "coefficients": {"b": {"start": 0.5}, "c": {"start": f"zeros({controls + 1})"}},
        "equations": {"r": "y - b * x - dot(c, concat(1, w))"},
        "moments": ["r", "r * w", "r * z"],
        "objective": "r**2 / 2",
        "focus": "b",
    }


def _estimators(design: SmallSample) -> Iterator[tuple[str, Section]]:
    for method, kind in BASE_METHODS.items():
        if method in design.without:
            continue
        if "linear" in kind.needs.forms:
            # Cubics in ten controls would have more terms than there are rows, and a kernel takes three at most.
            few: Section = {"series": {"degree": 1}, "robinson": {"variables": ["w[0]"]}} if design.n < 100 else {}
            yield method, {"method": method} | few.get(method, {})
        if method in ("gmm", "many_iv", "m_estimator") and "absorb" not in design.rows:
            yield f"{method} on moments", {"method": method, "model": _as_moments(design)}
    yield "average", {"method": "average", "robust": "2sls", "efficient": "ols", "rule": "general"}
    yield (
        "bounded bias",
        {"method": "average", "robust": "2sls", "efficient": "ols", "rule": "bounded_bias", "max_bias": 0},
    )
    yield "selection", {"method": "select", "among": ["2sls", "ols"], "rule": "fmsc"}


def _study(design: SmallSample) -> Section:
    linear = {"outcome": "y", "regressors": ["x"], "controls": [1, "w"], "instruments": ["z"], "truth": 1}
    return {
        "seed": crc32(design.name.encode()),
        "replications": REPLICATIONS,
        "dgp": {"n": design.n, "groups": design.groups, "draws": design.draws, "equations": design.equations},
        "model": linear | design.rows,
        "estimators": dict(_estimators(design)),
        "report": {"measures": ["coverage"]},
    }


def _blank_with_cause(failures: pd.DataFrame, estimator: str) -> int:
    own = failures[(failures["estimator"] == estimator) & failures["message"].str.contains(ONE_UNIT, regex=False)]
    return int(own["count"].sum())


def check_small_sample(design: SmallSample, path: Path) -> Findings:
    """Its study is written to `path`, for a reader."""
    tables, measured = simulated(_study(design), path), []
    for row in tables.summary.itertuples():
        about, value, used, failed = "small-sample coverage", row.value, row.reps, row.failed
        if design.is_blank:
            about, value, used, failed = (
                "blank",
                _blank_with_cause(tables.failures, row.estimator) / REPLICATIONS,
                REPLICATIONS,
                0,
            )
        place = in_words(design.combination), path.name, row.estimator, about, "x", 0
        measured.append(Measured(*place, value, row.mcse, used, failed))
    return Findings(measured, [])
