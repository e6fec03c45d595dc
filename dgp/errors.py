"""The one error that a design raises."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

Place = tuple[str | int, ...]


class DesignError(ValueError):
    """A fault in a design, with what is wrong and how to mend it. `place` is the path of keys to the fault."""

    def __init__(self, message: str, place: Place = ()) -> None:
        super().__init__(message)
        self.place = place


@contextmanager
def at(*place: str | int) -> Iterator[None]:
    """Give errors that have no place yet this one."""
    try:
        yield
    except DesignError as error:
        error.place = error.place or place
        raise


def suggest(name: str, known: Iterable[str]) -> str:
    """A remedy for an unknown name."""
    known = list(known)
    by_folded = {each.casefold(): each for each in known}
    if name.casefold() in by_folded:
        return f"Letter case matters: write `{by_folded[name.casefold()]}`."
    if close := get_close_matches(name.casefold(), by_folded, n=1):
        return f"Did you mean `{by_folded[close[0]]}`?"
    return f"Use one of: {', '.join(known[:40])}." if known else "None is defined."


class Hint(str):
    """A remark on what may well be meant, and so is less than a warning."""
