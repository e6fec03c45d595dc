"""The `model` and `estimators` sections together: the study's model, those of single estimators, and the methods."""

import json
from collections.abc import Callable, Container, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from dgp.errors import DesignError, at
from dgp.graph import Node, evaluate, walk
from estimators.averaging.pair import Focus
from estimators.models.rows import Rows
from estimators.numerics.linalg import Array
from sims.config.canonical import canonical
from sims.config.schema import ModelSection, validated
from sims.config.source import merge
from sims.estimation.combining import joining
from sims.estimation.estimation import Estimation
from sims.estimation.estimator_set import EstimatorSet
from sims.estimation.models.lags import refuse_lags_across_groups, rows_unreached_by_lags
from sims.estimation.models.linear import LinearModel
from sims.estimation.models.model import Model, Probe, Setting
from sims.estimation.models.nonlinear import NonlinearModel
from sims.estimation.models.targets import Targets, read_focus, read_own_focus
from sims.estimation.models.terms import Column
from sims.estimation.resolving import Estimators, checked_set, own_model, read_methods
from sims.plugins import Plugins

_LINEAR_KEYS = ("outcome", "regressors", "controls", "instruments", "absorb")
_NONLINEAR_KEYS = ("coefficients", "moments", "objective", "equations")


def own_section(section: Mapping[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """An estimator's own model: the study's, merged with its changes as `extends` would."""
    return {key: value for key, value in merge(dict(section), changes, ("model",)).items() if value is not None}


def _as_text(section: ModelSection) -> str:
    """A text that is the same for two sections that differ only in their spelling, or in defaults that are written out."""
    return json.dumps(sorted(canonical(section).items()), default=repr)


def _model_of_its_kind(checked: ModelSection, setting: Setting, linear_kind: type[LinearModel]) -> Model:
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
        return linear_kind(checked, setting)
    if not checked.coefficients or not (checked.moments or checked.objective is not None):
        raise DesignError(
            "a model needs `coefficients`, and `moments` or an `objective`; add what is missing",
            ("model", nonlinear[0]),
        )
    if checked.truth is not None and setting.place == ("model",):
        raise DesignError("give each true value with its coefficient, as in `theta: {truth: 1}`", ("model", "truth"))
    return NonlinearModel(checked, setting)


def _model(checked: ModelSection, setting: Setting, linear_kind: type[LinearModel]) -> Model:
    """A model's terms depend on its rows, so one whose lags leave some out is made again. Data do that for all models."""
    model = _model_of_its_kind(checked, replace(setting, unreached=None), linear_kind)
    if not setting.on_data:
        refuse_lags_across_groups(model)
    if setting.on_data or not (unreached := rows_unreached_by_lags(model)).any():
        return model
    return _model_of_its_kind(checked, replace(setting, unreached=unreached), linear_kind)


@contextmanager
def inside(model_place: tuple[str | int, ...]) -> Iterator[None]:
    """Faults in an estimator's own model are shown there."""
    try:
        yield
    except DesignError as error:
        error.place = (*model_place, *error.place[1:]) if error.place[:1] in ((), ("model",)) else error.place
        raise


class Models:
    """The study's model and the estimators' own, with the `methods`. Estimators whose models read the same share one.

    `of` maps an estimator to its model, and `used` lists the models that are fitted. `specify` completes them.
    """

    linear_kind = LinearModel
    targets: Targets
    estimator_set: EstimatorSet
    #: The shared coefficients that each model does not estimate.
    unknown: dict[Model, list[Column]]

    def __init__(
        self,
        section: Mapping[str, Any],
        estimators: Estimators,
        setting: Setting,
        plugins: Plugins,
        probe: Probe | None = None,
    ) -> None:
        """A study's `probe` shows which regressors the effects absorb."""
        self._probe = probe
        self.study = _model(validated(ModelSection, section, ("model",)), setting, self.linear_kind)
        self.methods = read_methods(estimators, setting.design, plugins)
        self._built = {_as_text(self.study.section): self.study}
        self.of = {
            name: self._model_with(name, section, own_model(estimators[name], method))
            for name, method in self.methods.items()
        }
        for name, method in self.methods.items():
            if method.members and self.of[name] is not self.study:
                raise DesignError(
                    "this estimator takes its models from those that it joins; remove `model`",
                    ("estimators", name, "model"),
                )
            for option, expression in method.expressions.items():
                with at("estimators", name, option):
                    self.of[name].add_variable(expression)
        self.used = list(dict.fromkeys(model for name, model in self.of.items() if not self.methods[name].members))

    def _model_with(self, name: str, section: Mapping[str, Any], changes: object) -> Model:
        place = ("estimators", name, "model")
        if changes is None:
            return self.study
        if not isinstance(changes, dict):
            raise DesignError("must be a mapping of the keys of `model` that differ for this estimator", place)
        if shared := [key for key in ("truth", "loss") if key in changes]:
            raise DesignError(f"all estimators share the study's `{shared[0]}`; remove it here", (*place, shared[0]))
        with inside(place):
            merged = validated(ModelSection, own_section(section, changes), ("model",))
        if (key := _as_text(merged)) not in self._built:
            with inside(place):
                model = self._built[key] = _model(merged, replace(self.study.setting, place=place), self.linear_kind)
            foreign = [column.name for column in model.offered if column not in self.study.offered]
            if foreign and isinstance(model, LinearModel) and not self.has_own_focus(model):
                names = ", ".join(column.name for column in self.study.offered)
                raise DesignError(
                    f"`{foreign[0]}` is not among the study's regressors ({names}); add it there, list it "
                    "under `controls`, or give this model a `focus` of its own",
                    (*place, "regressors"),
                )
        return self._built[key]

    def has_own_focus(self, model: Model) -> bool:
        """Whether it writes the study's targets in its own way."""
        return bool(canonical(model.section.focus) != canonical(self.study.section.focus))

    @property
    def joined_on_targets(self) -> bool:
        """A model with a focus of its own tells nothing about the coefficients behind a nonlinear target."""
        return self.targets.focus.function is not None and any(map(self.has_own_focus, self._built.values()))

    @property
    def shared_names(self) -> list[str]:
        """The names of what an average or a selection estimates."""
        return self.targets.names if self.joined_on_targets else [column.name for column in self.targets.shared]

    def not_estimated(self, model: Model, given: Callable[[], Mapping[Node, Array]]) -> list[Column]:
        """The shared coefficients of which this model tells nothing. `given` gives one sample's draws."""
        if not self.has_own_focus(model):
            return model.not_estimated(self.targets.shared, given)
        return [column for place, column in enumerate(self.targets.shared) if place not in self.targets.uses]

    def _specify(self, model: Model) -> None:
        targets, own_focus = self.targets, None
        if self.has_own_focus(model):
            with at("model", "focus"):
                own = read_own_focus(model.section.focus, model.estimated, targets.names)
            targets, own_focus = replace(own, loss=targets.loss), own.focus
        model.specify(targets)
        if not self.study.setting.on_data:
            unknown = tuple(map(self.targets.shared.index, self.unknown.get(model, ())))
            model.spec = replace(model.spec, unknown=unknown)
        if self.joined_on_targets:
            model.spec = replace(model.spec, own_focus=targets.focus, focus=Focus(len(targets.names)))
        elif own_focus:
            to_coefficients = self.targets.focus.gradient(np.zeros(len(self.targets.shared))).T
            model.spec = replace(model.spec, own_focus=own_focus.times(to_coefficients), focus=self.targets.focus)

    def _absorbed_when_joined(self) -> dict[Column, Model]:
        """The shared coefficients that a member of some average or selection does not estimate, each with its model."""
        combining = joining(self.methods).values()
        joined = [self.of[name] for method in combining for name in (*method.members, method.base) if name in self.of]
        return {column: model for model in joined for column in self.unknown.get(model, ())}

    def _check_focus(self, targets: Targets) -> None:
        blank = self._absorbed_when_joined()
        if absorbed := [targets.shared[place] for place in targets.uses if targets.shared[place] in blank]:
            whose = ", ".join(self.fitted_by(blank[absorbed[0]]))
            raise DesignError(
                f"`{absorbed[0].name}` is absorbed in the model of {whose}, so it cannot be averaged or selected on; "
                "choose another focus",
                ("model", "focus"),
            )

    def _read_targets(self) -> Targets:
        assert self._probe
        study, truth, self.unknown = self.study, self.study.truth(), {}
        with at("model", "focus"):
            targets = read_focus(study.section.focus, study.offered)
        for model in self.used:
            with inside(model.setting.place):
                model.leave_out_absorbed(self._probe)
            if not self.has_own_focus(model):
                self.unknown[model] = model.not_estimated(study.offered, partial(self._probe, 1))
        targets = replace(targets.with_loss(study.section, study.design), truth=truth)
        compared = [all(column not in each for each in self.unknown.values()) for column in study.offered]
        if study.section.focus is not None or study.section.loss is not None or not any(compared):
            self._check_focus(targets)
        elif not all(compared):
            # The default loss is over every coefficient that can be compared.
            whole = ", ".join(compress(targets.names, compared))
            targets = replace(targets, loss=np.diag(compared).astype(float), whole=whole)
        return targets

    def specify(self) -> None:
        """Set the `targets`, each model's specification and the `estimator_set`, and refuse what cannot be fitted."""
        self.targets = self._read_targets()
        for model in self._built.values():
            with inside(model.setting.place):
                self._specify(model)
        own = {name: model.spec for name, model in self.of.items() if model is not self.study}
        self.estimator_set = checked_set(self.methods, self.study.spec, own)

    def model_of(self, name: str) -> Model:
        """The model of any estimator, also of a candidate that an option made."""
        spec = self.estimator_set.spec_of(name).whole
        return next(model for model in self._built.values() if model.spec is spec)

    def fitted_by(self, model: Model) -> list[str]:
        """The estimators, as they are listed, that are fitted to this model."""
        return [name for name, own in self.of.items() if own is model and not self.methods[name].members]

    def store_key(self, name: str) -> object:
        """The study's model and the estimator's own, however they were spelt."""
        own = self.model_of(name)
        sections = [canonical(model.section) for model in (self.study, own)]
        return (
            sections,
            own.spec.endogenous,
            self.joined_on_targets,
            len(own.spec.columns),
            None if self.targets.loss is None else self.targets.loss.tolist(),
        )

    @property
    def observed(self) -> list[Node]:
        return list(dict.fromkeys(node for model in self.used for node in model.observed))

    def estimation(
        self, given: Mapping[Node, Array], seeds: Array, rows: Mapping[Model, Rows] = {}, empty: Container[Model] = ()
    ) -> Estimation:
        """The estimators on the batch that these values of the draws and axes make.

        `rows` replace those of some models, and the estimators of the `empty` ones fail.
        """
        if len(self.used) > 1:
            # What the models share is computed once.
            random = [node for node in walk(self.observed) if node.random]
            given = {**given, **dict(zip(random, evaluate(random, given), strict=True))}
        samples = {}
        for model in self.used:
            own = model.emptied(given) if model in empty else given
            samples[model.spec] = model.with_lookup(model.sample(own, seeds, rows.get(model, model.spec.rows)), own)
        return Estimation(self.estimator_set, samples, rows.get(self.study, self.study.spec.rows).counted)

    def check(self, estimation: Estimation) -> None:
        """Refuse what only a sample shows."""
        for model in self.used:
            with inside(model.spec.place):
                methods = [self.methods[name] for name in self.fitted_by(model)]
                model.check(estimation.samples[model.spec], any(each.needs.derivatives for each in methods))
