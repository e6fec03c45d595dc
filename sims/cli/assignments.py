"""KEY=VALUE flags, whose values are YAML."""

from collections.abc import Sequence
from typing import Any

from sims.config.reader import read_yaml
from sims.errors import InputError
from sims.text import LOOKALIKES


def assignments(texts: Sequence[str], flag: str) -> dict[str, Any]:
    """Key → value, from texts KEY=VALUE. `flag` names their option in errors."""
    values = {}
    for text in texts:
        key, sign, value = text.translate(LOOKALIKES).partition("=")
        if not sign or not key.strip():
            raise InputError(f"{flag} {text}: write KEY=VALUE")
        if key.strip() in values:
            raise InputError(f"{flag} gives `{key.strip()}` twice; keep one")
        values[key.strip()] = read_yaml(value, f"{flag} {key}")[0]
    return values
