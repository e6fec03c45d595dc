"""CSV that stays data in a spreadsheet."""

import re

import pandas as pd


def _inert(value: object) -> object:
    formula = isinstance(value, str) and re.match(r"[=@\t\r]|[-+](?![\d.]+$)", value)
    return f"'{value}" if formula else value


def as_csv(frame: pd.DataFrame, digits: int | None = None) -> str:
    """The frame as CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    texts = [column for column in frame if not pd.api.types.is_numeric_dtype(frame[column])]
    safe = frame.assign(**{column: frame[column].map(_inert) for column in texts}).rename(columns=_inert)
    return str(safe.to_csv(index=False, lineterminator="\n", float_format=f"%.{digits}g" if digits else None))
