"""Estimators, rules and measures that users write in Python."""

import hashlib
import inspect
import sys
import traceback
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, Literal, TypeVar

import cloudpickle

from dgp import functions
from dgp.custom import from_python
from estimators.linalg import Array
from sims.errors import InputError
from sims.text import read_text

Function = TypeVar("Function", bound=Callable[..., Any])
Kind = Literal["estimator", "rule", "measure", "function"]


@dataclass(frozen=True)
class Data:
    """One sample: y (n,), x (n, k) and z (n, m). A batched estimator gets a leading axis of samples on each.

    x holds the regressors, then the controls. z holds the valid instruments, then the suspect ones that `use_suspect`
    asks for. `seed` is the replication's own, for `numpy.random.default_rng`.
    """

    y: Array
    x: Array
    z: Array
    seed: Array


@dataclass(frozen=True)
class Estimate:
    """What an estimator may return in place of bare coefficients. `influence` (n, k) sums to the estimation error."""

    params: Array
    cov: Array | None = None
    influence: Array | None = None


@dataclass(frozen=True)
class PairData:
    """What a rule sees: two estimates (t,), their covariances (t, t), the loss matrix and the sample size."""

    robust: Array
    efficient: Array
    v_robust: Array
    v_efficient: Array
    cross: Array
    loss: Array
    n: Array


@dataclass(frozen=True, eq=False)
class Plugin:
    kind: Kind
    name: str
    function: Callable[..., Any]
    batched: bool

    def fingerprint(self) -> str:
        """Its file's text, and for a function from a script or notebook also the variables that it uses."""
        file = Path(getattr(getattr(inspect.unwrap(self.function), "__code__", None), "co_filename", ""))
        text = file.read_bytes() if file.is_file() else b""
        from_file = self.function.__module__.startswith("sims_plugin_")
        return hashlib.sha256(text + (b"" if from_file else cloudpickle.dumps(self.function))).hexdigest()


Plugins = dict[tuple[Kind, str], Plugin]
_registered: Plugins = {}


def _decorator(kind: Kind, name: str | Function | None, batched: bool) -> Any:
    def register(function: Function) -> Function:
        label = name if isinstance(name, str) else function.__name__
        _registered[kind, label] = Plugin(kind, label, function, batched)
        return function

    return register(name) if callable(name) else register


def estimator(name: str | Function | None = None, *, batched: bool = False) -> Any:
    """Register `f(data, **options)`, which returns the coefficients or an `Estimate`, as a `method`."""
    return _decorator("estimator", name, batched)


def rule(name: str | Function | None = None, *, batched: bool = False) -> Any:
    """Register `f(pair, **options)`, which returns the efficient estimate's weight, as a `rule` for `average`."""
    return _decorator("rule", name, batched)


def measure(name: str | Function | None = None, *, batched: bool = False) -> Any:
    """Register `f(error, **options)`, a number per replication whose mean is reported, as a measure."""
    return _decorator("measure", name, batched)


def function(name: str | Function | None = None) -> Any:
    """Register `f(a, b, …)` as a function of the expression language.

    It gets one sample at a time: an array (n,) for a variable, (n, k) for a vector, and no n for what is not random.
    """
    return _decorator("function", name, False)


def expression_functions(plugins: Plugins) -> dict[str, "functions.Function"]:
    return {name: from_python(name, each.function) for (kind, name), each in plugins.items() if kind == "function"}


def _execute(path: Path) -> None:
    """The module stays out of sys.modules, so its functions travel to workers by value and need no shared disk."""
    text = read_text(path)
    try:
        code = compile(text, str(path), "exec")
        exec(code, {"__name__": f"sims_plugin_{path.stem}", "__file__": str(path)})
    except Exception as error:
        lines = [frame.lineno for frame in traceback.extract_tb(sys.exc_info()[2]) if frame.filename == str(path)]
        line = lines[-1] if lines else getattr(error, "lineno", 1)
        raise InputError(
            f"{path}:{line}: the plug-in does not load: {type(error).__name__}: {error}. Mend it"
        ) from None


def load_plugins(files: Iterable[str | Path] = ()) -> Plugins:
    """Those registered in this process, those of installed `sims.plugins` entry points, and those of these files."""
    for point in entry_points(group="sims.plugins"):
        try:
            point.load()
        except Exception as error:
            raise InputError(
                f"the installed plug-in `{point.name}` does not load: {error!r}. Mend or uninstall it"
            ) from None
    before = dict(_registered)
    try:
        for file in files:
            earlier = dict(_registered)
            _execute(Path(file))
            if earlier == _registered:
                raise InputError(
                    f"{file}: nothing is registered; put @sims.estimator, @sims.rule or @sims.measure on a function"
                )
        return dict(_registered)
    finally:
        _registered.clear()
        _registered.update(before)
