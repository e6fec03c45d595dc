"""One verdict for every statement that a paper makes about its figures, under each reading that bears on it."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from dgp.errors import DesignError, suggest
from sims.config.schema import Claim
from sims.results.query import NothingSelected, evaluate_columns, in_one_piece, select, varying

COLUMNS = ["study", "claim", "measured", "condition", "value", "mcse", "verdict", "note", "reading"]
UNEXPECTED = "not a listed failure"
#: A claim is inconclusive if moving its value by so many standard errors would change the verdict.
NOISE = 2
_WITHIN_NOISE = "Its margin is within its Monte Carlo noise."
Measured = tuple[float, float] | None


def tidy(text: str) -> str:
    """The text on one line, with single spaces."""
    return " ".join(text.split())


def under_reading(summary: pd.DataFrame, stand_ins: Mapping[str, str]) -> pd.DataFrame:
    """The summary with the rows of some estimators, measures or values of an axis of names in the place of others'."""
    axes = summary.columns[: summary.columns.get_loc("estimator")]
    by_column: dict[str, dict[str, str]] = {}
    for name, other in stand_ins.items():
        column = next(
            (each for each in ("estimator", *axes, "measure") if summary[each].isin([name]).any()), "estimator"
        )
        for each in (name, other):
            if not summary[column].isin([each]).any():
                known = list(summary[column].dropna().unique())
                raise NothingSelected(f"no result has {column} = {each}. {suggest(each, known)}")
        by_column.setdefault(column, {})[name] = other
    for column, swaps in by_column.items():
        moved = [summary[summary[column] == other].assign(**{column: name}) for name, other in swaps.items()]
        summary = in_one_piece(pd.concat([summary[~summary[column].isin(list(swaps))], *moved], ignore_index=True))
    return summary


def _allows_for_noise(claim: Claim) -> bool:
    return bool(re.search(r"\bmcse\b", claim.holds))


def measure_claim(summary: pd.DataFrame, claim: Claim) -> tuple[float, float]:
    """The one number of the summary that a claim is about, and its Monte Carlo standard error."""
    rows = select(summary, claim)
    if len(rows) != 1:
        raise DesignError(
            f"a claim needs one number, and this varies over {', '.join(varying(rows))}; pin or reduce them"
        )
    if rows["mcse"].hasnans and not _allows_for_noise(claim):
        # A mean that one replication dominates has no error, but is unsure by half of its size or more.
        rows = select(summary.assign(mcse=summary["mcse"].fillna(summary["value"].abs() / 2)), claim)
    return float(rows["value"].iloc[0]), float(rows["mcse"].iloc[0])


def _verdict(claim: Claim, value: float, mcse: float) -> str:
    """A condition that names `mcse` has made its own allowance for noise."""
    margin = 0 if _allows_for_noise(claim) or not np.isfinite(value) else NOISE * mcse
    columns = {"value": value + margin * np.array([-1, 0, 1]), "mcse": np.full(3, mcse)}
    holds = evaluate_columns(claim.holds, columns) == 1
    if holds.any() != holds.all() or (np.isfinite(value) and np.isnan(mcse)):
        return "inconclusive"
    return "holds" if holds.all() else "does not hold"


def _judged(study: str, claim: Claim, measured: Measured, reading: str) -> dict[str, object]:
    value, mcse = measured or (np.nan, np.nan)
    verdict = _verdict(claim, value, mcse)
    known = claim.known.get(reading) if isinstance(claim.known, dict) else claim.known
    notes = {"does not hold": known or UNEXPECTED, "inconclusive": f"{_WITHIN_NOISE} {known or ''}"}
    verdict = "not run" if measured is None else verdict
    texts = map(tidy, (claim.claim, claim.measured, claim.holds))
    return dict(zip(COLUMNS, (study, *texts, value, mcse, verdict, tidy(notes.get(verdict, "")), reading), strict=True))


def judge_claim(study: str, claim: Claim, by_reading: Mapping[str, Measured]) -> list[dict[str, object]]:
    """The claim's verdict under each reading, as rows: one row, with no reading, if all give the same number."""
    if len(set(by_reading.values())) == 1:
        by_reading = {"": next(iter(by_reading.values()))}
    return [_judged(study, claim, measured, reading) for reading, measured in by_reading.items()]


class Count(NamedTuple):
    """How many numbers match, or claims hold; how many are inconclusive; and how many were run."""

    passed: int
    inconclusive: int
    run: int

    @classmethod
    def of(cls, verdicts: pd.Series) -> "Count":
        """The count of these verdicts."""
        passed = verdicts.isin(["match", "holds"])
        return cls(int(passed.sum()), int((verdicts == "inconclusive").sum()), int((verdicts != "not run").sum()))


def under(claims: pd.DataFrame, reading: str) -> pd.DataFrame:
    """The claims' rows for this reading, with those that are the same under all."""
    return claims[claims["reading"].isin(["", reading])]


def tallies(claims: pd.DataFrame) -> dict[str, Count]:
    """Each reading under which some claim of a study was run → the count under it."""
    run = claims[claims["verdict"] != "not run"]
    readings = [reading for reading in run["reading"].unique() if reading] or [""] * bool(len(run))
    return {reading: Count.of(under(run, reading)["verdict"]) for reading in readings}
