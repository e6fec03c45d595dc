"""The `estimators` section, resolved for one group of cells."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from graphlib import CycleError, TopologicalSorter
from itertools import combinations
from typing import Any, get_args

import numpy as np

from dgp.design import Design
from dgp.errors import DesignError, Place, at, suggest
from estimators.linalg import Array
from estimators.pair import Pair
from sims.config.schema import Section, validated
from sims.plugins import PairData, Plugin, Plugins, apply
from sims.study.options import (
    AVERAGING_RULES,
    METHODS,
    SELECTION_RULES,
    Average,
    Instrumental,
    RuleEntry,
    Select,
    with_parameters,
)

MOST_SUBSET_BLOCKS = 8
#: Their values name estimators or variables, so they are never read as axes.
_LITERAL_OPTIONS = {"robust", "efficient", "among", "base", "variables", "groups"}


@dataclass(frozen=True)
class Spec:
    """`arguments` go to the rule or the plug-in. `hidden` marks a candidate that `among: subsets` made."""

    method: str
    options: Any
    entry: RuleEntry | Plugin | None = None
    arguments: dict[str, Any] = field(default_factory=dict)
    hidden: bool = False

    @property
    def needs(self) -> list[str]:
        if isinstance(self.options, Average):
            return [self.options.robust, self.options.efficient]
        return self.options.among if isinstance(self.options, Select) else []

    @property
    def rule(self) -> Callable[[Pair], Any]:
        assert self.entry is not None
        if isinstance(self.entry, Plugin):
            return partial(_plugin_weight, self.entry, self.arguments)
        return partial(self.entry.function, **self.arguments)


def _plugin_weight(plugin: Plugin, arguments: dict[str, Any], pair: Pair) -> Array:
    loss = np.eye(pair.robust.shape[-1]) if pair.loss is None else pair.loss
    matrices = [(matrix, 2) for matrix in (pair.joint.robust, pair.joint.efficient, pair.joint.cross, loss)]
    return apply(
        plugin,
        lambda *parts: plugin.function(PairData(*parts), **arguments),
        [(pair.robust, 1), (pair.efficient, 1), *matrices, (np.array(pair.n), 0)],
        lambda weight: {"a weight": weight},
        {"a weight": ()},
    )["a weight"]


def _accepts_numbers(annotation: Any) -> bool:
    return annotation in (int, float) or any(_accepts_numbers(part) for part in get_args(annotation))


def _substituted(value: Any, annotation: Any, design: Design | None) -> Any:
    """An option's value, with an axis, or an expression where a number belongs, replaced by what it is in this group."""
    if isinstance(value, list):
        return [_substituted(item, annotation, design) for item in value]
    if design is None or not isinstance(value, str):
        return value
    node = design.scope.get(value)
    if node is not None and node.is_text:
        return node.probe.item()
    if _accepts_numbers(annotation) or (annotation in (Any, bool) and node is not None and not node.random):
        found = design.expression(value).fixed("an option")
        return (found.astype(int) if (found == np.round(found)).all() else found).tolist()
    return value


def options_of(model: type[Section], given: Mapping[str, Any], design: Design | None, place: Place) -> Any:
    fields = {each.alias or name: each for name, each in model.model_fields.items()}
    values = dict(given)
    for key in [key for key in given if key in fields and key not in _LITERAL_OPTIONS]:
        # The weights of least squares are an expression that is evaluated with the sample.
        if not (key == "weights" and model is METHODS["ols"]):
            with at(*place, key):
                values[key] = _substituted(given[key], fields[key].annotation, design)
    return validated(model, values, place)


def _rule_entry(method: str, rule: Any, plugins: Plugins) -> RuleEntry | Plugin:
    averaging: dict[str, RuleEntry | Plugin] = {name: each for (kind, name), each in plugins.items() if kind == "rule"}
    averaging |= AVERAGING_RULES
    own, other = (averaging, SELECTION_RULES) if method == "average" else (SELECTION_RULES, averaging)
    if not isinstance(rule, str):
        raise DesignError(f"`{method}` needs a `rule`. {suggest('', own)}")
    if rule in other:
        usage = "select, among: [a, b]" if method == "average" else "average, robust: a, efficient: b"
        raise DesignError(f"`{rule}` is not a rule of `{method}`; write {{method: {usage}, rule: {rule}}}")
    if rule not in own:
        raise DesignError(f"unknown rule `{rule}`. {suggest(rule, own)}")
    return own[rule]


def _spec(name: str, raw: Mapping[str, Any], design: Design | None, plugins: Plugins) -> Spec:
    place = ("estimators", name)
    given = {key: value for key, value in raw.items() if key != "method"}
    added = {label: plugin for (kind, label), plugin in plugins.items() if kind == "estimator"}
    with at(*place, "method"):
        if "method" not in raw:
            typo = next((f" (`{key}` is not it)" for key in raw if key.lower().startswith("meth")), "")
            raise DesignError(f"the key `method` is missing{typo}. {suggest('', [*METHODS, *added])}")
        method = str(_substituted(raw["method"], str, design))
        if method not in METHODS and method not in added:
            raise DesignError(
                f"unknown method `{method}`. {suggest(method, [*METHODS, *added])} A plug-in needs --plugin."
            )
    base = METHODS.get(method, Instrumental)
    entry: RuleEntry | Plugin | None = added.get(method)
    if method in ("average", "select"):
        with at(*place, "rule"):
            entry = _rule_entry(method, _substituted(raw.get("rule"), str, design), plugins)
    model = base if entry is None else with_parameters(base, entry)
    options = options_of(model, given, design, place)
    return Spec(
        method,
        options,
        entry,
        {key: getattr(options, key) for key in model.model_fields if key not in base.model_fields},
    )


def _with_subsets(name: str, specs: dict[str, Spec], blocks: Sequence[str]) -> dict[str, Spec]:
    """`among: subsets`: the base estimator with every subset of the suspect blocks, the empty one first."""
    spec = specs[name]
    base = specs.get(spec.options.base)
    if base is None or not isinstance(base.options, Instrumental) or base.options.use_suspect:
        raise DesignError(
            "`among: subsets` needs `base`: an IV estimator of this study that uses no suspect instrument"
        )
    if not 1 <= len(blocks) <= MOST_SUBSET_BLOCKS:
        raise DesignError(f"subsets need 1 to {MOST_SUBSET_BLOCKS} suspect blocks, not {len(blocks)}; regroup them")
    subsets = [list(subset) for size in range(1, len(blocks) + 1) for subset in combinations(blocks, size)]
    made = {
        " + ".join([spec.options.base, *subset]): Spec(
            base.method,
            base.options.model_copy(update={"use_suspect": subset}),
            base.entry,
            base.arguments,
            hidden=True,
        )
        for subset in subsets
    }
    if clash := [label for label in made if label in specs and not specs[label].hidden]:
        raise DesignError(f"the name `{clash[0]}` is needed for a subset; rename that estimator")
    options = spec.options.model_copy(update={"among": [spec.options.base, *made]})
    return specs | made | {name: Spec(spec.method, options, spec.entry, spec.arguments)}


def resolve(
    section: Mapping[str, Mapping[str, Any]],
    design: Design | None,
    plugins: Plugins,
    blocks: Sequence[str] = (),
    given: Sequence[str] = (),
) -> dict[str, Spec]:
    """`blocks` names the suspect blocks; `given` names estimators that exist without a spec."""
    for kind, name in plugins:
        if name in {"estimator": [*METHODS], "rule": [*AVERAGING_RULES, *SELECTION_RULES]}.get(kind, ()):
            raise DesignError(f"the plug-in {kind} `{name}` has the name of a built-in one; rename it", ("estimators",))
    specs = {name: _spec(name, raw, design, plugins) for name, raw in section.items()}
    for name in section:
        with at("estimators", name):
            if not name or re.search(r"[\x00-\x1f]", name):
                raise DesignError("an estimator needs a name on one line")
            if specs[name].needs == ["subsets"]:
                specs = _with_subsets(name, specs, blocks)
            _check_references(specs[name], [*section, *given], specs, blocks)
    try:
        TopologicalSorter({name: spec.needs for name, spec in specs.items()}).prepare()
    except CycleError as error:
        cycle = error.args[1]
        raise DesignError(
            f"{' → '.join(cycle)} depend on each other; break the cycle", ("estimators", cycle[0])
        ) from None
    return specs


def _check_references(spec: Spec, names: list[str], specs: Mapping[str, Spec], blocks: Sequence[str]) -> None:
    for other in spec.needs:
        if other not in specs and other not in names:
            raise DesignError(f"unknown estimator `{other}`. {suggest(other, names)}")
    if spec.method in ("average", "select") and not 2 <= len(set(spec.needs)) == len(spec.needs):
        raise DesignError(f"`{spec.method}` needs two or more different estimators")
    if isinstance(spec.options, Instrumental) and (wanted := spec.options.use_suspect):
        if not blocks:
            raise DesignError("`use_suspect` is set but the model has no `suspect` instruments; add them")
        for block in wanted if isinstance(wanted, list) else ():
            if block not in blocks:
                raise DesignError(
                    f"`use_suspect` is true, false or suspect blocks, not `{block}`. {suggest(block, blocks)}"
                )
