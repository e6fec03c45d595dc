"""Starting a process quickly."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def loading_libraries() -> Iterator[None]:
    """Pause garbage collection while libraries load.

    Imports make many objects and no garbage, and collecting among them takes a quarter of their time.
    """
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():
            gc.freeze()
            atexit.register(gc.freeze)  # nor is there anything to gain from collecting at the end
        gc.enable()
