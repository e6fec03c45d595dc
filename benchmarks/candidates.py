"""A selection among many candidates, against the largest model's fit alone, on the same drawn samples."""

import numpy as np

from benchmarks.timing import Row, cost, group_of, seconds

_COUNT = 250
_CASES = {
    "AIC among 1,024 subsets of 10 controls": (
        "all_subsets",
        {
            "grid.size": [0.2],
            "dgp.draws.w.cov": "0.5 * eye(11) + 0.5 * ones(11, 11)",
            "dgp.equations.y": "x + size * dot(z, 1 - arange(10) / 10) + e",
            **dict.fromkeys(f"estimators.{name}" for name in ("bic", "smoothed", "mallows", "plug_in")),
        },
        "long",
        "aic",
    ),
    "Donald and Newey among 50 nested instruments": ("choosing_instruments", {"grid.K": [50]}, "tsls", "dn"),
}


def _row(task: str, study: str, overrides: dict[str, object], largest: str, selection: str) -> Row:
    group = group_of(study, overrides)
    draws, seeds = next(group.slices(0, _COUNT, _COUNT))

    def fitting(name: str) -> float:
        """Each run has a batch of its own, so that it finds no product ready."""
        batches = [group.estimation(slice(1), draws, seeds) for _ in range(5)]
        return seconds(lambda: np.sum(batches.pop().fit(name).params), 5) / _COUNT

    return cost(f"{task}, n = 100", fitting(selection), "the largest model's fit", fitting(largest), "≤ 20")


def rows() -> list[Row]:
    return [_row(task, *case) for task, case in _CASES.items()]
