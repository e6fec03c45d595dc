"""What one more line in a study costs on S2's grid at n = 500, against the study without it."""

import numpy as np

import sims
from benchmarks.timing import Row, cost, group_of, per_cell_replication
from estimators.numerics.linalg import Array

PAIR = {"method": "average", "robust": "conservative", "efficient": "aggressive"}
BOTH = {"method": "select", "among": ["conservative", "aggressive"]}
CHEAP = {
    "the rule `general`": PAIR | {"rule": "general"},
    "`general` and `require_gain`": PAIR | {"rule": "general", "require_gain": True},
    "the rule `bounded_loss`": PAIR | {"rule": "bounded_loss"},
    "`select` by FMSC": BOTH | {"rule": "fmsc"},
    "`select` by BIC": BOTH | {"rule": "bic"},
    "a batched plug-in rule": PAIR | {"rule": "by_traces"},
}
DEAR = {
    "`covariance: influence`": {"estimators.added": PAIR | {"rule": "general", "covariance": "influence"}},
    "`omega: own`": {"estimators.added": BOTH | {"rule": "fmsc", "omega": "own", "covariance": "efficient"}},
    "`coverage` of every estimator": {"report.measures": ["relative_mse", "coverage"]},
}


@sims.rule(batched=True)
def by_traces(pair: sims.PairData) -> Array:
    gain = np.einsum("sii->s", pair.v_robust) - np.einsum("sii->s", pair.v_efficient)
    return gain / (gain + ((pair.efficient - pair.robust) ** 2).sum(axis=1))


def _time(changes: dict[str, object], design: str = "S2") -> float:
    return per_cell_replication(group_of(f"cheng_liao_shi_{design.lower()}", {"grid.n": [500], **changes}), 500, 2)


def _against_base(name: str, changes: dict[str, object], design: str = "S2", **both: object) -> Row:
    """The base is timed anew each time, because the machine's speed drifts."""
    return cost(
        name if design == "S2" else f"{name} in {design}", _time(both | changes, design), "without", _time(both, design)
    )


def rows() -> list[Row]:
    found = [
        _against_base(name, {"estimators.added": given | {"covariance": "efficient"}}) for name, given in CHEAP.items()
    ]
    # A test takes the efficient covariance only where that is the true one, so here the robust estimator is GMM.
    gmm = {"estimators.conservative": {"method": "gmm", "centred": True}}
    hausman = {"estimators.added": PAIR | {"rule": "hausman_pretest"}}
    found += [_against_base("`hausman_pretest`", hausman, design, **gmm) for design in ("S2", "S3")]
    found += [_against_base(name, changes) for name, changes in DEAR.items()]
    scalar = {"model.focus": "x[0]", "report.measures": ["relative_mse"]}
    scalar["estimators"] = {"conservative": {"method": "gmm"}, "aggressive": {"method": "gmm", "use_suspect": True}}
    usual, *others = (
        _time(scalar | {"estimators.added": PAIR | {"rule": rule}})
        for rule in ("empirical_mse", "adaptive", "soft_threshold")
    )
    return found + [
        cost(f"`{rule}` against `empirical_mse`", each, "`empirical_mse`", usual)
        for rule, each in zip(("adaptive", "soft_threshold"), others, strict=True)
    ]
