"""What a fit found, which every form of its result reads."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

# For annotations alone, so that the forms of a result load without all that a fit needs.
if TYPE_CHECKING:
    from sims.applied.showing.risk import AverageRisk

_MOST_DUMMIES = 8


@dataclass(frozen=True, repr=False)
class FitContents:
    """The attributes of a `FitResult`, which describes the public ones."""

    nobs: int
    dropped: int
    method: str
    errors: str
    rule: str
    criterion: str
    focus: str | None
    level: float
    params: pd.DataFrame
    std_errors: pd.DataFrame
    lower: pd.DataFrame
    upper: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    weight: float | None = None
    selected: str | None = None
    criteria: pd.Series | None = None
    dominance: bool | None = None
    gain_ratio: float | None = None
    two_step: str | None = None
    j_tests: pd.DataFrame = field(default_factory=pd.DataFrame)
    first_stage: pd.DataFrame = field(default_factory=pd.DataFrame)
    singles: pd.DataFrame | None = None
    guarantee: bool = False
    anderson_rubin: dict[str, list[tuple[float, float]] | None] = field(default_factory=dict)
    diagnostics: dict[str, dict[str, float]] = field(default_factory=dict)
    combinations: dict[str, dict[str, float]] = field(default_factory=dict)
    targets: list[str] = field(default_factory=list)
    dummies: dict[str, list[str]] = field(default_factory=dict)
    interval_kinds: dict[str, str] = field(default_factory=dict)
    meanings: dict[str, str] = field(default_factory=dict)
    cov: dict[str, pd.DataFrame] = field(default_factory=dict)
    p_values: pd.DataFrame = field(default_factory=pd.DataFrame)
    residuals: pd.DataFrame = field(default_factory=pd.DataFrame)
    hausman_tests: pd.DataFrame = field(default_factory=pd.DataFrame)
    degrees_of_freedom: pd.DataFrame = field(default_factory=pd.DataFrame)
    # By estimator: the rows that rest on one unit, and the coefficients with weak instruments, each with its set.
    _lone: dict[str, list[str]] = field(default_factory=dict)
    _weak: dict[str, dict[str, Any]] = field(default_factory=dict)
    # By estimator: the Anderson–Rubin sets, the risk of an average of two, and a selection's choice.
    _anderson_rubin_sets: dict[str, dict[str, Any]] = field(default_factory=dict)
    _risks: dict[str, "AverageRisk"] = field(default_factory=dict)
    _choices: dict[str, str] = field(default_factory=dict)
    # A coefficient → the name that is printed for it, where that is another.
    _labels: dict[str, str] = field(default_factory=dict)
    # What is counted → its number for each estimator.
    _counts: dict[str, dict[str, int]] = field(default_factory=dict)
    # The words above and below the summary's table, and those of the table for a paper.
    _heading: str = ""
    _findings: list["str | AverageRisk"] = field(default_factory=list)
    _caption: str = ""
    _table_note: str = ""


def printed_name(result: FitContents, name: str) -> str:
    """Of a coefficient or a target."""
    return result._labels.get(name, name)


def interval_pieces(result: FitContents, name: str, estimator: str) -> list[tuple[float, float]] | None:
    """Of a coefficient's interval: one, unless it is an Anderson–Rubin set. An empty set has none, and a blank is None."""
    low, high = result.lower.at[name, estimator], result.upper.at[name, estimator]
    if np.isnan(low) or np.isnan(high):
        return None
    return result._weak.get(estimator, {}).get(name) or ([] if low > high else [(low, high)])


def folded_dummies(result: FitContents) -> dict[str, list[str]]:
    """The long lists of dummies, by term, which a printed table leaves out."""
    others = {term: [name for name in names if name not in result.targets] for term, names in result.dummies.items()}
    return {term: names for term, names in others.items() if len(names) > _MOST_DUMMIES}


def printed_coefficients(result: FitContents) -> list[str]:
    """Those that a printed table has, the focus first."""
    hidden = {name for names in folded_dummies(result).values() for name in names}
    names = dict.fromkeys([*result.targets, *result.params.index])
    return [name for name in names if name in result.params.index and name not in hidden]
