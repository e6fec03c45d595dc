"""A plug-in estimator as an entry like the built-in ones."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache, cached_property, partial
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import create_model

from estimators.failures import Note, Unavailable
from estimators.fitting.fit import Fit
from estimators.models.moments import Observations
from estimators.numerics.linalg import Array, diagonal, finite, gram
from sims.config.schema import Names, keys_of
from sims.estimation.method import Invariance, Method, Needs
from sims.estimation.options import arguments_of, with_parameters
from sims.estimation.plugin_calls import recording
from sims.estimation.plugin_data import called_with_data
from sims.estimation.plugin_labels import in_model_order
from sims.estimation.specification import Specification
from sims.plugins import Data, Estimate, Plugin

_DIAGNOSTIC = "the diagnostic "
_VECTOR_COV = "`cov` is a matrix of variances, and a vector was returned; if it holds standard errors, square them"


def _parts(columns: Sequence[str], result: object) -> dict[str, object]:
    if not isinstance(result, Estimate):
        return in_model_order({"params": result}, columns)
    parts: dict[str, object] = {"params": result.params, "cov": result.cov, "influence": result.influence}
    if result.interval is not None:
        if not isinstance(result.interval, tuple | list) or len(result.interval) != 2:
            raise Unavailable("a plug-in's `interval` must be the pair (lower, upper)")
        parts |= dict(zip(("the lower end", "the upper end"), result.interval, strict=True))
    if not isinstance(result.diagnostics, Mapping):
        raise Unavailable("a plug-in's `diagnostics` must be a dict of names and numbers")
    diagnostics = {f"{_DIAGNOSTIC}{name}": value for name, value in result.diagnostics.items() if value is not None}
    return (
        in_model_order({key: value for key, value in parts.items() if value is not None or key == "params"}, columns)
        | diagnostics
    )


def _impossible(found: Mapping[str, Array]) -> Iterator[Note]:
    """The samples in which what a plug-in returned cannot be right."""
    if "the lower end" in found:
        low, high = found["the lower end"], found["the upper end"]
        swapped = ((low > high) & np.isfinite(low)).any(axis=-1)  # (inf, −inf) is the empty set
        yield Note("the lower end of its interval lies above the upper; return (lower, upper)", np.asarray(swapped))
    if "cov" in found:
        is_negative = np.asarray((diagonal(found["cov"]) < 0).any(axis=-1))
        yield Note("a variance is negative in the plug-in's `cov`, so that error is blank", is_negative, fatal=False)


class _PluginFit(Fit):
    """What a plug-in returned, by the names that `_parts` gives."""

    def __init__(self, found: Mapping[str, Array], sample: Observations) -> None:
        super().__init__(found["params"])
        self.dependence, size = sample.rows.dependence, self.params.shape[-1]
        # Where every sample failed, nothing tells what the plug-in would have returned.
        self._found = (
            dict(found) if finite(self.params, 1).any() else {"influence": np.full((1, 1, sample.rows.n, size), np.nan)}
        )
        self.has_cov = "cov" in self._found or "influence" in self._found
        if "the lower end" in found:
            self.interval = found["the lower end"], found["the upper end"]
        self.diagnostics = {key.removeprefix(_DIAGNOSTIC): found[key] for key in found if key.startswith(_DIAGNOSTIC)}

    @cached_property
    def contributions(self) -> Array:
        if "influence" not in self._found:
            raise Unavailable(
                "a plug-in that it joins returns no `influence`; return sims.Estimate(params, influence=...), or set "
                "`covariance: bootstrap` on the estimator that averages or selects"
            )
        return self._found["influence"]

    @cached_property
    def cov(self) -> Array:
        if not self.has_cov:
            raise Unavailable(
                "standard errors need a covariance; let the plug-in return sims.Estimate(params, cov=...)"
            )
        return self._found["cov"] if "cov" in self._found else gram(self.influence)


class PluginMethod(Method):
    """A user's estimator, which is called with each sample."""

    needs: ClassVar[Needs] = Needs(("linear", "moments", "objective"))
    plugin: ClassVar[Plugin]
    use_suspect: bool | Names = False

    @property
    def invariance(self) -> Invariance:
        return Invariance.AS_WRITTEN

    def fit(self, sample: Observations, spec: Specification) -> Fit:
        k, arguments = len(spec.columns), arguments_of(self)
        shapes = {
            "params": (k,),
            "cov": (k, k),
            "influence": (sample.rows.n, k),
            "the lower end": (k,),
            "the upper end": (k,),
        }

        def function(data: Data, _: object) -> object:
            return self.plugin.function(data, **arguments)

        with recording() as notes:
            unpack = partial(_parts, spec.columns)
            called = called_with_data(self.plugin, function, unpack, shapes, sample, spec, self.suspects(spec))
        found = called.parts
        if called.ignores_weights and finite(found["params"], 1).any():
            raise Unavailable(
                f"the model has weights, and the plug-in `{self.plugin.name}` does not read `data.weights`; use those, or "
                "give this estimator `model: {weights: null}`"
            )
        for note in _impossible(found):
            found["params"] = np.where(note.where[..., None] & note.fatal, np.nan, found["params"])
            notes.append(note)
        fit = _PluginFit(found, sample)
        fit.notes = notes
        if "cov" in called.call.vectors_for_matrices:
            fit.notes.append(Note(_VECTOR_COV, finite(fit.params, 1), fatal=False))
        return fit


@cache
def plugin_method(plugin: Plugin) -> type[PluginMethod]:
    """The method whose options are this plug-in's parameters."""
    kind = with_parameters(PluginMethod, plugin.function)
    # A parameter of its own keeps its name and its type.
    added: dict[str, Any] = {} if "interval" in keys_of(kind) else {"interval": (Literal["bootstrap"] | None, None)}
    added |= {"resamples": (Any, Method().resamples)} if keys_of(kind).count("resamples") > 1 else {}
    kind = create_model(kind.__name__, __base__=kind, __doc__=kind.__doc__, **added)
    kind.plugin = plugin
    return kind
