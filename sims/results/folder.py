"""The output folder: where each result lives, and how it is written and read back."""

import errno
import hashlib
import json
import platform
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from filelock import FileLock, Timeout

import sims
from runners.files import atomic, seen_from, write_text
from runners.store import Store
from sims.config.loading import LoadedStudy
from sims.config.writing import as_yaml
from sims.errors import InputError, argument, tell
from sims.plugins import Plugins
from sims.results.csv import as_csv
from sims.results.ledger import Ledger, is_our_page
from sims.study.identity import library_version
from sims.study.probe import named_plugins
from sims.study.summary import FAILURE_COLUMNS, FOLD_COLUMN, Tables

FORMAT_VERSION = 1
MOST_CSV_ROWS, _EXCERPT_ROWS = 100_000, 10_000
#: What a study's folder may hold besides its tables, a replay and a dict's copy.
NUMBER_FILES = ("summary.parquet", "excerpt.parquet", "folds.parquet", "draws.parquet", "summary.csv", "failures.csv")
REPORT_FILES = ("check.csv", "claims.csv", "manifest.json", "page.json")


def table_files(names: Iterable[str]) -> list[str]:
    """The files of these tables."""
    return [f"{name}.{ending}" for name in names for ending in ("csv", "md", "tex")]


def figure_files(names: Iterable[str]) -> list[str]:
    """The files of these figures."""
    return [f"{name}.{ending}" for name in names for ending in ("png", "pdf")]


def _excerpt(study: LoadedStudy, summary: pd.DataFrame) -> pd.DataFrame | None:
    """Cells spread over the `regression` slice, with all their rows, if the summary may be too large to keep."""
    if len(summary) <= MOST_CSV_ROWS:
        return None
    for name, labels in study.regression_slice().grid.labels.items():
        summary = summary[summary[name].isin(labels)]
    cell = summary.groupby(list(study.grid.values), sort=False).ngroup()
    wanted = np.linspace(0, cell.max(), max(1, cell.nunique() * _EXCERPT_ROWS // max(len(summary), 1))).round()
    return summary[cell.isin(wanted)]


def _packed_folds(summary: pd.DataFrame) -> pd.DataFrame | None:
    """Each row's folds as half-precision bytes, beside its `mcse`, by which a file of another run is told."""
    if FOLD_COLUMN not in summary:
        return None
    packed = summary[FOLD_COLUMN].map(lambda folds: folds.astype("<f2").tobytes(), na_action="ignore")
    return pd.DataFrame({"mcse": summary["mcse"], "folds": packed})


def read_json(path: Path) -> dict[str, Any]:
    """The mapping in a JSON file. Empty if the file is absent, damaged or holds anything else."""
    with suppress(OSError, ValueError):
        found = json.loads(path.read_text(encoding="utf-8"))
        return found if isinstance(found, dict) else {}
    return {}


def write_json(path: Path, data: Any, indent: int | None = 1) -> None:
    """Write the data as JSON, so that the file is either whole or untouched."""
    write_text(path, json.dumps(data, indent=indent, ensure_ascii=False, default=str) + "\n")


class Folder:
    """An output folder: `results/`, which also holds the store of checkpoints, and `figures/`."""

    def __init__(self, root: Path) -> None:
        self.root, self.results, self.figures = root, root / "results", root / "figures"
        self._cache = self.results / ".store"
        self.store, self.ledger = Store(self._cache), Ledger(self._written_before_ledgers)

    def _written_before_ledgers(self, folder: Path) -> list[str]:
        """The files that a study's manifest and page account for, in its results or its figures."""
        if folder == self.figures:
            return figure_files(["papers.gaps", "gallery.gaps"]) if is_our_page(self.results / "report.html") else []
        name = folder.name
        if not (manifest := self.manifest(name)):
            return []
        page, report = self.page(name), manifest["config"].get("report") or {}
        if folder.parent == self.figures:
            return figure_files(page.get("figures", ()))
        needs = {"draws.parquet": "keep_draws", "check.csv": "published", "claims.csv": "claims"}
        numbers = [file for file in NUMBER_FILES + REPORT_FILES if file not in needs or report.get(needs[file])]
        copy = [] if self.holds_results_of_a_file(name) else [self.copy_of(name).name]
        return [*numbers, *table_files(page.get("tables", ())), "replay.csv", *copy]

    def claimed(self, path: Path) -> Path:
        """The path, once it is listed as ours. A user's own file there is refused."""
        self.ledger.claim(path.parent, [path.name])
        return path

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the folder's lock, so that there is one writer at a time. The system frees it when its holder dies."""
        try:
            self._cache.mkdir(parents=True, exist_ok=True)
            for folder in filter(Path.exists, (self._cache, self.results, self.figures)):
                # Not by `tempfile`, which on Windows tries without end where it may not write.
                (trial := folder / f".{uuid.uuid4().hex}").touch()
                trial.unlink()
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise
            raise InputError(
                f"{argument('out', str(self.root))}: cannot write there ({error.strerror}); name a writable folder"
            ) from None
        lock = FileLock(self._cache / "lock")
        try:
            held = lock.acquire(timeout=0)
        except Timeout:
            tell(f"Another run is using {self.results}; waiting for it to finish.")
            held = lock.acquire()
        with held:
            yield

    def names(self) -> list[str]:
        """The names of the studies that have results here, sorted."""
        found = sorted(path.parent.name for path in self.results.glob("*/manifest.json"))
        return [name for name in found if self.manifest(name)]

    def manifest(self, name: str) -> dict[str, Any]:
        """The record of how a study's results were made. Empty if there is none, or if it is another tool's."""
        path = self.results / name / "manifest.json"
        manifest = read_json(path)
        made_by = manifest.get("versions")
        if not (
            isinstance(made_by, dict)
            and "averaging-sims" in made_by
            and isinstance(manifest.get("format_version"), int)
        ):
            return {}
        if manifest["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{path}: these results come from a newer averaging-sims; upgrade it, or use another {argument('out')}"
            )
        return manifest

    def failures(self, name: str) -> pd.DataFrame | None:
        """The study's failures.csv, or None if it is absent or damaged."""
        path = self.results / name / "failures.csv"
        try:
            return pd.read_csv(path, dtype={"estimator": str, "count": int}, keep_default_na=False)[FAILURE_COLUMNS]
        except FileNotFoundError:
            return None
        except (ValueError, KeyError):
            tell(f"warning: {path} is damaged, so the report lacks these failures; run {name} again to rewrite it")
            return None

    def page(self, name: str) -> dict[str, Any]:
        """The study's page.json: what the report shows of its tables and figures. Empty if there is none."""
        return read_json(self.results / name / "page.json")

    def copy_of(self, name: str) -> Path:
        """Where a study that has no file is written, beside its results."""
        return self.results / name / f"{name}.yaml"

    def holds_results_of_a_file(self, name: str) -> bool:
        """Whether there are results of this name, and they are not those of a dict."""
        manifest = self.manifest(name)
        return bool(manifest) and manifest["file"] != seen_from(self.root, self.copy_of(name))

    def write_manifest(self, study: LoadedStudy, plugins: Plugins | None = None) -> None:
        """Write the study's manifest.json, and a dict's copy. Redrawing keeps the versions and plug-ins behind the numbers."""
        if not study.source.has_file:
            write_text(self.claimed(self.copy_of(study.name)), as_yaml(study.source.as_written))
        earlier = self.manifest(study.name)
        made_by = earlier.get("versions") if earlier.get("digests", {}).get("numbers") == study.numbers_digest else None
        libraries = {name: library_version(name) for name in ("numpy", "scipy", "numba", "pandas")}
        manifest = {
            "format_version": FORMAT_VERSION,
            "file": None if study.shipped else seen_from(self.root, study.source.path),
            "overrides": study.overrides,
            "full_size": not study.reduced,
            "seed": None if study.parts else study.config.seed,
            "replications": None if study.parts else study.config.replications,
            "digests": {"numbers": study.numbers_digest, "config": study.config_digest},
            "versions": made_by
            or {"averaging-sims": sims.__version__, "python": platform.python_version(), **libraries},
            "config": study.source.data,
        }
        named = named_plugins(study, plugins or {}).values()
        files = {seen_from(self.root, path): each for plugin in named for path, each in plugin.file_digests().items()}
        if used := earlier.get("plugins") if plugins is None else files:
            manifest["plugins"] = used
        write_json(self.claimed(self.results / study.name / "manifest.json"), manifest)

    def write_tables(self, study: LoadedStudy, tables: Tables, replays: list[str], plugins: Plugins) -> None:
        """Write the study's summary, its kept draws, and its failures with the commands that replay them.

        The manifest goes first and comes back last, so that it never describes other numbers than those beside it.
        """
        folder, summary, failures = self.results / study.name, tables.summary, tables.failures.assign(replay=replays)
        self.ledger.claim(self.figures / study.name, [])  # while the manifest still vouches for older figures
        self.ledger.remove(folder, ["manifest.json"])
        for name, frame in (
            ("summary", summary),
            ("excerpt", _excerpt(study, summary)),
            ("folds", _packed_folds(tables.with_folds)),
            ("draws", tables.draws),
        ):
            if frame is None:
                self.ledger.remove(folder, [f"{name}.parquet"])
            else:
                with atomic(self.claimed(folder / f"{name}.parquet")) as temporary:
                    frame.to_parquet(temporary, index=False, compression="zstd", write_page_checksum=True)
        self.write_csv(folder / "summary.csv", summary if len(summary) <= MOST_CSV_ROWS else None)
        self.write_csv(folder / "failures.csv", failures if len(failures) else None)
        self.write_manifest(study, plugins)

    def write_csv(self, path: Path, frame: pd.DataFrame | None, digits: int | None = None) -> None:
        """Write the frame as CSV, with so many significant `digits`. None in its place removes the file."""
        if frame is None:
            self.ledger.remove(path.parent, [path.name])
        else:
            write_text(self.claimed(path), as_csv(frame, digits))

    def _parquet(self, study: LoadedStudy, kind: str) -> pd.DataFrame | None:
        path = self.results / study.name / f"{kind}.parquet"
        try:
            return pd.read_parquet(path, page_checksum_verification=True) if path.is_file() else None
        except (OSError, ValueError):
            raise InputError(f"{path}: the file is damaged; run the study again to rewrite it") from None

    def read(self, study: LoadedStudy, kind: str = "summary") -> pd.DataFrame | None:
        """The summary, its excerpt or the draws, if they are stored."""
        members = [each for each in study.members if kind != "draws" or each.config.report.keep_draws]
        frames = {each.name: self._parquet(each, kind) for each in members}
        return None if any(frame is None for frame in frames.values()) else stacked(study, frames)

    def with_folds(self, study: LoadedStudy) -> pd.DataFrame | None:
        """The summary for selections: with its folds, where those are stored."""
        frames = {}
        for member in study.members:
            summary, stored = self._parquet(member, "summary"), self._parquet(member, "folds")
            if summary is None:
                return None
            if stored is not None and "folds" in stored and stored["mcse"].equals(summary["mcse"]):
                summary[FOLD_COLUMN] = stored["folds"].map(partial(np.frombuffer, dtype="<f2"), na_action="ignore")
            frames[member.name] = summary
        return stacked(study, frames)

    def _stamp(self, name: str, stage: str, key: str) -> tuple[Path, dict[str, str]]:
        patterns = ("*.parquet", "summary.csv", "failures.csv") if stage == "numbers" else ("[!.]*",)
        paths = sorted(
            path for folder in (self.results, self.figures) for each in patterns for path in (folder / name).glob(each)
        )
        files = hashlib.sha256(b"".join(hashlib.sha256(path.read_bytes()).digest() for path in paths)).hexdigest()
        return self._cache / f"{name}.{stage}.json", {"key": key, "files": files}

    def stamp(self, name: str, stage: str, key: str) -> None:
        """Note that the files of a `stage`, "numbers" or "report", were made from the inputs with the digest `key`.

        Stamps live in the store, not in git, so a fresh clone simulates everything for itself.
        """
        write_json(*self._stamp(name, stage, key))

    def is_current(self, name: str, stage: str, key: str) -> bool:
        """Whether the stage was last stamped with this key, and its files have not changed since."""
        path, stamp = self._stamp(name, stage, key)
        return read_json(path) == stamp


def stacked(study: LoadedStudy, frames: Mapping[str, pd.DataFrame | None]) -> pd.DataFrame | None:
    """The study's rows from its members' frames, by name. Those of parts are led by the axis that tells them apart."""
    if not study.config.parts:
        return frames.get(study.name)
    axis = study.config.parts.axis
    found = {label: frame for label, part in study.parts.items() if (frame := frames.get(part.name)) is not None}
    labelled = [frame.assign(**{axis: label})[[axis, *frame.columns]] for label, frame in found.items()]
    return pd.concat(labelled, ignore_index=True) if labelled else None
