"""Stored results, read back only for the study that made them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

import sims
from dgp.errors import suggest
from sims.check.stored import made_from_other_config
from sims.config.loading import LoadedStudy, with_overrides
from sims.errors import InputError, tell
from sims.results.as_run import file_of, is_shipped_by_other_release, stored_study, with_stored_overrides
from sims.results.earlier import earlier_defaults_in_words
from sims.results.folder import Folder
from sims.running.results import StudyResults
from sims.running.studies import with_parts
from sims.study.summary import FAILURE_COLUMNS, Tables


def stored_tables(member: LoadedStudy, folder: Folder) -> Tables:
    """What the folder holds of a study without parts, whichever config made it."""
    summary, failures = folder.with_folds(member), folder.failures(member.name)
    if summary is None:
        raise InputError(f"{folder.results / member.name} lacks summary.parquet; run the study again to write it")
    if failures is None:
        failures = pd.DataFrame(columns=FAILURE_COLUMNS)
    return Tables(summary, failures, folder.read(member, "draws"))


def _as_it_was_run(study: LoadedStudy, folder: Folder) -> LoadedStudy:
    """The study with the overrides of its stored results; or, if an earlier release shipped it, as it was then."""
    try:
        now = with_stored_overrides(study, folder)
    except InputError:
        # The overrides no longer fit, so the study has changed, as its digest will show.
        now = study
    if study.shipped and is_shipped_by_other_release(study.name, folder):
        then = stored_study(study.name, folder)
        if then.numbers_digest != now.numbers_digest:
            tell(
                f"warning: {study.name}: the shipped study has changed; these are results of the config in manifest.json"
            )
        return then
    if study.parts:
        return study.with_parts({label: _as_it_was_run(part, folder) for label, part in study.parts.items()})
    return now


def _as_it_was_spelt(member: LoadedStudy, manifest: Mapping[str, Any]) -> LoadedStudy:
    """The study with the manifest's spelling of its measures, which the digests take in, if those are the same ones."""
    then = with_overrides(member, {"report.measures": (manifest["config"].get("report") or {}).get("measures") or []})
    return then if then.config.report.named_measures() == member.config.report.named_measures() else member


def _checked_tables(member: LoadedStudy, folder: Folder) -> Tables:
    """The stored tables, if this very config made them."""
    name, manifest = member.name, folder.manifest(member.name)
    if not manifest:
        others = f" {suggest(name, folder.names())}" if folder.names() else ""
        raise InputError(
            f"{folder.results} has no results of `{name}`; run it with `out`, or give another `out`.{others}"
        )
    if made_from_other_config(_as_it_was_spelt(member, manifest), folder, strict=False):
        raise InputError(
            f"the results in {folder.results / name} were made from another version of the study or of a plug-in, "
            "as their manifest.json shows; run it again with `out`, which simulates only what has changed"
        )
    tables = stored_tables(member, folder)
    if folder.manifest(name) != manifest:
        raise InputError(f"a run is rewriting {folder.results / name}; load the results when it has finished")
    if member.overrides:
        tell(f"{name}: these results were run with the overrides {member.overrides}")
    if (version := manifest["versions"]["averaging-sims"]) != sims.__version__:
        earlier = "; ".join(earlier_defaults_in_words(manifest))
        tell(
            f"{name}: these results were made by averaging-sims {version}"
            + (earlier and f", whose defaults were {earlier}")
        )
    return tables


def stored_results(study: LoadedStudy, folder: Folder) -> StudyResults:
    """The stored results of a study that has no overrides yet. It takes no lock, so the folder may be read-only."""
    as_run = _as_it_was_run(study, folder)
    return StudyResults(as_run, {member.name: _checked_tables(member, folder) for member in with_parts(as_run.members)})


def file_behind(name: str, folder: Folder) -> Path | None:
    """The study's file, if `name` is no file itself but that of stored results which a user's file made."""
    is_file = any(Path(each).is_file() for each in (name, f"{name}.yaml"))
    if is_file or name not in folder.names() or folder.manifest(name)["file"] is None:
        return None
    return file_of(name, folder)
