"""The error that users see, the way to name what they typed, and the way to tell them things in passing."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_is_command = ContextVar("is_command", default=False)
_section = ContextVar("section", default="")


class InputError(ValueError):
    """Bad input. The message says where it is, what is wrong and how to mend it."""


@contextmanager
def on_command_line() -> Iterator[None]:
    """A context in which messages name flags, and not Python's arguments."""
    token = _is_command.set(True)
    try:
        yield
    finally:
        _is_command.reset(token)


@contextmanager
def naming_keys(section: str) -> Iterator[None]:
    """A context in which messages name the keys of this section of a study."""
    tokens = _is_command.set(False), _section.set(section)
    try:
        yield
    finally:
        _is_command.reset(tokens[0])
        _section.reset(tokens[1])


def as_typed(command: str, python: str) -> str:
    """Whichever of the two spellings fits the way in that the user took."""
    return command if _is_command.get() else python


def argument(name: str, value: object = None) -> str:
    """A flag or Python's argument: --cluster or `cluster`; and with a value, --encoding cp1252 or encoding='cp1252'."""
    if _section.get():
        return f"`{_section.get()}.{name}{'' if value is None else f': {value!r}'}`"
    flag = f"--{name.replace('_', '-')}"
    if value is None:
        return as_typed(flag, f"`{name}`")
    word = f'"{value}"' if " " in str(value) else value
    return as_typed(f"{flag} {word}", f"{name}={value!r}")


def counted(number: int, noun: str) -> str:
    """A number with its noun, as in "1 cell" and "2,000 cells"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def tell(message: str) -> None:
    """Print a message for the user on standard error, at once."""
    print(message, file=sys.stderr, flush=True)
