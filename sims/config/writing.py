"""A study as the text of a YAML file, for any folder."""

import sys
from copy import deepcopy
from pathlib import Path
from typing import Any

import yaml

from runners.files import seen_from
from sims.config.frames import FRAME, frame_in
from sims.config.loading import LoadedStudy, study_from
from sims.config.reader import MOST_BYTES, TEXT_KEYS, read_yaml
from sims.config.source import Source, by_name, extended, locate
from sims.errors import InputError


def _scalar(value: Any) -> yaml.ScalarNode:
    """A YAML scalar. Text is quoted wherever the reader would take it for something else."""
    style = None
    if isinstance(value, str):
        text = value
        if not _reads_as_text(value):
            style = '"'
    elif value is None or isinstance(value, bool):
        text = "null" if value is None else str(value).lower()
    else:
        text = repr(value).replace("inf", "1e999")
    return yaml.ScalarNode(yaml.resolver.BaseResolver.DEFAULT_SCALAR_TAG, text, style=style)


def _reads_as_text(text: str) -> bool:
    try:
        return text.isprintable() and not text.startswith(("[", "{")) and read_yaml(text, "")[0] == text
    except InputError:
        return False


def _fits_one_line(value: Any) -> bool:
    """Whether the value can stand between [ and ], where the reader joins text with an open bracket to the next item."""
    if isinstance(value, list):
        return all(map(_fits_one_line, value))
    return value.count("(") <= value.count(")") if isinstance(value, str) else not isinstance(value, dict)


def _node(value: Any) -> yaml.Node:
    tags = yaml.resolver.BaseResolver
    if isinstance(value, list):
        return yaml.SequenceNode(tags.DEFAULT_SEQUENCE_TAG, list(map(_node, value)), flow_style=_fits_one_line(value))
    if not isinstance(value, dict):
        return _scalar(value)
    pairs = []
    for key, item in value.items():
        # Under these keys the word null would be text.
        is_blank = item is None and key in TEXT_KEYS
        pairs.append((_scalar(key), yaml.ScalarNode(tags.DEFAULT_SCALAR_TAG, "") if is_blank else _node(item)))
    return yaml.MappingNode(tags.DEFAULT_MAPPING_TAG, pairs, flow_style=False)


def as_yaml(data: dict[str, Any]) -> str:
    """Text that `read_yaml` reads back as these data. The base dumper knows no types, and so writes no tags."""
    return str(yaml.serialize(_node(data), Dumper=yaml.BaseDumper, allow_unicode=True, width=sys.maxsize))


def _study_seen_from(path: Path, study: Path) -> str:
    """How a file at `path` names another study: a shipped one by its name, unless a file beside it takes that."""
    name = study.stem
    is_shipped = name in by_name() and by_name()[name] == study.resolve()
    is_hidden = path.stem == name or any((path.parent / each).is_file() for each in (name, f"{name}.yaml"))
    return name if is_shipped and not is_hidden else seen_from(path.parent, study)


def _data_for(path: Path, source: Source) -> dict[str, Any]:
    """The study's own data, with every file that they name as it is seen from `path`."""
    data, home = deepcopy(source.as_written), source.path.parent
    if "extends" in data:
        data["extends"] = _study_seen_from(path, locate(str(data["extends"]), home))
    parts = (data.get("parts") or {}).get("studies", {})
    for label, file in parts.items():
        parts[label] = _study_seen_from(path, locate(str(file), home))
    rows = (data.get("dgp") or {}).get("data") or {}
    if "file" in rows and not str(rows["file"]).startswith(FRAME):
        rows["file"] = seen_from(path.parent, home / str(rows["file"]))
    published = (data.get("report") or {}).get("published") or []
    for entry in published if isinstance(published, list) else [published]:
        entry["file"] = seen_from(path.parent, home / str(entry["file"]))
    return data


def moved(study: LoadedStudy, path: Path) -> LoadedStudy:
    """A study without overrides, as a file at `path` would give it. Its folder must exist; nothing is written.

    The text is read back, so that no file is written that gives other numbers.
    """
    text = as_yaml(_data_for(path, study.source))
    if len(text.encode()) > MOST_BYTES:
        raise InputError(f"{path}: the study is over the limit of {MOST_BYTES:,} bytes for a file; use expressions")
    written = read_yaml(text, str(path))[0]
    if frame := frame_in(study.source.as_written):
        written["dgp"]["data"]["file"] = frame
    again = study_from(extended(path, written, children=(path.resolve(),)))
    if any(part.source.path.resolve() == path.resolve() for part in again.parts.values()):
        raise InputError(f"{path} is one of the study's parts; choose another name")
    if again.numbers_digest != study.numbers_digest:
        raise InputError(
            f"{path} would give other numbers, because a file that the study builds on has changed since it was "
            "read; make the Study again"
        )
    return again
