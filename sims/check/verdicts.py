"""A study's verdicts on its published numbers and claims."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from dgp.errors import suggest
from sims.check import claims, published
from sims.config.loading import LoadedStudy
from sims.config.schema import Claim, Published
from sims.errors import counted, tell
from sims.results.csv import as_written
from sims.results.folder import Folder
from sims.results.query import NUMBERS, NothingSelected, select
from sims.study.measures import MEASURES

Result = TypeVar("Result")


@dataclass(frozen=True)
class Verdicts:
    """The verdicts on published numbers and on claims: the rows of check.csv and of claims.csv."""

    numbers: pd.DataFrame
    claims: pd.DataFrame

    @classmethod
    def read(cls, folder: Folder, *names: str) -> "Verdicts":
        """The stored verdicts of these studies together. A missing file gives no rows."""

        def gathered(file: str, columns: list[str]) -> pd.DataFrame:
            paths = [path for name in names if (path := folder.results / name / file).is_file()]
            texts = {key: str for key in columns if key.removeprefix("printed_") not in ("row", *NUMBERS, "gap")}
            frames = [
                pd.read_csv(path, dtype=texts)
                .map(as_written)
                .reindex(columns=columns)
                .astype(dict.fromkeys(texts, object))
                .fillna(dict.fromkeys(texts, ""))
                for path in paths
            ]
            return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=columns)

        numbers = gathered("check.csv", published.STUDY_COLUMNS)
        # Earlier releases stored one verdict.
        has_one = numbers["printed_verdict"] == ""
        for column in (*NUMBERS, "verdict"):
            numbers[f"printed_{column}"] = numbers[f"printed_{column}"].mask(has_one, numbers[column])
        return cls(numbers, gathered("claims.csv", claims.COLUMNS))

    def write(self, folder: Folder, study: LoadedStudy) -> None:
        """Write the study's check.csv and claims.csv, and warn of published numbers that no result fits.

        A file that would have no rows is removed. A study with overrides is expected to lack results.
        """
        for file, frame in (("check.csv", self.numbers), ("claims.csv", self.claims)):
            folder.write_csv(folder.results / study.name / file, frame if len(frame) else None, digits=10)
        absent = self.numbers[self.numbers["verdict"] == "not run"]
        for table, rows in absent.groupby("table") if not study.modified else ():
            first = f"row {rows['row'].iloc[0]} ({rows['cell'].iloc[0]})"
            count = counted(len(rows), "row")
            tell(f"warning: {study.name}: no result fits {count} of {table}, first {first}; the verdict is `not run`")

    @property
    def compared(self) -> int:
        """How many numbers and claims were run."""
        return sum(int((frame["verdict"] != "not run").sum()) for frame in (self.numbers, self.claims))

    def problems(self) -> list[str]:
        """The differences and failed claims that the study does not list."""
        numbers, statements = self.numbers, self.claims
        return [
            f"{row.table} row {row.row} ({row.cell}): published {row.published}, reproduced {row.value:.5g} ± {row.mcse:.2g}"
            for row in numbers[numbers["note"] == published.UNLISTED].itertuples()
        ] + [
            f'{row.study}: "{row.claim}" does not hold{row.reading and f" with {row.reading}"}: '
            f"{row.condition} fails at {row.value:.5g}"
            for row in statements[statements["note"] == claims.UNEXPECTED].itertuples()
        ]


def if_present(compute: Callable[[], Result], partial: bool) -> Result | None:
    """The result of `compute`, or None when a summary that is known to be partial lacks the rows."""
    try:
        return compute()
    except NothingSelected:
        if partial:
            return None
        raise


def share_measures(study: LoadedStudy) -> set[str]:
    """The names under which the study reports shares of replications."""
    kinds = [name for name, kind in MEASURES.items() if kind.share]
    listed = (item for member in study.members for item in member.config.report.named_measures().items())
    return {name for name, entry in listed if entry.get("measure") in kinds}


def _numbers(
    study: LoadedStudy, ours: Callable[[Published, pd.DataFrame, str], list[pd.DataFrame]], partial: bool
) -> pd.DataFrame:
    """The verdicts on each published table.

    `ours(spec, their rows, table)` gives our number for each of their rows,
    with our readings and as printed.
    """
    tables = []
    for i, spec in enumerate(study.config.report.published):
        with study.source.located("report", "published", i):
            path = study.published_path(i)
            theirs = published.read_published(study, i)
            found, printed = ours(spec, theirs, path.stem)
            tables.append(published.judge(path.stem, theirs, spec, found, printed, share_measures(study)))
            if not partial and (tables[-1]["verdict"] == "not run").all():
                raise NothingSelected(
                    f"the study has no result for any row of {spec.file}, such as {tables[-1]['cell'].iloc[0]}"
                )
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=published.STUDY_COLUMNS)


def verdicts_of(study: LoadedStudy, summary: pd.DataFrame, partial: bool) -> Verdicts:
    """Judge the study's published numbers and claims on its summary, which may lack their rows if `partial`."""

    def aligned(spec: Published, theirs: pd.DataFrame, rows: pd.DataFrame | None) -> pd.DataFrame:
        selection = None if rows is None else if_present(lambda: select(rows, spec), partial)
        missing = pd.DataFrame(np.nan, index=theirs.index, columns=NUMBERS)
        return missing if selection is None else published.align(theirs, spec, selection)

    def ours(spec: Published, theirs: pd.DataFrame, table: str) -> list[pd.DataFrame]:
        found = aligned(spec, theirs, summary)
        return [found, aligned(spec, theirs, readings[report.as_printed]) if report.as_printed else found]

    def measured(claim: Claim, rows: pd.DataFrame | None) -> claims.Measured:
        return None if rows is None else if_present(lambda: claims.measure_claim(rows, claim), partial)

    report, statements = study.config.report, []
    if report.as_printed and report.as_printed not in report.readings:
        raise study.source.error(
            ("report", "as_printed"), f"unknown reading. {suggest(report.as_printed, report.readings)}"
        )
    with study.source.located("report", "readings"):
        readings = {
            reading: if_present(functools.partial(claims.under_reading, summary, stand_ins), partial)
            for reading, stand_ins in (report.readings or {"": {}}).items()
        }
    for i, claim in enumerate(report.claims):
        with study.source.located("report", "claims", i):
            statements += claims.judge_claim(
                study.name, claim, {key: measured(claim, rows) for key, rows in readings.items()}
            )
    return Verdicts(_numbers(study, ours, partial), pd.DataFrame(statements, columns=claims.COLUMNS))


def judged_again(study: LoadedStudy, stored: Verdicts) -> Verdicts:
    """New verdicts on stored values, for a study whose summary is too large to keep."""

    def ours(spec: Published, theirs: pd.DataFrame, table: str) -> list[pd.DataFrame]:
        rows = stored.numbers[stored.numbers["table"] == table].reset_index(drop=True).reindex(theirs.index)
        return [pd.DataFrame({key: rows[start + key] for key in NUMBERS}, dtype=float) for start in ("", "printed_")]

    statements, run = [], stored.claims[stored.claims["verdict"] != "not run"]
    for claim in study.config.report.claims:
        rows = run[run["claim"] == claims.tidy(claim.claim)].itertuples()
        values: dict[str, claims.Measured] = {row.reading: (row.value, row.mcse) for row in rows}
        statements += claims.judge_claim(study.name, claim, values or {"": None})
    verdicts = Verdicts(_numbers(study, ours, partial=True), pd.DataFrame(statements, columns=claims.COLUMNS))
    # The stored gaps were taken before the values were rounded for the file, so they stay unless they have really moved.
    gaps, before = (each.numbers["gap"].reindex(verdicts.numbers.index).astype(float) for each in (verdicts, stored))
    verdicts.numbers["gap"] = gaps.mask((gaps - before).abs() < 1e-4, before)
    return verdicts
