"""A few replications of whatever rests on a plug-in, computed afresh in every run.

A plug-in may read files or import code that no digest covers, so its stored work is reused only if these come out the same.
"""

import numpy as np

from runners.tally import Draws, Tally
from sims.config.loading import LoadedStudy
from sims.plugins import Plugins
from sims.study.group import Group, Key

PROBED_REPLICATIONS = 25


def named_plugins(study: LoadedStudy, plugins: Plugins) -> Plugins:
    """The plug-ins whose names stand in the study, and so may be used."""
    text = repr(study.source.data)
    return {key: plugin for key, plugin in plugins.items() if plugin.name in text}


def _entries_with_plugins(group: Group) -> list[Key]:
    if any(kind == "function" for kind, _ in named_plugins(group.study, group.plugins)):
        return group.entries

    def uses_plugin(name: str) -> bool:
        method = group.estimator_set.methods[name]
        return method.plugin is not None or any(map(uses_plugin, method.members))

    def measure_uses_plugin(entry: Key) -> bool:
        measure = group.tallied[entry].measure
        return bool(measure.plugin or (measure.against and uses_plugin(measure.against)))

    return [
        each for each in group.entries if uses_plugin(each[1]) or (each in group.tallied and measure_uses_plugin(each))
    ]


def probe(group: Group, ids: dict[Key, str]) -> Tally:
    """For each entry that rests on a plug-in, by its id in the store: some numbers for each cell that any change moves."""
    study = group.study
    if not named_plugins(study, group.plugins) or not (entries := _entries_with_plugins(group)):
        return {}
    sources = {entry: list(filter(None, [entry, group.witness_of(entry)])) for entry in entries}
    count = min(PROBED_REPLICATIONS, study.block, study.config.replications)
    with study.source.located():
        tally = group.simulate(0, count, {key for keys in sources.values() for key in keys})
    found: Tally = {}
    for entry, keys in sources.items():
        records = [tally[key].for_cells(len(group.cells)) for key in keys if key in tally]
        # Sums over the replications keep it small. An end that is infinite or missing must not hide the others.
        arrays = [np.nan_to_num(array, nan=0.5, posinf=1, neginf=-1) for record in records for array in record.arrays()]
        sums = [(array.sum(axis=-1) if array.ndim > 2 else array).reshape(len(array), -1) for array in arrays]
        if sums:
            found[ids[entry],] = Draws(np.concatenate(sums, axis=1))
    return found
