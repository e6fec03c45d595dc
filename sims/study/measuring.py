"""The `report.measures` section, resolved for one group of cells."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cache
from math import inf
from typing import Any

import yaml
from pydantic import create_model

from dgp.design import Design
from dgp.errors import DesignError, at, suggest
from sims.config.loading import LoadedStudy
from sims.config.schema import Confidence, Names, Section, keys_of
from sims.estimation.options import arguments_of, options_of, with_parameters
from sims.plugins import Plugins
from sims.study.measure import Measure
from sims.study.measures import MEASURES
from sims.study.plugin_measures import asked_by, plugin_measure
from sims.study.power import SizeAdjustedPower, null_cells


class MeasureOptions(Section):
    """The options that every measure has. `name` is that in the summary, and `estimators` limits it to some."""

    measure: str
    name: str | None = None
    estimators: Names | None = None


@cache
def options_class(entry: Measure) -> type[MeasureOptions]:
    """The options of this measure: the common ones, and the further parameters of its formula or its plug-in."""
    if entry.plugin:
        options = with_parameters(MeasureOptions, entry.plugin.function, without=asked_by(entry.plugin))
    else:
        options = with_parameters(MeasureOptions, entry.formula, entry.formula.__annotations__, 2 + entry.relative)
    added: dict[str, Any] = {"per_coefficient": (bool, False)} if entry.of_loss and not entry.plugin else {}
    added |= {"against": (str | None, None)} if entry.relative else {}
    added |= (
        {"confidence": (Confidence | None, None)} if entry.has_level and "confidence" not in keys_of(options) else {}
    )
    return create_model(options.__name__, __base__=options, **added)


def diagnostic_measure(name: str, estimator: str) -> Measure:
    """The mean of a number that the estimator returns under this name."""
    entry = Measure(f"the diagnostic {name}", lambda outcome, _: [outcome.diagnostic(name)], scope="whole")
    return replace(entry, name=name, estimators=[estimator])


def _with_options(name: str, entry: Measure, options: MeasureOptions, baseline: str | None) -> Measure:
    values = arguments_of(options)
    return replace(
        entry,
        name=options.name or name,
        estimators=options.estimators,
        options=values,
        confidence=getattr(options, "confidence", None),
        against=(getattr(options, "against", None) or baseline) if entry.relative else None,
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
    section: Sequence[object], design: Design, plugins: Plugins, estimators: Collection[str], study: LoadedStudy
) -> list[Measure]:
    """The measures that `report.measures` lists, built in or plug-ins, with their options checked."""
    entries = MEASURES | {
        label: plugin_measure(plugin) for (kind, label), plugin in plugins.items() if kind == "measure"
    }
    measures: list[Measure] = []
    for i, item in enumerate(section):
        given = _as_mapping(item)
        with at("report", "measures", i):
            name = str(given.get("measure", ""))
            if name not in entries:
                raise DesignError(f"unknown measure `{name}`. {suggest(name, entries)}")
            options = options_of(
                options_class(entries[name]),
                given,
                design,
                ("report", "measures", i),
                ["against"] * entries[name].relative,
            )
            measure = _with_options(name, entries[name], options, study.config.report.baseline)
            if isinstance(power := measure.statistic, SizeAdjustedPower):
                null_cells(study.grid, power.null_cell)
                level = measure.confidence or study.config.report.confidence
                measure = replace(measure, statistic=replace(power, confidence=level))
            for other in filter(None, [*(options.estimators or ()), measure.against]):
                if other not in estimators:
                    raise DesignError(f"unknown estimator `{other}`. {suggest(other, estimators)}")
            if measure.name in (each.name for each in measures):
                raise DesignError(f"`{measure.name}` is listed twice; remove one, or give it a `name`")
            if measure.relative and measure.against is None:
                raise DesignError(f"`{name}` compares with a baseline; set `report.baseline`, or its own `against`")
            measures.append(measure)
    return measures
