"""How other programs name coefficients, so that their results can be joined to ours by name."""

from collections.abc import Sequence

import pandas as pd

#: What statsmodels, formulas, R and Stata call the constant.
CONSTANTS = {"const", "Intercept", "(Intercept)", "_cons"}


def has_names(index: pd.Index) -> bool:
    """Whether these labels are more than pandas' own numbering."""
    return not (index.dtype.kind in "iu" and index.equals(pd.RangeIndex(len(index))))


def respelled(names: Sequence[str], like: Sequence[str]) -> list[str]:
    """The names, but for those which the other list spells otherwise: the constant, and fixest's `fit_x` for x."""
    own, other = CONSTANTS & set(names), CONSTANTS & set(like)
    spelling = {own.pop(): other.pop()} if len(own) == len(other) == 1 else {}
    spelling |= {f"fit_{name}": name for name in like if name not in names and f"fit_{name}" not in like}
    return [spelling.get(name, name) for name in names]
