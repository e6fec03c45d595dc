"""What a process has only one of, and its threads must therefore take turns with."""

import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

#: Held while a thread catches warnings, draws a figure, or loads or runs a plug-in. Each of those can happen inside
#: another, so separate locks could wait for each other for ever.
PROCESS_LOCK = threading.RLock()
#: Warnings on a library's own future or speed, or on a workbook's looks.
_NOT_ABOUT_DATA = re.compile(
    r"^(\w*Deprecation|Future|Pandas\d|Performance|Resource|Import|Syntax)Warning|style|extension|header or footer"
)


@contextmanager
def caught_warnings(pattern: str = "") -> Iterator[list[str]]:
    """Collect this thread's warnings that start with the pattern. `catch_warnings` alone would take other threads' too."""
    caught: list[str] = []
    catching = {threading.get_ident()}

    def is_caught(message: str) -> bool:
        return threading.get_ident() in catching and re.match(pattern, message) is not None

    def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if is_caught(str(message)):
            caught.append(f"{category.__name__}: {message}")
        else:
            show_others(message, category, *where, **more)

    # It stands for a regular expression. Libraries that copy the filters to their workers read its `pattern`.
    always: Any = "always", SimpleNamespace(match=is_caught, pattern="(?!)"), Warning, None, 0
    with PROCESS_LOCK, warnings.catch_warnings():
        show_others, warnings.showwarning = warnings.showwarning, show
        warnings.filters = [always, *warnings.filters]
        try:
            yield caught
        finally:
            catching.clear()  # another thread's `catch_warnings` may put these back, and they must then do nothing


def about_data(caught: list[str]) -> list[str]:
    """The `caught_warnings` that a user should hear of, each once and on one line."""
    return [" ".join(each.split()) for each in dict.fromkeys(caught) if not _NOT_ABOUT_DATA.search(each)]
