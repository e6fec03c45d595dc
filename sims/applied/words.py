"""Phrases that fits and combinations share."""

from collections.abc import Sequence

_MOST_NAMES = 8
DOMINANCE = "The dominance condition tr(A) ≥ 4ρmax(A)"


def some_of(names: Sequence[str]) -> str:
    """The first few in words, and how many more there are."""
    first, more = ", ".join(names[:_MOST_NAMES]), len(names) - _MOST_NAMES
    return f"{first} and {more} more" if more > 0 else first


def chi_squared_in_words(statistic: float, df: float, p_value: float) -> str:
    """A test's three numbers."""
    return f"{statistic:.4f} on {df:.0f} degree{'s' * (int(df) != 1)} of freedom, p = {p_value:.4f}"


def no_dominance(targets: int | None) -> str:
    """That the condition fails, and why if it must with so few targets."""
    too_few = targets is not None and targets < 4
    return f"{DOMINANCE} does not hold{'; it needs four targets or more' if too_few else ''}."
