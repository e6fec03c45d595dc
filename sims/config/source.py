"""A study's data after `extends` and overrides, with the file and line of everything in it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dgp.errors import DesignError, Place, suggest
from sims.config.reader import MOST_BYTES, Marks, read_yaml
from sims.errors import InputError
from sims.text import read_text

MOST_EXTENDS = 10
_PACKAGE = Path(__file__).resolve().parent.parent
#: A wheel carries the configs inside the package; a checkout keeps them beside it.
SHIPPED = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"
GALLERY = SHIPPED / "gallery"

#: `extends` merges these mappings key by key. Anything else is replaced whole.
_MERGED = {(), ("grid",), ("dgp",), ("model",), ("estimators",), ("report",), ("limit",), ("limit", "parameters")}
_MERGED |= {("dgp", part) for part in ("parameters", "draws", "equations")}
_MERGED |= {("model", part) for part in ("coefficients", "equations")}
_MERGED |= {("report", part) for part in ("labels", "tables", "figures")}


def shipped() -> list[Path]:
    """The studies of the five papers and the race."""
    return sorted(SHIPPED.glob("*.yaml"))


def gallery() -> list[Path]:
    """The files of the gallery's designs."""
    return sorted(GALLERY.glob("*.yaml"))


def by_name() -> dict[str, Path]:
    """Name → file, for the shipped studies and the gallery."""
    return {path.stem: path for path in (*shipped(), *gallery())}


def locate(study: str | Path, beside: Path = Path()) -> Path:
    """The path of a study, given as a YAML file or as the name of a shipped study."""
    name, names = str(study), by_name()
    if "\0" in name or len(name) > 1000:
        raise InputError("a file name is too long or holds a NUL character; correct it")
    for path in (beside / name, beside / f"{name}.yaml"):
        if path.is_file():
            return path
    if name.removesuffix(".yaml") in names:
        return names[name.removesuffix(".yaml")]
    if name.endswith((".yaml", ".yml")) or "/" in name:
        raise InputError(f"{beside / name}: no such file; check the name and the folder")
    raise InputError(f"`{name}` is neither a file nor a shipped study. {suggest(name, names)}")


def texts_in(value: Any) -> Iterator[str]:
    """Every string in nested lists and mappings, apart from the keys."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from texts_in(item)


@dataclass(frozen=True)
class Source:
    """A study's data as read, with the file and line of each key in `marks`.

    `former_names` are the names in the grids that this one replaced, which expressions may still compare with.
    """

    path: Path
    data: dict[str, Any]
    marks: Marks
    former_names: frozenset[str] = frozenset()

    @property
    def grid_names(self) -> frozenset[str]:
        return self.former_names | set(texts_in(self.data.get("grid")))

    def where(self, place: Place) -> str:
        """The file and line of this path of keys, or of the nearest key above it; `--set` for an override."""
        return next(
            (self.marks[place[:end]] for end in range(len(place), 0, -1) if place[:end] in self.marks), f"{self.path}:1"
        )

    def folder(self, place: Place) -> Path:
        """The folder of the file that gave this key, which relative paths start from."""
        return (
            self.path.parent if (where := self.where(place)).startswith("--") else Path(where.rpartition(":")[0]).parent
        )

    def error(self, place: Place, message: str) -> InputError:
        """An InputError that puts the file, the line and the path of keys before the message."""
        keys = ".".join(map(str, place))
        return InputError(f"{self.where(place)}: {keys + ': ' if keys else ''}{message}")

    @contextmanager
    def located(self, *place: str | int) -> Iterator[None]:
        """Turn a DesignError into an InputError with its file and line."""
        try:
            yield
        except DesignError as error:
            raise self.error(error.place or place, str(error)) from None

    def overridden(self, overrides: Mapping[str, Any], flag: str = "--set") -> "Source":
        """A copy with some values replaced. `overrides` maps dotted keys, such as grid.n, to values.

        A fault in one of them is placed at that `flag`.
        """
        data, marks = deepcopy(self.data), dict(self.marks)
        for dotted, value in overrides.items():
            place, holder = tuple(dotted.split(".")), data
            for depth, key in enumerate(place[:-1]):
                if not isinstance(holder.get(key), dict) and (depth or key in holder or key not in ("report", "grid")):
                    raise InputError(f"--set {dotted}: the study has no section `{key}`. {suggest(key, holder)}")
                holder = holder.setdefault(key, {})
            # A mistyped name here would add an unused entry and leave the intended one as it was.
            if place[-2:-1] in (("grid",), ("parameters",), ("equations",), ("draws",)) and place[-1] not in holder:
                raise InputError(f"--set {dotted}: the study has no `{place[-1]}` there. {suggest(place[-1], holder)}")
            holder[place[-1]] = deepcopy(value)
            marks = {each: mark for each, mark in marks.items() if each[: len(place)] != place} | {place: flag}
        return Source(self.path, data, marks, self.grid_names)


def merge(base: dict[str, Any], child: dict[str, Any], place: Place = ()) -> dict[str, Any]:
    """A file's data laid over those of the file that it extends.

    New keys go before the child's next overridden key. `null` removes.
    """
    order, waiting = list(base), list[str]()
    for key in child:
        if key in base:
            order[order.index(key) : order.index(key)], waiting = waiting, []
        else:
            waiting.append(key)
    merged = {}
    for key in order + waiting:
        value = child.get(key, base.get(key))
        if (*place, key) in _MERGED and isinstance(base.get(key), dict) and isinstance(child.get(key), dict):
            value = merge(base[key], child[key], (*place, key))
        if value is not None or key not in base:
            merged[key] = value
    return merged


def read_source(path: Path, children: tuple[Path, ...] = ()) -> Source:
    """Read a study file, merged with those that it extends. `children` are the files that led here."""
    data, marks = read_yaml(read_text(path, most_bytes=MOST_BYTES), str(path))
    if not isinstance(data, dict):
        raise InputError(
            f"{path}:1: a study is a mapping with keys such as `grid` and `dgp`; `sims new NAME` writes one"
        )
    source = Source(path, data, marks)
    if "extends" not in data:
        return source
    try:
        parent = locate(str(data.pop("extends")), path.parent)
    except InputError as error:
        raise source.error(("extends",), str(error)) from None
    chain = (*children, path.resolve())
    if parent.resolve() in chain or len(chain) > MOST_EXTENDS:
        names = " → ".join(each.name for each in (*chain, parent))
        raise source.error(("extends",), f"the chain {names} is a cycle or longer than {MOST_EXTENDS}; break it")
    base = read_source(parent, chain)
    return Source(path, merge(base.data, data), base.marks | marks, base.grid_names)
