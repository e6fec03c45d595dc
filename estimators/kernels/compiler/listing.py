"""The lines of LLVM that a function of `simd.py` writes as it runs."""

from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from itertools import count

#: Unrolled code beyond this would compile for seconds, and outgrow the processor's cache.
_MOST_LINES = 40_000


class TooLong(Exception):
    """The unrolled code has too many lines, so the kernel must be written with loops."""


@dataclass
class Listing:
    """The code so far. Local arrays that cannot live in registers take `scratch` numbers from a buffer."""

    unrolled: bool
    variables: list[str] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)
    names: Iterator[int] = field(default_factory=count)
    scratch: int = 0


listing: ContextVar[Listing] = ContextVar("listing")


def say(*lines: str) -> None:
    """Append lines of LLVM to the current listing."""
    own = listing.get()
    own.lines += lines
    if own.unrolled and len(own.lines) > _MOST_LINES:
        raise TooLong


def new_name() -> str:
    """A name that the current listing has not used."""
    return f"v{next(listing.get().names)}"


def emit(instruction: str) -> str:
    """Append an instruction, and return the name of its result."""
    name = f"%{new_name()}"
    say(f"{name} = {instruction}")
    return name


def variable(kind: str) -> str:
    """Declare a variable of the LLVM type `kind`, and return the name of its address."""
    name = f"%{new_name()}"
    listing.get().variables.append(f"{name} = alloca {kind}")
    return name
