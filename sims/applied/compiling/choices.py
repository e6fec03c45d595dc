"""The estimators of a formula: the `estimators` section that a study would have, from a fit's options."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import cast

from dgp.errors import suggest
from sims.applied.fitting.problem import Problem
from sims.config.schema import keys_of
from sims.errors import InputError
from sims.estimation.estimator_set import EstimatorSet
from sims.estimation.method import Method
from sims.estimation.methods import METHODS
from sims.estimation.methods.average import Average
from sims.estimation.methods.select import Select
from sims.estimation.resolving import checked_set, read_methods

OFFERED = {name: kind for name, kind in METHODS.items() if kind.needs.instruments or kind.needs.controls}
_SET_BY_THE_FIT = {"use_suspect", "bounds", "robust", "efficient", "among", "base", "rule", "method", "model"}
_TWO_STEP_DRAWS = 20_000
Options = dict[str, object]


@dataclass(frozen=True)
class Choices:
    method: str
    rule: str | None
    criterion: str
    options: Mapping[str, object]

    @property
    def kind(self) -> type[Method]:
        if self.method not in OFFERED:
            raise InputError(f"unknown method `{self.method}`. {suggest(self.method, OFFERED)}")
        return OFFERED[self.method]

    @property
    def averaging_rule(self) -> str:
        """Cheng, Liao and Shi's rule is for estimators that weight moments."""
        return self.rule or ("empirical_optimal" if self.kind().offers.weights_moments else "general")

    def _routed(self) -> list[Options]:
        """Each option goes to the method if it has one of that name, and else to the average and the selection."""
        given = {key.removesuffix("_"): value for key, value in self.options.items()}
        if fixed := _SET_BY_THE_FIT & set(given):
            raise InputError(f"the option `{min(fixed)}` is set by the fit itself; remove it")
        own = set(keys_of(self.kind)) - {"interval"}
        average = set(keys_of(Average.specialised({"method": "average", "rule": self.averaging_rule}, None, {})))
        select = set(keys_of(Select.specialised({"method": "select", "rule": self.criterion}, None, {}))) - {"interval"}
        if unknown := [key for key in given if key not in own | average | select]:
            raise InputError(
                f"unknown option `{unknown[0]}`. {suggest(unknown[0], sorted((own | average | select) - _SET_BY_THE_FIT))}"
            )
        return [
            {key: value for key, value in given.items() if key in keys} for keys in (own, average - own, select - own)
        ]

    def _section(self, problem: Problem) -> dict[str, Options]:
        own, averaging, selecting = self._routed()
        section: dict[str, Options] = {"valid": {"method": self.method, **own}}
        among: Options = (
            {"among": ["valid", "full"]} if len(problem.spec.blocks) < 2 else {"among": "subsets", "base": "valid"}
        )
        if self.kind.needs.controls:
            section["full"] = {"method": "ols", "errors": own.get("errors", "hc0")}
        elif problem.spec.blocks:
            section["full"] = {**section["valid"], "use_suspect": True}
        elif averaging or selecting:
            raise InputError(
                f"the option `{min(averaging | selecting)}` is for averaging or selection; add --suspect, or remove it"
            )
        else:
            return section
        # Shao's truncation depends on the units and the origin, so it is used only if it is asked for.
        common: Options = {"interval": "conservative", "truncation": None}
        pair: Options = {
            "method": "average",
            "robust": "valid",
            "efficient": "full",
            "rule": self.averaging_rule,
            "draws": _TWO_STEP_DRAWS,
        }
        clipped: Options = {"clip": True} if self.averaging_rule == "general" else {}
        section["averaged"] = pair | common | clipped | averaging
        section["selected"] = {"method": "select", "rule": self.criterion, **among} | common | selecting
        return section

    def estimator_set(self, problem: Problem) -> EstimatorSet:
        """Where a study would keep a covariance that holds only under homoskedasticity, a fit takes the true one."""
        methods = read_methods(self._section(problem), None, {})
        estimator_set = checked_set(methods, problem.spec)
        if not (average := methods.get("averaged")):
            return estimator_set
        return checked_set(
            methods | {"averaged": cast(Average, average).with_true_covariance(estimator_set)}, problem.spec
        )
