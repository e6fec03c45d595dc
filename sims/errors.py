"""The error that users see, and the way to tell them things in passing."""

import sys


class InputError(ValueError):
    """Bad input. The message says where it is, what is wrong and how to mend it."""


def tell(message: str) -> None:
    """Print a message for the user on standard error, at once."""
    print(message, file=sys.stderr, flush=True)
