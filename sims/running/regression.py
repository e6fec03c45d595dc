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


def _as_run(study: LoadedStudy, folder: Folder) -> LoadedStudy:
    """The study with the defaults of the release that stored its results."""
    source = replace(study.source, data=config_as_run(folder.manifest(study.name) | {"config": study.source.data}))
    return replace(study, source=source, config=checked(source)[0])


def _with_slice(stored: pd.DataFrame, fresh: pd.DataFrame) -> pd.DataFrame:
    """The stored summary with the fresh rows in place of its own.

    It keeps the stored order, because among cells that tie for an extreme the first gives the standard error.
    """
    keys = dimensions(fresh)
    order = pd.concat([stored, fresh])[keys].drop_duplicates()
    return order.merge(pd.concat([fresh, stored]).drop_duplicates(keys), "left", keys)


def _fresh_verdicts(study: LoadedStudy, summary: pd.DataFrame, sliced: Sequence[LoadedStudy]) -> Verdicts:
    """The verdicts that a summary decides, which has only the slices of the members in `sliced`."""
    verdicts = verdicts_of(study, summary, bool(sliced) or study.modified)
    for table, rows in verdicts.numbers.groupby("table"):
        if (rows["verdict"] == "not run").all():
            raise InputError(f"{study.source.path}: the `regression` slices hold no number of {table}; widen them")
    decided = [tidy(claim.claim) for claim in study.config.report.claims if _decided_by(claim, sliced)]
    return Verdicts(verdicts.numbers, verdicts.claims[verdicts.claims["claim"].isin(decided)])


def check_fresh(requested: Sequence[LoadedStudy], folder: Folder, settings: Settings) -> tuple[list[str], int]:
    """Simulate a slice of each study again. Returns where it disagrees with what is stored, and how many values were compared.

    The slice replaces its rows in the stored summary, and every number and claim is judged on the result.
    Where only an excerpt of the summary is stored, those that the slice alone decides are. Nothing is written.
    """
    studies = with_parts(requested)
    if problems := [line for study in studies for line in made_from_other_config(study, folder, strict=True)]:
        return problems, 0
    slices = [_as_run(study, folder).regression_slice() for study in studies if not study.parts]
    plans = {study: plan(study, settings.plugins) for study in slices}
    summaries, only_sliced, compared = {}, set(), 0
    for study, tables, _ in simulate(plans, Store(None), settings.backend, settings.progress):
        stored = folder.with_folds(study)
        # Folds count only if the stored verdicts were reached with them.
        fresh = tables.with_folds if stored is not None and FOLD_COLUMN in stored else tables.summary
        keys = dimensions(fresh)
        summaries[study.name] = fresh if stored is None else _with_slice(stored, fresh)
        if stored is None:
            only_sliced.add(study.name)
            stored = folder.read(study, "excerpt")
            fresh = fresh[:0] if stored is None else fresh.merge(stored[keys], on=keys)
        cells, values = counted(study.grid.size, "cell"), counted(len(fresh), "value")
        tell(f"{study.name}: simulated {cells} afresh, and compared {values}")
        compared += len(fresh)
        if len(fresh):
            problems += drift(study.name, fresh, stored, keys)
        else:
            problems.append(f"{study.name}: no stored value of its slice was found, so nothing was compared; run it")
    for study in studies:
        sliced = [member for member in study.members if member.name in only_sliced]
        verdicts = _fresh_verdicts(study, stacked(study, summaries), sliced)
        compared += verdicts.compared
        problems += verdicts.problems() + verdict_drift(study.name, verdicts, Verdicts.read(folder, study.name))
    return problems, compared


def _decided_by(claim: Claim, parts: Sequence[LoadedStudy]) -> bool:
    """Whether the claim pins every axis that the parts' slices cut, to values that the slices hold."""
    cuts = [(axis, values) for part in parts for axis, values in (part.config.regression or {}).items()]
    return all(axis in claim.where and np.isin(claim.where[axis], values).all() for axis, values in cuts)
