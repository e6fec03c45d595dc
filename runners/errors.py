"""The back ends' error, in a file of its own so that catching it loads nothing heavy."""


class BackendError(RuntimeError):
    """The workers cannot be reached, or one was lost. What had finished is in the store."""
