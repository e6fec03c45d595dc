"""A plug-in's Series and frames, put in the order of the model's coefficients by their labels."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from estimators.failures import Unavailable
from sims.names import has_names, respelled


def _places(part: object, axis: int, columns: Sequence[str]) -> list[int] | None:
    """Where each of the model's coefficients stands along this axis of the part, if it has names there."""
    if not isinstance(part, pd.Series | pd.DataFrame) or part.ndim < -axis:
        return None
    labels = part.axes[axis]
    if not has_names(labels) or len(columns) == 1 == len(labels):
        return None
    names = respelled([str(label) for label in labels], columns)
    if any(names.count(column) != 1 for column in columns):
        raise Unavailable(
            f"the plug-in names its coefficients {', '.join(map(str, labels))}, and the model {', '.join(columns)}; "
            "name them as the model does, or return an array in the model's order"
        )
    return [names.index(column) for column in columns]


def _labelled(key: str, part: Any) -> Any:
    """A dict or a polars frame as pandas has it, and a vector's frame of one row or column as a Series."""
    if isinstance(part, Mapping):
        return pd.Series(part)
    if hasattr(part, "to_pandas") and hasattr(part, "columns"):
        part = part.to_pandas()
    if key not in ("cov", "influence") and isinstance(part, pd.DataFrame):
        if part.shape[1] == 1 and has_names(part.index):
            return part.iloc[:, 0]
        if len(part) == 1:
            return part.iloc[0]
    return part


def in_model_order(parts: Mapping[str, Any], columns: Sequence[str]) -> dict[str, object]:
    """The `params` and the other parts of an estimate. A part without names is in the order of the `params`."""
    parts = {key: _labelled(key, part) for key, part in parts.items()}
    ordered, usual = dict(parts), _places(parts["params"], -1, columns)
    for key, part in parts.items():
        if key == "influence" and isinstance(part, pd.DataFrame) and not part.index.is_monotonic_increasing:
            raise Unavailable("the rows of a plug-in's `influence` are not in the data's order; call sort_index()")
        for axis in (-1, -2) if key == "cov" else (-1,):
            places = _places(part, axis, columns)
            if places is None and usual and np.shape(part)[axis:][:1] == np.shape(parts["params"])[-1:]:
                places = usual
            if places and np.ndim(part) >= -axis:
                ordered[key] = np.asarray(ordered[key]).take(places, axis)
    return ordered
