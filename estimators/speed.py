"""Which functions have a compiled kernel, and whether to use it.

A function that is marked `@accelerated` is written in plain NumPy, and is all that a reader needs. Its kernel gives the
same numbers sooner, and is loaded only when it is first wanted.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, wraps
from importlib import import_module
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

#: A file of `kernels/` → the functions whose kernels it holds, under the same names and with the same arguments.
KERNELS = {
    "added_moments": ["with_added_moments"],
    "columns": ["cross", "weighted_cross", "combined", "residuals", "sums"],
    "cue": ["global_cue"],
    "errors": ["squares", "moments_of"],
    "linear_algebra": ["whiten", "solve", "product", "eigenvalues", "relative_spectrum"],
    "monomials": ["product_sums"],
    "multiplier": ["newton_multiplier"],
    "normal_mass": ["mixture_coverage"],
    "normals": ["standard_normals"],
    "one_regressor": ["omega_terms", "step_at"],
    "two_step": ["outermost_quantiles"],
}
#: The environment variable that switches every kernel off.
NO_KERNELS = "SIMS_NO_KERNELS"
#: Why a kernel has failed in this process, if one has. No other is tried after that.
failures: list[str] = []
_wanted = ContextVar("kernels", default=True)


def switched_off() -> bool:
    """Whether the user has asked for no compiled code."""
    return os.environ.get(NO_KERNELS, "").strip().lower() not in ("", "0", "false", "no")


def kernels_wanted() -> bool:
    """Whether to use the kernels: true unless they are switched off or have failed, and except within `plain_twins`."""
    return _wanted.get() and not failures and not switched_off()


@contextmanager
def plain_twins() -> Iterator[None]:
    """Use no compiled code in this thread. On one sample that is quicker, too: loading numba takes longer than a fit."""
    token = _wanted.set(False)
    try:
        yield
    finally:
        _wanted.reset(token)


@cache
def _kernel(file: str, name: str) -> Any:
    return getattr(import_module(f"estimators.kernels.{file}"), name)


def accelerated(plain: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Let the function's kernel do its work. A kernel returns None for arguments on which it would gain nothing."""
    [file] = [file for file, names in KERNELS.items() if plain.__name__ in names]

    @wraps(plain)
    def call(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        if not kernels_wanted():
            return plain(*arguments, **options)
        try:
            found: Result | None = _kernel(file, plain.__name__)(*arguments, **options)
        except MemoryError:
            raise
        except Exception as error:
            found = plain(*arguments, **options)  # if that fails too, the kernel was not at fault
            failures.append(f"{type(error).__name__}: {error}".strip().partition("\n")[0][:200])
            return found
        return plain(*arguments, **options) if found is None else found

    return call
