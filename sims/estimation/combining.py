"""What averaging and selection share: a rule, a joint covariance, and a fit that is made of other fits."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from dgp.design import Design
from dgp.errors import DesignError, suggest
from estimators.averaging.candidates import Candidates
from estimators.averaging.combined import CombinedFit
from estimators.averaging.dominance import Dominance, EstimatedLoss, under_estimated_loss
from estimators.averaging.pair import Focus, Pair
from estimators.averaging.rules import Shrinkage, weigh
from estimators.failures import Note, Unavailable
from estimators.inference.distributions import Normal
from estimators.inference.intervals import Interval
from estimators.numerics.linalg import Array, finite
from sims.config.schema import Names, Number, Terms, Whole
from sims.estimation.covariances import Bootstrap, Efficient, Influence, RobustResiduals
from sims.estimation.estimation import Covariance, Estimation
from sims.estimation.estimator_set import EstimatorSet
from sims.estimation.families import with_candidates
from sims.estimation.intervals import DEFAULT_INTERVAL, INTERVALS, AfterChoice, IntervalName
from sims.estimation.member_checks import check_members
from sims.estimation.member_fits import MemberFits, member_fits
from sims.estimation.method import Method, Offers
from sims.estimation.options import arguments_as_given, arguments_of, substituted, with_parameters
from sims.estimation.rules import AVERAGING_RULES, SELECTION_RULES, RuleEntry
from sims.plugins import Plugins


class Combining(Method):
    """A method that joins other estimators by a rule."""

    literal: ClassVar[tuple[str, ...]] = ("robust", "efficient", "among", "base", "optional")
    #: The class's rule, once `specialised` has read it.
    entry: ClassVar[RuleEntry]
    #: How to write the other combining method, for a user who gave this one a rule of that.
    other_usage: ClassVar[str]

    among: Names = Field(default=[])
    """Two or more estimators, the robust one first; or subsets or nested, for candidates that are made of `base`."""
    base: str | None = None
    optional: Terms = Field(default=[])
    """The regressors, controls, instruments or coefficients that a candidate may leave out. Without it, the suspect blocks."""
    rule: str
    covariance: Literal["efficient", "influence", "robust_residuals", "bootstrap"] | None = None
    loss: EstimatedLoss | None = None
    """A loss that is estimated in each sample, for the weight to aim at. Measures keep the model's."""
    resamples: Annotated[Whole, Field(ge=2, le=100_000)] = 200
    truncation: Annotated[Number, Field(gt=0)] | None = None
    interval: IntervalName = DEFAULT_INTERVAL
    draws: Annotated[Whole, Field(ge=80, le=10**6)] = 10_000
    points: Annotated[Whole, Field(ge=4, le=10**5)] = 24
    invalid_unshifted: bool = False
    """With two_step: leave the bias out of the simulated error, as Shi's table does. The interval is then not valid."""

    @classmethod
    def rules(cls, plugins: Plugins) -> Mapping[str, RuleEntry]:
        """Those that it knows, by name."""
        raise NotImplementedError

    @classmethod
    @cache
    def _with_rule(cls, entry: RuleEntry) -> type[Self]:
        kind = with_parameters(cls, entry.function, entry.limits)
        kind.entry = entry
        return kind

    @classmethod
    def variants(cls) -> Mapping[str, type[Self]]:
        return {name: cls._with_rule(entry) for name, entry in cls.rules({}).items()}

    @classmethod
    def specialised(cls, given: Mapping[str, object], design: Design | None, plugins: Plugins) -> type[Self]:
        rule, known = substituted(given.get("rule"), str, design), cls.rules(plugins)
        if not isinstance(rule, str):
            raise DesignError(f"`{given['method']}` needs a `rule`. {suggest('', known)}")
        if rule in known:
            return cls._with_rule(known[rule])
        if rule in AVERAGING_RULES or rule in SELECTION_RULES or ("rule", rule) in plugins:
            usage = f"{{method: {cls.other_usage}, rule: {rule}}}"
            raise DesignError(f"`{rule}` is not a rule of `{given['method']}`; write {usage}")
        raise DesignError(f"unknown rule `{rule}`. {suggest(rule, known)}")

    @property
    def offers(self) -> Offers:
        return Offers(influence=False)

    @property
    def joins(self) -> list[str]:
        return [*self.members, *filter(None, [self.base])]

    @property
    def restricted_base(self) -> str | None:
        return self.base if self.optional else None

    def expanded(self, name: str, estimator_set: EstimatorSet) -> EstimatorSet:
        if self.among not in (["subsets"], ["nested"]):
            return estimator_set
        estimator_set, members = with_candidates(estimator_set, self.among[0], self.base, self.optional)
        return replace(
            estimator_set, methods={**estimator_set.methods, name: self.model_copy(update={"among": members})}
        )

    def _is_factored(self, estimator_set: EstimatorSet) -> bool:
        """Whether all that its rule reads comes from one factorisation."""
        if (family := estimator_set.family_among(self.members)) is None:
            return False
        is_enough = self.entry.is_information if family.of == "regressors" else self.entry.reads_first_stages
        return is_enough and estimator_set.methods[family.base].offers.factors == family.of

    def fits_of_members(self, on: Estimation) -> MemberFits:
        """Shared with other rules on the same members."""
        members, is_factored = tuple(self.members), self._is_factored(on.estimator_set)
        found: MemberFits = on.members.once((members, is_factored), lambda: member_fits(on, members, is_factored))
        return found

    @property
    def errors_need_every_fit(self) -> bool:
        """Whether its standard errors and intervals need the members' own fits, even if its rule does not."""
        return True

    def numbers_held(self, estimator_set: EstimatorSet, with_errors: bool) -> int:
        if (family := estimator_set.family_among(self.members)) is None:
            return 0
        spec, count = estimator_set.spec_of(family.base), len(self.members)
        if self._is_factored(estimator_set) and not (with_errors and self.errors_need_every_fit):
            # Each has its score, and in an average its estimates.
            return count * (4 + 3 * spec.reported * self.on_simplex)
        # Each has its columns and influence, and in an average a row of each matrix over the candidates.
        return count * (spec.rows.n * (3 * len(spec.columns) + spec.valid) + 6 * count * self.on_simplex)

    def candidates(self, on: Estimation, covariance: Covariance, focus: Focus) -> Candidates:
        """Its members, for a rule that takes them all at once."""
        loss = on.spec.loss
        if self.loss and focus is on.spec.focus:
            loss = self.under_own_loss(on.pair(self.members[0], self.members[-1], covariance)).loss
        return Candidates(
            self.fits_of_members(on), partial(on.together, tuple(self.members), covariance), focus, loss, on.n
        )

    @property
    def function(self) -> Callable[[Pair], Shrinkage | Array]:
        return partial(self.entry.function, **arguments_of(self))

    def weight_of(self, pair: Pair) -> Shrinkage | Array:
        """The weight of the second of two members, from their pair alone."""
        if self.entry.takes_all_at_once:
            raise Unavailable(
                f"{self.rule} needs the residuals or the J statistics of a sample; use `general` or `fmsc`"
            )
        return weigh(self.function, self.under_own_loss(pair)) if self.loss else self.function(pair)

    @property
    def takes_gain_by_efficiency(self) -> bool:
        """Whether the rule's gain is V₁ − V₂, and not V₁ − C."""
        return self.entry.by_efficiency or bool(arguments_of(self).get("assume_efficient"))

    @property
    def reads_loss(self) -> bool:
        """Whether its rule weighs the risk, as a test or a criterion of the fit does not."""
        return not (self.entry.reads_fits or self.entry.is_test)

    def with_unit_free_loss(self) -> Self:
        """With the loss `variance`, unless it has a loss of its own or reads none."""
        return self.model_copy(update={"loss": "variance"}) if self.reads_loss and not self.loss else self

    def under_own_loss(self, pair: Pair) -> Pair:
        """With the loss that this estimator estimates from the pair, if it has one."""
        return under_estimated_loss(pair, self.loss, self.takes_gain_by_efficiency) if self.loss else pair

    def dominance(self, pair: Pair) -> Dominance:
        """The terms of Shi's condition for her rule, or for a loss that inverts her gain; otherwise of Cheng, Liao and Shi's."""
        has_shis_gain = not self.takes_gain_by_efficiency and not self.on_simplex
        if has_shis_gain and (self.entry.can_dominate or self.loss == "gain"):
            return Dominance.by_covariance(pair)
        return Dominance.by_efficiency(pair)

    def check(self, name: str, estimator_set: EstimatorSet) -> None:
        robust, *others = members = self.members
        if not 2 <= len(set(members)) == len(members):
            raise DesignError("it needs two or more different estimators")
        for other in others:
            same_model = estimator_set.spec_of(other) is estimator_set.spec_of(robust)
            fewer = same_model and set(estimator_set.suspects(robust)) > set(estimator_set.suspects(other))
            if fewer and estimator_set.methods[other].needs.instruments:
                raise Unavailable(f"`{robust}` is taken to be valid but uses more suspects than `{other}`; swap them")
        if self.optional and estimator_set.family_among(members) is None:
            raise DesignError(
                "`optional` needs `among: subsets` or `among: nested`, and a `base`; add those, or remove it"
            )
        check_members(self.rule, self.entry, members, estimator_set)
        if INTERVALS[self.interval].simulates_rule and (len(members) > 2 or self.on_simplex):
            raise DesignError(f"`interval: {self.interval}` needs a rule for a pair; remove it")
        if INTERVALS[self.interval].shares_residuals and (len(members) > 2 or self.on_simplex):
            raise DesignError(f"`interval: {self.interval}` needs a rule for a pair; use naive")
        if self.invalid_unshifted and self.interval != "two_step":
            raise DesignError("`invalid_unshifted` is an option of `interval: two_step`; set that, or remove it")

    def idle_options(self, name: str, estimator_set: EstimatorSet) -> dict[str, str]:
        idle = {}
        if not self.reads_loss:
            idle = dict.fromkeys(("loss", "truncation"), "a rule that takes its weight from the covariance")
        if not estimator_set.hidden & set(self.among):
            idle["base"] = "`among: subsets` or `nested`"
        if self.covariance != "bootstrap":
            idle |= dict.fromkeys(("resamples", "truncation"), "`covariance: bootstrap`")
        for kind, entry in INTERVALS.items():
            idle |= dict.fromkeys(entry.options if kind != self.interval else (), f"`interval: {kind}`")
        return idle

    @property
    def on_simplex(self) -> bool:
        """Whether it weights its members all at once, and not by pairs."""
        return False

    @property
    def simplex_covariance(self) -> Covariance:
        return self.covariance_named(self.covariance or "influence")

    def store_key(self, name: str, estimator_set: EstimatorSet) -> dict[str, object]:
        robust, *others = self.members
        used = [self.covariance_of(estimator_set, robust, other) for other in others if not self.on_simplex]
        covariance = repr(used or self.simplex_covariance)
        options = super().store_key(name, estimator_set)
        # The members have keys of their own, so only the way in which they are listed counts here.
        names = {key: bool(options.get(key)) for key in self.literal} | {"base": None, "optional": None}
        code = self.entry.fingerprint()
        return options | names | {"covariance": covariance, "plug-in": code and (code, arguments_as_given(self))}

    def efficient_covariance(self) -> Efficient:
        return Efficient()

    def covariance_of(self, estimator_set: EstimatorSet, robust: str, other: str) -> Covariance:
        """By default, Cheng, Liao and Shi's (4.5) where it is the true covariance, and else a sandwich."""
        nested = estimator_set.nested(robust, other)
        if self.covariance == "efficient" and not nested:
            raise Unavailable(
                "`covariance: efficient` needs two moment estimators with nested instruments; use influence"
            )
        sandwich = "robust_residuals" if nested and self.entry.shares_residuals else "influence"
        return self.covariance_named(
            self.covariance or ("efficient" if estimator_set.attain_bound(robust, other) else sandwich)
        )

    def covariance_named(self, kind: str) -> Covariance:
        kinds: dict[str, Covariance] = {
            "efficient": self.efficient_covariance(),
            "influence": Influence(),
            "robust_residuals": RobustResiduals(),
            "bootstrap": Bootstrap(self.resamples, self.truncation),
        }
        return kinds[kind]

    def true_covariance(self, estimator_set: EstimatorSet, robust: str, other: str) -> Covariance:
        """One that is right for inference, which the rule's own need not be."""
        own = self.covariance_of(estimator_set, robust, other)
        if not own.assumes_efficiency:
            return own.for_inference()
        return Efficient() if estimator_set.attain_bound(robust, other) else RobustResiduals()

    def _pair(self, on: Estimation, other: str) -> Pair:
        robust = self.members[0]
        covariance = self.true_covariance if self.entry.is_test else self.covariance_of
        return on.pair(robust, other, covariance(on.estimator_set, robust, other))

    def pairs(self, on: Estimation, others: Sequence[str]) -> list[Pair]:
        """The robust member with each of these, with the rule's covariance and loss. The last member decides an estimated loss."""
        pairs = [self._pair(on, other) for other in others]
        if not self.loss or self.entry.is_test:
            return pairs
        last = self.under_own_loss(self._pair(on, self.members[-1]))
        return [pair.with_loss(last.loss, last.dimension) for pair in pairs]

    def last_pair(self, on: Estimation) -> Pair:
        """Likewise, with the last member alone."""
        return self.pairs(on, self.members[-1:])[0]

    def true_pair(self, on: Estimation, other: str, focus: Focus) -> Pair:
        """The same two on this focus, with their `true_covariance`."""
        robust = self.members[0]
        return on.pair(robust, other, self.true_covariance(on.estimator_set, robust, other), focus)

    def chosen_pair(self, on: Estimation, name: str, focus: Focus) -> Pair:
        """The robust member with what the rule has moved it towards, with a covariance that is right for inference."""
        if INTERVALS[self.interval].shares_residuals:
            return on.pair(self.members[0], self.members[1], RobustResiduals(), focus)
        return self.true_pair(on, self.members[1], focus)

    def outer_members(self, estimator_set: EstimatorSet) -> tuple[str, str]:
        """Its first and its last member. One that joins others itself gives way to its own first or last."""
        first, last = self.members[0], self.members[-1]
        while members := estimator_set.methods[first].members:
            first = members[0]
        while members := estimator_set.methods[last].members:
            last = members[-1]
        return first, last

    def confidence_interval(self, on: Estimation, name: str, level: float, focus: Focus) -> Interval:
        return INTERVALS[self.interval].function(_OnSamples(self, on, name, focus), level)

    def rests_on_one_unit(self, on: Estimation, name: str, focus: Focus) -> Array:
        if self.interval != DEFAULT_INTERVAL:
            return np.zeros(1, dtype=bool)
        robust = self.outer_members(on.estimator_set)[0]
        return on.uncertainty(robust, focus).rests_on_one_unit

    def failures(self, on: Estimation, fit: CombinedFit) -> list[Note]:
        """Why the combination has no estimate, in the samples where it has none."""
        if np.isfinite(fit.weight.sum() + fit.pair.distance.sum()):
            return []
        fitted = self.fits_of_members(on).fitted_alone
        notes = [Note(f"`{name}` failed", ~finite(on.fit(name).params, 1)) for name in fitted]
        cause = "the plug-in gave no finite weight" if self.entry.fingerprint() else "a covariance is singular"
        return [*notes, Note(f"the rule could not be evaluated: {cause}", ~np.isfinite(fit.weight))]


class _OnSamples(AfterChoice):
    """An average or a selection on a batch of samples. What is costly is computed only if its interval asks."""

    def __init__(self, method: Combining, on: Estimation, name: str, focus: Focus) -> None:
        self._method, self._on, self._name, self._focus = method, on, name, focus
        self.pair, self.weight, self.seeds = on.combined(name).pair, on.combined(name).weight, on.seeds
        self.rule = method.model_copy(update={"loss": None}).weight_of
        self.draws, self.points, self.invalid_unshifted = method.draws, method.points, method.invalid_unshifted

    @cached_property
    def true_pair(self) -> Pair:  # type: ignore[override]
        return self._method.chosen_pair(self._on, self._name, self._focus)

    @property
    def estimates(self) -> Array:
        return self._method.estimates(self._on, self._name, self._focus)

    @property
    def naive_errors(self) -> Array:
        return self._on.standard_errors(self._name, self._focus)

    @cached_property
    def _outer(self) -> tuple[str, str, Covariance]:
        """The first and the last member, and their true covariance."""
        estimators = self._on.estimator_set
        robust, last = self._method.outer_members(estimators)
        return robust, last, self._method.true_covariance(estimators, robust, last)

    @property
    def outer_pair(self) -> Pair:
        return self._on.pair(*self._outer, self._focus)

    def with_curvature(self, changes: Array) -> Array:
        if self._focus.function is None:
            return changes
        cov = self._on.joint(*self._outer).joint.robust
        return self._focus.with_curvature(changes, self._on.coefficients(self._outer[0]), cov)

    @property
    def robust_errors(self) -> tuple[Array, Normal]:
        robust = self._outer[0]
        if not self._on.fit(robust).has_cov:
            return super().robust_errors
        own = self._on.uncertainty(robust, self._focus)
        return own.errors, own.distribution
