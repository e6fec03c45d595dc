"""A study beside the loop that a user would write for it, and the race between the two."""

from collections.abc import Callable
from contextlib import redirect_stderr
from dataclasses import dataclass
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import yaml

import sims
from benchmarks.timing import Row, group_of, samples_of, seconds, speed_up
from estimators.numerics.linalg import Array

Data = dict[str, Array]
#: An estimate of the slope, and the two ends of its interval.
Result = tuple[float, float, float]
Section = dict[str, Any]

rng = np.random.default_rng(0)
NORMAL = {"dist": "normal"}
PLAIN = {"errors": "hc0", "interval": "normal"}
Z = 1.959963984540054
#: Each side of a race runs for about this many seconds, three times.
_SECONDS = 0.25


@dataclass(frozen=True)
class Design:
    """The study measures the estimator `it`. The loop calls `fit` on what `draw` gives.

    On our sample, the first `compared` numbers of its result must be ours. The others rest on random numbers of its own,
    or on a convention that costs the same.
    """

    task: str
    dgp: Section
    model: Section
    estimators: Section
    draw: Callable[[], Data]
    fit: Callable[[Data], Result]
    compared: int = 3
    peer: str = "NumPy loop"
    measures: tuple[str, ...] = ("mse", "coverage")

    @property
    def study(self) -> Section:
        measures = [{"measure": name, "estimators": ["it"]} for name in self.measures]
        return {"dgp": self.dgp, "model": self.model, "estimators": self.estimators, "report": {"measures": measures}}


def with_constant(*columns: Array) -> Array:
    return np.column_stack([np.ones(len(columns[0])), *columns])


def iv(y: Array, x: Array, fitted: Array) -> tuple[float, Array]:
    """The slope, and each row's influence on it."""
    bread = np.linalg.inv(fitted.T @ x)
    coefficients = bread @ (fitted.T @ y)
    return coefficients[1], (fitted @ bread[1]) * (y - x @ coefficients)


def wald(slope: float, influence: Array, quantile: float = Z) -> Result:
    half = quantile * np.sqrt(influence @ influence)
    return slope, slope - half, slope + half


def check(design: Design) -> None:
    """Raise unless the loop gives our numbers on our first sample."""
    with TemporaryDirectory() as folder, redirect_stderr(StringIO()):
        path = Path(folder, "study.yaml")
        path.write_text(yaml.safe_dump(design.study | {"report": {"keep_draws": ["it"], "measures": ["mse"]}}))
        [sample], _ = samples_of(group_of(str(path), {}), 1, list(design.draw()))
        draws = sims.Study(path).run(reps=1, jobs=1, progress=False).draws
    ours = draws[["draw.estimate", "draw.lower", "draw.upper"]].to_numpy()[0, : design.compared]
    np.testing.assert_allclose(ours, design.fit(sample)[: design.compared], atol=2e-4, err_msg=design.task)


def race(design: Design) -> Row:
    """Whole runs, less start-up and planning. The sides take turns, so that a drift in the machine's speed meets both."""

    def ours(replications: int) -> float:
        with redirect_stderr(StringIO()):
            return seconds(lambda: sims.run(design.study, reps=replications, jobs=1, progress=False), 1)

    def theirs(replications: int) -> float:
        return seconds(lambda: [design.fit(design.draw()) for _ in range(replications)], 1)

    check(design)
    few, many, turns = 2, 10, max(1, int(_SECONDS * 3 / theirs(3)))
    while ours(many) - ours(few) < _SECONDS:
        few, many = min(many, 250), 3 * many
    start, whole, loop = np.min([(ours(few), ours(many), theirs(turns)) for _ in range(3)], axis=0)
    return speed_up(design.task, (whole - start) / (many - few), design.peer, loop / turns)
