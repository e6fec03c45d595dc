"""Python's and NumPy's values as the plain data that a study file gives."""

import math
from collections.abc import KeysView, Mapping, Sequence, ValuesView
from numbers import Integral, Real
from pathlib import PurePath
from typing import Any

import numpy as np

from dgp.errors import DesignError, Place
from sims.config.axes import MOST_CELLS
from sims.config.frames import DATA_FILE, FrameText
from sims.config.reader import DEEPEST, TEXT_KEYS, key_of
from sims.text import LOOKALIKES


def plain(value: Any, place: Place = ()) -> Any:
    """A copy made of dicts, lists, numbers, text, truth values and None. `place` is the value's path of keys."""
    if len(place) > DEEPEST:
        raise DesignError(f"the nesting is deeper than the limit of {DEEPEST} levels; flatten it", place[:3])
    if ".".join(map(str, place)) == ".".join(DATA_FILE) and not isinstance(value, PurePath | None):
        return value if isinstance(value, str) else FrameText.of(value, place)
    if isinstance(value, Mapping):
        return _mapping(value, place)
    if hasattr(value, "__array__") and not isinstance(value, np.generic):
        labels = [label for axis in getattr(value, "axes", ()) for label in axis if isinstance(label, str)]
        is_axis = bool(place) and str(place[0]).partition(".")[0] == "grid"  # whose order means nothing
        if labels and not is_axis:
            raise DesignError(
                f"this {type(value).__name__} has labels such as `{labels[0]}`, but a study reads values by their order; "
                "put them in the study's order, and give .to_numpy()",
                place,
            )
        array = np.asanyarray(value)
        if array.dtype.kind in "mMV":
            raise DesignError(f"an array of {array.dtype} cannot be in a study; use numbers or text", place)
        # A float32 stands for its decimal, and 0.3 would otherwise become 0.30000001192092896.
        return plain((array.astype(str).astype(float) if array.dtype == np.float32 else array).tolist(), place)
    if isinstance(value, Sequence | KeysView | ValuesView) and not isinstance(value, str | bytes):
        if len(value) > MOST_CELLS:
            raise DesignError(f"there are more values than the limit of {MOST_CELLS:,}; thin them", place)
        return [plain(item, (*place, i)) for i, item in enumerate(value)]
    scalar = _scalar(value, place)
    is_text = bool(place) and place[-1] in TEXT_KEYS and isinstance(scalar, int | float)
    return str(scalar) if is_text else scalar


def _scalar(value: Any, place: Place) -> Any:
    if value is None:
        return None
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, str):
        return str.translate(value, LOOKALIKES)
    if isinstance(value, PurePath):
        return value.as_posix()
    if isinstance(value, Integral) and not isinstance(value, np.timedelta64):
        return int(value)
    if isinstance(value, Real) and not isinstance(value, np.timedelta64):
        if math.isnan(value):
            raise DesignError("this value is NaN; give a number", place)
        return float(str(value) if isinstance(value, np.float32) else value)
    if isinstance(value, set | frozenset):
        remedy = "it has no order, so use a list"
    elif callable(value):
        remedy = "write an expression as text, or register the function as a plug-in and give its name"
    else:
        remedy = "use numbers, text, lists, arrays and dicts"
    raise DesignError(f"a value of the type {type(value).__name__} cannot be in a study; {remedy}", place)


def _mapping(given: Mapping[Any, Any], place: Place) -> dict[str, Any]:
    """A plain copy of a mapping, whose keys become text. A tuple of names is the key `e, v`."""
    found: dict[str, Any] = {}
    for written, value in given.items():
        names = [_scalar(name, place) for name in (written if isinstance(written, tuple) else [written])]
        key = key_of(",".join(str(name).lower() if isinstance(name, bool) else str(name) for name in names))
        if key in found:
            raise DesignError(f"duplicate key `{key}`; rename or remove one", place)
        found[key] = plain(value, (*place, key))
    return found
