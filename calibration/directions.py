"""The power of Hausman's test and of J against a bias in each direction, the smallest share of the variance included."""

from pathlib import Path
from typing import NamedTuple
from zlib import crc32

import numpy as np

from calibration.choices import Combination, in_words
from calibration.designs import Section
from calibration.running import Findings, Measured, simulated

_NORMAL = {"dist": "normal"}
_THREE = _NORMAL | {"size": 3}


class Directions(NamedTuple):
    """A design with three targets, whose vector `bias` moves the efficient estimate along one direction at a time.

    Each of its `sizes` is about six standard errors of the difference in that direction.
    """

    name: str
    sizes: list[float]
    dgp: Section
    model: Section
    robust: Section
    efficient: Section

    @property
    def combination(self) -> Combination:
        return {"part": "directions", "design": self.name}


DIRECTIONS = [
    # The first regressor varies almost only within units, and the last mostly between them.
    Directions(
        "fixed or random effects",
        [1.6, 0.8, 0.6],
        {
            "n": 900,
            "groups": {"unit": 6},
            "draws": {"m": _THREE | {"per": "unit"}, "a": _NORMAL | {"per": "unit"}, "u": _THREE, "e": _NORMAL},
            "equations": {"x": "[0.2, 0.6, 2] * m + u", "y": "sum(x) + dot(bias, m) + a + e"},
        },
        {"controls": [1], "cluster": "unit"},
        {"method": "ols", "model": {"absorb": ["unit"]}},
        {"method": "random_effects"},
    ),
    # The first instrument leaves so little of its regressor that IV and OLS nearly agree.
    Directions(
        "IV or OLS",
        [0.25, 0.25, 0.3],
        {
            "n": 900,
            "draws": {"z": _THREE, "v": _THREE, "e": _NORMAL},
            "equations": {"x": "z + [0.05, 0.4, 1] * v", "y": "sum(x) + dot(bias, v) + e"},
        },
        {"instruments": ["z"]},
        {"method": "2sls"},
        {"method": "ols"},
    ),
    Directions(
        "suspect instruments",
        [0.25, 0.25, 0.3],
        {
            "n": 900,
            "draws": {"z": _THREE, "s": _THREE, "v": _THREE, "e": _NORMAL},
            "equations": {"x": "z + [0.2, 0.5, 1] * s + 0.3 * v", "y": "sum(x) + dot(bias, s) + e"},
        },
        {"instruments": ["z"], "suspect": ["s"]},
        {"method": "gmm"},
        {"method": "gmm", "use_suspect": True},
    ),
    # Here the models do not tell the rank.
    Directions(
        "series or linear",
        [0.2, 0.2, 0.2],
        {
            "n": 900,
            "draws": {"w": _THREE, "v": _THREE, "e": _NORMAL},
            "equations": {"x": "[0.15, 0.4, 1] * (w**2 - 1) + v", "y": "sum(x) + dot(bias, w**2 - 1) + e"},
        },
        {"controls": [1, "w"]},
        {"method": "series", "degree": 2, "interactions": 1},
        {"method": "ols"},
    ),
]


def _study(design: Directions) -> Section:
    pretest = {"method": "average", "robust": "robust", "efficient": "efficient", "rule": "hausman_pretest"}
    j = [{"measure": "j_rejection_rate", "estimators": ["efficient"]}] * ("suspect" in design.model)
    return {
        "seed": crc32(design.name.encode()),
        "replications": 1000,
        "grid": {"direction": [0, 1, 2, 3]},
        "dgp": design.dgp | {"parameters": {"bias": f"dummies(direction, 4)[1:] * {design.sizes}"}},
        "model": {"outcome": "y", "regressors": ["x"], "truth": [1, 1, 1], **design.model},
        "estimators": {"robust": design.robust, "efficient": design.efficient, "pretest": pretest},
        "report": {"measures": ["mean_weight", *j]},
    }


def check_directions(design: Directions, path: Path) -> Findings:
    """The size without a bias, and the power in each direction. Its study is written to `path`, for a reader."""
    measured = []
    for row in simulated(_study(design), path).summary.itertuples():
        test, rate = ("Hausman", 1 - row.value) if row.measure == "mean_weight" else ("J", row.value)
        about = f"{test} {'power' if row.direction else 'size'}"
        if about == "Hausman size":
            # It may be conservative in a direction that has next to no variance.
            about, rate = "Hausman acceptance", row.value
        place = (
            in_words(design.combination),
            path.name,
            row.estimator,
            about,
            f"direction {row.direction}",
            2 * bool(row.direction),
        )
        measured.append(Measured(*place, rate, np.nan, row.reps, row.failed))
    return Findings(measured, [])
