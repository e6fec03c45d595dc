"""The `model` and `estimators` sections together: the study's model, those of single estimators, and the lineup."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from dgp.errors import DesignError, Hint, Place, at
from dgp.graph import Node, evaluate, walk
from estimators.numerics.linalg import Array
from sims.config.canonical import canonical
from sims.config.schema import Roles, validated
from sims.config.source import merge
from sims.estimation.estimation import Estimation
from sims.estimation.models.linear import LinearModel
from sims.estimation.models.model import Model, Setting
from sims.estimation.models.nonlinear import SmoothModel
from sims.estimation.resolving import Estimators, lined_up, own_model, read_methods
from sims.plugins import Plugins

_LINEAR_KEYS = ("outcome", "regressors", "controls", "instruments", "absorb")
_SMOOTH_KEYS = ("coefficients", "moments", "objective", "equations")


def _model(section: Mapping[str, Any], setting: Setting) -> Model:
    roles = validated(Roles, section, ("model",))
    linear, smooth = ([key for key in keys if getattr(roles, key)] for keys in (_LINEAR_KEYS, _SMOOTH_KEYS))
    if smooth and linear == ["absorb"]:
        raise DesignError(
            "`absorb` needs a linear model; here, give the effects coefficients, with `dummies`", ("model", "absorb")
        )
    if linear and smooth:
        raise DesignError(
            f"`{linear[0]}` belongs to a linear model and `{smooth[0]}` to one with coefficients; keep one kind",
            ("model", smooth[0]),
        )
    if not smooth:
        if roles.outcome is None:
            raise DesignError("the key `outcome` is missing; add it, or give `coefficients` and `moments`", ("model",))
        return LinearModel(roles, setting)
    if not roles.coefficients or not (roles.moments or roles.objective is not None):
        raise DesignError(
            "a model needs `coefficients`, and `moments` or an `objective`; add what is missing", ("model", smooth[0])
        )
    if roles.truth is not None and setting.targets is None:
        raise DesignError("give each true value with its coefficient, as in `theta: {truth: 1}`", ("model", "truth"))
    return SmoothModel(roles, setting)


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
        own = {name: model.layout for name, model in self.of.items() if model is not self.study}
        self.lineup = lined_up(methods, self.study.layout, own)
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

    def essence(self, name: str) -> object:
        """The study's model and the estimator's own, however they were spelt."""
        models = (
            self.study,
            self.of.get(name) or next(each for each in self.of.values() if each.layout is self.lineup.layout_of(name)),
        )
        sections = [json.loads(key) for model in models for key, built in self._built.items() if built is model]
        return [canonical(validated(Roles, section, ("model",))) for section in sections], models[1].layout.endogenous

    @property
    def observed(self) -> list[Node]:
        return list(dict.fromkeys(node for model in self.used for node in model.observed))

    def estimation(self, given: Mapping[Node, Array], seeds: Array) -> Estimation:
        if len(self.used) > 1:
            # What the models share is computed once.
            random = [node for node in walk(self.observed) if node.random]
            given = {**given, **dict(zip(random, evaluate(random, given), strict=True))}
        return Estimation(
            self.lineup, {model.layout: model.with_lookup(model.sample(given, seeds), given) for model in self.used}
        )

    def check(self, estimation: Estimation) -> None:
        for model in self.used:
            with _inside(model.layout.place):
                model.check(estimation.samples[model.layout])

    def hints(self) -> list[tuple[Place, str]]:
        methods, found = self.lineup.methods, list[tuple[Place, str]]()
        for model in dict.fromkeys(model for name, model in self.of.items() if methods[name].needs.instruments):
            place = (*model.layout.place, "instruments")
            found += [
                (place, Hint(f"the regressor `{term}` looks exogenous but is not among `instruments`; add it if it is"))
                for term in model.left_out()
            ]
        return found + [
            (("estimators", name), hint) for name, method in methods.items() for hint in method.hints(name, self.lineup)
        ]

    def ignores_dependence(self) -> list[str]:
        """The estimators whose errors take rows to be independent that are not."""
        blind = [
            model
            for model in self.used
            if model.layout.dependence.independent and model.design.has_dependent_rows(model.observed)
        ]
        return [name for name, model in self.of.items() if model in blind and not self.lineup.methods[name].members]
