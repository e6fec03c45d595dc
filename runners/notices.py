"""Warnings that are given once, however many threads and workers meet their cause."""

import sys
import threading
from collections.abc import Mapping

from runners.threads import PROCESS_LOCK

_given: dict[str, str] = {}
#: Set in a local worker, which shares its parent's terminal and so leaves the printing to it.
left_to_parent = threading.Event()


def give(warnings: Mapping[str, str]) -> None:
    """Print each topic's warning, unless one on that topic has been given."""
    with PROCESS_LOCK:
        for topic, warning in warnings.items():
            if topic not in _given and not left_to_parent.is_set():
                print(f"warning: {warning}", file=sys.stderr, flush=True)
            _given.setdefault(topic, warning)


def given() -> dict[str, str]:
    """Topic → warning, for the warnings of this process."""
    return _given.copy()
