"""`sims check --fresh`: a slice of each study, simulated again and compared with what is stored."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from runners.store import Store
from sims.check.claims import tidy
from sims.check.drift import drift, verdict_drift
from sims.check.stored import made_from_other_config
from sims.check.verdicts import Verdicts, verdicts_of
from sims.config.loading import LoadedStudy, checked
from sims.config.schema import Claim
from sims.errors import InputError, counted, tell
from sims.results.earlier import config_as_run
from sims.results.folder import Folder, stacked
from sims.results.query import dimensions
from sims.running.simulation import simulate
from sims.running.studies import Settings, with_parts
from sims.study.plan import plan
from sims.study.summary import FOLD_COLUMN


class Regression:
    """Simulates a slice of each study again, and lists in `problems` where it disagrees with what is stored.

    The slice replaces its rows in the stored summary, and every number and claim is judged on the result.
    Where only an excerpt of the summary is stored, those that the slice alone decides are. Nothing is written.
    """

    def __init__(self, requested: Sequence[LoadedStudy], folder: Folder, settings: Settings) -> None:
        self._folder, studies = folder, with_parts(requested)
        self._summaries, self._partial = dict[str, pd.DataFrame](), set[str]()
        self.compared = 0
        self.problems = [line for study in studies for line in made_from_other_config(study, folder, strict=True)]
        if self.problems:
            return
        slices = [self._as_run(study).regression_slice() for study in studies if not study.parts]
        plans = {study: plan(study, settings.plugins) for study in slices}
        for study, tables, _ in simulate(plans, Store(None), settings.backend, settings.progress):
            self._compare_summary(study, tables.with_folds)
        for study in studies:
            self._compare_verdicts(study)

    def _as_run(self, study: LoadedStudy) -> LoadedStudy:
        """With the defaults of the release that stored its results."""
        source = replace(
            study.source, data=config_as_run(self._folder.manifest(study.name) | {"config": study.source.data})
        )
        return replace(study, source=source, config=checked(source)[0])

    def _compare_summary(self, study: LoadedStudy, fresh: pd.DataFrame) -> None:
        keys, stored = dimensions(fresh), self._folder.with_folds(study)
        if stored is None or FOLD_COLUMN not in stored:
            # The stored verdicts were reached without them.
            fresh = fresh.drop(columns=FOLD_COLUMN, errors="ignore")
        if stored is None:
            self._summaries[study.name] = fresh
            self._partial.add(study.name)
            stored = self._folder.read(study, "excerpt")
            fresh = fresh[:0] if stored is None else fresh.merge(stored[keys], on=keys)
        else:
            # In the stored order, because among cells that tie for an extreme the first gives the standard error.
            order = pd.concat([stored, fresh])[keys].drop_duplicates()
            self._summaries[study.name] = order.merge(pd.concat([fresh, stored]).drop_duplicates(keys), "left", keys)
        cells, values = counted(study.grid.size, "cell"), counted(len(fresh), "value")
        tell(f"{study.name}: simulated {cells} afresh, and compared {values}")
        self.compared += len(fresh)
        if len(fresh):
            self.problems += drift(study.name, fresh, stored, keys)
        else:
            self.problems.append(
                f"{study.name}: no stored value of its slice was found, so nothing was compared; run it"
            )

    def _compare_verdicts(self, study: LoadedStudy) -> None:
        parts = [part for part in study.members if part.name in self._partial]
        verdicts = verdicts_of(study, stacked(study, self._summaries), bool(parts) or study.modified)
        decided = [tidy(claim.claim) for claim in study.config.report.claims if _decided_by(claim, parts)]
        verdicts = Verdicts(verdicts.numbers, verdicts.claims[verdicts.claims["claim"].isin(decided)])
        for table, rows in verdicts.numbers.groupby("table"):
            if (rows["verdict"] == "not run").all():
                raise InputError(f"{study.source.path}: the `regression` slices hold no number of {table}; widen them")
        self.compared += verdicts.compared
        self.problems += verdicts.problems() + verdict_drift(
            study.name, verdicts, Verdicts.read(self._folder, study.name)
        )


def _decided_by(claim: Claim, parts: Sequence[LoadedStudy]) -> bool:
    """Whether the claim pins every axis that the parts' slices cut, to values that the slices hold."""
    cuts = [(axis, values) for part in parts for axis, values in (part.config.regression or {}).items()]
    return all(axis in claim.where and np.isin(claim.where[axis], values).all() for axis, values in cuts)
