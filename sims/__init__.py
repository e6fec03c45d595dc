"""Monte Carlo studies of estimators that average or select between a robust and an efficient estimator.

The names in `__all__` are the whole public interface. They load on first use, which keeps `sims --help` quick.
"""

from importlib import import_module
from threading import RLock
from typing import TYPE_CHECKING, Any

from sims._shadowing import guard

guard()

if TYPE_CHECKING:
    from sims.applied.combining.combine import combine
    from sims.applied.combining.result import Combination
    from sims.applied.fit import fit
    from sims.applied.moments import MomentResult, average_moments, fit_gel
    from sims.applied.showing.result import FitResult
    from sims.errors import InputError
    from sims.plugins import Data, Estimate, Members, PairData, estimator, function, measure, rule
    from sims.running.interface import Study, load, run

__version__ = "0.3.0"
__all__ = [
    "Combination",
    "Data",
    "Estimate",
    "FitResult",
    "InputError",
    "Members",
    "MomentResult",
    "PairData",
    "Study",
    "average_moments",
    "combine",
    "estimator",
    "fit",
    "fit_gel",
    "function",
    "load",
    "measure",
    "rule",
    "run",
]
_HOMES = {
    "applied.combining.combine": ("combine",),
    "applied.combining.result": ("Combination",),
    "applied.fit": ("fit",),
    "applied.moments": ("MomentResult", "average_moments", "fit_gel"),
    "applied.showing.result": ("FitResult",),
    "errors": ("InputError",),
    "plugins": ("Data", "Estimate", "Members", "PairData", "estimator", "function", "measure", "rule"),
    "running.interface": ("Study", "load", "run"),
}
#: Some libraries break when two threads import them at once.
_importing = RLock()


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            with _importing:
                return getattr(import_module(f"sims.{home}"), name)
    raise AttributeError(f"module 'sims' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
