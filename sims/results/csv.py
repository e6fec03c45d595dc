"""CSV that stays data in a spreadsheet."""

import re

import pandas as pd

_FORMULA = re.compile(r"[=@\t\r]|[-+](?![\d.]+$)")


def _inert(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def as_written(value: object) -> object:
    """A cell of such a file, without the apostrophe that `as_csv` put before it."""
    return value[1:] if isinstance(value, str) and value.startswith("'") and _FORMULA.match(value[1:]) else value


def as_csv(frame: pd.DataFrame, digits: int | None = None) -> str:
    """The frame as CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    texts = [column for column in frame if not pd.api.types.is_numeric_dtype(frame[column])]
    safe = frame.assign(**{column: frame[column].map(_inert) for column in texts}).rename(columns=_inert)
    return str(safe.to_csv(index=False, lineterminator="\n", float_format=f"%.{digits}g" if digits else None))
