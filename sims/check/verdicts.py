"""A study's verdicts on its published numbers and claims."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from sims.check import claims, published
from sims.config.loading import Study
from sims.results.folder import Folder
from sims.results.query import NUMBERS, NothingSelected, select

Result = TypeVar("Result")


@dataclass(frozen=True)
class Verdicts:
    numbers: pd.DataFrame
    claims: pd.DataFrame

    @classmethod
    def read(cls, folder: Folder, *names: str) -> "Verdicts":
        def gathered(file: str, columns: list[str]) -> pd.DataFrame:
            paths = [path for name in names if (path := folder.results / name / file).is_file()]
            texts = {key: str for key in columns if key not in ("row", "value", "mcse", "reps")}
            frames = [pd.read_csv(path, dtype=texts).fillna(dict.fromkeys(texts, "")) for path in paths]
            return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=columns)

        return cls(gathered("check.csv", [*published.COLUMNS, "reps"]), gathered("claims.csv", claims.COLUMNS))

    def write(self, folder: Folder, name: str) -> None:
        for file, frame in (("check.csv", self.numbers), ("claims.csv", self.claims)):
            folder.write_csv(folder.results / name / file, frame if len(frame) else None, digits=10)

    def problems(self) -> list[str]:
        """The differences and failed claims that the study does not list."""
        numbers, statements = self.numbers, self.claims
        return [
            f"{row.table} row {row.row} ({row.cell}): published {row.published}, reproduced {row.value:.5g} ± {row.mcse:.2g}"
            for row in numbers[numbers["note"] == published.UNLISTED].itertuples()
        ] + [
            f'{row.study}: "{row.claim}" does not hold: {row.condition} fails at {row.value:.5g}'
            for row in statements[statements["note"] == claims.UNEXPECTED].itertuples()
        ]


def if_present(compute: Callable[[], Result], partial: bool) -> Result | None:
    """None when a summary that is known to be partial lacks the rows."""
    try:
        return compute()
    except NothingSelected:
        if partial:
            return None
        raise


def _assembled(numbers: list[pd.DataFrame], statements: list[dict[str, object]]) -> Verdicts:
    joined = pd.concat(numbers, ignore_index=True) if numbers else pd.DataFrame(columns=[*published.COLUMNS, "reps"])
    return Verdicts(joined, pd.DataFrame(statements, columns=claims.COLUMNS))


def verdicts_of(study: Study, summary: pd.DataFrame, partial: bool) -> Verdicts:
    numbers, statements = [], []
    for i, spec in enumerate(study.config.report.published):
        with study.source.located("report", "published", i):
            path = study.published_path(i)
            theirs = published.read_published(path)
            selection = if_present(lambda: select(summary, spec), partial)  # noqa: B023
            missing = pd.DataFrame(np.nan, index=theirs.index, columns=NUMBERS)
            ours = missing if selection is None else published.align(theirs, spec, selection)
            numbers.append(published.judge(path.stem, theirs, spec, ours))
            if not partial and len(absent := numbers[-1].query("verdict == 'not run'")):
                raise NothingSelected(
                    f"the study has no result for row {absent['row'].iloc[0]} ({absent['cell'].iloc[0]}) of {spec.file}"
                )
    for i, claim in enumerate(study.config.report.claims):
        with study.source.located("report", "claims", i):
            measured = if_present(lambda: claims.measure_claim(summary, claim), partial)  # noqa: B023
            statements.append(claims.judge_claim(study.name, claim, measured))
    return _assembled(numbers, statements)


def judged_again(study: Study, stored: Verdicts) -> Verdicts:
    """New verdicts on stored values, for a study whose summary is too large to keep."""
    numbers = []
    for i, spec in enumerate(study.config.report.published):
        path = study.published_path(i)
        theirs = published.read_published(path)
        ours = stored.numbers[stored.numbers["table"] == path.stem].reset_index(drop=True)
        with study.source.located("report", "published", i):
            numbers.append(published.judge(path.stem, theirs, spec, ours.reindex(theirs.index)[NUMBERS]))
    values = {row.claim: (row.value, row.mcse) for row in stored.claims.itertuples() if row.verdict != "not run"}
    report = study.config.report
    return _assembled(
        numbers, [claims.judge_claim(study.name, c, values.get(" ".join(c.claim.split()))) for c in report.claims]
    )
