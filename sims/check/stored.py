"""`sims check`: stored results against the papers and the configs, and with `--fresh` against a new simulation."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from runners.store import Store
from sims.check.verdicts import Verdicts, judged_again, verdicts_of
from sims.config.loading import Study
from sims.errors import InputError, tell
from sims.folder import Folder, stacked
from sims.report.query import dimensions, text_of
from sims.running import Settings, with_parts
from sims.study.plan import code_digest, plan
from sims.study.simulation import simulate

#: The same seed gives the same draws everywhere, so only rounding differs, and the odd replication that it tips over a
#: threshold. This share of a Monte Carlo standard error allows for those.
DRIFT = 0.1


def made_from_other_config(study: Study, folder: Folder, strict: bool) -> list[str]:
    """Unless `strict`, a config may have changed in ways that leave the numbers alone."""
    digests = folder.manifest(study.name).get("digests")
    if digests is None:
        return [f"{study.name}: there are no stored results; run it"]
    if digests["numbers"] != study.numbers or (strict and digests["config"] != study.everything):
        return [
            f"{study.name}: the stored results were made from another config than {study.source.path.name}; run it again"
        ]
    return []


def check_stored(studies: Sequence[Study], folder: Folder) -> list[str]:
    """Judge the stored results again, write the verdicts, and return the problems."""
    problems = []
    for study in studies:
        if stale := made_from_other_config(study, folder, strict=False):
            problems += stale
        elif study.config.report.published or study.config.report.claims:
            summary = folder.read(study)
            stored = folder.verdicts(study.name)
            verdicts = judged_again(study, stored) if summary is None else verdicts_of(study, summary, study.modified)
            folder.write_verdicts(study.name, verdicts)
            # The tolerance for a number widens as replications fall; a claim's condition does not.
            problems += (replace(verdicts, claims=verdicts.claims[:0]) if study.reduced else verdicts).problems()
    return problems


def _drift(name: str, fresh: pd.DataFrame, stored: pd.DataFrame, keys: list[str]) -> list[str]:
    both = fresh.merge(stored, how="left", on=keys, suffixes=("", " stored"), indicator=True)
    allowed = DRIFT * both["mcse stored"].fillna(0) + 1e-8 * (1e-3 + both["value stored"].abs())
    same = pd.Series(True, index=both.index)
    for column in ("value", "mcse"):
        new, old = both[column].astype(float), both[f"{column} stored"].astype(float)
        same &= ((new - old).abs() <= allowed) | (new.isna() & old.isna())
    moved = both[~same | (both["_merge"] != "both")]
    if moved.empty:
        return []
    first = moved.iloc[0]
    where = ", ".join(f"{key}={text_of(first[key])}" for key in keys)
    return [
        f"{name}: {len(moved)} of {len(both)} values drift from the stored results, first at {where}: "
        f"{first['value']:.6g} ± {first['mcse']:.2g} now, {first['value stored']:.6g} ± {first['mcse stored']:.2g} stored"
    ]


def _verdict_drift(name: str, fresh: Verdicts, stored: Verdicts) -> list[str]:
    pairs = (fresh.numbers, stored.numbers, ["table", "row"]), (fresh.claims, stored.claims, ["claim"])
    return [
        line
        for new, old, keys in pairs
        if len(new)
        for line in _drift(name, new[new["verdict"] != "not run"], old, keys)
    ]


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
            problems += _drift(study.name, fresh, stored, dimensions(fresh))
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
        problems += verdicts.problems() + _verdict_drift(study.name, verdicts, folder.verdicts(study.name))
    return problems
