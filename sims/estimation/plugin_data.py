"""Calling a plug-in with each sample of a batch, as `Data`."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from estimators.models.dependence import Clusters
from estimators.models.moments import WEIGHTS, Observations
from estimators.models.sample import Sample
from estimators.numerics.linalg import Array
from sims.estimation.plugin_calls import Call
from sims.estimation.specification import Specification
from sims.plugins import Data, Plugin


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


class Called(NamedTuple):
    """The `parts` that a plug-in returned in a `call`, and whether it left the model's weights unread."""

    parts: dict[str, Array]
    call: Call
    ignores_weights: bool


def called_with_data(
    plugin: Plugin,
    function: Callable[[Data, tuple[Array, ...]], object],
    unpack: Callable[[Any], Mapping[str, object]],
    shapes: Mapping[str, tuple[int, ...]],
    sample: Observations,
    spec: Specification,
    suspects: tuple[int, ...],
    least: tuple[int, ...] = (1, 1),
) -> Called:
    """Call `function` with each sample, and with its cell and replication in a batch of at `least` this shape.

    Cells whose y, x and z are the same share a call. `unpack` and `shapes` are those of a `Call`.
    """
    assert sample.lookup
    weights, read = sample.lookup(WEIGHTS).values, set[str]()
    is_weighted = bool((weights != 1).any())
    # Each with its number of core axes. Only a linear model has y, x and z.
    arrays = [(np.zeros(0), 1)] * 3
    if isinstance(sample, Sample):
        y, x, z = sample.y, sample.x, sample.moments(suspects).z
        if is_weighted:
            y, x, z = y / np.sqrt(weights), x / np.sqrt(weights)[..., None], z / np.sqrt(weights)[..., None]
        arrays = [(y, 1), (x, 2), (z, 2)]
    arrays.append((sample.seeds, 0))
    batch = np.broadcast_shapes(least, *(array.shape[: array.ndim - core] for array, core in arrays))
    clusters = sample.rows.dependence.codes if isinstance(sample.rows.dependence, Clusters) else None

    def with_data(y: Array, x: Array, z: Array, seed: Array, places: Array) -> object:
        variables, codes = _Variables(sample, batch, places, read), None if clusters is None else clusters.copy()
        # Global draws then follow the replication too, and not the worker or what ran before.
        np.random.seed(divmod(int(seed.flat[0]), 2**32))
        return function(Data(y, x, z, seed, variables, codes, spec.level), divmod(places, batch[1]))

    call = Call(plugin, with_data, unpack, shapes)
    try:
        parts = call.on_batch([*arrays, (np.arange(np.prod(batch)).reshape(batch), 0)])
    except _DiffersByCell as wider:
        return called_with_data(plugin, function, unpack, shapes, sample, spec, suspects, wider.batch)
    return Called(parts, call, is_weighted and WEIGHTS not in read)
