"""Starting a process quickly."""

import atexit
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager


def start_no_blas_threads() -> None:
    """For a process that will keep BLAS to one thread. OpenBLAS starts the others as it loads, and they spin a while."""
    if "numpy" not in sys.modules:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")  # Apple's Accelerate can be limited in no other way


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
