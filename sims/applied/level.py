"""The confidence level, which `sims.fit` and `sims.combine` both take."""

from sims.errors import InputError


def check_level(level: float) -> None:
    """Refuse a confidence level that is out of range."""
    if not 0.5 < level < 0.9995:
        raise InputError(f"the level must lie between 0.5 and 0.999, as 0.95 does, not {level}")
