"""Registering plug-ins, loading their files, and sending them to workers."""

import hashlib
import inspect
import pickle
import re
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any, Literal, TypeVar

import cloudpickle

from dgp import functions
from dgp.custom import from_python
from runners.threads import PROCESS_LOCK
from sims.errors import InputError
from sims.plugins.bundle import Bundle, local_modules, module_name, modules_elsewhere

Function = TypeVar("Function", bound=Callable[..., Any])
Role = Literal["estimator", "rule", "measure", "function"]


@dataclass(frozen=True, eq=False)
class Plugin:
    """A user's function, registered as an estimator, a rule, a measure or a function of the expression language."""

    role: Role
    name: str
    function: Callable[..., Any]
    batched: bool
    #: The file that it came from, unless it was registered by the program that is running.
    bundle: Bundle | None = None
    #: The bundle's modules that have been imported so far.
    modules: dict[str, ModuleType] = field(default_factory=dict)

    @cached_property
    def _script_code(self) -> tuple[str, dict[str, str], bytes]:
        """The file of a script's or notebook's function, the local modules that it uses, and the function as a pickle."""
        function = inspect.unwrap(self.function)
        file = Path(getattr(getattr(function, "__code__", None), "co_filename", ""))
        text = file.read_text(encoding="utf-8", errors="replace") if file.is_file() else ""
        used = {
            getattr(inspect.getmodule(each), "__name__", "") for each in getattr(function, "__globals__", {}).values()
        }
        imports = "".join(f"\nimport {name}" for name in sorted(used) if name.replace(".", "").isidentifier())
        helpers = local_modules(text or imports, file.resolve().parent if text else Path.cwd().resolve())
        names = map(module_name, helpers)
        return text, helpers, _pickled(self.function, [sys.modules[name] for name in names if name in sys.modules])

    @property
    def _sources(self) -> list[str]:
        return [text for _, text in self.bundle.files] if self.bundle else [self._script_code[0]]

    @property
    def _modules_elsewhere(self) -> dict[str, Path]:
        return modules_elsewhere(self._sources, self.bundle.sources if self.bundle else ())

    @cached_property
    def _imported_code(self) -> list[bytes]:
        """The files of its modules, and the modules themselves, which differ from those until they are reloaded."""
        files = self._modules_elsewhere
        code, modules = [path.read_bytes() for path in files.values()], [sys.modules[name] for name in files]
        with suppress(Exception):
            code.append(_pickled(modules, modules))
        return code

    def file_digests(self) -> dict[Path, str]:
        """File → digest, for the plug-in's file as it was loaded, if it has one, and for modules that it imports from elsewhere."""
        own = {self.bundle.home / self.bundle.files[0][0]: self.bundle.digest} if self.bundle else {}
        return own | {path: Bundle.read(path).digest for path in self._modules_elsewhere.values()}

    def fingerprint(self) -> str:
        """A hash of its name and code, so that stored results are not reused after an edit."""
        code = self.bundle.digest if self.bundle else self._script_code
        return hashlib.sha256(repr((self.name, self.batched, code, self._imported_code)).encode()).hexdigest()

    def texts(self) -> set[str]:
        """The names that its code may look up as `data["name"]`."""
        sources = self._sources
        constants = getattr(getattr(inspect.unwrap(self.function), "__code__", None), "co_consts", ())
        found = {name for text in sources for name in re.findall(r"""\[\s*["'](\w+)["']\s*]""", text)}
        return found if any(sources) else {each for each in constants if isinstance(each, str)}

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """The context of a call. Threads take turns with users' code, which may keep state or import a helper late."""
        with self.bundle.importable(self.modules) if self.bundle else PROCESS_LOCK:
            yield

    def __reduce__(self) -> tuple[Callable[..., "Plugin"], tuple[object, ...]]:
        if self.bundle:
            return _from_bundle, (self.bundle, self.role, self.name)
        return _from_pickle, (self.role, self.name, self._script_code[2], self.batched)


PluginFiles = str | Path | Sequence[str | Path]
Plugins = dict[tuple[Role, str], Plugin]
_registered: Plugins = {}


def _decorator(role: Role, name: str | Function | None, batched: bool) -> Any:
    def register(function: Function) -> Function:
        label = name if isinstance(name, str) else function.__name__
        with PROCESS_LOCK:
            _registered[role, label] = Plugin(role, label, function, batched)
        return function

    return register(name) if callable(name) else register


def estimator(name: str | Function | None = None, *, batched: bool = False) -> Any:
    """Register `f(data, **options)`, which returns the coefficients or an `Estimate`, as a `method`."""
    return _decorator("estimator", name, batched)


def rule(name: str | Function | None = None, *, batched: bool = False) -> Any:
    """Register `f(pair, **options)`, which returns the efficient estimate's weight, as a `rule` for `average`.

    If its first parameter is named `members`, it gets `Members` and returns a weight for each, so it serves `among` and `select`.
    """
    return _decorator("rule", name, batched)


def measure(name: str | Function | None = None, *, batched: bool = False) -> Any:
    """Register `f(error, **options)`, a number per replication whose mean is reported, as a measure.

    Parameters named `estimate`, `standard_error`, `interval` or `weight`, without a default, are given those too.
    """
    return _decorator("measure", name, batched)


def function(name: str | Function | None = None) -> Any:
    """Register `f(a, b, …)` as a function of the expression language.

    It gets one sample at a time: an array (n,) for a variable, (n, k) for a vector, and no n for what is not random.
    """
    return _decorator("function", name, False)


def expression_functions(plugins: Plugins) -> dict[str, "functions.Function"]:
    """Name → operation of the expression language, for the plug-ins registered with `function`."""
    return {
        name: from_python(name, each.in_use()(each.function))
        for (role, name), each in plugins.items()
        if role == "function"
    }


def _pickled(function: object, helpers: list[ModuleType]) -> bytes:
    """A pickle that holds the helpers as they are in memory, so that a worker needs no copy and uses no other version."""
    with PROCESS_LOCK, suppress(Exception), ExitStack() as stack:
        for module in helpers:
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return bytes(cloudpickle.dumps(function))
    return bytes(cloudpickle.dumps(function))


@lru_cache(maxsize=64)
def _from_pickle(role: Role, name: str, pickled: bytes, batched: bool) -> Plugin:
    return Plugin(role, name, pickle.loads(pickled), batched)


def _registered_by(bundle: Bundle) -> Plugins:
    with PROCESS_LOCK:
        before = dict(_registered)
        try:
            _registered.clear()
            modules = bundle.execute()
            return {key: replace(plugin, bundle=bundle, modules=modules) for key, plugin in _registered.items()}
        finally:
            _registered.clear()
            _registered.update(before)


#: A worker runs each plug-in file once, however many tasks carry it.
_registered_on_worker = lru_cache(maxsize=64)(_registered_by)


def _from_bundle(bundle: Bundle, role: Role, name: str) -> Plugin:
    try:
        return _registered_on_worker(bundle)[role, name]
    except Exception as error:
        file = bundle.home / bundle.files[0][0]
        raise InputError(
            f"{file}: the plug-in does not load on a worker: {error!r}. Install what it needs there"
        ) from None


def _load_file(path: Path) -> Plugins:
    bundle = Bundle.read(path)
    try:
        found = _registered_by(bundle)
    except Exception as error:
        places = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
        places += [(error.filename or "", error.lineno)] if isinstance(error, SyntaxError) else []
        shown = {str(bundle.home / name): path.parent / name for name, _ in bundle.files}
        file, line = next(((shown[file], line) for file, line in reversed(places) if file in shown), (path, 1))
        raise InputError(
            f"{file}:{line}: the plug-in does not load: {type(error).__name__}: {error}. Mend it"
        ) from None
    if not found:
        raise InputError(
            f"{path}: nothing is registered; put @sims.estimator, @sims.rule, @sims.measure or @sims.function on a function"
        )
    return found


def listed_files(files: PluginFiles) -> list[str]:
    """One file or several, as a list."""
    return [str(file) for file in ([files] if isinstance(files, str | Path) else files or ())]


def load_plugins(files: PluginFiles = ()) -> Plugins:
    """The plug-ins registered in this process, by installed `sims.plugins` entry points, and by these files."""
    for point in entry_points(group="sims.plugins"):
        try:
            point.load()
        except Exception as error:
            raise InputError(
                f"the installed plug-in `{point.name}` does not load: {error!r}. Mend or uninstall it"
            ) from None
    # Fresh objects, because a variable that a notebook's function uses may have changed since the last run.
    with PROCESS_LOCK:
        plugins = {key: replace(plugin) for key, plugin in _registered.items()}
    for file in listed_files(files):
        plugins |= _load_file(Path(file))
    return plugins
