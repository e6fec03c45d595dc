"""A user's measure as an entry like the built-in ones."""

from collections.abc import Callable
from functools import cache

import numpy as np

from estimators.numerics.linalg import Array
from sims.estimation.options import required_parameters
from sims.estimation.plugin_calls import number_from
from sims.plugins import Plugin
from sims.study.measure import Measure
from sims.study.outcome import Outcome

#: What a plug-in may ask for by a parameter's name, each with its number of axes in one replication.
_OFFERED: dict[str, Callable[[Outcome], tuple[Array, int]]] = {
    "error": lambda outcome: (outcome.error, 1),
    "estimate": lambda outcome: (outcome.estimate, 1),
    "standard_error": lambda outcome: (outcome.standard_error, 1),
    "interval": lambda outcome: (np.stack(np.broadcast_arrays(*outcome.region.hull), axis=-2), 2),
    "weight": lambda outcome: (outcome.weight, 0),
}


def asked_by(plugin: Plugin) -> list[str]:
    """What it is given, in place of its first parameter and of some others. A first one with another name is the error."""
    first, *others = required_parameters(plugin.function) or ["error"]
    return [first if first in _OFFERED else "error", *(name for name in others if name in _OFFERED)]


@cache
def plugin_measure(plugin: Plugin) -> Measure:
    """The entry of a measure that a plug-in gives. If it asks for the weight, only averages and selections have it."""
    asked = asked_by(plugin)

    def formula(outcome: Outcome, target: None, /, **options: object) -> list[Array]:
        def function(*arrays: Array) -> object:
            given = dict(zip(asked, arrays, strict=True))
            if "interval" in given:
                given["interval"] = np.moveaxis(given["interval"], -2, 0)
            return plugin.function(given.pop(asked[0]), **given, **options)

        return [outcome.masked(number_from(plugin, function, "a value", [_OFFERED[name](outcome) for name in asked]))]

    return Measure(
        "plug-in",
        formula,
        scope="whole",
        of="combined" if "weight" in asked else "any",
        of_loss=True,
        needs="intervals" if "interval" in asked else "errors" if "standard_error" in asked else "estimates",
        needs_truth="error" in asked,
        has_level="interval" in asked,
        plugin=plugin,
    )
