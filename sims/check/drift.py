"""Freshly simulated values against the stored ones."""

import pandas as pd

from sims.check.verdicts import Verdicts
from sims.results.query import text_of

#: The same seed gives the same draws everywhere, so only rounding differs, and the odd replication that it tips over a
#: threshold. This share of a Monte Carlo standard error allows for those.
DRIFT = 0.1


def drift(name: str, fresh: pd.DataFrame, stored: pd.DataFrame, keys: list[str]) -> list[str]:
    """A message if any fresh row differs from the stored one with the same `keys`, or has none; else an empty list."""
    numeric = {
        key: float for key in keys if all(pd.api.types.is_numeric_dtype(frame[key]) for frame in (fresh, stored))
    }
    both = fresh.astype(numeric).merge(
        stored.astype(numeric), how="left", on=keys, suffixes=("", " stored"), indicator=True
    )
    allowed = DRIFT * both["mcse stored"].fillna(0) + 1e-8 * (1e-3 + both["value stored"].abs())
    # An infinite value or error would otherwise allow any change.
    allowed = allowed.where(allowed < float("inf"), 0)
    same = pd.Series(True, index=both.index)
    for column in ("value", "mcse"):
        new, old = both[column].astype(float), both[f"{column} stored"].astype(float)
        same &= ((new - old).abs() <= allowed) | (new == old) | (new.isna() & old.isna())
    moved = both[~same | (both["_merge"] != "both")]
    if moved.empty:
        return []
    first = moved.iloc[0]
    where = ", ".join(f"{key}={text_of(first[key])}" for key in keys)
    return [
        f"{name}: {len(moved)} of {len(both)} values drift from the stored results, first at {where}: "
        f"{first['value']:.6g} ± {first['mcse']:.2g} now, {first['value stored']:.6g} ± {first['mcse stored']:.2g} stored"
    ]


def verdict_drift(name: str, fresh: Verdicts, stored: Verdicts) -> list[str]:
    """Messages on drift in our values for the published numbers and the claims that were run afresh."""
    pairs = (fresh.numbers, stored.numbers, ["table", "row"]), (fresh.claims, stored.claims, ["claim", "reading"])
    return [
        line
        for new, old, keys in pairs
        if len(new)
        for line in drift(name, new[new["verdict"] != "not run"], old, keys)
    ]
