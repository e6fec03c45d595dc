"""What the user is told of failed replications, and how to see one again."""

import json
import shlex
import subprocess
import sys

from estimators.numerics.search import ON_EDGE
from sims.config.loading import LoadedStudy
from sims.errors import as_typed, counted, tell
from sims.results.folder import Folder
from sims.study.summary import Tables


def replay_line(study: LoadedStudy, cell: str, replication: int, plugin_files: list[str]) -> str:
    """The `sims replay` command for one replication. It is empty for a limit experiment, which has no samples."""
    if study.config.limit:
        return ""
    words = ["sims", "replay", study.name_or_file, "--cell", cell, "--rep", str(replication)]
    words += [word for key, value in study.overrides.items() for word in ("--set", f"{key}={json.dumps(value)}")]
    words += [word for file in plugin_files for word in ("--plugin", file)]
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)


def _sample_call(study: LoadedStudy, cell: str, replication: int, plugin_files: list[str]) -> str:
    """The Python that gives the data of one replication."""
    maker = f"sims.Study({study.name_or_file!r})" if study.source.has_file else "sims.Study(study)"
    overrides = {key: value for key, value in study.overrides.items() if key != "replications"}
    given = {"cell": cell, "rep": int(replication), "overrides": overrides, "plugins": plugin_files}
    return f"{maker}.sample({', '.join(f'{name}={value!r}' for name, value in given.items() if value)})"


def report_failures(study: LoadedStudy, tables: Tables, plugin_files: list[str]) -> None:
    """Tell the user of failures and warnings, with a command to replay one, and of cells with no value."""
    failures = tables.failures
    if (tables.summary["measure"] == "edge_share").any():
        # A study that measures them expects such estimates.
        failures = failures[failures["message"] != ON_EDGE]
    for kind, rows in failures.groupby("kind"):
        causes = rows[~rows["message"].str.endswith("` failed")]
        first = rows.loc[(causes if len(causes) else rows)["count"].idxmax()]
        which = study, first["cell"], first["first_replication"], plugin_files
        command = "" if study.config.limit else as_typed(replay_line(*which), _sample_call(*which))
        tell(
            f"{study.name}: {counted(rows['count'].sum(), kind)} in {counted(rows['cell'].nunique(), 'cell')}, most often of "
            f"`{first['estimator']}`: {first['message']}" + (command and f"\n  See one with: {command}")
        )
    empty = tables.summary[tables.summary["reps"] == 0]
    for estimator, rows in empty.groupby("estimator", sort=False):
        cells = len(rows[list(study.grid.values)].drop_duplicates()) if study.grid.values else 1
        where = counted(cells, "cell")
        measures = ", ".join(rows["measure"].unique())
        tell(f"warning: {study.name}: `{estimator}` has no value of {measures} in {where}, as no replication gave one")


def never_estimated(study: LoadedStudy, folder: Folder) -> list[str]:
    """The estimators that have no value in any replication of any cell of the stored results."""
    summary = folder.read(study) if (folder.results / study.name / "failures.csv").is_file() else None
    most = {} if summary is None else summary.groupby("estimator", sort=False)["reps"].max()
    return [str(name) for name, count in most.items() if not count]
