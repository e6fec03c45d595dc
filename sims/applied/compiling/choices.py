"""The estimators of a formula: the `estimators` section that a study would have, from a fit's options."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, get_args

from dgp.errors import suggest
from sims.applied.arguments import check_required
from sims.config.schema import keys_of
from sims.errors import InputError, argument, as_typed
from sims.estimation.combining import Combining, variants
from sims.estimation.intervals import INTERVALS
from sims.estimation.method import Method, Offers
from sims.estimation.methods import METHODS
from sims.estimation.methods.average import Average
from sims.estimation.methods.select import Select
from sims.plugins import Plugins

OFFERED = {
    name: kind
    for name, kind in METHODS.items()
    if not issubclass(kind, Combining) and "linear" in kind.needs.forms and not kind.group_options
}
_SET_BY_THE_FIT = {"use_suspect", "bounds", "robust", "efficient", "among", "base", "rule", "method", "model"}
DEFAULT_METHOD, DEFAULT_CRITERION = "2sls", "fmsc"
Options = dict[str, object]


@dataclass(frozen=True)
class Choices:
    """The method, rule and criterion of a formula, with their options. `rule` may name one of the `plugins`."""

    method: str
    rule: str | None
    criterion: str
    options: Mapping[str, object]
    plugins: Plugins = field(default_factory=dict)

    @property
    def kind(self) -> type[Method]:
        if self.method not in OFFERED:
            raise InputError(f"unknown method `{self.method}`. {suggest(self.method, OFFERED)}")
        return OFFERED[self.method]

    @property
    def stands_alone(self) -> bool:
        """Whether the method has no second estimate to be joined with, as least squares has none."""
        return not (self.kind.needs.instruments or self.kind.parametric)

    @property
    def offers(self) -> Offers:
        """What the method offers under its options, which are checked later."""
        of_method: dict[str, Any] = {key: value for key, value in self.options.items() if key in self.kind.model_fields}
        return self.kind.model_construct(**of_method).offers

    @property
    def averaging_rule(self) -> str:
        """The rule that is named, or else Cheng, Liao and Shi's for estimators that weight moments, and `general` for others."""
        return self.rule or ("empirical_optimal" if self.offers.weights_moments else "general")

    @property
    def _stated(self) -> list[str]:
        """Which of the rule and the criterion were not left to their defaults."""
        return ["rule"] * (self.rule is not None) + ["criterion"] * (self.criterion != DEFAULT_CRITERION)

    @property
    def _average(self) -> type[Average]:
        return Average.specialised({"method": "average", "rule": self.averaging_rule}, None, self.plugins)

    def _split_options(self) -> list[Options]:
        """The options of the method, the average and the selection. The method takes any for which it has a key."""
        given = {key.removesuffix("_"): value for key, value in self.options.items()}
        if fixed := _SET_BY_THE_FIT & set(given):
            raise InputError(f"the option `{min(fixed)}` is set by the fit itself; remove it")
        intervals = [*get_args(self.kind.model_fields["interval"].annotation), *INTERVALS]
        if given.get("interval", "adjusted") not in intervals:
            raise InputError(f"unknown interval `{given['interval']}`. {suggest(str(given['interval']), intervals)}")
        if self.stands_alone and "weights" in given:
            remedy = as_typed("--weights COL", "weights='column'")
            raise InputError(f"beside a formula, the weights of {self.method} are no option; give {remedy}")
        after_choice = INTERVALS.get(str(given.get("interval")))
        # The bootstrap's interval is any estimator's. Without it, `resamples` are those of the joint covariance.
        shared = {"interval", "resamples"} if given.get("interval") == "bootstrap" else set()
        of_method = set(keys_of(self.kind)) - {"resamples", *["interval"] * bool(after_choice)} | shared
        average = set(keys_of(self._average))
        select = set(keys_of(Select.specialised({"method": "select", "rule": self.criterion}, None, {})))
        if after_choice and (after_choice.is_for_the_focus or after_choice.shares_residuals):
            # The selection may be among many, or by a J statistic.
            select -= {"interval", "invalid_unshifted", *after_choice.options}
        if unknown := [key for key in given if key not in of_method | average | select]:
            if owners := [rule for rule, kind in variants(Average).items() if unknown[0] in keys_of(kind)]:
                raise InputError(f"`{unknown[0]}` is an option of another rule; give {argument('rule', owners[0])}")
            raise InputError(
                f"unknown option `{unknown[0]}`. {suggest(unknown[0], sorted((of_method | average | select) - _SET_BY_THE_FIT))}"
            )
        check_required(self.averaging_rule, self._average, given, "{}=…")
        of_rule = average - set(keys_of(Average))
        if both := of_rule & (of_method | select) & set(given):
            raise InputError(
                f"`{min(both)}` is an option of the rule {self.averaging_rule}, and also of the method or the criterion; "
                "rename the rule's parameter"
            )
        return [
            {key: value for key, value in given.items() if key in keys}
            for keys in (of_method, average - of_method | shared, select - of_method | shared)
        ]

    def section(self, blocks: int) -> dict[str, Options]:
        """The `estimators` of a model with so many suspect blocks."""
        of_method, averaging, selecting = self._split_options()
        section: dict[str, Options] = {"valid": {"method": self.method, **of_method}}
        unused = sorted((averaging | selecting).keys() - of_method.keys())
        if self.kind.parametric:
            shared = {key: value for key, value in of_method.items() if key in ("errors", "interval", "resamples")}
            section["full"] = {"method": self.kind.parametric, **shared}
        elif blocks:
            section["full"] = {**section["valid"], "use_suspect": True}
        elif self.stands_alone and (idle := [*unused, *self._stated]):
            raise InputError(
                f"`{idle[0]}` is for averaging or selection, and {self.method} gives one estimate; remove it"
            )
        elif unused:
            raise InputError(
                f"the option `{unused[0]}` is for averaging or selection; add {argument('suspect')}, or remove it"
            )
        else:
            return section
        pair: Options = {"method": "average", "robust": "valid", "efficient": "full", "rule": self.averaging_rule}
        among: Options = {"among": ["valid", "full"]} if blocks < 2 else {"among": "subsets", "base": "valid"}
        section["averaged"] = pair | averaging
        section["selected"] = {"method": "select", "rule": self.criterion, **among} | selecting
        return section
