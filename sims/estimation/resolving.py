"""From the `estimators` section to methods, for one group of cells or one data set."""

import re
from collections.abc import Collection, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from types import NoneType
from typing import Any, get_args

from dgp.design import Design
from dgp.errors import DesignError, Place, at, suggest
from sims.config.schema import keys_of
from sims.errors import as_typed
from sims.estimation.checks import check_estimator
from sims.estimation.combining import Combining
from sims.estimation.estimator_set import EstimatorSet, blaming
from sims.estimation.families import with_candidates
from sims.estimation.method import Method
from sims.estimation.methods import METHODS
from sims.estimation.options import options_of, substituted
from sims.estimation.plugin_entries import plugin_method
from sims.estimation.specification import Specification
from sims.plugins import Plugins

Estimators = Mapping[str, Mapping[str, object]]


def _method_class(given: Mapping[str, object], design: Design | None, plugins: Plugins) -> type[Method]:
    """A plug-in goes before a built-in method, so that a new built-in one takes no name from a user's program."""
    added = {label: plugin for (kind, label), plugin in plugins.items() if kind == "estimator"}
    if "method" not in given:
        typo = next((f" (`{key}` is not it)" for key in given if key.lower().startswith("meth")), "")
        raise DesignError(f"the key `method` is missing{typo}. {suggest('', [*METHODS, *added])}")
    name = str(substituted(given["method"], str, design))
    if name in added:
        return plugin_method(added[name])
    if name not in METHODS:
        needed = as_typed("--plugin", "@sims.estimator, or its file in `plugins`")
        raise DesignError(f"unknown method `{name}`. {suggest(name, [*METHODS, *added])} A plug-in needs {needed}.")
    return METHODS[name]


def _class_of(name: str, given: Mapping[str, object], design: Design | None, plugins: Plugins) -> type[Method]:
    """The method's class, with the options of its rule."""
    with at("estimators", name, "method"):
        kind = _method_class(given, design, plugins)
    with at("estimators", name, "rule"):
        return kind.specialised(given, design, plugins) if issubclass(kind, Combining) else kind


def without_emptied(section: Estimators, emptied: Collection[Place], design: Design, plugins: Plugins) -> Estimators:
    """The section without the options that an override has set to null, unless null is a value that they take."""
    kept = dict(section)
    for name, given in section.items():
        if nulls := {key for key in given if given[key] is None and ("estimators", name, key) in emptied}:
            rest = {key: value for key, value in given.items() if key not in nulls}
            fields = _class_of(name, rest, design, plugins).model_fields
            for key, field in fields.items():
                if field.annotation is Any or NoneType in get_args(field.annotation):
                    nulls.discard(field.alias or key)
            kept[name] = {key: value for key, value in given.items() if key not in nulls}
    return kept


def read_methods(section: Estimators, design: Design | None, plugins: Plugins) -> dict[str, Method]:
    """Each estimator with its checked options, in which the axes of the `design` have their values."""
    methods = {}
    for name, given in section.items():
        place = ("estimators", name)
        if not name or re.search(r"[\x00-\x1f]", name):
            raise DesignError("an estimator needs a name on one line", place)
        kind = _class_of(name, given, design, plugins)
        options = {
            key: value for key, value in given.items() if key != "method" and (key != "model" or key in keys_of(kind))
        }
        methods[name] = options_of(kind, options, design, place, kind.literal)
    return methods


def own_model(given: Mapping[str, object], method: Method) -> object:
    """`model` is an estimator's own model, unless its plug-in has an option of that name."""
    return None if "model" in keys_of(type(method)) else given.get("model")


def _check_members(methods: Mapping[str, Method], known: Sequence[str]) -> None:
    for name, method in methods.items():
        for other in method.members:
            if other not in methods:
                raise DesignError(f"unknown estimator `{other}`. {suggest(other, known)}", ("estimators", name))
    try:
        TopologicalSorter({name: method.members for name, method in methods.items()}).prepare()
    except CycleError as error:
        cycle = error.args[1]
        raise DesignError(
            f"{' → '.join(cycle)} depend on each other; break the cycle", ("estimators", cycle[0])
        ) from None


def checked_set(
    methods: Mapping[str, Method], spec: Specification, own: Mapping[str, Specification] | None = None
) -> EstimatorSet:
    """The methods with their models. Whatever can be told without data is refused here."""
    methods = {
        name: each.at_level(spec.level) if isinstance(each, Combining) else each for name, each in methods.items()
    }
    estimator_set = EstimatorSet(spec, methods, own or {})
    for name in methods:
        with blaming(name):
            estimator_set = with_candidates(estimator_set, name)
    _check_members(estimator_set.methods, list(methods))
    for name in sorted(estimator_set.methods, key=lambda name: bool(estimator_set.methods[name].members)):
        with blaming(name):
            check_estimator(name, estimator_set)
    return estimator_set
