"""Calling a plug-in on a batch, so that what it raises or warns of is recorded for the sample that caused it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial
from math import prod
from typing import Any

import numpy as np

from estimators.failures import Note, Unavailable
from estimators.numerics.linalg import Array
from runners.threads import caught_warnings
from sims.plugins import Plugin

_MOST_MESSAGES, _AT_A_TIME = 10, 4096
_recorder: ContextVar[list[Note] | None] = ContextVar("notes", default=None)


@contextmanager
def recording() -> Iterator[list[Note]]:
    """Collects the exceptions and warnings of the plug-ins that run inside."""
    notes: list[Note] = []
    token = _recorder.set(notes)
    try:
        yield notes
    finally:
        _recorder.reset(token)


@contextmanager
def _own_global_draws() -> Iterator[None]:
    """A plug-in that seeds NumPy's global generator must not make another's draws repeat, or the caller's."""
    state = np.random.get_state()
    np.random.seed()
    try:
        yield
    finally:
        np.random.set_state(state)


def _attempt(call: Callable[[], Any]) -> tuple[Any, list[tuple[str, bool]]]:
    """The result, or None, with each message and whether it was fatal."""
    with caught_warnings() as caught, np.errstate(divide="warn", over="warn", invalid="warn"):
        try:
            result = call()
            said = [("the plug-in returned None", True)] if result is None else []
        except Exception as error:
            result, said = None, [(f"{type(error).__name__}: {error}", True)]
    return result, said + [(warning, False) for warning in caught]


def _flat_copy(array: Array, axes: int) -> Array:
    """A copy with one axis for the first `axes`."""
    return np.array(array, order="K").reshape(prod(array.shape[:axes]), *array.shape[axes:])


@dataclass(frozen=True)
class Call:
    """`unpack` names the parts of what `function` returns. `shapes` has their shapes in one sample; any other part is a number."""

    plugin: Plugin
    function: Callable[..., object]
    unpack: Callable[[Any], Mapping[str, object]]
    shapes: Mapping[str, tuple[int, ...]]
    #: The parts that came as vectors where the matrix is 1 × 1, so that their shape could not tell a mistake.
    vectors_for_matrices: set[str] = field(default_factory=set)

    def _checked(self, result: object, lead: tuple[int, ...]) -> dict[str, Array]:
        name, parts = self.plugin.name, {}
        for key, value in self.unpack(result).items():
            try:
                array, wanted = np.asarray(value, dtype=float), (*lead, *self.shapes.get(key, ()))
            except (TypeError, ValueError):
                raise Unavailable(f"the plug-in `{name}` must return numbers, not {type(value).__name__}") from None
            if array.squeeze().shape != tuple(size for size in wanted if size != 1):
                raise Unavailable(f"the plug-in `{name}` returned {key} of shape {array.shape}; it must be {wanted}")
            if array.ndim == len(lead) + 1 and len(wanted) == len(lead) + 2 and wanted[-2:] == (1, 1):
                self.vectors_for_matrices.add(key)
            parts[key] = array.reshape(wanted)
        return parts

    def _all_at_once(self, arrays: Sequence[Array], batch: tuple[int, ...]) -> dict[str, Array] | None:
        """None if the plug-in raised or warned. Many samples go some thousands at a time, so that their copies stay small."""
        step, parts = max(1, _AT_A_TIME // prod(batch[1:])), []
        for start in range(0, batch[0], step):
            flat = [_flat_copy(array[start : start + step], len(batch)) for array in arrays]
            result, said = _attempt(partial(self.function, *flat))
            if said:
                return None
            parts.append(self._checked(result, (len(flat[0]),)))
        joined = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
        return {key: part.reshape(*batch, *part.shape[1:]) for key, part in joined.items()}

    def _one_by_one(self, arrays: Sequence[Array], batch: tuple[int, ...]) -> dict[str, Array]:
        out = {key: np.full((*batch, *shape), np.nan) for key, shape in list(self.shapes.items())[:1]}
        notes: dict[tuple[str, bool], Array] = {}
        for item in np.ndindex(batch):
            # Copies, so that a plug-in that writes to its input harms no other estimator.
            given = [np.array(array[item])[None if self.plugin.batched else ()] for array in arrays]
            result, said = _attempt(lambda: self.function(*given))  # noqa: B023
            for message, fatal in said:
                known = (message[:300], fatal) in notes or len(notes) < _MOST_MESSAGES
                label = message[:300] if known else f"{message.partition(':')[0]}: further messages of this kind"
                notes.setdefault((label, fatal), np.zeros(batch, dtype=bool))[item] = True
            for key, part in self._checked(result, ()).items() if result is not None else ():
                out.setdefault(key, np.full((*batch, *part.shape), np.nan))[item] = part
        if (recorder := _recorder.get()) is not None:
            recorder.extend(Note(message, where, fatal) for (message, fatal), where in notes.items())
        return out

    def on_batch(self, inputs: Sequence[tuple[Array, int]]) -> dict[str, Array]:
        """`inputs` pair arrays with their number of core axes. The first of `shapes` is always returned.

        A batched plug-in gets many samples at once, and one at a time only when that raised or warned, to find which did.
        """
        batch = np.broadcast_shapes(*(array.shape[: array.ndim - core] for array, core in inputs))
        arrays = [np.broadcast_to(array, batch + array.shape[array.ndim - core :]) for array, core in inputs]
        with self.plugin.in_use(), _own_global_draws():
            return (self._all_at_once(arrays, batch) if self.plugin.batched else None) or self._one_by_one(
                arrays, batch
            )


def number_from(
    plugin: Plugin, function: Callable[..., object], what: str, inputs: Sequence[tuple[Array, int]]
) -> Array:
    """The checked result of a plug-in that returns one number a sample."""
    return Call(plugin, function, lambda value: {what: value}, {what: ()}).on_batch(inputs)[what]
