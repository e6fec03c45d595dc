"""What one more line in a study costs on S2's grid at n = 500, against the study without it."""

import numpy as np

import sims
from benchmarks.timing import Row, cost, group_of, per_cell_replication
from estimators.linalg import Array

PAIR = {"method": "average", "robust": "conservative", "efficient": "aggressive"}
BOTH = {"method": "select", "among": ["conservative", "aggressive"]}
CHEAP = {
    "the rule `general`": PAIR | {"rule": "general"},
    "`select` by FMSC": BOTH | {"rule": "fmsc"},
    "`select` by BIC": BOTH | {"rule": "bic"},
    "`hausman_pretest`": PAIR | {"rule": "hausman_pretest"},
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


def _time(changes: dict[str, object], replications: int = 128) -> float:
    return per_cell_replication(group_of("cheng_liao_shi_s2", {"grid.n": [500], **changes}), replications, 2)


def rows() -> list[Row]:
    # With GMM as the robust estimator, the efficient covariance is every rule's default.
    base, gmm = _time({}), {"estimators.conservative": {"method": "gmm", "first_step": "2sls"}}
    gmm_base = _time(gmm)
    found = [
        cost(f"S2 with {name}", _time(gmm | {"estimators.added": given}), "without", gmm_base, "≤ 3")
        for name, given in CHEAP.items()
    ]
    found += [cost(f"S2 with {name}", _time(changes, 64), "without", base, "≤ 20") for name, changes in DEAR.items()]
    scalar = {"model.focus": "x[0]", "report.measures": ["relative_mse"]}
    scalar["estimators"] = {"conservative": {"method": "gmm"}, "aggressive": {"method": "gmm", "use_suspect": True}}
    usual, *others = (
        _time(scalar | {"estimators.added": PAIR | {"rule": rule}})
        for rule in ("empirical_mse", "adaptive", "soft_threshold")
    )
    return found + [
        cost(f"One target of S2 with `{rule}`", each, "`empirical_mse`", usual, "≤ 2")
        for rule, each in zip(("adaptive", "soft_threshold"), others, strict=True)
    ]
