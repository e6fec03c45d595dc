"""The `report.measures` section, resolved for one group of cells."""

from collections.abc import Collection, Sequence
from functools import cache, partial
from math import inf

import yaml

from dgp.design import Design
from dgp.errors import DesignError, at, suggest
from estimators.numerics.linalg import Array
from sims.estimation.options import arguments_of, options_of, with_parameters
from sims.estimation.plugin_calls import number_from
from sims.plugins import Plugin, Plugins
from sims.study.measure import Kind, Measure, Options, View
from sims.study.measures import MEASURES
from sims.study.statistics import MEAN


@cache
def _plugin_kind(plugin: Plugin) -> Kind[Options]:
    def features(view: View[Options]) -> list[Array]:
        function = partial(plugin.function, **arguments_of(view.options))
        return [view.own.masked(number_from(plugin, function, "a value", [(view.own.error, 1)]))]

    return Kind(
        "plug-in",
        features,
        MEAN,
        with_parameters(Options, plugin.function),
        "whole",
        of_loss=True,
        fingerprint=plugin.fingerprint,
    )


def diagnostic_measure(name: str, estimator: str) -> Measure:
    """The mean of a number that the estimator returns under this name."""
    kind = Kind(
        "diagnostic", lambda view: [view.own.diagnostic(name)], MEAN, Options, "whole", fingerprint=lambda: name
    )
    return Measure(name, kind, Options(measure=name, estimators=[estimator]))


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
    kinds = MEASURES | {label: _plugin_kind(plugin) for (kind, label), plugin in plugins.items() if kind == "measure"}
    measures: list[Measure] = []
    for i, item in enumerate(section):
        given = _as_mapping(item)
        with at("report", "measures", i):
            name = str(given.get("measure", ""))
            if name not in kinds:
                raise DesignError(f"unknown measure `{name}`. {suggest(name, kinds)}")
            options = options_of(kinds[name].options, given, design, ("report", "measures", i))
            measure = Measure(options.name or name, kinds[name], options)
            for other in options.estimators or ():
                if other not in estimators:
                    raise DesignError(f"unknown estimator `{other}`. {suggest(other, estimators)}")
            if measure.name in (each.name for each in measures):
                raise DesignError(f"`{measure.name}` is listed twice; remove one, or give it a `name`")
            if measure.kind.relative and baseline is None:
                raise DesignError(f"`{name}` compares with a baseline; set `report.baseline`")
            measures.append(measure)
    return measures
