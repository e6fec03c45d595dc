"""A plug-in file with the modules beside it that it imports. It runs from these texts, here and on any worker."""

import ast
import hashlib
import importlib
import json
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

from dgp.syntax import PARSING
from estimators.kernels.code_cache import seal_numba_cache
from sims.errors import InputError
from sims.text import read_text

_OURS = ("dgp", "estimators", "runners", "sims")
_INSTALLED = {"site-packages", "dist-packages"}


def _imported(text: str, package: str) -> Iterator[str]:
    """Every module that the text may import, inside functions too, and the packages above each."""
    try:
        with PARSING:
            nodes = list(ast.walk(ast.parse(text)))
    except (SyntaxError, ValueError):
        return
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            start = []
            if isinstance(node, ast.ImportFrom):
                above = package.split(".")[: len(package.split(".")) - node.level + 1] if node.level else []
                start = [*filter(None, above), *(node.module.split(".") if node.module else ())]
            for parts in ([*start, *alias.name.split(".")] for alias in node.names):
                yield from (".".join(parts[: end + 1]) for end in range(len(parts)))


def _is_library(name: str, home: Path) -> bool:
    """A file beside the plug-in never takes the place of a library that is in use."""
    top = name.partition(".")[0]
    if top in _OURS or top in sys.stdlib_module_names:
        return True
    loaded = sys.modules.get(top)
    file = getattr(loaded, "__file__", None)
    if not file or isinstance(getattr(loaded, "__loader__", None), _Texts):
        return False
    return home not in Path(str(file)).resolve().parents


def module_name(path: str) -> str:
    """The name that imports a relative path: `a.b` for a/b.py or a/b/__init__.py."""
    return path.removesuffix(".py").removesuffix("/__init__").replace("/", ".")


def local_modules(text: str, home: Path) -> dict[str, str]:
    """Path within `home` → text, for all that the text imports from there, directly or not. Installed code has none."""
    found: dict[str, str] = {}
    waiting = [] if _INSTALLED & set(home.parts) else list(_imported(text, ""))
    while waiting:
        stem = (name := waiting.pop()).replace(".", "/")
        path = next((path for path in (f"{stem}/__init__.py", f"{stem}.py") if (home / path).is_file()), None)
        if path and path not in found and not _is_library(name, home):
            found[path] = read_text(home / path) if (home / path).stat().st_size else ""
            waiting += _imported(found[path], ".".join(Path(path).parent.parts))
    return dict(sorted(found.items()))


def modules_elsewhere(texts: Iterable[str]) -> dict[str, Path]:
    """Name → file, for the loaded modules that these texts import, directly or not, and that are no installed library's."""
    found: dict[str, Path] = {}
    waiting = [name for text in texts for name in _imported(text, "")]
    while waiting:
        module = sys.modules.get(name := waiting.pop())
        file = Path(getattr(module, "__file__", None) or "")
        is_library = name.partition(".")[0] in (*_OURS, *sys.stdlib_module_names) or _INSTALLED & set(file.parts)
        is_bundled = isinstance(getattr(module, "__loader__", None), _Texts)
        if name not in found and not is_library and not is_bundled and file.suffix == ".py" and file.is_file():
            found[name] = file
            waiting += _imported(file.read_text("utf-8", "replace"), getattr(module, "__package__", None) or "")
    return dict(sorted(found.items()))


class _Texts(MetaPathFinder, Loader):
    """Imports from texts, and so never from a stale byte-code file."""

    def __init__(self) -> None:
        self.modules: dict[str, tuple[Path, str]] = {}

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        is_package = any(other.startswith(f"{name}.") for other in self.modules)
        if name not in self.modules:
            return ModuleSpec(name, None, is_package=True) if is_package else None
        file = self.modules[name][0]
        spec = ModuleSpec(name, self, origin=str(file), is_package=is_package or file.name == "__init__.py")
        spec.has_location = True
        return spec

    def exec_module(self, module: ModuleType) -> None:
        file, text = self.modules[module.__name__]
        exec(compile(text, str(file), "exec", dont_inherit=True), vars(module))


_TEXTS = _Texts()


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="sims-plugins-")


@dataclass(frozen=True)
class Bundle:
    """A plug-in file and the local modules that it imports.

    `files` pairs paths within `home` with their texts, the plug-in first.
    """

    home: Path
    files: tuple[tuple[str, str], ...]

    @classmethod
    def read(cls, path: Path) -> "Bundle":
        """Read a plug-in file, and the modules beside it that it imports, without running them."""
        text, home = read_text(path), path.resolve().parent
        helpers = {name: own for name, own in local_modules(text, home).items() if name != path.resolve().name}
        return cls(home, ((path.resolve().name, text), *helpers.items()))

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(json.dumps(self.files).encode()).hexdigest()[:24]

    def check_beside(self, other: "Bundle") -> None:
        """Refuse two plug-ins that import different modules under one name."""
        theirs = dict(other.files[1:])
        for path, text in self.files[1:]:
            if theirs.get(path, text) != text:
                raise InputError(
                    f"{self.home / path} and {other.home / path} are both imported by that name; rename one"
                )

    def _on_disk(self) -> Path:
        """numba's cache and tracebacks need real files, which a worker without the user's disk gets as copies."""
        with suppress(OSError, InputError):
            if all(read_text(self.home / path) == text for path, text in self.files if text):
                return self.home
        home = Path(_scratch().name) / self.digest
        for path, text in self.files:
            (home / path).parent.mkdir(parents=True, exist_ok=True)
            (home / path).write_text(text, encoding="utf-8")
        return home

    @contextmanager
    def _own_numba_cache(self, home: Path) -> Iterator[None]:
        """numba would keep a cached function after an edit to a helper that it calls, and load a damaged one."""
        if not any("numba" in text for _, text in self.files) or not find_spec("numba"):
            yield
            return
        from numba import config, extending

        usual = vars(config)["CACHE_DIR"]
        vars(config)["CACHE_DIR"] = str(Path(usual or home / "__pycache__") / f"sims-{self.digest}")
        try:
            yield
        finally:
            vars(config)["CACHE_DIR"] = usual
        for module in filter(None, map(sys.modules.get, self._names)):
            for function in filter(extending.is_jitted, vars(module).values()):
                if function.py_func.__module__ == module.__name__:
                    seal_numba_cache(function, self.digest)

    @property
    def _names(self) -> list[str]:
        return [f"sims_plugin_{self.digest}", *(module_name(path) for path, _ in self.files[1:])]

    @property
    def is_current(self) -> bool:
        """Whether an import now gives these helpers, and not those of a version that has run since."""
        return [_TEXTS.modules.get(name, (None, None))[1] for name in self._names] == [text for _, text in self.files]

    def execute(self) -> None:
        """Import the plug-in afresh from its texts, which runs its decorators."""
        home, names = self._on_disk(), self._names
        for name, (path, text) in zip(names, self.files, strict=True):
            _TEXTS.modules[name] = home / path, text
            for stale in (name, name.partition(".")[0]):
                sys.modules.pop(stale, None)
        if _TEXTS not in sys.meta_path:
            sys.meta_path.insert(0, _TEXTS)
        with self._own_numba_cache(home):
            importlib.import_module(names[0])
