"""Going on by the plain twins where compiled code fails."""

import threading
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from estimators.kernels.switch import NO_KERNELS, KernelFailure, plain_twins
from runners import notices

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
#: Set once a kernel has failed in this process. No other is tried after that.
kernels_failed = threading.Event()


def or_plain_twins(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A decorator for work that can start again. If a kernel fails, it does so without kernels, after one warning."""

    @wraps(function)
    def attempt(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        if not kernels_failed.is_set():
            try:
                return function(*arguments, **options)
            except KernelFailure as failure:
                kernels_failed.set()
                what = f"compiled code cannot be used ({failure}), so NumPy does its work"
                effect = "The numbers agree to rounding, but can take far longer"
                notices.give({"kernels": f"{what}. {effect}. {NO_KERNELS}=1 skips the attempt."})
        with plain_twins():
            return function(*arguments, **options)

    return attempt
