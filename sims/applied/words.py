"""Phrases that fits and combinations share."""

from collections.abc import Sequence

_MOST_NAMES = 8


def some_of(names: Sequence[str]) -> str:
    """The first few in words, and how many more there are."""
    first, more = ", ".join(names[:_MOST_NAMES]), len(names) - _MOST_NAMES
    return f"{first} and {more} more" if more > 0 else first


def chi_squared_in_words(statistic: float, df: float, p_value: float) -> str:
    """A test's three numbers."""
    return f"{statistic:.4f} on {df:.0f} degree{'s' * (int(df) != 1)} of freedom, p = {p_value:.4f}"
