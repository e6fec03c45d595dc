"""Whether something can fit in memory, and the reuse of what is freed."""

import numpy as np
import psutil


def _usable_bytes() -> int:
    """The machine's memory, or less where `ulimit -v` says so."""
    limits = [psutil.virtual_memory().total]
    if hasattr(psutil, "RLIMIT_AS"):
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return int(min(limit for limit in limits if limit > 0))


def shortage(numbers: int) -> str | None:
    """Words for the lack of memory, if so many numbers cannot be held at once; and otherwise None."""
    if numbers < 10**7 or 8 * numbers <= (usable := _usable_bytes()):
        return None
    return f"would take at least {8 * numbers / 1e9:,.1f} GB of memory, and there are {usable / 1e9:,.1f}"


def use_a_large_array() -> None:
    """Make and drop 32 MB, untouched. glibc reuses freed memory up to twice the largest array that it has seen.

    Otherwise it hands a slice's many small arrays back to the system, and faulting them in again doubles a quick run.
    """
    np.empty(4_000_000)
