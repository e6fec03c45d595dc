"""The rules that weight a pair and the criteria that select, as entries. A function's parameters are its options."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Annotated

from pydantic import Field

from estimators.averaging import adaptive, criteria, goodness, rules, simplex
from estimators.averaging.bounded_bias import bounded_bias
from estimators.averaging.bounded_loss import bounded_loss
from estimators.averaging.candidates import Candidates
from estimators.numerics.linalg import Array
from sims.config.schema import Confidence, Number
from sims.estimation.intervals import DEFAULT_INTERVAL
from sims.estimation.options import Level
from sims.plugins import Plugin

_NotNegative = Annotated[Number, Field(ge=0)]


@dataclass(frozen=True, eq=False)
class RuleEntry:
    """`function(pair, **options)` gives a weight or a score, unless it is `many` itself and takes `Candidates`.

    Attributes
    ----------
    many : its weights, or a criterion's scores, for any number of candidates. Some have no other form.
    limits : narrower types for some of its options.
    needs_residuals : it reads the residuals of least squares.
    by_efficiency : its gain is V₁ − V₂, which takes the efficient estimator to be fully so.
    shares_residuals : its paper takes both covariances at the robust estimator's residuals.
    is_test : it promises a size, so it gets a covariance that is right for inference.
    can_dominate : Cheng, Liao and Shi's Theorem 5.2 is about it or, if it is not `by_efficiency`, Shi's Theorem 1.
    uses_j : it reads a J statistic, and so is no function of the difference.
    is_information : it reads each member's J, or else its sum of squares or its likelihood.
    reads_first_stages : it compares sets of instruments for 2SLS.
    keeps_a_bias : its promise rests on a bounded bias of the target, so it averages the targets, not the coefficients.
    depends_on_n : its choice changes with the √n that scales the errors.
    interval : its default one.
    plugin : the user's function, if the rule is not built in.
    """

    function: Callable[..., rules.Shrinkage | Array]
    limits: Mapping[str, object] = field(default_factory=dict)
    many: Callable[[Candidates], Array] | None = None
    needs_residuals: bool = False
    by_efficiency: bool = False
    shares_residuals: bool = False
    is_test: bool = False
    can_dominate: bool = False
    uses_j: bool = False
    is_information: bool = False
    reads_first_stages: bool = False
    keeps_a_bias: bool = False
    depends_on_n: bool = False
    interval: str = DEFAULT_INTERVAL
    plugin: Plugin | None = None

    @property
    def reads_fits(self) -> bool:
        """Whether it needs more than two estimates and their covariance."""
        return self.uses_j or self.needs_residuals or self.reads_first_stages

    @property
    def takes_all_at_once(self) -> bool:
        """Whether it has no form for a pair."""
        return self.many is self.function


def _information(function: Callable[[Candidates], Array]) -> RuleEntry:
    return RuleEntry(function, many=function, uses_j=True, is_information=True)


AVERAGING_RULES = {
    "empirical_optimal": RuleEntry(
        rules.empirical_optimal, by_efficiency=True, shares_residuals=True, can_dominate=True
    ),
    "james_stein": RuleEntry(rules.james_stein, shares_residuals=True),
    "j_pretest": RuleEntry(rules.j_pretest, {"level": Level}, by_efficiency=True, shares_residuals=True, uses_j=True),
    "hausman_pretest": RuleEntry(rules.hausman_pretest, {"level": Level}, is_test=True),
    "general": RuleEntry(rules.general, many=simplex.general, can_dominate=True),
    "empirical_mse": RuleEntry(rules.empirical_mse, {"lambda_": _NotNegative}),
    "adaptive": RuleEntry(adaptive.adaptive, keeps_a_bias=True),
    "soft_threshold": RuleEntry(adaptive.soft_threshold, keeps_a_bias=True),
    "bounded_loss": RuleEntry(bounded_loss, {"max_loss": _NotNegative}, keeps_a_bias=True),
    "bounded_bias": RuleEntry(
        bounded_bias,
        {"max_bias": _NotNegative, "confidence": Confidence | None},
        keeps_a_bias=True,
        interval="bounded_bias",
    ),
    "fixed": RuleEntry(rules.fixed, {"weight": Number}),
    "minimum_variance": RuleEntry(rules.minimum_variance),
    "inverse_variance": RuleEntry(rules.inverse_variance),
    "mallows": RuleEntry(simplex.mallows, many=simplex.mallows, needs_residuals=True),
    "jackknife": RuleEntry(simplex.jackknife, many=simplex.jackknife, needs_residuals=True),
    "smoothed_aic": _information(goodness.smoothed_aic),
    "smoothed_bic": _information(goodness.smoothed_bic),
}
SELECTION_RULES = {
    "fmsc": RuleEntry(criteria.fmsc),
    "fmac": RuleEntry(criteria.fmac),
    "fmlc": RuleEntry(criteria.fmlc, depends_on_n=True),
    "lp": RuleEntry(criteria.lp, {"p": Annotated[Number, Field(gt=0, le=50)]}),
    "aic": _information(goodness.aic),
    "bic": _information(goodness.bic),
    "hq": _information(goodness.hq),
    "donald_newey": RuleEntry(goodness.donald_newey, many=goodness.donald_newey, reads_first_stages=True),
}
