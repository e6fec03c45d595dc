"""A plug-in as an entry like the built-in ones."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache, cached_property, partial, wraps
from typing import ClassVar

import numpy as np

from estimators.averaging.pair import Pair
from estimators.failures import Note, Unavailable
from estimators.fitting.fit import Fit
from estimators.models.dependence import Clusters
from estimators.models.moments import WEIGHTS, Observations
from estimators.models.sample import Sample
from estimators.numerics.linalg import Array, diagonal, finite, gram
from sims.config.schema import Names
from sims.estimation.method import Invariance, Method, Needs
from sims.estimation.options import arguments_of, with_parameters
from sims.estimation.plugin_calls import Call, number_from, recording
from sims.estimation.plugin_labels import in_model_order
from sims.estimation.rules import RuleEntry
from sims.estimation.specification import Specification
from sims.plugins import Data, Estimate, PairData, Plugin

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


class _DiffersByCell(BaseException):
    """The plug-in read a variable that differs between cells which it was to serve at once."""

    def __init__(self, batch: tuple[int, ...]) -> None:
        self.batch = batch


class _Variables(Mapping[str, Array]):
    """The design's variables in the samples at some places of a batch. Each is evaluated only if it is read, which `read` records."""

    def __init__(self, sample: Observations, batch: tuple[int, ...], places: Array, read: set[str]) -> None:
        self._sample, self._batch, self._places, self._read = sample, batch, places, read

    def __getitem__(self, name: str) -> Array:
        assert self._sample.lookup
        self._read.add(name)
        values = self._sample.lookup(name).values
        if (wide := np.broadcast_shapes(self._batch, values.shape[:2])) != self._batch:
            raise _DiffersByCell(wide)
        own = np.broadcast_to(values, (*wide, *values.shape[2:]))[np.unravel_index(self._places, wide)]
        return np.array(own)[()]

    def __iter__(self) -> Iterator[str]:
        raise TypeError("the variables cannot be listed; read one by its name")

    def __len__(self) -> int:
        raise TypeError("the variables cannot be counted; read one by its name")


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

    def _call(self, sample: Observations, spec: Specification, least: tuple[int, ...]) -> tuple[Call, dict[str, Array]]:
        assert sample.lookup
        k, arguments, read = len(spec.columns), arguments_of(self), set[str]()
        weights = sample.lookup(WEIGHTS).values
        is_weighted = bool((weights != 1).any())
        # Each with its number of core axes. Only a linear model has y, x and z.
        if isinstance(sample, Sample):
            y, x, z = sample.y, sample.x, sample.moments(self.suspects(spec)).z
            if is_weighted:
                y, x, z = y / np.sqrt(weights), x / np.sqrt(weights)[..., None], z / np.sqrt(weights)[..., None]
            arrays = [(y, 1), (x, 2), (z, 2)]
        else:
            arrays = [(np.zeros(0), 1)] * 3
        arrays.append((sample.seeds, 0))
        batch = np.broadcast_shapes(least, *(array.shape[: array.ndim - core] for array, core in arrays))
        clusters = sample.rows.dependence.codes if isinstance(sample.rows.dependence, Clusters) else None

        def function(y: Array, x: Array, z: Array, seed: Array, places: Array) -> object:
            variables, codes = _Variables(sample, batch, places, read), None if clusters is None else clusters.copy()
            # Global draws then follow the replication too, and not the worker or what ran before.
            np.random.seed(divmod(int(seed.flat[0]), 2**32))
            return self.plugin.function(Data(y, x, z, seed, variables, codes, spec.level), **arguments)

        shapes = {
            "params": (k,),
            "cov": (k, k),
            "influence": (sample.rows.n, k),
            "the lower end": (k,),
            "the upper end": (k,),
        }
        call = Call(self.plugin, function, partial(_parts, spec.columns), shapes)
        found = call.on_batch([*arrays, (np.arange(np.prod(batch)).reshape(batch), 0)])
        if is_weighted and WEIGHTS not in read and finite(found["params"], 1).any():
            raise Unavailable(
                f"the model has weights, and the plug-in `{self.plugin.name}` does not read `data.weights`; use those, or "
                "give this estimator `model: {weights: null}`"
            )
        return call, found

    def fit(self, sample: Observations, spec: Specification) -> Fit:
        batch: tuple[int, ...] = (1, 1)
        while True:
            try:
                with recording() as notes:
                    call, found = self._call(sample, spec, batch)
                break
            except _DiffersByCell as wider:
                batch = wider.batch
        for note in _impossible(found):
            found["params"] = np.where(note.where[..., None] & note.fatal, np.nan, found["params"])
            notes.append(note)
        fit = _PluginFit(found, sample)
        fit.notes = notes
        if "cov" in call.vectors_for_matrices:
            fit.notes.append(Note(_VECTOR_COV, finite(fit.params, 1), fatal=False))
        return fit


@cache
def plugin_method(plugin: Plugin) -> type[PluginMethod]:
    """The method whose options are this plug-in's parameters."""
    kind = with_parameters(PluginMethod, plugin.function)
    kind.plugin = plugin
    return kind


@cache
def plugin_rule(plugin: Plugin) -> RuleEntry:
    """The entry of a rule that a plug-in gives."""

    @wraps(plugin.function)
    def weight(pair: Pair, **arguments: object) -> Array:
        loss = np.eye(pair.robust.shape[-1]) if pair.loss is None else pair.loss
        matrices = [(matrix, 2) for matrix in (pair.joint.robust, pair.joint.efficient, pair.joint.cross, loss)]
        inputs = [(pair.robust, 1), (pair.efficient, 1), *matrices, (np.array(pair.n), 0)]
        return number_from(plugin, lambda *parts: plugin.function(PairData(*parts), **arguments), "a weight", inputs)

    return RuleEntry(weight, plugin=plugin)
