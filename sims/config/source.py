"""A study's data after `extends` and overrides, with the file and line of everything in it."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from dgp.errors import DesignError, Place, suggest
from sims.config.reader import MOST_BYTES, Marks, read_yaml
from sims.config.schema import takes_null
from sims.errors import InputError, as_typed
from sims.text import read_text

MOST_EXTENDS = 10
#: Stands where a message has the file and line, for a study that is a dict.
_DICT = "the study"
_PACKAGE = Path(__file__).resolve().parent.parent
#: A wheel carries the configs inside the package; a checkout keeps them beside it.
SHIPPED = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"
GALLERY = SHIPPED / "gallery"

#: `extends` merges these mappings key by key. Anything else is replaced whole.
_MERGED = {(), ("grid",), ("dgp",), ("model",), ("estimators",), ("report",), ("limit",), ("limit", "parameters")}
_MERGED |= {("dgp", part) for part in ("parameters", "draws", "equations", "data")}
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
    `as_written` is what the file or dict itself holds, before `extends` and overrides. A dict has the `path` that a file in its
    place would have. `emptied` are the options of estimators that an override has set to null: see `overridden`.
    """

    path: Path
    data: dict[str, Any]
    marks: Marks
    former_names: frozenset[str] = frozenset()
    as_written: dict[str, Any] = field(default_factory=dict)
    has_file: bool = True
    emptied: frozenset[Place] = frozenset()

    @property
    def grid_names(self) -> frozenset[str]:
        return self.former_names | set(texts_in(self.data.get("grid")))

    def where(self, place: Place) -> str:
        """The file and line of this path of keys, or of the nearest key above it; or the override or dict that gave it."""
        above = (self.marks[place[:end]] for end in range(len(place), 0, -1) if place[:end] in self.marks)
        return next(above, f"{self.path}:1" if self.has_file else _DICT)

    def _file(self, place: Place) -> Path | None:
        found = re.fullmatch(r"(.*):\d+", self.where(place))
        return Path(found[1]) if found else None

    def folder(self, place: Place) -> Path:
        """The folder of the file that gave this key, which relative paths start from."""
        return (self._file(place) or self.path).parent

    def position(self, place: Place) -> str:
        """The file and line of this path of keys; or the override or dict that gave it, and then the path itself."""
        return self.where(place) if self._file(place) else f"{self.where(place)}: {'.'.join(map(str, place))}"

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

    def overridden(self, overrides: Mapping[str, Any], flag: str | None = None) -> "Source":
        """A copy with some values replaced. `overrides` maps dotted keys, such as grid.n, to values.

        None removes a key, unless a study may hold null there. For an estimator's option only its method can tell, so
        the null stays and is noted in `emptied`. A fault in an override is placed at `flag`.
        """
        flag = flag or as_typed("--set", "`overrides`")
        data, marks, emptied = deepcopy(self.data), dict(self.marks), set(self.emptied)
        for dotted, value in overrides.items():
            place, holder = tuple(dotted.split(".")), data
            for depth, key in enumerate(place[:-1]):
                if not isinstance(holder.get(key), dict) and (depth or key in holder or key not in ("report", "grid")):
                    raise InputError(f"{flag} {dotted}: the study has no section `{key}`. {suggest(key, holder)}")
                holder = holder.setdefault(key, {})
            key, in_estimator = place[-1], place[0] == "estimators" and len(place) > 2
            removes = value is None and not in_estimator and not takes_null(place)
            # A mistyped name here would add an unused entry and leave the intended one as it was.
            must_exist = removes or place[-2:-1] in (("grid",), ("parameters",), ("equations",), ("draws",))
            if must_exist and key not in holder:
                raise InputError(f"{flag} {dotted}: the study has no `{key}` there. {suggest(key, holder)}")
            if value is None and in_estimator and key in holder:
                emptied.add(place)
            if removes:
                del holder[key]
            else:
                holder[key] = deepcopy(value)
            marks = {each: mark for each, mark in marks.items() if each[: len(place)] != place} | {place: flag}
        return replace(self, data=data, marks=marks, former_names=self.grid_names, emptied=frozenset(emptied))


def merged_order(known: Iterable[str], other: Iterable[str]) -> list[str]:
    """The known names, with each new one of `other` before the next known name that follows it there, or else last."""
    order, waiting = list(known), list[str]()
    for name in other:
        if name in order:
            place = order.index(name)
            order[place:place], waiting = waiting, []
        else:
            waiting.append(name)
    return order + waiting


def merge(base: dict[str, Any], child: dict[str, Any], place: Place = ()) -> dict[str, Any]:
    """A file's data laid over those of the file that it extends.

    New keys go before the child's next overridden key. `null` removes.
    """
    merged = {}
    for key in merged_order(base, child):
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
    return extended(path, data, marks, children)


def _places_in(data: dict[str, Any], place: Place = ()) -> Iterator[Place]:
    """The paths of keys, down to those whose values `extends` replaces whole."""
    for key, value in data.items():
        yield (*place, key)
        if (*place, key) in _MERGED and isinstance(value, dict):
            yield from _places_in(value, (*place, key))


def extended(
    path: Path, as_written: dict[str, Any], marks: Marks | None = None, children: tuple[Path, ...] = ()
) -> Source:
    """The data of a study at `path`, merged with the files that it extends. Without `marks` the study is a dict."""
    has_file = marks is not None
    if marks is None:
        marks = dict.fromkeys(_places_in(as_written), _DICT)
    data = {key: value for key, value in as_written.items() if key != "extends"}
    source = Source(path, data, marks, as_written=as_written, has_file=has_file)
    if "extends" not in as_written:
        return source
    try:
        parent = locate(str(as_written["extends"]), path.parent)
    except InputError as error:
        raise source.error(("extends",), str(error)) from None
    chain = (*children, path.resolve()) if has_file else children
    if parent.resolve() in chain or len(chain) > MOST_EXTENDS:
        names = " → ".join(each.name for each in (*chain, parent))
        raise source.error(("extends",), f"the chain {names} is a cycle or longer than {MOST_EXTENDS}; break it")
    base, replaced = read_source(parent, chain), set(_places_in(as_written)) - _MERGED
    # What lies inside a replaced value is no longer the base's, and no path in it starts from the base's folder.
    kept = {
        place: mark for place, mark in base.marks.items() if replaced.isdisjoint(place[:end] for end in range(1, 4))
    }
    return replace(source, data=merge(base.data, data), marks=kept | marks, former_names=base.grid_names)


def dict_source(as_written: dict[str, Any]) -> Source:
    """A study that is a dict of plain values. Its title names it, and its paths start from the current folder."""
    name = "_".join(re.findall(r"[^\W_]+", str(as_written.get("title") or "").lower()))[:60] or "study"
    return extended(Path.cwd() / f"{name}.yaml", as_written)
