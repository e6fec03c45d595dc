"""What a rule did, and how far a search or an integral can be trusted."""

from functools import partial

from estimators.averaging.adaptive import oracle_risk
from estimators.failures import Unavailable
from estimators.numerics.linalg import Array, missing_with
from sims.study.measure import Measure
from sims.study.outcome import Outcome, RiskOutcome


def _quadrature_gap(outcome: Outcome, target: None) -> list[Array]:
    if outcome.exact_loss is None:
        raise Unavailable("`quadrature_gap` needs a limit experiment with one target")
    return [outcome.loss - outcome.exact_loss]


def _regret(outcome: Outcome, target: None) -> list[Array]:
    if not isinstance(outcome, RiskOutcome) or outcome.pair.robust.any():
        raise Unavailable("`regret` needs a limit experiment in which the robust estimate is unbiased")
    return [outcome.loss / oracle_risk(outcome.pair)[:, None]]


def _dominates(outcome: Outcome, target: None) -> list[Array]:
    return [outcome.masked(missing_with(outcome.dominance.holds, outcome.dominance.trace))]


_mean = partial(Measure, scope="whole", needs_truth=False)
_of_rule = partial(_mean, of="combined")
ENTRIES = {
    "mean_weight": _of_rule(
        "mean weight, or share of selections, of all members but the robust one", lambda outcome, _: [outcome.weight]
    ),
    "member_weights": _of_rule(
        "each member's mean weight, or share of selections",
        lambda outcome, member: [outcome.member_weight(member)],
        scope="member",
    ),
    "trace_gain": _of_rule(
        "mean of n·tr Υ(V₁ − V₂)", lambda outcome, _: [outcome.masked(outcome.n * outcome.pair.gain)]
    ),
    "dominance_margin": _of_rule(
        "mean of n·(tr(A) − 4ρmax(A))",
        lambda outcome, _: [outcome.masked(outcome.n * outcome.dominance.margin)],
    ),
    "dominance_share": _of_rule("share of samples with tr(A) ≥ 4ρmax(A)", _dominates, share=True),
    "edge_share": _mean("share of estimates on the edge of Θ", lambda outcome, _: [outcome.on_edge], share=True),
    "missed_minimum_share": _mean(
        "share of samples in which 16 more starts find a lower objective",
        lambda outcome, _: [outcome.missed_minimum],
        of="fitted",
        share=True,
    ),
    "regret": _mean("a limit experiment's risk over that of an oracle who knows the bias's size", _regret),
    "quadrature_gap": _mean("a limit experiment's risk less that by quadrature", _quadrature_gap, needs="quadrature"),
}
