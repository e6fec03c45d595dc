"""`sims check --fresh`: a slice of each study, simulated again and compared with what is stored."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from runners.store import Store
from sims.check.drift import drift, verdict_drift
from sims.check.stored import made_from_other_config
from sims.check.verdicts import Verdicts, verdicts_of
from sims.config.loading import Study
from sims.errors import InputError, tell
from sims.results.folder import Folder, stacked
from sims.results.query import dimensions
from sims.running.simulation import simulate
from sims.running.studies import Settings, with_parts
from sims.study.plan import code_digest, plan


def check_fresh(requested: Sequence[Study], folder: Folder, settings: Settings) -> list[str]:
    """Simulate each study's `regression` slice at full size, with no store, and return the problems. Writes nothing.

    The slice replaces its rows in the stored summary, and every number and claim is judged on the result. Where no
    summary is stored, those that the slice alone decides are.
    """
    studies = with_parts(requested)
    if stale := [line for study in studies for line in made_from_other_config(study, folder, strict=True)]:
        return stale
    sliced = [
        study.with_overrides({f"grid.{axis}": values for axis, values in (study.config.regression or {}).items()})
        for study in studies
        if not study.parts
    ]
    plans = {study: plan(study, settings.plugins) for study in sliced}
    problems, summaries, partial = [], {}, set()
    for study, tables, _ in simulate(
        plans, code_digest(settings.plugins), Store(None), settings.backend, settings.progress
    ):
        fresh, stored = tables.summary, folder.read(study)
        tell(f"{study.name}: simulated {study.grid.size:,} cells afresh")
        if stored is None:
            summaries[study.name] = fresh
            partial.add(study.name)
        else:
            problems += drift(study.name, fresh, stored, dimensions(fresh))
            summaries[study.name] = pd.concat([fresh, stored]).drop_duplicates(dimensions(fresh))
    for study in studies:
        parts = [part for part in study.members if part.name in partial]
        verdicts = verdicts_of(study, stacked(study, summaries), bool(parts) or study.modified)
        axes = {axis for part in parts for axis in part.config.regression or ()}
        decided = np.array([axes <= set(claim.where) for claim in study.config.report.claims], dtype=bool)
        verdicts = Verdicts(verdicts.numbers, verdicts.claims[decided])
        for table, rows in verdicts.numbers.groupby("table"):
            if (rows["verdict"] == "not run").all():
                raise InputError(f"{study.source.path}: the `regression` slices hold no number of {table}; widen them")
        problems += verdicts.problems() + verdict_drift(study.name, verdicts, Verdicts.read(folder, study.name))
    return problems
