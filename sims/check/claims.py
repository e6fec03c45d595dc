"""One verdict for every statement that a paper makes about its figures, under each reading that bears on it."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from dgp.errors import DesignError, suggest
from sims.config.schema import Claim
from sims.results.query import NothingSelected, evaluate_columns, in_one_piece, select, varying

COLUMNS = ["study", "claim", "measured", "condition", "value", "mcse", "verdict", "note", "reading"]
UNEXPECTED = "not a listed failure"
Measured = tuple[float, float] | None


def tidy(text: str) -> str:
    """The text on one line, with single spaces."""
    return " ".join(text.split())


def under_reading(summary: pd.DataFrame, stand_ins: Mapping[str, str]) -> pd.DataFrame:
    """The summary with the rows of some estimators, or of some values of an axis of names, in the place of others'."""
    axes = summary.columns[: summary.columns.get_loc("estimator")]
    by_column: dict[str, dict[str, str]] = {}
    for name, other in stand_ins.items():
        column = next((each for each in ("estimator", *axes) if summary[each].isin([name]).any()), "estimator")
        for each in (name, other):
            if not summary[column].isin([each]).any():
                known = list(summary[column].dropna().unique())
                raise NothingSelected(f"no result has {column} = {each}. {suggest(each, known)}")
        by_column.setdefault(column, {})[name] = other
    for column, swaps in by_column.items():
        moved = [summary[summary[column] == other].assign(**{column: name}) for name, other in swaps.items()]
        summary = in_one_piece(pd.concat([summary[~summary[column].isin(list(swaps))], *moved], ignore_index=True))
    return summary


def measure_claim(summary: pd.DataFrame, claim: Claim) -> tuple[float, float]:
    """The one number of the summary that a claim is about, and its Monte Carlo standard error."""
    rows = select(summary, claim)
    if len(rows) != 1:
        raise DesignError(
            f"a claim needs one number, and this varies over {', '.join(varying(rows))}; pin or reduce them"
        )
    return float(rows["value"].iloc[0]), float(rows["mcse"].iloc[0])


def _judged(study: str, claim: Claim, measured: Measured, reading: str) -> dict[str, object]:
    value, mcse = measured or (np.nan, np.nan)
    holds = evaluate_columns(claim.holds, {"value": np.array([value]), "mcse": np.array([mcse])})[0] == 1
    if measured is None:
        verdict = "not run"
    elif holds:
        verdict = "holds"
    else:
        verdict = "does not hold"
    known = claim.known.get(reading) if isinstance(claim.known, dict) else claim.known
    note = tidy(known or UNEXPECTED) if verdict == "does not hold" else ""
    texts = map(tidy, (claim.claim, claim.measured, claim.holds))
    return dict(zip(COLUMNS, (study, *texts, value, mcse, verdict, note, reading), strict=True))


def judge_claim(study: str, claim: Claim, by_reading: Mapping[str, Measured]) -> list[dict[str, object]]:
    """The claim's verdict under each reading, as rows: one row, with no reading, if all give the same number."""
    if len(set(by_reading.values())) == 1:
        by_reading = {"": next(iter(by_reading.values()))}
    return [_judged(study, claim, measured, reading) for reading, measured in by_reading.items()]


def tallies(claims: pd.DataFrame) -> list[tuple[str, int, int]]:
    """Each reading, with how many of the claims that were run hold under it, and how many there are."""
    run = claims[claims["verdict"] != "not run"]
    readings = [reading for reading in run["reading"].unique() if reading] or [""] * bool(len(run))
    under = {reading: run[run["reading"].isin(["", reading])] for reading in readings}
    return [(reading, int((rows["verdict"] == "holds").sum()), len(rows)) for reading, rows in under.items()]
