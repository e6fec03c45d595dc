"""Telling beforehand that something cannot fit in memory."""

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
