"""How an estimator says that it cannot be computed at all, or that it failed in some samples."""

from dataclasses import dataclass

from estimators.numerics.linalg import Array, finite


class Unavailable(Exception):
    """An estimator, rule or interval was asked for something that it cannot give. The message says why."""


class NeedsSamples(BaseException):
    """Cross-products were given in place of samples, and do not suffice. No plug-in's `except` should catch this."""


@dataclass(frozen=True)
class Note:
    """Something that happened in the samples where `where` is true. A fatal note explains a missing estimate."""

    message: str
    where: Array
    fatal: bool = True


def failure(params: Array, message: str) -> Note:
    """A fatal note on the samples whose estimates (..., k) are not finite."""
    return Note(message, ~finite(params, 1))
