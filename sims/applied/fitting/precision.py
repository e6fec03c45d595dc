"""The precision that the data were stored in, which decides their rank."""

import numpy as np
import pandas as pd

from estimators.numerics.linalg import Array

_FEWEST_DECIMALS, _MOST_DIGITS, _SINGLE_DIGITS, _GLANCE = 4, 13, 9, 100


def last_place(values: Array) -> Array | None:
    """The unit in which each value was rounded: to float32, or to four or more decimals. None for exact values."""
    # A few values can show that a column has every digit of a double, which spares some dozen passes over it.
    head = values[:_GLANCE]
    shortened = np.char.mod(f"%.{_MOST_DIGITS}g", head).astype(float)
    if (np.abs(shortened - head) > 2e-15 * np.abs(head)).any() and (head.astype(np.float32) != head).any():
        return None
    sizes = np.abs(values)
    if not (values % 1).any() and sizes.max() <= 2**24:
        return None
    single = np.spacing(sizes.astype(np.float32)).astype(float)
    if (values.astype(np.float32) == values).all():
        return single
    leading = 10.0 ** np.floor(np.log10(np.where(sizes > 0, sizes, 1)))

    def is_multiple(unit: Array | float) -> bool:
        return bool((np.abs(values - np.round(values / unit) * unit) <= 1e-15 * sizes).all())

    decimals = next((d for d in range(_MOST_DIGITS) if is_multiple(10.0**-d)), None)
    digits = next((d for d in range(1, _MOST_DIGITS + 1) if is_multiple(leading * 10.0 ** (1 - d))), None)
    if (decimals is not None and decimals < _FEWEST_DECIMALS) or digits is None:
        return None
    # Nine digits or fewer may have been written from float32, which is then the coarser of the two.
    written = np.maximum(leading * 10.0 ** (1 - digits), 0 if decimals is None else 10.0**-decimals)
    return np.asarray(np.maximum(written, single * (digits <= _SINGLE_DIGITS)) * (sizes > 0))


def rounded_otherwise(values: pd.DataFrame) -> dict[str, pd.Series] | None:
    """The columns that were rounded, with another rounding error of the same size; or None if there are none."""
    generator, moved = np.random.default_rng(0), {}
    for name, column in values.items():
        present = column[np.isfinite(column)] if column.dtype == float else column[:0]
        if len(present) and (unit := last_place(present.to_numpy())) is not None:
            moved[name] = (present + unit * generator.uniform(-0.5, 0.5, len(unit))).reindex(values.index)
    return moved or None
