"""The `model` and `estimators` sections together: the study's model, those of single estimators, and the methods."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from dgp.errors import DesignError, Hint, Place, at
from dgp.graph import Node, evaluate, walk
from estimators.numerics.linalg import Array
from sims.config.canonical import canonical
from sims.config.schema import ModelSection, validated
from sims.config.source import merge
from sims.estimation.estimation import Estimation
from sims.estimation.models.linear import LinearModel
from sims.estimation.models.model import Model, Setting
from sims.estimation.models.nonlinear import NonlinearModel
from sims.estimation.resolving import Estimators, checked_set, own_model, read_methods
from sims.plugins import Plugins

_LINEAR_KEYS = ("outcome", "regressors", "controls", "instruments", "absorb")
_NONLINEAR_KEYS = ("coefficients", "moments", "objective", "equations")


def _model(section: Mapping[str, Any], setting: Setting) -> Model:
    checked = validated(ModelSection, section, ("model",))
    linear, nonlinear = ([key for key in keys if getattr(checked, key)] for keys in (_LINEAR_KEYS, _NONLINEAR_KEYS))
    if nonlinear and linear == ["absorb"]:
        raise DesignError(
            "`absorb` needs a linear model; here, give the effects coefficients, with `dummies`", ("model", "absorb")
        )
    if linear and nonlinear:
        raise DesignError(
            f"`{linear[0]}` belongs to a linear model and `{nonlinear[0]}` to one with coefficients; keep one kind",
            ("model", nonlinear[0]),
        )
    if not nonlinear:
        if checked.outcome is None:
            raise DesignError("the key `outcome` is missing; add it, or give `coefficients` and `moments`", ("model",))
        return LinearModel(checked, setting)
    if not checked.coefficients or not (checked.moments or checked.objective is not None):
        raise DesignError(
            "a model needs `coefficients`, and `moments` or an `objective`; add what is missing",
            ("model", nonlinear[0]),
        )
    if checked.truth is not None and setting.targets is None:
        raise DesignError("give each true value with its coefficient, as in `theta: {truth: 1}`", ("model", "truth"))
    return NonlinearModel(checked, setting)


@contextmanager
def _inside(model_place: tuple[str | int, ...]) -> Iterator[None]:
    """Faults in an estimator's own model are shown there."""
    try:
        yield
    except DesignError as error:
        error.place = (*model_place, *error.place[1:]) if error.place[:1] in ((), ("model",)) else error.place
        raise


class Models:
    """Estimators whose own models read the same share one."""

    def __init__(self, section: Mapping[str, Any], estimators: Estimators, setting: Setting, plugins: Plugins) -> None:
        self.study, design = _model(section, setting), setting.design
        methods, self._built = read_methods(estimators, design, plugins), {json.dumps(section): self.study}
        self.of = {
            name: self._own(name, section, own_model(estimators[name], method)) for name, method in methods.items()
        }
        for name, method in methods.items():
            if method.members and self.of[name] is not self.study:
                raise DesignError(
                    "this estimator takes its models from those that it joins; remove `model`",
                    ("estimators", name, "model"),
                )
            for option, expression in method.expressions.items():
                with at("estimators", name, option):
                    self.of[name].add_variable(expression)
        own = {name: model.spec for name, model in self.of.items() if model is not self.study}
        self.estimator_set = checked_set(methods, self.study.spec, own)
        self.used = list(dict.fromkeys(model for name, model in self.of.items() if not methods[name].members))

    def _own(self, name: str, section: Mapping[str, Any], changes: object) -> Model:
        place = ("estimators", name, "model")
        if changes is None:
            return self.study
        if not isinstance(changes, dict):
            raise DesignError("must be a mapping of the keys of `model` that differ for this estimator", place)
        if shared := [key for key in ("truth", "focus", "loss") if key in changes]:
            raise DesignError(f"all estimators share the study's `{shared[0]}`; remove it here", (*place, shared[0]))
        merged = {key: value for key, value in merge(dict(section), changes, ("model",)).items() if value is not None}
        if (key := json.dumps(merged)) not in self._built:
            with _inside(place):
                self._built[key] = _model(merged, replace(self.study.setting, targets=self.study.targets, place=place))
        return self._built[key]

    def store_key(self, name: str) -> object:
        """The study's model and the estimator's own, however they were spelt."""
        models = (
            self.study,
            self.of.get(name)
            or next(each for each in self.of.values() if each.spec is self.estimator_set.spec_of(name)),
        )
        sections = [json.loads(key) for model in models for key, built in self._built.items() if built is model]
        return [canonical(validated(ModelSection, section, ("model",))) for section in sections], models[
            1
        ].spec.endogenous

    @property
    def observed(self) -> list[Node]:
        return list(dict.fromkeys(node for model in self.used for node in model.observed))

    def estimation(self, given: Mapping[Node, Array], seeds: Array) -> Estimation:
        if len(self.used) > 1:
            # What the models share is computed once.
            random = [node for node in walk(self.observed) if node.random]
            given = {**given, **dict(zip(random, evaluate(random, given), strict=True))}
        return Estimation(
            self.estimator_set,
            {model.spec: model.with_lookup(model.sample(given, seeds), given) for model in self.used},
        )

    def check(self, estimation: Estimation) -> None:
        for model in self.used:
            with _inside(model.spec.place):
                model.check(estimation.samples[model.spec])

    def hints(self) -> list[tuple[Place, str]]:
        methods, found = self.estimator_set.methods, list[tuple[Place, str]]()
        for model in dict.fromkeys(model for name, model in self.of.items() if methods[name].needs.instruments):
            place = (*model.spec.place, "instruments")
            found += [
                (place, Hint(f"the regressor `{term}` looks exogenous but is not among `instruments`; add it if it is"))
                for term in model.left_out()
            ]
        return found + [
            (("estimators", name), hint)
            for name, method in methods.items()
            for hint in method.hints(name, self.estimator_set)
        ]

    def ignores_dependence(self) -> list[str]:
        """The estimators whose errors take rows to be independent that are not."""
        blind = [
            model
            for model in self.used
            if model.spec.dependence.independent and model.design.has_dependent_rows(model.observed)
        ]
        return [
            name for name, model in self.of.items() if model in blind and not self.estimator_set.methods[name].members
        ]
