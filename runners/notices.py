"""Warnings that are given once in a run, however many threads and workers meet their cause."""

import sys
import threading
from collections.abc import Mapping

_lock = threading.Lock()
_given: dict[str, str] = {}
_is_worker = threading.Event()


def leave_to_parent() -> None:
    """In a local worker, which shares its parent's terminal: collect the warnings, and print none."""
    _is_worker.set()


def give(warnings: Mapping[str, str]) -> None:
    """Print each topic's warning, unless one on that topic has been given."""
    with _lock:
        for topic, warning in warnings.items():
            if topic not in _given and not _is_worker.is_set():
                print(f"warning: {warning}", file=sys.stderr, flush=True)
            _given.setdefault(topic, warning)


def given() -> dict[str, str]:
    """Topic → warning, for those of this process."""
    with _lock:
        return dict(_given)
