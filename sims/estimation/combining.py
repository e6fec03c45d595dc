"""The options that averaging and selection share, and their rule as a function of a pair of estimates."""

from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Annotated, ClassVar, Self, cast

from pydantic import Field, create_model

from dgp.design import Design
from dgp.errors import DesignError, suggest
from estimators.averaging import criteria
from estimators.averaging.combined import CombinedFit
from estimators.averaging.dominance import Dominance, EstimatedLoss, under_estimated_loss
from estimators.averaging.pair import Focus, Pair
from estimators.averaging.rules import Rule, Shrinkage, weigh
from estimators.failures import Unavailable
from estimators.numerics.linalg import Array
from sims.config.schema import Names, Number, Terms, Whole
from sims.estimation.estimation import CovarianceKind, Estimation
from sims.estimation.estimator_set import EstimatorSet
from sims.estimation.intervals import DEFAULT_INTERVAL, IntervalName
from sims.estimation.method import Invariance, Method
from sims.estimation.options import arguments_of, substituted, with_arguments, with_parameters
from sims.estimation.rules import AVERAGING_RULES, SELECTION_RULES, RuleEntry
from sims.plugins import Plugins


class Combining(Method):
    """A method that joins other estimators by a rule. It is fitted by `combine`, and not to a sample."""

    literal: ClassVar[tuple[str, ...]] = ("robust", "efficient", "among", "base", "optional")
    #: The class's rule, once `specialised` has read it.
    entry: ClassVar[RuleEntry]
    #: Whether each sample's estimate is that of one member.
    selects: ClassVar[bool] = False

    among: Names = Field(default=[])
    """Two or more estimators, the robust one first; or subsets or nested, for candidates that are made of `base`."""
    base: str | None = None
    optional: Terms = Field(default=[])
    """The regressors, controls, instruments or coefficients that a candidate may leave out. Without it, the suspect blocks."""
    rule: str
    covariance: CovarianceKind | None = None
    loss: EstimatedLoss | None = None
    """A loss that is estimated in each sample, for the weight to aim at. Measures keep the model's."""
    truncation: Annotated[Number, Field(gt=0)] | None = None
    interval: IntervalName = DEFAULT_INTERVAL
    draws: Annotated[Whole, Field(ge=80, le=10**6)] = 10_000
    points: Annotated[Whole, Field(ge=4, le=10**5)] = 24
    invalid_unshifted: bool = False
    """With two_step: leave the bias out of the simulated error, as Shi's table does. The interval is then not valid."""

    @classmethod
    def rules(cls, plugins: Plugins) -> Mapping[str, RuleEntry]:
        """The rules that this method takes, by name."""
        raise NotImplementedError

    @classmethod
    def specialised(cls, given: Mapping[str, object], design: Design | None, plugins: Plugins) -> type[Self]:
        """The class whose options include those of the rule that is given."""
        rule, known = substituted(given.get("rule"), str, design), cls.rules(plugins)
        if not isinstance(rule, str):
            raise DesignError(f"`{given['method']}` needs a `rule`. {suggest('', known)}")
        if rule in known:
            return cast(type[Self], _with_rule(cls, known[rule]))
        if rule in AVERAGING_RULES or rule in SELECTION_RULES or ("rule", rule) in plugins:
            other = "average, robust: a, efficient: b" if cls.selects else "select, among: [a, b]"
            usage = f"{{method: {other}, rule: {rule}}}"
            raise DesignError(f"`{rule}` is not a rule of `{given['method']}`; write {usage}")
        raise DesignError(f"unknown rule `{rule}`. {suggest(rule, known)}")

    def combine(self, estimation: Estimation) -> CombinedFit:
        """The fit of the average or the selection, from those of its members."""
        raise NotImplementedError

    def naive_errors(self, estimation: Estimation, name: str, focus: Focus) -> Array:
        """Standard errors (..., t) that take the weights as fixed."""
        raise NotImplementedError

    def chosen_pair(self, estimation: Estimation, name: str, focus: Focus) -> Pair:
        """The robust member with what the rule has moved it towards, with a covariance that is right for inference."""
        raise NotImplementedError

    @property
    def sees_samples(self) -> bool:
        """Whether its rule is a plug-in that is given all the members, and may read the data."""
        return bool(self.plugin) and self.entry.takes_all_at_once

    @property
    def invariance(self) -> Invariance:
        return Invariance.AS_WRITTEN if self.sees_samples else Invariance.SAME_COLUMNS

    @property
    def averages_targets(self) -> bool:
        return self.entry.keeps_a_bias

    @property
    def on_simplex(self) -> bool:
        """Whether it weights its members all at once, and not by pairs."""
        return not self.selects and (len(self.members) > 2 or self.entry.takes_all_at_once)

    @property
    def function(self) -> Callable[[Pair], Shrinkage | Array]:
        return partial(self.entry.function, **arguments_of(self))

    @property
    def rule_of_pair(self) -> Rule:
        """The weight of the second of two members, as a function of their pair, which has its loss already."""
        if self.entry.takes_all_at_once:
            needed = "its members' samples" if self.plugin else "the residuals or the J statistics of a sample"
            raise Unavailable(f"{self.rule} needs {needed}; use `general` or `fmsc`")
        return partial(criteria.chooses_efficient, self.function) if self.selects else self.function

    def weight_of(self, pair: Pair) -> Shrinkage | Array:
        """The weight of the second of two members, from their pair alone and under this estimator's own loss."""
        return weigh(self.rule_of_pair, self.under_own_loss(pair)) if self.loss else self.rule_of_pair(pair)

    @property
    def takes_gain_by_efficiency(self) -> bool:
        """Whether the rule's gain is V₁ − V₂, and not V₁ − C."""
        return self.entry.by_efficiency or bool(arguments_of(self).get("assume_efficient"))

    @property
    def reads_loss(self) -> bool:
        """Whether its rule weighs the risk, as a test or a criterion of the fit does not."""
        return not (self.entry.reads_fits or self.entry.is_test)

    def with_unit_free_loss(self) -> Self:
        """This method with the loss `variance`, unless it has a loss of its own or reads none."""
        return self.model_copy(update={"loss": "variance"}) if self.reads_loss and not self.loss else self

    def at_level(self, level: float) -> Self:
        """This method with the intervals' level as its rule's `confidence`, if a built-in rule leaves that open."""
        is_open = arguments_of(self).get("confidence", level) is None and not self.plugin
        return with_arguments(self, confidence=level) if is_open else self

    @property
    def has_default_interval(self) -> bool:
        """Whether its interval is a default, which a fit replaces under weak instruments."""
        return self.interval == DEFAULT_INTERVAL or "interval" not in self.model_fields_set

    def under_own_loss(self, pair: Pair) -> Pair:
        """The pair with the loss that this estimator estimates from the pair, if it has one."""
        return under_estimated_loss(pair, self.loss, self.takes_gain_by_efficiency) if self.loss else pair

    def can_dominate(self, estimator_set: EstimatorSet) -> bool:
        """Whether a theorem covers it, given its condition on tr(A). None covers a selection."""
        return False

    def dominance(self, pair: Pair) -> Dominance:
        """The terms of Shi's condition for her rule, or for a loss that inverts her gain; otherwise of Cheng, Liao and Shi's."""
        has_shis_gain = not self.takes_gain_by_efficiency and not self.on_simplex
        if has_shis_gain and (self.entry.can_dominate or self.loss == "gain"):
            return Dominance.by_covariance(pair)
        return Dominance.by_efficiency(pair)


@cache
def _with_rule(kind: type[Combining], entry: RuleEntry) -> type[Combining]:
    variant = with_parameters(kind, entry.function, entry.limits)
    if entry.interval != DEFAULT_INTERVAL:
        variant = create_model(kind.__name__, __base__=variant, interval=(IntervalName, entry.interval))
    variant.entry, variant.plugin = entry, entry.plugin
    return variant


def variants(kind: type[Method]) -> dict[str, type[Combining]]:
    """A method's class under each built-in rule that it takes. Only averaging and selection take any."""
    if not issubclass(kind, Combining):
        return {}
    return {name: _with_rule(kind, entry) for name, entry in kind.rules({}).items()}


def joining(methods: Mapping[str, Method]) -> dict[str, Combining]:
    """The averages and selections among these methods."""
    return {name: method for name, method in methods.items() if isinstance(method, Combining)}
