"""The study behind stored results, as it was when it was run."""

from dataclasses import replace
from pathlib import Path

import sims
from sims.config.loading import LoadedStudy, checked, load_study, with_overrides
from sims.config.source import SHIPPED, Source, by_name, read_source
from sims.errors import InputError, argument
from sims.results.folder import Folder


def file_of(name: str, folder: Folder) -> Path:
    """The file of the study whose results are stored under this name."""
    if not (manifest := folder.manifest(name)):
        raise InputError(f"{folder.results} has no results of `{name}`; run the study first, or give {argument('out')}")
    path = by_name().get(name, SHIPPED / f"{name}.yaml") if manifest["file"] is None else folder.root / manifest["file"]
    if not path.is_file():
        raise InputError(
            f"{path}, which made {folder.results / name}, is gone; name its new place, or remove that folder"
        )
    return path


def with_stored_overrides(study: LoadedStudy, folder: Folder) -> LoadedStudy:
    """A study that has no overrides yet, with those that it and its parts were last run with."""
    overrides = folder.manifest(study.name).get("overrides", {})
    if not study.parts:
        return with_overrides(study, overrides)
    parts = {label: with_stored_overrides(part, folder) for label, part in study.parts.items()}
    return replace(study, overrides=overrides).with_parts(parts)


def is_shipped_by_other_release(name: str, folder: Folder) -> bool:
    """Whether there are stored results of this name, of a study that another release shipped."""
    manifest = folder.manifest(name)
    return bool(manifest) and manifest["file"] is None and manifest["versions"]["averaging-sims"] != sims.__version__


def stored_study(name: str, folder: Folder) -> LoadedStudy:
    """The study whose results are stored under this name, with the overrides that it was run with.

    One that another release shipped comes from the config in its manifest, because its file may have changed since.
    """
    path, manifest = file_of(name, folder), folder.manifest(name)
    if not is_shipped_by_other_release(name, folder):
        return with_stored_overrides(load_study(path), folder)
    emptied = frozenset(tuple(key.split(".")) for key, value in manifest["overrides"].items() if value is None)
    source = Source(path, manifest["config"], {}, read_source(path).grid_names, emptied=emptied)
    config, grid = checked(source)
    files = config.parts.studies if config.parts else {}
    parts = {label: stored_study(Path(file).stem, folder) for label, file in files.items()}
    return LoadedStudy(source, config, grid, manifest["overrides"], not manifest["full_size"], parts)
