"""A paper's score: its numbers and claims, counted with the methods as printed and with our readings."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from sims.check.claims import Count, tallies, under
from sims.check.verdicts import Verdicts


def readings_of(report: Mapping[str, Any]) -> tuple[str, str]:
    """A study's reading as printed and its own, which has no stand-ins. Each is empty if the study names none."""
    readings = report.get("readings") or {}
    ours = next((name for name, stand_ins in readings.items() if not stand_ins), [*readings][-1] if readings else "")
    return report.get("as_printed") or ours, ours


def _reasons(numbers: pd.DataFrame, verdict: str) -> list[tuple[str, int]]:
    return list(numbers.loc[numbers["verdict"] == verdict, "note"].value_counts(sort=False).items())


def score_of(verdicts: Verdicts, reports: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """What the pages say of some studies' verdicts. `reports` has each one's `report` section."""
    numbers, claims = verdicts.numbers, verdicts.claims[verdicts.claims["verdict"] != "not run"]
    by_study = {name: claims[claims["study"] == name] for name in reports}

    def count(place: int) -> Count:
        rows = [under(by_study[name], readings_of(each)[place]) for name, each in reports.items()]
        return Count.of(pd.concat(rows)["verdict"])

    return {
        "numbers": {"printed": Count.of(numbers["printed_verdict"]), "ours": Count.of(numbers["verdict"])},
        "claim_counts": {"printed": count(0), "ours": count(1)},
        "reasons": {"differ": _reasons(numbers, "differs"), "inconclusive": _reasons(numbers, "inconclusive")},
        "claims": claims.to_dict("records"),
        "tallies": {reading: each for rows in by_study.values() for reading, each in tallies(rows).items() if reading},
        "has_readings": any(each.get("as_printed") for each in reports.values())
        or not numbers["printed_verdict"].equals(numbers["verdict"]),
        "scored": bool(verdicts.compared),
    }
