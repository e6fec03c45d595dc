"""One verdict for every statement that a paper makes about its figures."""

from typing import Any

import numpy as np
import pandas as pd

from dgp.errors import DesignError
from sims.config.schema import Claim
from sims.results.query import evaluate_columns, select, varying

COLUMNS = ["study", "claim", "measured", "condition", "value", "mcse", "verdict", "note"]
UNEXPECTED = "not a listed failure"


def measure_claim(summary: pd.DataFrame, claim: Claim) -> tuple[float, float]:
    rows = select(summary, claim)
    if len(rows) != 1:
        raise DesignError(
            f"a claim needs one number, and this varies over {', '.join(varying(rows))}; pin or reduce them"
        )
    return float(rows["value"].iloc[0]), float(rows["mcse"].iloc[0])


def judge_claim(study: str, claim: Claim, measured: tuple[float, float] | None) -> dict[str, Any]:
    value, mcse = measured or (np.nan, np.nan)
    holds = evaluate_columns(claim.holds, {"value": np.array([value]), "mcse": np.array([mcse])})[0] == 1
    verdict = "not run" if measured is None else "holds" if holds else "does not hold"
    note = " ".join((claim.known or UNEXPECTED).split()) if verdict == "does not hold" else ""
    texts = (" ".join(text.split()) for text in (claim.claim, claim.measured, claim.holds))
    return dict(zip(COLUMNS, (study, *texts, value, mcse, verdict, note), strict=True))
