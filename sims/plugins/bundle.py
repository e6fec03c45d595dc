"""A plug-in file with the modules beside it that it imports. It runs from these texts, here and on any worker."""

import ast
import hashlib
import importlib
import json
import sys
import tempfile
from collections.abc import Collection, Iterable, Iterator, Sequence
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
from runners.threads import PROCESS_LOCK
from sims.errors import InputError
from sims.text import read_text

_LIBRARIES = {"dgp", "estimators", "runners", "sims", *sys.stdlib_module_names}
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
    """Whether the name is that of a library in use, whose place a file in `home` must not take."""
    top = name.partition(".")[0]
    with PROCESS_LOCK:  # another thread's plug-in may have a helper of this name
        file = getattr(sys.modules.get(top), "__file__", None)
    return top in _LIBRARIES or (bool(file) and home not in Path(str(file)).resolve().parents)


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


def modules_elsewhere(texts: Iterable[str], bundled: Collection[str]) -> dict[str, Path]:
    """Name → file, for the loaded modules that these texts import, directly or not, but for installed and `bundled` ones."""
    found: dict[str, Path] = {}
    waiting = [name for text in texts for name in _imported(text, "")]
    while waiting:
        with PROCESS_LOCK:
            module = sys.modules.get(name := waiting.pop())
        file = Path(getattr(module, "__file__", None) or "")
        is_library = name.partition(".")[0] in _LIBRARIES or _INSTALLED & set(file.parts)
        if name not in (*found, *bundled) and not is_library and file.suffix == ".py" and file.is_file():
            found[name] = file
            waiting += _imported(file.read_text("utf-8", "replace"), getattr(module, "__package__", None) or "")
    return dict(sorted(found.items()))


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="sims-plugins-")


@dataclass(frozen=True)
class Bundle(MetaPathFinder, Loader):
    """A plug-in file and the local modules that it imports. They are imported from their texts, never from byte code.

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

    @cached_property
    def sources(self) -> dict[str, tuple[str, str]]:
        """Each module's name → its path and text, the plug-in first."""
        names = [f"sims_plugin_{self.digest}", *(module_name(path) for path, _ in self.files[1:])]
        return dict(zip(names, self.files, strict=True))

    @cached_property
    def _packages(self) -> set[str]:
        return {".".join(folder.parts) for path, _ in self.files for folder in Path(path).parents if folder.parts}

    @cached_property
    def _folder(self) -> Path:
        """Where the files are. numba's cache and tracebacks need real ones, which a worker without them gets as copies."""
        with suppress(OSError, InputError):
            if all(read_text(self.home / path) == text for path, text in self.files if text):
                return self.home
        folder = Path(_scratch().name) / self.digest
        for path, text in self.files:
            (folder / path).parent.mkdir(parents=True, exist_ok=True)
            (folder / path).write_text(text, encoding="utf-8")
        return folder

    def __reduce__(self) -> tuple[type["Bundle"], tuple[object, ...]]:
        return Bundle, (self.home, self.files)  # a worker finds its own `_folder`

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in self.sources:
            return ModuleSpec(name, None, is_package=True) if name in self._packages else None
        file = self._folder / self.sources[name][0]
        spec = ModuleSpec(name, self, origin=str(file), is_package=name in self._packages)
        spec.has_location = True
        return spec

    def exec_module(self, module: ModuleType) -> None:
        path, text = self.sources[module.__name__]
        exec(compile(text, str(self._folder / path), "exec", dont_inherit=True), vars(module))

    @contextmanager
    def importable(self, modules: dict[str, ModuleType]) -> Iterator[None]:
        """Let `import` find these files, in place of any others of their names. `modules` keeps those that have run."""
        names = {*self.sources, *self._packages}
        with PROCESS_LOCK:
            hidden = {name: sys.modules.pop(name) for name in names if name in sys.modules}
            sys.modules.update(modules)
            # A new list, because another thread may be running through the old one.
            usual, sys.meta_path = sys.meta_path, [self, *sys.meta_path]
            try:
                yield
            finally:
                sys.meta_path, during = usual, list(sys.meta_path)
                during.remove(self)
                usual[:] = during  # a library that the plug-in imported may have added its own finder
                modules.update({name: sys.modules.pop(name) for name in names if name in sys.modules})
                sys.modules.update(hidden)

    @contextmanager
    def _own_numba_cache(self) -> Iterator[None]:
        """Cache by the digest. numba would keep a function after an edit to a helper that it calls, and load a damaged one."""
        if not any("numba" in text for _, text in self.files) or not find_spec("numba"):
            yield
            return
        numba = importlib.import_module("numba")
        usual = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(Path(usual or self._folder / "__pycache__") / f"sims-{self.digest}")
        try:
            yield
        finally:
            numba.config.CACHE_DIR = usual
        for module in filter(None, map(sys.modules.get, self.sources)):
            for function in filter(numba.extending.is_jitted, vars(module).values()):
                if function.py_func.__module__ == module.__name__:
                    seal_numba_cache(function, self.digest)

    def execute(self) -> dict[str, ModuleType]:
        """Import the plug-in afresh, which runs its decorators. Returns its modules, for `importable`."""
        modules: dict[str, ModuleType] = {}
        with self.importable(modules), self._own_numba_cache():
            importlib.import_module(next(iter(self.sources)))
        return modules
