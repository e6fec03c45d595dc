"""The `coefficients` of a model: their shapes, true values, starts and bounds."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import cast

import numpy as np

from dgp.design import split_names
from dgp.errors import DesignError, at
from dgp.functions import describe
from dgp.graph import Node, placeholder
from estimators.models.nonlinear_moments import Space
from estimators.numerics.linalg import Array
from sims.config import schema
from sims.estimation.models.model import Setting
from sims.estimation.models.targets import read_truth

#: Where in its bounds a coefficient starts, if it is not told. The middle would often be the truth.
_OFF_CENTRE = 0.382


@dataclass(frozen=True)
class Coefficient:
    """A scalar or vector coefficient: its `leaf` in the graph, and its `start` and bounds, each (components,)."""

    name: str
    leaf: Node
    truth: Node | None
    start: Array | None
    low: Array
    high: Array

    @property
    def names(self) -> list[str]:
        return [f"{self.name}[{i}]" for i in range(self.leaf.size)] if self.leaf.shape else [self.name]

    @property
    def can_start(self) -> bool:
        return self.start is not None or bool(np.isfinite(self.high - self.low).all())

    @property
    def first_value(self) -> Array:
        if self.start is not None:
            return self.start
        return cast(
            Array,
            self.low + _OFF_CENTRE * (self.high - self.low) if self.can_start else np.clip(0, self.low, self.high),
        )


def _bounds(source: object, setting: Setting) -> Array:
    """A coefficient's lower and upper bounds: (2,), or (components, 2)."""

    def end(item: object, missing: float) -> Array:
        endless = item is None or str(item).lower().lstrip("+-").lstrip(".") == "inf"
        return np.array(missing) if endless else setting.design.expression(item).fixed("a bound")

    if isinstance(source, list) and source and all(isinstance(item, list) for item in source):
        box = np.stack([_bounds(pair, setting) for pair in source])
    elif isinstance(source, list) and len(source) == 2:
        low, high = end(source[0], -np.inf), end(source[1], np.inf)
        box = (
            np.stack(np.broadcast_arrays(low, high), axis=-1)
            if low.ndim + high.ndim < 2 or low.shape == high.shape
            else low
        )
    else:
        box = np.array([-np.inf, np.inf]) if source is None else end(source, np.nan)
    if box.ndim not in (1, 2) or box.shape[-1] != 2 or not (box[..., 0] < box[..., 1]).all():
        raise DesignError("`bounds` must be [low, high] with low below high, or one such pair for each component")
    return box


def _truth(source: object, setting: Setting) -> Node | None:
    if setting.on_data:
        # It may name parameters of the design, which data do not have. Where it does not, it still tells the shape.
        with suppress(DesignError):
            return setting.design.expression(source)
    if source is None or setting.on_data:
        return None
    return read_truth(setting.design, source)


def _read(name: str, given: schema.CoefficientSection, setting: Setting) -> Coefficient:
    place = ("model", "coefficients", name)
    with at(*place, "truth"):
        truth = _truth(given.truth, setting)
    with at(*place, "start"):
        start = None if given.start is None else setting.design.expression(given.start).fixed("a start")
    with at(*place, "bounds"):
        box = _bounds(given.bounds, setting)
    shapes = list(
        dict.fromkeys(
            filter(None, (truth.shape if truth else (), () if start is None else start.shape, box.shape[:-1]))
        )
    )
    if len(shapes) > 1 or any(len(shape) > 1 for shape in shapes) or len(split_names(name)) > 1:
        raise DesignError(
            f"a coefficient is one name for a scalar or a vector, and this is {' and '.join(map(describe, shapes))}"
        )
    leaf = placeholder(shapes[0] if shapes else (), random=True, use="coefficient")
    low, high = (np.broadcast_to(end, leaf.size) for end in box.T)
    if start is not None and ((start < low) | (start > high)).any():
        raise DesignError("the start lies outside the bounds; move it inside", (*place, "start"))
    return Coefficient(name, leaf, truth, None if start is None else np.broadcast_to(start, leaf.size), low, high)


def read_coefficients(section: Mapping[str, schema.CoefficientSection | None], setting: Setting) -> list[Coefficient]:
    """The coefficients under the key `coefficients`, in their order."""
    found = []
    for name, given in section.items():
        with at("model", "coefficients", name):
            found.append(_read(name, given or schema.CoefficientSection(), setting))
    return found


def space_of(coefficients: list[Coefficient]) -> Space:
    """The coefficients' starts and bounds, joined as one θ."""
    first_value, low, high = (
        np.concatenate(parts)
        for parts in zip(*((each.first_value, each.low, each.high) for each in coefficients), strict=True)
    )
    return Space(first_value[None], low, high)
