"""A function written in Python, as an operation of the expression language."""

import inspect
from collections.abc import Callable

import numpy as np

from dgp.bases import Array
from dgp.errors import DesignError
from dgp.functions import Function

#: Rows of the stand-in sample on which a function shows the shape of its result.
_TRIAL_ROWS = 37


def _on_samples(
    name: str, function: Callable[..., object], values: tuple[Array, ...], varies: list[bool], n: int
) -> Array:
    batch, results = np.broadcast_shapes(*(value.shape[:2] for value in values)), []
    for cell, replication in np.ndindex(batch):
        sample = (value[cell % value.shape[0], replication % value.shape[1]] for value in values)
        given = [
            np.array(np.moveaxis(each, -1, 0) if rows else each[..., 0])[()]
            for each, rows in zip(sample, varies, strict=True)
        ]
        try:
            result = np.asarray(returned := function(*given), dtype=float)
        except Exception as error:
            raise DesignError(
                f"the plug-in function `{name}` fails: {type(error).__name__}: {error}. Mend it"
            ) from None
        if any(varies) and not getattr(getattr(returned, "index", None), "is_monotonic_increasing", True):
            raise DesignError(
                f"the plug-in function `{name}` returns rows whose index is out of order; call sort_index() to go by the "
                "index, or to_numpy() to go by the order"
            )
        if result.ndim > 2 + any(varies) or (any(varies) and result.shape[:1] != (n,)):
            wanted = "one number, vector or matrix" + " for each row" * any(varies)
            raise DesignError(f"the plug-in function `{name}` must return {wanted}, not the shape {result.shape}")
        results.append(np.moveaxis(result, 0, -1) if any(varies) else result[..., None])
    return np.stack(results).reshape(*batch, *results[0].shape)


def from_python(name: str, function: Callable[..., object]) -> Function:
    """A plug-in function as an operation of the expression language, which calls it on one sample at a time."""

    def apply(*arguments: Array | bool) -> Array:
        """The values, then whether each varies over the rows."""
        count = len(arguments) // 2
        values, varies = [np.asarray(each) for each in arguments[:count]], [bool(each) for each in arguments[count:]]
        n = max(value.shape[-1] for value in values)
        rows = _TRIAL_ROWS if n == 1 else n
        spread = np.linspace(1, 1.5, rows) if n == 1 else np.ones(rows)
        full = tuple(value * spread if flag else value for value, flag in zip(values, varies, strict=True))
        return _on_samples(name, function, full, varies, rows)[..., :n]

    if not inspect.signature(function).parameters:
        raise DesignError(f"the plug-in function `{name}` needs an argument; pass it the draws that it transforms")
    return Function(apply, None, sees_rows=True)
