"""A plug-in as an entry like the built-in ones."""

from functools import cache, wraps
from typing import ClassVar

import numpy as np

from estimators.fit import Fit
from estimators.linalg import Array, finite
from estimators.pair import Pair
from estimators.sample import Sample
from sims.estimation.calling import Call, number_from
from sims.estimation.layout import Layout
from sims.estimation.method import Instrumental
from sims.estimation.options import arguments_of, with_parameters
from sims.estimation.rules import Rule
from sims.plugins import Data, Estimate, PairData, Plugin


def _parts(result: object) -> dict[str, object]:
    parts = vars(result) if isinstance(result, Estimate) else {"params": result}
    return {key: value for key, value in parts.items() if value is not None}


class Plugged(Instrumental):
    plugin: ClassVar[Plugin]

    def fit(self, sample: Sample, layout: Layout) -> Fit:
        k, arguments = sample.x.shape[-1], arguments_of(self)
        shapes = {"params": (k,), "cov": (k, k), "influence": (sample.n, k)}
        call = Call(self.plugin, lambda *parts: self.plugin.function(Data(*parts), **arguments), _parts, shapes)
        found = call.on([(sample.y, 1), (sample.x, 2), (sample.moments(self.suspects(layout)).z, 2), (sample.seeds, 0)])
        fit = Fit(found["params"])
        fit.dependence = sample.dependence
        if "influence" in found or not finite(fit.params, 1).any():
            fit.contributions = found.get("influence", np.full((sample.n, k), np.nan))
        if "cov" in found:
            fit.cov = found["cov"]
        return fit


@cache
def plugin_method(plugin: Plugin) -> type[Plugged]:
    kind = with_parameters(Plugged, plugin.function)
    kind.plugin = plugin
    return kind


@cache
def plugin_rule(plugin: Plugin) -> Rule:
    @wraps(plugin.function)
    def weight(pair: Pair, **arguments: object) -> Array:
        loss = np.eye(pair.robust.shape[-1]) if pair.loss is None else pair.loss
        matrices = [(matrix, 2) for matrix in (pair.joint.robust, pair.joint.efficient, pair.joint.cross, loss)]
        inputs = [(pair.robust, 1), (pair.efficient, 1), *matrices, (np.array(pair.n), 0)]
        return number_from(plugin, lambda *parts: plugin.function(PairData(*parts), **arguments), "a weight", inputs)

    return Rule(weight)
