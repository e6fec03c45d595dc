"""Settings that belong to the whole process, changed so that its threads do not undo each other's."""

import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any


class SharedSetting:
    """A context that the first thread to arrive enters, and the last to leave exits."""

    def __init__(self, context: Callable[[], AbstractContextManager[Any]]) -> None:
        self._context, self._lock, self._users, self._stack = context, threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._stack.enter_context(self._context())
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._stack.close()


#: This thread's patterns, the innermost first, each with the warnings that it has caught.
_catching: ContextVar[tuple[tuple[str, list[str]], ...]] = ContextVar("caught warnings", default=())


def _catcher(message: str) -> list[str] | None:
    return next((caught for pattern, caught in _catching.get() if re.match(pattern, message)), None)


class _CaughtHere:
    """Stands for a filter's regular expression, and matches the warnings that the warning thread is catching."""

    pattern = "(?!)"  # for libraries that copy the filters to their workers

    def match(self, message: str) -> bool:
        return _catcher(message) is not None


_FILTER: Any = "always", _CaughtHere(), Warning, None, 0


@dataclass(frozen=True)
class _Router:
    """Stands for `warnings.showwarning`, and passes on to `show` what the warning thread is not catching."""

    show: Callable[..., None]

    def __call__(self, message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if (caught := _catcher(str(message))) is None:
            self.show(message, category, *where, **more)
        else:
            caught.append(f"{category.__name__}: {message}")


def _route_warnings() -> None:
    """A library's own `catch_warnings` in another thread can undo this, or leave it behind, where it does nothing."""
    if not isinstance(warnings.showwarning, _Router):
        warnings.showwarning = _Router(warnings.showwarning)
    if not warnings.filters or warnings.filters[0] is not _FILTER:
        warnings.filters = [_FILTER, *(each for each in warnings.filters if each is not _FILTER)]


_restoring_warnings = SharedSetting(warnings.catch_warnings)


@contextmanager
def caught_warnings(pattern: str = "") -> Iterator[list[str]]:
    """Collects this thread's warnings that start with the pattern. `catch_warnings` would take other threads' too."""
    caught: list[str] = []
    token = _catching.set(((pattern, caught), *_catching.get()))
    try:
        with _restoring_warnings:
            _route_warnings()
            yield caught
    finally:
        _catching.reset(token)


#: Warnings on a library's own future or speed, or on a workbook's looks.
_NOT_ABOUT_DATA = re.compile(
    r"^(\w*Deprecation|Future|Pandas\d|Performance|Resource|Import|Syntax)Warning|style|extension|header or footer"
)


def about_data(caught: list[str]) -> list[str]:
    """Those of the `caught_warnings` that a user should hear of, each once and on one line."""
    return [" ".join(each.split()) for each in dict.fromkeys(caught) if not _NOT_ABOUT_DATA.search(each)]
