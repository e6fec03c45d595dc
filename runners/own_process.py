"""Settings for a process that is ours: the command's, or a local worker's. The library never applies them to its caller."""

import ctypes
import os
import platform
import sys


def start_no_blas_threads() -> None:
    """Keep BLAS from starting threads as it loads, unless it has loaded. Apple's Accelerate can be limited in no other way."""
    if "numpy" not in sys.modules:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")


def reuse_freed_memory() -> None:
    """Stop glibc from handing large arrays back to the system. Faulting them in again costs up to a fifth of a run."""
    import numpy as np  # not before `start_no_blas_threads`

    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_threshold = -1, -3
        ctypes.CDLL(None).mallopt(trim_threshold, 256 << 20)
        ctypes.CDLL(None).mallopt(mmap_threshold, 32 << 20)
        # NumPy asks for huge pages only for arrays over 4 MB. Smaller ones get them too when they reuse this memory.
        untouched = [np.empty(3_000_000) for _ in range(5)]
        untouched.clear()
