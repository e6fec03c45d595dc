"""What a rule did, and how far a search or an integral can be trusted."""

from functools import partial

from estimators.averaging.adaptive import oracle_risk
from estimators.failures import Unavailable
from estimators.numerics.linalg import Array, missing_with
from sims.study.measure import AnyKind, Kind, Options, View
from sims.study.outcome import RiskOutcome
from sims.study.statistics import MEAN


def _quadrature_gap(view: View[Options]) -> list[Array]:
    if view.own.exact_loss is None:
        raise Unavailable("`quadrature_gap` needs a limit experiment with one target")
    return [view.own.loss - view.own.exact_loss]


def _regret(view: View[Options]) -> list[Array]:
    if not isinstance(view.own, RiskOutcome) or view.own.pair.robust.any():
        raise Unavailable("`regret` needs a limit experiment in which the robust estimate is unbiased")
    return [view.own.loss / oracle_risk(view.own.pair)[:, None]]


def _member_weight(view: View[Options]) -> list[Array]:
    assert view.target is not None
    return [view.own.member_weight(view.target)]


def _dominates(view: View[Options]) -> list[Array]:
    return [view.own.masked(missing_with(view.own.dominance.holds, view.own.dominance.trace))]


_mean = partial(Kind, statistic=MEAN, options=Options, scope="whole")
_of_rule = partial(_mean, of="combined")
ENTRIES: dict[str, AnyKind] = {
    "mean_weight": _of_rule(
        "mean weight, or share of selections, of all members but the robust one", lambda view: [view.own.weight]
    ),
    "member_weights": _of_rule("each member's mean weight, or share of selections", _member_weight, scope="member"),
    "trace_gain": _of_rule("mean of n·tr Υ(V₁ − V₂)", lambda view: [view.own.masked(view.own.n * view.own.pair.gain)]),
    "dominance_margin": _of_rule(
        "mean of n·(tr(A) − 4ρmax(A))",
        lambda view: [view.own.masked(view.own.n * view.own.dominance.margin)],
    ),
    "dominance_share": _of_rule("share of samples with tr(A) ≥ 4ρmax(A)", _dominates, share=True),
    "edge_share": _mean("share of estimates on the edge of Θ", lambda view: [view.own.on_edge], share=True),
    "missed_minimum_share": _mean(
        "share of samples in which 16 more starts find a lower objective",
        lambda view: [view.own.missed_minimum],
        of="fitted",
        share=True,
    ),
    "regret": _mean("a limit experiment's risk over that of an oracle who knows the bias's size", _regret),
    "quadrature_gap": _mean("a limit experiment's risk less that by quadrature", _quadrature_gap, needs="quadrature"),
}
