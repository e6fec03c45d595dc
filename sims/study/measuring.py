"""The `report.measures` section, resolved for one group of cells."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cache, partial
from math import inf

import yaml
from pydantic import create_model

from dgp.design import Design
from dgp.errors import DesignError, at, suggest
from estimators.numerics.linalg import Array
from sims.config.schema import Names, Section
from sims.estimation.options import arguments_of, options_of, with_parameters
from sims.estimation.plugin_calls import number_from
from sims.plugins import Plugin, Plugins
from sims.study.measure import Measure
from sims.study.measures import MEASURES
from sims.study.outcome import Outcome


class MeasureOptions(Section):
    """The options that every measure has. `name` is that in the summary, and `estimators` limits it to some."""

    measure: str
    name: str | None = None
    estimators: Names | None = None


@cache
def options_class(entry: Measure) -> type[MeasureOptions]:
    """The options of this measure: the common ones, and the further parameters of its formula or its plug-in."""
    if entry.plugin:
        return with_parameters(MeasureOptions, entry.plugin.function)
    options = with_parameters(MeasureOptions, entry.formula, entry.formula.__annotations__, 3 if entry.relative else 2)
    return create_model(options.__name__, __base__=options, per_coefficient=(bool, False)) if entry.of_loss else options


@cache
def _plugin_entry(plugin: Plugin) -> Measure:
    def formula(outcome: Outcome, target: None, /, **options: object) -> list[Array]:
        function = partial(plugin.function, **options)
        return [outcome.masked(number_from(plugin, function, "a value", [(outcome.error, 1)]))]

    return Measure("plug-in", formula, scope="whole", of_loss=True, plugin=plugin)


def diagnostic_measure(name: str, estimator: str) -> Measure:
    """The mean of a number that the estimator returns under this name."""
    entry = Measure(f"the diagnostic {name}", lambda outcome, _: [outcome.diagnostic(name)], scope="whole")
    return replace(entry, name=name, estimators=[estimator])


def _with_options(name: str, entry: Measure, options: MeasureOptions) -> Measure:
    values = arguments_of(options)
    return replace(
        entry,
        name=options.name or name,
        estimators=options.estimators,
        options=values,
        scope="coefficient" if getattr(options, "per_coefficient", False) else entry.scope,
        statistic=entry.statistic_from(**values) if entry.statistic_from else entry.statistic,
    )


def _as_mapping(item: object) -> dict[str, object]:
    return item if isinstance(item, dict) else {"measure": item}


def limited_to(item: object, estimators: list[str]) -> str:
    """An entry of `report.measures` for these estimators only, as one line of YAML."""
    entry = _as_mapping(item) | {"estimators": estimators}
    return yaml.safe_dump(entry, default_flow_style=True, sort_keys=False, allow_unicode=True, width=inf).strip()


def resolve_measures(
    section: Sequence[object], design: Design, plugins: Plugins, estimators: Collection[str], baseline: str | None
) -> list[Measure]:
    """The measures that `report.measures` lists, built in or plug-ins, with their options checked."""
    entries = MEASURES | {
        label: _plugin_entry(plugin) for (kind, label), plugin in plugins.items() if kind == "measure"
    }
    measures: list[Measure] = []
    for i, item in enumerate(section):
        given = _as_mapping(item)
        with at("report", "measures", i):
            name = str(given.get("measure", ""))
            if name not in entries:
                raise DesignError(f"unknown measure `{name}`. {suggest(name, entries)}")
            options = options_of(options_class(entries[name]), given, design, ("report", "measures", i))
            measure = _with_options(name, entries[name], options)
            for other in options.estimators or ():
                if other not in estimators:
                    raise DesignError(f"unknown estimator `{other}`. {suggest(other, estimators)}")
            if measure.name in (each.name for each in measures):
                raise DesignError(f"`{measure.name}` is listed twice; remove one, or give it a `name`")
            if measure.relative and baseline is None:
                raise DesignError(f"`{name}` compares with a baseline; set `report.baseline`")
            measures.append(measure)
    return measures
