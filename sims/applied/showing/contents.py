"""The plain result that `fit`, `combine` and moment functions all give, and that every form of a result reads."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

# For annotations alone, so that the forms of a result load without all that a fit needs.
if TYPE_CHECKING:
    from estimators.averaging.assessment import Assessment
    from estimators.inference.bias_bounds import BiasBounds

#: What is known of an estimate. A result has a table of each, by coefficient and estimator.
COLUMNS = ("params", "std_errors", "lower", "upper", "p_values", "degrees_of_freedom")
#: Below this first-stage F, a Wald interval cannot be trusted: Staiger and Stock (1997).
WEAK = 10
_MOST_DUMMIES = 8


@dataclass(frozen=True, repr=False, kw_only=True)
class ResultContents:
    """Tables with a column for each estimator, and the sentences on them. `FitResult` describes the public attributes."""

    params: pd.DataFrame
    std_errors: pd.DataFrame
    lower: pd.DataFrame
    upper: pd.DataFrame
    p_values: pd.DataFrame
    degrees_of_freedom: pd.DataFrame
    level: float
    nobs: int = 0
    dropped: int = 0
    method: str = ""
    errors: str = ""
    rule: str = ""
    criterion: str = ""
    focus: str | None = None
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
    residuals: pd.DataFrame = field(default_factory=pd.DataFrame)
    hausman_tests: pd.DataFrame = field(default_factory=pd.DataFrame)
    # By estimator: the rows that rest on one unit, and the coefficients with weak instruments, each with its set.
    _lone: dict[str, list[str]] = field(default_factory=dict)
    _weak: dict[str, dict[str, Any]] = field(default_factory=dict)
    # By estimator: the Anderson–Rubin sets, the assessment of a rule for two, and a selection's choice.
    _anderson_rubin_sets: dict[str, dict[str, Any]] = field(default_factory=dict)
    _assessments: dict[str, "Assessment"] = field(default_factory=dict)
    _choices: dict[str, str] = field(default_factory=dict)
    # An average of two for one target → its intervals under a bound on the bias.
    _bias_bounds: dict[str, "BiasBounds"] = field(default_factory=dict)
    # An estimator → what it is, such as OLS, where its name does not say.
    _headings: Mapping[str, str] = field(default_factory=dict)
    _candidates: Mapping[str, list[str]] = field(default_factory=dict)
    # A coefficient → the name that is printed for it, where that is another.
    _labels: dict[str, str] = field(default_factory=dict)
    # What is counted → its number for each estimator.
    _counts: dict[str, dict[str, int]] = field(default_factory=dict)
    # The words above and below the summary's table, and those of the table for a paper.
    _heading: str = ""
    _sentences: list[str] = field(default_factory=list)
    _caption: str = ""
    _table_note: str = ""


def estimates_table(names: Sequence[Any], params: ArrayLike, **known: ArrayLike) -> pd.DataFrame:
    """One estimator's rows, with the `COLUMNS` and any others that are `known`. What is not known is blank."""
    columns = dict.fromkeys(COLUMNS, np.nan) | {"params": params} | known
    return pd.DataFrame(
        {key: np.broadcast_to(np.ravel(each), len(names)) for key, each in columns.items()}, list(names)
    )


def side_by_side(tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    """From each estimator's table to one for each of the `COLUMNS`, with a column for each estimator."""
    index = pd.Index(list(dict.fromkeys(name for table in tables.values() for name in table.index.tolist())))
    # One array for all, since pandas takes a millisecond to align a single column.
    values = np.full((len(COLUMNS), len(index), len(tables)), np.nan)
    for place, table in enumerate(tables.values()):
        values[:, index.get_indexer(table.index), place] = table[list(COLUMNS)].to_numpy().T
    return {key: pd.DataFrame(part, index, list(tables)) for key, part in zip(COLUMNS, values, strict=True)}


def printed_name(result: ResultContents, name: str) -> str:
    """The name that is printed for a coefficient or a target."""
    return str(result._labels.get(name, name))


def heading_of(result: ResultContents, estimator: str) -> str:
    """The name that is printed for an estimator."""
    return result._headings.get(estimator, estimator)


def members_of(result: ResultContents, estimator: str) -> list[str]:
    """The names that are printed for the members of an average or a selection."""
    return [heading_of(result, each) for each in result._candidates.get(estimator, result.combinations[estimator])]


def headings_of(result: ResultContents, estimators: Iterable[str]) -> str:
    """The printed names of some estimators, as a list in words."""
    return ", ".join(heading_of(result, each) for each in estimators)


def significant_digits(result: ResultContents, name: str, fewest: int) -> int:
    """Enough digits to show three of the length of a coefficient's intervals, however far they lie from zero."""
    low, high = result.lower.loc[name].to_numpy(), result.upper.loc[name].to_numpy()
    is_bounded = np.isfinite(low) & np.isfinite(high) & (low < high)
    ratios = np.maximum(np.abs(low), np.abs(high))[is_bounded] / (high[is_bounded] - low[is_bounded])
    return int(np.clip(3 + np.log10(ratios.max(initial=1)), fewest, 17))


def interval_pieces(result: ResultContents, name: str, estimator: str) -> list[tuple[float, float]] | None:
    """The pieces of a coefficient's interval: one, unless it is an Anderson–Rubin set. An empty set has none, and a blank is None."""
    low, high = result.lower.at[name, estimator], result.upper.at[name, estimator]
    if np.isnan(low) or np.isnan(high):
        return None
    return result._weak.get(estimator, {}).get(name) or ([] if low > high else [(low, high)])


def folded_dummies(result: ResultContents) -> dict[str, list[str]]:
    """The long lists of dummies, by term, which a printed table leaves out."""
    others = {term: [name for name in names if name not in result.targets] for term, names in result.dummies.items()}
    return {term: names for term, names in others.items() if len(names) > _MOST_DUMMIES}


def printed_coefficients(result: ResultContents, controls: bool) -> list[str]:
    """The coefficients that a printed table has: the focus, or without one the endogenous regressors, and then the others.

    Those others are the `controls`, if there is a focus.
    """
    if result.targets and not controls:
        return [name for name in result.targets if name in result.params.index]
    hidden = {name for names in folded_dummies(result).values() for name in names}
    endogenous = [regressor for _, regressor in result.first_stage.index]
    names = dict.fromkeys([*(result.targets or endogenous), *result.params.index])
    return [name for name in names if name in result.params.index and name not in hidden]


def left_out(result: ResultContents, controls: bool) -> list[str]:
    """The coefficients that a printed table lacks."""
    shown = set(printed_coefficients(result, controls))
    return [name for name in result.params.index if name not in shown]
